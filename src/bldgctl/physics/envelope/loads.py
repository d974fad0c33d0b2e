"""Heat from the sun, the sky, people, lights and plugs."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.physics.envelope.geometry import ByFacade
from bldgctl.physics.envelope.sun import facade_irradiance
from bldgctl.physics.signals import Inputs, PerZone, Scalar

INDOOR_C = 22.0
REFERENCE_C = 20.0
"""Solvers work in degrees above this, which spares the digits of single precision."""


class Sources(NamedTuple):
    """How strongly each input heats the building."""

    north_deg: Scalar
    aperture_m2: ByFacade
    solar_to_air: Scalar
    sun_m2k_w: Scalar
    """Rise of an outer surface's sol-air temperature with irradiance."""
    sky_share: Scalar
    """Share of a roof's surface exchange that is long-wave with the sky. A wall sees half as much sky."""
    ground_c: Scalar
    ground_swing_k: Scalar
    base_w: PerZone
    scheduled_m2: PerZone
    schedule_w_m2: Float[Array, "2 24"]
    """On days off and on workdays, at each full hour."""
    day_off_w_m2: Scalar
    """More, in the comfort hours of a day off."""
    occupied_leak_g: PerZone
    """More infiltration in comfort hours, in W/K. It is taken to meet air at INDOOR_C."""
    person_w: Scalar
    metered: Scalar
    gains_to_air: Scalar


class Loads(NamedTuple):
    """Boundary temperatures above REFERENCE_C, and heat sources."""

    outside: Scalar
    facade: Float[Array, "4"]
    roof: Scalar
    ground: Scalar
    air_w: PerZone
    mass_w: PerZone


def loads(sources: Sources, inputs: Inputs) -> Loads:
    on_wall, behind_glass = facade_irradiance(inputs, sources.north_deg)
    solar = (sources.aperture_m2 * behind_glass).sum(1)
    hours_away = jnp.abs((inputs.hour - jnp.arange(24) + 12) % 24 - 12)
    today = jnp.where(inputs.workday > 0, sources.schedule_w_m2[1], sources.schedule_w_m2[0])
    opened = sources.day_off_w_m2 * inputs.comfort * (1 - inputs.workday)
    internal = (
        sources.base_w
        + sources.scheduled_m2 * ((today * jnp.maximum(1 - hours_away, 0)).sum() + opened)
        + sources.person_w * inputs.people
        + sources.metered * inputs.internal_w
    )
    to_air = sources.solar_to_air * solar + sources.gains_to_air * internal
    outside = inputs.outside_c - REFERENCE_C
    sky = sources.sky_share * (inputs.sky_c - inputs.outside_c)
    return Loads(
        outside=outside,
        facade=outside + sky / 2 + sources.sun_m2k_w * on_wall,
        roof=outside + sky + sources.sun_m2k_w * inputs.ghi,
        ground=sources.ground_c + sources.ground_swing_k * inputs.season - REFERENCE_C,
        air_w=to_air + sources.occupied_leak_g * inputs.comfort * (inputs.outside_c - INDOOR_C),
        mass_w=solar + internal - to_air,
    )
