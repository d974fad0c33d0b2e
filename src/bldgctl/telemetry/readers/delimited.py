"""CSV and its relatives, in any usual encoding and with any usual separator."""

import codecs
import csv
import io
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
from charset_normalizer import from_bytes

from bldgctl.errors import InputError
from bldgctl.telemetry.formats.apogee import key_length
from bldgctl.telemetry.formats.registry import find_table
from bldgctl.telemetry.notes import FILES, Notes, counted
from bldgctl.telemetry.readers.header import HEAD_ROWS, TIME_WORD, Header, NoTable, Row, Sheet
from bldgctl.telemetry.readers.numbers import BLANKS, is_value, plain_floats
from bldgctl.telemetry.readers.sources import SourceFile
from bldgctl.telemetry.timestamps.parse import split_stamp

MAX_COLUMNS = 20_000
BLOCK_BYTES = 1 << 25
_HEAD_CHARACTERS = 4_000_000
_ENOUGH_CHARACTERS = 300_000
_SEPARATORS = "\t;|,"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = "bldgctl.cp1252"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_cp1252)


def read_delimited(
    source: SourceFile, scratch: Path, notes: Notes, *, encoding: str | None, decimal: str | None
) -> Sheet:
    path = _as_utf8(source, scratch, encoding, notes)
    with path.open(encoding="utf-8-sig", newline="") as file:
        lines = list(islice(io.StringIO(file.read(_HEAD_CHARACTERS), newline=""), HEAD_ROWS + MAX_COLUMNS))
    enough = max(100, _ENOUGH_CHARACTERS // max(map(len, lines), default=1))
    del lines[key_length(lines) + min(enough, HEAD_ROWS) :]
    separator = _separator(lines)
    if separator is None:
        path, separator = _rewritten(path, scratch, _spaces_to_tabs), "\t"
        lines = [_spaces_to_tabs(line) for line in lines]
    if any(line.count(separator) >= MAX_COLUMNS for line in lines):
        raise InputError(f"{source.label} has over {MAX_COLUMNS:,} columns, the limit. Export fewer points.")
    rows, ends = _split(lines, separator, source.label)
    header = _lined_up(find_table(rows, source.label), rows, ends, separator, source.label)
    header = replace(header, start=[0, *ends][header.start], decimal=decimal or header.decimal)
    if (
        separator == ";"
        and not header.format
        and not header.decimal
        and re.search(r";\d+\.\d{3}\b", "".join(lines[header.start :]))
    ):
        notes.add(
            source.label,
            "the point in numbers such as 1.234 was read as a decimal mark (--decimal).",
            FILES,
            guess=True,
        )
    return Sheet(source.label, source.parts, header, _columns(path, separator, header, source.label, notes))


def text_columns(rows: Sequence[Row], width: int) -> list[pa.ChunkedArray]:
    """Rows of any length as `width` columns, with blanks as nulls."""
    blank = set(BLANKS)
    return [
        pa.chunked_array(
            [[row[i] if i < len(row) and row[i] not in blank else None for row in rows]], pa.string()
        )
        for i in range(width)
    ]


def _as_utf8(source: SourceFile, scratch: Path, encoding: str | None, notes: Notes) -> Path:
    with source.path.open("rb") as file:
        head = file.read(4096)
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if not marked and head.count(0) > len(head) / 3:
        marked = "utf-16-be" if head[0] == 0 else "utf-16-le"
    if not marked and len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise NoTable(f"{source.label} is not text, XLSX or Parquet. Export the data as CSV.")
    chosen, errors = marked or encoding, "strict"
    if not chosen:
        if not (sample := _not_utf8(source.path)):
            return source.path
        text = sample.decode("utf-8", "replace")
        if len(re.findall("[\x80-\ufffc]", text)) > 2 * text.count("\ufffd"):
            chosen, errors = "utf-8", _STRAY_BYTES
            notes.add(source.label, "some bytes are not UTF-8, and were read as cp1252.", FILES)
        else:
            chosen = _code_page(sample)
            notes.add(
                source.label,
                f"not UTF-8, so read as {chosen}. If names look wrong, set --encoding.",
                FILES,
                guess=True,
            )
    try:
        copy = Path(tempfile.mkdtemp(dir=scratch), "utf8")
        with (
            source.path.open(encoding=chosen, errors=errors, newline="") as old,
            copy.open("w", encoding="utf-8", newline="") as new,
        ):
            shutil.copyfileobj(old, new)
    except UnicodeError:
        raise InputError(
            f"{source.label} is not valid {chosen}. Save it as UTF-8, or set --encoding."
        ) from None
    return copy


def _not_utf8(path: Path) -> bytes:
    """Lines that are not ASCII, from the first stretch of the file that is not UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        while block := file.read(1 << 22):
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return (
                    b"\n".join(islice((line for line in block.splitlines() if not line.isascii()), 200))
                    or b"?"
                )
    return b"?" if decoder.getstate()[0] else b""


def _code_page(sample: bytes) -> str:
    """Western text has its odd bytes singly, and the degree sign gives its code page away."""
    if re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){2}", sample):
        found = from_bytes(
            sample, cp_isolation=["cp932", "gb18030", "big5", "cp949", "cp1251", "cp1253"]
        ).best()
        if found:
            return found.encoding
    for page in ("cp1252", "cp850", "mac_roman"):
        if re.search("°[ CF]", sample.decode(page, "replace")):
            break
    else:
        page = "cp1252"
    return "latin-1" if "\ufffd" in sample.decode(page, "replace") else page


def _separator(lines: Sequence[str]) -> str | None:
    """The first of the usual separators that splits most lines; None if only spaces can."""
    if lines and (declared := re.match(r'"?sep=(.)', lines[0], re.I)) and declared[1] in _SEPARATORS:
        return declared[1]
    bare = [re.sub(r'"[^"]*"', "", line.strip(" \r\n")) for line in lines[-100:]]
    bare = [line for line in bare if re.search(r"\d", line)] or [line for line in bare if line]
    shares = {mark: sum(mark in line for line in bare) / max(len(bare), 1) for mark in _SEPARATORS}
    best = max(shares.values())
    if bare and best < 0.1:
        return None
    common = [mark for mark in _SEPARATORS if shares[mark] >= 0.7 * best]
    # A rare separator inside a name or a note is in the rows, but not in the header above them.
    headed = [mark for mark in common if all(mark in line for line in lines[:1])]
    counts = {mark: Counter(line.count(mark) for line in bare).most_common(1) for mark in common}
    matching = [mark for mark in headed if counts[mark] and lines[0].count(mark) == counts[mark][0][0]]
    return (matching or common)[0]


def _spaces_to_tabs(line: str) -> str:
    """Split a line at wide gaps or, if it has none, at every space; a whole line in quotes is unwrapped."""
    line = line.strip()
    if len(cells := next(csv.reader([line]), [])) == 1 and line.startswith('"'):
        mark = max(_SEPARATORS, key=cells[0].count)
        return "\t".join(next(csv.reader(cells, delimiter=mark), [])) + "\n"
    gap = r" {2,}" if "  " in line else r" (?!\[|\(|\d\d?:\d\d|[AP]M\b)"
    return re.sub(gap + r'(?=(?:[^"]*"[^"]*")*[^"]*$)' * ('"' in line), "\t", line) + "\n"


def _rewritten(path: Path, scratch: Path, change: Callable[[str], str]) -> Path:
    copy = Path(tempfile.mkdtemp(dir=scratch), "tabs")
    with path.open(encoding="utf-8-sig") as old, copy.open("w", encoding="utf-8") as new:
        new.writelines(map(change, old))
    return copy


def _split(lines: Sequence[str], separator: str, label: str) -> tuple[list[Row], list[int]]:
    """The rows in some lines, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    ends: list[int] = []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        raise NoTable(f"{label} has a cell of over 100,000 characters. Look for an unclosed quote.") from None
    return rows, ends


def _lined_up(header: Header, rows: Sequence[Row], ends: Sequence[int], separator: str, label: str) -> Header:
    """Readings beyond the last name mean that names and columns are out of step."""
    named = max(map(len, rows[: header.start]), default=0)
    body = enumerate(rows[header.start : header.start + 50], header.start)
    long = next((index for index, row in body if any(map(is_value, row[named:]))), None)
    if long is None or named < 2 or named >= len(header.names):
        return header
    if len(header.names) == named + 1 and _lacks_first_name(header, rows[long]):
        # R leaves out the heading of its row names.
        return replace(header, names=["", *header.names[:-1]], units=["", *header.units[:-1]])
    raise _too_long(f"{label}, line {ends[long]}", len(rows[long]), named, separator)


def _lacks_first_name(header: Header, row: Row) -> bool:
    """Whether a row starts with its stamp under a point's name, or with its number under the time's."""
    if TIME_WORD.search(header.names[0]):
        return row[0].isdecimal() and len(row[0]) < 8 and bool(split_stamp(row[1])[0])
    day, time = split_stamp(row[0])
    return bool(day) and time is not None and "." in "".join(row[1:]) and bool(header.names[0])


def _too_long(place: str, cells: int, width: int, separator: str) -> InputError:
    return InputError(
        f"{place} has {cells} cells, and the header {width}. Put quotes round any cell that holds "
        f"'{separator}', or correct the row or the header."
    )


def _columns(path: Path, separator: str, header: Header, label: str, notes: Notes) -> list[pa.ChunkedArray]:
    """Read the rows under the header. A large, wide file becomes numbers block by block, to save memory."""
    names = [str(index) for index in range(len(header.names))]
    large = path.stat().st_size > BLOCK_BYTES and len(names) > 20
    chunks: list[list[pa.Array]] = [[] for _ in names]
    ragged: dict[int, list[str]] = {}
    failures: list[InputError] = []

    def keep_aside(row: arrow_csv.InvalidRow) -> str:
        try:
            cells = _repaired(row.text, separator, header, f"{label}, line {row.number}")
        except InputError as error:
            failures.append(error)
            return "error"
        ragged[row.number - header.start - 1] = cells
        return "skip"

    def keep(columns: Iterable[pa.Array]) -> None:
        for index, cells in enumerate(columns):
            numbers = plain_floats(cells, header.decimal) if large and index > 5 else None
            chunks[index].append(cells if numbers is None else numbers)

    try:
        with (
            arrow_csv.open_csv(
                pa.input_stream(path, compression=None),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=BLOCK_BYTES, skip_rows=header.start, column_names=names
                ),
                arrow_csv.ParseOptions(
                    delimiter=separator,
                    newlines_in_values=_has_open_quotes(path),
                    ignore_empty_lines=False,
                    invalid_row_handler=keep_aside,
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=BLANKS,
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            ) as reader,
            ThreadPoolExecutor(1) as worker,
        ):
            kept = worker.submit(keep, ())
            for batch in reader:  # one block is split while the one before becomes numbers
                kept.result()
                kept = worker.submit(keep, batch.columns)
            kept.result()
    except pa.ArrowInvalid:
        failures.append(InputError(f"{label} cannot be split into rows. Look for an unclosed quote."))
        raise failures[0] from None
    order = None
    if ragged:
        total = sum(map(len, chunks[0])) + len(ragged)
        _check_short_rows(ragged, total, header, label, notes)
        order = np.argsort(np.append(np.delete(np.arange(total), list(ragged)), list(ragged)))
        keep(column.chunk(0) for column in text_columns(list(ragged.values()), len(names)))
    columns = []
    while chunks:
        column = _joined(chunks.pop(0), header.decimal)
        columns.append(column if order is None else column.take(order))
    return columns


def _has_open_quotes(path: Path) -> bool:
    """Whether a cell may hold a line break. Allowing for that nearly doubles the time to split a file."""
    with path.open("rb") as file:
        while block := file.read(1 << 22) + file.readline(1 << 22):
            if b'"' in block and any(line.count(b'"') % 2 for line in block.splitlines()):
                return True
    return False


def _joined(pieces: list[pa.Array], decimal: str | None) -> pa.ChunkedArray:
    """A column's blocks. If only some became numbers, those go back to text."""
    if len({piece.type for piece in pieces}) > 1:
        pieces = [
            piece
            if piece.type == pa.string()
            else pc.replace_substring(piece.cast(pa.string()), ".", decimal or ".")
            for piece in pieces
        ]
    return pa.chunked_array(pieces, pieces[0].type if pieces else pa.string())


def _repaired(text: str, separator: str, header: Header, place: str) -> list[str]:
    if "\n" in text.strip() and text.count('"') % 2:
        raise InputError(f"{place} opens a quote that is never closed. Close it or remove it.")
    row = [cell for cells in _split([text], separator, place)[0] for cell in cells]
    width = len(header.names)
    if any(cell.strip() for cell in row[width:]) and any(split_stamp(cell)[0] for cell in row[:5]):
        raise _too_long(place, len(row), width, separator)
    return row


def _check_short_rows(
    rows: dict[int, list[str]], total: int, header: Header, label: str, notes: Notes
) -> None:
    """Many exports leave out trailing blanks. One short last row is a file cut off, perhaps mid-number."""
    short = [
        i
        for i, row in rows.items()
        if 1 < len(row) < len(header.names) and any(split_stamp(c)[0] for c in row[:5])
    ]
    if short == [total - 1]:
        rows[short[0]].pop()
        notes.add(label, "the last row is cut short, so its final cell was left out.", FILES)
    elif 0 < len(short) < total / 2:
        first = header.start + short[0] + 1
        notes.add(
            label,
            f"{counted(len(short), 'row')} with too few cells, first on line {first}, ended in blanks.",
            FILES,
        )
