"""The National Solar Radiation Database, and SAM files: a fixed offset, and sun at the stamp itself."""

from collections.abc import Sequence

import numpy as np

from bldgctl.building import fields
from bldgctl.telemetry.formats.base import (
    Reading,
    number,
    numbers,
    offset_clock,
    place_of,
    position,
    weather_sheet,
)
from bldgctl.telemetry.readers.header import Provider, Row, Sheet

_TIMES = ("year", "month", "day", "hour", "minute")
_FIELDS = {
    "Temperature": fields.OUTSIDE_TEMPERATURE,
    "Tdry": fields.OUTSIDE_TEMPERATURE,
    "Dew Point": fields.DEW_POINT,
    "Tdew": fields.DEW_POINT,
    "Relative Humidity": fields.HUMIDITY,
    "RH": fields.HUMIDITY,
    "GHI": fields.GHI,
    "DNI": fields.DNI,
    "DHI": fields.DHI,
}


def recognises(names: Row, above: Sequence[Row]) -> bool:
    return set(_TIMES[:4]) <= set(names) and any(
        {"latitude", "time zone"} <= {cell.lower() for cell in row} for row in above
    )


def read(sheet: Sheet) -> Sheet:
    """With no minutes, each row is the hour that it starts. A typical year's months jump between years."""
    facts = sheet.header.facts
    readings = {
        name: Reading(field, fields.UNITS[field], numbers(sheet, name)) for name, field in _FIELDS.items()
    }
    years, months = numbers(sheet, "year"), numbers(sheet, "month")
    jumps = (abs(np.diff(years)) > 0) & (np.diff(months) == 1)
    provider = Provider(
        "NSRDB",
        offset_clock(sheet, number(facts.get("time zone"))),
        place=place_of(facts.get("latitude"), facts.get("longitude")),
        typical=bool(jumps.any()) or "tmy" in f"{facts.get('source')} {facts.get('version')}".lower(),
        sun_at_s=1800 if position(sheet, "minute") is None else 0,
    )
    return weather_sheet(sheet, _TIMES, readings, provider)
