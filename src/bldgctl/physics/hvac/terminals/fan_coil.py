"""A fan coil: room air blown over a hot-water coil and a chilled-water coil."""

from typing import ClassVar

import jax.numpy as jnp

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Capacity, Conditions, Duty, Ratings, Terminal, overridden, rated
from bldgctl.physics.prior import Parameter, Params, Table, Variation
from bldgctl.physics.signals import AIR_J_M3K, Use

RATED_HEATING_K = 40.0
CHILLED_WATER_C, RATED_COOLING_K = 7.0, 20.0
"""Ratings are for 60 °C water in a 20 °C room, and for 7 °C water in a 27 °C room (Eurovent's for cooling).
"""


class FanCoil(Terminal):
    name, label = "fan_coil", "fan coil"
    keys = ("capacity_w", "cooling_capacity_w", "max_flow_m3s", "heating")
    fields = (
        f.REHEAT_VALVE,
        f.COOLING_VALVE,
        f.FAN_SPEED,
        f.AIRFLOW,
        f.DISCHARGE_TEMPERATURE,
        f.FAN_POWER,
        f.HOT_WATER_HEAT,
        f.CHILLED_WATER_COLD,
        f.HVAC_HEAT,
    )
    heating = ("hot_water", "electric", "none")
    aliases = ("fcu", "fancoil")
    heating_signals, cooling_signals = (f.REHEAT_VALVE,), (f.COOLING_VALVE,)
    parameters: ClassVar[Table] = {
        "fan_coil_heating": Parameter(
            80.0, 5.0, 400.0, "W/m2", "Rated heating of fan coils that declare none"
        ),
        "fan_coil_cooling": Parameter(90.0, 5.0, 400.0, "W/m2", "Their rated sensible cooling"),
        "fan_coil_flow": Parameter(6e-3, 1e-3, 3e-2, "m/s", "Their airflow for each m2 of floor"),
        "fan_coil_sensible": Parameter(0.8, 0.3, 1.0, "", "Sensible share of their cooling", log=False),
        "fan_coil_fan": Parameter(300.0, 30.0, 3000.0, "J/m3", "Their fans' energy for each m3"),
        "fan_coil_idling": Parameter(0.3, 0.0, 1.0, "", "Share of that drawn with no demand", log=False),
        "zone_fan_coil": Variation(0.5, "Factor on a zone's fan coil"),
    }

    def capacity(self, ratings: Ratings, p: Params, now: Conditions) -> Capacity:
        water = ratings["heating=hot_water"] * jnp.maximum(now.water_c - now.zone_c, 0) / RATED_HEATING_K
        heating_w = rated(ratings, "capacity_w", p["fan_coil_heating"] * p["zone_fan_coil"])
        cooling_w = rated(ratings, "cooling_capacity_w", p["fan_coil_cooling"] * p["zone_fan_coil"])
        return Capacity(
            heating_w=heating_w * (water + ratings["heating=electric"]),
            cooling_w=cooling_w * jnp.maximum(now.zone_c - CHILLED_WATER_C, 0) / RATED_COOLING_K,
        )

    def duty(self, ratings: Ratings, p: Params, now: Conditions, asked: Duty, logged: Params) -> Duty:
        duty = super().duty(ratings, p, now, asked, logged)
        if f.HVAC_HEAT in logged:
            return duty
        cooling_w = overridden(duty.cooling_w, logged.get(f.CHILLED_WATER_COLD), p["fan_coil_sensible"])
        return from_air(duty._replace(cooling_w=cooling_w), _flow(ratings, p), now, logged)

    def use(self, ratings: Ratings, p: Params, now: Conditions, duty: Duty) -> Use:
        return Use(
            fan_w=p["fan_coil_fan"] * _flow(ratings, p) * (duty.fan + p["fan_coil_idling"] * (1 - duty.fan)),
            heating_w=ratings["heating=electric"] * duty.heating_w,
            hot_water_w=(1 - ratings["heating=electric"]) * duty.heating_w,
            chilled_water_w=duty.cooling_w / p["fan_coil_sensible"],
        )


def _flow(ratings: Ratings, p: Params) -> jnp.ndarray:
    return rated(ratings, "max_flow_m3s", p["fan_coil_flow"] * p["zone_fan_coil"])


def from_air(duty: Duty, full_m3s: jnp.ndarray, now: Conditions, logged: Params) -> Duty:
    """The duty that a logged discharge temperature shows, with the flow logged or from the fan's speed."""
    flow = overridden(overridden(jnp.nan, logged.get(f.FAN_SPEED), full_m3s / 100), logged.get(f.AIRFLOW))
    known = ~jnp.isnan(flow)
    flow = jnp.where(known, flow, 0)
    discharge_c = logged.get(f.DISCHARGE_TEMPERATURE, jnp.nan)
    known &= ~jnp.isnan(discharge_c) | (flow == 0)
    heat_w = AIR_J_M3K * flow * (jnp.nan_to_num(discharge_c) - now.zone_c)
    return duty._replace(
        heating_w=jnp.where(known, jnp.maximum(heat_w, 0), duty.heating_w),
        cooling_w=jnp.where(known, jnp.maximum(-heat_w, 0), duty.cooling_w),
    )


KIND = FanCoil()
