from pathlib import Path

import gymnasium
import jax
import numpy as np
import pytest
from control_kit import SPAN, ZONE, begin, play, world
from gymnasium.utils.env_checker import check_env

from bldgctl.building.times import parse_span
from bldgctl.control.env import core as environment
from bldgctl.control.env.scenario import DAY, LEAD, TAIL, at, forecast, make_scenario
from bldgctl.control.settings import Settings
from bldgctl.errors import InputError

pytestmark = pytest.mark.slow
EVERYTHING = {
    "weights": {"air_quality": 0.2},
    "tariff": {"demand": {"usd_per_kw": 30}},
    "actions": {"optional": ["on", "pressure", "outside_air"], "outside_air": {"low": 0}},
    "observation": {"zones": "sensors", "weather_forecast_hours": [3], "price_forecast_hours": [6]},
}


def steady(*vector):
    return np.tile(np.float32(vector), (288, 1))


def make(twin, factory=gymnasium.make, **options):
    place = {"building": twin.building.name, "root": twin.building.path.parent}
    return factory("bldgctl.gym:Building-v0", **place, **{"start": "2023-04-10", "days": 3, **options})


@pytest.fixture(scope="module")
def plain(twin):
    return world(twin, Settings())


@pytest.fixture(scope="module")
def full(twin):
    return world(twin, Settings.model_validate(EVERYTHING))


def test_setpoints_keep_within_bounds_and_rates(plain):
    task, period = plain
    wild = np.repeat(np.random.default_rng(0).choice(np.float32([-5, 5]), (24, 3)), 12, 0)
    action = play(task, period.series, begin(task, period), wild)[1].action
    for values, low, high, rate in ((action.water_c, 36.85, 81.85, 5), (action.supply_c, 11.85, 26.85, 1.5)):
        assert (values.min(), values.max()) == pytest.approx((low, high))
        assert np.abs(np.diff(values, axis=0)).max() == pytest.approx(rate, rel=1e-4)


def test_occupancy_belongs_to_the_day_and_keeps_to_its_windows(twin, plain):
    period = plain[1]
    later = make_scenario(
        twin, Settings(), [parse_span("2023-04-11/2023-04-14", ZONE)], 0, stamped_at_end=False
    )
    people, hour = (np.asarray(part) for part in (period.series.inputs.people, period.series.inputs.hour))
    np.testing.assert_array_equal(people[later.rows + 288], later.series.inputs.people[later.rows])
    assert not people[(hour < 7) | (hour >= 18)].any()
    assert people[period.rows][hour[period.rows] == 12.5].sum(1) == pytest.approx(300 / 20)
    assert (people != world(twin, Settings(), seed=1)[1].series.inputs.people).any()


def test_a_forecast_errs_more_the_further_it_looks(plain):
    task, period = plain
    rows = at(period.series, np.arange(len(period.index)))
    ahead = jax.jit(jax.vmap(forecast, (0, None, None)))
    now, near, far = (
        np.std(ahead(rows, lead, task.heads).outside_c - rows.inputs.outside_c) for lead in (0.0, 1.0, 24.0)
    )
    assert now == 0
    assert 0 < near < 0.4
    assert 0.8 < far < 2.5


def test_a_complaint_moves_the_thermostat_and_then_decays(plain):
    task, period = plain
    state = begin(task, period, hour=6)
    heard = environment.complain(task, state, np.array([True, False, False]), np.zeros(3, bool))
    quiet, loud = (play(task, period.series, each, steady(1, -1, -1))[1] for each in (state, heard))
    assert loud.shift_k[23, 0] == pytest.approx([0.5 / np.e, 0, 0], rel=1e-4)
    warmer = loud.outputs.zone_c - quiet.outputs.zone_c
    assert warmer[5:12, 0].min() > 0.1 > abs(warmer[:, 2]).max()
    assert abs(warmer[-1, 0]) < 0.03


def test_an_episode_pays_its_share_of_the_months_demand_charge(full):
    task, period = full
    scores = play(task, period.series, begin(task, period, steps=288), steady(0, *[-1, 1, 1, 0] * 2))[2]
    usd = at(period.series, period.rows[:288]).rates.usd
    energy = (usd[:, 0] * scores.electricity_kwh + usd[:, 1] * scores.gas_kwh).sum()
    peak_kw = 12 * float(scores.electricity_kwh.max())
    assert scores.cost_usd.sum() - energy == pytest.approx(30 * peak_kw / 30, rel=1e-3)  # a day of April


def test_optional_actions_reach_their_own_air_handler(full):
    task, period = full
    vectors = steady(0, *(-1, -1, 1, 1), *(-1, 1, -1, 1))
    outputs = jax.tree.map(
        lambda part: part[150], play(task, period.series, begin(task, period), vectors)[1].outputs
    )
    assert list(outputs.air.flow_m3s[:2]) == [0, 0]
    assert 0 < outputs.air.flow_m3s[2] <= 1.001 * np.sqrt(0.2) * task.model.plant.max_flow_m3s[2]
    assert outputs.power.outside_air[1] == 1


def test_stale_air_is_penalised_and_the_constraint_supplies_ashraes_minimum(twin, full):
    task, period = full
    shut, noon = steady(0, *[0, -1, 1, -1] * 2), 150
    assert play(task, period.series, begin(task, period), shut)[2].air_quality[noon] < -0.99
    guards = {"ventilation": {"enforce": True}, "feedback": {"complaints_per_hour": 5}}
    task = environment.make_task(twin, Settings.model_validate(EVERYTHING | guards))
    states = play(task, period.series, begin(task, period), shut)[1]
    last_flow = np.roll(states.outputs.air.flow_m3s[:, 2:], 1, 0)  # the damper answers the last reading
    fresh = states.outputs.power.outside_air * last_flow
    area = float(task.model.plant.floor_m2[2])
    cfm = 5 * area / 20 + 0.06 * area * 10.764
    assert fresh[noon, 1] == pytest.approx(cfm / 2118.9, rel=0.002)
    assert fresh[24, 1] == 0

    baked = play(task, period.series, begin(task, period), steady(1, *[1, 1, 1, -1] * 2))[1]
    assert baked.outputs.zone_c[noon].max() > 25
    assert not baked.shift_k[:84].any(), "nobody is in to complain before 07:00"
    assert baked.shift_k[:, 1].max() >= 0.5
    assert not baked.shift_k[:, 0].any()


def test_gymnasiums_checker_passes_and_no_file_is_written(twin):
    def files():
        return {path: path.stat().st_mtime_ns for path in twin.building.path.parent.rglob("*")}

    before = files()
    check_env(make(twin).unwrapped, skip_render_check=True)
    assert files() == before


def test_the_time_limit_truncates_and_a_reset_forgets_the_episode(twin):
    env = make(twin)
    first, info = env.reset(seed=3)
    histogram = [
        v for name, v in zip(env.unwrapped.observation_names, first, strict=True) if "zone_c_from" in name
    ]
    assert histogram == pytest.approx(np.histogram(info["zone_c"], np.arange(12, 31))[0] / 3)
    assert env.unwrapped.action_names == ["water_c", "East@supply_c", "West@supply_c"]
    steps = [env.step(np.ones(3)) for _ in range(864)]
    assert not any(step[2] for step in steps)
    assert [step[3] for step in steps] == [False] * 863 + [True]
    assert steps[-1][4]["time"] == SPAN.end
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.ones(3))
    np.testing.assert_array_equal(env.reset(seed=3)[0], first)
    assert env.step(np.ones(3))[1] == steps[0][1]


def test_a_saved_state_branches(twin):
    env = make(twin).unwrapped
    env.reset(seed=0)
    saved, rewards = env.state, []
    for level in (1, -1, 1):
        env.state = saved
        rewards.append([env.step(np.full(3, level))[1] for _ in range(5)])
    assert rewards[0] == rewards[2] != rewards[1]


def test_the_vector_environment_agrees_with_the_pure_step_and_restarts(twin, full):
    envs = make(twin, gymnasium.make_vec, num_envs=2, hold=288, settings=EVERYTHING)
    first = envs.reset(seed=0)[0]
    assert first in envs.observation_space
    assert {"A@zone_c", "outside_c_in_3h", "price_in_6h", "West@on"} <= set(envs.observation_names)
    vectors = np.float32([[0.5] * 9, [-0.5] * 9])
    steps = [envs.step(vectors) for _ in range(4)]
    task, period = full
    alone = [play(task, period.series, begin(task, period), steady(*v))[2].reward.sum() for v in vectors]
    assert steps[0][1] == pytest.approx(np.array(alone), rel=1e-4)
    assert [step[3].all() for step in steps] == [False, False, True, False]
    np.testing.assert_array_equal(steps[3][0], first)


def test_a_reset_takes_a_start_and_says_what_it_ignores(twin, caplog):
    env = make(twin)
    assert str(env.reset(options={"start": "2023-07-11"})[1]["time"]).startswith("2023-07-11 00:00")
    assert env.reset(options={"begin": "2023-07-11"})[1]["time"] == SPAN.start
    assert "ignores the option 'begin'" in caplog.text


def test_an_action_out_of_range_is_reported_once(twin, caplog):
    env = make(twin)
    env.reset()
    env.step(np.ones(3))
    assert "clipped" not in caplog.text
    env.step([60, 13, 13])
    env.step([60, 13, 13])
    assert caplog.text.count("was clipped") == 1 and "held 60" in caplog.text


def test_the_vector_environment_takes_a_list_of_seeds_and_a_mask(twin):
    envs = make(twin, gymnasium.make_vec, num_envs=2, hold=288, settings=EVERYTHING)
    first = envs.reset(seed=[5, 6])[0]
    keys = np.asarray(envs.state.key)
    envs.reset(seed=[6, 5])
    np.testing.assert_array_equal(envs.state.key, keys[::-1])

    vectors = np.zeros((2, 9), np.float32)
    later = envs.step(vectors)[0]
    observations, info = envs.reset(options={"reset_mask": np.array([True, False])})
    np.testing.assert_allclose(observations, [first[0], later[1]], atol=1e-5)
    assert info["_time"].tolist() == [True, False]
    steps = [envs.step(vectors) for _ in range(4)]
    assert [step[3].tolist() for step in steps] == [
        [False, False],
        [False, True],
        [True, False],
        [False, False],
    ]
    assert [(step[1] == 0).tolist() for step in steps[2:]] == [[False, True], [True, False]]


def test_the_manuals_pure_example_runs(twin, monkeypatch, capsys):
    manual = (Path(__file__).parents[3] / "docs/environment.md").read_text(encoding="utf-8")
    code = manual.split("## Pure JAX")[1].split("```")[1].removeprefix("python")
    monkeypatch.setenv("BLDGCTL_ROOT", str(twin.building.path.parent))
    exec(code.replace('"HQ"', '"office", start="2023-04-10"'), {})
    reward, truncated = capsys.readouterr().out.split()[:2]
    assert -1 < float(reward) < 0
    assert truncated == "False"


def test_bad_options_and_actions_are_refused(twin):
    for options, message in (
        ({"backend": "gird"}, "Did you mean 'grid'"),
        ({"backend": "modnn"}, "bldgctl train modnn"),
        ({"hold": 7}, "hold must divide"),
        ({"settings": {"weights": {"cost": -1}}}, "weights.cost"),
    ):
        with pytest.raises(InputError, match=message):
            make(twin, **options)
    env = make(twin)
    env.reset()
    with pytest.raises(ValueError, match="finite"):
        env.step([0, np.nan, 0])


def test_an_excerpt_of_a_year_has_its_rows_and_the_shape_of_a_few_weeks(twin):
    year = make_scenario(twin, Settings(), [parse_span("2023-01-01/2024-01-01", ZONE)], 0)
    first = year.episodes(7 * DAY)[[0, 100, 200, -1]]
    weeks = year.excerpt(first, 7 * DAY)
    assert [span.start for span in weeks.spans] == list(year.index[first])
    for shift in (-LEAD, 0, 7 * DAY + TAIL - 1):
        np.testing.assert_equal(
            *(
                jax.device_get(at(*each))
                for each in ((weeks.series, weeks.first + shift), (year.series, first + shift))
            )
        )
    assert weeks.series.presence.shape == make_scenario(twin, Settings(), [SPAN], 0).series.presence.shape
