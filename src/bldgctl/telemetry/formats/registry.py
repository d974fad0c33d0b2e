"""The known formats, and finding a file's table with their help."""

from collections.abc import Sequence
from dataclasses import replace

from bldgctl.telemetry.formats import apogee, day_rows, energyplus, green_button
from bldgctl.telemetry.formats.base import Format
from bldgctl.telemetry.readers.header import Header, NoRows, Row, Sheet, find_header, header_at, tidy
from bldgctl.telemetry.weather.services import (
    dwd,
    meteostat,
    noaa_isd,
    noaa_lcd,
    nsrdb,
    open_meteo,
    pvgis,
    tmy3,
)

FORMATS: dict[str, Format] = {
    "open_meteo": open_meteo,
    "nsrdb": nsrdb,
    "tmy3": tmy3,
    "pvgis": pvgis,
    "noaa_lcd": noaa_lcd,
    "noaa_isd": noaa_isd,
    "dwd": dwd,
    "meteostat": meteostat,
    "green_button": green_button,
    "energyplus": energyplus,
    "apogee": apogee,
    "day_rows": day_rows,
}
_SEARCHED = 40


def find_table(rows: Sequence[Row], label: str) -> Header:
    """The header of a known format if these first rows have one, and else that of any table."""
    above: list[Row] = []
    for index, row in enumerate(rows[: _SEARCHED + apogee.key_length(row[0] for row in rows if row)]):
        cells = [tidy(cell) for cell in row]
        names = [cell.lower() for cell in cells]
        for name, known in FORMATS.items() if any(names[1:]) else ():
            if known.recognises(names, above):
                if not any(map(any, rows[index + 1 :])):
                    raise NoRows(f"{label} has no rows of readings. Export a period that has data.")
                return replace(header_at(cells, above, rows[index + 1 :]), format=name)
        above.append(cells)
    return find_header(rows, label)


def interpret(sheet: Sheet) -> Sheet:
    return FORMATS[sheet.header.format].read(sheet) if sheet.header.format else sheet
