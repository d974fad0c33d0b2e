"""The latent load on a cooling coil, by the bypass-factor method (EnergyPlus Engineering Reference)."""

import jax.numpy as jnp
from jaxtyping import Array

VAPOUR_J_M3 = 1.2 * 2.45e6
"""Heat to condense a humidity ratio of 1 from a cubic metre of air."""
SATURATED_J_M3K = 1.2 * 2900
"""Heat in a cubic metre of air for each kelvin of wet bulb, near 16 °C."""
SEA_LEVEL_PA = 101325.0


def humidity_ratio(dew_point_c: Array) -> Array:
    """kg of water for each kg of dry air, at sea level, by the Magnus formula."""
    pressure_pa = 611.2 * jnp.exp(17.62 * dew_point_c / (243.12 + dew_point_c))
    return 0.622 * pressure_pa / (SEA_LEVEL_PA - pressure_pa)


def enthalpy_kj_kg(air_c: Array, dew_point_c: Array) -> Array:
    return 1.006 * air_c + humidity_ratio(dew_point_c) * (2501 + 1.86 * air_c)


def latent_load(
    *,
    flow_m3s: Array,
    outside_air: Array,
    dew_point_c: Array,
    indoor_w: Array,
    entering_c: Array,
    leaving_c: Array,
    approach_k: Array,
) -> Array:
    """Watts that a coil condenses, once the building's moisture has settled.

    Args:
        flow_m3s: Air through the coil.
        outside_air: The share of it from outdoors, whose dew point is `dew_point_c`. The rest is return air.
        indoor_w: The latent heat that the zones add.
        entering_c, leaving_c: The air's temperature before and after the coil.
        approach_k: How far the coil's surface is below `leaving_c`.
    """
    cooled_k = jnp.maximum(entering_c - leaving_c, 0)
    contact = cooled_k / (cooled_k + approach_k)
    excess = humidity_ratio(dew_point_c) - humidity_ratio(leaving_c - approach_k)
    brought_w = VAPOUR_J_M3 * flow_m3s * outside_air * excess + (1 - outside_air) * indoor_w
    return jnp.maximum(brought_w, 0) * contact / (outside_air + contact - outside_air * contact + 1e-6)
