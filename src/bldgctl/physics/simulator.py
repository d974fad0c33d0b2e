"""One pure step of a building: any thermal model, with the HVAC round it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.physics.hvac import air_handler, vav, zone
from bldgctl.physics.hvac.base import Conditions, Plant
from bldgctl.physics.hvac.plant import chilled_water, hot_water
from bldgctl.physics.hvac.sources.chiller import RATED_WET_BULB_C
from bldgctl.physics.hvac.zone import Logged
from bldgctl.physics.signals import Action, Inputs, Outputs, PerHandler, PerZone, Power, Scalar, Thermal

MEMORY_S = 36 * 3600.0
"""Missing heat is averaged over this time constant, and fades with it."""
SETBACK_K = 2.5
"""A thermostat that is set this far below the owner's band is taken to be in its unoccupied mode."""


class Model(NamedTuple):
    """All that stays fixed through a run. It is a pytree: pass it to jitted functions as an argument."""

    thermal: Thermal
    plant: Plant


class BuildingState(NamedTuple):
    """A value: copy it to save a run, and step a copy to branch one."""

    thermal: Any
    return_c: PerHandler
    load: PerHandler
    """The last step's airflow, as a share of the design flow."""
    cycling_s: PerHandler
    """How much longer a fan that started itself at night will run."""
    emitted_w: dict[str, PerZone]
    """What each kind of terminal is giving off."""
    missing_w: PerZone
    """Heat that recent readings show the model to lack. It is 0 unless the state has been `corrected`."""
    key: Array


def start(model: Model, inputs: Inputs, key: Array, zone_c: PerZone | float = 22.0) -> BuildingState:
    """The state of a building whose zones have long been at `zone_c`, under these inputs."""
    thermal, plant = model
    zones = jnp.broadcast_to(jnp.asarray(zone_c, jnp.float32), plant.floor_m2.shape)
    return BuildingState(
        thermal=thermal.start(zones, thermal.loads(inputs)),
        return_c=air_handler.return_temperature(plant, plant.max_flow_m3s, zones, inputs),
        load=jnp.full(len(plant.serves), 0.5, jnp.float32),
        cycling_s=jnp.zeros(len(plant.serves)),
        emitted_w={name: jnp.zeros_like(zones) for name in plant.terminals},
        missing_w=jnp.zeros_like(zones),
        key=key,
    )


def corrected(model: Model, state: BuildingState, zone_c: PerZone, trust: PerZone) -> BuildingState:
    """The state, set to the zones' readings. See `Thermal.assimilate` for their gaps, and for `trust`.

    The heat that corrections have lately had to add is expected to go on missing, as in offset-free MPC.
    """
    (thermal, plant), known = model, ~jnp.isnan(zone_c)
    air_c = jnp.nan_to_num(zone_c) - plant.params["zone_offset"]
    error_k = known * trust * (air_c - thermal.temperature(state.thermal))
    added_j = plant.params["missing_heat"] * thermal.corrected_j_k * error_k
    return state._replace(
        thermal=thermal.assimilate(state.thermal, jnp.where(known, air_c, jnp.nan), trust),
        missing_w=state.missing_w + added_j / MEMORY_S,
    )


def step(
    model: Model,
    state: BuildingState,
    action: Action,
    inputs: Inputs,
    logged: Logged | None = None,
    loads: Any = None,
) -> tuple[BuildingState, Outputs]:
    """Advance the building by the model's step. Replay, simulation, training and planning all use this.

    Args:
        action: The setpoints.
        inputs: Weather, calendar and people.
        logged: Recorded fans, flows, discharge temperatures or heat, each of which replaces that part.
        loads: `model.thermal.loads(inputs)`, for a caller who has worked it out for a whole series.
    """
    (thermal, plant), logged = model, logged or Logged()
    p, last_c = plant.params, thermal.temperature(state.thermal)
    key, shuffle = jax.random.split(state.key) if thermal.random else (state.key, state.key)
    drift = thermal.free_response(state.thermal, thermal.loads(inputs) if loads is None else loads)
    drift = drift._replace(free_c=drift.free_c + drift.gain_k_w * state.missing_w)

    heating_c = inputs.heating_c if action.heating_c is None else action.heating_c
    cooling_c = inputs.cooling_c if action.cooling_c is None else action.cooling_c
    set_back = jnp.float32(heating_c < inputs.heating_c - SETBACK_K)
    heating_c = heating_c + p["zone_heating_shift"] - p["zone_offset"]
    cooling_c = cooling_c + p["zone_cooling_shift"] - p["zone_offset"]
    on = action.on * jnp.ones_like(state.load)
    beyond_k = jnp.maximum(heating_c - last_c, last_c - cooling_c)
    cycling_s = air_handler.night_timer(plant, state.cycling_s, on, beyond_k)
    running, supply_c = logged.running, logged.supply_c
    if running is None:
        running = jnp.maximum(on, cycling_s > 0)
    if supply_c is None:
        supply_c = air_handler.supply_temperature(plant, action, state.return_c, state.load, inputs)

    now = Conditions(zone_c=last_c, water_c=action.water_c, inputs=inputs, set_back=set_back)
    box = vav.limits(plant, action, running, supply_c, inputs)
    given = zone.deliver(plant, box, drift, now, (heating_c, cooling_c), state.emitted_w, logged)
    after = thermal.finish(drift, given.heat_w + state.missing_w, shuffle)
    handled = air_handler.handle(
        plant,
        action,
        inputs,
        running=running,
        supply_c=supply_c,
        flow_m3s=given.air.flow_m3s,
        zone_c=drift.free_c + drift.gain_k_w * given.heat_w,
    )
    outputs = Outputs(
        zone_c=thermal.temperature(after) + p["zone_offset"],
        heat_w=given.heat_w,
        supply_c=supply_c,
        running=running,
        air=given.air,
        power=_power(plant, now, handled, given),
        terminal_w={name: duty.heating_w - duty.cooling_w for name, duty in given.duties.items()},
    )
    load = air_handler.load_share(plant, given.air.flow_m3s)
    return BuildingState(
        thermal=after,
        return_c=handled.return_c,
        load=load,
        cycling_s=cycling_s,
        emitted_w=given.emitted_w,
        missing_w=state.missing_w * jnp.exp(-plant.step_s / MEMORY_S),
        key=key,
    ), outputs


def _power(plant: Plant, now: Conditions, handled: air_handler.Handled, given: zone.Delivery) -> Power:
    handlers, zones = (
        handled.use.spread(len(plant.serves)),
        zone.use(plant, now, given).spread(len(now.zone_c)),
    )
    coils_w = handlers.chilled_water_w * jnp.exp(
        plant.params["cooling_cop_wet_bulb"] * (RATED_WET_BULB_C - handled.wet_bulb_c)
    )
    cold_w = coils_w.sum() + zones.chilled_water_w.sum()
    cooling = chilled_water(plant, now, cold_w)
    # An air handler's meter sees its share of the compressors, as that of a packaged unit does.
    share = coils_w / (cold_w + 1e-3)
    central = hot_water(plant, now, handlers.hot_water_w.sum() + zones.hot_water_w.sum())
    return Power(
        return_c=handled.return_c,
        mixed_c=handled.mixed_c,
        outside_air=handled.outside_air,
        handlers=handlers._replace(cooling_w=share * cooling.cooling_w),
        zones=zones,
        central=central.plus(cooling._replace(cooling_w=(1 - share.sum()) * cooling.cooling_w)).spread(1),
    )


def energy_balance(
    model: Model, before: BuildingState, after: BuildingState, inputs: Inputs, outputs: Outputs
) -> tuple[Scalar, Scalar]:
    """For a step of a physical model: heat stored less heat that entered, and all heat that passed, in W."""
    thermal: Any = model.thermal
    stored, flows = thermal.balance(before.thermal, after.thermal, thermal.loads(inputs))
    return stored - flows.sum() - outputs.heat_w.sum(), jnp.abs(flows).sum() + jnp.abs(outputs.heat_w).sum()
