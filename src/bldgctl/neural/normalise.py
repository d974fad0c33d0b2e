"""What a network knows of a building before it learns, all taken from training rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from bldgctl.physics.envelope.geometry import Layout, Pairs
from bldgctl.physics.envelope.sun import facade_irradiance
from bldgctl.physics.signals import Inputs, PerZone, Scalar

FEATURES = 15
REACH = 1.5
"""Training data scales to within ±1, and anything else is cut at ±REACH."""
NOMINAL_STEP_S = 900.0
"""Recurrent cells take a whole update in this time, and a part of one in a shorter step."""
PEAK_W_M2 = 50.0
"""A usual peak of HVAC heat. It sizes zones that no drawing shows."""
OPENING_M = 30.0
"""An opening conducts like this many times its area over its length, in m² of wall."""


class Scales(NamedTuple):
    middle: Float[Array, "feature"]
    per_unit: Float[Array, "feature"]
    """0 for a feature that never varied, which so has no effect."""
    zone_c: Scalar
    outside_c: Scalar
    floor_m2: PerZone
    mean_heat_w: PerZone
    peak_heat_w: PerZone
    """The most heating or cooling that the zone had."""
    contact_m2: Pairs
    """Symmetric, and 0 between zones that a drawing shows apart."""

    @classmethod
    def blank(cls, zones: int) -> "Scales":
        def zeros(*shape: int) -> Any:
            return np.zeros(shape, np.float32)

        return cls(
            middle=zeros(FEATURES),
            per_unit=zeros(FEATURES),
            zone_c=zeros(),
            outside_c=zeros(),
            floor_m2=zeros(zones),
            mean_heat_w=zeros(zones),
            peak_heat_w=zeros(zones),
            contact_m2=zeros(zones, zones),
        )


def sunshine(inputs: Inputs) -> Float[Array, "5"]:
    """kW/m² behind glass that faces north, east, south and west, and on the ground."""
    return jnp.append(facade_irradiance(inputs, jnp.zeros(()))[1], inputs.ghi) / 1000


def _unscaled(inputs: Inputs) -> Float[Array, "feature"]:
    angles = inputs.hour * jnp.pi / 12 * jnp.array([1.0, 2.0])
    others = [inputs.outside_c, inputs.sky_c - inputs.outside_c, inputs.workday, inputs.comfort]
    others += [inputs.people.mean(), inputs.internal_w.mean()]
    return jnp.concatenate([sunshine(inputs), jnp.sin(angles), jnp.cos(angles), jnp.stack(others)])


def features(scales: Scales, inputs: Inputs) -> Float[Array, "feature"]:
    """Sun, time, weather and occupancy. Neither setpoints nor zone temperatures are among them."""
    return jnp.clip((_unscaled(inputs) - scales.middle) * scales.per_unit, -REACH, REACH)


def zone_areas(layout: Layout, heat_w: NDArray[Any]) -> NDArray[np.float32]:
    """Floor areas: as drawn, or else in proportion to the HVAC heat that each zone needed."""
    area = np.quantile(np.abs(heat_w), 0.99, axis=0) / PEAK_W_M2
    guessed = (np.asarray(layout.drawn) == 0) & (area > 0)
    usual = np.median(area[guessed]) if guessed.any() else 1.0
    return np.where(guessed, np.clip(area, usual / 3, usual * 3), layout.floor_m2).astype(np.float32)


def measure(
    inputs: Inputs, zone_c: NDArray[Any], heat_w: NDArray[Any], layout: Layout, floor_m2: NDArray[Any]
) -> Scales:
    """Scales from series that hold the training rows alone."""
    seen = np.asarray(jax.jit(jax.vmap(_unscaled))(inputs))
    low, high = seen.min(0), seen.max(0)
    varies = high - low > 1e-3 * (1 + np.abs(high))
    size = np.sqrt(floor_m2 / layout.floor_m2)
    others = layout.neighbours.dense(layout.stacked_m2 + OPENING_M * layout.opening_m)
    contact = np.outer(size, size) * (layout.contact_matrix() + others)
    peak = np.abs(heat_w).max(0)
    scales: dict[str, Any] = {
        "middle": (low + high) / 2,
        "per_unit": 2 * varies / np.where(varies, high - low, 1),
        "zone_c": np.nanmean(zone_c),
        "outside_c": np.mean(inputs.outside_c),
        "floor_m2": floor_m2,
        "mean_heat_w": heat_w.mean(0),
        "peak_heat_w": np.where(peak > 1, peak, PEAK_W_M2 * floor_m2),
        "contact_m2": (contact + contact.T) / 2,
    }
    return Scales(**jax.device_put({name: np.asarray(value, np.float32) for name, value in scales.items()}))
