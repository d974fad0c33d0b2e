"""The points map: a YAML file that says which device, field and unit each column holds."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from bldgctl.building import fields
from bldgctl.building.times import YEARS, parse_duration
from bldgctl.building.yaml_files.yamlfile import Schema
from bldgctl.errors import InputError, suggest
from bldgctl.telemetry.timestamps.align import Trend
from bldgctl.telemetry.timestamps.clock import find_clock
from bldgctl.telemetry.units import FIELDS, find_unit, names_for, split_unit

CAPTURE = re.compile(r"\{([A-Za-z_]\w*)\}")
WEATHER_FIELDS = {
    fields.OUTSIDE_TEMPERATURE,
    fields.DEW_POINT,
    "outside_air_wetbulb_temperature_sensor",
    fields.HUMIDITY,
    fields.CLOUD_COVER,
    fields.GHI,
    fields.DNI,
    fields.DHI,
}
"""These go to the device `weather`, whichever device logged them."""
_MAX_WILDCARDS = 4
_SEPARATOR = r"(?:[_\s]|(?!(?<=[_\s])-\d)-)+"


def _listed(value: object) -> object:
    return () if value is None else [value] if isinstance(value, str) else value


def _checked_clock(name: str) -> str:
    find_clock(name, "UTC")
    return name


def _checked_step(text: str) -> str:
    if not 60 <= parse_duration(text).total_seconds() <= 86_400:
        raise ValueError("the step must be from 1min to 1d")
    return text


def shift_ms(text: str) -> int:
    """A duration with an optional sign, such as -90min."""
    length = parse_duration(text.strip().lstrip("+-")).total_seconds()
    return round(length * (-1000 if text.strip().startswith("-") else 1000))


def _checked_shift(text: str) -> str:
    shift_ms(text)
    return text


def _checked_pattern(pattern: str) -> str:
    names = CAPTURE.findall(pattern)
    if len(set(names)) < len(names) or len(names) + pattern.count("*") > _MAX_WILDCARDS:
        raise ValueError(f"'{pattern}' may have up to {_MAX_WILDCARDS} of * and {{name}}, each name once")
    return pattern


Patterns = Annotated[tuple[Annotated[str, AfterValidator(_checked_pattern)], ...], BeforeValidator(_listed)]


class Time(Schema):
    column: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    order: Literal["mdy", "dmy", "ymd"] | None = None
    clock: Annotated[str, AfterValidator(_checked_clock)] | None = None
    stamps: Literal["end", "start"] | None = None
    """Which end of its step a flow, a rate or an amount is stamped with, in place of what the file says."""
    year: int | None = Field(default=None, ge=YEARS[0], le=YEARS[-1])


class Rule(Schema):
    match: Patterns = Field(min_length=1)
    device: str = Field(min_length=1)
    field: str
    unit: str | None = None
    scale: float = 1.0
    combine: Literal["sum", "mean"] | None = None
    logged: Literal["regularly", "on_change", "accumulating"] | None = None
    missing: Annotated[tuple[float, ...], BeforeValidator(_listed)] = ()
    """Values, as the file has them, that stand for no reading."""
    checks: bool = True

    @field_validator("field")
    @classmethod
    def _known_field(cls, field: str) -> str:
        if field not in FIELDS:
            raise ValueError(f"'{field}' is not a field. {suggest(field, FIELDS)}")
        return field

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.unit is not None and not ((unit := find_unit(self.unit)) and unit.suits(self.field)):
            raise ValueError(
                f"'{self.unit}' is not a unit of {self.field}. {suggest(self.unit, names_for(self.field))}"
            )
        if self.device == "DEVICE":
            raise ValueError("DEVICE stands for a device's name. Write that name there")
        if "@" in self.device:
            raise ValueError(f"the device '{self.device}' has an '@'. Put the field under `field`")
        for name in CAPTURE.findall(self.device):
            if not all(f"{{{name}}}" in pattern for pattern in self.match):
                raise ValueError(f"the device uses {{{name}}}, which `match` does not capture. Add it there")
        if self.logged == "accumulating" and FIELDS[self.field] != "W":
            raise ValueError("only a meter of energy or gas can be `accumulating`")
        return self


class PointsMap(Schema):
    time: Time = Time()
    step: Annotated[str, AfterValidator(_checked_step)] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    points: Annotated[tuple[Rule, ...], BeforeValidator(_listed)] = ()
    ignore: Patterns = ()
    shift: dict[
        Annotated[str, AfterValidator(_checked_pattern)], Annotated[str, AfterValidator(_checked_shift)]
    ] = Field(default_factory=dict)
    """What to add to the times of each stored column, `device@field`, whose clock was wrong."""


@dataclass(frozen=True)
class MappedTrend:
    """A trend, and the column that it feeds. The rule's `device` is a plain name here."""

    trend: Trend
    rule: Rule
    origin: Literal["heading", "map", "format", "guess"]
    phrase: str = ""
    """For a guess: the point's name without its device."""
    by_file: bool = False
    """For a guess: whether the device is named by the file or its folder."""

    @property
    def column(self) -> str:
        return fields.column(self.rule.device, self.rule.field)


@dataclass(frozen=True)
class Unused:
    """Why a trend is not used, and the parts of the rule that would use it, as far as they are known."""

    why: str
    device: str = ""
    field: str = ""
    unit: str = ""
    loud: bool = False
    """Whether it deserves a warning of its own."""


def plain_rule(device: str, field: str, **more: object) -> Rule:
    """A rule for one trend, which needs no pattern and no checking."""
    return Rule.model_construct(None, match=(), device=device, field=field, **more)


class PointFinder:
    """Finds trends by pattern. A pattern matches the last whole parts of `folder/file/heading`."""

    def __init__(self, trends: Sequence[Trend]) -> None:
        self._paths = [(path, trend) for trend in trends for path in _paths(trend)]
        self._exact: dict[str, list[Trend]] = {}
        for path, trend in self._paths:
            parts = loose(path).split("/")
            for start in range(len(parts)):
                self._exact.setdefault("/".join(parts[start:]), []).append(trend)

    def find(self, pattern: str) -> dict[Trend, dict[str, str]]:
        """Each trend that matches, with what the pattern captured. A unit at its end is passed over."""
        for text in dict.fromkeys((pattern, split_unit(pattern)[0] or pattern)):
            # In a file that has the very name, names that are only alike are other points.
            alike = self._exact.get(loose(text), ())
            exact = {trend for trend in alike if f"/{trend.point.path}".endswith(f"/{text}")}
            files = {trend.point.file for trend in exact}
            found: dict[Trend, dict[str, str]] = {
                trend: {} for trend in alike if trend in exact or trend.point.file not in files
            }
            if is_wild(text) and not found:
                regex = _compiled(text)
                found = {trend: hit.groupdict() for path, trend in self._paths if (hit := regex.search(path))}
            if found:
                break
        return found


def loose(name: str) -> str:
    """A name with case and the choice of separator taken out. The minus of `Level -1` is no separator."""
    return re.sub(_SEPARATOR, "_", name.lower())


def matches(pattern: str, name: str) -> bool:
    return bool(_compiled(pattern).search(name))


def is_wild(pattern: str) -> bool:
    return "*" in pattern or bool(CAPTURE.search(pattern))


def apply_map(trends: Sequence[Trend], points: PointsMap) -> tuple[list[MappedTrend], list[Trend], list[str]]:
    """The uses that the map and `device@field` headings give, the trends left over, and idle patterns."""
    finder = PointFinder(trends)
    dropped = _matching(finder, (pattern for pattern in points.ignore if not is_wild(pattern)))
    uses: list[MappedTrend] = []
    taken: set[Trend] = set()
    idle = []
    for rule in points.points:
        found: dict[Trend, dict[str, str]] = {}
        for pattern in rule.match:
            found = (hits := finder.find(pattern)) | found
            idle += [] if hits else [pattern]
        for trend, captured in found.items():
            if trend not in dropped and (rule.combine or trend not in taken):
                uses.append(
                    MappedTrend(
                        trend, rule.model_copy(update={"device": _device(rule, captured, trend)}), "map"
                    )
                )
                taken.update(() if rule.combine else [trend])
    dropped |= {use.trend for use in uses}
    uses += _by_heading(trend for trend in trends if trend not in dropped)
    dropped |= {use.trend for use in uses} | _matching(finder, points.ignore)
    uses += _by_format((trend for trend in trends if trend not in dropped), {use.column for use in uses})
    dropped |= {use.trend for use in uses}
    return uses, [trend for trend in trends if trend not in dropped], idle


def _paths(trend: Trend) -> list[str]:
    """A file of one point goes by the file's name as well as by its heading."""
    point = trend.point
    return [point.path, *(["/".join(point.context)] if point.alone and point.name else [])]


def _compiled(pattern: str) -> re.Pattern[str]:
    pieces = re.split(r"(\*|\{[A-Za-z_]\w*\})", pattern)
    return re.compile("(?:^|/)" + "".join(map(_regex, pieces)) + "$", re.I)


def _regex(piece: str) -> str:
    if found := CAPTURE.fullmatch(piece):
        return f"(?P<{found[1]}>[^/]+?)"
    return "[^/]*" if piece == "*" else _SEPARATOR.join(map(re.escape, re.split(_SEPARATOR, piece)))


def _matching(finder: PointFinder, patterns: Iterable[str]) -> set[Trend]:
    return {trend for pattern in patterns for trend in finder.find(pattern)}


def _device(rule: Rule, captured: dict[str, str], trend: Trend) -> str:
    device = CAPTURE.sub(lambda found: captured.get(found[1], found[0]), rule.device).strip()
    if "@" in device or not device:
        raise InputError(
            f"{trend.point.file}: '{trend.point.title}' gives the device '{device}'. Narrow the pattern."
        )
    return fields.WEATHER if rule.field in WEATHER_FIELDS else device


def _by_format(trends: Iterable[Trend], taken: set[str]) -> Iterator[MappedTrend]:
    """A weather service's readings are stored apart, so they never compete with the building's own."""
    for trend in trends:
        provider = trend.point.provider
        if (
            provider
            and (column := provider.columns.get(trend.point.name))
            and (provider.weather or column not in taken)
        ):
            device, _, field = column.rpartition("@")
            yield MappedTrend(
                trend, plain_rule(device, field, logged="regularly", checks=not provider.weather), "format"
            )


def _by_heading(trends: Iterable[Trend]) -> Iterator[MappedTrend]:
    for trend in trends:
        device, _, field = trend.point.title.partition("@")
        if device.strip() and (field := field.strip().lower()) in FIELDS:
            device = fields.WEATHER if device.strip().lower() == fields.WEATHER else device.strip()
            yield MappedTrend(trend, plain_rule(device, field), "heading")
