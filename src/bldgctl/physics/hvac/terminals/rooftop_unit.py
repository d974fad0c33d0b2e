"""A packaged unit for one zone: DX cooling, heat from gas, a heat pump or resistance, and outside air.

Its fan runs while the zone is occupied, when it also ventilates, and otherwise cycles with the load.
"""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Capacity, Conditions, Duty, Ratings, Terminal, overridden, rated
from bldgctl.physics.hvac.moisture import latent_load
from bldgctl.physics.hvac.sources.chiller import cooling_cop
from bldgctl.physics.hvac.sources.heat_pump import heating_cop
from bldgctl.physics.hvac.terminals.fan_coil import from_air
from bldgctl.physics.prior import ENERGYPLUS, Parameter, Params, Table, Variation
from bldgctl.physics.signals import AIR_J_M3K, Use

OUTSIDE_AIR = 0.15
COIL_C, CONDENSER_C = 13.0, 35.0
"""The air that leaves the indoor coil when it cools, and when a heat pump heats."""


class RooftopUnit(Terminal):
    name, label = "rooftop_unit", "rooftop unit"
    keys = ("capacity_w", "cooling_capacity_w", "max_flow_m3s", "heating", "min_outside_air", "economizer")
    fields = (
        f.HEATING_STAGE,
        f.COOLING_STAGE,
        f.FAN_SPEED,
        f.AIRFLOW,
        f.DISCHARGE_TEMPERATURE,
        f.HVAC_POWER,
        f.GAS_POWER,
        f.HVAC_HEAT,
    )
    aliases = ("rtu", "psz", "ptac", "pthp")
    heating = ("gas", "heat_pump", "electric", "none")
    heating_signals, cooling_signals = (f.HEATING_STAGE,), (f.COOLING_STAGE,)
    parameters: ClassVar[Table] = {
        "rooftop_heating": Parameter(100.0, 10.0, 500.0, "W/m2", "Rated heating of units that declare none"),
        "rooftop_cooling": Parameter(80.0, 10.0, 400.0, "W/m2", "Their rated sensible cooling"),
        "rooftop_flow": Parameter(5e-3, 1e-3, 3e-2, "m/s", "Their airflow for each m2 of floor"),
        "rooftop_fan": Parameter(900.0, 50.0, 4000.0, "J/m3", "Their fans' energy for each m3"),
        "rooftop_idling": Parameter(
            0.8, 0.0, 1.0, "", "Share of comfort hours in which a fan runs with no demand", log=False
        ),
        "rooftop_overrun": Parameter(
            1.5, 1.0, 10.0, "", "How many times longer than its coil a fan cycles on"
        ),
        "rooftop_cycling": Parameter(
            0.1, 0.0, 0.5, "", "Efficiency lost by cycling, at the least load", ENERGYPLUS, log=False
        ),
        "heat_pump_cutout": Parameter(-12.0, -30.0, 10.0, "degC", "Below this, resistance heats", log=False),
        "zone_rooftop": Variation(0.4, "Factor on a zone's rooftop unit"),
    }

    def capacity(self, ratings: Ratings, p: Params, now: Conditions) -> Capacity:
        heating_w = rated(ratings, "capacity_w", p["rooftop_heating"] * p["zone_rooftop"])
        fresh_w_k = AIR_J_M3K * _flow(ratings, p) * _outside_air(ratings, p) * now.occupied
        return Capacity(
            heating_w=heating_w * (1 - ratings["heating=none"]),
            cooling_w=rated(ratings, "cooling_capacity_w", p["rooftop_cooling"] * p["zone_rooftop"]),
            idle_w=fresh_w_k * (now.inputs.outside_c - now.zone_c),
        )

    def fan(self, p: Params, now: Conditions, demand: Array) -> Array:
        idling = p["rooftop_idling"] * now.occupied
        return idling + (1 - idling) * jnp.minimum(p["rooftop_overrun"] * demand, 1)

    def duty(self, ratings: Ratings, p: Params, now: Conditions, asked: Duty, logged: Params) -> Duty:
        """Logged heat and discharge air are net of the ventilation, which the coils must also meet."""
        idle_w = self.capacity(ratings, p, now).idle_w
        signals = {field: reading for field, reading in logged.items() if field != f.HVAC_HEAT}
        duty = super().duty(ratings, p, now, asked, signals)
        net_w = duty.heating_w - duty.cooling_w + idle_w
        net = from_air(
            Duty(jnp.maximum(net_w, 0), jnp.maximum(-net_w, 0), duty.fan), _flow(ratings, p), now, logged
        )
        coils_w = overridden(net.heating_w - net.cooling_w, logged.get(f.HVAC_HEAT)) - idle_w
        return duty._replace(heating_w=jnp.maximum(coils_w, 0), cooling_w=jnp.maximum(-coils_w, 0))

    def use(self, ratings: Ratings, p: Params, now: Conditions, duty: Duty) -> Use:
        flow, share, inputs = _flow(ratings, p), _outside_air(ratings, p), now.inputs
        most_w = self.capacity(ratings, p, now).cooling_w + 1e-3
        cooler_k = jnp.maximum(now.zone_c - inputs.outside_c, 0) * (inputs.outside_c < p["economizer_limit"])
        free_w = ratings["economizer"] * p["economizer_opening"] * AIR_J_M3K * flow * (1 - share) * cooler_k
        sensible_w = jnp.maximum(duty.cooling_w - free_w, 0)
        part = jnp.minimum(sensible_w / most_w, 1)
        latent_w = part * latent_load(
            flow_m3s=flow,
            outside_air=share * now.occupied,
            dew_point_c=inputs.dew_point_c,
            indoor_w=p["latent_gain"] * ratings["floor_m2"] * inputs.comfort,
            entering_c=now.zone_c,
            leaving_c=jnp.float32(COIL_C),
            approach_k=p["coil_approach"],
        )
        cop = cooling_cop(p, inputs.outside_c) * (1 - p["rooftop_cycling"] * (1 - part))
        pumped = jnp.clip((inputs.outside_c - p["heat_pump_cutout"]) / 4 + 0.5, 0, 1)
        for_each_watt = pumped / heating_cop(p, inputs.outside_c, CONDENSER_C) + 1 - pumped
        return Use(
            fan_w=p["rooftop_fan"] * flow * duty.fan,
            cooling_w=(sensible_w + p["latent_load"] * latent_w) / cop,
            heating_w=duty.heating_w
            * (ratings["heating=electric"] + ratings["heating=heat_pump"] * for_each_watt),
            gas_w=ratings["heating=gas"] * duty.heating_w / p["burner_efficiency"],
        )


def _flow(ratings: Ratings, p: Params) -> Array:
    return rated(ratings, "max_flow_m3s", p["rooftop_flow"] * p["zone_rooftop"])


def _outside_air(ratings: Ratings, p: Params) -> Array:
    return jnp.minimum(overridden(OUTSIDE_AIR, ratings["min_outside_air"]) * p["outside_air_scale"], 1)


KIND = RooftopUnit()
