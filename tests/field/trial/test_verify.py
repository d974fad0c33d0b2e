"""`verify` on synthetic trials whose saving is known."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from trial_kit import ACTIVE, METER, OUTSIDE, ROOM, ZONE, site, trial

from bldgctl import api
from bldgctl.building.devices import Device
from bldgctl.field.trial.days import choose_meters
from bldgctl.field.trial.switchback import Switchback
from bldgctl.telemetry.table import write_csv


def verified(root, table, **options):
    return api.verify(site(root, table).name, **options)


@pytest.mark.slow
def test_the_interval_holds_the_truth_though_the_policy_gets_the_warm_days(root):
    held, widths, naive = [], [], []
    for seed in range(60):  # benchmarks/verification.py has more
        made = trial(seed)
        low, high = verified(root, made.table.drop(columns=ROOM))["saving_ci_pct"]
        held.append(low <= made.saving_pct <= high)
        widths.append(high - low)
        naive.append(made.naive_pct)
    assert np.mean(held) >= 0.9 and np.max(widths) < 10
    assert np.mean(naive) < 5  # so the adjustment is what finds the 10%


@pytest.mark.parametrize("step", ["5min", "15min", "1h"])
@pytest.mark.slow
def test_logs_imported_at_any_step_with_defaults(cli, tmp_path, step):
    made = trial(3, days=42, step=step, noise=0.01)
    write_csv(made.table, tmp_path / "log.csv", ZONE, synthetic=True)
    assert cli("import", "HQ", tmp_path / "log.csv", "--timezone", ZONE).code == 0
    result = cli("verify", "--json").json
    assert (result["days"], result["days_left_out"]) == (41, 1)  # Labor Day
    assert result["saving_pct"] == pytest.approx(10, abs=1.5)
    assert result["more_days"] == 0 and result["data"] == "synthetic"
    # The policy keeps the zone 0.2 K warmer, past the band's edge, for 13 hours.
    assert result["discomfort"]["change_kh_per_day"] == pytest.approx(2.6, abs=0.3)


def test_working_saturdays_and_holidays_need_not_be_declared(root):
    table = trial(3, days=42, noise=0.005).table
    assert table.index[0] < pd.Timestamp("2023-09-04", tz=ZONE) < table.index[-1]  # Labor Day
    table[METER] *= 1 + 0.8 * (table.index.day_of_week == 5)
    closed = table[METER] * np.where(table.index.day_of_year == 247, 0.35, 1)
    for meter in (table[METER], closed):
        (site(root, table.assign(**{METER: meter})).path / "building.yaml").write_text(f"timezone: {ZONE}")
        low, high = api.verify("T")["saving_ci_pct"]
        assert 6 < low < 10 < high < 14


def test_a_row_a_day_is_enough(root):
    table = trial(3, days=60, noise=0.01).table
    daily = table.tz_convert("Etc/GMT+6").resample("24h").mean().iloc[1:-1]
    result = verified(root, daily.assign(**{ACTIVE: daily[ACTIVE].round()}))
    assert result["saving_pct"] == pytest.approx(10, abs=2) and "one row a day" in result["warnings"][0]


def test_the_hours_after_a_switch_are_dropped_and_night_savings_still_count(root):
    made = trial(5, noise=0.005, rebound=0.8)
    assert verified(root, made.table)["saving_pct"] == pytest.approx(10, abs=0.7)
    assert verified(root, made.table, washout_hours=0)["saving_pct"] > 12

    table = trial(5, noise=0.005, saving=0).table
    night = table.index.hour < 6
    truth = 50 * table[METER][night].sum() / table[METER].sum()
    table.loc[night, METER] *= 1 - 0.5 * table[ACTIVE]
    assert verified(root, table)["electricity"]["saving_pct"] == pytest.approx(truth, abs=0.7)


@pytest.mark.parametrize("hour", [7, -2])
def test_switches_at_another_hour_gaps_and_weeks_in_shadow(root, hour):
    table = trial(7, noise=0.005, saving=0).table
    table[ACTIVE] = table[ACTIVE].shift(hour, fill_value=0)
    table.iloc[: 30 * 24, table.columns.get_loc(ACTIVE)] = 0
    table[METER] *= 1 - 0.1 * table[ACTIVE]
    table.iloc[: 20 * 24, table.columns.get_loc(METER)] *= 2
    table.iloc[::17, 0] = table.iloc[1500:1540, 0] = np.nan
    result = verified(root, table)
    assert result["saving_pct"] == pytest.approx(10, abs=1.5) and 55 < result["days"] < 75


def test_a_day_drawn_for_the_policy_counts_as_its_own_though_it_let_go(root):
    table = trial(2, noise=0.005, saving=0, confounding=0).table
    table["controller@assigned"] = table[ACTIVE]
    table[ACTIVE] *= table.index.day % 2
    table[METER] *= 1 - 0.2 * table[ACTIVE]
    result = verified(root, table)
    assert 6 < result["saving_pct"] < 14 and "had control for" in result["warnings"][0]


@pytest.mark.slow
def test_no_figure_without_enough_days_or_a_meter_or_a_trial(cli, root):
    for table, words in (
        (trial(1, days=6).table, "Too few days"),
        (trial(1, days=30).table.assign(**{ACTIVE: 1.0}), "30 with the policy and 0 without"),
        (trial(1, days=30).table.drop(columns=METER), "no meter"),
        (trial(1, days=30).table.assign(**{METER: 0.0}), "read nothing"),
        (trial(1, days=6).table[:1], "Too few days"),
    ):
        site(root, table)
        result = cli("verify", "--json").json
        assert (result["saving_pct"], result["saving_ci_pct"]) == (None, None) and words in result["reason"]
        assert words in cli("verify").out and "%" not in cli("verify").out
    site(root, trial(1, days=30).table.drop(columns=ACTIVE))
    assert cli("verify").code == 2 and "controller@active" in cli("verify").err


def test_it_says_when_weather_is_missing_or_the_trial_is_before_and_after(root):
    table = trial(1, days=40, block=20).table.drop(columns=OUTSIDE)
    first, second = verified(root, table)["warnings"]
    assert "changed hands fewer than 4 times" in first and "not adjusted for weather" in second


@pytest.mark.slow
def test_the_days_that_it_asks_for_are_about_enough(root):
    small = {"saving": 0.03, "noise": 0.06, "confounding": 0, "step": "3h"}
    results = [verified(root, trial(seed, days=28, **small).table) for seed in range(6)]
    asked = [result["more_days"] for result in results if result["saving_ci_pct"][0] < 0]
    assert len(asked) >= 3 and min(asked) > 0
    assert verified(root, trial(0, days=28 + int(np.median(asked)), **small).table)["saving_ci_pct"][0] > 0


def test_cost_weighs_the_fuels_by_their_prices(root):
    table = trial(4, days=42, noise=0.002, saving=0).table
    table["HWS@natural_gas_heating_energy_rate"] = table[METER] * (1 - 0.5 * table[ACTIVE])
    building = site(root, table)
    (building.path / "control.yaml").write_text(
        "tariff: {electricity_usd_per_kwh: 0.15, gas_usd_per_kwh: 0.05}"
    )
    result = api.verify("T")
    found = [result["saving_pct"], result["gas"]["saving_pct"], result["electricity"]["saving_pct"]]
    assert found == pytest.approx([12.5, 50, 0], abs=1)


def test_what_the_building_hardly_uses_has_no_percentage_and_its_cost_still_counts(root):
    """The policy warms the building with gas before dawn, when the building's own control runs nothing."""
    table = trial(4, days=42, noise=0.002, saving=0, confounding=0).table
    night, gas = table.index.hour < 6, "HWS@natural_gas_heating_energy_rate"
    table.loc[night, METER] = 0
    table[gas] = 10_000 * night * table[ACTIVE]
    building = site(root, table)
    (building.path / "control.yaml").write_text(
        "tariff: {electricity_usd_per_kwh: 0.1, gas_usd_per_kwh: 0.1}"
    )
    result = api.verify("T")
    assert result["saving_pct"] == pytest.approx(-100 * 60_000 * 42 / table[METER].sum(), abs=1)
    assert result["gas"]["saving_pct"] is None and result["gas"]["policy_kwh_per_day"] == pytest.approx(60)


def test_no_meter_is_counted_twice():
    fan, cooling = "blower_electrical_energy_rate", "air_conditioning_electrical_energy_rate"
    total, reheat = "hvac_electrical_energy_rate", "reheat_electrical_energy_rate"
    devices = [Device(name=name, type="air_handler") for name in ("RTU", "AHU")] + [
        Device(name="V", type="vav")
    ]
    parts = [f"AHU@{fan}", f"AHU@{cooling}", f"V@{reheat}"]
    for columns, expected in (
        ([*parts, f"Main@{total}"], [f"Main@{total}"]),
        ([*parts, f"RTU@{total}", f"RTU@{fan}"], [f"RTU@{total}", *parts]),
        ([*parts, f"Fans@{fan}"], [f"Fans@{fan}", *parts[1:]]),
    ):
        assert choose_meters(columns, devices) == (expected, [])


@pytest.mark.slow
def test_the_report_draws_it_beside_the_promise(cli, root):
    building = site(root, trial(3, days=42).table)
    promise = {"policies": {"mine": {"saving_pct": 25.0, "saving_ci_pct": [20, 30]}}}
    (building.path / "evaluation.json").write_text(json.dumps(promise))
    assert (
        "promised 25.0% on the days that it judged, which is above" in cli("verify", "--policy", "mine").out
    )
    (building.path / "evaluation.json").unlink()
    result = cli("report", "--json").json
    assert "trial" in result["sections"] and any(path.endswith("trial.png") for path in result["pictures"])
    assert not any("Trial" in warning for warning in result["warnings"])
    assert "promised 25.0%" in (building.path / "report.html").read_text()


def test_the_promise_is_the_twins_though_energyplus_judged_the_policy(root):
    building = site(root, trial(3, days=14).table)
    promised = {"saving_pct": 25.0, "saving_ci_pct": [20, 30]}
    realised = {"saving_pct": 12.0, "saving_ci_pct": [10, 14], "promised": promised}
    (building.path / "evaluation.json").write_text(json.dumps({"policies": {"mine": realised}}))
    result = api.verify(building.name, policy="mine")
    assert (result["promised_pct"], result["promised_ci_pct"]) == (25.0, [20, 30])


def test_the_draw_gives_each_weekday_to_each_side_once_a_fortnight():
    start = date(2023, 5, 3)
    draws = np.array(
        [
            [
                Switchback(policy="p", seed=seed, start=start).policy_runs(start + timedelta(day))
                for day in range(28)
            ]
            for seed in range(200)
        ]
    )
    assert (draws.reshape(200, 2, 2, 7).sum(2) == 1).all()
    assert np.abs(draws.mean(0) - 0.5).max() < 0.12 and len(np.unique(draws, axis=0)) > 190
