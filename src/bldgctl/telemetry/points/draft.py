"""Writing guesses as a points map for the user to correct, with a pattern for each family of points."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from bldgctl.building.directory import Building
from bldgctl.building.files import write_text
from bldgctl.telemetry.points.map import MappedTrend, PointFinder, PointsMap, Unused, loose
from bldgctl.telemetry.series.convert import Series
from bldgctl.telemetry.timestamps.align import Trend
from bldgctl.telemetry.units import find_unit

POINTS = "points.yaml"
_SEAL = "# Guessed by bldgctl import; unedited while this matches the rest: "
_ADVICE = """\
# Correct what is wrong, then import again with --replace. Once edited, this file is used by every
# import that has no --map, and is never overwritten. {n} captures part of a name, and * skips it.
"""
_UNUSED = "\n  # Left unused. To use a column, take the # off its line, and check or fill in the rest.\n"


def edited_map(building: Building) -> Path | None:
    """The building's points.yaml, if a person wrote or changed it."""
    path = building.path / POINTS
    return path if path.is_file() and not _is_ours(path) else None


def write_draft(
    building: Building,
    guesses: Sequence[Series],
    trends: Sequence[Trend],
    unused: Mapping[Trend, Unused],
    given: PointsMap,
) -> Path:
    """Write points.yaml, or a new file beside it if that was edited. Earlier guesses at other points stay.

    `given` is the map and the flags that this import had, which the new map repeats.
    """
    names = (POINTS if number == 1 else f"points-{number}.yaml" for number in range(1, 1000))
    path = next(path for name in names if not (path := building.path / name).exists() or _is_ours(path))
    finder = PointFinder(trends)
    earlier = (
        re.findall(r'^(  - \{match: ("(?:[^"\\]|\\.)*").*)$', path.read_text("utf-8"), re.M)
        if path.exists()
        else []
    )
    settings = given.model_dump(exclude_defaults=True)
    lines = [f"  - {_flow(rule)}" for rule in settings.pop("points", ())]
    lines += [line for line, match in earlier if not finder.find(json.loads(match))]
    lines += _rules(guesses, finder)
    body = _ADVICE + "".join(f"{key}: {_flow(value)}\n" for key, value in settings.items())
    body += "points:\n" + "".join(f"{line}\n" for line in lines) + _UNUSED * bool(unused)
    for trend, reason in unused.items():
        body += f"  # - {rule_for(trend, reason, finder)}  # {_flow(reason.why)[1:-1]}\n"
    write_text(path, f"{_SEAL}{_digest(body)}\n{body}")
    return path


def rule_for(trend: Trend, reason: Unused, finder: PointFinder) -> str:
    """The rule that would use a column. DEVICE and FIELD stand for what is not known."""
    tails = _tails(trend)
    match = next((tail for tail in tails if len(finder.find(tail)) == 1), tails[0])
    unit = f", unit: {_flow(reason.unit)}" if reason.unit else ""
    device = _flow(reason.device) if reason.device else "DEVICE"
    return f"{{match: {_flow(match)}, device: {device}, field: {reason.field or 'FIELD'}{unit}}}"


def _digest(body: str) -> str:
    return hashlib.sha256(body.encode()).hexdigest()[:12]


def _is_ours(path: Path) -> bool:
    first, _, body = path.read_text("utf-8", "replace").partition("\n")
    return first == _SEAL + _digest(body)


def _flow(value: object) -> str:
    """A value as one line of YAML."""
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def _rules(guesses: Sequence[Series], finder: PointFinder) -> Iterator[str]:
    """The shortest and most general rules that give these guesses and no others."""
    wanted = {one.use.trend: (one.use.rule.device, _rest(one)) for one in guesses}
    done: set[Trend] = set()
    failed: set[tuple[str, str, str]] = set()
    for use in (one.use for one in guesses):
        if use.trend in done:
            continue
        rest = wanted[use.trend][1]
        for pattern, device in _candidates(use):
            if "{n}" in pattern and (loose(pattern), device, rest) in failed:
                continue
            hits = finder.find(pattern)
            # A rule that combines also takes columns that an earlier rule has.
            found = {
                trend: captured for trend, captured in hits.items() if trend not in done or use.rule.combine
            }
            right = [
                wanted.get(trend) == (device.replace("{n}", captured.get("n", "")), rest)
                and trend not in done
                for trend, captured in found.items()
            ]
            if use.trend in found and all(right) and (len(found) > 1 or "{n}" not in pattern):
                break
            failed.add((loose(pattern), device, rest))
        done |= set(found)
        yield f"  - {{match: {_flow(pattern)}, device: {_flow(device)}, {rest}}}"


def _rest(one: Series) -> str:
    """A unit that the file states is left to the file."""
    rule, unit = one.use.rule, one.unit
    stated = find_unit(one.use.trend.point.unit) == unit or not unit.base
    return (
        f"field: {rule.field}"
        + ("" if stated else f", unit: {_flow(unit.name)}")
        + (f", logged: {one.logged}" if one.logged else "")
        + (f", combine: {rule.combine}" if rule.combine else "")
    )


def _tails(trend: Trend) -> list[str]:
    parts = [*trend.point.context, trend.point.name] if trend.point.name else list(trend.point.context)
    return ["/".join(parts[start:]) for start in reversed(range(len(parts)))]


def _candidates(use: MappedTrend) -> Iterator[tuple[str, str]]:
    """Patterns with their devices: first with the device's number or name captured, then plain."""
    device, tails = use.rule.device, _tails(use.trend)
    if use.by_file and use.trend.point.name:
        tails = tails[1:]
    number = re.search(r"\d.*", device)
    for varying in (*([number[0]] if number else []), device):
        for tail in tails:
            if hits := list(re.finditer(rf"(?<!\d){re.escape(varying)}(?!\d)", tail)):
                yield (
                    f"{tail[: hits[-1].start()]}{{n}}{tail[hits[-1].end() :]}",
                    device.removesuffix(varying) + "{n}",
                )
    yield from ((tail, device) for tail in tails)
