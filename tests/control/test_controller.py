import logging
import math
import shutil

import numpy as np
import pandas as pd
import pytest
from control_kit import DAYS
from surface import FORMAT_1

from bldgctl import api
from bldgctl.building import fields
from bldgctl.building.directory import Building
from bldgctl.telemetry.table import store

NOON = pd.Timestamp("2023-04-10T12:00-07:00")
FIVE = pd.Timedelta(minutes=5)


def rows_of(path):
    table = pd.read_csv(path, index_col="time").rename(columns=lambda name: name.split(" [")[0])
    return table.set_axis(pd.to_datetime(table.index, utc=True))


def answers(controller, table):
    return pd.DataFrame([controller.step(time, row) for time, row in table.to_dict("index").items()])


def readings(zone_c, damper):
    found = {f"{zone}@{fields.ZONE_TEMPERATURE}": zone_c for zone in "ABC"}
    found |= {f"{zone}@{fields.DAMPER}": damper for zone in "ABC"}
    return found | {f"weather@{fields.OUTSIDE_TEMPERATURE}": 10.0}


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["sac", "g36", "mpc", "current"])
def test_fed_a_simulations_rows_a_controller_asks_for_the_setpoints_that_came_next(
    cli, learnt, tmp_path, policy
):
    assert cli("simulate", *DAYS, "--policy", policy, "--out", tmp_path / "run.csv").code == 0
    # A planner's search magnifies the file's rounding, so it is compared over its first hours.
    table, controller = rows_of(tmp_path / "run.csv"), api.load_controller("office", policy=policy)
    table = table[:24] if policy == "mpc" else table
    asked = answers(controller, table[:-1])
    assert controller.missing == ()
    assert list(asked) == list(controller.writes)
    assert {"HWS@supply_water_temperature_setpoint", "West@supply_fan_run_command"} <= set(asked)
    np.testing.assert_allclose(asked, table[list(asked)][1:], atol=0.1)
    assert policy == "mpc" or asked["East@supply_fan_run_command"].nunique() == 2
    for name, (low, high, change_per_hour) in controller.writes.items():
        assert asked[name].between(low - 1e-3, high + 1e-3).all()
        assert asked[name].diff().abs().max() <= change_per_hour / 12 + 1e-3


@pytest.mark.slow
def test_a_released_policy_runs_on_the_rows_of_its_simulation(cli, root, tmp_path):
    shutil.copytree(FORMAT_1, root)
    cli(
        "simulate",
        "old",
        "--start",
        "2023-05-03",
        "--days",
        1,
        "--policy",
        "sac",
        "--out",
        tmp_path / "run.csv",
    )
    table, controller = rows_of(tmp_path / "run.csv"), api.load_controller("old")
    asked = answers(controller, table[:-1])
    assert controller.missing == ()
    assert {name.split("@")[1] for name in asked} == {fields.SUPPLY_SETPOINT, fields.WATER_SETPOINT}
    np.testing.assert_allclose(asked, table[list(asked)][1:], atol=0.1)


@pytest.mark.slow
def test_missing_readings_are_reported_once_and_the_buildings_own_setpoints_return(learnt, caplog):
    controller, own = api.load_controller("office"), api.load_controller("office", "current").step(NOON, {})
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        for step in range(24):
            relaxed = controller.step(NOON + step * FIVE, readings(22.0, 20.0))
        assert f"A@{fields.AIRFLOW}" in controller.missing
        assert f"A@{fields.DAMPER}" not in controller.missing
        assert len(caplog.records) == 1
        for step in range(24, 48):
            blind = controller.step(NOON + step * FIVE, dict.fromkeys(controller.reads, math.nan))
    assert controller.missing == controller.reads
    assert not any(fields.OCCUPANCY in name or fields.GHI in name for name in controller.reads)
    supply, water = f"East@{fields.SUPPLY_SETPOINT}", f"HWS@{fields.WATER_SETPOINT}"
    assert relaxed[supply] > own[supply] >= blind[supply]
    assert relaxed[water] < own[water] <= blind[water]
    assert blind[f"East@{fields.RUN_COMMAND}"] == 1


@pytest.mark.slow
def test_a_second_unit_in_a_zone_is_not_asked_for_a_temperature_that_it_never_logged(office):
    with (office / "devices.yaml").open("a") as file:
        file.write("  - {name: FCU-A, type: fan_coil, room: A}\n")
    logged = {f"{box}@{fields.ZONE_TEMPERATURE}": 22.0 for box in "ABC"}
    times = pd.date_range(NOON, periods=24, freq=FIVE).tz_convert("UTC")
    store(Building(office), pd.DataFrame(logged, times), synthetic=True)
    reads = api.load_controller("office", "g36").reads
    assert {name for name in reads if name.endswith(fields.ZONE_TEMPERATURE)} == set(logged)


@pytest.mark.slow
def test_whatever_the_network_asks_a_starved_zone_gets_colder_air(learnt):
    controller = api.load_controller("office")
    for step in range(24):
        before = controller.step(NOON + step * FIVE, readings(22.0, 20.0))
    after = controller.step(NOON + 24 * FIVE, readings(25.5, 100.0))
    supply = f"East@{fields.SUPPLY_SETPOINT}"
    assert after[supply] == pytest.approx(before[supply] - 1.5, abs=1e-3)
    assert controller.step(NOON + 24 * FIVE, {}) == after, "a repeated time repeats the answer"


@pytest.mark.slow
def test_a_policys_file_holds_the_sizes_that_scale_its_readings(learnt):
    given = readings(23.0, 50.0) | {f"{zone}@{fields.AIRFLOW}": 0.2 for zone in "ABC"}
    times = pd.date_range(NOON, periods=24, freq=FIVE)
    table = pd.DataFrame([given] * len(times), times)
    before = answers(api.load_controller("office"), table)
    devices = learnt / "devices.yaml"
    devices.write_text(devices.read_text().replace("type: vav", "type: vav, max_flow_m3s: 5"))
    pd.testing.assert_frame_equal(answers(api.load_controller("office"), table), before)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["current", "g36", "sac"])
def test_fans_and_the_comfort_band_hold_to_the_last_minute_of_comfort_hours(learnt, policy):
    controller, closing = api.load_controller("office", policy), pd.Timestamp("2023-04-10T19:00-07:00")
    *_, last, after = (controller.step(closing - n * FIVE, readings(22.0, 30.0)) for n in range(8, -1, -1))
    fan, heating = f"East@{fields.RUN_COMMAND}", f"A@{fields.HEATING_SETPOINT}"
    assert (last[fan], after[fan]) == (1, 0)
    assert last[heating] > 20.8 > after[heating]


@pytest.mark.slow
def test_a_naive_time_and_a_reading_that_is_no_number_are_refused(office):
    controller = api.load_controller("office", "g36")
    with pytest.raises(api.InputError, match="time zone"):
        controller.step(pd.Timestamp("2023-04-10T12:00"), {})
    with pytest.raises(api.InputError, match="A@zone_air_temperature_sensor is 'warm'"):
        controller.step(NOON, {"A@zone_air_temperature_sensor": "warm"})
