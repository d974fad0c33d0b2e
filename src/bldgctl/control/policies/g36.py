"""ASHRAE Guideline 36 for VAV systems with reheat: its operating modes, its requests and its resets.

It follows sections 5.1.14 (trim and respond), 5.4.6 (modes), 5.6.8 (requests), 5.16.1 (the fan and its
pressure) and 5.16.2 (supply air). The thermostats and the economiser stay the building's own.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.control.env import actions, guard
from bldgctl.control.env.actions import Setpoints
from bldgctl.control.env.observation import OPEN, by_group
from bldgctl.control.env.readings import Situation
from bldgctl.control.policies.base import Policy
from bldgctl.control.policies.scheduled import optimal_start
from bldgctl.control.settings import Actions, Observation
from bldgctl.physics.signals import PerHandler, PerZone, Scalar
from bldgctl.twin.model import STEP_S


class Loop(NamedTuple):
    """A trim-and-respond loop. Its amounts apply every `every_s` seconds."""

    trim: float
    respond: float
    most: float
    every_s: float

    def change(self, requests: Array, boxes: Array) -> Array:
        """Two requests are ignored; fewer where that would be over a fifth of the boxes."""
        counted = jnp.maximum(requests - jnp.minimum(2, boxes // 5), 0)
        response = np.sign(self.respond) * jnp.minimum(abs(self.respond) * counted, self.most)
        return (self.trim + response) * STEP_S / self.every_s


SUPPLY = Loop(trim=0.1, respond=-0.2, most=0.6, every_s=120)
WATER = Loop(trim=-2 / 1.8, respond=3 / 1.8, most=7 / 1.8, every_s=300)
PRESSURE = Loop(trim=-0.03, respond=0.04, most=0.09, every_s=120)
"""The guideline's -12, +15 and +32 Pa, as fractions of a design pressure of 370 Pa."""
SUPPLY_RANGE_C = (12.0, 18.0)
OUTSIDE_RANGE_C = (16.0, 21.0)
WARM_UP_SUPPLY_C = 35.0
RELEASED = 0.85
"""A request that began at OPEN holds until the damper or valve is back at this."""
FULL_HEAT_K = 11.0
"""The discharge setpoint at full heating is this far above the zone's."""
START_H_PER_K, EARLIEST_H = 0.5, 3.0
"""The guideline leaves the rate of optimal start to each vendor, and limits the lead to three hours."""
SETBACK_K = 1.0
"""Setback and setup begin when a zone is half of this past its setpoint, and end when all are back."""


class Resets(NamedTuple):
    water_c: Scalar
    warmest_supply_c: PerHandler
    pressure: PerHandler
    damper_open: PerZone
    """With `valve_open`: whether a box's request is held."""
    valve_open: PerZone
    started: Array
    """[group]: in warm-up or cool-down."""
    warming: Array
    """[group]: whether the present mode outside occupied hours is warm-up or setback."""


class Guideline36(Policy):
    """It moves only the levers that the building has. Fans that are no lever keep their own hours."""

    def reads(self, observed: Observation) -> tuple[str, ...]:
        return (*guard.READS, "discharge_c")

    def start(self, seen: Situation) -> Resets:
        handlers, zones = jnp.ones(len(seen.site.serves)), jnp.zeros(len(seen.site.heads), bool)
        groups = jnp.zeros(len(seen.site.groups), bool)
        return Resets(
            water_c=seen.last.water_c,
            warmest_supply_c=SUPPLY_RANGE_C[1] * handlers,
            pressure=handlers,
            damper_open=zones,
            valve_open=zones,
            started=groups,
            warming=groups,
        )

    def act(self, seen: Situation, memory: Resets) -> tuple[Setpoints, Resets]:
        site, zone_c, levers = seen.site, seen.logged.zone_c, actions.fields(seen.actions)
        memory = _respond(seen, memory)
        occupied = seen.now.inputs.comfort > 0
        started = optimal_start(seen, START_H_PER_K * ("on" in levers), EARLIEST_H, memory.started)
        band = guard.band_within(seen, started @ site.groups)
        cold_k = guard.worst(site.groups, band.heating_c - zone_c)
        hot_k = guard.worst(site.groups, zone_c - band.cooling_c)
        running = by_group(seen.last.on) > 0
        called = jnp.maximum(cold_k, hot_k) > jnp.where(running, 0.1, SETBACK_K / 2)
        warming = jnp.where(started & memory.started & (hot_k <= 0), memory.warming, cold_k > hot_k)

        mild = jnp.interp(seen.outside_c, jnp.array(OUTSIDE_RANGE_C), jnp.array([1.0, 0.0]))
        reset_c = by_group(mild * memory.warmest_supply_c + (1 - mild) * SUPPLY_RANGE_C[0])
        # Where it cannot stop the fans, an empty building that needs nothing gets the warmest supply.
        idle_c = jnp.where(called, reset_c, by_group(memory.warmest_supply_c))
        empty_c = jnp.where(
            warming & (started | called), WARM_UP_SUPPLY_C, jnp.where(started, SUPPLY_RANGE_C[0], idle_c)
        )
        values = {
            "supply_c": jnp.where(occupied, reset_c, empty_c),
            "on": jnp.maximum(by_group(guard.ventilating(seen)), started | called),
            "pressure": by_group(memory.pressure),
            "heating_offset": jnp.zeros_like(reset_c),
            "cooling_offset": jnp.zeros_like(reset_c),
        }
        chosen = {"water_c": memory.water_c} | {name: values[name] for name in levers if name in values}
        return actions.to_setpoints(site, band, chosen), memory._replace(started=started, warming=warming)

    def sets(self, levers: Actions) -> tuple[str, ...]:
        return tuple(name for name in super().sets(levers) if name != "outside_air")


def _respond(seen: Situation, memory: Resets) -> Resets:
    """Count the requests, and move the resets. A box that reports no position asks by temperature."""
    site, read, last, limits = seen.site, seen.logged, seen.last, seen.actions
    hot_k, cold_k = read.zone_c - last.cooling_c, last.heating_c - read.zone_c  # type: ignore[operator]

    def held(position: PerZone, before: PerZone, error_k: PerZone) -> PerZone:
        return jnp.where(jnp.isnan(position), error_k > 0.1, position > jnp.where(before, RELEASED, OPEN))

    damper_open = held(seen.opening, memory.damper_open, hot_k)
    valve_open = held(read.valve, memory.valve_open, cold_k)
    cooling = jnp.where(hot_k > 3, 3, jnp.where(hot_k > 2, 2, damper_open & (hot_k > cold_k)))
    # A box whose zone is too hot is asking for its full flow.
    delivered = jnp.where(hot_k > 0, read.flow_m3s / (site.max_flow_m3s + 1e-9), 1)
    air = damper_open * jnp.where(delivered < 0.5, 3, jnp.where(delivered < 0.7, 2, 1))
    short_k = last.heating_c + FULL_HEAT_K - read.discharge_c  # type: ignore[operator]
    heating = valve_open * jnp.where(short_k > 17, 3, jnp.where(short_k > 8, 2, 1))
    coil_k = last.on * (last.supply_c - read.supply_c)
    coils = jnp.where(coil_k > 17, 3, jnp.where(coil_k > 8, 2, coil_k > 0.5))
    heated = jnp.maximum(site.water_reheat, site.water_terminal)
    requests, users = heated @ heating + site.water_heating @ coils, heated.sum() + site.water_heating.sum()
    boxes = site.serves.sum(1)
    water_c = memory.water_c + WATER.change(requests, users)
    pressure = memory.pressure + PRESSURE.change(site.serves @ air, boxes)
    return memory._replace(
        water_c=jnp.clip(water_c, limits.water_c.low, limits.water_c.high),
        warmest_supply_c=jnp.clip(
            memory.warmest_supply_c + SUPPLY.change(site.serves @ cooling, boxes), *SUPPLY_RANGE_C
        ),
        pressure=jnp.clip(pressure, limits.pressure.low, limits.pressure.high),
        damper_open=damper_open,
        valve_open=valve_open,
    )
