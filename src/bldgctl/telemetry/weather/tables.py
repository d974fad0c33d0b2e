"""A weather service's table, once the general reader has read it, as the records of a weather file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bldgctl.telemetry.readers.header import Provider
from bldgctl.telemetry.series.convert import Series
from bldgctl.telemetry.series.resample import HOUR
from bldgctl.telemetry.timestamps.clock import find_clock
from bldgctl.telemetry.weather.files import SUN_LATE, TYPICAL_YEAR, WeatherFile, checked


def weather_file(series: Sequence[Series], provider: Provider, timezone: str) -> WeatherFile:
    """`series` are the columns of one file."""
    table = pd.DataFrame({one.use.rule.field: pd.Series(one.values, one.times) for one in series})
    table = table.dropna(how="all").sort_index()
    seconds = float(np.median(np.diff(table.index)) if len(table) > 1 else HOUR) / 1000
    index = pd.to_datetime(table.index, unit="ms", utc=True).as_unit("us")
    if provider.typical:
        index = _in_typical_year(index.tz_convert(find_clock(provider.clock, timezone)))
    late = 0.0 if provider.sun_at_s is None else provider.sun_at_s + seconds / 2
    table = table.set_axis(index).assign(seconds=seconds, typical=provider.typical, **{SUN_LATE: late})
    return checked(Path(series[0].use.trend.point.file), table, provider.place, [], timezone)


def _in_typical_year(local: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The end of 28 February is the start of 1 March; the rest of a leap day has no place."""
    wall = local.tz_localize(None)
    day = wall.day_of_year - (wall.is_leap_year & (wall.month > 2))
    moved = pd.Timestamp(TYPICAL_YEAR, 1, 1) + pd.to_timedelta(day - 1, unit="D") + (wall - wall.normalize())
    leap_day = (wall.month == 2) & (wall.day == 29) & (wall != wall.normalize())
    return moved.where(~leap_day).tz_localize(local.tz).tz_convert("UTC").as_unit("us")
