"""Faults are masked and counted, and sound readings are left alone."""

import numpy as np
import pandas as pd
import pytest
from importing_kit import (
    FLOW,
    OUTSIDE,
    TEMPERATURE,
    assert_same,
    in_si,
    read_frame,
    readings,
    times,
)

NAMES = {TEMPERATURE: "VAV-1 ZN-T", FLOW: "VAV-1 SUPFLOW", OUTSIDE: "OAT"}
RULE = "points: [{{match: OAT, device: weather, field: outside_air_temperature_sensor, unit: degF, {}}}]"


@pytest.mark.parametrize(
    ("column", "rows", "value", "reason"),
    [
        (TEMPERATURE, range(50, 90), -250, "sentinel"),
        (FLOW, [3, 70], -9999, "sentinel"),
        (OUTSIDE, [8], 999.9, "sentinel"),
        (TEMPERATURE, range(20, 30), 0, "outage"),
        (OUTSIDE, range(20, 30), 0, "outage"),
        (TEMPERATURE, [5], 180, "impossible"),
        (FLOW, [5], -800, "impossible"),
        (TEMPERATURE, [100], 95, "jump"),
    ],
)
@pytest.mark.slow
def test_faults(column, rows, value, reason):
    raw = readings(times(300))
    expected = in_si(raw)
    raw.loc[raw.index[rows], NAMES[column]] = value
    expected.loc[expected.index[rows], column] = np.nan
    found = read_frame(raw)
    assert_same(found.table, expected)
    assert found.result["masked"] == {column: {reason: len(rows)}}
    assert f"Masked {len(rows)} reading" in found.said


def test_a_stuck_sensor_keeps_only_its_first_reading():
    raw = readings(times(300))
    raw.iloc[100:160, 0] = 71.111
    found = read_frame(raw)
    assert np.flatnonzero(found.table[TEMPERATURE].isna()).tolist() == list(range(101, 160))
    assert found.result["masked"] == {TEMPERATURE: {"stuck": 59}}


def test_a_zero_flow_is_an_outage_only_when_the_temperature_is_zero_too():
    raw = readings(times(100))
    raw.iloc[10:15, :2] = raw.iloc[40:60, 1] = 0
    found = read_frame(raw)
    assert found.result["masked"] == {TEMPERATURE: {"outage": 5}, FLOW: {"outage": 5}}
    assert (found.table[FLOW] == 0).sum() == 20


def weather(days, seed, mean=62):
    """Whole degrees, updated hourly, as a weather feed gives them."""
    random = np.random.default_rng(seed)
    hours = np.arange(24 * days)
    hourly = mean - 10 * np.cos(hours * np.pi / 12) + random.normal(0, 0.6, hours.size).cumsum()
    return pd.DataFrame({"OAT (°F)": hourly.round().repeat(4)}, times(96 * days))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("default", "nights"), [(90, 6), (32, 6), (90, 2), (90, 1)])
@pytest.mark.slow
def test_a_default_value_that_stands_in_for_hours_is_masked(seed, default, nights):
    raw = weather(7, seed)
    fallen = (raw.index.hour >= 1) & (raw.index.hour < 6) & (raw.index.day < 13 + nights)
    raw[fallen] = default
    assert read_frame(raw).table[OUTSIDE].isna().tolist() == fallen.tolist()


def test_a_map_names_a_default_value_or_turns_the_checks_off():
    raw = readings(times(50))
    raw.iloc[10, 2], raw.iloc[20, 2] = 55.555, 140
    assert read_frame(raw, points=RULE.format("missing: 55.555")).result["masked"] == {
        OUTSIDE: {"sentinel": 1, "jump": 1}
    }
    assert read_frame(raw, points=RULE.format("checks: false")).table[OUTSIDE].max() == pytest.approx(60)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_sound_readings_are_left_alone(seed):
    """Frost passes through zero, a flow through 999, and a coarse sensor rests for hours."""
    raw = weather(7, seed, mean=2)
    hours = np.arange(len(raw)) / 4
    raw["VAV-1 ZN-T (°F)"] = (71 + 1.2 * np.sin(hours * np.pi / 12 + seed)).round()
    raw["VAV-1 SUPFLOW (cfm)"] = np.where(hours % 24 < 6, 0, 990 + np.arange(len(raw)) % 20)
    found = read_frame(raw)
    assert found.result["masked"] == {}
    assert found.table.notna().all(axis=None)


def test_a_storm_is_not_a_default_value():
    raw = weather(3, 0, mean=80)
    raw.iloc[150:158] -= np.array([[14], [15], [15], [14], [12], [12], [11], [11]])
    assert read_frame(raw).result["masked"] == {}


def test_a_wrong_unit_is_pointed_out():
    found = read_frame(readings(times(50)).rename(columns={"VAV-1 ZN-T": "VAV-1 ZN-T [degC]"}))
    assert TEMPERATURE not in found.table
    assert "impossible in degC; they would fit degF" in found.said
