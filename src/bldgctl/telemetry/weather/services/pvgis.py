"""PVGIS as CSV: UTC, with the sun at a stated offset from each stamp. Its EPW is read in `weather.files`."""

from collections.abc import Sequence

from bldgctl.building import fields
from bldgctl.telemetry.formats.base import Reading, number, numbers, place_of, weather_sheet
from bldgctl.telemetry.readers.header import Provider, Row, Sheet

_FIELDS = {
    "T2m": fields.OUTSIDE_TEMPERATURE,
    "RH": fields.HUMIDITY,
    "G(h)": fields.GHI,
    "Gb(n)": fields.DNI,
    "Gd(h)": fields.DHI,
}


def recognises(names: Row, above: Sequence[Row]) -> bool:
    titled = any(row and row[0].lower().startswith("latitude (decimal") for row in above)
    return "t2m" in names and ("time(utc)" in names or ("time" in names and titled))


def read(sheet: Sheet) -> Sheet:
    """The hourly tool gives the sun on a tilted plane, which is of use only if its slope is 0."""
    facts = sheet.header.facts
    readings = {
        name: Reading(field, fields.UNITS[field], numbers(sheet, name)) for name, field in _FIELDS.items()
    }
    if number(facts.get("slope", "").partition(" ")[0]) == 0:
        readings["G(i)"] = Reading(fields.GHI, "W/m2", numbers(sheet, "G(i)"))
        readings["Gb(i)+Gd(i)"] = Reading(
            fields.GHI, "W/m2", numbers(sheet, "Gb(i)") + numbers(sheet, "Gd(i)")
        )
    provider = Provider(
        "PVGIS",
        "UTC",
        place=place_of(facts.get("latitude (decimal degrees)"), facts.get("longitude (decimal degrees)")),
        typical=any({"month", "year"} <= set(map(str.lower, row)) for row in sheet.header.above),
        sun_at_s=3600 * (number(facts.get("irradiance time offset (h)")) or 0),
    )
    return weather_sheet(sheet, ["time(UTC)", "time"], readings, provider)
