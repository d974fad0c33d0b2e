"""A building's operation, learnt from synthetic logs that were written from known rules."""

import numpy as np
import pandas as pd
import pytest

from bldgctl.building import fields as f
from bldgctl.building.directory import open_building
from bldgctl.building.times import Span
from bldgctl.calibration.operation import learn_operation
from bldgctl.errors import InputError
from bldgctl.floorplan.onboard import onboard
from bldgctl.telemetry.table import load_telemetry, store
from bldgctl.twin.inputs import make_inputs, own_setpoints
from bldgctl.twin.model import uncalibrated_twin

TIMES = pd.date_range("2023-03-13", periods=21 * 96, freq="15min", tz="America/Chicago")


@pytest.fixture
def building(root):
    onboard(zones=["A", "B"], name="HQ", timezone="America/Chicago", lat=42, lon=-88, root=root)
    hour, day = TIMES.hour + TIMES.minute / 60, TIMES.day_of_week
    occupied = np.where(day < 5, (hour >= 7) & (hour < 18.5), (day == 5) & (hour >= 9) & (hour < 13))
    scheduled = occupied | ((day < 5) & (hour >= 5.5) & (hour < 7))
    running = scheduled | (np.random.default_rng(0).random(len(TIMES)) < 0.15)
    outside = 12 + 12 * np.sin(np.arange(len(TIMES)) / 70)
    table = {
        f.column("weather", f.OUTSIDE_TEMPERATURE): outside,
        f.column("AHU", f.AIRFLOW): 1.0 * running,
        f.column("AHU", f.SUPPLY_SETPOINT): np.interp(outside, [10, 20], [18, 13]),
        f.column("HWS", f.WATER_SETPOINT): np.where(occupied, 70.0, 50.0),
    }
    for zone, warmer in (("A", 0), ("B", 1)):
        table[f.column(zone, f.ZONE_TEMPERATURE)] = 22 + np.sin(np.arange(len(TIMES)) / 9)
        table[f.column(zone, f.HEATING_SETPOINT)] = np.where(occupied, 20.5 + warmer, 16)
        table[f.column(zone, f.COOLING_SETPOINT)] = np.where(occupied, 24.0, 28)
    store(open_building("HQ", root), pd.DataFrame(table, TIMES.tz_convert("UTC")), synthetic=True)
    return open_building("HQ", root)


def learnt_twin(building):
    twin = uncalibrated_twin(building)
    return twin.with_operation(learn_operation(twin, load_telemetry(building), [Span(TIMES[0], TIMES[-1])]))


def test_hours_setpoints_and_resets_are_recovered_through_night_cycling(building):
    rules = learnt_twin(building).learnt
    assert rules.occupied_hours == {"workdays": (7, 18.5), "days_off": (0, 0), "sat": (9, 13)}
    assert rules.fan_hours == {"workdays": (5.5, 18.5), "days_off": (0, 0), "sat": (9, 13)}
    assert rules.night_cycling and rules.unoccupied_c == (16, 28)
    assert {rules.occupied_c, *(own.occupied_c for own in rules.zones.values())} == {(20.5, 24), (21.5, 24)}
    assert rules.supply_c.outside_c == pytest.approx((10, 20), abs=1.01)
    assert rules.supply_c.setpoint_c == pytest.approx((18, 13), abs=0.2)
    assert (rules.water_c.setpoint_c, rules.water_c.unoccupied_k) == ((70, 70), -20)


def test_building_yaml_overrides_what_was_learnt_and_the_owners_band_stays_apart(building):
    with (building.path / "building.yaml").open("a") as file:
        file.write(
            "operation:\n  fan_hours: {Mon-Fri: ['22:00', 6]}\n  supply_c: 15\n  zones: "
            "{B: {occupied_c: [19, 26]}}\n"
            "schedule: {comfort_band_c: [20, 25]}\n"
        )
    twin = learnt_twin(building)
    inputs = make_inputs(twin, TIMES[96:192].tz_convert("UTC"))
    own = own_setpoints(twin, inputs)
    assert own.on[[4, 48, 92], 0].tolist() == [1, 0, 1] and (own.supply_c == 15).all()
    assert own.heating_c[48].tolist() == [20.5, 19] and own.water_c[48] == 70
    assert inputs.heating_c[48].tolist() == [20] and inputs.comfort[[27, 28]].tolist() == [0, 1]


def test_with_no_setpoints_logged_the_heating_setpoint_is_where_reheat_holds_the_zone(building):
    table = load_telemetry(building).table
    table = table.drop(columns=table.filter(regex=f"{f.HEATING_SETPOINT}|{f.COOLING_SETPOINT}").columns)
    reheating = (TIMES.hour >= 7) & (TIMES.hour < 10)
    warming_up = (TIMES.hour >= 5) & (TIMES.hour < 7)
    table[f.column("A", f.ZONE_TEMPERATURE)] = np.select([reheating, warming_up], [22.5, 18], 23.5)
    table[f.column("A", f.REHEAT_VALVE)] = 40.0 * reheating
    store(building, table, synthetic=True, replace=True)
    assert learnt_twin(building).operation.heating_c[1, 0] == 22.5


def test_an_override_for_an_unknown_device_is_refused(building):
    with (building.path / "building.yaml").open("a") as file:
        file.write("operation: {air_handlers: {AHU1: {supply_c: 15}}}\n")
    with pytest.raises(InputError, match=r"no 'AHU1'.*AHU"):
        _ = uncalibrated_twin(building).operation


@pytest.mark.parametrize(("zone_c", "runs"), [(23, True), (31, False), (9, False)])
def test_with_no_log_of_the_hvac_zones_that_float_show_that_it_was_off(building, zone_c, runs):
    table = load_telemetry(building).table.filter(like=f.ZONE_TEMPERATURE) + zone_c - 22
    store(building, table, synthetic=True, replace=True)
    assert learnt_twin(building).operation.fan_hours.any() == runs
