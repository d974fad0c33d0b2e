"""A floor or ceiling with water pipes. What the water gives reaches the room over hours."""

from typing import ClassVar

import jax.numpy as jnp

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Capacity, Conditions, Duty, Ratings, Terminal, overridden, rated
from bldgctl.physics.prior import Parameter, Params, Table, Variation
from bldgctl.physics.signals import PerZone, Use

RATED_EXCESS_K = 15.0
"""Water over the room at which it gives its rating. A mixing valve keeps hotter water out."""


class RadiantSlab(Terminal):
    name, label = "radiant_slab", "radiant slab"
    keys = ("capacity_w", "cooling_capacity_w")
    fields = (f.REHEAT_VALVE, f.COOLING_VALVE, f.SLAB_TEMPERATURE, f.HOT_WATER_HEAT, f.HVAC_HEAT)
    aliases = ("slab", "radiant", "ufh")
    heating_signals, cooling_signals, lag = (f.REHEAT_VALVE, f.RADIATOR_VALVE), (f.COOLING_VALVE,), "slab_lag"
    parameters: ClassVar[Table] = {
        "slab_output": Parameter(
            50.0, 2.0, 150.0, "W/m2", "Rated heating of slabs that declare none", "EN 1264"
        ),
        "slab_lag": Parameter(5.0, 0.3, 48.0, "h", "Time constant of a slab"),
        "slab_film": Parameter(10.8, 1.0, 30.0, "W/m2K", "From a slab's sensor to the room", "EN 1264"),
        "zone_slab": Variation(0.5, "Factor on a zone's slab"),
    }

    def capacity(self, ratings: Ratings, p: Params, now: Conditions) -> Capacity:
        """It cools only if it declares `cooling_capacity_w`."""
        excess = jnp.clip((now.water_c - now.zone_c) / RATED_EXCESS_K, 0, 1)
        return Capacity(
            heating_w=excess * rated(ratings, "capacity_w", p["slab_output"] * p["zone_slab"]),
            cooling_w=rated(ratings, "cooling_capacity_w", 0.0),
        )

    def use(self, ratings: Ratings, p: Params, now: Conditions, duty: Duty) -> Use:
        return Use(hot_water_w=duty.heating_w, chilled_water_w=duty.cooling_w)

    def stored(
        self, ratings: Ratings, p: Params, zone_c: PerZone, emitted_w: PerZone, logged: Params
    ) -> PerZone:
        """A slab's temperature shows what it is giving off."""
        if (slab_c := logged.get(f.SLAB_TEMPERATURE)) is None:
            return emitted_w
        film_w_k = p["slab_film"] * ratings["floor_m2"]
        return overridden(emitted_w + film_w_k * zone_c, slab_c, film_w_k) - film_w_k * zone_c


KIND = RadiantSlab()
