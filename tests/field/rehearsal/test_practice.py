"""A trial on a practice building, from `practice` through `run` to `verify`."""

import asyncio
import queue
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pandas as pd
import pytest
from bacnet_kit import free_port
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address

from bldgctl import api
from bldgctl.field.bacnet.device import CLOCK, ENABLE, HEARTBEAT, PracticeDevice
from bldgctl.field.logbook import read_log

SUPPLY = "AHU@supply_air_temperature_setpoint"


@contextmanager
def serving(name, **options):
    ready = queue.Queue()
    with ThreadPoolExecutor(1) as pool:
        served = pool.submit(api.practice, name, on_ready=ready.put, **options)
        served.add_done_callback(ready.put)
        points = ready.get()
        assert points is not served, served.result()
        yield points, served


class Echo:
    """A building that reports the supply setpoint that it was last given."""

    steps_left = 99

    def __init__(self):
        self.own, self.time = {SUPPLY: 13.0}, pd.Timestamp("2023-05-01", tz="UTC")

    def reset(self):
        return self.time, {"AHU@supply_air_temperature_sensor": 0.0}

    def step(self, setpoints):
        self.time += pd.Timedelta("5min")
        return self.time, {"AHU@supply_air_temperature_sensor": (self.own | setpoints)[SUPPLY]}


def test_an_outside_client_finds_local_logic_that_watches_the_heartbeat_and_the_enable_point():
    async def drive(device):
        own = DeviceObject(objectIdentifier=("device", 9), objectName="client", vendorIdentifier=999)
        client, at = (
            NormalApplication(own, IPv4Address(f"127.0.0.1/32:{free_port()}")),
            "{}:{}".format(*device.own),
        )

        async def step(*writes):
            for name, value, priority in writes:
                await client.write_property(at, name, "present-value", value, priority=priority)
            for _ in range(2):  # a repeated request moves it on once
                await client.read_property(at, CLOCK, "present-value")
            return await client.read_property(at, "analog-input,1", "present-value")

        command = device.objects[SUPPLY], 16.0, 12
        seen = [await step(command, (HEARTBEAT, 1.0, 12)), *[await step() for _ in range(4)]]
        seen += [await step(command, (HEARTBEAT, 2.0, 12)), await step((ENABLE, 0, 8))]
        client.close()
        return seen

    with PracticeDevice(Echo(), "T", 0, in_step=True) as device:
        assert asyncio.run(drive(device)) == [16, 16, 16, 13, 13, 16, 13]
        assert (device.steps, device.takeovers) == (7, 2)


@pytest.mark.slow
def test_the_twin_obeys_a_policy_through_bacnet_and_its_log_stays_out_of_the_telemetry(cli, building):
    with serving("T", start="2023-05-01T05:00", days=0.25) as (points, served):
        assert api.check_bacnet(bacnet=points)["problems"] == []
        result = cli("run", "--policy", "baseline", "--bacnet", points, "--write", "--json").json
    assert (result["steps"], result["fallbacks"], result["unreleased"]) == (72, 0, [])
    assert (served.result()["steps"], served.result()["takeovers"]) == (72, 0)
    log = read_log(building.path.glob("practice/pending/*.csv"))
    assert log["AHU@supply_air_temperature_sensor"].iloc[-1] == pytest.approx(18.85, abs=0.3)
    assert not (building.path / "telemetry.parquet").exists()
    checked = cli("verify", "--json").json
    assert checked["practice"] and checked["data"] == "synthetic" and "Too few days" in checked["reason"]
    copied = cli("import", "copy", building.path / "practice/pending", "--timezone", "UTC", "--json").json
    assert copied["data"] == "synthetic"
