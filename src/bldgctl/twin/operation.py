"""The building's own operation: assumed, learnt from its logs, or declared in building.yaml."""

from typing import Any, get_args

import numpy as np

from bldgctl.building.config import Schedule, Weekday
from bldgctl.physics.operation import Operation, Reset

ASSUMED_SUPPLY_C = 13.0
ASSUMED_WATER_C = 65.0


def assumed_operation(schedule: Schedule, zones: int, handlers: int) -> Operation:
    """Constant setpoints, with fans that run in comfort hours and cycle outside them."""
    hours = np.zeros((2, 7, 2))
    hours[1, np.isin(get_args(Weekday), schedule.workdays)] = schedule.comfort_hours
    heating, cooling = np.array([schedule.setback_band_c, schedule.comfort_band_c]).T
    fields: dict[str, Any] = {
        "occupied_hours": np.float32(hours),
        "fan_hours": np.float32(np.tile(hours, (handlers, 1, 1, 1))),
        "heating_c": np.float32(np.tile(heating[:, None], zones)),
        "cooling_c": np.float32(np.tile(cooling[:, None], zones)),
        "night_cycling": np.ones(handlers, np.float32),
    }
    return Operation(supply=constant(ASSUMED_SUPPLY_C, handlers), water=constant(ASSUMED_WATER_C), **fields)


def constant(celsius: float, *shape: int) -> Reset:
    ones: Any = np.ones((*shape, 2), np.float32)
    return Reset(
        outside_c=ones * np.float32([0, 20]), setpoint_c=ones * celsius, unoccupied_k=0 * ones[..., 0]
    )
