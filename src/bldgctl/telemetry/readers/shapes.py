"""Wide tables, long tables and files of one point, all brought to the same shape: named runs of readings."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bldgctl.errors import InputError
from bldgctl.telemetry.readers.header import VALUE_WORD, Marks, NoTable, Provider, Sheet, tidy
from bldgctl.telemetry.readers.numbers import FAULT, Numbers, encode, is_blank, is_value, read_numbers
from bldgctl.telemetry.series.resample import Values
from bldgctl.telemetry.table import SYNTHETIC
from bldgctl.telemetry.timestamps.columns import TimeColumn, find_times, sample
from bldgctl.telemetry.units import find_unit, split_unit

MAX_POINTS = 20_000
_NAME_WORD = re.compile(
    r"(?:(?:data|trend)?[ _]?(?:point|tag|sensor|object|device|equip(?:ment)?|series|channel|room|zone"
    r"|meter|trend|entity|item|log)[ _]?(?:name|id|path|ref|identifier)?|name|path|metric|variable|field|key"
    r"|parameter|signal|_?measurement|column|label|(?:daten|mess)punkt|_field)",
    re.I,
)
_UNIT_WORD = re.compile(r"(eng(ineering)?[ _]?)?units?|uom|unit[ _]of[ _]measure\w*|einheit|unité", re.I)
_STATUS_WORD = re.compile(r"(status|quality|reliability|trend)[ _]?(flags?|tag|code)?|flags?", re.I)
_COUNTER_WORD = re.compile(r"#|no\.?|index|row|record|seq(uence)?|id|unnamed: 0|__index_level_0__", re.I)
_TITLED = re.compile(r"\W*(?:point|trend|object|tag|history|log|name)(?:[ _]?(?:name|id))?\s*:\s*(.+)", re.I)
_CAPTION = re.compile(
    r"\W*(?:plot title|title|location|room|zone|(?:logger|device|sensor)(?: name)?)\s*:\s*(.+)", re.I
)

Rows = NDArray[np.intp] | slice


@dataclass(frozen=True)
class Point:
    """What a file says about one run of readings."""

    file: str
    context: tuple[str, ...]
    """The folders, the file's name and the sheet's."""
    name: str
    """Its heading, or its name in a long table. Empty where the heading is only `Value`."""
    unit: str = ""
    wide: bool = True
    alone: bool = False
    """Whether it is the only point in its table."""
    synthetic: bool = False
    problem: str = ""
    """Why its cells could not be read. That matters only if the point is wanted."""
    marks: Marks = "end"
    says_end: bool = False
    provider: Provider | None = None
    caption: str = ""
    """What the file's title calls its logger."""
    mixed_units: bool = False
    """Whether other rows of the same name have another unit."""

    @property
    def path(self) -> str:
        return "/".join(filter(None, (*self.context, self.name)))

    @property
    def title(self) -> str:
        return self.name or self.context[-1]


@dataclass(frozen=True)
class Track:
    """Points that share the same rows of one time column."""

    file: str
    time: TimeColumn
    first_line: int
    rows: Rows
    points: list[tuple[Point, Values]] = field(default_factory=list)


def find_tracks(sheet: Sheet, time_names: Sequence[str]) -> list[Track]:
    """Read a sheet's columns, which are given up one by one to save memory."""
    times, taken = find_times(sheet, time_names)
    names = sheet.header.names
    others = [index for index in range(len(names)) if index not in taken]
    _refuse_second_table(sheet, times[0])
    beside = _units_beside(sheet, others)
    others = [index for index in others if index - 1 not in beside]
    roles = _roles(sheet, others, times[0]) if len(times) == 1 or len(others) < 8 else {}
    keys = [index for index in others if roles.get(index) == "name"]
    described = keys + [index for index in others if roles.get(index) == "unit"][:1]
    groups = list(_groups(sheet, described)) if described else [(slice(None), [])]
    valued = [index for index in others if index not in roles]
    if not valued:
        raise NoTable(f"{sheet.label} has times but no column of readings. Check its separator and header.")
    faulty = [_faulty(sheet.columns[index]) for index in others if roles.get(index) == "status"]
    tracks: dict[tuple[int, int], Track] = {}
    seen: Counter[tuple[int, str]] = Counter()
    twins = _twins(groups, len(keys), times[0])
    spellings = Counter(tuple(cells[: len(keys)]) for _, cells in groups)
    caption = _from_titles(sheet.header.titles, _CAPTION)
    for index in valued:
        time = next((time for time in reversed(times) if time.positions[0] < index), times[0])
        heading, unit = split_unit(names[index])
        generic = VALUE_WORD.fullmatch(heading) or heading.lower() in ("", "state")
        if sheet.provider and not keys:
            heading = names[index]
        elif not keys and len(valued) > 1:
            heading = heading or (
                f"column {index + 1}" if sheet.columns[index].null_count < len(sheet.columns[index]) else ""
            )
            if not heading:
                continue
        elif generic:
            heading = "" if keys else _from_titles(sheet.header.titles, _TITLED)
        unit = unit or beside.get(index) or sheet.header.units[index]
        if len(valued) == 1:
            unit = unit or _from_titles(sheet.header.titles, re.compile(r"\W*units?\s*:\s*(.+)", re.I))
        column = sheet.columns[index].combine_chunks() if described else sheet.columns[index]
        sheet.columns[index] = pa.chunked_array([], pa.string())
        for number, (rows, cells) in enumerate(groups):
            key, key_unit = split_unit("/".join(filter(None, cells[: len(keys)])))
            name = "/".join(filter(None, (key, heading)))
            part = pa.chunked_array([column.take(rows)]) if described else column
            numbers, problem = _read(part, sheet, name or names[index])
            values = numbers.values
            for flags in faulty:
                values = np.where(flags[rows], np.inf, values)
            if np.isfinite(values).any():
                seen[number, name] += 1
            repeat = max(seen[number, name], twins[number])
            stated = next((text for text in (*cells[len(keys) :], key_unit, unit) if not is_blank(text)), "")
            point = Point(
                file=sheet.label,
                context=sheet.parts,
                name=name + (f"#{repeat}" if repeat > 1 else ""),
                unit=numbers.unit or stated,
                wide=not keys,
                alone=not keys and len(valued) == 1,
                problem=problem,
                marks=time.marks,
                says_end=time.says_end,
                provider=sheet.provider,
                caption=caption,
                mixed_units=spellings[tuple(cells[: len(keys)])] > 1,
            )
            track = Track(sheet.label, time, sheet.header.start + 1, rows)
            tracks.setdefault((time.positions[0], number), track).points.append((point, values))
    return _marked(list(tracks.values()), sheet.synthetic)


def _units_beside(sheet: Sheet, others: Sequence[int]) -> dict[int, str]:
    """In a wide table each column of readings may be followed by one that repeats its unit."""
    names = sheet.header.names
    valued = set(others)
    found = {}
    for index in others:
        if index - 1 in valued and re.search(
            r"(?<![a-z])(units?|uom|einheit)([._ ]?\d+)?$", names[index], re.I
        ):
            cells = {
                tidy(str(cell)).lower(): tidy(str(cell))
                for cell in encode(sheet.columns[index])[1].to_pylist()
            }
            before = sample(sheet.columns[index - 1], 5)
            if (
                len(cells) == 1
                and find_unit(unit := next(iter(cells.values())))
                and any(map(is_value, before))
            ):
                found[index - 1] = unit
    return found


def _twins(groups: Sequence[tuple[Rows, list[str]]], keys: int, time: TimeColumn) -> list[int]:
    """Rows of one name that give the same times in another unit are another point: the 2nd, 3rd..."""
    earlier: dict[tuple[str, ...], list[Rows]] = {}
    numbers = []
    for rows, cells in groups:
        alike = earlier.setdefault(tuple(cells[:keys]), [])
        codes = time.stamps.codes
        numbers.append(1 + sum(np.isin(codes[rows], codes[other]).mean() > 0.5 for other in alike))
        alike.append(rows)
    return numbers


def _read(column: pa.ChunkedArray, sheet: Sheet, name: str) -> tuple[Numbers, str]:
    try:
        return read_numbers(column, sheet.header.decimal, f"{sheet.label}, {name}"), ""
    except InputError as error:
        return Numbers(np.ones(len(column))), str(error)


def _from_titles(titles: Sequence[str], pattern: re.Pattern[str]) -> str:
    return next((found[1] for title in titles if (found := pattern.fullmatch(title))), "")


def _roles(sheet: Sheet, others: Sequence[int], time: TimeColumn) -> dict[int, str]:
    """The columns that are not readings: they hold a "name", a "unit" or a "status", or are a "label"."""
    names = sheet.header.names
    if sheet.provider:
        return {i: role for i in others if (role := {"point": "name", "unit": "unit"}.get(names[i]))}
    roles = {index: "label" for index in others[:2] if len(others) > 1 and _counts_rows(sheet, index)}
    texts, named = [], []
    for index in others:
        column = sheet.columns[index]
        if index in roles or "@" in names[index] or (len(others) > 40 and index > 10):
            continue
        cells = sample(column)
        wordy = 2 * sum(not is_value(cell) and not is_blank(cell) for cell in cells) > len(cells)
        if _UNIT_WORD.fullmatch(names[index]) and not (wordy and 2 * sum(map(_numbered, cells)) > len(cells)):
            roles[index] = "unit"
        elif len(others) > 1 and _STATUS_WORD.fullmatch(names[index]):
            roles[index] = "status"
        elif column.null_count <= 0.1 * len(column) and not VALUE_WORD.fullmatch(names[index]):
            if wordy and all(map(find_unit, cells)) and not _NAME_WORD.fullmatch(names[index]):
                roles[index] = "unit"
            elif _NAME_WORD.fullmatch(names[index]) or _COUNTER_WORD.fullmatch(names[index]):
                named.append(index)
            elif wordy:
                texts.append(index)
    values = [index for index in others if index not in (*roles, *texts, *named)]
    filled = [index for index in values if sheet.columns[index].null_count < len(sheet.columns[index])]
    generic = [index for index in filled or values if VALUE_WORD.fullmatch(split_unit(names[index])[0])]
    keys: list[int] = []
    rows = time.stamps.codes.astype(np.int64)
    before = np.unique(rows).size if named or texts else 0
    for index in (*named, *texts) if values else ():
        codes, distinct = encode(sheet.columns[index])
        split = np.unique(rows * (len(distinct) + 1) + codes + 1, return_inverse=True)[1]
        repeats = len(distinct) <= max(len(codes) / 2, 1) or (
            index in named and not _COUNTER_WORD.fullmatch(names[index])
        )
        wordy = not all(map(is_value, sample(sheet.columns[index])))
        single = bool(generic) or (
            len(values) == 1 and wordy and not keys and len(distinct) > 1 and index < values[0]
        )
        if repeats and (
            split.max() + 1 > (1.0 if keys else 1.3) * before
            or (index in named and (wordy or generic))
            or (single and not keys and not named)
        ):
            keys.append(index)
            rows, before = split, split.max() + 1
    if len(values) > 1 and not generic:
        roles = {index: role for index, role in roles.items() if role == "label"}
    if keys and len(generic) == 1:
        roles |= dict.fromkeys(set(values) - set(generic), "label")
    if keys or (len(values) == 1 and generic):
        roles |= dict.fromkeys((*texts, *named), "label")
    return roles | dict.fromkeys(keys, "name")


def _numbered(cell: str) -> bool:
    return not find_unit(cell) and bool(re.search(r"\d$", cell))


def _counts_rows(sheet: Sheet, index: int) -> bool:
    name, cells = sheet.header.names[index], sample(sheet.columns[index][:40])
    if (name and not _COUNTER_WORD.fullmatch(name)) or not all(cell.isdecimal() for cell in cells):
        return False
    return len(set(cells)) == len(cells) > 0 and (bool(name) or index == 0)


def _groups(sheet: Sheet, indices: Sequence[int]) -> Iterator[tuple[Rows, list[str]]]:
    """The rows that share the same cells in these columns, in order of first appearance."""
    combined = np.zeros(len(sheet.columns[0]), np.int64)
    for index in indices:
        codes, distinct = encode(sheet.columns[index])
        texts = [tidy(str(cell)) for cell in distinct.to_pylist()]
        same = np.unique([*texts, ""], return_inverse=True)[1]
        combined = combined * (len(texts) + 1) + same[codes]
    order = np.argsort(combined, kind="stable")
    starts = np.flatnonzero(np.diff(combined[order])) + 1
    if starts.size >= MAX_POINTS:
        raise InputError(f"{sheet.label} names over {MAX_POINTS:,} points, the limit. Export fewer points.")
    for rows in sorted(np.split(order, starts), key=lambda rows: rows[0]):
        cells = [sheet.columns[index][rows[0]].as_py() for index in indices]
        texts = ["" if cell is None else tidy(str(cell)) for cell in cells]
        if texts[0] != sheet.header.names[indices[0]] or rows.size > 0.5 * combined.size:
            yield rows, texts


def _faulty(column: pa.ChunkedArray) -> NDArray[np.bool_]:
    codes, distinct = encode(column)
    cells = [re.sub(r"no[ _-]?(fault|error)", "", str(cell), flags=re.I) for cell in distinct.to_pylist()]
    return np.array([*(bool(FAULT.search(cell)) for cell in cells), False])[codes]


def _refuse_second_table(sheet: Sheet, time: TimeColumn) -> None:
    """A header may come again, as on each printed page, but a different one changes what columns mean."""
    names, stamps = sheet.header.names, time.stamps
    heading = names[time.positions[0]]
    if not heading or heading not in stamps.texts:
        return
    for row in np.flatnonzero(stamps.codes == stamps.texts.index(heading))[:1000]:
        cells = [tidy(str(column[row].as_py() or "")) for column in sheet.columns]
        before = stamps.codes[max(row - 4, 0) : row]
        titled = any(
            _TITLED.match(f"{stamps.texts[code]}: x") or _TITLED.match(stamps.texts[code]) for code in before
        )
        if titled or any(cell and cell not in name for cell, name in zip(cells, names, strict=True)):
            raise InputError(
                f"{sheet.label}, line {sheet.header.start + row + 1}: another table starts here. "
                "Save each table as its own file, and import them together."
            )


def _marked(tracks: list[Track], synthetic: bool) -> list[Track]:
    """Take out the column that marks synthetic data, and pass its word on to the others."""
    synthetic |= any(point.name == SYNTHETIC for track in tracks for point, _ in track.points)
    for track in tracks:
        track.points[:] = [
            (replace(point, synthetic=synthetic), values)
            for point, values in track.points
            if point.name != SYNTHETIC
        ]
    return tracks
