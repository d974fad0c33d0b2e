"""Which columns of a table hold its times, whether in one column or split over several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bldgctl.errors import InputError, suggest
from bldgctl.telemetry.readers.header import TIME_WORD, Header, Marks, NoTable, Sheet, tidy
from bldgctl.telemetry.readers.numbers import encode, is_value
from bldgctl.telemetry.timestamps.clock import STANDARD
from bldgctl.telemetry.timestamps.parse import (
    Stamps,
    is_period,
    is_time_of_day,
    number_as_stamp,
    read_stamps,
    split_stamp,
    zone_in,
)
from bldgctl.telemetry.units import split_unit

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_ZONE_WORD = re.compile(r"tz|time[ _]?zone|(utc|gmt|tz)[ _]?offset", re.I)
_CLOCK_WORD = re.compile(
    r"time|hour|hr|hhmm|he|hour[ _](ending|beginning|starting)|(uhr)?zeit|heure|hora", re.I
)
_START = re.compile(
    r"(?<![a-z])(start|begin|from(?![a-z])|von\b|ab\b|d[ée]but|desde|inicio)|[a-z](?-i:Start|From)", re.I
)
_END = re.compile(r"(?<![a-z])(end|stop|until|to(?![a-z])|bis\b|fin\b|hasta)|[a-z](?-i:End)", re.I)
_CLERICAL = re.compile(
    "creat|insert|updat|modif|receiv|export|chang|install|max|min(?!ute)|peak|sunrise|sunset", re.I
)
_DATE_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])")


@dataclass(frozen=True)
class TimeColumn:
    positions: list[int]
    stamps: Stamps
    zone: str
    """The zone that the heading names, as in `Time (UTC)`."""
    marks: Marks = "end"
    order: str = ""
    """The order within dates that the heading names, as in `Date (DD/MM/YYYY)`."""
    says_end: bool = False
    """Whether the heading says that stamps are ends, as `Hour Ending` does."""


def find_times(sheet: Sheet, named: Sequence[str]) -> tuple[list[TimeColumn], set[int]]:
    """The sheet's times, left to right, and every column that holds a time or a part of one."""
    names = sheet.header.names
    if named and not sheet.provider:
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
        stamps = _stamps(sheet, group)
        order = (
            "dmy"
            if re.search(r"\b(dd|tt|jj)\W?mm", heading, re.I)
            else "mdy" * ("mm/dd/y" in heading.lower())
        )
        column = TimeColumn(
            positions=group,
            stamps=stamps,
            zone=_zone_of(heading, sheet.header),
            marks=_marks(heading, stamps, sheet),
            order=order,
            says_end=bool(_END.search(heading)),
        )
        if found and min(group) - max(found[-1].positions) <= 1:  # one time written twice, or two ends
            column = _one_of(found.pop(), column, names)
        found.append(column)
    others = {
        index for index, name in enumerate(names) if _END.search(name) and _holds(sheet, index) == "times"
    }
    if others - taken and found[0].marks == "start" and not sheet.provider:
        found[0] = replace(found[0], marks="interval")
    return _of_readings(found, sheet, taken | others), taken | others


def _marks(heading: str, stamps: Stamps, sheet: Sheet) -> Marks:
    """In a daily table, a date stands for the day that it starts."""
    if sheet.provider:
        return sheet.provider.marks or "end"
    if any(map(is_period, stamps.texts[:3])):
        return "interval"
    titled = re.search(
        r"(interval|period|hour)[ -](start|begin)|(start|beginning) of (the |each )?(interval|period|hour)",
        " ".join(sheet.header.titles),
        re.I,
    )
    native = any("@" in name for name in sheet.header.names)
    daily = len(stamps.texts) > 2 and not stamps.within.any() and not native
    return "start" if (_START.search(heading) or titled or daily) and not _END.search(heading) else "end"


def _one_of(first: TimeColumn, second: TimeColumn, names: Sequence[str]) -> TimeColumn:
    """Of a start and an end the start is read: an end may be 06:59, or an hour that the clocks skip."""
    ends = _END.search(" ".join(names[index] for index in second.positions))
    if first.marks == "start" and ends and len(first.stamps.texts) >= len(second.stamps.texts) - 1:
        return replace(first, marks="interval", positions=[*first.positions, *second.positions])
    return max(first, second, key=lambda column: _merit(column, names))


def _of_readings(found: list[TimeColumn], sheet: Sheet, taken: set[int]) -> list[TimeColumn]:
    """The times that date the columns to their right, and not an export, a repair or a day's peak."""
    names = sheet.header.names
    main = max(
        found, key=lambda time: (not _CLERICAL.search(names[time.positions[0]]), len(time.stamps.texts))
    )

    def variety(time: TimeColumn) -> float:
        return (len(time.stamps.texts) - 1) / max(int(np.count_nonzero(time.stamps.codes >= 0)), 1)

    kept = []
    for time in found:
        after = next((index for index in range(time.positions[0], len(names)) if index not in taken), None)
        filled = sheet.columns[after].is_valid().to_numpy() if after is not None else np.zeros(1, bool)
        undated = np.count_nonzero(filled & (time.stamps.codes < 0)) > 0.2 * np.count_nonzero(filled)
        clerical = _CLERICAL.search(names[time.positions[0]]) and 2 * len(found) < len(names)
        if time is main or not (undated or clerical or variety(time) <= variety(main) / 2):
            kept.append(time)
    return kept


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
    varies = len(column.stamps.texts) > 2
    return varies, not _CLERICAL.search(name), bool(_END.search(name)), zoned


def _zone_of(heading: str, header: Header) -> str:
    if re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-])", heading, re.I):
        return "UTC"
    stated = [
        value
        for key, value in header.facts.items()
        if re.fullmatch(r"\W*(time[ _]?zone|tz|utc[ _]offset)", key)
    ]
    said = (
        re.search(r"\btime(?:stamp)?s? (?:are |is )?(?:given )?in (.+)", title, re.I)
        for title in header.titles
    )
    stated += [found[1] for found in said if found]
    if re.search(r"\bLST\b|local standard time", " ".join([heading, *stated]), re.I):
        return STANDARD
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


def _whole(cell: str) -> str:
    """A number without the decimals or the exponent that a spreadsheet gave it."""
    return f"{float(cell):.0f}" if re.fullmatch(r"\d+(\.\d*([eE]\+?\d\d?)?)?", cell) else cell


def _spelt(cell: str) -> str:
    number = re.fullmatch(r"[0-9]+([.,][0-9]*)?([eE]\+?[0-9]{1,2})?", cell)
    return number_as_stamp(float(cell.replace(",", "."))) or cell if number else cell


def _stamps(sheet: Sheet, group: Sequence[int]) -> Stamps:
    codes, texts = _texts(sheet.columns[group[0]])
    if len(group) == 1:
        if 20 * sum(not _DATE_HOUR.fullmatch(_whole(text)) for text in texts[:2000]) < len(texts[:2000]):
            texts = [f"{_whole(text)}00" for text in texts]  # as Unix times, they would fall in the 2030s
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
    # 06:00-07:00 is an hour if its second part moves on, and otherwise a time with its offset.
    period = len({row[1].partition("-")[2] for row in rows if len(row) > 1}) > 3
    stamps = []
    for day, *rest in rows:
        if rest and rest[0] and not _ZONE_WORD.fullmatch(names[1]):
            day = re.sub(r"[ T]+(00?:00(:00(\.0+)?)?|12:00(:00)? AM)$", "", _spelt(day))
            minutes = rest.pop(1) if "minute" in names and len(rest) > 1 else "0"
            rest[0] = _clock_text(rest[0], minutes, largest, period=period)
        stamps.append(" ".join([_spelt(day), *rest]) if day and all(rest[:1]) else day and f"{day} ?x")
    return stamps


def _clock_text(cell: str, minutes: str, largest: float, *, period: bool) -> str:
    """A time of day given as a fraction of a day, an hour, or digits such as 0630."""
    if not re.fullmatch(r"[0-9]+[.,]?[0-9]*", cell):
        cell = re.sub(r"^(\d\d?:\d\d)-(?=\d\d?:\d\d$)", r"\1 - ", cell) if period else cell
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
