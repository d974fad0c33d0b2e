"""The schema of `operation`: how a building's own controls run it.

Calibration writes what it learnt in this form, and building.yaml may override any part of it.
"""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bldgctl.building.yaml_files.typed import Hour, day_names
from bldgctl.building.yaml_files.yamlfile import Schema


def ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("the first value must be below the second")
    return pair


Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS = get_args(Weekday)
Celsius = Annotated[float, Field(ge=0, le=45)]
Band = Annotated[tuple[Celsius, Celsius], AfterValidator(ascending)]
GROUPS = ("workdays", "days_off")


def _by_day(value: Any) -> Any:
    """One span stands for that of workdays, `always` for every hour, and null for none."""
    if value == "always":
        return dict.fromkeys(GROUPS, (0, 24))
    if not isinstance(value, dict):
        return {"workdays": value}
    named = {day: key for key in value for day in ([key] if key in GROUPS else day_names(key))}
    return {day: value[key] or (0, 0) for day, key in named.items()}


Week = Annotated[dict[Literal["workdays", "days_off"] | Weekday, tuple[Hour, Hour]], BeforeValidator(_by_day)]
"""A start and a stop, which may be past midnight. A weekday's own hours do not apply on a holiday."""

Setpoint = Annotated[float, Field(ge=4, le=100)]


class ResetRule(Schema):
    """A setpoint against the outside temperature. A plain number is a constant one."""

    outside_c: Annotated[tuple[float, float], AfterValidator(ascending)] = (0.0, 20.0)
    setpoint_c: tuple[Setpoint, Setpoint]
    unoccupied_k: float = Field(default=0.0, ge=-60, le=60)

    @model_validator(mode="before")
    @classmethod
    def _constant(cls, value: Any) -> Any:
        return {"setpoint_c": (value, value)} if isinstance(value, int | float | str) else value

    @model_validator(mode="after")
    def _says_when(self) -> Self:
        if self.setpoint_c[0] != self.setpoint_c[1] and "outside_c" not in self.model_fields_set:
            raise ValueError("give outside_c, the two outside temperatures at which these setpoints apply")
        return self


class HandlerRules(Schema):
    fan_hours: Week | None = None
    night_cycling: bool | None = None
    supply_c: ResetRule | None = None


class ZoneRules(Schema):
    occupied_c: Band | None = None
    unoccupied_c: Band | None = None
    """With `occupied_c`: the heating and cooling setpoints."""


class OperationRules(HandlerRules, ZoneRules):
    """What is given here holds for every air handler or zone, but for those that are named below it."""

    occupied_hours: Week | None = None
    water_c: ResetRule | None = None
    air_handlers: dict[str, HandlerRules] = Field(default_factory=dict)
    zones: dict[str, ZoneRules] = Field(default_factory=dict)
