"""An air- or ground-source heat pump that makes hot and chilled water, at a fixed share of Carnot's COP."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Conditions, Ratings, Source
from bldgctl.physics.hvac.sources.chiller import cooling_cop
from bldgctl.physics.prior import Parameter, Params, Table
from bldgctl.physics.signals import Scalar, Use

APPROACH_K = 5.0
"""Across each of the two heat exchangers."""
RATED_SOURCE_C = {"air": 7.0, "ground": 0.0}
RATED_WATER_C = 35.0
"""With RATED_SOURCE_C: the rating points A7/W35 and B0/W35 of EN 14511."""


def carnot_cop(source_c: Any, sink_c: Any) -> Array:
    return (sink_c + APPROACH_K + 273.15) / (jnp.maximum(sink_c - source_c, 5) + 2 * APPROACH_K)


def heating_cop(p: Params, source_c: Any, sink_c: Any) -> Array:
    """Never below 1, where resistance heat takes over."""
    return jnp.maximum(p["carnot_share"] * carnot_cop(source_c, sink_c), 1)


class HeatPump(Source):
    name, label = "heat_pump", "heat pump"
    keys = ("source", "capacity_w", "cooling_capacity_w", "cop")
    fields = (f.WATER_SETPOINT, f.WATER_TEMPERATURE, f.HVAC_POWER, f.PUMP_POWER, f.HOT_WATER_HEAT)
    aliases = ("hp", "ashp", "gshp")
    heats, cools, rank = True, True, 0
    parameters: ClassVar[Table] = {
        "carnot_share": Parameter(0.48, 0.15, 0.8, "", "A heat pump's COP over Carnot's", "EN 14511 ratings"),
        "ground_loop": Parameter(8.0, -5.0, 25.0, "degC", "Fluid from the ground loop", log=False, spread=3),
    }

    def priors(self, ratings: Mapping[str, Any]) -> dict[str, float]:
        source_c = RATED_SOURCE_C["ground" if ratings["source=ground"] else "air"]
        share = float(ratings["cop"] / carnot_cop(source_c, RATED_WATER_C))
        return {"carnot_share": share} if share > 0 else {}

    def heat(self, ratings: Ratings, p: Params, now: Conditions, load_w: Scalar) -> Use:
        return Use(heating_w=load_w / heating_cop(p, _source_c(ratings, p, now), now.water_c))

    def cool(self, ratings: Ratings, p: Params, now: Conditions, load_w: Scalar) -> Use:
        return Use(cooling_w=load_w / cooling_cop(p, _source_c(ratings, p, now)))


def _source_c(ratings: Ratings, p: Params, now: Conditions) -> Array:
    return jnp.where(ratings["source=ground"] > 0, p["ground_loop"], now.inputs.outside_c)


KIND = HeatPump()
