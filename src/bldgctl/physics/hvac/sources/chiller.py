"""A chiller with its pumps and tower. It also stands for the DX stages of air handlers that have no chiller.

As in EnergyPlus's electric chiller, power is the load over a COP, times a function of the condenser's
temperature and one of the part load. Fixed loads run whenever the compressor does. They grow
with the wet bulb outside, as a tower and the least stage must then work against a greater lift.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Conditions, Ratings, Source, rated, running
from bldgctl.physics.prior import ENERGYPLUS, Parameter, Params, Table
from bldgctl.physics.signals import Scalar, Use

RATED_C = 30.0
RATED_WET_BULB_C, MILD_WET_BULB_C = 19.4, 15.0
DX_GAIN = 0.02
"""`cooling_cop_wet_bulb` of a DX coil, whose refrigerant evaporates warmer with the air. Chilled water does
not.
"""
FULL_LOAD_W_M2 = 80.0


def cooling_cop(p: Params, outside_c: Array | float) -> Array:
    """Cooling for each watt of any compressor, at half load."""
    return p["cooling_cop"] * jnp.exp(p["cooling_cop_slope"] * (RATED_C - jnp.maximum(outside_c, 10)))


class Chiller(Source):
    name, label = "chiller", "chiller"
    keys = ("cooling_capacity_w", "cop")
    fields = (f.COOLING_POWER, f.PUMP_POWER, f.CHILLED_WATER_COLD)
    aliases = ("chiller", "chw")
    cools = True
    parameters: ClassVar[Table] = {
        "cooling_cop": Parameter(3.2, 1.0, 10.0, "", "COP of cooling at 30 °C outside", "ASHRAE 90.1"),
        "cooling_cop_slope": Parameter(
            0.02, -0.02, 0.06, "1/K", "Share of it gained for each kelvin cooler", ENERGYPLUS, log=False
        ),
        "cooling_cop_wet_bulb": Parameter(
            0.0,
            -0.01,
            0.05,
            "1/K",
            "Share of it gained for each kelvin of wet bulb at the coil",
            log=False,
            spread=0.01,
            released=0,
        ),
        "cooling_part_load": Parameter(
            0.0,
            -1.0,
            1.0,
            "",
            "Share more power for each watt at full load than at none",
            ENERGYPLUS,
            log=False,
        ),
        "cooling_fixed_power": Parameter(
            0.2, 0.005, 20.0, "W/m2", "Tower, condenser fans and the least stage, while cooling", released=0
        ),
        "cooling_fixed_slope": Parameter(
            0.03,
            0.0,
            0.2,
            "1/K",
            "Share that they gain for each kelvin of wet bulb outside",
            log=False,
            released=0,
        ),
        "cooling_pump_power": Parameter(0.05, 0.002, 20.0, "W/m2", "Pumps, while cooling", released=0),
        "cooling_pump_share": Parameter(0.005, 0.0005, 0.2, "", "Further pumping for each watt", released=0),
        "cooling_start_load": Parameter(1.0, 0.02, 20.0, "W/m2", "Below about this load, the plant cycles"),
    }

    def priors(self, ratings: Mapping[str, Any]) -> dict[str, float]:
        return {"cooling_cop": float(ratings["cop"])} if ratings["cop"] > 0 else {}

    def cool(self, ratings: Ratings, p: Params, now: Conditions, load_w: Scalar) -> Use:
        on_m2 = ratings["floor_m2"] * running(load_w, p["cooling_start_load"] * ratings["floor_m2"])
        part = jnp.minimum(load_w / rated(ratings, "cooling_capacity_w", FULL_LOAD_W_M2), 1)
        compressor_w = (
            load_w / cooling_cop(p, now.inputs.outside_c) * (1 + p["cooling_part_load"] * (part - 0.5))
        )
        wet_bulb_c = (2 * now.inputs.outside_c + now.inputs.dew_point_c) / 3  # the one-third rule
        fixed_w_m2 = p["cooling_fixed_power"] * jnp.exp(
            p["cooling_fixed_slope"] * (wet_bulb_c - MILD_WET_BULB_C)
        )
        return Use(
            cooling_w=compressor_w + fixed_w_m2 * on_m2,
            pump_w=p["cooling_pump_power"] * on_m2 + p["cooling_pump_share"] * load_w,
        )


KIND = Chiller()
