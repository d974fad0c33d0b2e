"""The schema of `building.yaml`."""

from typing import Annotated, Literal, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field, model_validator

from bldgctl.building.yamlfile import Schema
from bldgctl.errors import InputError, suggest

FORMAT = 1
"""Version of the building directory. A change that an older release would misread raises it."""


def check_timezone(name: str) -> str:
    if name not in (known := available_timezones()):
        raise InputError(f"'{name}' is not an IANA time zone. {suggest(name, sorted(known))}")
    return name


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("the first value must be below the second")
    return pair


Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Hour = Annotated[float, Field(ge=0, le=24)]
Hours = Annotated[tuple[Hour, Hour], AfterValidator(_ascending)]
Celsius = Annotated[float, Field(ge=0, le=45)]
Band = Annotated[tuple[Celsius, Celsius], AfterValidator(_ascending)]


class Schedule(Schema):
    """How the building is run on workdays, in local hours. The defaults are those of the paper's SB1."""

    workdays: tuple[Weekday, ...] = ("mon", "tue", "wed", "thu", "fri")
    comfort_hours: Hours = (6.0, 19.0)
    comfort_band_c: Band = (20.85, 23.85)
    setback_band_c: Band = (15.85, 24.85)
    arrival_hours: Hours = (7.0, 12.0)
    departure_hours: Hours = (13.0, 18.0)
    area_per_person_m2: float = Field(default=20.0, gt=0)
    holidays: str | None = "US"
    """Country, or country-subdivision such as DE-BY, whose public holidays are days off."""

    @model_validator(mode="after")
    def _arrive_first(self) -> Self:
        if self.arrival_hours[1] > self.departure_hours[0]:
            raise ValueError("arrival_hours must end before departure_hours begin")
        return self


class SplitConfig(Schema):
    """The `A/B` spans that fitting uses when no flag gives any."""

    train: tuple[str, ...] = ()
    validation: tuple[str, ...] = ()


class Config(Schema):
    format: int = FORMAT
    timezone: Annotated[str, AfterValidator(check_timezone)] = "UTC"
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    north_deg: float | None = Field(default=None, ge=-360, le=360)
    """Where north points on the grid, clockwise from up. Calibration fits it when it is not set."""
    floor_height_m: float = Field(default=3.0, ge=1.5, le=30)
    schedule: Schedule = Schedule()
    split: SplitConfig = SplitConfig()
