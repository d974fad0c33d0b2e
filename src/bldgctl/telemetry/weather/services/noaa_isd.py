"""The Integrated Surface Database from NOAA, as CSV: UTC, and tenths of °C with a quality code."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.telemetry.formats.base import Reading, place_of, require_one_place, texts, weather_sheet
from bldgctl.telemetry.readers.header import Provider, Row, Sheet
from bldgctl.telemetry.series.resample import Values

_DOUBTED = ("2", "3", "6", "7")


def recognises(names: Row, above: Sequence[Row]) -> bool:
    return {"station", "date", "tmp"} <= set(names) and bool({"report_type", "dew", "wnd"} & set(names))


def read(sheet: Sheet) -> Sheet:
    require_one_place(sheet, "STATION")
    layers = [
        texts(sheet, name).str.extract(r"^0(\d),")[0].to_numpy(float) for name in ("GF1", "GA1", "GA2", "GA3")
    ]
    readings = {
        "TMP": Reading(fields.OUTSIDE_TEMPERATURE, "degC", _celsius(texts(sheet, "TMP"))),
        "DEW": Reading(fields.DEW_POINT, "degC", _celsius(texts(sheet, "DEW"))),
        "GA1": Reading(fields.CLOUD_COVER, "%", 12.5 * np.fmax.reduce(layers).clip(max=8)),
    }
    place = place_of(texts(sheet, "LATITUDE")[0], texts(sheet, "LONGITUDE")[0])
    return weather_sheet(sheet, ["date"], readings, Provider("NOAA ISD", "UTC", place=place))


def _celsius(cells: pd.Series) -> Values:
    parts = cells.str.extract(r"^([-+]?\d{1,4}),(\w)$")
    tenths = parts[0].to_numpy(float)
    return np.where((tenths == 9999) | parts[1].isin(_DOUBTED), np.nan, tenths / 10)
