"""Meteostat hourly data, which is metric and in UTC unless it was asked to be otherwise."""

from collections.abc import Sequence

from bldgctl.building import fields
from bldgctl.telemetry.formats.base import Reading, numbers, require_one_place, weather_sheet
from bldgctl.telemetry.readers.header import Provider, Row, Sheet

_TIMES = ("time", "date", "year", "month", "day", "hour")
_OWN = ("dwpt", "rhum", "prcp", "snow", "snwd", "wdir", "wspd", "wpgt", "pres", "tsun", "cldc", "coco")


def recognises(names: Row, above: Sequence[Row]) -> bool:
    return "temp" in names and len(set(names) & set(_OWN)) > 2


def read(sheet: Sheet) -> Sheet:
    require_one_place(sheet, "station")
    dry = numbers(sheet, "temp")
    scale = "K" if (dry > 200).mean() > 0.5 else "degF" if (dry > 55).sum() > 1 else "degC"
    readings = {
        "temp": Reading(fields.OUTSIDE_TEMPERATURE, scale, dry),
        "dwpt": Reading(fields.DEW_POINT, scale, numbers(sheet, "dwpt")),
        "rhum": Reading(fields.HUMIDITY, "%", numbers(sheet, "rhum")),
        "cldc": Reading(fields.CLOUD_COVER, "%", 12.5 * numbers(sheet, "cldc")),
    }
    return weather_sheet(sheet, _TIMES, readings, Provider("Meteostat", "UTC", clock_is_usual=True))
