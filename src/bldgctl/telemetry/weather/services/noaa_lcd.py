"""Local Climatological Data from NOAA: local standard time, and °F or, since version 2, °C."""

from collections.abc import Sequence

import numpy as np

from bldgctl.building import fields
from bldgctl.telemetry.formats.base import (
    Reading,
    numbers,
    place_of,
    require_one_place,
    squeezed,
    texts,
    weather_sheet,
)
from bldgctl.telemetry.readers.header import Provider, Row, Sheet
from bldgctl.telemetry.timestamps.clock import STANDARD

_DRY, _DEW = "HourlyDryBulbTemperature", "HourlyDewPointTemperature"
_PRESSURES = ("HourlyStationPressure", "HourlySeaLevelPressure", "HourlyAltimeterSetting")


def recognises(names: Row, above: Sequence[Row]) -> bool:
    return _DRY.lower() in map(squeezed, names) and "date" in names


def read(sheet: Sheet) -> Sheet:
    """A value marked `s` is suspect, and is left out. The last layer of cloud gives the whole cover."""
    require_one_place(sheet, "STATION")
    dry = numbers(sheet, _DRY)
    pressure = np.concatenate([numbers(sheet, name) for name in _PRESSURES])
    # The file names no unit. It has hPa and tenths of °C, or inches of mercury and whole °F.
    metric = (pressure > 100).any() if np.isfinite(pressure).any() else (dry % 1 > 0).any()
    scale = "degC" if metric else "degF"
    oktas = texts(sheet, "HourlySkyConditions").str.extract(r".*[A-Z]:0(\d)")[0].to_numpy(float)
    readings = {
        _DRY: Reading(fields.OUTSIDE_TEMPERATURE, scale, dry),
        _DEW: Reading(fields.DEW_POINT, scale, numbers(sheet, _DEW)),
        "HourlyRelativeHumidity": Reading(fields.HUMIDITY, "%", numbers(sheet, "HourlyRelativeHumidity")),
        "HourlySkyConditions": Reading(fields.CLOUD_COVER, "%", 12.5 * oktas.clip(max=8)),
    }
    place = place_of(texts(sheet, "LATITUDE")[0], texts(sheet, "LONGITUDE")[0])
    return weather_sheet(sheet, ["date"], readings, Provider("NOAA LCD", STANDARD, place=place))
