"""The safety layer, and the units and clocks beneath it, with no network."""

import math
from itertools import islice

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bldgctl.field import clocks
from bldgctl.field.bacnet.link import VALUE, Refusal
from bldgctl.field.bacnet.points import PointsFile, SafetySettings
from bldgctl.field.logbook import on_grid
from bldgctl.field.safety import STEP, Fault, Guard, Occasion, SetpointLimit, Watch
from bldgctl.field.sensors import Sample, Sensors

START = pd.Timestamp("2023-05-01", tz="UTC")
ZONE, FLOW = "A@zone_air_temperature_sensor", "AHU@outside_air_flowrate_sensor"
HEATING, COOLING = (f"A@zone_air_{kind}_temperature_setpoint" for kind in ("heating", "cooling"))
SUPPLY, DAMPER = "AHU@supply_air_temperature_setpoint", "AHU@supply_air_damper_percentage_command"
LIMITS = {
    SUPPLY: SetpointLimit(12, 20, 18),
    DAMPER: SetpointLimit(0, 100, 600, occupied_low=20),
    HEATING: SetpointLimit(16, 27, math.inf),
    COOLING: SetpointLimit(16, 27, math.inf),
}


def at(step, occupied=True):
    return Occasion(START + step * STEP, occupied, lambda _: (21, 24) if occupied else (15, 27))


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.fixed_dictionaries(dict.fromkeys(LIMITS, st.floats(-50, 150) | st.floats())), max_size=6))
@pytest.mark.slow
def test_whatever_is_asked_stays_within_bounds_rates_and_the_deadband(answers):
    guard, before = Guard(SafetySettings(), LIMITS), {SUPPLY: 13, DAMPER: 30, HEATING: 21, COOLING: 24}
    for step, asked in enumerate(answers):
        allowed = guard.allow(at(step), asked | {ZONE: 1.0}, before)
        assert isinstance(allowed, Fault) == (not all(map(math.isfinite, asked.values())))
        if not isinstance(allowed, Fault):
            assert set(allowed) == set(LIMITS)
            assert all(
                LIMITS[name].low - 1e-9 <= v <= LIMITS[name].high + 1e-9 for name, v in allowed.items()
            )
            assert abs(allowed[SUPPLY] - before[SUPPLY]) <= 1.5 + 1e-9 and allowed[DAMPER] >= 20
            assert allowed[COOLING] - allowed[HEATING] >= 1 - 1e-5
            before = allowed


def test_a_rate_goes_by_the_time_that_has_passed_and_a_pause_earns_no_leap():
    guard = Guard(SafetySettings(), LIMITS)
    moves = [guard.allow(at(step), {SUPPLY: 20}, {SUPPLY: 13})[SUPPLY] - 13 for step in (0, 0.2, 100, 99)]
    assert moves == pytest.approx([1.5, 0.3, 1.5, 0])


def watch(written=()):
    places = dict.fromkeys((ZONE, FLOW, HEATING, COOLING), "here")
    return Watch(SafetySettings(), needed=[ZONE], device_of=places, occupied_low={FLOW: 0.5}, written=written)


def kinds(watching, samples):
    faults = (watching.judge(now, Sample(values, {}))[1] for now, values in samples)
    return [fault and fault.kind for fault in faults]


def test_a_zone_has_two_hours_to_recover_from_setback():
    found = kinds(watch(), [(at(step, step > 0), {ZONE: 16 + step / 100}) for step in range(27)])
    assert found == [None] * 25 + ["zone"] * 2


def test_a_zones_own_setpoints_give_its_band_unless_the_policy_sets_them():
    sample = [(at(0), {ZONE: 29, HEATING: 21, COOLING: 28})]
    assert kinds(watch(), sample) == [None] and kinds(watch([COOLING]), sample) == ["zone"]


def test_temperatures_that_never_move_are_stale_after_twelve_hours():
    assert kinds(watch(), [(at(step), {ZONE: 22}) for step in (0, 143, 144)]) == [None, None, "stale"]


def test_too_little_outside_air_counts_only_while_people_are_in():
    for occupied, last in ((True, "ventilation"), (False, None)):
        samples = [(at(step, occupied), {ZONE: 22, FLOW: 0.1}) for step in range(4)]
        assert kinds(watch(), samples) == [None, None, None, last]


def test_a_meter_that_counts_up_becomes_a_rate_and_its_reset_a_gap():
    class Meter:
        def read(self, wanted, patience_s=None):
            return {
                t: dict.fromkeys(wanted[t], Refusal("unknown-property")) | {VALUE: self.kwh} for t in wanted
            }

    name, meter = "M@hvac_electrical_energy_rate", Meter()
    point = {"at": "127.0.0.1:9", "object": "AI1", "unit": "kWh"}
    sensors, found = Sensors(meter, PointsFile(bind="127.0.0.1", points={name: point})), []
    for step, meter.kwh in enumerate([100.0, 101.0, 0.0, 2.0]):
        found.append(sensors.sample(START + step * STEP).values.get(name))
    assert found == [None, 12_000, None, 24_000]


def test_real_steps_fall_on_round_times_and_a_missed_one_is_skipped(monkeypatch):
    now = [START.timestamp() + 200]

    class Waiting(clocks.Stop):
        def wait(self, seconds):
            now[0] += seconds
            return True

    monkeypatch.setattr(clocks.time, "time", lambda: now[0])
    seconds = []
    for time, work in zip(islice(clocks.wall_clock(300, Waiting()), 4), (5, 5, 400, 5), strict=True):
        seconds.append((time - START).total_seconds())
        now[0] += work
    assert seconds == [200, 600, 900, 1500]


def test_faster_rows_go_to_five_minutes_with_rates_averaged():
    index = pd.date_range(START - pd.Timedelta("2min"), periods=10, freq="min")
    table = on_grid(
        pd.DataFrame({ZONE: range(10), "M@hvac_electrical_energy_rate": range(10)}, index, dtype=float)
    )
    assert table.index.freq == STEP and table.to_numpy().tolist() == [[4, 2], [9, 7]]
