"""The building's own operation, from rules that are assumed, learnt from its logs or declared."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bldgctl.building.config import Schedule
from bldgctl.building.operation import WEEKDAYS, OperationRules, ResetRule
from bldgctl.errors import InputError, suggest
from bldgctl.physics.hvac.kinds import SOURCES
from bldgctl.physics.operation import Operation, Reset
from bldgctl.twin.equipment import Equipment

ASSUMED_SUPPLY_C = 13.0
ASSUMED_WATER_C, HEAT_PUMP_WATER_C = 65.0, 45.0
"""The second is for a building that is heated by heat pumps alone."""


def assumed_rules(schedule: Schedule, equipment: Equipment) -> OperationRules:
    """Constant setpoints, with fans that run in comfort hours and cycle outside them."""
    heaters = {name for name in equipment.plant.sources if SOURCES[name].heats}
    return OperationRules.model_validate(
        {
            "occupied_hours": schedule.comfort_hours,
            "fan_hours": schedule.comfort_hours,
            "night_cycling": True,
            "supply_c": ASSUMED_SUPPLY_C,
            "water_c": HEAT_PUMP_WATER_C if heaters == {"heat_pump"} else ASSUMED_WATER_C,
            "occupied_c": schedule.comfort_band_c,
            "unoccupied_c": schedule.setback_band_c,
        }
    )


def make_operation(schedule: Schedule, equipment: Equipment, *layers: OperationRules) -> Operation:
    """Each of `layers` overrides those before it, and the first overrides `assumed_rules`."""
    layers = (assumed_rules(schedule, equipment), *layers)
    handlers = [[handler.name] for handler in equipment.handlers]
    zones = [
        [label, *(d.name for d in own)]
        for label, own in zip(equipment.labels, equipment.in_zone, strict=True)
    ]
    for section, names in (("air_handlers", handlers), ("zones", zones)):
        known = [name for own in names for name in own]
        if stray := next((name for name in getattr(layers[-1], section) if name not in known), None):
            raise InputError(
                f"building.yaml, operation.{section}: devices.yaml has no '{stray}'. {suggest(stray, known)}"
            )

    def rule(key: str, section: str = "zones", names: Any = ()) -> Any:
        for layer in reversed(layers):
            own = [getattr(layer, section)[name] for name in names if name in getattr(layer, section)]
            for rules in (*own, layer):
                if getattr(rules, key) is not None:
                    return getattr(rules, key)
        raise AssertionError(key)

    bands = np.array([[rule(key, "zones", own) for own in zones] for key in ("unoccupied_c", "occupied_c")])
    fans = [week_hours(rule("fan_hours", "air_handlers", own), schedule) for own in handlers]
    arrays: dict[str, Any] = {
        "occupied_hours": week_hours(rule("occupied_hours"), schedule),
        "fan_hours": np.reshape(fans, (-1, 2, 7, 2)),
        "heating_c": bands[..., 0],
        "cooling_c": bands[..., 1],
        "night_cycling": [rule("night_cycling", "air_handlers", own) for own in handlers],
    }
    return Operation(
        supply=_reset([rule("supply_c", "air_handlers", own) for own in handlers], (len(handlers),)),
        water=_reset([rule("water_c")], ()),
        **{name: np.asarray(value, np.float32) for name, value in arrays.items()},  # type: ignore[arg-type]
    )


def week_hours(week: dict[str, tuple[float, float]], schedule: Schedule) -> NDArray[np.float32]:
    """As `Operation` holds them: [day off or workday, weekday, start or stop]."""
    hours = np.zeros((2, 7, 2), np.float32)
    hours[0] = week.get("days_off", (0, 0))
    for number, day in enumerate(WEEKDAYS):
        workday = int(day in schedule.workdays)
        hours[workday, number] = week.get(day, week.get("workdays", (0, 0)) if workday else hours[0, number])
    return hours


def _reset(rules: list[ResetRule], shape: tuple[int, ...]) -> Reset:
    def stacked(key: str, *size: int) -> Any:
        return np.array([getattr(rule, key) for rule in rules], np.float32).reshape((*shape, *size))

    return Reset(
        outside_c=stacked("outside_c", 2),
        setpoint_c=stacked("setpoint_c", 2),
        unoccupied_k=stacked("unoccupied_k"),
    )
