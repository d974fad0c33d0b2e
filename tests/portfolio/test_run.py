"""Stages really run, as child processes. Most here are `label`, which is quick."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from bldgctl.building.directory import building_at
from bldgctl.floorplan.onboard import onboard
from bldgctl.portfolio.run import run_portfolio

pytestmark = pytest.mark.slow

DEVICES = "devices: [{name: box, type: vav, room: a}]\n"


@pytest.fixture(autouse=True)
def buildings(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("east 1", "east 2", "west"):
        onboard(zones="a,b", name=name, area=100, timezone="UTC")
        Path(f"{name}.yaml").write_text(DEVICES)


def states(result):
    return {row["name"]: [stage["state"] for stage in row["stages"]] for row in result["buildings"]}


def until(found):
    for _ in range(3000):
        with suppress(OSError):
            if value := found():
                return value
        time.sleep(0.05)
    raise TimeoutError


@pytest.fixture
def stall():
    """Makes `label west west.yaml` wait with the building locked. The function returns its process."""
    Path("west.yaml").unlink()
    os.mkfifo("west.yaml")
    pipes = []

    def stalled():
        pipes.append(until(lambda: os.open("west.yaml", os.O_WRONLY | os.O_NONBLOCK)))
        Path("west.yaml").unlink()
        Path("west.yaml").write_text(DEVICES)
        family = psutil.Process().children(recursive=True)
        with_name = (child for child in family if child.status() != "zombie" and "west" in child.cmdline())
        return next(child for child in with_name if "--json" in child.cmdline())

    yield stalled
    for pipe in pipes:
        os.close(pipe)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == "zombie"
    return True


def test_a_failing_building_does_not_stop_the_others(cli):
    Path("east 1.yaml").write_text("devices: [{name: box, type: vav, room: attic}]\n")
    ran = cli("portfolio", "east*", "--stage", "label {name}.yaml", "--stage", "label", "--jobs", 2, "--json")
    result = json.loads(ran.out)
    assert (ran.code, result["failed"]) == (2, ["east 1"])
    assert states(result) == {"east 1": ["failed", "not run"], "east 2": ["done", "done"]}
    assert "room 'attic'" in result["buildings"][0]["stages"][0]["reason"]
    assert result["buildings"][1]["stages"][1]["result"]["rooms_without_vav"] == ["b"]
    assert [len(building_at(name).devices()) for name in ("east 1", "east 2", "west")] == [2, 1, 2]


def test_a_killed_stage_runs_again(stall):
    with ThreadPoolExecutor() as thread:
        running = thread.submit(run_portfolio, ["west"], stages=["label west.yaml"])
        stall().kill()
    assert states(running.result()) == {"west": ["done"]}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_stage_outlives_the_portfolio(stop, stall):
    line = [sys.executable, "-m", "bldgctl", "portfolio", "west", "--stage", "label west.yaml"]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as portfolio:
        stage = stall()
        portfolio.send_signal(stop)
        assert "Traceback" not in portfolio.communicate()[1]
    until(lambda: has_ended(stage))
    with building_at("west").writing():
        assert len(building_at("west").devices()) == 2


def test_a_lost_dask_worker_is_made_good(stall):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        ThreadPoolExecutor() as thread,
    ):
        address = cluster.scheduler_address
        running = thread.submit(run_portfolio, stages=["label {name}.yaml"], scheduler=address)
        stage = stall()
        stage.parent().kill()
        assert states(running.result()) == {"east 1": ["done"], "east 2": ["done"], "west": ["done"]}
    assert has_ended(stage)
    assert [device.name for device in building_at("west").devices()] == ["box"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (["--stage", "calibrat"], "Did you mean 'calibrate'"),
        (["--stage", "calibrate,evaluate"], "once for each"),
        (["--stage", "label --auto", "--stage", "calibrate --trails 5"], "--trails"),
        (["--stage", "train --steps many"], "--steps"),
        (["--stage", "status --root=/"], "cannot take --root"),
        (["--stage", "import 'log.csv"], "quotes"),
        (["--stage", ""], "no stage"),
        (["--scheduler", ""], "is empty"),
        (["wset"], "Did you mean 'west'"),
        (["north*"], "No building"),
        (["--jobs", "2", "--scheduler", "tcp://127.0.0.1:1"], "Leave out"),
    ],
)
def test_mistakes_are_found_before_anything_runs(line, said, cli):
    refused = cli("portfolio", "run", *line)
    assert (refused.code, refused.out) == (2, "")
    assert said in refused.err
