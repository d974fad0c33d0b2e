"""From a trend as it was logged to checked readings in the glossary's unit, with the rhythm of its log."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bldgctl.building import fields
from bldgctl.errors import InputError
from bldgctl.telemetry.notes import GUESSES, TIMES, Notes
from bldgctl.telemetry.points.map import MappedTrend
from bldgctl.telemetry.points.unit_choice import possible_scales
from bldgctl.telemetry.readers.header import Marks
from bldgctl.telemetry.series.meters import accumulates, rates_of_total, step_lengths
from bldgctl.telemetry.series.quality import Screen, believable
from bldgctl.telemetry.series.resample import GAP, HOUR, JITTER, Times, Values, kind_of, regular_step
from bldgctl.telemetry.units import FIELDS, STATE, Unit


@dataclass(frozen=True)
class Rhythm:
    step: int
    """The usual interval between readings; 0 for a single reading."""
    regular: bool = True
    on_change: bool = False


@dataclass(frozen=True)
class Series:
    use: MappedTrend
    times: Times
    values: Values
    """NaN where a reading was masked."""
    rhythm: Rhythm
    masked: Counter[str]
    unit: Unit
    """That of the file."""
    logged: str = ""
    """How it was taken to be logged, as a map would say, unless that is plain."""
    covers: Times | None = None
    """For a meter: how long before its time each rate held."""


def make_series(
    uses: Sequence[MappedTrend], units: Sequence[Unit], notes: Notes, stamps: Marks | None = None
) -> list[Series]:
    """`stamps` overrides what each file says that its stamps mark."""
    rhythms = _rhythms(uses, units)
    zones = (use.trend.values for use in uses if use.rule.field == fields.ZONE_TEMPERATURE)
    zones_move = any(np.unique(believable(values)).size > 1 for values in zones)
    outages: dict[str, list[Times]] = {}
    found: dict[int, Series] = {}
    # Temperatures go first: their zeros show when a device's other zeros are an outage too.
    for index in sorted(range(len(uses)), key=lambda index: units[index].base != "degC"):
        use, unit, rhythm = uses[index], units[index], rhythms[index]
        rule, point = use.rule, use.trend.point
        checks = rule.checks and not point.synthetic and not (point.provider and point.provider.sound)
        screen = Screen(*_readings(use, rhythm), rule.field)
        screen.sentinels(rule.missing, guess=checks)
        if checks and unit.base == "degC":
            zeros = screen.zero_temperatures(unit.factor)
            if (
                zeros.size
                and rule.field in (fields.ZONE_TEMPERATURE, fields.SUPPLY_TEMPERATURE)
                and believable(screen.values).size
            ):
                outages.setdefault(rule.device, []).append(zeros)
        elif checks and rule.device in outages:
            screen.mask(
                (screen.values == 0) & np.isin(screen.times, np.concatenate(outages[rule.device])), "outage"
            )
        marks = point.marks if stamps is None or point.marks == "interval" else stamps
        covers, logged = None, "on_change" if rhythm.on_change else ""
        if unit.is_amount:
            covers, logged = _to_rate(screen, use, rhythm, marks, notes)
        elif rule.logged == "accumulating":
            raise InputError(
                f"{point.title} is `accumulating`, so it needs a unit of energy such as kWh in the map."
            )
        elif marks == "interval" or (marks == "start" and kind_of(use.column) == "rate"):
            lengths = step_lengths(screen.times, rhythm.step, regular=rhythm.regular, forward=True)
            screen.times = screen.times + lengths * (not rhythm.on_change)
        screen.values = unit.convert(screen.values)
        if (scale := rule.scale * (100 if unit == STATE and FIELDS[rule.field] == "%" else 1)) != 1:
            screen.values = screen.values * scale
        if checks:
            screen.impossible()
            _doubt_scale(screen, use, unit, notes)
            screen.jumps()
            screen.stuck(others_move=zones_move)
        if use.trend.conflicts and not (point.provider and point.provider.weather):
            share = "most" if 2 * use.trend.conflicts > use.trend.times.size else "some"
            notes.add(
                point.title,
                f"{share} times come again with other values; the later row was kept.",
                TIMES * (share == "some"),
            )
        found[index] = Series(
            use=use,
            times=screen.times,
            values=screen.values,
            rhythm=rhythm,
            masked=screen.counts,
            unit=unit,
            logged=logged,
            covers=covers,
        )
    return [found[index] for index in range(len(uses))]


def shifted(one: Series, by_ms: int) -> Series:
    return replace(one, times=one.times + by_ms) if by_ms else one


def _is_exact(use: MappedTrend) -> bool:
    """In our own form an empty cell is a missing reading, whatever the pattern of blanks."""
    return use.origin == "heading" and use.trend.point.wide


def _readings(use: MappedTrend, rhythm: Rhythm | None = None) -> tuple[Times, Values]:
    """A point's own rows. Where it keeps its table's rhythm, blanks stay in, so that nothing is copied."""
    trend = use.trend
    if _is_exact(use) or not (blank := np.isnan(trend.values)).any():
        return trend.times, trend.values
    rows = slice(blank.argmin(), blank.size - blank[::-1].argmin())
    if rhythm and rhythm.regular and (np.diff(trend.times[rows]) == rhythm.step).all():
        return trend.times[rows], trend.values[rows]
    return trend.times[~blank], trend.values[~blank]


def _rhythms(uses: Sequence[MappedTrend], units: Sequence[Unit]) -> list[Rhythm]:
    """How each point was logged. One that might be on change is taken to be if most of its file is."""
    shared: dict[int, Rhythm] = {}
    rhythms, evidence = [], []
    for use in uses:
        times, values = use.trend.times, use.trend.values
        rhythm = shared[id(times)] = shared.get(id(times)) or _spacing(times)
        if np.count_nonzero(np.isnan(values)) > 0.01 * values.size and not _is_exact(use):
            times, values = _readings(use)
            rhythm = _spacing(times)
        rhythms.append(rhythm)
        exact = _is_exact(use) and not use.trend.point.alone and rhythm.regular
        evidence.append(0 if exact else _change_evidence(use, times, values, rhythm))
    votes = Counter((use.trend.point.file, level) for use, level in zip(uses, evidence, strict=True))
    for index, (use, level) in enumerate(zip(uses, evidence, strict=True)):
        file = use.trend.point.file
        on_change = level == 2 or (level == 1 and votes[file, 2] > votes[file, 0] / 2)
        on_change = use.rule.logged == "on_change" or (on_change and use.rule.logged != "regularly")
        if on_change and not units[index].is_amount:
            rhythms[index] = Rhythm(rhythms[index].step, regular=False, on_change=True)
    return rhythms


def _spacing(times: Times) -> Rhythm:
    gaps = np.diff(times)
    if not gaps.size:
        return Rhythm(0, regular=False)
    step = regular_step(times)
    if step and np.mean(abs(gaps - step) <= 2 * JITTER * step) >= 0.3:
        return Rhythm(step)
    return Rhythm(int(min(np.quantile(gaps, 0.9), HOUR)), regular=False)


def _change_evidence(use: MappedTrend, times: Times, values: Values, rhythm: Rhythm) -> int:
    """Whether only changes were logged: 0 for no, 1 for perhaps and 2 for yes.

    A regular log of a sensor often repeats a value. A log of changes has gaps there instead.
    """
    setting = kind_of(use.column) == "setting"
    if setting and (
        not rhythm.regular or (times.size < 3 and use.trend.point.alone and use.origin != "heading")
    ):
        return 2
    gapped = np.diff(times) > GAP * rhythm.step
    if rhythm.regular and not gapped.any():
        return 2 if setting and rhythm.step > 3 * HOUR else 1 if times.size < 3 or rhythm.step > HOUR else 0
    values = values[np.isfinite(values)]
    moves = abs(np.diff(values))
    repeats = np.count_nonzero(moves[:-1] == 0)  # an export often ends with the current value
    if repeats > 0.02 * moves.size or not moves.any():
        return int(times.size < 3)
    smallest = int(np.count_nonzero(moves <= 1.5 * moves[moves > 0].min()))
    idle = values.size == times.size and np.count_nonzero(gapped & (values[:-1] == 0)) > 1
    many = not rhythm.regular or np.count_nonzero(gapped) > max(2, 0.01 * gapped.size)
    # A sensor that often moves by its smallest step also rests often. A few gaps are only lost rows.
    coarse = max(6, 10 * int(repeats), 0.02 * moves.size) <= smallest <= 8 * np.count_nonzero(gapped)
    return 2 if (setting and not repeats) or idle or (many and (coarse or gapped.mean() > 0.3)) else 1


def _to_rate(
    screen: Screen, use: MappedTrend, rhythm: Rhythm, marks: Marks, notes: Notes
) -> tuple[Times, str]:
    """Turn amounts into amounts a second, in place. Returns the time each covers, and the `logged`."""
    logged = use.rule.logged or ("accumulating" if accumulates(screen.values) else "regularly")
    title = use.trend.point.title
    if not use.rule.logged:
        meaning = "a meter's running total" if logged == "accumulating" else "the energy used in each step"
        notes.add(title, f"read as {meaning} (`logged` in a --map).", GUESSES, guess=True)
    if logged != "regularly":
        screen.times = screen.times + (rhythm.step if marks == "interval" else 0)
        return rates_of_total(screen, rhythm.step if rhythm.regular else None), "accumulating"
    if screen.times.size < 2:
        notes.add(title, "one row does not show over how long its energy was used, so it was left out.")
        screen.values = np.full(screen.times.size, np.nan)
    lengths = step_lengths(screen.times, rhythm.step or HOUR, regular=rhythm.regular, forward=marks != "end")
    screen.values = screen.values / (lengths / 1000)
    screen.times = screen.times + lengths * (marks != "end")
    return lengths, "regularly"


def _doubt_scale(screen: Screen, use: MappedTrend, unit: Unit, notes: Notes) -> None:
    if screen.counts["impossible"] > np.count_nonzero(~np.isnan(screen.values)):
        others = possible_scales(believable(use.trend.values), use.rule.field)
        hint = f"; they would fit {others[0].name}" if others and unit not in others else ""
        notes.add(
            use.trend.point.title, f"most readings are impossible in {unit.name}{hint}. Correct the unit."
        )
