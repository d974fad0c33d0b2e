from dataclasses import replace

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from control_kit import ZONE, begin, world

from bldgctl.building.directory import Building
from bldgctl.control.env.actions import every_lever
from bldgctl.control.env.core import situation
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.control.policies.g36 import SUPPLY, WATER, Guideline36
from bldgctl.control.policies.scheduled import TimeClock
from bldgctl.control.settings import Settings
from bldgctl.control.simulate import run_simulation
from bldgctl.telemetry.table import store
from bldgctl.twin.model import load_twin


@pytest.mark.parametrize(("requests", "each"), [(0, 0.1), (2, 0.1), (3, -0.1), (4, -0.3), (30, -0.5)])
def test_supply_air_trims_and_responds_by_the_guidelines_amounts(requests, each):
    assert SUPPLY.change(np.float32(requests), np.float32(60)) == pytest.approx(each * 5 / 2)


def test_a_small_system_ignores_no_request():
    assert WATER.change(np.float32(1), np.float32(3)) == pytest.approx((3 - 2) / 1.8)


@pytest.fixture(scope="module")
def ask(twin):
    """A policy's setpoints over some steps from an hour of Monday, with the same readings in each."""
    task, period = world(twin, Settings())
    levers = every_lever(task.actions, task.site)

    def run(policy, hour, outside_c=10, steps=1, **zones):
        seen = eqx.filter_jit(situation)(task, period.series, begin(task, period, hour))
        usual = {"zone_c": 22, "damper": 0.3, "valve": 0, "discharge_c": 30}
        given = {name: np.float32(np.broadcast_to(value, 3)) for name, value in (usual | zones).items()}
        readings = seen.readings._replace(
            outside_c=np.float32(outside_c), supply_c=seen.last.supply_c, **given
        )
        seen = replace(seen, readings=readings, actions=levers)
        memory = policy.start(seen)
        for _ in range(steps):
            setpoints, memory = eqx.filter_jit(policy.act)(seen, memory)
        return jax.device_get(setpoints), seen

    return run


@pytest.mark.slow
@pytest.mark.parametrize(("outside_c", "supply_c"), [(10, 18), (18.5, 15), (30, 12)])
def test_guideline_36_resets_its_supply_by_outside_temperature(ask, outside_c, supply_c):
    assert ask(Guideline36(), 12, outside_c)[0]["supply_c"] == pytest.approx([supply_c] * 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("valve", "discharge_c", "requests"), [(0.9, 20, 0), (1, 30, 1), (1, 22, 2), (1, 14, 3)]
)
def test_guideline_36_counts_hot_water_requests_by_valve_and_discharge_air(ask, valve, discharge_c, requests):
    setpoints, seen = ask(Guideline36(), 12, valve=[valve, 0, 0], discharge_c=discharge_c)
    counted = max(requests - 1, 0)  # of three boxes and two coils, one is ignored
    assert setpoints["water_c"] - seen.last.water_c == pytest.approx((3 * counted - 2) / 1.8, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hour", "zone_c", "on", "heating_c", "supply_c"),
    [
        pytest.param(1, 19, 0, 15.85, 18, id="unoccupied"),
        pytest.param(1, 15, 1, 15.85, 35, id="setback"),
        pytest.param(1, 26, 1, 15.85, 18, id="setup"),
        pytest.param(4, 20, 0, 15.85, 18, id="too early to warm up"),
        pytest.param(5, 18, 1, 20.85, 35, id="warm-up"),
        pytest.param(5, 26, 1, 20.85, 12, id="cool-down"),
        pytest.param(12, 22, 1, 20.85, 18, id="occupied"),
    ],
)
def test_guideline_36_has_its_operating_modes(ask, hour, zone_c, on, heating_c, supply_c):
    setpoints = ask(Guideline36(), hour, zone_c=zone_c)[0]
    found = setpoints["on"][0], setpoints["heating_c"][0], setpoints["supply_c"][0]
    assert found == pytest.approx((on, heating_c, supply_c), abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("hour", "outside_c", "supply_c"), [(12, 0, 18.85), (2, 22, 22), (2, -40, 11.85)])
def test_the_time_clocks_night_air_is_a_lower_bound_and_it_leaves_the_fans_alone(
    ask, hour, outside_c, supply_c
):
    setpoints = ask(TimeClock(), hour, outside_c)[0]
    assert setpoints["supply_c"] == pytest.approx([supply_c] * 2, abs=1e-3)
    assert set(setpoints) == {"water_c", "supply_c"}


@pytest.mark.slow
def test_recorded_follows_the_logged_fans_and_setpoints_and_the_buildings_operation_elsewhere(office):
    index = pd.date_range("2023-04-10", periods=96, freq="15min", tz=ZONE)
    logged = {
        "East@supply_air_temperature_setpoint": 12 + index.hour / 4,
        "East@supply_air_flowrate_sensor": 0.4 * (index.hour < 10),
        "HWS@supply_water_temperature_sensor": np.full(96, 55.0),
        "A@zone_air_heating_temperature_setpoint": np.full(96, 19.0),
    }
    store(Building(office), pd.DataFrame(logged, index), synthetic=True)
    twin = load_twin(Building(office), warn=False)
    run, own = (
        run_simulation(twin, "2023-04-10", 3, policy=name).actions for name in ("recorded", "current")
    )
    eight, noon = 100, 144
    assert (run.water_c[eight], run.supply_c[eight, 0], run.heating_c[eight, 0]) == (55, 14, 19)
    assert (run.on[12, 0], run.on[noon, 0]) == (1, 0) != (own.on[12, 0], own.on[noon, 0])
    for name in ("supply_c", "on", "heating_c"):
        np.testing.assert_array_equal(getattr(run, name)[:, 1], getattr(own, name)[:, 1])
        np.testing.assert_array_equal(getattr(run, name)[300:], getattr(own, name)[300:])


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
