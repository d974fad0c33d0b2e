import math

import numpy as np
import pandas as pd
import pytest
from control_kit import ZONE

from bldgctl.building.directory import Building
from bldgctl.control.env.readings import Readings
from bldgctl.control.env.reward import Objective, score, zone_loss
from bldgctl.control.env.site import Site
from bldgctl.control.env.tariffs import Rates, rates
from bldgctl.control.settings import Settings, read_settings
from bldgctl.errors import InputError
from bldgctl.physics.signals import Inputs
from bldgctl.twin.model import load_twin

SB1 = Objective(
    weights=np.array([0.2, 0.4, 0.4, 0.0]),
    weighted=0.0,
    design_w=np.array([160e3, 400e3]),
    design_usd_h=44.0,
    air_m3s=np.array([0.00236, 0.000305]),
    stiffness=10.0,
)
USD, KG = np.array([0.2, 0.03]), np.array([0.1, 0.18])


def blank(record, **known):
    return record(**dict.fromkeys(record._fields) | known)


def scored(zone_c, people, outside_air_m3s=np.nan):
    inputs = blank(Inputs, people=np.ones(3), heating_c=np.float32(21), cooling_c=np.float32(24))
    readings = blank(
        Readings,
        zone_c=np.float32(zone_c),
        people=np.float32(people),
        outside_air_m3s=np.float32([outside_air_m3s]),
        electricity_w=40e3,
        gas_w=200e3,
    )
    site = blank(Site, serves=np.ones((1, 3)), floor_m2=np.full(3, 100.0))
    prices = Rates(usd=USD, kg=KG, scale_usd=USD, scale_kg=KG, demand_usd_kw=0.0)
    return score(SB1, site, prices, inputs, readings, 0.5)


def test_readings_are_judged_on_outside_air_only_where_they_have_it():
    needed = 3 * 0.00236 + 300 * 0.000305
    assert scored([22] * 3, [1] * 3, needed).air_quality == pytest.approx(-0.5, abs=1e-4)
    assert scored([22] * 3, [1] * 3).air_quality == 0


def test_a_step_matches_the_papers_formulas_by_hand():
    got = scored([24.5, 22.0, 20.0], [1, 2, 1])
    comfort = -1.5 * (0.5 + 1 / (1 + math.exp(-4.3 * 0.5))) / 4
    cost, carbon = -(8 + 6) / (32 + 12), -(4 + 36) / (16 + 72)
    assert (got.comfort, got.cost, got.carbon) == pytest.approx((comfort, cost, carbon), rel=1e-5)
    assert got.reward == pytest.approx(0.2 * comfort + 0.4 * cost + 0.4 * carbon, rel=1e-5)
    assert got[5:] == pytest.approx((7.0, 20.0, 20.0, 100.0, 0.5 * 1.5 / 4), rel=1e-5)


@pytest.mark.parametrize(
    ("zone_c", "people", "comfort"),
    [
        ([35, 35, 35], [0, 0, 0], 0),
        ([35, 22, 22], [0, 1, 1], 0),
        ([35, 35, 5], [1, 1, 1], -1),
        ([24.5, np.nan, np.nan], [1, 5, 5], -0.75),
    ],
)
def test_comfort_counts_only_occupied_zones_with_a_reading(zone_c, people, comfort):
    assert scored(zone_c, people).comfort == pytest.approx(comfort, abs=1e-6)


def test_a_zone_held_at_its_setpoint_loses_nothing_and_a_tenth_of_a_kelvin_loses_as_in_the_paper():
    assert zone_loss(np.float32([-1, 0, 0.001])) == pytest.approx([0, 0, 0], abs=1e-4)
    assert zone_loss(np.float32(0.1)) == pytest.approx(1 / (1 + math.exp(4.3 * 0.4)), rel=1e-5)
    assert (np.diff(zone_loss(np.linspace(0, 2, 200))) > 0).all()


def rates_at(office, *times, yaml=None):
    if yaml is not None:
        (office / "control.yaml").write_text(yaml)
    twin = load_twin(Building(office), warn=False)
    return rates(twin, read_settings(twin.building), pd.DatetimeIndex(times, tz=ZONE).tz_convert("UTC"))


def test_tariffs_follow_local_time_through_clock_changes_weekends_and_holidays(office):
    prices = {
        "2023-01-10 05:55": 0.16,
        "2023-01-10 06:00": 0.18,
        "2023-07-11 11:55": 0.18,
        "2023-07-11 18:55": 0.20,  # the next day in UTC
        "2023-07-11 19:00": 0.16,
        "2023-07-14 18:00": 0.20,  # a Saturday in UTC
        "2023-07-15 13:00": 0.16,
        "2023-07-04 13:00": 0.16,
    }
    found = rates_at(office, *prices)
    assert found.usd[:, 0] == pytest.approx(list(prices.values()))
    assert 293.07 * found.usd[0, 1] == pytest.approx(9.02)


def test_a_users_tariff_keeps_its_shape_in_the_reward(office):
    yaml = """tariff:
  electricity_usd_per_kwh: {rate: 0.3, periods: [{hours: [22, 6], rate: 0.06}]}
  demand: {usd_per_kw: 20, hours: [12, 18], months: [7]}
"""
    found = rates_at(office, "2023-07-11 23:00", "2023-07-12 13:00", "2023-08-01 13:00", yaml=yaml)
    assert found.usd[:, 0] == pytest.approx([0.06, 0.3, 0.3])
    assert found.scale_usd[:, 0] == pytest.approx([0.22] * 3, rel=1e-3)
    assert list(found.demand_usd_kw) == [0, 20, 0]


def test_a_series_replaces_the_rates_that_it_covers_and_says_where_it_does_not(office, caplog):
    text = "time;electricity_usd_per_kwh\r\n2023-07-11 10:00;-0,02\r\n2023-07-11T18:00Z;0,5\r\n"
    (office / "prices.csv").write_text(text, encoding="utf-16")
    times = [f"2023-07-11 {time}" for time in ("09:00", "10:55", "11:30", "12:00")]
    found = rates_at(office, *times, yaml="tariff: {series: prices.csv}")
    assert found.usd[:, 0] == pytest.approx([0.18, -0.02, 0.5, 0.2])
    assert "no electricity_usd_per_kwh for 50% of the steps" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("weights: {comfrot: 1}", "Did you mean 'comfort'"),
        ("weights: {comfort: 0, cost: 0, carbon: 0}", "at least one weight"),
        ("actions:\n  water_c: {low: 310, high: 355}", "line 2: low"),
        ("actions: {supply_c: {low: 20, high: 15}}", "must be below high"),
    ],
)
def test_bad_settings_are_refused(tmp_path, text, message):
    (tmp_path / "control.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_settings(Building(tmp_path))


def test_on_stays_a_name_in_yaml(tmp_path):
    assert read_settings(Building(tmp_path)) == Settings()
    (tmp_path / "control.yaml").write_text("actions: {optional: [on]}")
    assert read_settings(Building(tmp_path)).actions.optional == ("on",)
