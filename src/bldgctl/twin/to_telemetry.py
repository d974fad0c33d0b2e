"""A simulated run as a telemetry table."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from bldgctl.building import fields as f
from bldgctl.physics.signals import Action, Inputs, Outputs
from bldgctl.twin.model import Twin


def to_table(
    twin: Twin, index: pd.DatetimeIndex, inputs: Inputs, actions: Action, outputs: Outputs
) -> pd.DataFrame:
    """The columns that a well-instrumented building would log. Every argument is a series over `index`."""
    inputs, actions, outputs = jax.tree.map(
        lambda series: np.asarray(series, float), (inputs, actions, outputs)
    )
    equipment, air, power = twin.equipment, outputs.air, outputs.power
    serves = np.asarray(equipment.plant.serves)
    heating, cooling = (
        np.broadcast_to(band, outputs.zone_c.shape) for band in (inputs.heating_c, inputs.cooling_c)
    )
    table: dict[str, Any] = {}

    def add(device: str, values: dict[str, Any]) -> None:
        table.update({f.column(device, field): series for field, series in values.items()})

    for zone, devices in enumerate(equipment.in_zone):
        boxes = [device for device in devices if device.type == "vav"]
        for device in devices:
            add(device.name, {f.ZONE_TEMPERATURE: outputs.zone_c[:, zone]})
        for box in boxes:
            values = {
                f.HEATING_SETPOINT: heating[:, zone],
                f.COOLING_SETPOINT: cooling[:, zone],
                f.AIRFLOW: air.flow_m3s[:, zone] / len(boxes),
                f.DAMPER: 100 * air.damper[:, zone],
                f.DISCHARGE_TEMPERATURE: air.discharge_c[:, zone],
            }
            if box.reheat == "hot_water":
                values[f.REHEAT_VALVE] = 100 * air.valve[:, zone]
            if box.reheat == "electric":
                values[f.REHEAT_POWER] = air.reheat_w[:, zone] / len(boxes)
            add(box.name, values)
        for name, heat_w in outputs.terminal_w.items():
            units = [device for device in devices if device.type == name]
            for unit in units:
                band = {f.HEATING_SETPOINT: heating[:, zone], f.COOLING_SETPOINT: cooling[:, zone]}
                add(unit.name, band | {f.HVAC_HEAT: heat_w[:, zone] / len(units)})
    for number, handler in enumerate(equipment.handlers):
        values = {
            f.SUPPLY_SETPOINT: actions.supply_c[:, number],
            f.SUPPLY_TEMPERATURE: outputs.supply_c[:, number],
            f.MIXED_TEMPERATURE: power.mixed_c[:, number],
            f.RETURN_TEMPERATURE: power.return_c[:, number],
            f.AIRFLOW: air.flow_m3s @ serves[number],
            f.FAN_POWER: power.handlers.fan_w[:, number],
            f.COOLING_POWER: power.handlers.cooling_w[:, number],
        }
        if handler.heating == "gas":
            values[f.GAS_POWER] = power.handlers.gas_w[:, number]
        if handler.heating == "electric":
            values[f.REHEAT_POWER] = power.handlers.heating_w[:, number]
        add(handler.name, values)
    central = jax.tree.map(lambda watts: watts[:, 0], power.central)
    if power.total.hot_water_w.any():
        add(equipment.boiler.name, {f.WATER_SETPOINT: actions.water_c})
    if equipment.plant.terminals or any(source.type != "boiler" for source in equipment.sources):
        # The meters above leave these out, so one meter for each fuel sees everything.
        table = {name: series for name, series in table.items() if not name.endswith(f.GAS_POWER)}
        add("HVAC", {f.HVAC_POWER: power.electricity_w, f.GAS_POWER: power.gas_w})
    else:
        gas = {f.GAS_POWER: central.gas_w} if central.gas_w.any() else {}
        add(equipment.boiler.name, gas | {f.PUMP_POWER: central.pump_w})
    add(
        f.WEATHER,
        {f.OUTSIDE_TEMPERATURE: inputs.outside_c, f.DEW_POINT: inputs.dew_point_c, f.GHI: inputs.ghi},
    )
    return pd.DataFrame(table, index=index)
