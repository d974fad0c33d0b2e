"""TMY3: a typical year in local standard time, with sun over the hour that ends at each stamp."""

from collections.abc import Sequence

from bldgctl.building import fields
from bldgctl.telemetry.formats.base import Reading, number, numbers, offset_clock, place_of, weather_sheet
from bldgctl.telemetry.readers.header import Provider, Row, Sheet

_FIELDS = {
    "Dry-bulb": fields.OUTSIDE_TEMPERATURE,
    "Dew-point": fields.DEW_POINT,
    "RHum": fields.HUMIDITY,
    "GHI": fields.GHI,
    "DNI": fields.DNI,
    "DHI": fields.DHI,
}


def recognises(names: Row, above: Sequence[Row]) -> bool:
    return {"date (mm/dd/yyyy)", "time (hh:mm)"} <= set(names) and any(
        name.startswith(("dry-bulb", "ghi (")) for name in names
    )


def read(sheet: Sheet) -> Sheet:
    """The line above the names has the station's number, name, state, offset, latitude and longitude."""
    station = next((row for row in reversed(sheet.header.above) if len(row) > 5 and row[5]), [""] * 6)
    readings = {
        name: Reading(field, fields.UNITS[field], numbers(sheet, name)) for name, field in _FIELDS.items()
    }
    readings["TotCld"] = Reading(fields.CLOUD_COVER, "%", 10 * numbers(sheet, "TotCld"))
    provider = Provider(
        "TMY3", offset_clock(sheet, number(station[3])), place=place_of(station[4], station[5]), typical=True
    )
    return weather_sheet(sheet, ["date", "time"], readings, provider)
