"""Nothing is lost: to a kill, a full disk, a second writer, a stray name or a newer format.

A broken run is compared with one that was never broken, on a copy of the building.
"""

import json
import os
import random
import resource
import shutil
import signal
import time
from contextlib import contextmanager
from typing import NamedTuple

import mortal
import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from safetensors import safe_open

from bldgctl.building.directory import CALIBRATION, TELEMETRY, building_at
from bldgctl.floorplan.onboard import onboard
from bldgctl.telemetry.import_files import import_files


class Case(NamedTuple):
    command: str
    result: str
    first: str
    """The options of the run that leaves the last good result."""
    second: str
    """Those of the run that is broken."""
    kills: int
    writes: int
    """A kill comes after at most this many changes on disk."""

    def line(self, options, root):
        return [*self.command.split(), "A", *options.split(), "--root", root]


_CALIBRATE = "--physics paper --horizon 3h --train 2023-05-01/2023-05-02 --validate 2023-05-02/2023-05-03"
_TRAIN = "--steps 480 --train 2023-05-01/2023-05-03"
CASES = {
    "import": Case("import", TELEMETRY, "first.csv", "second.csv", kills=12, writes=3),
    "calibrate": Case(
        "calibrate", CALIBRATION, f"{_CALIBRATE} --trials 10", f"{_CALIBRATE} --trials 160", kills=5, writes=8
    ),
    "train": Case("train sac", "policies/sac.safetensors", f"{_TRAIN} --seed 1", _TRAIN, kills=3, writes=4),
}


def write_log(path, start, days):
    index = pd.date_range(start, periods=96 * days, freq="15min", tz="UTC", name="time")
    swing, noise = np.sin(np.arange(len(index)) * np.pi / 48), np.random.default_rng(days)
    columns = {"weather@outside_air_temperature_sensor [degC]": 12 + 6 * swing}
    for zone in ("east", "west"):
        columns[f"{zone}@zone_air_temperature_sensor [degC]"] = noise.normal(22 + swing, 0.05)
    pd.DataFrame(columns, index).round(2).to_csv(path)


@pytest.fixture
def building(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_log("first.csv", "2023-05-01", 2)
    write_log("second.csv", "2023-05-03", 60)
    onboard(zones="east,west", name="A", area=100, timezone="UTC", lat=40, lon=0)
    import_files("A", ["first.csv"])
    return building_at("A")


def content(path):
    if path.suffix != ".safetensors":
        return path.read_bytes()
    with safe_open(path, "np") as file:  # its header has no fixed order
        return file.metadata(), {name: file.get_tensor(name).tobytes() for name in file.keys()}  # noqa: SIM118


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name[0] != "."}


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    return tmp_path_factory.mktemp("kept")


@pytest.fixture(params=CASES)
def prepared(request, building, cli, root, kept):
    """The case, the building after its first run, and the building after its second run unbroken."""
    case, earlier, unbroken = CASES[request.param], kept / request.param, kept / f"{request.param}-unbroken"
    if not unbroken.exists():
        for options, copy in ((case.first, earlier), (case.second, unbroken)):
            assert cli(*case.line(options, root)).code == 0
            shutil.copytree(building.path, copy)
    assert content(earlier / case.result) != content(unbroken / case.result)
    restore(building, earlier)
    return case, earlier, unbroken


def restore(building, copy):
    shutil.rmtree(building.path)
    shutil.copytree(copy, building.path)


def assert_resumes(prepared, building, cli):
    """The same command again carries on from what is on disk, and ends where an unbroken run did."""
    case, _, unbroken = prepared
    journals = {path: path.read_bytes().rpartition(b"\n")[0] for path in building.path.glob("studies/*.log")}
    checkpointed = any(building.path.glob("policies/*.checkpoint"))
    finished = content(building.path / case.result) == content(unbroken / case.result)
    ran = cli(*case.line(case.second, building.path.parent))
    assert ran.code == 0
    assert finished or ("Resuming from step" in ran.err) == checkpointed
    assert content(building.path / case.result) == content(unbroken / case.result)
    for path, lines in journals.items():
        assert path.read_bytes().startswith(lines)
        assert trials(path) == trials(unbroken / "studies" / path.name)
    for file in ("building.yaml", "devices.yaml"):
        assert content(building.path / file) == content(unbroken / file)
    assert not list(building.path.rglob("*.part*"))


def trials(journal):
    storage = JournalStorage(JournalFileBackend(str(journal)))
    return [
        (trial.params, trial.value) for trial in optuna.load_study(study_name=None, storage=storage).trials
    ]


def assert_opens(cli):
    assert not any("it cannot be read" in result["why"] for result in cli("status", "--json").json["results"])


@pytest.mark.slow
def test_kills_at_random_moments_lose_nothing(prepared, building, cli, root):
    """Twenty kills in all, and one Ctrl-C a command. Most of a short run only compiles, so each kill is
    timed from a random write, and lands in it or soon after.
    """
    case, earlier, unbroken = prepared
    good = [content(folder / case.result) for folder in (earlier, unbroken)]
    chance, signals = random.Random(0), [signal.SIGKILL] * case.kills + [signal.SIGINT]
    for _ in range(20 * len(signals)):
        if content(building.path / case.result) == good[1]:
            restore(building, earlier)
        process = mortal.start(*case.line(case.second, root))
        mortal.wait_for_writes(process, building.path, chance.randint(1, case.writes))
        time.sleep(chance.choice([0, chance.uniform(0, 0.05)]))
        if process.is_alive():
            os.kill(process.pid, signals[0])
        process.join()
        assert process.exitcode in (0, -signals[0], 128 + signals[0])
        assert content(building.path / case.result) in good
        assert_opens(cli)
        if process.exitcode and not (signals := signals[1:]):
            break
    assert not signals
    assert_resumes(prepared, building, cli)


@contextmanager
def disk_that_holds(size):
    """A write that takes a file past `size` bytes is cut short and then fails, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.slow
def test_a_full_disk_keeps_the_last_good_result(prepared, building, cli, root):
    case, earlier, unbroken = prepared
    largest = max(map(len, snapshot(unbroken).values()))
    for size in (0, largest // 2):
        with disk_that_holds(size):
            refused = cli(*case.line(case.second, root))
        assert refused.code == 2
        assert "free space" in refused.err
        assert content(building.path / case.result) == content(earlier / case.result)
        assert_opens(cli)
    assert_resumes(prepared, building, cli)


def test_changed_inputs_start_a_new_study_and_keep_the_old(building, cli, root):
    case = CASES["calibrate"]
    old = building.path / cli(*case.line(case.first, root), "--json").json["study"]
    kept = old.read_bytes()
    write_log("more.csv", "2023-05-03", 1)
    assert cli("import", "A", "more.csv").code == 0
    (stale,) = [result for result in cli("status", "--json").json["results"] if result["stale"]]
    assert (stale["file"], stale["why"]) == (CALIBRATION, [f"{TELEMETRY} has changed"])
    assert building.path / cli(*case.line(case.first, root), "--json").json["study"] != old
    assert old.read_bytes() == kept


@pytest.mark.slow
def test_a_second_writer_is_turned_away(building, root):
    before = snapshot(root)
    with building.writing():
        others = [mortal.start(*case.line(case.second, root)) for case in CASES.values()]
        for other in others:
            other.join()
    assert [other.exitcode for other in others] == [2, 2, 2]
    assert snapshot(root) == before


def test_imports_that_race_lose_no_reading(building, cli, root):
    days = [f"2023-06-0{day}" for day in range(1, 5)]
    for day in days:
        write_log(f"{day}.csv", day, 1)
    racers = [mortal.start("import", "A", f"{day}.csv", "--root", root) for day in days]
    for racer in racers:
        racer.join()
    codes = [racer.exitcode for racer in racers]
    assert {0} <= set(codes) <= {0, 2}
    assert cli("status", "--json").json["telemetry"]["rows_with_readings"] == 96 * (2 + codes.count(0))


@pytest.mark.parametrize("name", ["../outside", "..", "{outside}", "A/../../outside", "..\\outside", ".last"])
@pytest.mark.slow
def test_a_name_cannot_reach_outside_the_workspace(name, building, cli, tmp_path):
    shutil.copytree(building.path, tmp_path / "outside")
    name, before = name.format(outside=tmp_path / "outside"), (snapshot(tmp_path), set(tmp_path.rglob("*")))
    for line in (
        ["onboard", "--zones", "a,b", "--force", "--name", name],
        ["label", name, "--auto"],
        ["synthesize", name, "--start", "2023-05-01", "--days", "1", "--force"],
        *([*command.split(), name] for command in ("status", "calibrate", "train sac", "evaluate", "export")),
        ["portfolio", "run", name, "--stage", "import first.csv"],
        ["portfolio", "train", name],
    ):
        refused = cli(*line)
        assert refused.code == 2, line
        assert "cannot name a building" in refused.err, line
    assert (snapshot(tmp_path), set(tmp_path.rglob("*"))) == before


def test_a_newer_format_is_refused_and_left_alone(building, cli, root):
    (building.path / "building.yaml").write_text("format: 99\nkey_of_the_future: 1\n")
    before = snapshot(root)
    for line in (
        "onboard --zones a,b --force --name A",
        "label A --auto",
        "import A second.csv",
        "synthesize A --start 2023-05-01 --days 1 --force",
        "simulate A --start 2023-05-01 --days 1",
        *(f"{command} A" for command in ("status", "calibrate", "train sac", "evaluate", "portfolio train")),
    ):
        refused = cli(*line.split())
        assert refused.code == 2, line
        assert "format 99" in refused.err and "Upgrade" in refused.err, line
    (row,) = json.loads(cli("portfolio", "run", "--json").out)["buildings"]
    assert "format 99" in row["stages"][0]["reason"]
    assert snapshot(root) == before
