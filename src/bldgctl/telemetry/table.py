"""A building's telemetry: one regular table in `telemetry.parquet`, and the same table as CSV."""

import json
import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bldgctl.building import fields
from bldgctl.building.directory import ENERGYPLUS, TELEMETRY, Building
from bldgctl.building.files import atomic
from bldgctl.errors import InputError
from bldgctl.telemetry.notes import counted, some
from bldgctl.telemetry.series.resample import (
    DEFAULT_STEP,
    MINUTE,
    TimeGrid,
    Values,
    kind_of,
    milliseconds,
    phase_of,
    regular_step,
    resample,
    spell,
    timestamp,
)
from bldgctl.telemetry.units import FIELDS

log = logging.getLogger(__name__)

MAX_ROWS = 5_000_000
MAX_CELLS = 300_000_000
SYNTHETIC = "data@synthetic"
"""The CSV column that marks rows as synthetic."""
FORMULA_STARTS = ("=", "+", "-", "@")

Quality = Mapping[str, Mapping[str, int]]
"""For each column, the number of readings masked for each reason."""


@dataclass(frozen=True)
class Telemetry:
    """`table` has a regular UTC index and float `device@field` columns. A missing reading is NaN."""

    table: pd.DataFrame
    step: pd.Timedelta
    synthetic: bool
    quality: Quality = field(default_factory=dict)


def load_telemetry(building: Building, device: str | None = None) -> Telemetry:
    """The stored table; with `device`, only that device's columns."""
    building.require(TELEMETRY, "telemetry", f"bldgctl import {building.name} FILE")
    grid, columns, record = _read(building, "" if device is None else f"{device}@")
    quality: dict[str, Counter[str]] = {}
    for entry in record["imports"]:
        for name, counts in entry["quality"].items():
            quality.setdefault(name, Counter()).update(counts)
    return Telemetry(
        table=pd.DataFrame(columns, index=grid.index),
        step=pd.Timedelta(milliseconds=grid.step),
        synthetic=record["provenance"]["data"] == "synthetic",
        quality={name: dict(counts) for name, counts in quality.items()},
    )


def stored_columns(building: Building) -> tuple[list[str], tuple[int, int] | None]:
    """The stored columns, and the first and last time in milliseconds. Synthetic data has no such period."""
    try:
        with pq.ParquetFile(building.path / TELEMETRY) as file:
            times = milliseconds(pd.DatetimeIndex(file.read(["time"]).column(0).to_numpy()))
            synthetic = (
                json.loads(file.schema_arrow.metadata[b"bldgctl"])["provenance"]["data"] == "synthetic"
            )
            return file.schema_arrow.names[1:], None if synthetic else (int(times[0]), int(times[-1]))
    except (OSError, ValueError, KeyError, TypeError, IndexError):
        return [], None


def store(
    building: Building,
    table: pd.DataFrame,
    *,
    synthetic: bool,
    replace: bool = False,
    quality: Quality | None = None,
    sources: Mapping[str, str] | None = None,
    seed: int | None = None,
    simulated: bool = False,
    inspect: Callable[[pd.DataFrame], None] | None = None,
) -> dict[str, Any]:
    """Merge a table with a tz-aware index into the telemetry. Its values win, and its blanks erase nothing.

    `sources` gives the SHA-256 of each file that it came from. The result's `rows`, `points`, `start` and
    `end` (the last row) describe the whole stored table, and its `warnings` have been logged.
    `simulated` data is EnergyPlus's. `inspect` is shown the whole table before it is written.
    """
    with building.writing():
        timezone = building.config().timezone
        grid, columns = _regular(table)
        warnings: list[str] = []
        imports = []
        if not replace and (building.path / TELEMETRY).exists():
            old_grid, old, record = _read(building)
            was_synthetic = record["provenance"]["data"] == "synthetic"
            if synthetic and not was_synthetic:
                raise InputError(
                    f"{building.name} holds measured telemetry, and this data is synthetic. Use another "
                    "building, or discard the measurements with --replace."
                )
            if was_synthetic and not synthetic and _has_zones(columns):
                warnings.append(f"Measured data has replaced the synthetic telemetry of {building.name}.")
            else:
                if was_synthetic and not synthetic:
                    warnings.append("This data joins synthetic telemetry, so the whole is marked synthetic.")
                if simulated and record["provenance"]["data"] == "measured":
                    raise InputError(
                        f"{building.name} holds measured telemetry, and this data is simulated. Use another "
                        "building, or discard the measurements with --replace."
                    )
                simulated |= record["provenance"]["data"] == "simulated"
                synthetic, imports = was_synthetic, record["imports"]
                grid, columns = _merge(old_grid, old, grid, columns, warnings)
        entry = {"sources": dict(sources or {}), "quality": quality or {}}
        record = {
            "provenance": building.provenance([], synthetic=synthetic, seed=seed),
            "step_ms": grid.step,
            "imports": [*(other for other in imports if other != entry), entry],
        }
        if not synthetic and not (building.path / ENERGYPLUS).exists():
            record["provenance"]["data"] = "simulated" if simulated else "measured"
        if inspect:
            inspect(pd.DataFrame(columns, index=grid.index, copy=False))
        _write(building.path / TELEMETRY, grid, columns, record)
    for warning in warnings:
        log.warning("%s", warning)
    return {
        "name": building.name,
        "rows": grid.rows,
        "points": len(columns),
        "start": timestamp(grid.start).tz_convert(timezone).isoformat(),
        "end": timestamp(grid.end).tz_convert(timezone).isoformat(),
        "step_s": grid.step / 1000,
        "data": record["provenance"]["data"],
        "warnings": warnings,
    }


def write_csv(table: pd.DataFrame, path: Path, timezone: str, *, synthetic: bool) -> None:
    """Write `time`, then `device@field [unit]` columns: the form that imports with no map."""
    text = table.rename(columns=heading)
    if synthetic:
        text = pd.concat([text, pd.Series(1, index=text.index, name=f"{SYNTHETIC} [flag]")], axis=1)
    text.index = pd.Index([time.isoformat() for time in table.index.tz_convert(timezone)], name="time")
    with atomic(Path(path)) as scratch:
        text.to_csv(scratch, float_format="%.8g", lineterminator="\n")


def heading(column: str) -> str:
    """A column's name with its unit, quoted so that a spreadsheet does not take it for a formula."""
    unit = FIELDS.get(column.rpartition("@")[2])
    return "'" * column.startswith(FORMULA_STARTS) + column + (f" [{unit}]" if unit else "")


def check_size(grid: TimeGrid, points: int) -> None:
    if grid.rows > MAX_ROWS or grid.rows * points > MAX_CELLS:
        raise InputError(
            f"{points:,} points every {spell(grid.step)} from {timestamp(grid.start):%Y-%m-%d} to "
            f"{timestamp(grid.end):%Y-%m-%d} are over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} "
            "values. Check those dates, import fewer days or points, or set a longer `step` in the map."
        )


def _regular(table: pd.DataFrame) -> tuple[TimeGrid, dict[str, Values]]:
    if not (table.index.is_monotonic_increasing and table.index.is_unique):
        table = table.groupby(level=0).last()
    columns = {str(name): column.to_numpy(float) for name, column in table.items() if column.notna().any()}
    if not columns:
        raise InputError("There are no readings to store. Check that the data has rows with values.")
    times = milliseconds(table.index)
    stated = pd.Timedelta(table.index.freq) if isinstance(table.index.freq, pd.offsets.Tick) else None
    step = stated // pd.Timedelta(milliseconds=1) if stated else regular_step(times) or DEFAULT_STEP
    grid = TimeGrid.covering(int(times[0]), int(times[-1]), step, phase_of(times, step))
    check_size(grid, len(columns))
    return grid, {
        name: resample(times, values, step, grid, kind_of(name)) for name, values in columns.items()
    }


def _has_zones(columns: Mapping[str, Values]) -> bool:
    return any(name.endswith(f"@{fields.ZONE_TEMPERATURE}") for name in columns)


def _merge(
    old_grid: TimeGrid,
    old: dict[str, Values],
    new_grid: TimeGrid,
    new: dict[str, Values],
    warnings: list[str],
) -> tuple[TimeGrid, dict[str, Values]]:
    """Stored rows are all kept. The step shrinks for finer zone temperatures, and not for a faster meter."""
    step = old_grid.step
    if new_grid.step < step and (_has_zones(new) or not _has_zones(old)):
        common = math.gcd(step, new_grid.step)
        step = common if common >= min(MINUTE, new_grid.step) else step
    if new_grid.step != old_grid.step:
        warnings.append(
            f"The new data has a step of {spell(new_grid.step)} and the stored data {spell(old_grid.step)}. "
            f"All of it is now at {spell(step)}: temperatures are interpolated and rates averaged."
        )
    first, last = min(old_grid.start, new_grid.start), max(old_grid.end, new_grid.end)
    grid = TimeGrid.covering(first, last, step, old_grid.start % step)
    check_size(grid, len(old | new))
    merged: dict[str, Values] = {}
    replaced: Counter[str] = Counter()
    for source, columns in ((old_grid, old), (new_grid, new)):
        for name in list(columns):
            values = resample(source.times, columns.pop(name), source.step, grid, kind_of(name))
            if name in merged:
                replaced[name] = int(np.count_nonzero(abs(values - merged[name]) > 1e-6 * (1 + abs(values))))
                values = np.where(np.isnan(values), merged[name], values)
            merged[name] = values
    if replaced := +replaced:
        places = some(f"{name} ({count:,})" for name, count in replaced.most_common())
        warnings.append(
            f"Replaced {counted(replaced.total(), 'stored reading')} with different values: {places}. "
            "If these are another device's, name it in a --map and import the earlier files again."
        )
    return grid, merged


def _read(building: Building, prefix: str = "") -> tuple[TimeGrid, dict[str, Values], dict[str, Any]]:
    path = building.path / TELEMETRY
    try:
        with pq.ParquetFile(path) as file:
            record = json.loads(file.schema_arrow.metadata[b"bldgctl"])
            times = milliseconds(pd.DatetimeIndex(file.read(["time"]).column(0).to_numpy()))
            names = [name for name in file.schema_arrow.names[1:] if name.startswith(prefix)]
            columns = {name: file.read([name]).column(name).to_numpy() for name in names}
        return TimeGrid(int(times[0]), record["step_ms"], times.size), columns, record
    except (OSError, ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"{path} is damaged. Run `bldgctl import {building.name} FILE --replace`.") from None


def _write(path: Path, grid: TimeGrid, columns: Mapping[str, Values], record: Mapping[str, Any]) -> None:
    arrays = {name: pa.array(values, from_pandas=True) for name, values in columns.items()}
    table = pa.table({"time": pa.array(grid.index), **arrays}, metadata={"bldgctl": json.dumps(record)})
    with atomic(path) as scratch:
        pq.write_table(table, scratch, write_statistics=False)
