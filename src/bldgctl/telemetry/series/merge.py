"""Many series, each with its own rhythm, into one regular table."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.errors import InputError
from bldgctl.telemetry.notes import STEPS, Notes, counted, some
from bldgctl.telemetry.series import resample as grids
from bldgctl.telemetry.series.convert import Series
from bldgctl.telemetry.series.resample import DAY, DEFAULT_STEP, HOUR, TimeGrid, Times, Values, kind_of, spell
from bldgctl.telemetry.table import check_size

LONGEST_HOLD = 6 * HOUR
"""A sensor that logs on change and is silent for longer has a gap."""
LONGEST_IDLE = 4 * DAY
"""The same, for a flow or a power that was last seen at zero."""
LONGEST_INTERPOLATION = 3 * HOUR


def assemble(series: Sequence[Series], notes: Notes, *, step: int | None) -> pd.DataFrame:
    grid = _grid(series, step, notes)
    by_column: dict[str, list[Series]] = {}
    for one in series:
        by_column.setdefault(one.use.column, []).append(one)
    check_size(grid, len(by_column))
    columns = {name: _column(name, parts, grid, notes) for name, parts in by_column.items()}
    _report_gaps(columns, grid, notes)
    return pd.DataFrame(columns, index=grid.index, copy=False)


def _grid(series: Sequence[Series], step: int | None, notes: Notes) -> TimeGrid:
    """The step follows the zone temperatures. Old changes of a setting do not stretch the table back."""
    sensed = [one for one in series if not (one.rhythm.on_change and kind_of(one.use.column) == "setting")]
    sensed = sensed or list(series)
    zones = [one for one in sensed if one.use.rule.field == fields.ZONE_TEMPERATURE]
    leaders = [one for one in zones if one.times.size > 1] or sensed
    steps = Counter(one.rhythm.step for one in leaders if one.rhythm.regular)
    phase = 0
    if step is None and steps:
        step = min(own for own, count in steps.items() if count >= steps.most_common(1)[0][1] / 3)
        phases = (grids.phase_of(one.times, step) for one in leaders[:50] if one.rhythm.step == step)
        phase = shared.pop() if len(shared := set(phases)) == 1 else 0
    elif step is None:
        common = int(np.gcd.reduce(np.concatenate([one.times for one in leaders])))
        step = max((usual for usual in grids.USUAL_STEPS if common % usual == 0 and usual <= HOUR), default=0)
        step = DEFAULT_STEP if step < DEFAULT_STEP or all(one.times.size == 1 for one in leaders) else step
        notes.add("", f"The log keeps no regular step, so {spell(step)} is used (`step` in a --map).", STEPS)
    first = min(int(one.times[0]) - _lead_in(one, step) for one in sensed)
    last = max(int(one.times[-1]) for one in sensed)
    if any(not one.rhythm.regular for one in sensed):
        last = max(last, *(min(int(one.times[-1]), last + LONGEST_HOLD) for one in series))
    for one in series:
        if one.times[-1] > last + step:
            notes.add(one.use.column, "changes after the sensors' last reading were left out.", STEPS)
    return TimeGrid.covering(first, last, step, phase)


def _lead_in(one: Series, step: int) -> int:
    """The rows before its first stamp that a slow meter's first reading covers."""
    return 0 if one.covers is None else max(int(one.covers[0]) - step, 0)


def _column(name: str, parts: Sequence[Series], grid: TimeGrid, notes: Notes) -> Values:
    """The same point in several files is merged, and the later file wins. Other points need `combine`."""
    ways = {one.use.rule.combine for one in parts}
    merged: dict[str, Values] = {}
    titles: dict[str, set[str]] = {}
    for one in parts:
        point = one.use.trend.point
        titles.setdefault(point.file, set()).add(point.title)
        if len(ways) > 1 or (ways == {None} and one.use.origin == "map" and len(titles[point.file]) > 1):
            raise InputError(
                f"{point.file}: {some(dict.fromkeys(one.use.trend.point.title for one in parts))} all map to "
                f"{name}. Give their rules the same `combine: sum` or `combine: mean`, or different devices."
            )
        key = "" if ways == {None} else point.title
        values = _on_grid(one, grid, notes)
        if key in merged and (count := np.count_nonzero(abs(values - merged[key]) > 1e-6 * abs(values))):
            notes.add(
                f"{name} ({counted(int(count), 'time')})", "the files disagree; the later file was kept."
            )
        merged[key] = np.where(np.isnan(values), merged[key], values) if key in merged else values
    if len(merged) == 1:
        return next(iter(merged.values()))
    stack = np.array(list(merged.values()))
    missing = np.isnan(stack)
    if (missing.any(axis=0) & ~missing.all(axis=0)).any():
        notes.add(name, "left blank at times when only some of the combined columns have a reading.")
    return stack.sum(axis=0) if ways == {"sum"} else stack.mean(axis=0)


def _on_grid(one: Series, grid: TimeGrid, notes: Notes) -> Values:
    column, rhythm, kind = one.use.column, one.rhythm, kind_of(one.use.column)
    if one.covers is not None:
        return _metered(one, one.covers, grid, notes)
    if rhythm.on_change:
        limits = np.where((one.values == 0) & (kind == "rate"), LONGEST_IDLE, LONGEST_HOLD)
        how_long = (
            "until the next" if kind == "setting" else f"until the next, if within {spell(LONGEST_HOLD)}"
        )
        notes.add(
            column,
            f"logged on change, so each value was held {how_long}.",
            STEPS,
            guess=not one.use.rule.logged,
        )
        return grids.hold(
            one.times, one.values, np.full(limits.size, np.inf) if kind == "setting" else limits, grid
        )
    step = rhythm.step or grid.step
    if step > LONGEST_INTERPOLATION and kind == "level":
        step = min(step, grid.step)
    if not rhythm.regular and one.times.size > 1:
        notes.add(column, f"logged at uneven times, and interpolated to a step of {spell(grid.step)}.", STEPS)
    elif step != grid.step:
        how = {"level": "interpolated", "rate": "averaged", "setting": "held"}[kind]
        notes.add(column, f"logged every {spell(step)}, and {how} to the step of {spell(grid.step)}.", STEPS)
    elif (abs((one.times[:100] - grid.start + step // 2) % step - step // 2) > grids.JITTER * step).any():
        notes.add(column, "stamped between the table's rows, and interpolated to them.", STEPS)
    return grids.resample(one.times, one.values, step, grid, kind)


def _metered(one: Series, covers: Times, grid: TimeGrid, notes: Notes) -> Values:
    """A meter's energy goes to the rows in which it was used. A row that is partly unknown stays blank."""
    known = ~np.isnan(one.values)
    times, covers = one.times[known], covers[known]
    nearest = grid.start + (times - grid.start + grid.step // 2) // grid.step * grid.step
    if one.rhythm.step == grid.step and (abs(times - nearest) <= grids.JITTER * grid.step).all():
        if (abs(covers - grid.step) <= 2 * grids.JITTER * grid.step).all():
            return grids.resample(times, one.values[known] * covers / grid.step, grid.step, grid, "rate")
    elif one.rhythm.step != grid.step:
        notes.add(
            one.use.column, f"averaged to the step of {spell(grid.step)}, which keeps its energy.", STEPS
        )
    rates = one.values[known] * covers
    covers = np.minimum(covers, np.diff(times, prepend=times[0] - covers[0]))
    return grids.step_means(times, rates / covers, covers, grid, least=0.9)


def _report_gaps(columns: dict[str, Values], grid: TimeGrid, notes: Notes) -> None:
    longest: dict[str, int] = {}
    for name, values in columns.items():
        if (blank := np.isnan(values)).any():
            gap = (np.diff(np.flatnonzero(~blank)).max(initial=1) - 1) * grid.step
            longest |= {name: int(gap)} if gap > HOUR else {}
    for name in sorted(longest, key=longest.__getitem__, reverse=True):
        notes.add(
            name, f"gaps of over an hour, the longest {spell(max(longest.values()))}, were left empty.", STEPS
        )
