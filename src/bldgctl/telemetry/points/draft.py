"""Writing guesses as a points map for the user to correct, with a pattern for each family of points."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from bldgctl.building.directory import Building
from bldgctl.building.files import write_text
from bldgctl.telemetry.points.map import PointFinder, Use, loose
from bldgctl.telemetry.timestamps.align import Trend
from bldgctl.telemetry.units import Unit, find_unit

POINTS = "points.yaml"
_SEAL = "# Guessed by bldgctl import; unedited while this matches the rest: "
_ADVICE = """\
# Correct what is wrong, then import again with --replace. Once edited, this file is used by every
# import that has no --map, and is never overwritten. {n} captures part of a name, and * skips it.
"""


def edited_map(building: Building) -> Path | None:
    """The building's points.yaml, if a person wrote or changed it."""
    path = building.path / POINTS
    return path if path.is_file() and not _is_ours(path) else None


def write_draft(
    building: Building,
    guesses: Sequence[tuple[Use, Unit]],
    trends: Sequence[Trend],
    unused: Mapping[str, str],
) -> Path:
    """Write points.yaml, or a new file beside it if that was edited. Earlier guesses at other points stay."""
    names = (POINTS if number == 1 else f"points-{number}.yaml" for number in range(1, 1000))
    path = next(path for name in names if not (path := building.path / name).exists() or _is_ours(path))
    finder = PointFinder(trends)
    earlier = (
        re.findall(r'^(  - \{match: ("(?:[^"\\]|\\.)*").*)$', path.read_text("utf-8"), re.M)
        if path.exists()
        else []
    )
    lines = [line for line, match in earlier if not finder.find(json.loads(match))]
    lines += _rules(guesses, finder)
    body = _ADVICE + "points:\n" + "".join(f"{line}\n" for line in lines)
    if unused:
        body += "\n# Left unused:\n" + "".join(
            f"#   {_quoted(name)}: {_quoted(why)[1:-1]}\n" for name, why in unused.items()
        )
    write_text(path, f"{_SEAL}{_digest(body)}\n{body}")
    return path


def _digest(body: str) -> str:
    return hashlib.sha256(body.encode()).hexdigest()[:12]


def _is_ours(path: Path) -> bool:
    first, _, body = path.read_text("utf-8", "replace").partition("\n")
    return first == _SEAL + _digest(body)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _rules(guesses: Sequence[tuple[Use, Unit]], finder: PointFinder) -> Iterator[str]:
    """The shortest and most general rules that give these guesses and no others."""
    wanted = {use.trend: (use.rule.device, _rest(use, unit)) for use, unit in guesses}
    done: set[Trend] = set()
    failed: set[tuple[str, str, str]] = set()
    for use, _ in guesses:
        if use.trend in done:
            continue
        rest = wanted[use.trend][1]
        for pattern, device in _candidates(use):
            if (loose(pattern), device, rest) in failed:
                continue
            found = {trend: captured for trend, captured in finder.find(pattern).items() if trend not in done}
            right = [
                wanted.get(trend) == (device.replace("{n}", captured.get("n", "")), rest)
                for trend, captured in found.items()
            ]
            if use.trend in found and all(right) and (len(found) > 1 or "{n}" not in pattern):
                break
            failed.add((loose(pattern), device, rest))
        done |= set(found)
        yield f"  - {{match: {_quoted(pattern)}, device: {_quoted(device)}, {rest}}}"


def _rest(use: Use, unit: Unit) -> str:
    """A unit that the file states is left to the file."""
    stated = find_unit(use.trend.point.unit) == unit or not unit.base
    return (
        f"field: {use.rule.field}"
        + ("" if stated else f", unit: {_quoted(unit.name)}")
        + (f", combine: {use.rule.combine}" if use.rule.combine else "")
    )


def _candidates(use: Use) -> Iterator[tuple[str, str]]:
    """Patterns with their devices: first with the device's number or name captured, then plain."""
    point, device = use.trend.point, use.rule.device
    parts = [*point.context, point.name] if point.name else list(point.context)
    tails = ["/".join(parts[start:]) for start in reversed(range(len(parts)))]
    number = re.search(r"\d.*", device)
    for varying in (*([number[0]] if number else []), device):
        for tail in tails:
            if hits := list(re.finditer(rf"(?<!\d){re.escape(varying)}(?!\d)", tail)):
                yield (
                    f"{tail[: hits[-1].start()]}{{n}}{tail[hits[-1].end() :]}",
                    device.removesuffix(varying) + "{n}",
                )
    yield from ((tail, device) for tail in tails)
