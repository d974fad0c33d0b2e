"""A hot-water radiator or baseboard, whose output follows the power law of EN 442."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Capacity, Conditions, Duty, Ratings, Terminal, rated
from bldgctl.physics.prior import Parameter, Params, Table, Variation
from bldgctl.physics.signals import Use

RATED_EXCESS_K = 55.0
"""Supply water over the room at the rating point of EN 442: 75/65/20 °C."""


class Radiator(Terminal):
    name, label = "radiator", "radiator"
    keys = ("capacity_w",)
    fields = (f.RADIATOR_VALVE, f.REHEAT_VALVE, f.HOT_WATER_HEAT, f.HVAC_HEAT)
    aliases = ("rad", "radiator", "baseboard", "ftr")
    heating_signals, implied_by, lag = (f.RADIATOR_VALVE, f.REHEAT_VALVE), f.RADIATOR_VALVE, "radiator_lag"
    parameters: ClassVar[Table] = {
        "radiator_output": Parameter(20.0, 0.5, 300.0, "W/m2", "Rated output of radiators that declare none"),
        "radiator_exponent": Parameter(
            1.3, 1.0, 1.6, "", "Of output against excess temperature", "EN 442", spread=0.05, released=0
        ),
        "radiator_lag": Parameter(0.25, 0.01, 3.0, "h", "Time constant of a radiator", released=0),
        "zone_radiator": Variation(0.7, "Factor on a zone's radiator"),
    }

    def priors(self, ratings: Mapping[str, Any]) -> dict[str, float]:
        """One that is listed may be its zone's only heat. One that the logs imply only helps a VAV."""
        return {"radiator_output": 70.0}

    def capacity(self, ratings: Ratings, p: Params, now: Conditions) -> Capacity:
        excess = jnp.maximum(now.water_c - now.zone_c, 1e-3) / RATED_EXCESS_K
        full_w = rated(ratings, "capacity_w", p["radiator_output"] * p["zone_radiator"])
        return Capacity(heating_w=full_w * excess ** p["radiator_exponent"])

    def use(self, ratings: Ratings, p: Params, now: Conditions, duty: Duty) -> Use:
        return Use(hot_water_w=duty.heating_w)


KIND = Radiator()
