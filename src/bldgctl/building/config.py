"""The schema of `building.yaml`."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, model_validator
from tzlocal import get_localzone_name

from bldgctl.building.operation import Band, OperationRules, Weekday, ascending
from bldgctl.building.yaml_files.typed import Hour, Usual, day_names
from bldgctl.building.yaml_files.yamlfile import Schema
from bldgctl.errors import InputError, suggest

FORMAT = 2
"""Version of the building directory. A change that an older release would misread raises it."""


def check_timezone(name: str) -> str:
    if name not in (known := available_timezones()):
        raise InputError(f"'{name}' is not an IANA time zone. {suggest(name, sorted(known))}")
    return name


def machine_timezone() -> str:
    """This machine's IANA time zone, or UTC if it has none."""
    try:
        return check_timezone(get_localzone_name())
    except (InputError, LookupError, OSError, ValueError):
        return "UTC"


Weekdays = Annotated[tuple[Weekday, ...], BeforeValidator(day_names)]
Hours = Annotated[tuple[Hour, Hour], AfterValidator(ascending)]


class Schedule(Schema):
    """When people are in, and the temperatures that they need.

    A key that is left out follows the building's learnt operation. The defaults, until then, are SB1's.
    """

    workdays: Weekdays = ("mon", "tue", "wed", "thu", "fri")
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
    floor_height_m: Annotated[float, Usual(2, 8.5, {"feet": 0.3048})] = Field(default=3.0, ge=1.5, le=30)
    schedule: Schedule = Schedule()
    operation: OperationRules = OperationRules()
    split: SplitConfig = SplitConfig()

    def doubts(self) -> Iterator[tuple[str, str]]:
        """Also a longitude that is over three and a half hours of sun from the time zone."""
        yield from super().doubts()
        if self.longitude is None or "UTC" in self.timezone:
            return
        offset = datetime(2024, 1, 15, tzinfo=ZoneInfo(self.timezone)).utcoffset()
        meridian = offset.total_seconds() / 240 if offset else 0

        def fits(longitude: float | None) -> bool:
            return longitude is not None and abs((longitude - meridian + 180) % 360 - 180) <= 52.5

        if not fits(self.longitude):
            cure = "Check both."
            if fits(self.latitude) and abs(self.longitude) <= 90:
                cure = "Latitude and longitude may be swapped."
            if fits(-self.longitude):
                cure = f"West is negative: did you mean {-self.longitude:g}?"
            yield "longitude", f"{self.longitude:g} is far from the time zone {self.timezone}. {cure}"
