"""What holds of ModNN for any weights, and so needs no training."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bldgctl.neural.checks import respond, violation
from bldgctl.neural.lstm import Lstm
from bldgctl.neural.modnn import ModNN
from bldgctl.neural.normalise import FEATURES, Scales
from bldgctl.physics.signals import Inputs

ZONES, ROWS = 4, 192
CONTACT = np.array([[0, 12, 0, 0], [12, 0, 30, 0], [0, 30, 0, 0], [0, 0, 0, 0]], np.float32)
"""Three zones in a row, and one that touches none."""
SCALES = Scales(
    middle=np.zeros(FEATURES, np.float32),
    per_unit=np.full(FEATURES, 0.5, np.float32),
    zone_c=np.float32(22),
    outside_c=np.float32(15),
    floor_m2=np.array([10, 25, 60, 200], np.float32),
    mean_heat_w=np.array([-100, 0, 300, -2000], np.float32),
    peak_heat_w=np.array([500, 1500, 3000, 9000], np.float32),
    contact_m2=CONTACT,
)
SHAPES = {kind: jax.eval_shape(lambda k=kind: k(ZONES, jax.random.key(0))) for kind in (ModNN, Lstm)}

seeds, spreads = st.integers(0, 2**32 - 1), st.sampled_from([0.1, 1.0, 3.0, 100.0])
any_weights = given(seed=seeds, spread=spreads, step_s=st.sampled_from([60.0, 300.0, 900.0]))
at = jax.jit(lambda weights, scales, step_s: weights.at(scales, step_s))


def examples(count):
    return settings(max_examples=count, deadline=None, derandomize=True, database=None)


def weights_of(random, spread, kind=ModNN):
    return jax.tree.map(lambda leaf: random.normal(0, spread, leaf.shape).astype(np.float32), SHAPES[kind])


def weather(random, rows):
    def between(low, high, *shape):
        return random.uniform(low, high, (rows, *shape)).astype(np.float32)

    ranges = {
        "hour": (0, 24),
        "weekday": (0, 6),
        "workday": (0, 1),
        "comfort": (0, 1),
        "outside_c": (-30, 45),
    }
    ranges |= {
        "sky_c": (-40, 30),
        "ghi": (0, 1000),
        "dni": (0, 900),
        "dhi": (0, 300),
        "sun_zenith_deg": (0, 90),
    }
    ranges |= {"sun_azimuth_deg": (0, 360), "people": (0, 5, ZONES), "internal_w": (0, 500, ZONES)}
    ranges |= {"heating_c": (15, 21, 1), "cooling_c": (24, 28, 1)}
    return Inputs(
        dew_point_c=np.zeros(rows, np.float32),
        season=np.zeros(rows, np.float32),
        **{name: between(*ends) for name, ends in ranges.items()},
    )


def start(thermal, inputs, zone_c):
    loads = thermal.loads(jax.tree.map(lambda series: series[0], inputs))
    return thermal.start(zone_c, loads), loads


@jax.jit
def run(thermal, inputs, heat_w):
    return respond(thermal, start(thermal, inputs, jnp.full(ZONES, 22.0))[0], inputs, heat_w)


@examples(200)
@any_weights
@pytest.mark.slow
def test_more_heat_never_lowers_any_zone_at_any_horizon(seed, spread, step_s):
    random = np.random.default_rng(seed)
    thermal, inputs = at(weights_of(random, spread), SCALES, step_s), weather(random, ROWS)
    heat = random.uniform(-1, 1, (ROWS, ZONES)).astype(np.float32) * SCALES.peak_heat_w
    pulse = np.zeros_like(heat)
    row, zone = random.integers(ROWS // 2), random.integers(ZONES)
    pulse[row, zone] = SCALES.peak_heat_w[zone]
    before = np.asarray(run(thermal, inputs, heat))

    rise = np.asarray(run(thermal, inputs, heat + pulse)) - before
    assert (rise >= 0).all()
    assert not rise[:row].any()
    assert not rise[:, np.arange(ZONES) != 3 if zone == 3 else 3].any()
    if spread < 1:
        assert (rise[row : row + 8, zone] > 0).all()
    scattered = heat + random.exponential(200, heat.shape).astype(np.float32)
    assert (np.asarray(run(thermal, inputs, scattered)) >= before).all()


def test_an_lstm_has_no_such_guarantee():
    random = np.random.default_rng(0)
    thermal, inputs = at(weights_of(random, 1.0, Lstm), SCALES, 900.0), weather(random, ROWS)
    full = np.ones((ROWS, 1), np.float32) * SCALES.peak_heat_w
    assert violation(*(np.asarray(run(thermal, inputs, sign * full)) for sign in (-1, 0, 1)), 0.25) > 10


@jax.jit
def from_neighbours(weights, step_s, inputs, zone_c):
    """The heat that contact adds to each zone in a step; and the size of the terms it is a difference of."""
    joined, apart = (weights.at(SCALES._replace(contact_m2=each), step_s) for each in (CONTACT, 0 * CONTACT))
    with_contact, without = (
        each.free_response(*start(each, inputs, zone_c)).pending.air for each in (joined, apart)
    )
    size = joined.air_pivot @ jnp.abs(without) + joined.storage[0].sum() * jnp.abs(zone_c - 22).max()
    return joined.air_pivot * (with_contact - without), size


@examples(200)
@any_weights
@pytest.mark.slow
def test_heat_between_zones_sums_to_zero(seed, spread, step_s):
    random = np.random.default_rng(seed)
    zone_c = random.uniform(10, 35, ZONES).astype(np.float32)
    heat, size = map(
        np.asarray, from_neighbours(weights_of(random, spread), step_s, weather(random, 1), zone_c)
    )
    rounding = 1e-5 * size
    assert abs(heat.sum()) <= rounding
    assert heat[3] == 0
    assert heat[np.argmax(zone_c[:3])] <= rounding
    assert heat[np.argmin(zone_c[:3])] >= -rounding


def test_two_zones_exchange_what_implicit_euler_gives():
    random = np.random.default_rng(0)
    zone_c = np.array([30, 20, 20, 22], np.float32)
    heat = from_neighbours(weights_of(random, 0.0), 900.0, weather(random, 1), zone_c)[0]
    storage = np.diag(20e3 * SCALES.floor_m2 / 900)
    after = np.linalg.solve(storage + np.diag(CONTACT.sum(1)) - CONTACT, storage @ zone_c)
    np.testing.assert_allclose(heat, (CONTACT * (after - after[:, None])).sum(1), atol=0.01)
    assert heat[1] > 100


@examples(20)
@given(seed=seeds, spread=spreads, sign=st.sampled_from([-1, 1]))
@pytest.mark.slow
def test_a_year_at_full_power_stays_within_the_maximum_principle(seed, spread, sign):
    random = np.random.default_rng(seed)
    weights, rows = weights_of(random, spread), 365 * 96
    thermal, inputs = at(weights, SCALES, 900.0), weather(random, rows)
    zone_c = np.asarray(run(thermal, inputs, np.full((rows, 1), sign, np.float32) * SCALES.peak_heat_w))

    # No node can pass the temperature at which its largest load would all leak straight outside.
    load, leak = (np.array(each) for each in _loads_and_leaks(weights, thermal, inputs))
    load[0] += np.abs(thermal.readout).sum(0) + thermal.effect * SCALES.peak_heat_w
    assert np.isfinite(zone_c).all()
    assert np.abs(zone_c - 22).max() <= (load / leak).max()


@jax.jit
def _loads_and_leaks(weights, thermal, inputs):
    outside, core = weights.disturbance.conductances(SCALES)
    return jnp.abs(jax.vmap(thermal.loads)(inputs).heat_w).max(0), outside.at[0].add(core)


def test_the_step_length_hardly_matters():
    random = np.random.default_rng(1)
    weights, hourly = weights_of(random, 0.1), weather(random, 16)
    heat = random.uniform(-1, 1, (16, ZONES)).astype(np.float32) * SCALES.peak_heat_w

    def hour_ends(per_hour):
        series = jax.tree.map(
            lambda each: np.resize(each.repeat(per_hour, 0), (ROWS, *each.shape[1:])), (hourly, heat)
        )
        return np.asarray(run(at(weights, SCALES, 3600 / per_hour), *series))[per_hour - 1 :: per_hour][:16]

    assert np.abs(hour_ends(12) - hour_ends(4)).mean() < 0.06 * hour_ends(12).std()
