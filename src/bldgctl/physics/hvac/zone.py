"""All that heats and cools each zone in one step: under its thermostat, or as its logs say."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from bldgctl.physics.hvac import vav
from bldgctl.physics.hvac.base import Capacity, Conditions, Duty, Plant
from bldgctl.physics.hvac.kinds import TERMINALS
from bldgctl.physics.hvac.thermostat import Demand, Response, demand
from bldgctl.physics.prior import Params
from bldgctl.physics.signals import Air, Drift, PerHandler, PerZone, Use


class LoggedAir(NamedTuple):
    """What the logs say that each box delivered."""

    flow_m3s: PerZone
    entering_c: PerZone
    """Its air's temperature, but for `electric_w`."""
    electric_w: PerZone
    reheat_k: PerZone
    """The part of the air's rise that a coil paid for."""
    heat_w: PerZone
    """Heat that was logged for the zone as a whole."""
    thermostat: Bool[Array, "Z"] | None = None
    """Where the logs say nothing, so that the thermostat drives the box."""


class Logged(NamedTuple):
    """Recorded values that replace parts of one step. None replaces nothing."""

    running: PerHandler | None = None
    supply_c: PerHandler | None = None
    air: LoggedAir | None = None
    terminals: dict[str, Params] | None = None
    """Readings by kind and field, with NaN where there is none."""


class Delivery(NamedTuple):
    heat_w: PerZone
    air: Air
    duties: dict[str, Duty]
    emitted_w: dict[str, PerZone]
    """With `duties`: by kind of terminal. What reaches the room, after the terminal's lag."""


def deliver(
    plant: Plant,
    box: vav.Box,
    drift: Drift,
    now: Conditions,
    setpoints_c: tuple[PerZone, PerZone],
    emitted_w: dict[str, PerZone],
    logged: Logged,
) -> Delivery:
    """`setpoints_c` are heating and cooling, for the zone's mean air. `emitted_w` is the last step's."""
    p, kinds = plant.params, {name: TERMINALS[name] for name in plant.terminals}
    most = {name: kind.capacity(plant.terminals[name], p, now) for name, kind in kinds.items()}
    prompt = {name: _prompt_share(plant, kind.lag) for name, kind in kinds.items()}
    others = Capacity(
        heating_w=sum(prompt[name] * most[name].heating_w for name in kinds),
        cooling_w=sum(prompt[name] * most[name].cooling_w for name in kinds),
        idle_w=sum(prompt[n] * most[n].idle_w + (1 - prompt[n]) * emitted_w[n] for n in kinds),
    )
    asked, air = _thermostats(plant, box, drift, others, *setpoints_c)
    entering_c, added_w = box.inlet_c, air.reheat_w
    if (given := logged.air) is not None:
        reheat_w = box.air_j_m3k * given.flow_m3s * given.reheat_k + given.electric_w
        recorded = Air(
            flow_m3s=given.flow_m3s,
            reheat_w=reheat_w,
            discharge_c=given.entering_c,
            damper=0 * reheat_w,
            valve=0 * reheat_w,
        )
        replayed = (recorded, given.entering_c, given.electric_w + given.heat_w)
        if (free := given.thermostat) is not None:
            replayed = jax.tree.map(lambda a, b: jnp.where(free, a, b), (air, entering_c, added_w), replayed)
        air, entering_c, added_w = replayed

    duties, emitted = {}, {}
    for name, kind in kinds.items():
        fan = plant.terminals[name]["present"] * kind.fan(p, now, jnp.maximum(asked.heat, asked.cool))
        duty = Duty(asked.heat * most[name].heating_w, asked.cool * most[name].cooling_w, fan)
        if logged.terminals and name in logged.terminals:
            duty = kind.duty(plant.terminals[name], p, now, duty, logged.terminals[name])
        output_w = duty.heating_w - duty.cooling_w + most[name].idle_w
        duties[name], emitted[name] = duty, emitted_w[name] + prompt[name] * (output_w - emitted_w[name])
        added_w += emitted[name]
    heat_w = _implicit(drift, box.air_j_m3k * air.flow_m3s, entering_c, added_w)
    return Delivery(heat_w=heat_w, air=air, duties=duties, emitted_w=emitted)


def use(plant: Plant, now: Conditions, delivery: Delivery) -> Use:
    """What each zone's equipment draws."""
    reheat_w = delivery.air.reheat_w
    total = Use(
        heating_w=jnp.where(plant.electric_reheat_w > 0, reheat_w, 0),
        hot_water_w=plant.water_reheat * reheat_w,
    )
    for name, duty in delivery.duties.items():
        total = total.plus(TERMINALS[name].use(plant.terminals[name], plant.params, now, duty))
    return total


def _prompt_share(plant: Plant, lag: str | None) -> Array | float:
    """The share of a change at a terminal's coil that reaches the room within the step (implicit Euler)."""
    return 1.0 if lag is None else plant.step_s / (plant.step_s + 3600 * plant.params[lag])


def _implicit(drift: Drift, stream_w_k: PerZone, entering_c: PerZone, added_w: PerZone | float) -> PerZone:
    """Heat from air that enters at `entering_c`, gains `added_w`, and leaves at the zone's new
    temperature.
    """
    return (stream_w_k * (entering_c - drift.free_c) + added_w) / (1 + stream_w_k * drift.gain_k_w)


def _thermostats(
    plant: Plant, box: vav.Box, drift: Drift, others: Capacity, heating_c: PerZone, cooling_c: PerZone
) -> tuple[Demand, Air]:
    gain, sequenced = drift.gain_k_w, plant.params["sequenced"] > 0

    def beyond(flow_m3s: PerZone, added_w: PerZone | float, setpoint_c: PerZone) -> PerZone:
        """How far above a setpoint the zone would end. With the air leaving at that setpoint, as it does
        under control, this is linear in the demand.
        """
        excess = drift.free_c + gain * box.heat(flow_m3s, others.idle_w + added_w, setpoint_c) - setpoint_c
        return jnp.where(sequenced, excess, excess / (1 + box.air_j_m3k * flow_m3s * gain))

    cold, warm = -beyond(box.least_m3s, 0.0, heating_c), beyond(box.least_m3s, 0.0, cooling_c)
    heated = beyond(box.heating_m3s, box.full_reheat_w, heating_c) + cold
    cooled = warm - beyond(box.most_m3s, 0.0, cooling_c)
    asked = demand(
        plant.params,
        heating=Response(cold, jnp.maximum(heated, 0) + gain * others.heating_w),
        cooling=Response(warm, jnp.maximum(cooled, 0) + gain * others.cooling_w),
    )
    own = asked._replace(cool=jnp.where(cooled > 0, asked.cool, 0))
    return asked, vav.deliver(plant, box, own, heating_c, helps=heated > 0)
