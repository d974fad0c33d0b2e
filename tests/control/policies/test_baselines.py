import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from control_kit import ZONE, begin, world

from bldgctl.building.directory import Building
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.control.policies.baselines import SUPPLY, WATER, Guideline36, recorded
from bldgctl.control.settings import Settings
from bldgctl.telemetry.table import store
from bldgctl.twin.model import load_twin


@pytest.mark.parametrize(("requests", "each"), [(0, 0.1), (2, 0.1), (3, -0.1), (4, -0.3), (30, -0.5)])
def test_supply_air_trims_and_responds_by_the_guidelines_amounts(requests, each):
    assert SUPPLY.change(np.float32(requests), np.float32(60)) == pytest.approx(each * 5 / 2)


def test_a_small_system_ignores_no_request():
    assert WATER.change(np.float32(1), np.float32(3)) == pytest.approx((3 - 2) / 1.8)


@pytest.mark.parametrize(("outside_c", "supply_c"), [(10, 18), (18.5, 15), (30, 12)])
def test_guideline_36_resets_by_outside_temperature_and_answers_a_cold_zone(twin, outside_c, supply_c):
    task, period = world(twin, Settings())
    state, policy = begin(task, period, hour=12), Guideline36()
    inputs = period.series.inputs
    series = period.series._replace(
        inputs=inputs._replace(outside_c=np.full(len(inputs.hour), outside_c, "f"))
    )

    def action(zone_c):
        air = jax.tree.map(np.zeros_like, state.outputs.air)
        now = state._replace(outputs=state.outputs._replace(zone_c=np.float32(zone_c), air=air))
        return eqx.filter_jit(policy.act)(task, series, now, policy.start(task, now))[0]

    assert action([22, 22, 22]).supply_c == pytest.approx([supply_c] * 2)
    assert action([22, 22, 22]).water_c == pytest.approx(76.85 - 2 / 1.8)
    assert action([17, 22, 22]).water_c == pytest.approx(76.85 + (2 * 3 - 2) / 1.8)  # one of three is ignored


def test_recorded_setpoints_are_replayed_and_their_habit_fills_other_days(office, caplog):
    index = pd.date_range("2023-04-10", periods=96, freq="15min", tz=ZONE)
    logged = {
        "East@supply_air_temperature_setpoint": 12 + index.hour / 4,
        "HWS@supply_water_temperature_sensor": np.full(96, 55.0),
    }
    store(Building(office), pd.DataFrame(logged, index), synthetic=True)
    twin = load_twin(Building(office), warn=False)
    task, period = world(twin, Settings())
    policy, eight = recorded(twin, task, period), period.first[0] + 100
    for row in (eight, eight + 288):
        assert (policy.water_c[row], *policy.supply_c[row]) == pytest.approx((55, 14, 18.85))
    assert "follows the time clock for West" in caplog.text


def test_a_week_of_each_season_is_held_out_of_the_year(twin):
    train, held_out = default_split(twin)
    assert [(week.start.month, week.start.day_of_week) for week in held_out] == [
        (1, 0),
        (4, 0),
        (7, 0),
        (10, 0),
    ]
    assert not any(span.overlaps(week) for span in train for week in held_out)
    assert sum((end - start for start, end in train), pd.Timedelta(0)) == pd.Timedelta(days=365 - 28)
