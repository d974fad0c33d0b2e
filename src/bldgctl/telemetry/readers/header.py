"""Finding the table in the first rows of a file: its titles, its names, its units and its first readings."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import pyarrow as pa

from bldgctl.errors import InputError
from bldgctl.telemetry.readers.numbers import decimal_mark, is_blank, is_value
from bldgctl.telemetry.timestamps.parse import is_time_of_day, number_as_stamp, split_stamp
from bldgctl.telemetry.units import find_unit

HEAD_ROWS = 500
TIME_WORD = re.compile(
    r"time|date|^ts$|^t$|epoch|unix|^utc$|zeit|datum|fecha|^hora|heure|horodat|tijd|^data$|^year$|时间|日時|日期",
    re.I,
)
VALUE_WORD = re.compile(
    r"((present|current|cur|point|object|trend|numeric|raw|measured|sample|avg)[ _]?)?"
    r"_?(values?|val|v|readings?|data|(mess)?wert|valeur|valore?|waarde|result|mean|average|avg)",
    re.I,
)
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\ufeff\u200b-\u200f\u2060]")
_SEARCHED = 12  # columns in which the first time stamp is looked for

Row = Sequence[str]
Marks = Literal["end", "start", "interval"]
"""What a stamp marks: the end of its step; its start; or the start of a row that gives its end too."""


class NoTable(InputError):
    """The file holds no table of readings. Within a folder it is skipped."""


class NoRows(NoTable):
    """The file is empty, or has a header and nothing else."""


@dataclass(frozen=True)
class Header:
    names: list[str]
    units: list[str]
    titles: list[str]
    start: int
    """The number of rows before the first readings."""
    decimal: str | None
    above: Sequence[Row] = ()
    """The rows above the names."""
    format: str = ""
    """The known format that these names belong to."""

    @property
    def facts(self) -> dict[str, str]:
        """What the rows above say, by lower-case key: `key: value`, `key,value`, or keys over values."""
        facts = {}
        for row in self.above:
            key, _, value = ":".join(cell.rstrip(": ") for cell in row if cell).partition(":")
            facts[key.strip("# ").lower()] = value.strip(": ")
        for keys, values in pairwise(self.above):
            if sum(map(bool, keys)) > 2 and not any(map(is_value, keys)):
                facts |= {key.lower(): value for key, value in zip(keys, values, strict=False)}
        return facts


@dataclass(frozen=True, eq=False)
class Provider:
    """What a known format says of its table, so that nothing need be guessed."""

    name: str
    clock: str = ""
    """The clock of stamps that name no zone, as --clock takes it."""
    clock_is_usual: bool = False
    """Whether that is only the provider's default, which --clock overrides."""
    marks: Marks | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The `device@field` of each heading. Amounts of energy under them are those of one step."""
    complete: bool = True
    """Whether other headings are known to be of no use."""
    simulated: bool = False
    sound: bool = False
    """Whether the readings need no quality checks."""
    weather: bool = False
    """Whether it is a weather service's table, and so joins the weather files and not the telemetry."""
    place: tuple[float, float] | None = None
    typical: bool = False
    sun_at_s: float | None = None
    """Irradiance is that of the moment this long after its stamp. None: the mean of the step before."""


@dataclass(frozen=True)
class Sheet:
    """A table as its file has it. Columns hold text, or numbers and times where the file says so."""

    label: str
    parts: tuple[str, ...]
    header: Header
    columns: list[pa.ChunkedArray]
    synthetic: bool = False
    provider: Provider | None = None
    year: int | None = None
    """The year that the user gave, for stamps that have none."""


def header_at(names: Row, above: Sequence[Row], below: Sequence[Row]) -> Header:
    """The header of a table whose row of names is known."""
    names = list(names)
    while not names[-1]:
        names.pop()
    width = max(len(names), *map(len, below[:5]))
    return Header(
        names=names + [""] * (width - len(names)),
        units=[""] * width,
        titles=_titles(above),
        start=len(above) + 1,
        decimal=decimal_mark(cell for row in below[: max(5, 20_000 // width)] for cell in row[1:]),
        above=above,
    )


def _titles(rows: Sequence[Row]) -> list[str]:
    return [": ".join(cell.rstrip(": ") for cell in row if cell) for row in rows if any(row)]


def find_header(rows: Sequence[Row], label: str) -> Header:
    rows = [[tidy(cell) for cell in row] for row in rows]
    if any(len(row) > 5 and all(map(_is_time, row[1:6])) for row in rows[:20]):
        raise NoTable(f"{label} has its times across the columns. Save it with a row for each time.")
    start, column = _first_readings(rows, label)
    body = [row for row in rows[start : start + 50] if len(row) > column and row[column]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    filled = {index for row in body for index, cell in enumerate(row) if cell and index != column}
    above = [row for row in rows[:start] if any(row)]

    def rank(index: int) -> tuple[bool, bool, int, int]:
        row = above[index]
        cells = [row[place] for place in filled if place < len(row) and row[place]]
        timed = column < len(row) and bool(TIME_WORD.search(row[column]))
        return 2 * len(cells) >= len(filled), timed, len(set(cells)), index

    named = [index for index, row in enumerate(above) if any(row[1:]) and not _is_units(row, column)]
    if not named:
        named = [index for index, row in enumerate(above) if any(row[1:])][:1]
    chosen = max(named[-8:], key=rank, default=len(above))
    names = list(above[chosen]) if named else []
    names += [""] * (width - len(names))
    if names[0].startswith("#") and names[0].strip("# "):
        names[0] = names[0].strip("# ")
    units = next((row for row in above[chosen + 1 :] + above[:chosen][-1:] if _is_units(row, column)), [])
    for other in [*above[:chosen][-1:], *above[chosen + 1 : chosen + 2]]:
        if other is not units:
            names = _stacked(names, other, filled, on_top=other in above[:chosen])
    return Header(
        names=names,
        units=[*(unit.strip("[]() ") for unit in units), *[""] * len(names)][: len(names)],
        titles=_titles(above[:chosen]),
        above=above[:chosen],
        start=start,
        decimal=decimal_mark(
            cell
            for row in rows[start : start + max(5, 20_000 // width)]
            for index, (cell, name) in enumerate(zip(row, names, strict=False))
            if index != column and ("@" in name or not TIME_WORD.search(name))
        ),
    )


def tidy(cell: str) -> str:
    """A cell without invisible characters, padding or the wrapping that keeps it text in a spreadsheet."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    cell = " ".join(cell.split())
    if found := cell[:1] in "=\"'" and re.fullmatch(r"=?\"(.*)\"|'(.*)'|'(.*)", cell):
        return found[1] or found[2] or found[3] or ""
    return cell


def _first_readings(rows: Sequence[Row], label: str) -> tuple[int, int]:
    """The first row of readings, and the column of its date."""
    dated = {
        index: column for index, row in enumerate(rows[:150]) if (column := _date_column(row)) is not None
    }
    if not dated:
        dated = {i: column for i, row in enumerate(rows) if (column := _date_column(row)) is not None}
    valued = [
        i for i, place in dated.items() if any(map(is_value, [*rows[i][:place], *rows[i][place + 1 :]]))
    ]
    counted = _below_time_heading(rows)
    if counted and (not valued or counted[0] <= valued[0]):
        return counted
    if not dated:
        raise _no_table(rows, label)
    column = Counter(dated[index] for index in valued or dated).most_common(1)[0][0]
    ours = [index for index in valued or dated if dated[index] == column]
    # A title can hold a date and a number too, but then the real heading comes after it.
    headings = [
        i for i in range(min(ours[-1], ours[0] + 20)) if _is_heading(rows[i], column) and i not in dated
    ]
    start = next(index for index in ours if not headings or index > headings[0] or len(ours) < 2)
    for index in range(start - 1, -1, -1):  # earlier rows whose readings are blank
        if dated.get(index) == column:
            start = index
        elif any(rows[index]):
            break
    return start, column


def _is_time(cell: str) -> bool:
    return is_time_of_day(cell) or (not is_value(cell) and bool(split_stamp(cell)[0]))


def _date_column(row: Row) -> int | None:
    for column in (*range(min(len(row), _SEARCHED)), len(row) - 1):
        if row and len(cell := row[column]) >= 6 and not is_value(cell) and split_stamp(cell)[0]:
            return column
    return None


def _is_heading(row: Row, column: int) -> bool:
    return column < len(row) and bool(TIME_WORD.search(row[column])) and sum(map(bool, row)) > 1


def _below_time_heading(rows: Sequence[Row]) -> tuple[int, int] | None:
    """Where times are bare numbers, only their heading tells them from readings."""
    for index, row in enumerate(rows[:50]):
        for column, name in enumerate(row[:_SEARCHED]):
            if len(name) > 30 or not (TIME_WORD.search(name) or (not name and column == 0 and any(row))):
                continue
            for start, below in enumerate(rows[index + 1 : index + 5], index + 1):
                cell = below[column].replace(",", ".") if column < len(below) else ""
                if re.fullmatch(r"[0-9]+\.?[0-9]*([eE]\+?[0-9]+)?", cell):
                    if number_as_stamp(float(cell)) or (name.lower() == "year" and len(cell) == 4):
                        return start, column
                    break
    return None


def _no_table(rows: Sequence[Row], label: str) -> NoTable:
    filled = [row for row in rows if any(row)]
    if not filled or (
        len(filled) <= 3
        and any(_is_heading(row, 0) for row in filled[:1])
        and not any(is_value(cell) for row in filled for cell in row)
    ):
        return NoRows(f"{label} has no rows of readings. Export it again over a period that has data.")
    return NoTable(
        f"{label} has no column of dates and times; one of its rows starts '{filled[:2][-1][0][:40]}'. "
        "Each row needs a stamp with a year, such as 2023-07-10 06:30, and its readings in other columns."
    )


def _is_units(row: Row, time_column: int) -> bool:
    cells = [cell for index, cell in enumerate(row) if index != time_column and not is_blank(cell)]
    known = sum(bool(find_unit(cell) or re.fullmatch(r"\[.*\]|\(.*\)", cell)) for cell in cells)
    return known > 0 and 2 * known >= len(cells) - (len(cells) > 2)


def _stacked(names: list[str], other: Row, filled: set[int], *, on_top: bool) -> list[str]:
    """Join a second row of names, such as devices above their points, if the first alone repeats itself."""
    used = [names[index] for index in sorted(filled) if index < len(names)]
    if len(set(used)) > 0.75 * len(used) or sum(map(bool, other[1:])) < 2 or any(map(is_value, used)):
        return names
    joined, upper = [], ""
    for index, name in enumerate(names):
        top, bottom = (other[index] if index < len(other) else "", name)[:: 1 if on_top else -1]
        upper = top or upper  # a merged cell has its text in its first column
        parts = (upper, "" if VALUE_WORD.fullmatch(bottom) else bottom)
        keep = index not in filled or bool(TIME_WORD.fullmatch(name))
        joined.append(name if keep else "/".join(filter(None, parts)))
    return joined
