"""Sun on the four facades of the grid. Unlike its position, this is in JAX, so that north can be fitted."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.physics.signals import Inputs, Scalar

ALBEDO = 0.2
GLASS_B0 = 0.1
"""Coefficient of ASHRAE's incidence angle modifier, 1 - b0 (1 / cos - 1)."""


def facade_irradiance(inputs: Inputs, north_deg: Scalar) -> tuple[Float[Array, "4"], Float[Array, "4"]]:
    """W/m² on walls that face up, right, down and left, under an isotropic sky; and the same behind glass,
    which reflects more of a glancing beam.
    """
    azimuth = jnp.array([0.0, 90.0, 180.0, 270.0]) - north_deg
    cosine = jnp.sin(jnp.radians(inputs.sun_zenith_deg)) * jnp.cos(
        jnp.radians(inputs.sun_azimuth_deg - azimuth)
    )
    diffuse = (inputs.dhi + ALBEDO * inputs.ghi) / 2
    through_glass = jnp.maximum((1 + GLASS_B0) * cosine - GLASS_B0, 0)
    return inputs.dni * jnp.maximum(cosine, 0) + diffuse, inputs.dni * through_glass + diffuse
