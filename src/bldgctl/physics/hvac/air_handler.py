"""An air handler: a mixing box with an economiser, a heating coil, a cooling coil and a variable-speed
fan.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Kind, Plant, to_handlers
from bldgctl.physics.hvac.moisture import SATURATED_J_M3K, enthalpy_kj_kg, latent_load
from bldgctl.physics.hvac.vav import true_flow
from bldgctl.physics.prior import ENERGYPLUS, Parameter, Table, Variation
from bldgctl.physics.signals import AIR_J_M3K, Action, Inputs, PerHandler, PerZone, Use

MIN_OUTSIDE_AIR = 0.2
COIL_EFFECTIVENESS = 0.6
FAN_EFFICIENCY = 0.6
NIGHT_MARGIN_K = 0.5
NIGHT_RUN_S = 1800.0
"""A zone that is NIGHT_MARGIN_K past a setpoint starts a fan that cycles at night, for at least this long."""
_EACH: tuple = ("handlers",)


class AirHandler(Kind):
    name, label, place = "air_handler", "air handler", "plant"
    keys = ("heating", "min_outside_air", "economizer")
    fields = (
        f.SUPPLY_SETPOINT,
        f.SUPPLY_TEMPERATURE,
        f.MIXED_TEMPERATURE,
        f.RETURN_TEMPERATURE,
        f.AIRFLOW,
        f.FAN_SPEED,
        f.RUN_COMMAND,
        f.PRESSURE_SETPOINT,
        f.FAN_POWER,
        f.COOLING_POWER,
    )
    heating = ("hot_water", "gas", "electric", "none")
    aliases = ("ahu",)
    parameters: ClassVar[Table] = {
        "fan_static_pressure": Parameter(
            300.0, 30.0, 3000.0, "Pa", "Pressure that the fan holds at any flow"
        ),
        "fan_friction": Parameter(
            700.0, 30.0, 5000.0, "Pa", "Further pressure at design flow, by its square"
        ),
        "fan_running_power": Parameter(0.1, 0.002, 20.0, "W/m2", "Fixed power of a fan while it runs"),
        "standby_power": Parameter(0.1, 0.005, 5.0, "W/m2", "Power of an air handler at all hours"),
        "outside_air_scale": Parameter(1.0, 0.05, 4.0, "", "Factor on the least outside air"),
        "outside_air_constancy": Parameter(
            0.5,
            0.0,
            1.0,
            "",
            "1 if the least outside air is a flow, 0 if it is a share",
            log=False,
            released=0,
        ),
        "unoccupied_outside_air": Parameter(
            0.05,
            0.0,
            1.0,
            "",
            "Share of it that is kept outside comfort hours",
            "ASHRAE 90.1 closes the damper",
            log=False,
            spread=0.25,
            released=1,
        ),
        "economizer_opening": Parameter(
            0.9, 0.0, 1.0, "", "Share of its travel that the economiser uses", log=False, released=1
        ),
        "economizer_limit": Parameter(
            23.0, 8.0, 32.0, "degC", "The economiser closes above this", "ASHRAE 90.1", log=False, released=99
        ),
        "economizer_enthalpy": Parameter(
            65.0, 35.0, 100.0, "kJ/kg", "And above this enthalpy", "ASHRAE 90.1", log=False, released=999
        ),
        "return_rise": Parameter(0.0, -2.0, 4.0, "K", "Warming of return air in comfort hours", log=False),
        "return_exposure": Parameter(
            0.0, 0.0, 0.4, "", "How far return air moves towards the outside temperature", log=False
        ),
        "coil_capacity": Parameter(
            25.0, 5.0, 60.0, "K", "How far the cooling coil can cool the full flow", released=999
        ),
        "coil_approach": Parameter(1.5, 0.2, 10.0, "K", "Its surface is this far below the air", ENERGYPLUS),
        "latent_load": Parameter(
            1.0, 0.0, 2.0, "", "Factor on its latent load", ENERGYPLUS, log=False, spread=0.25, released=0
        ),
        "latent_gain": Parameter(2.5, 0.2, 15.0, "W/m2", "Latent heat from indoors, in comfort hours"),
        "handler_fan": Variation(0.2, "Factor on one fan's pressure", _EACH),
        "handler_outside_air": Variation(0.4, "Factor on one air handler's least outside air", _EACH),
        "handler_exposure": Variation(0.05, "Change to one air handler's return exposure", _EACH, log=False),
    }


KIND = AirHandler()


class Handled(NamedTuple):
    """What each air handler does in one step."""

    return_c: PerHandler
    mixed_c: PerHandler
    outside_air: PerHandler
    wet_bulb_c: PerHandler
    """Of the air that enters the cooling coil."""
    use: Use


def return_temperature(plant: Plant, flow_m3s: PerZone, zone_c: PerZone, inputs: Inputs) -> PerHandler:
    p, weight = plant.params, flow_m3s * true_flow(plant) + 1e-6
    zones_c = to_handlers(plant, weight * zone_c) / (to_handlers(plant, weight) + 1e-12)
    exposure = p["return_exposure"] + p["handler_exposure"]
    return zones_c + p["return_rise"] * inputs.comfort + exposure * (inputs.outside_c - zones_c)


def load_share(plant: Plant, flow_m3s: PerZone) -> PerHandler:
    """Each air handler's true flow over its design flow."""
    return to_handlers(plant, flow_m3s * true_flow(plant)) / (
        to_handlers(plant, plant.design_flow_m3s) + 1e-9
    )


def night_timer(plant: Plant, left_s: PerHandler, on: PerHandler, beyond_k: PerZone) -> PerHandler:
    """Seconds that each stopped fan has yet to run, given how far each zone is beyond its setpoints."""
    called = (plant.serves * (beyond_k > NIGHT_MARGIN_K)).sum(-1) > 0
    left_s = jnp.maximum(left_s - plant.step_s, 0)
    return jnp.where(on >= 1, 0, plant.night_cycling * jnp.where(called & (left_s <= 0), NIGHT_RUN_S, left_s))


def supply_temperature(
    plant: Plant, action: Action, return_c: PerHandler, load: PerHandler, inputs: Inputs
) -> PerHandler:
    """The setpoint, unless a coil cannot reach it at `load`, the last step's share of the design flow."""
    mixed = _mix(plant, action, action.supply_c, return_c, load, inputs)[1]
    lift = plant.water_heating * COIL_EFFECTIVENESS * jnp.maximum(action.water_c - mixed, 0)
    unlimited = plant.gas_heating + plant.electric_heating > 0
    warmest = jnp.where(unlimited, action.supply_c, jnp.minimum(action.supply_c, mixed + lift))
    headroom = to_handlers(plant, plant.max_flow_m3s) / (to_handlers(plant, plant.design_flow_m3s) + 1e-9)
    return jnp.maximum(warmest, mixed - plant.params["coil_capacity"] * headroom / jnp.maximum(load, 0.1))


def handle(
    plant: Plant,
    action: Action,
    inputs: Inputs,
    *,
    running: PerHandler,
    supply_c: PerHandler,
    flow_m3s: PerZone,
    zone_c: PerZone,
) -> Handled:
    p, area = plant.params, to_handlers(plant, plant.floor_m2)
    flow, load = to_handlers(plant, flow_m3s * true_flow(plant)), load_share(plant, flow_m3s)
    pressure_pa = p["handler_fan"] * (
        p["fan_static_pressure"] * action.pressure + p["fan_friction"] * load**2
    )
    off_coil = supply_c - pressure_pa / FAN_EFFICIENCY / AIR_J_M3K  # all of the fan's work ends in the air
    return_c = return_temperature(plant, flow_m3s, zone_c, inputs)
    outside_air, mixed = _mix(plant, action, off_coil, return_c, load, inputs)
    coil_w = AIR_J_M3K * flow * (off_coil - mixed)
    heating_w = jnp.maximum(coil_w, 0)
    latent_w = latent_load(
        flow_m3s=flow,
        outside_air=outside_air,
        dew_point_c=inputs.dew_point_c,
        indoor_w=p["latent_gain"] * area * inputs.comfort * running,
        entering_c=mixed,
        leaving_c=off_coil,
        approach_k=p["coil_approach"],
    )
    use = Use(
        fan_w=flow * pressure_pa / FAN_EFFICIENCY
        + (p["standby_power"] + p["fan_running_power"] * running) * area,
        heating_w=plant.electric_heating * heating_w,
        gas_w=plant.gas_heating * heating_w / p["burner_efficiency"],
        hot_water_w=plant.water_heating * heating_w,
        chilled_water_w=jnp.maximum(-coil_w, 0) + p["latent_load"] * jnp.where(flow > 0, latent_w, 0),
    )
    wet_bulb_c = supply_c + use.chilled_water_w / (SATURATED_J_M3K * flow + 1e-3)
    return Handled(return_c=return_c, mixed_c=mixed, outside_air=outside_air, wet_bulb_c=wet_bulb_c, use=use)


def _mix(
    plant: Plant, action: Action, target_c: PerHandler, return_c: PerHandler, load: PerHandler, inputs: Inputs
) -> tuple[PerHandler, PerHandler]:
    """The outside-air fraction and the mixed temperature, with a differential dry-bulb economiser."""
    p, outside_c, fraction = plant.params, inputs.outside_c, action.outside_air
    if fraction is None:
        least = plant.min_outside_air * p["outside_air_scale"] * p["handler_outside_air"]
        least *= 1 + p["outside_air_constancy"] * (1 / jnp.maximum(load, 0.05) - 1)
        least = jnp.minimum(least * jnp.where(inputs.comfort > 0, 1, p["unoccupied_outside_air"]), 1)
        wanted = (return_c - target_c) / jnp.maximum(return_c - outside_c, 1e-2)
        allowed: Array = plant.economizer * (outside_c < return_c) * p["economizer_opening"]
        allowed *= jax.nn.sigmoid(2 * (p["economizer_limit"] - outside_c))
        allowed *= jax.nn.sigmoid(p["economizer_enthalpy"] - enthalpy_kj_kg(outside_c, inputs.dew_point_c))
        fraction = jnp.clip(wanted, least, least + allowed * (1 - least))
    return fraction, return_c + fraction * (outside_c - return_c)
