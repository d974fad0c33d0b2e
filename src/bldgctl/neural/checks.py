"""Whether a model responds to heat as a building does: temperature response violation, and MMD."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray
from scipy.spatial.distance import cdist, pdist

from bldgctl.physics.hvac import Plant
from bldgctl.physics.replay import LoggedSeries, Peers, Series, settle
from bldgctl.physics.signals import Drift, Inputs, PerZone, Thermal
from bldgctl.physics.simulator import Model


class _AtReadings(eqx.Module):
    """A thermal model that stays at its last readings."""

    random: ClassVar[bool] = False
    needs_warm_up: ClassVar[bool] = False
    corrected_j_k: ClassVar[float] = 0.0

    def loads(self, inputs: Inputs) -> None:
        return None

    def start(self, zone_c: PerZone, loads: None) -> PerZone:
        return zone_c

    def free_response(self, state: PerZone, loads: None) -> Drift:
        return Drift(state, jnp.full_like(state, 1e-6), None)

    def finish(self, drift: Drift, heat_w: PerZone, key: Array) -> PerZone:
        return drift.free_c

    def assimilate(self, state: PerZone, zone_c: PerZone, trust: PerZone) -> PerZone:
        return jnp.where(jnp.isnan(zone_c), state, zone_c)

    def temperature(self, state: PerZone) -> PerZone:
        return state


@jax.jit
def logged_heat(plant: Plant, peers: Peers, inputs: Inputs, recorded: LoggedSeries) -> Series:
    """The HVAC's heat at the measured zone temperatures, which depends on no model of the zones."""
    model = Model(_AtReadings(), plant._replace(params=plant.params | {"input_delay": jnp.zeros(())}))
    return settle(model, peers, inputs, recorded)[1].heat_w


def respond(thermal: Thermal, state: Any, inputs: Inputs, heat_w: Series) -> Series:
    """Zone temperatures in a free run with this HVAC heat."""

    def step(state: Any, row: Any) -> tuple[Any, PerZone]:
        state = thermal.finish(thermal.free_response(state, row[0]), row[1], jax.random.key(0))
        return state, thermal.temperature(state)

    return jax.lax.scan(step, state, (jax.vmap(thermal.loads)(inputs), heat_w))[1]


def extremes(
    model: Model,
    peers: Peers,
    inputs: Inputs,
    recorded: LoggedSeries,
    heat_w: Series,
    peak_w: PerZone,
) -> Float[Array, "3 T Z"]:
    """Zone temperatures in °C with full cooling, with `heat_w`, and with full heating.

    `heat_w` covers the last rows of the series, and its first row is the start. Full is `peak_w`, or `heat_w`
    where that is larger.
    """
    start, heat = len(recorded.zone_c) - len(heat_w), heat_w[1:]
    past, seen = jax.tree.map(lambda series: series[: start + 1], (inputs, recorded))
    settled = settle(model, peers, past, seen)[0].thermal
    heats = jnp.stack([jnp.minimum(heat, -peak_w), heat, jnp.maximum(heat, peak_w)])
    ahead = jax.tree.map(lambda series: series[start + 1 :], inputs)
    runs = jax.vmap(lambda heat: respond(model.thermal, settled, ahead, heat))(heats)
    return jnp.concatenate([jnp.broadcast_to(model.thermal.temperature(settled), runs[:, :1].shape), runs], 1)


def violation(
    cooled_c: NDArray[Any], recorded_c: NDArray[Any], heated_c: NDArray[Any], hours: float
) -> float:
    """Temperature response violation: the K·h by which runs, in steps of `hours`, are out of order."""
    wrong = np.maximum(cooled_c - recorded_c, 0) + np.maximum(recorded_c - heated_c, 0)
    return float(wrong.sum(dtype=np.float64) * hours)


def mmd(measured: NDArray[Any], predicted: NDArray[Any]) -> float:
    """Maximum mean discrepancy between two clouds of [point, axis].

    Both are standardised by the measured cloud, whose median distance is the Gaussian kernel's bandwidth,
    so that figures for different models compare. It is the root of the biased estimate: 0 for equal clouds.
    """
    spread = measured.std(0, dtype=np.float64)
    first, second = (cloud / np.where(spread > 0, spread, 1) for cloud in (measured, predicted))
    distances = pdist(first)
    bandwidth = np.median(distances[distances > 0]) if distances.any() else 1.0

    def likeness(one: NDArray[Any], other: NDArray[Any]) -> float:
        return float(np.exp(-cdist(one, other, "sqeuclidean") / (2 * bandwidth**2)).mean())

    return max(likeness(first, first) + likeness(second, second) - 2 * likeness(first, second), 0) ** 0.5
