"""What each trend of an import is for: by the map, by its heading or format, by a guess, or for nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.errors import InputError
from bldgctl.telemetry.notes import Notes, counted, some
from bldgctl.telemetry.points.draft import rule_for
from bldgctl.telemetry.points.guessing.guess import guess
from bldgctl.telemetry.points.map import (
    MappedTrend,
    PointFinder,
    PointsMap,
    Unused,
    apply_map,
    matches,
    shift_ms,
)
from bldgctl.telemetry.points.unit_choice import choose_units
from bldgctl.telemetry.readers.header import Provider
from bldgctl.telemetry.series.meters import accumulates
from bldgctl.telemetry.timestamps.align import Trend
from bldgctl.telemetry.units import FIELDS, Unit


@dataclass
class Chosen:
    trends: list[Trend]
    """Those that have readings."""
    uses: list[MappedTrend] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    unused: dict[Trend, Unused] = field(default_factory=dict)

    def reasons(self) -> dict[str, str]:
        """Why each column is unused, by its name, with its file's where the name alone would mislead."""
        titles = {use.trend.point.title for use in self.uses}
        return {
            f"{point.context[-1]}/{point.name}"
            if point.name and (point.alone or point.name in titles)
            else point.title: reason.why
            for trend, reason in self.unused.items()
            for point in [trend.point]
        }

    def rule(self, trend: Trend) -> str:
        return rule_for(trend, self.unused[trend], PointFinder(self.trends))


def choose(
    trends: Sequence[Trend],
    points: PointsMap,
    devices: Sequence[Device],
    stored: Sequence[str],
    notes: Notes,
    *,
    may_guess: bool,
) -> Chosen:
    """Decide on every trend. `stored` are the columns of earlier imports."""
    chosen = Chosen([trend for trend in trends if np.isfinite(trend.values).any()])
    filled = set(chosen.trends)
    mapped, left, idle = apply_map(trends, points)
    uses = [use for use in mapped if use.trend in filled]
    unknown = [t for t in left if t in filled and not (t.point.provider and t.point.provider.complete)]
    guessed, unused = guess(unknown, devices, stored)
    claimed = {use.column for use in uses if not service_of(use)}
    for use in guessed:
        if may_guess and use.column not in claimed:
            uses.append(use)
        else:
            why = f"another column gives {use.column}" if may_guess else "no rule in the map matches it"
            unused[use.trend] = Unused(why, use.rule.device, use.rule.field)
    titles = {use.trend.point.title for use in uses}
    for trend in (*left, *(use.trend for use in mapped)):
        if trend not in filled and trend.point.title not in titles:
            unused[trend] = Unused("it has no readings")
        elif trend in filled and (provider := trend.point.provider) and provider.complete and trend in left:
            unused[trend] = Unused(f"it is not among the columns read from {provider.name}")
    for pattern in () if may_guess else idle:
        notes.add(f"'{pattern}'", "in the map, but matching no column of these files.")
    if problem := next((use.trend.point.problem for use in uses if use.trend.point.problem), None):
        raise InputError(problem)
    order = {trend: index for index, trend in enumerate(trends)}
    uses.sort(key=lambda use: order[use.trend])
    for use, units in zip(uses, choose_units(uses, notes), strict=True):
        if len(units) == 1:
            chosen.uses.append(use)
            chosen.units.append(units[0])
        elif use.origin == "guess":
            unused[use.trend] = _question(use, units)
        else:
            where = "in its heading, as [unit]" if use.origin == "heading" else "as `unit` in its rule"
            point = use.trend.point
            raise InputError(f"{point.file}, {point.title}: {_question(use, units).why} Give it {where}.")
    chosen.unused = dict(sorted(unused.items(), key=lambda item: order[item[0]]))
    for pattern in points.shift:
        if not any(matches(pattern, use.column) for use in chosen.uses):
            notes.add(f"'{pattern}'", "under `shift`, but matching no device@field of these files.")
    return chosen


def shift_of(use: MappedTrend, points: PointsMap) -> int:
    """Milliseconds to add to a point's times."""
    return next((shift_ms(by) for pattern, by in points.shift.items() if matches(pattern, use.column)), 0)


def service_of(use: MappedTrend) -> Provider | None:
    """The weather service whose reading this is. A rule of the map makes a dated one the building's own."""
    provider = use.trend.point.provider
    return (
        provider if provider and provider.weather and (use.origin == "format" or provider.typical) else None
    )


def _question(use: MappedTrend, units: Sequence[Unit]) -> Unused:
    names = [unit.name for unit in units]
    if FIELDS[use.rule.field] == "W" and accumulates(use.trend.values):
        names = [unit.name for unit in units if unit.is_amount]
        why = f"it rises like a running total, and has no unit: is it {' or '.join(names)}?"
    elif FIELDS[use.rule.field] == "%":
        why = "it has no unit, and stays low: is it %, or another scale such as Hz or volts?"
    else:
        why = f"it has no unit: is it {' or '.join(names)}?"
    return Unused(why, use.rule.device, use.rule.field, names[0], loud=True)


def note_unused(chosen: Chosen, where: str, notes: Notes) -> None:
    """One warning for the columns that need only an answer, and one for all that are unused."""
    asked: dict[str, list[Trend]] = {}
    for trend, reason in chosen.unused.items():
        if reason.loud:
            asked.setdefault(reason.why, []).append(trend)
    lines = [
        f"{some(dict.fromkeys(trend.point.title for trend in alike))}: not used, as {why}"
        + "." * (not why.endswith("?"))
        + (f" Its rule would be {chosen.rule(alike[0])}" if chosen.unused[alike[0]].field else "")
        for why, alike in list(asked.items())[:4]
    ]
    if lines:
        notes.add("", "\n  ".join(lines))
    if reasons := chosen.reasons():
        notes.add("", f"Left {counted(len(reasons), 'column')} unused: {some(reasons, 8)}. {where}")


def why_nothing(chosen: Chosen, files: str) -> str:
    """The refusal of an import in which no column can be used."""
    trend = max(
        chosen.unused, key=lambda trend: (chosen.unused[trend].loud, bool(chosen.unused[trend].field))
    )
    reason = chosen.unused[trend]
    if not reason.field:
        chosen.unused[trend] = replace(reason, device="VAV-1", field=fields.ZONE_TEMPERATURE, unit="degF")
    return (
        f"No column of {files} could be used: {some(chosen.reasons(), 6)} "
        f"({trend.point.title}: {reason.why}). Name the columns device@field [unit], or give --map with "
        f"rules such as: points: [{chosen.rule(trend)}]"
    )
