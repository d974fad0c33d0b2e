"""Which columns of a table hold its times, whether in one column or split over several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bldgctl.errors import InputError, suggest
from bldgctl.telemetry.readers.header import TIME_WORD, NoTable, Sheet, tidy
from bldgctl.telemetry.readers.numbers import encode, is_value
from bldgctl.telemetry.timestamps.parse import (
    Stamps,
    is_time_of_day,
    number_as_stamp,
    read_stamps,
    split_stamp,
    zone_in,
)
from bldgctl.telemetry.units import split_unit

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_ZONE_WORD = re.compile(r"tz|time[ _]?zone|(utc|gmt|tz)[ _]?offset", re.I)
_CLOCK_WORD = re.compile(r"time|hour|hr|hhmm|he|hour[ _]ending|(uhr)?zeit|heure|hora", re.I)


@dataclass(frozen=True)
class TimeColumn:
    positions: list[int]
    stamps: Stamps
    zone: str
    """The zone that the heading names, as in `Time (UTC)`."""


def find_times(sheet: Sheet, named: Sequence[str]) -> tuple[list[TimeColumn], set[int]]:
    """The sheet's times, left to right, and every column that holds a time or a part of one."""
    names = sheet.header.names
    if named:
        groups = [[_position(sheet, name) for name in named]]
    elif {"year", "month", "day"} <= set(lower := [name.lower() for name in names]) and not any(
        _holds(sheet, index) == "stamps" for index in range(min(len(names), 12))
    ):
        groups = [[lower.index(part) for part in _CALENDAR if part in lower]]
    else:
        groups = _groups(sheet)
    if not groups:
        raise NoTable(f"{sheet.label} has no column of dates and times. Name it under `time:` in a --map.")
    taken = {index for group in groups for index in group}
    found: list[TimeColumn] = []
    for group in groups:
        heading = " ".join(f"{names[index]} {sheet.header.units[index]}" for index in group)
        column = TimeColumn(group, _stamps(sheet, group), _zone_of(heading, sheet.header.titles))
        if found and group[0] - max(found[-1].positions) == 1:  # one time, written twice
            column = max(found.pop(), column, key=lambda column: _merit(column, names))
        found.append(column)
    return found, taken


def sample(column: pa.ChunkedArray, size: int = 40) -> list[str]:
    """Some cells that are not blank, from all along a column."""
    cells = column.drop_null()
    rows = np.unique(np.linspace(0, len(cells) - 1, min(size, len(cells))).astype(int))
    return [text for row in rows if (text := tidy(str(cells[row].as_py())))]


def _position(sheet: Sheet, name: str) -> int:
    for index, heading in enumerate(sheet.header.names):
        if name.lower() in (heading.lower(), split_unit(heading)[0].lower()):
            return index
    raise InputError(f"{sheet.label} has no time column '{name}'. {suggest(name, sheet.header.names)}")


def _holds(sheet: Sheet, index: int) -> str | None:
    """Whether a column holds "stamps", "dates" alone, or "times" of day."""
    column, name = sheet.columns[index], sheet.header.names[index]
    titled = "@" not in name and (bool(TIME_WORD.search(name)) or (index == 0 and not name))
    if not (titled or pa.types.is_timestamp(column.type) or _has_words(column)):
        return None
    cells = sample(column)
    if 2 * sum(map(is_time_of_day, cells)) > len(cells):
        return "times"
    stamps = [split_stamp(_spelt(cell) if titled else cell) for cell in cells if titled or not is_value(cell)]
    dated = [(day, time) for day, time in stamps if day]
    if not dated or 3 * len(dated) < len(cells):
        return None
    if all(str(day.readings[-1]) in ("-25569", "-25568", "-25567") for day, _ in dated):
        return "times"  # a spreadsheet's day zero
    return "stamps" if any(time for _, time in dated) else "dates"


def _has_words(column: pa.ChunkedArray) -> bool:
    is_text = pa.types.is_string(column.type)
    return is_text and not all(map(is_value, sample(column[:200], 3) or sample(column, 3)))


def _groups(sheet: Sheet) -> list[list[int]]:
    names = sheet.header.names
    kinds = {index: kind for index in range(len(names)) if (kind := _holds(sheet, index))}
    groups = []
    for index, kind in kinds.items():
        if kind == "times":
            continue
        group = [index]
        if kind == "dates":
            clocks = [other for other in range(len(names)) if kinds.get(other) == "times"] or [
                other
                for other, name in enumerate(names)
                if other not in kinds and _CLOCK_WORD.fullmatch(name)
            ]
            if not clocks and "stamps" in kinds.values():
                continue
            group += sorted(clocks, key=lambda other: abs(other - index - 0.1))[:1]
            group += [i for i, name in enumerate(names) if name.lower() == "minute" and len(group) == 2]
        groups.append(group + [other for other, name in enumerate(names) if _ZONE_WORD.fullmatch(name)][:1])
    return groups


def _merit(column: TimeColumn, names: Sequence[str]) -> tuple[bool, ...]:
    name = names[column.positions[0]]
    zoned = bool(column.zone) or any(day and day.zone for day in column.stamps.days[:5])
    clerical = re.search("creat|insert|updat|modif|receiv|export", name, re.I)
    varies = len(column.stamps.texts) > 2
    return varies, not clerical, bool(re.search(r"end|stop|\bto\b|bis", name, re.I)), zoned


def _zone_of(heading: str, titles: Sequence[str]) -> str:
    if re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-])", heading, re.I):
        return "UTC"
    stated = [title.partition(":")[2] for title in titles if re.match(r"\W*time ?zone", title, re.I)]
    bracketed = re.findall(r"\(([^()]*)\)|((?:UTC|GMT) ?[+-][\d:]+)", heading)
    for text in (*("".join(parts) for parts in bracketed), *stated):
        if (
            not re.search("yy|hh|local", text, re.I)
            and (zone := zone_in(text)[0])
            and zone not in ("LST", "LT")
        ):
            # Windows names a zone by its standard offset, as in (UTC-05:00) Eastern Time.
            windows = re.search(r"\((?:UTC|GMT)[^)]*\) *\w", text)
            return "" if windows or "Standard Time" in text else zone
    return ""


def _spelt(cell: str) -> str:
    number = re.fullmatch(r"[0-9]+([.,][0-9]*)?([eE]\+?[0-9]{1,2})?", cell)
    return number_as_stamp(float(cell.replace(",", "."))) or cell if number else cell


def _stamps(sheet: Sheet, group: Sequence[int]) -> Stamps:
    codes, texts = _texts(sheet.columns[group[0]])
    if len(group) == 1:
        return read_stamps(codes, [_spelt(text) for text in texts])
    rows = [[text] for text in texts]
    for index in group[1:]:
        more, cells = _texts(sheet.columns[index])
        size = len(cells) + 1
        pairs, codes = np.unique((codes + 1).astype(np.int64) * size + more + 1, return_inverse=True)
        rows = [
            [
                *(rows[pair // size - 1] if pair >= size else [""]),
                (cells[pair % size - 1] if pair % size else ""),
            ]
            for pair in pairs
        ]
    names = [sheet.header.names[index].lower() for index in group]
    return read_stamps(codes.astype(np.int32), _joined(rows, names))


def _texts(column: pa.ChunkedArray) -> tuple[np.ndarray, list[str]]:
    codes, distinct = encode(column)
    if pa.types.is_timestamp(distinct.type):
        moments = pc.cast(distinct, pa.timestamp("ms"), safe=False).to_numpy(zero_copy_only=False)
        return codes, [f"{moment}{'Z' if distinct.type.tz else ''}" for moment in moments]
    return codes, [tidy(str(cell)) for cell in distinct.to_pylist()]


def _joined(rows: Sequence[Sequence[str]], names: Sequence[str]) -> list[str]:
    """One stamp from the parts in each row. A row that lacks a part gets a stamp that cannot be read."""
    if names[0] == "year":
        parts = [[cell.removesuffix(".0") for cell in row] for row in rows]
        return [
            "-".join(row[:3]) + " " + ":".join([*row[3:], "00", "00"][:3]) if all(row) else ""
            for row in parts
        ]
    numbers = [
        float(row[1].replace(",", "."))
        for row in rows
        if re.fullmatch(r"[0-9]+[.,]?[0-9]*", row[1] if len(row) > 1 else "")
    ]
    largest = max(numbers, default=0)
    stamps = []
    for day, *rest in rows:
        if rest and rest[0] and not _ZONE_WORD.fullmatch(names[1]):
            day = re.sub(r"[ T]+(00?:00(:00(\.0+)?)?|12:00(:00)? AM)$", "", _spelt(day))
            minutes = rest.pop(1) if "minute" in names and len(rest) > 1 else "0"
            rest[0] = _clock_text(rest[0], minutes, largest)
        stamps.append(" ".join([_spelt(day), *rest]) if day and all(rest[:1]) else day and f"{day} ?x")
    return stamps


def _clock_text(cell: str, minutes: str, largest: float) -> str:
    """A time of day given as a fraction of a day, an hour, or digits such as 0630."""
    if not re.fullmatch(r"[0-9]+[.,]?[0-9]*", cell):
        return re.sub(r"^(1899|1900)-\d\d-\d\d[ T]", "", cell)
    number = float(cell.replace(",", "."))
    if largest > 2400:
        return re.sub(r"(..)(..)(..)", r"\1:\2:\3", f"{number:06.0f}")
    if largest > 24:
        return re.sub(r"(..)(..)", r"\1:\2", f"{number:04.0f}")
    seconds = round(number * (86_400 if largest < 1 else 3600)) + 60 * int(
        minutes if minutes.isdecimal() else 0
    )
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
