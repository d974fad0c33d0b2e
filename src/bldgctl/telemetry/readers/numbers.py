"""Cells to numbers: decimal marks, thousands separators, units inside values, and ON/OFF text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bldgctl.errors import InputError
from bldgctl.telemetry.series.resample import Values
from bldgctl.telemetry.units import STATE, Unit, find_unit

BLANKS = ("", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-", "--", "---")
_BLANKS = {blank.lower() for blank in BLANKS}
_ON = "on true yes active running run open enabled enable occupied occ start started ein an marche"
_OFF = "off false no inactive stopped stop closed close disabled disable unoccupied unocc aus arrêt"
_STATES = dict.fromkeys(_ON.split(), 1.0) | dict.fromkeys(_OFF.split(), 0.0)
FAULT = re.compile(r"fault|down|stale|bad|invalid|error|fail|offline|unreliable|disabled|null", re.I)

_NUMBER = re.compile(
    r"[$€£]?(?P<sign>[-+(]?) ?[$€£]? ?"
    r"(?P<digits>\d{1,3}(?:[ '’_]\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*)(?P<power>[eE][-+]?\d+)?"
    r"(?P<end>[-)]?) *(?P<unit>[^\d\s{:/.,+-][^{]*?)? *(?:\{(?P<status>.*)\}.*)?",
    re.ASCII,
)
_WRITTEN_WITH = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?"),
}
_PLAIN = str.maketrans({"−": "-", "–": "-", "º": "°", "˚": "°", "\0": "", "\u200b": "", "\ufeff": ""})
_UNGROUPED = str.maketrans("", "", " '’_")


@dataclass(frozen=True)
class Numbers:
    values: Values
    """NaN for a blank, and infinity for text that is no reading, such as #VALUE! or Comm Fail."""
    unit: str = ""


def is_value(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit, or a word such as ON."""
    found = _match(cell)
    return bool(found and _marks(found)) or _state(cell) is not None


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in _BLANKS


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most cells prove, as 0,5 and 1,234.5 do and 1,234 does not."""
    votes = _votes(map(_match, cells))
    return votes.most_common(1)[0][0] if votes else None


def encode(column: pa.ChunkedArray) -> tuple[NDArray[np.int32], pa.Array]:
    """Each cell's position among the column's distinct values, and those values. A blank is at -1."""
    distinct = pc.unique(column).drop_null()
    return pc.index_in(column, distinct).fill_null(-1).to_numpy(), distinct


def plain_floats(cells: pa.Array, decimal: str | None) -> pa.Array | None:
    """The quick way, for text that holds bare numbers and at most some words such as #VALUE!."""
    if decimal == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    if (numbers := _cast(cells)) is not None:
        return numbers
    wordy = pc.match_substring_regex(cells, "^[#?*A-Za-z]")
    if not 0 < (pc.mean(wordy).as_py() or 0) < 0.5:
        return None
    if any(is_value(word) or is_blank(word) for word in pc.unique(cells.filter(wordy)).to_pylist()):
        return None
    return _cast(pc.if_else(wordy, "inf", cells))


def _cast(cells: pa.Array) -> pa.Array | None:
    try:
        pc.cast(cells[:20], pa.float64())  # a cast that fails is slow, so fail early
        return pc.cast(cells, pa.float64())
    except pa.ArrowInvalid:
        return None


def read_numbers(column: pa.ChunkedArray, decimal: str | None, place: str) -> Numbers:
    """Read a column. `decimal` is the file's mark; `place` names the column in errors."""
    if pa.types.is_boolean(column.type):
        return Numbers(pc.cast(column, pa.float64()).to_numpy(), STATE.name)
    if not pa.types.is_string(column.type):
        return Numbers(pc.cast(column, pa.float64(), safe=False).to_numpy())
    if (quick := plain_floats(column, decimal)) is not None:
        return Numbers(quick.to_numpy())
    codes, distinct = encode(column)
    cells = distinct.to_pylist()
    matches = [_match(cell) for cell in cells]
    proven = list(_votes(matches))
    mark = proven[0] if len(proven) == 1 else None if proven else decimal
    values = np.full(len(cells) + 1, np.nan)
    units: dict[str, list[int]] = {}
    for index, (cell, found) in enumerate(zip(cells, matches, strict=True)):
        if found and _marks(found) and not FAULT.search(found["status"] or ""):
            values[index] = _number(found, mark, place)
            if found["unit"]:
                units.setdefault(found["unit"], []).append(index)
        elif (state := _state(cell)) is not None:
            values[index] = state
            units.setdefault(STATE.name, []).append(index)
    unit = _one_unit(values, units, place)
    values[np.isnan(values) & np.array([*(not is_blank(cell) for cell in cells), False])] = np.inf
    return Numbers(values[codes], unit)


def _match(cell: str) -> re.Match[str] | None:
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFKC", cell.translate(_PLAIN))
    found = _NUMBER.fullmatch(cell.strip().lstrip("'=").strip('"')[:80])
    return found if found and (not found["unit"] or find_unit(found["unit"])) else None


def _state(cell: str) -> float | None:
    word, _, status = cell.partition("{")
    return None if FAULT.search(status) else _STATES.get(word.strip().lower())


def _marks(found: re.Match[str]) -> list[str]:
    digits = found["digits"].translate(_UNGROUPED)
    return [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits)]


def _votes(matches: Iterable[re.Match[str] | None]) -> Counter[str]:
    return Counter(marks[0] for found in matches if found and len(marks := _marks(found)) == 1)


def _number(found: re.Match[str], mark: str | None, place: str) -> float:
    digits, possible = found["digits"].translate(_UNGROUPED), _marks(found)
    if mark is None and len(possible) == 2 and "," in digits:
        raise InputError(
            f"{place}: in '{found.string}' the comma may mark decimals or thousands. "
            "Say which with --decimal comma or --decimal point."
        )
    comma = (mark if mark in possible else possible[0]) == ","
    digits = digits.replace(".", "").replace(",", ".") if comma else digits.replace(",", "")
    negative = "-" in (found["sign"], found["end"]) or (found["sign"], found["end"]) == ("(", ")")
    return float(digits + (found["power"] or "")) * (-1 if negative else 1)


def _one_unit(values: Values, cells: dict[str, list[int]], place: str) -> str:
    """Bring cells such as 900 W and 1.2 kW to the commonest unit, in place, and name it."""
    if STATE.name in cells and not np.isin(values[~np.isnan(values)], (0, 1)).all():
        states = cells.pop(STATE.name)  # among measurements, OFF is no reading
        values[states] = np.nan
    units: dict[str, Unit] = {text: unit for text in cells if (unit := find_unit(text))}
    if not units:
        return ""
    common = units[max(units, key=lambda text: len(cells[text]))]
    for text, unit in units.items():
        if unit.base != common.base:
            raise InputError(f"{place} mixes {common.name} and {text}. Give each quantity its own column.")
        if unit != common:
            values[cells[text]] = unit.convert(values[cells[text]]) / common.factor - common.offset
    return common.name
