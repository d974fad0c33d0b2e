"""One pure step of a building: any thermal model, with the HVAC round it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.physics import hvac
from bldgctl.physics.signals import Action, Inputs, Outputs, PerHandler, PerZone, Scalar, Thermal


class Model(NamedTuple):
    """All that stays fixed through a run. It is a pytree: pass it to jitted functions as an argument."""

    thermal: Thermal
    plant: hvac.Plant


class BuildingState(NamedTuple):
    """A value: copy it to save a run, and step a copy to branch one."""

    thermal: Any
    return_c: PerHandler
    key: Array


def start(model: Model, inputs: Inputs, key: Array, zone_c: PerZone | float = 22.0) -> BuildingState:
    """The state of a building whose zones have long been at `zone_c`, under these inputs."""
    zones = jnp.broadcast_to(jnp.asarray(zone_c, jnp.float32), model.plant.floor_m2.shape)
    return BuildingState(
        model.thermal.start(zones, model.thermal.loads(inputs)),
        hvac.return_temperature(model.plant, model.plant.max_flow_m3s, zones),
        key,
    )


def step(model: Model, state: BuildingState, action: Action, inputs: Inputs) -> tuple[BuildingState, Outputs]:
    thermal, plant = model
    key, shuffle = (
        jax.random.split(state.key) if getattr(thermal, "random", False) else (state.key, state.key)
    )
    drift = thermal.free_response(state.thermal, thermal.loads(inputs))
    supply_c = hvac.supply_temperature(plant, action, state.return_c, inputs.outside_c)
    air = hvac.thermostats(plant, drift, action, supply_c, inputs)
    heat_w = hvac.delivered_heat(drift, air.flow_m3s, hvac.to_zones(plant, supply_c), air.reheat_w)
    after = thermal.finish(drift, heat_w, shuffle)
    power = hvac.power(plant, air, drift.free_c + drift.gain_k_w * heat_w, action, supply_c, inputs.outside_c)
    reading = thermal.temperature(after) + plant.params["zone_offset"]
    return BuildingState(after, power.return_c, key), Outputs(
        reading, heat_w, supply_c, action.on * jnp.ones_like(supply_c), air, power
    )


def energy_balance(
    model: Model, before: BuildingState, after: BuildingState, inputs: Inputs, outputs: Outputs
) -> tuple[Scalar, Scalar]:
    """For a step of a physical model: heat stored less heat that entered, and all heat that passed, in W."""
    thermal: Any = model.thermal
    stored, flows = thermal.balance(before.thermal, after.thermal, thermal.loads(inputs))
    return stored - flows.sum() - outputs.heat_w.sum(), jnp.abs(flows).sum() + jnp.abs(outputs.heat_w).sum()
