"""A zone's thermostat, solved together with the temperature that it brings about."""

from typing import NamedTuple

import jax.numpy as jnp

from bldgctl.physics.prior import Parameter, Params, Table, Variation
from bldgctl.physics.signals import PerZone

PARAMETERS: Table = {
    "throttling_range": Parameter(
        0.4,
        0.08,
        3.0,
        "K",
        "A thermostat goes from idle to full over this, ending at its setpoint",
        released=0.5,
    ),
    "zone_offset": Variation(
        0.3, "What a zone's sensor reads above its mean air, in K", log=False, firm=True
    ),
    "zone_heating_shift": Variation(0.7, "Where no heating setpoint is logged: its error, in K", log=False),
    "zone_cooling_shift": Variation(0.7, "Where no cooling setpoint is logged: its error, in K", log=False),
}


class Response(NamedTuple):
    """How far a zone would end the step beyond one setpoint if left idle, and how far full demand moves
    it.
    """

    error_k: PerZone
    authority_k: PerZone


class Demand(NamedTuple):
    """From 0 to 1. At most one is above 0."""

    heat: PerZone
    cool: PerZone


def demand(p: Params, heating: Response, cooling: Response) -> Demand:
    """Proportional control on the temperature at the end of the step, which is stable at any step."""

    def proportional(response: Response) -> PerZone:
        band = p["throttling_range"]
        return jnp.clip((response.error_k + band) / (band + jnp.maximum(response.authority_k, 0)), 0, 1)

    heat, cool = proportional(heating), jnp.where(cooling.authority_k > 0, proportional(cooling), 0)
    # Where the setpoints are so close that the bands overlap, the two demands cancel.
    return Demand(heat=jnp.maximum(heat - cool, 0), cool=jnp.maximum(cool - heat, 0))
