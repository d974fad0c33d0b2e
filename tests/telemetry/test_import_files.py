"""The command: merging, limits, and what a failure leaves behind."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from importing_kit import TEMPERATURE, ZONE, assert_same, in_si, read, readings, times

from bldgctl.building.directory import building_at
from bldgctl.errors import InputError
from bldgctl.telemetry import import_files as importing
from bldgctl.telemetry.readers import sources
from bldgctl.telemetry.table import load_telemetry, write_csv


@pytest.fixture
def log(cli, tmp_path):
    """A file that has been imported into the building A."""
    readings(times(40)).to_csv(tmp_path / "log.csv")
    assert cli("import", "A", tmp_path / "log.csv", "--timezone", ZONE).code == 0
    return tmp_path / "log.csv"


def stored():
    return load_telemetry(building_at("A"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_later_values_win_and_blanks_erase_nothing(cli, log):
    later = readings(times(60), seed=1).iloc[20:]
    later.iloc[:5, 0] = np.nan
    later.to_csv(log)
    result = cli("import", log, "--json").json
    assert [result[key] for key in ("rows", "points", "start", "end")] == [
        60,
        3,
        "2023-07-13T00:00:00-05:00",
        "2023-07-13T14:45:00-05:00",
    ]
    assert_same(stored().table, in_si(later.combine_first(readings(times(40)))))


def test_importing_again_changes_nothing(cli, log, root):
    before = contents(root)
    assert cli("import", log).code == 0
    assert contents(root) == before


def test_our_own_csv_comes_back_the_same_and_stays_synthetic(cli, tmp_path):
    table = in_si(readings(times(30, "7min"))).rename(columns={TEMPERATURE: f"={TEMPERATURE}"})
    table.iloc[3:9, 0] = np.nan
    write_csv(table, tmp_path / "own.csv", ZONE, synthetic=True)
    assert cli("import", "A", tmp_path / "own.csv", "--json").json["data"] == "synthetic"
    assert_same(stored().table, table)


def test_synthetic_data_does_not_join_measurements(cli, log, root):
    before = contents(root)
    write_csv(stored().table, log, ZONE, synthetic=True)
    outcome = cli("import", log)
    assert (outcome.code, "--replace" in outcome.err) == (2, True)
    assert contents(root) == before


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (b"", [], "no rows"),
        (b"name,size\nchair,4\n", [], "no column of dates"),
        (b"\x89PNG\r\n" + bytes(range(256)), [], "not text"),
        (b"PK\3\4 cut off", [], "damaged"),
        (b"PAR1 cut off", [], "not a complete Parquet"),
        (b"time,xyz\n2023-07-13 01:00,1\n", [], "could be used"),
        (b"time,OAT\n03/04/2023 01:00,60\n", [], "--dates"),
        (b"time,OAT\n2023-07-13 01:00,60\n", ["--dates", "first"], "--dates"),
        (b"time,OAT\n2023-07-13 01:00,60\n", ["--clock", "Mars"], "--clock"),
        (b"time,OAT\n2023-07-13 01:00,60\n", ["--encoding", "hex"], "not an encoding"),
        (b"time,OAT\n2023-07-13 01:00,60\n", ["--timezone", "UTC"], "--clock UTC"),
        (
            b"time,OAT\n2024-03-13 01:00:00,60\n2024-03-13 01:00:01,60\n2024-07-13 01:00,60\n",
            [],
            "over the limit",
        ),
        (b"time" + b",x" * 20_000 + b"\n2023-07-13 01:00" + b",1" * 20_000, [], "20,000 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.slow
def test_bad_input_is_explained_and_changes_nothing(cli, log, root, content, flags, message):
    before = contents(root)
    log.write_bytes(content.replace(b"OAT", b"VAV-1 ZN-T"))
    outcome = cli("import", log, *flags)
    assert outcome.code == 2
    assert message in " ".join(outcome.err.split())
    assert contents(root) == before


@pytest.mark.parametrize("name", ["A", "new"])
@pytest.mark.parametrize("failure", [KeyboardInterrupt, InputError])
def test_a_failure_while_writing_undoes_the_rest(log, root, monkeypatch, name, failure):
    def fail(*arguments, **options):
        raise failure

    before = contents(root)
    readings(times(9)).rename(columns={"OAT": "VAV-2 ZN-T"}).to_csv(log)
    monkeypatch.setattr(importing, "store", fail)
    with pytest.raises(failure):
        importing.import_files(name, [log])
    assert contents(root) == before


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "log.csv").open("wb") as file:
        file.truncate(sources.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 4 GB"):
        read(tmp_path)


def test_a_zip_over_the_limit_is_refused_from_its_listing(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", readings(times(500)).to_csv())
    monkeypatch.setattr(sources, "MAX_BYTES", 15_000)
    with pytest.raises(InputError, match=r"logs\.zip takes this import over the limit"):
        read(tmp_path)


def test_a_folder_may_hold_other_things(tmp_path):
    raw = readings(times(20))
    raw.to_csv(tmp_path / "log.csv")
    (tmp_path / "photo.jpg").write_bytes(b"\xff\xd8")
    pd.DataFrame({"room": ["Lobby"], "area": [40]}).to_csv(tmp_path / "rooms.csv")
    found = read(tmp_path)
    assert_same(found.table, in_si(raw))
    assert "photo.jpg: skipped" in found.said
    assert "rooms.csv: skipped" in found.said
