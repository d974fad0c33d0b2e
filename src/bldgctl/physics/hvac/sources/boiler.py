"""A gas boiler, plain or condensing."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Conditions, Ratings, Source
from bldgctl.physics.prior import Parameter, Params, Table
from bldgctl.physics.signals import Scalar, Use

CONDENSING_GAIN = 0.12
"""What a condensing boiler gains. A plain one gains nothing."""


class Boiler(Source):
    name, label = "boiler", "boiler"
    keys = ("capacity_w", "condensing")
    fields = (f.WATER_SETPOINT, f.WATER_TEMPERATURE, f.GAS_POWER, f.PUMP_POWER, f.HOT_WATER_HEAT)
    aliases = ("boiler", "hws")
    heats, rank = True, 2
    parameters: ClassVar[Table] = {
        "burner_efficiency": Parameter(
            0.82, 0.5, 0.88, "", "Of boilers at 70 °C, and of furnaces", "ASHRAE 90.1", log=False, spread=0.04
        ),
        "condensing_gain": Parameter(
            0.02,
            0.0,
            0.14,
            "",
            "Efficiency gained as the water falls from 70 to 35 °C",
            log=False,
            spread=0.04,
            released=CONDENSING_GAIN,
        ),
        "boiler_size": Parameter(1.5, 0.3, 5.0, "", "Factor on hot water that is not rated", released=1),
    }

    def priors(self, ratings: Mapping[str, Any]) -> dict[str, float]:
        declared = float(ratings["condensing"])
        return {"condensing_gain": CONDENSING_GAIN * declared} if declared in (0, 1) else {}

    def heat(self, ratings: Ratings, p: Params, now: Conditions, load_w: Scalar) -> Use:
        gain = jnp.where(ratings["condensing"] == 0, 0, p["condensing_gain"])
        return Use(gas_w=load_w / (p["burner_efficiency"] + gain * jnp.clip((70 - now.water_c) / 35, 0, 1)))


KIND = Boiler()
