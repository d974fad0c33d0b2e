"""Putting readings on a regular grid of times. Times and steps are whole milliseconds since 1970, in UTC."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.building import fields

Times = NDArray[np.int64]
Values = NDArray[np.float64]
Kind = Literal["level", "rate", "setting"]

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
USUAL_STEPS = (
    *(n * SECOND for n in (1, 2, 5, 10, 15, 20, 30)),
    *(n * MINUTE for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)),
    *(n * HOUR for n in (1, 2, 3, 4, 6, 12, 24)),
)
DEFAULT_STEP = 5 * MINUTE
JITTER = 0.1
"""A stamp within this fraction of a step from a row belongs to that row."""
GAP = 1.5
"""Readings further apart than this many of their own steps have a gap between them."""


@dataclass(frozen=True)
class TimeGrid:
    start: int
    step: int
    rows: int

    @classmethod
    def covering(cls, first: int, last: int, step: int, phase: int = 0) -> "TimeGrid":
        """The rows from the one nearest `first` to the one nearest `last`."""
        low, high = ((time - phase + step // 2) // step for time in (first, last))
        return cls(low * step + phase, step, high - low + 1)

    @property
    def end(self) -> int:
        return self.start + (self.rows - 1) * self.step

    @property
    def times(self) -> Times:
        return self.start + self.step * np.arange(self.rows, dtype=np.int64)

    @property
    def index(self) -> pd.DatetimeIndex:
        step = pd.Timedelta(milliseconds=self.step)
        return pd.date_range(timestamp(self.start), periods=self.rows, freq=step, name="time", unit="us")


def milliseconds(index: pd.DatetimeIndex) -> Times:
    return index.as_unit("ms").asi8


def timestamp(time: int) -> pd.Timestamp:
    return pd.Timestamp(int(time), unit="ms", tz="UTC")


def spell(step: float) -> str:
    """A duration in the largest unit that suits it."""
    size, unit = next((u for u in ((DAY, "d"), (HOUR, "h"), (MINUTE, "min")) if step >= u[0]), (SECOND, "s"))
    return f"{step / size:.3g} {unit}"


def kind_of(column: str) -> Kind:
    """How a column behaves between its readings."""
    field = column.rpartition("@")[2]
    if field.endswith(("_setpoint", "_command", "_status", fields.OCCUPANCY)):
        return "setting"
    return "rate" if fields.UNITS.get(field) in ("W", "W/m2", "m3/s") else "level"


def regular_step(times: Times) -> int | None:
    """The interval at which sorted, distinct times were logged, or None if they keep to none."""
    gaps = np.diff(times)
    if not gaps.size:
        return None
    lengths, counts = np.unique(gaps, return_counts=True)
    commonest = int(lengths[counts.argmax()])
    if commonest % SECOND == 0 and not (lengths % lengths[0]).any() and counts[0] >= 0.1 * gaps.size:
        return int(lengths[0])
    median = float(np.median(gaps))
    usual = min(USUAL_STEPS, key=lambda step: abs(np.log(step / median)))
    if np.mean(abs(gaps - usual) <= 2 * JITTER * usual) >= 0.6:
        return usual
    return commonest if counts.max() >= max(0.6 * gaps.size, 2) else None


def phase_of(times: Times, step: int) -> int:
    """How long after the round times the rows fall: whole minutes that most stamps share, or else 0."""
    phases, counts = np.unique(times % step, return_counts=True)
    phase = int(phases[counts.argmax()])
    return phase if counts.max() > 0.5 * times.size and phase % MINUTE == 0 else 0


def resample(times: Times, values: Values, own_step: int, grid: TimeGrid, kind: Kind) -> Values:
    """Readings logged every `own_step`, at the rows of `grid`. A gap in the log stays a gap.

    A level is interpolated, a setting keeps its last value, and a rate is averaged so that its total is kept.
    """
    before, late = divmod(int(times[0]) - grid.start, grid.step)
    after = grid.rows - before - times.size
    if own_step == grid.step and not late and min(before, after) >= 0 and (np.diff(times) == grid.step).all():
        return np.pad(values, (before, after), constant_values=np.nan) if before or after else values
    known = ~np.isnan(values)
    times, values = times[known], values[known]
    result = np.full(grid.rows, np.nan)
    if not times.size:
        return result
    fine = min(own_step, grid.step)
    nearest = grid.start + (times - grid.start + fine // 2) // fine * fine
    times = np.where(abs(times - nearest) <= JITTER * fine, nearest, times)
    last = np.append(np.diff(times) > 0, True)
    times, values = times[last], values[last]
    row, off = np.divmod(times - grid.start, grid.step)
    exact = (off == 0) & (row >= 0) & (row < grid.rows)
    if own_step != grid.step or off.any():
        if kind == "rate":
            since = np.diff(times, prepend=times[0] - own_step)
            return step_means(times, values, np.where(since <= GAP * own_step, since, own_step), grid)
        result = _between(times, values, own_step, grid, kind)
    result[row[exact]] = values[exact]
    return result


def hold(times: Times, values: Values, limits: NDArray[np.number], grid: TimeGrid) -> Values:
    """The last reading at each row. One that is followed by a silence longer than its limit is not held."""
    before = np.searchsorted(times, grid.times, side="right") - 1
    lasts = np.where(np.diff(times, append=grid.end) <= limits, np.inf, grid.step - 1)
    return np.where((before >= 0) & (grid.times - times[before] <= lasts[before]), values[before], np.nan)


def _between(times: Times, values: Values, own_step: int, grid: TimeGrid, kind: Kind) -> Values:
    rows = grid.times
    after = np.searchsorted(times, rows, side="right")
    left, right = np.maximum(after - 1, 0), np.minimum(after, times.size - 1)
    inside = (left < right) & (times[right] - times[left] <= GAP * max(own_step, grid.step))
    filled = values[left] if kind == "setting" else np.interp(rows, times, values)
    nearest = np.where(abs(times[left] - rows) <= abs(times[right] - rows), left, right)
    close = abs(times[nearest] - rows) <= min(own_step, grid.step) / 2
    return np.where(inside, filled, np.where(close, values[nearest], np.nan))


def step_means(times: Times, values: Values, covered: Times, grid: TimeGrid, least: float = 0.5) -> Values:
    """Means of rates that each held for `covered` before their time. A row needs `least` of its step."""
    knots = np.column_stack([times - covered, times]).ravel()
    edges = np.append(grid.start - grid.step, grid.times)

    def per_row(amounts: Values) -> Values:
        total = np.cumsum(np.column_stack([np.zeros(times.size), amounts]).ravel())
        return np.diff(np.interp(edges, knots, total))

    time = per_row(covered.astype(float))
    return np.divide(
        per_row(values * covered), time, out=np.full(grid.rows, np.nan), where=time >= least * grid.step
    )
