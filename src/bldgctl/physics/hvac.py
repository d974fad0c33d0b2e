"""Thermostats, terminal units, air handlers and the boiler."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.physics.parameters import Params
from bldgctl.physics.signals import AIR_J_M3K, Action, Air, Drift, Inputs, PerHandler, PerZone, Power, Scalar

PROPORTIONAL_BAND_K = 0.5
"""A thermostat goes from idle to full over this band, which ends at its setpoint."""
SETBACK_MINIMUM = 0.5
"""Outside comfort hours a box's minimum flow is this share of the usual one."""
HEATING_FLOW = 0.5
"""Share of a box's full flow at full heating."""
MAX_DISCHARGE_C = 40.0
HANDLER_COIL_EFFECTIVENESS = 0.6
FAN_EFFICIENCY = 0.6
PUMP_J_M3 = 150e3 / 0.6
"""A head of 150 kPa at an efficiency of 0.6."""
WATER_J_M3K = 985.0 * 4180.0
CONDENSING_GAIN = 0.12
"""Efficiency that the boiler gains as its water falls from 70 to 35 °C."""
PLANT_ROOM_C = 20.0


class Plant(NamedTuple):
    """The equipment. Flags are 0 or 1, and a zone with no VAV has no flow."""

    floor_m2: PerZone
    max_flow_m3s: PerZone
    min_fraction: PerZone
    water_reheat: PerZone
    electric_reheat_w: PerZone
    reheat_limit_w: PerZone
    serves: Float[Array, "A Z"]
    min_outside_air: PerHandler
    economizer: PerHandler
    water_heating: PerHandler
    gas_heating: PerHandler
    electric_heating: PerHandler
    boiler_w: Scalar
    """Heat that the boiler can deliver; 0 if nothing uses hot water."""
    params: Params
    """The values named in `parameters.DELIVERY` and `parameters.PLANT`, and their variations."""


def to_zones(plant: Plant, values: PerHandler | float) -> PerZone:
    """The value of each zone's air handler."""
    return (plant.serves * jnp.asarray(values)[..., None]).sum(-2)


def to_handlers(plant: Plant, values: PerZone) -> PerHandler:
    """The sum over each air handler's zones."""
    return (plant.serves * values).sum(-1)


def reheat_effectiveness(plant: Plant) -> PerZone:
    return jnp.minimum(plant.params["reheat_effectiveness"] * plant.params["zone_reheat"], 0.95)


def delivered_heat(drift: Drift, flow_m3s: PerZone, supply_c: PerZone, added_w: PerZone | float) -> PerZone:
    """Heat from air that enters at `supply_c`, gains `added_w`, and leaves at the zone's new temperature."""
    stream = AIR_J_M3K * flow_m3s
    return (stream * (supply_c - drift.free_c) + added_w) / (1 + stream * drift.gain_k_w)


def supply_temperature(plant: Plant, action: Action, return_c: PerHandler, outside_c: Scalar) -> PerHandler:
    """The setpoint, unless the heating coil cannot reach it. Cooling coils always can."""
    mixed = _mix(plant, action, action.supply_c, return_c, outside_c)[1]
    lift = plant.water_heating * HANDLER_COIL_EFFECTIVENESS * jnp.maximum(action.water_c - mixed, 0)
    unlimited = plant.gas_heating + plant.electric_heating > 0
    return jnp.where(unlimited, action.supply_c, jnp.minimum(action.supply_c, mixed + lift))


def thermostats(plant: Plant, drift: Drift, action: Action, supply_c: PerHandler, inputs: Inputs) -> Air:
    """Proportional dual-maximum control, solved together with the temperature that it brings about."""
    supply = to_zones(plant, supply_c)
    running = plant.max_flow_m3s * to_zones(plant, action.on)
    most = running * jnp.sqrt(to_zones(plant, jnp.maximum(action.pressure, 1e-3)) + 1e-12)
    least = running * plant.min_fraction * action.min_flow * jnp.where(inputs.comfort > 0, 1, SETBACK_MINIMUM)
    least = jnp.minimum(least, most)
    heating_flow = jnp.clip(HEATING_FLOW * running, least, most)
    stream = AIR_J_M3K * heating_flow
    coil = plant.water_reheat * stream * reheat_effectiveness(plant) * (action.water_c - supply)
    ceiling = jnp.minimum(stream * (MAX_DISCHARGE_C - supply), plant.reheat_limit_w)
    full_reheat = jnp.maximum(jnp.minimum(coil + plant.electric_reheat_w, ceiling), 0)

    def change(flow: PerZone, reheat_w: PerZone | float) -> PerZone:
        return drift.gain_k_w * delivered_heat(drift, flow, supply, reheat_w)

    def demand(error: PerZone, authority: PerZone) -> PerZone:
        output = (error + PROPORTIONAL_BAND_K) / (PROPORTIONAL_BAND_K + jnp.maximum(authority, 0))
        return jnp.clip(output, 0, 1)

    idle = change(least, 0.0)
    reading = drift.free_c + idle + plant.params["zone_offset"]
    cooled, heated = idle - change(most, 0.0), change(heating_flow, full_reheat) - idle
    heating_c = inputs.heating_c if action.heating_c is None else action.heating_c
    cooling_c = inputs.cooling_c if action.cooling_c is None else action.cooling_c
    heat = demand(heating_c - reading, heated)
    cool = jnp.where(cooled > 0, demand(reading - cooling_c, cooled), 0)
    # Where the setpoints are so close that the bands overlap, the two demands cancel.
    heat, cool = jnp.maximum(heat - cool, 0), jnp.maximum(cool - heat, 0)
    flow = least + cool * (most - least) + jnp.where(heated > 0, heat, 0) * (heating_flow - least)
    reheat = jnp.minimum(heat * full_reheat, full_reheat * flow / (heating_flow + 1e-9))
    short = jnp.minimum(1, plant.boiler_w / ((plant.water_reheat * reheat).sum() + 1e-3))
    return Air(flow, reheat * jnp.where(plant.water_reheat > 0, short, 1), flow / (most + 1e-9), heat)


def return_temperature(plant: Plant, flow_m3s: PerZone, zone_c: PerZone) -> PerHandler:
    weight = flow_m3s + 1e-6
    return to_handlers(plant, weight * zone_c) / (to_handlers(plant, weight) + 1e-12)


def power(
    plant: Plant, air: Air, zone_c: PerZone, action: Action, supply_c: PerHandler, outside_c: Scalar
) -> Power:
    p = plant.params
    flow = to_handlers(plant, air.flow_m3s)
    load = flow / (to_handlers(plant, plant.max_flow_m3s) + 1e-9)
    rise = (p["fan_static_pressure"] * action.pressure + p["fan_friction"] * load**2) / FAN_EFFICIENCY
    fixed_w_m2 = p["standby_power"] + p["fan_running_power"] * action.on
    off_coil = supply_c - rise / AIR_J_M3K  # all of the fan's work ends as heat in the air
    return_c = return_temperature(plant, air.flow_m3s, zone_c)
    outside_air, mixed = _mix(plant, action, off_coil, return_c, outside_c)
    coil = AIR_J_M3K * flow * (off_coil - mixed)
    heating = jnp.maximum(coil, 0)

    hot_water = (plant.water_heating * heating).sum() + (plant.water_reheat * air.reheat_w).sum()
    warmth = jnp.maximum(action.water_c - PLANT_ROOM_C, 0)
    hot_water += (plant.boiler_w > 0) * p["pipe_loss"] * plant.floor_m2.sum() * warmth
    efficiency = p["burner_efficiency"] + CONDENSING_GAIN * jnp.clip((70 - action.water_c) / 35, 0, 1)
    return Power(
        return_c=return_c,
        mixed_c=mixed,
        outside_air=outside_air,
        fan_w=flow * rise + fixed_w_m2 * to_handlers(plant, plant.floor_m2),
        cooling_w=jnp.maximum(-coil, 0) / cooling_cop(plant, outside_c),
        heater_w=plant.electric_heating * heating,
        furnace_w=plant.gas_heating * heating / p["burner_efficiency"],
        reheat_w=jnp.where(plant.electric_reheat_w > 0, air.reheat_w, 0),
        # Water returns having lost a fifth of its excess over the plant room.
        pump_w=PUMP_J_M3 * hot_water / (WATER_J_M3K * jnp.maximum(warmth / 5, 1)),
        boiler_w=hot_water / efficiency,
    )


def cooling_cop(plant: Plant, outside_c: Scalar | float) -> Scalar:
    """Sensible cooling for each watt; `cooling_cop` is its value at 30 °C outside."""
    slope = plant.params["cooling_cop_slope"]
    return plant.params["cooling_cop"] * jnp.exp(slope * (30 - jnp.maximum(outside_c, 10)))


def design_power(plant: Plant) -> tuple[Scalar, Scalar]:
    """Electricity and gas at full load: full flow cooled or heated by 12 K, or all reheat on."""
    p = plant.params
    flow = to_handlers(plant, plant.max_flow_m3s)
    coil = 12 * AIR_J_M3K * flow
    fans = flow.sum() * (p["fan_static_pressure"] + p["fan_friction"]) / FAN_EFFICIENCY
    fans += (p["standby_power"] + p["fan_running_power"]) * to_handlers(plant, plant.floor_m2).sum()
    heaters = plant.electric_reheat_w.sum() + (plant.electric_heating * coil).sum()
    gas = (plant.boiler_w + (plant.gas_heating * coil).sum()) / p["burner_efficiency"]
    return fans + jnp.maximum(coil.sum() / cooling_cop(plant, 30.0), heaters), gas


def _mix(
    plant: Plant, action: Action, target_c: PerHandler, return_c: PerHandler, outside_c: Scalar
) -> tuple[PerHandler, PerHandler]:
    """The outside-air fraction and the mixed temperature, with a differential dry-bulb economiser."""
    fraction = action.outside_air
    if fraction is None:
        least = jnp.minimum(plant.min_outside_air * plant.params["outside_air_scale"], 1)
        wanted = (return_c - target_c) / jnp.maximum(return_c - outside_c, 1e-2)
        fraction = jnp.where(
            (plant.economizer > 0) & (outside_c < return_c), jnp.clip(wanted, least, 1), least
        )
    return fraction, return_c + fraction * (outside_c - return_c)
