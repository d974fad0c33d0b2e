"""Station files of the Deutscher Wetterdienst: UTC, -999 for missing, and sun in J/cm² a step."""

from collections.abc import Sequence

import numpy as np

from bldgctl.building import fields
from bldgctl.telemetry.formats.base import Reading, numbers, require_one_place, weather_sheet
from bldgctl.telemetry.readers.header import Provider, Row, Sheet

_HOURLY, _TEN_MINUTES = 1e4 / 3600, 1e4 / 600
# Each column's field, and the factor to that field's unit.
_FIELDS = {
    **dict.fromkeys(("TT_TU", "TT_10", "TT", "TT_STD"), (fields.OUTSIDE_TEMPERATURE, 1.0)),
    **dict.fromkeys(("TD_10", "TD", "TD_STD"), (fields.DEW_POINT, 1.0)),
    **dict.fromkeys(("RF_TU", "RF_10", "RF_STD"), (fields.HUMIDITY, 1.0)),
    "V_N": (fields.CLOUD_COVER, 12.5),
    "FG_LBERG": (fields.GHI, _HOURLY),
    "FD_LBERG": (fields.DHI, _HOURLY),
    "GS_10": (fields.GHI, _TEN_MINUTES),
    "DS_10": (fields.DHI, _TEN_MINUTES),
}


def recognises(names: Row, above: Sequence[Row]) -> bool:
    return {"stations_id", "mess_datum"} <= set(names)


def read(sheet: Sheet) -> Sheet:
    require_one_place(sheet, "STATIONS_ID")
    readings = {}
    for name, (field, factor) in _FIELDS.items():
        values = numbers(sheet, name)
        readings[name] = Reading(
            field, fields.UNITS[field], np.where(values == -999, np.nan, values * factor)
        )
    return weather_sheet(sheet, ["MESS_DATUM"], readings, Provider("DWD", "UTC"))
