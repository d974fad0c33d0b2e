"""Prices and carbon rates that come as a table."""

import logging
import re
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from bldgctl.building.yaml_files.typed import Usual
from bldgctl.control.settings import Tariff
from bldgctl.errors import InputError, suggest
from bldgctl.telemetry.notes import some
from bldgctl.telemetry.readers.table import read_table, without_flags
from bldgctl.telemetry.series.resample import timestamp
from bldgctl.telemetry.timestamps.align import Trend

log = logging.getLogger(__name__)

COLUMNS = ("electricity_usd_per_kwh", "gas_usd_per_kwh", "electricity_kg_per_kwh", "gas_kg_per_kwh")


def read_series(path: Path, timezone: str) -> pd.DataFrame:
    """Any of COLUMNS from a table in any form that `import` reads, by the UTC time from which each holds."""
    try:
        found = path.stat()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check `series` in control.yaml.") from None
    return _read(path.absolute(), timezone, (found.st_size, found.st_mtime_ns)).copy()


@lru_cache(maxsize=4)
def _read(path: Path, timezone: str, version: tuple[int, int]) -> pd.DataFrame:
    """Each version of a file is read, and warned of, once."""
    trends, warnings = read_table(path, timezone)
    parts: dict[str, list[pd.Series]] = {}
    unused = []
    for trend in trends:
        name = re.sub(r"[\s-]+", "_", trend.point.title.lower()).rpartition("/")[2]
        if name in COLUMNS:
            parts.setdefault(name, []).append(_rates(trend, f"{path}, {name}", timezone))
        elif name.partition("#")[0] in COLUMNS:
            raise InputError(f"{path} has the column {name.partition('#')[0]} twice. Keep one.")
        else:
            unused.append(name)
    hints = [hint for name in unused if (hint := suggest(name, COLUMNS)).endswith("?")]
    table = pd.DataFrame({name: _joined(series, f"{path}, {name}") for name, series in parts.items()})
    if (table := table.dropna(axis=1, how="all")).empty:
        cure = hints[0] if hints else f"Head each column of rates with one of {', '.join(COLUMNS)}."
        raise InputError(f"{path} has no rates{f', only {some(unused)}' * bool(unused)}. {cure}")
    if unused:
        warnings.append(f"{path}: left unused: {some(unused, 6)}. {''.join(hints[:1])}".strip())
    for name, rates in table.items():
        usual = next(rule for rule in Tariff.model_fields[str(name)].metadata if isinstance(rule, Usual))
        if doubt := usual.doubt(float(rates.median())):
            warnings.append(f"{path}, {name}: its median of {doubt}")
    for warning in warnings:
        log.warning("%s", warning)
    return table.sort_index()


def _rates(trend: Trend, place: str, timezone: str) -> pd.Series:
    point, times = trend.point, trend.times
    if point.problem:
        raise InputError(without_flags(point.problem))
    if (bad := np.isinf(trend.values)).any():
        when = timestamp(times[bad.argmax()]).tz_convert(timezone)
        raise InputError(
            f"{place}: the cell for {when:%Y-%m-%d %H:%M} is not a number. Write it as 0.18, with no unit."
        )
    if trend.conflicts:
        raise InputError(f"{place}: {trend.conflicts:,} of its times come again with another rate. Keep one.")
    if re.search(r"MWh|[Cc]ent|¢|\bc?t?/|\bg\b|lb|therm", point.unit.replace("$/", "")):
        raise InputError(f"{place} is in {point.unit}, which is not the unit in its name. Convert it.")
    if point.says_end and times.size > 1:
        times = times - int(np.median(np.diff(times)))
    return pd.Series(trend.values, pd.to_datetime(times, unit="ms", utc=True).as_unit("us")).dropna()


def _joined(parts: list[pd.Series], place: str) -> pd.Series:
    by_time = pd.concat(parts).groupby(level=0)
    if (by_time.min() != by_time.max()).any():
        raise InputError(
            f"{place} has several rates for the same times. Keep the rows of one place or sheet."
        )
    return by_time.first()
