"""Values as people type them in settings files, and the ranges in which they are plausible.

`Schema` applies `as_typed` to every key. The types below are for schemas to use.
"""

import calendar
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, Field

_RANGE = re.compile(r"(?<=\w)\s*(?:-|–|\.\.|/|\bto\b|,)\s*(?=-?\w)")
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def as_keyword(text: str) -> str:
    """`fan_coil` from `Fan coil`."""
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def as_typed(kind: Any, value: Any) -> Any:
    """`value` in the form that the type `kind` expects.

    A keyword may have any case, a list of one needs no brackets, and a pair may be written as `7-19`.
    """
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return as_typed(parts[0], value)
    if origin in (Union, UnionType):
        wanted = [part for part in parts if part is not type(None)]
        return as_typed(wanted[0], value) if len(wanted) == 1 else value
    if origin is Literal and isinstance(value, str):
        return as_keyword(value) if as_keyword(value) in parts else value
    if origin is not tuple:
        return value
    if parts[-1] is not Ellipsis:
        return _RANGE.split(value) if isinstance(value, str) else value
    if isinstance(value, str):
        value = [value] if parts[0] is str or str in get_args(parts[0])[:1] else value.split(",")
    elif isinstance(value, dict):
        value = [value]
    return [as_typed(parts[0], item) for item in value] if isinstance(value, list) else value


def _clock_hours(value: Any) -> Any:
    pattern = r"(\d\d?)(?:[:h]([0-5]\d)(?::00)?)?\s*(?:([ap])\.?m\.?)?"
    if not isinstance(value, str) or not (found := re.fullmatch(pattern, value.strip().lower())):
        if isinstance(value, str) and re.fullmatch(r"0\d\.[134]\d", value):
            raise ValueError(f"'{value}' may be hours or a time. Write {value.replace('.', ':')} for a time")
        return value
    hour = int(found[1])
    if found[3] and hour <= 12:
        hour = hour % 12 + 12 * (found[3] == "p")
    return hour + int(found[2] or 0) / 60


def _cycle(value: Any, names: tuple[str, ...], numbered: bool) -> list[int] | None:
    """The places in `names` of items such as `Mon`, `March` and `Nov-Feb`; None if one is not known."""

    def place(word: str) -> int | None:
        if numbered and word.isdecimal():
            return int(word) - 1 if 1 <= int(word) <= len(names) else None
        return next((n for n, name in enumerate(names) if len(word) > 2 and name.startswith(word)), None)

    places: list[int] = []
    for item in re.split(",", ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)):
        ends = [place(word.strip(" .")) for word in _RANGE.split(item.lower())]
        first, last = ends[0], ends[-1]
        if first is None or last is None or len(ends) > 2:
            return None
        places += [(first + n) % len(names) for n in range((last - first) % len(names) + 1)]
    return places


def day_names(value: Any) -> Any:
    """`mon`, `tue`... from [Monday, Tuesday] or Mon-Fri."""
    places = _cycle(value, _DAYS, numbered=False)
    return value if places is None else [_DAYS[place][:3] for place in places]


def _months(value: Any) -> Any:
    places = _cycle(value, tuple(name.lower() for name in calendar.month_name[1:]), numbered=True)
    return value if places is None else [place + 1 for place in places]


Hour = Annotated[float, Field(ge=0, le=24), BeforeValidator(_clock_hours)]
"""7.5, 07:30 or 7:30 am."""
Months = Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], BeforeValidator(_months)]
"""[6, 7, 8], [Jun, Jul, Aug] or Jun-Aug."""


@dataclass(frozen=True, eq=False)
class Usual:
    """Annotates a key with its plausible range. A value outside it is used, and doubted in a warning."""

    low: float
    high: float
    slips: Mapping[str, float] = field(default_factory=dict)
    """Units that people write by mistake, each with the factor that converts it."""
    within: str = ""
    """For a section, the key that holds the numbers, at any depth."""

    def doubt(self, value: Any) -> str | None:
        """What to say of the first implausible number in `value`. Zero is never doubted."""
        odd = next((x for x in self._numbers(value) if x and not self.low <= abs(x) <= self.high), None)
        if odd is None:
            return None
        cures = [
            f" If it is in {unit}, write {odd * factor:.3g}."
            for unit, factor in self.slips.items()
            if self.low <= abs(odd * factor) <= self.high
        ]
        usual = f"{self.low:g} to {self.high:g}" if self.low else f"up to {self.high:g}"
        return f"{odd:g} is used as written, but is outside the usual range ({usual})." + "".join(cures[:2])

    def _numbers(self, value: Any) -> Iterator[float]:
        if isinstance(value, int | float):
            yield value
        elif isinstance(value, tuple):
            for item in value:
                yield from self._numbers(item)
        elif isinstance(value, BaseModel):
            for key, item in value:
                if key == self.within or (
                    isinstance(item, tuple) and item and isinstance(item[0], BaseModel)
                ):
                    yield from self._numbers(item)


BOX_FLOW = Usual(0, 15, {"cfm": 4.719e-4, "L/s": 1e-3})
HEAT_OUTPUT = Usual(100, 5e7, {"kW": 1e3})
PLANT_OUTPUT = Usual(2000, 2e8, {"kW": 1e3})
ELECTRICITY_PRICE = Usual(0, 2, {"cents a kWh": 0.01, "dollars a MWh": 1e-3}, within="rate")
GAS_PRICE = Usual(0, 0.4, {"dollars a therm": 1 / 29.307, "cents a kWh": 0.01}, within="rate")
CARBON_RATE = Usual(0, 1.5, {"g a kWh": 1e-3, "lb a MWh": 4.536e-4}, within="rate")
