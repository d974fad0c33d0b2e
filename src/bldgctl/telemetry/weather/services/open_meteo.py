"""Open-Meteo: one UTC offset for the whole file, and sun as the mean of the preceding step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bldgctl.building import fields
from bldgctl.telemetry.formats.base import (
    Reading,
    number,
    numbers,
    offset_clock,
    place_of,
    position,
    require_one_place,
    squeezed,
    texts,
    weather_sheet,
)
from bldgctl.telemetry.readers.header import Provider, Row, Sheet
from bldgctl.telemetry.units import split_unit

_FIELDS = {
    "temperature_2m": fields.OUTSIDE_TEMPERATURE,
    "dew_point_2m": fields.DEW_POINT,
    "dewpoint_2m": fields.DEW_POINT,
    "relative_humidity_2m": fields.HUMIDITY,
    "relativehumidity_2m": fields.HUMIDITY,
    "cloud_cover": fields.CLOUD_COVER,
    "cloudcover": fields.CLOUD_COVER,
}
_SUN = {
    "shortwave_radiation": fields.GHI,
    "direct_normal_irradiance": fields.DNI,
    "diffuse_radiation": fields.DHI,
}


def recognises(names: Row, above: Sequence[Row]) -> bool:
    return "time" in names and any("utcoffsetseconds" in map(squeezed, row) for row in above)


def read(sheet: Sheet) -> Sheet:
    # Daily values may follow under a header of their own.
    again = np.flatnonzero(texts(sheet, "time") == "time")
    sheet = replace(sheet, columns=[column[: min(again, default=len(column))] for column in sheet.columns])
    require_one_place(sheet, "location_id")
    instant = position(sheet, *_SUN) is None
    readings = {}
    for name, field in (
        _FIELDS | {name + "_instant" * instant: field for name, field in _SUN.items()}
    ).items():
        if (index := position(sheet, name)) is not None:
            unit = split_unit(sheet.header.names[index])[1] or fields.UNITS[field]
            readings[name] = Reading(field, unit, numbers(sheet, index))
    facts = {squeezed(key): value for key, value in sheet.header.facts.items()}
    seconds = number(facts.get("utcoffsetseconds"))
    provider = Provider(
        "Open-Meteo",
        offset_clock(sheet, None if seconds is None else seconds / 3600),
        place=place_of(facts.get("latitude"), facts.get("longitude")),
        sun_at_s=0 if instant else None,
    )
    return weather_sheet(sheet, ["time"], readings, provider)
