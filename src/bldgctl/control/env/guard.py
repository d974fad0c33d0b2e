"""Feedback that keeps zones comfortable and ventilated, whatever a learnt or planned policy asks.

A twin is never exact, and a policy that saves by running the plant at the edge of its capacity would find
that edge in the wrong place. So the edge is taken from the building itself, every five minutes: the warmest
supply air, the coolest water and the least pressure at which the neediest box still has room. The guard never
asks more of the plant than the building's own operation does, and falls back on that with no zone readings.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.control.env import actions
from bldgctl.control.env.actions import Setpoints, Values
from bldgctl.control.env.observation import by_group
from bldgctl.control.env.readings import Band, Situation
from bldgctl.control.env.reward import excursion
from bldgctl.physics.signals import PerHandler, PerZone, Scalar

READS = ("outside_c", "zone_c", "flow_m3s", "damper", "valve", "supply_c")
MAX_LEAD_H = 4.0
"""The earliest start before comfort hours."""
READY_H = 1.0
"""From this long before comfort hours, the plant is made ready for their band."""
DAMPER_AIM, VALVE_AIM = 0.9, 0.7
"""How far open the neediest box may be."""
SUPPLY_MARGIN_K = 1.0
COOL_ROOM, TOO_HOT, TOO_COLD = 2.0, 8.0, 30.0
"""Kelvin of supply air for each kelvin that a zone is below or above its cooling setpoint, and of hot water
for each that it is below its heating setpoint.
"""
NEAR_K = 0.3
"""A zone this near a setpoint is taken to be working at it."""
TEPID_C = 25.0
"""Water that heats nothing."""
COIL_RISK_C = 10.0
"""Supply air below this, and short of its setpoint, calls for the building's own hot water."""
EASING = {"supply_c": 0.5, "water_c": -1.0, "pressure": -0.03}
"""The most that a setpoint relaxes in a step. It tightens as fast as its rate allows."""
CALL_K = 1.0
"""A fan that the policy stopped starts for a zone this far outside its band, and runs until it is back."""


class Needs(NamedTuple):
    supply_c: PerHandler
    """The warmest that will do."""
    water_c: Scalar
    """With `pressure`: the lowest that will do."""
    pressure: PerHandler


def band_within(seen: Situation, share: PerZone | Scalar) -> Band:
    """The band of the coming comfort hours where `share` is 1, and the present one where it is 0."""
    now, coming = seen.band, seen.coming
    return Band(
        now.heating_c + share * (coming.heating_c - now.heating_c),
        now.cooling_c + share * (coming.cooling_c - now.cooling_c),
    )


def worst(members: Array, values: PerZone) -> Array:
    """The highest value among each row's zones, skipping NaN; -inf if that leaves none."""
    return jnp.where((members > 0) & ~jnp.isnan(values), values, -jnp.inf).max(-1)


def needs(seen: Situation) -> Needs:
    """A box's load is its airflow times the air's warming, so that load at DAMPER_AIM gives the supply."""
    site, read, last, own = seen.site, seen.logged, seen.last, seen.own
    band = band_within(seen, seen.now.until_comfort_h <= READY_H)
    hot_k, cold_k = read.zone_c - band.cooling_c, band.heating_c - read.zone_c
    opening = jnp.where(jnp.isnan(seen.opening), jnp.where(hot_k > -NEAR_K, DAMPER_AIM, 0.3), seen.opening)
    warming_k = jnp.maximum(read.zone_c - jnp.fmin(last.supply_c, read.supply_c) @ site.serves, 0)
    load_k = opening * jnp.sqrt(last.pressure @ site.serves) * warming_k  # type: ignore[operator]
    urgency_k = jnp.where(hot_k > 0, TOO_HOT, COOL_ROOM) * hot_k
    supply = -worst(site.serves, load_k / DAMPER_AIM + SUPPLY_MARGIN_K + urgency_k - band.cooling_c)
    pressure = last.pressure * worst(site.serves, (opening / DAMPER_AIM) ** 2 + jnp.maximum(hot_k, 0))

    valve = jnp.where(jnp.isnan(read.valve), jnp.where(cold_k > -NEAR_K, VALVE_AIM, 0), read.valve)
    lift_k = (last.water_c - TEPID_C) * valve / VALVE_AIM + TOO_COLD * jnp.maximum(cold_k, 0)
    on_water = site.water_reheat + site.water_terminal + site.water_heating @ site.serves
    water = TEPID_C + worst(on_water, lift_k)
    freezing = (site.water_heating * (read.supply_c < jnp.minimum(last.supply_c - 1, COIL_RISK_C))).any()
    return Needs(
        supply_c=jnp.where(jnp.isfinite(supply), jnp.maximum(supply, own.supply_c), own.supply_c),
        water_c=jnp.where(jnp.isfinite(water) & ~freezing, jnp.minimum(water, own.water_c), own.water_c),
        pressure=jnp.where(jnp.isfinite(pressure), jnp.minimum(pressure, own.pressure), own.pressure),
    )


def ventilating(seen: Situation) -> PerHandler:
    """1 for the fans that must run: whenever anyone may be in, and in the building's own comfort hours."""
    in_use = jnp.maximum(seen.now.inputs.comfort, seen.site.always_needed)
    return jnp.maximum(seen.now.presence > 0, in_use * seen.own.on)


def scheduled(seen: Situation, values: Values) -> Setpoints:
    """Setpoints in which `on` is an early start: of the fans, and of the comfort band. It reads no sensor."""
    site, values = seen.site, dict(values)
    early = jnp.zeros(len(site.groups))
    if "on" in values:
        early = values["on"] * (seen.now.until_comfort_h <= MAX_LEAD_H)
        values["on"] = jnp.maximum(early, by_group(ventilating(seen)))
    if "outside_air" in values:
        least = by_group(ventilating(seen) * site.min_outside_air)
        values["outside_air"] = jnp.maximum(values["outside_air"], least)
    return actions.to_setpoints(site, band_within(seen, early @ site.groups), values)


def protect(seen: Situation, values: Values) -> Setpoints:
    """The setpoints for a policy's `values`, held to what the zones need."""
    site, last, own, needed = seen.site, seen.last, seen.own, needs(seen)
    setpoints = scheduled(seen, values)
    for name, easing in EASING.items():
        if name in setpoints:
            firmer = jnp.minimum if easing > 0 else jnp.maximum
            edge = firmer(getattr(needed, name), getattr(last, name) + easing)
            setpoints[name] = firmer(setpoints[name], edge)
    if "on" in setpoints:
        outside_k = worst(site.serves, excursion(seen.band, seen.logged.zone_c))
        called = (outside_k > jnp.where(last.on > 0, NEAR_K, CALL_K)) & (site.operation.night_cycling == 0)
        setpoints["on"] = jnp.maximum(setpoints["on"], own.on * (called | jnp.isinf(outside_k)))
    return setpoints
