"""Runs with real policies: killed, restarted, and left on for a month."""

import gc
import math
import signal
import subprocess
import sys
from contextlib import nullcontext

import pytest
from bacnet_kit import POINTS, SUPPLY, WATER, ZONE, unlimited, until

from bldgctl import api
from bldgctl.field.bacnet.link import SLOTS, VALUE, Refusal
from bldgctl.telemetry.table import load_telemetry

POLICIES = """
def hot(observation):
    return {"water_c": 99, "supply_c": 99}

def broken(observation):
    return {"water_c": 60, "supply_c": float("nan")}
"""


@pytest.mark.slow
def test_a_users_function_and_g36_run_from_the_least_points_file(
    cli, building, device, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "field_policies.py").write_text(POLICIES)
    (tmp_path / "points.yaml").write_text(
        "bind: 127.0.0.1/32:0\npriority: 12\npoints:\n"
        f'  {ZONE}: {{at: "{device.at}", object: "analog-input,1", unit: degF}}\n'
        f'  {SUPPLY}: {{at: "{device.at}", object: "analog-value,1", unit: degF}}\n'
    )

    def run(policy):
        device.written.clear()
        flags = ("--bacnet", "points.yaml", "--write", "--every", 0.01, "--steps", 12, "--json")
        result = cli("run", "--policy", policy, *flags).json
        assert device.commands() == set()
        return result["fallbacks"], [(value - 32) / 1.8 for value in device.values(SUPPLY)]

    fallbacks, supply = run("field_policies:hot")
    assert fallbacks == 0 and max(supply) == pytest.approx(26.85, abs=1e-4)
    assert run("field_policies:broken") == (12, [])
    fallbacks, supply = run("g36")
    assert fallbacks == 0 and len(supply) > 1 and all(11.84 < value < 26.86 for value in supply)


@pytest.mark.slow
def test_after_kill_9_the_next_start_releases_every_point_and_no_row_is_lost(
    cli, building, devices, tmp_path, monkeypatch
):
    device = devices(plain_water=True)
    file = device.points_file(tmp_path / "points.yaml")
    flags = ["run", "--policy", "baseline", "--bacnet", str(file), "--every", "0.02"]
    with subprocess.Popen(
        [sys.executable, "-m", "bldgctl", *flags, "--write"], stderr=subprocess.DEVNULL
    ) as child:
        until(lambda: len(device.values("analog-value,3")) >= 20 or child.poll() is not None, 300)
        child.send_signal(signal.SIGKILL)
    beats = len(device.values("analog-value,3"))
    assert ("analog-value,1", 12) in device.commands() and device.value(WATER) != 65
    with sorted(building.path.glob("run/pending/*.csv"))[-1].open("a") as log:
        log.write("2031-01-01T00:00:00-06:00,2")  # as a power cut would leave it

    monkeypatch.setattr("bldgctl.field.policy.load_controller", unlimited(lambda *_: {}))
    done = cli(*flags, "--steps", 1)
    assert done.code == 0 and "Released now" in done.err
    assert device.commands() == set() and device.value(WATER) == 65
    table = load_telemetry(building).table
    # Each step beats and then logs, so only the step that was cut short may have no row.
    assert beats - 1 <= table["controller@active"].sum() <= beats and table[ZONE].notna().all()


class _Memory:
    """A network in memory, whose zone drifts and is sometimes impossible."""

    def __init__(self):
        self.values = {point["object"]: 60.0 for point in POINTS.values()} | {"binary-value,1": 1.0}
        self.reads = 0

    def read(self, wanted, patience_s=None):
        self.reads += 1
        self.values["analog-input,1"] = 71 + math.sin(self.reads) if self.reads % 1000 else math.nan
        self.values["analog-input,2"] = 10.0
        known = {
            target: {VALUE: self.values.get(target.object, 1.0), SLOTS: [None] * 16} for target in wanted
        }
        return {
            t: {name: known[t].get(name, Refusal("unknown-property")) for name in wanted[t]} for t in wanted
        }

    def write(self, orders, patience_s=None):
        self.values |= {target.object: order.value or 60.0 for target, order in orders.items()}
        return dict.fromkeys(orders, "")


@pytest.mark.slow
def test_a_month_of_steps_does_not_grow(building, device, tmp_path, monkeypatch):
    """The network is left out for speed. benchmarks/field.py measures the whole process over BACnet."""
    used, steps = [], [0]

    def step(time, readings):
        steps[0] += 1
        if steps[0] in (2000, 8000):
            gc.collect()
            used.append(sys.getallocatedblocks())
        return {SUPPLY: 15 + math.sin(steps[0]), WATER: 60.0}

    controller = unlimited(None)()
    controller.step = step
    monkeypatch.setattr("bldgctl.field.policy.load_controller", lambda *_: controller)
    monkeypatch.setattr("bldgctl.field.run._connect", lambda _: nullcontext(_Memory()))
    monkeypatch.setattr("os.fsync", lambda _: None)
    file = device.points_file(tmp_path / "points.yaml")
    result = api.run(policy="p", bacnet=file, write=True, every=0, steps=30 * 288)
    assert result["steps"] == len(load_telemetry(building).table) == 30 * 288 and result["fallbacks"] > 0
    assert used[1] - used[0] < 1500  # one object kept at each step would be 6,000
