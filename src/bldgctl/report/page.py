"""What a report is made of, and the HTML page that shows it."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, NamedTuple

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from bldgctl.telemetry.notes import some


class Paragraph(NamedTuple):
    words: str
    warning: bool = False


class Table(NamedTuple):
    """None shows as a dash. A `folded` table opens on a click."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    folded: bool = False


class Headline(NamedTuple):
    """A figure for the top of the page."""

    value: str
    meaning: str


class Picture(NamedTuple):
    name: str
    """The stem of its PNG file."""
    title: str
    figure: Figure
    caption: str = ""


class Png(NamedTuple):
    name: str
    title: str
    caption: str
    width_px: int
    content: bytes


Blocks = Iterator[Paragraph | Table | Headline | Picture]


@dataclass
class Section:
    key: str
    title: str
    data: str | None = None
    """`measured`, `simulated` or `synthetic`, where that applies."""
    stale: Sequence[str] = ()
    """The reasons, if it is."""
    command: str = ""
    """What makes it anew."""
    blocks: list[Paragraph | Table | Headline | Png] = field(default_factory=list)

    @property
    def marks(self) -> list[str]:
        data = f"{self.data} data"
        if self.data == "measured" and self.key.startswith(("recommend", "evaluat", "policy-")):
            data = f"simulated from {data}"  # no meter has seen these savings
        return [data] * bool(self.data) + ["stale"] * bool(self.stale)


def number(value: float | None, form: str = ".3f") -> str | None:
    return None if value is None else format(value, form)


def percent(value: float | None) -> str | None:
    return None if value is None else f"{value:+z.1f}%"


def interval(ends: Sequence[float] | None) -> str | None:
    return f"{percent(ends[0])} to {percent(ends[1])}" if ends else None


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def spans_text(spans: Iterable[str]) -> str:
    """`A/B` spans for people to read: local times, without the hour where it is midnight."""
    ends = ([end[:16].replace("T", " ").removesuffix(" 00:00") for end in span.split("/")] for span in spans)
    return some([" to ".join(pair) for pair in ends], 4) or "nothing"


def render(**values: Any) -> str:
    """The page. It has no script, loads nothing, and escapes every value."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    environment.tests["a"] = lambda block, kind: type(block).__name__ == kind
    source = files("bldgctl.report").joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(source).render(**values)
