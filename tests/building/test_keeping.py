"""Nothing of the user's is lost, and only a change of content makes a result stale."""

import shutil
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest

from bldgctl.building.directory import MODEL_INPUTS, building_at
from bldgctl.building.files import write_text
from bldgctl.building.outputs import replacing
from bldgctl.errors import InputError
from bldgctl.telemetry.table import store

LOG = "time,A@zone_air_temperature_sensor\n2023-01-01,21\n"
INPUTS = (*MODEL_INPUTS, "control.yaml")


@pytest.fixture
def building(root):
    made = building_at("T", root)
    write_text(made.path / "building.yaml", "timezone: UTC\nfloor_height_m: 3\n")
    return made


def write(building, path, text, suffix=".csv"):
    with replacing(building, path, suffix) as target:
        write_text(target, text)


def test_only_a_file_that_we_did_not_leave_is_backed_up(building, tmp_path):
    out = tmp_path / "log.csv"
    out.write_text(LOG)
    write(building, out, "first")
    write(building, out, "second")
    assert [path.read_text() for path in (tmp_path / "backups").iterdir()] == [LOG]
    out.write_text("second, with my notes")
    write(building, out, "third")
    assert {path.read_text() for path in (tmp_path / "backups").iterdir()} == {LOG, "second, with my notes"}


def test_another_format_a_folder_and_the_buildings_own_files_are_refused(building, tmp_path):
    for path, words in (
        (tmp_path / "week.XLSX", "week.csv"),
        (tmp_path, "is a folder"),
        (building.path / "building.yaml", "building's own files"),
    ):
        with pytest.raises(InputError, match=words):
            write(building, path, "x")
    assert building.config().floor_height_m == 3 and not (tmp_path / "week.XLSX").exists()


@pytest.mark.slow
def test_each_out_keeps_the_users_file(cli, root, tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1", root)
    for file, command in (
        ("a.csv", ("simulate", "--start", "2023-05-03", "--days", 0.1)),
        ("b.csv", ("predict", "--start", "2023-05-03", "--hours", 6)),
        ("c.html", ("report",)),
    ):
        (tmp_path / file).write_text(LOG)
        done = cli(command[0], "old", *command[1:], "--out", tmp_path / file)
        assert done.code == 0, done.err
        [backup] = (tmp_path / "backups").glob(f"{file[0]}.*")
        assert backup.read_text() == LOG and str(backup) in done.err
        assert (tmp_path / file).read_text() != LOG
    (tmp_path / "action.csv").write_text(LOG)
    assert cli("export", "old", "--format", "csv", "--out", tmp_path, "--force").code == 0
    assert [path.read_text() for path in (tmp_path / "backups").glob("action.*")] == [LOG]


def test_a_file_that_windows_holds_for_a_moment_is_still_replaced(tmp_path, monkeypatch):
    real, refusals = Path.replace, [PermissionError(13, "in use")]

    def replace(self, target):
        if refusals:
            raise refusals.pop()
        return real(self, target)

    monkeypatch.setattr(Path, "replace", replace)
    write_text(tmp_path / "a.txt", "one\ntwo\r\n")
    assert (tmp_path / "a.txt").read_bytes() == b"one\ntwo\r\n" and not refusals


def test_staleness_goes_by_content(building):
    table = pd.DataFrame(
        {"A@zone_air_temperature_sensor": 21.0}, pd.date_range("2023", periods=9, freq="h", tz="UTC")
    )
    store(building, table, synthetic=False, sources={"a.csv": "1"})
    origin = building.provenance(INPUTS, synthetic=False)

    (building.path / "building.yaml").write_bytes(b"# a note\r\nfloor_height_m: 3.0\r\ntimezone: 'UTC'\r\n")
    (building.path / "control.yaml").write_text("# nothing yet\n")
    store(building, table, synthetic=False, sources={"copy of a.csv": "1"})
    assert building.changed_since(origin) == []
    by_bytes = {"inputs": origin["inputs"]}
    assert building.changed_since(by_bytes) == ["building.yaml", "telemetry.parquet", "control.yaml"]

    (building.path / "building.yaml").write_text("timezone: UTC\nfloor_height_m: 3.1\n")
    (building.path / "control.yaml").write_text("tariff: [")
    store(building, table[3:4] + 0.01, synthetic=False)
    assert building.changed_since(origin) == ["building.yaml", "telemetry.parquet", "control.yaml"]


def test_the_same_rows_marked_synthetic_are_a_change(building):
    table = pd.DataFrame(
        {"A@zone_air_temperature_sensor": 21.0}, pd.date_range("2023", periods=9, freq="h", tz="UTC")
    )
    store(building, table, synthetic=False)
    origin = building.provenance(INPUTS, synthetic=False)
    store(building, table, synthetic=True, replace=True)
    assert building.changed_since(origin) == ["telemetry.parquet"]


def test_provenance_has_the_versions_of_jax_and_optuna(building):
    libraries = building.provenance([], synthetic=False)["libraries"]
    assert (libraries["jax"], libraries["optuna"]) == (version("jax"), version("optuna"))
