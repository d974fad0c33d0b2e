"""What a run writes down: its readings, as CSV that imports with no map, and its decisions.

Each row is on disk before the next step begins, so a kill loses none. There is a file for each day of each
run. Readings wait in `pending/` until they have joined the telemetry, and then move to `readings/`.
"""

import csv
import io
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.building.directory import TELEMETRY, Building
from bldgctl.errors import InputError
from bldgctl.field.safety import STEP
from bldgctl.telemetry.series.resample import kind_of
from bldgctl.telemetry.table import FORMULA_STARTS, SYNTHETIC, heading, load_telemetry, store
from bldgctl.telemetry.units import FIELDS

log = logging.getLogger(__name__)

RUN, PRACTICE = "run", "practice"
"""The folders, in a building's directory, for the building itself and for its practice building."""
SERVED = "served.json"
"""In PRACTICE: which simulator the practice building was."""
PENDING, READINGS, DECISIONS = "pending", "readings", "decisions"
ACTIVE = fields.column(fields.CONTROLLER, fields.ACTIVE)
ASSIGNED = fields.column(fields.CONTROLLER, fields.ASSIGNED)


class Decision(NamedTuple):
    """One setpoint at one step, in the stored unit."""

    building: float | None
    """As it was read."""
    asked: float | None
    allowed: float | None
    """After the safety layer."""


class _DailyCsv:
    def __init__(self, folder: Path, header: Sequence[str]) -> None:
        self._folder, self._header = folder, header
        self._day = ""
        self.path: Path | None = None

    def append(self, time: pd.Timestamp, rows: Iterable[Sequence[object]]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        try:
            if self.path is None or self._day != f"{time:%F}":
                self._day = f"{time:%F}"
                self._folder.mkdir(parents=True, exist_ok=True)
                names = (f"{self._day}-{number:03d}.csv" for number in count(1))
                used = (self._folder, self._folder.with_name(READINGS))
                self.path = self._folder / next(n for n in names if not any((f / n).exists() for f in used))
                writer.writerow(self._header)
            writer.writerows([time.isoformat(timespec="seconds"), *map(_cell, row)] for row in rows)
            with self.path.open("ab") as file:
                file.write(text.getvalue().encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write in {self._folder}: {error.strerror}. Check its permissions and the free space."
            ) from None


def _cell(value: object) -> object:
    if isinstance(value, str):
        return "'" * value.startswith(FORMULA_STARTS) + value
    return "" if value is None else f"{value:.7g}"


class Logbook:
    def __init__(self, folder: Path, points: Iterable[str], *, synthetic: bool) -> None:
        self._names = [*points, ACTIVE, ASSIGNED]
        self._marks = [1] * synthetic
        header = ["time", *map(heading, self._names), *[f"{SYNTHETIC} [flag]"] * synthetic]
        self._readings = _DailyCsv(folder / PENDING, header)
        self._decisions = _DailyCsv(folder / DECISIONS, ["time", "point", *Decision._fields, "unit", "state"])

    @property
    def open_file(self) -> Path | None:
        return self._readings.path

    def record(
        self, time: pd.Timestamp, values: Mapping[str, float], decisions: Mapping[str, Decision], state: str
    ) -> None:
        self._readings.append(time, [[*map(values.get, self._names), *self._marks]])
        rows = [[name, *each, FIELDS[name.rpartition("@")[2]], state] for name, each in decisions.items()]
        self._decisions.append(time, rows or [[None] * 5 + [state]])


def log_files(folder: Path, *parts: str) -> list[Path]:
    """The files of readings in these subfolders, oldest first."""
    return sorted((path for part in parts for path in folder.glob(f"{part}/2*.csv")), key=lambda p: p.name)


def read_log(paths: Iterable[Path]) -> pd.DataFrame:
    """The rows as they were logged, with a UTC index. A line that a power cut left unfinished is dropped."""
    tables = []
    for path in paths:
        try:
            whole = path.read_bytes().rpartition(b"\n")[0]
            if b"\n" in whole:
                table = pd.read_csv(io.BytesIO(whole), index_col="time").astype(float)
                table.index = pd.to_datetime(table.index, utc=True, format="ISO8601")
                tables.append(table.rename(columns=_column).drop(columns=SYNTHETIC, errors="ignore"))
        except (OSError, ValueError):
            raise InputError(f"{path} is damaged, or was edited. Move it out of that folder.") from None
    empty = pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC"))
    return pd.concat(tables).sort_index(kind="stable") if tables else empty


def _column(title: str) -> str:
    device, _, field = title.rpartition("@")
    quoted = device.startswith("'") and device[1:].startswith(FORMULA_STARTS)
    return fields.column(device[quoted:], field.partition(" ")[0])


def on_grid(rows: pd.DataFrame) -> pd.DataFrame:
    """Logged rows at the nearest five minutes, or at their own step if that is longer."""
    groups = rows.groupby(rows.index.round(STEP))
    table, rates = groups.last(), [name for name in rows if kind_of(name) == "rate"]
    table[rates] = groups[rates].mean()
    gaps = np.diff(table.index.to_numpy("datetime64[s]")).astype(np.int64)
    return table.asfreq(pd.Timedelta(seconds=int(np.gcd.reduce(gaps))) if len(gaps) > 11 else STEP)


def join_telemetry(building: Building, *, keep: Path | None = None, rehearsal: bool = False) -> None:
    """Merge the pending readings, but for the file `keep`, into the telemetry.

    If that fails they stay pending, and the next run tries again. Measured readings replace synthetic
    telemetry, but those of a rehearsal join it. A rehearsal's clock runs ahead, so rows that are dated in the
    future are taken to be from one that was killed.
    """
    folder = building.path / RUN
    paths = [path for path in log_files(folder, PENDING) if path != keep]
    try:
        rows = read_log(paths)
        if rows.drop(columns=[ACTIVE, ASSIGNED], errors="ignore").notna().any().any():
            rehearsal = rehearsal or rows.index[-1] > pd.Timestamp.now("UTC")
            stored = rehearsal and (building.path / TELEMETRY).exists()
            synthetic = stored and load_telemetry(building, fields.CONTROLLER).synthetic
            store(building, on_grid(rows), synthetic=synthetic)
        for path in paths:
            (folder / READINGS).mkdir(exist_ok=True)
            path.replace(folder / READINGS / path.name)
    except (InputError, OSError) as error:
        log.warning("The readings stay in %s, and are not yet in the telemetry. %s", folder / PENDING, error)
