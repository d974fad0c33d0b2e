"""A file's tables, whether it is text, a workbook or Parquet. Its content decides, not its suffix."""

import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bldgctl.errors import InputError
from bldgctl.telemetry.formats.apogee import key_length
from bldgctl.telemetry.formats.green_button import read_xml
from bldgctl.telemetry.formats.registry import find_table, interpret
from bldgctl.telemetry.notes import FILES, Notes
from bldgctl.telemetry.readers.delimited import read_delimited, text_columns
from bldgctl.telemetry.readers.header import HEAD_ROWS, Header, NoRows, NoTable, Provider, Sheet
from bldgctl.telemetry.readers.sources import SourceFile
from bldgctl.telemetry.table import MAX_CELLS
from bldgctl.telemetry.units import FIELDS

MAX_WORKBOOK_BYTES = 500_000_000


def read_sheets(
    source: SourceFile,
    scratch: Path,
    notes: Notes,
    *,
    encoding: str | None,
    decimal: str | None,
    year: int | None = None,
) -> list[Sheet]:
    return [
        interpret(replace(sheet, year=year)) for sheet in _sheets(source, scratch, notes, encoding, decimal)
    ]


def _sheets(
    source: SourceFile, scratch: Path, notes: Notes, encoding: str | None, decimal: str | None
) -> list[Sheet]:
    with source.path.open("rb") as file:
        head = file.read(200)
    magic = head[:4]
    if re.match(rb"\W*<(\?xml|!--|(\w+:)?(feed|entry)\b)", head.replace(b"\0", b"")):
        return read_xml(source)
    if magic == b"PAR1":
        return [_parquet(source, decimal)]
    if magic == b"PK\3\4":
        return _workbook(source, decimal, notes)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{source.label} is an old or password-protected workbook. Save it as XLSX or CSV.")
    return [read_delimited(source, scratch, notes, encoding=encoding, decimal=decimal)]


def _parquet(source: SourceFile, decimal: str | None) -> Sheet:
    try:
        with pq.ParquetFile(source.path) as file:
            if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
                raise InputError(
                    f"{source.label} is over the limit of {MAX_CELLS:,} values. Import it in parts."
                )
            table = file.read()
        record = json.loads((table.schema.metadata or {}).get(b"bldgctl", "{}"))
    except (pa.ArrowException, OSError, json.JSONDecodeError):
        raise InputError(f"{source.label} is not a complete Parquet file. Export it again.") from None
    if not table.num_rows:
        raise NoRows(f"{source.label} has no rows of readings. Export it again over a period that has data.")
    names = [name.strip() for name in table.column_names]
    units = [FIELDS.get(name.rpartition("@")[2], "") if record else "" for name in names]
    data = record.get("provenance", {}).get("data")
    own = Provider("bldgctl", complete=False, simulated=data == "simulated", sound=True) if record else None
    header = Header(names, units, titles=[], start=0, decimal=decimal)
    return Sheet(
        label=source.label,
        parts=source.parts,
        header=header,
        columns=[_simple(column) for column in table.columns],
        synthetic=data == "synthetic",
        provider=own,
    )


def _simple(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column as numbers, truth values, time stamps or text."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    kept = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_timestamp)
    if any(test(column.type) for test in kept):
        return column
    try:
        return column.cast(pa.float64() if pa.types.is_decimal(column.type) else pa.string())
    except pa.ArrowException:
        return pa.chunked_array([pa.nulls(len(column), pa.string())])


def _workbook(source: SourceFile, decimal: str | None, notes: Notes) -> list[Sheet]:
    with zipfile.ZipFile(source.path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{source.label} is over the limit of {MAX_WORKBOOK_BYTES // 10**6} MB, unpacked, for a "
                "workbook. Save it as CSV."
            )
    try:
        pages = dict(_pages(source.path))
    except Exception:  # openpyxl lets through whatever its XML and zip readers raise
        raise InputError(f"{source.label} is not a readable XLSX workbook. Save it as XLSX or CSV.") from None
    sheets, failures = [], {}
    for title, rows in pages.items():
        label = f"{source.label}, sheet {title}" if len(pages) > 1 else source.label
        try:
            header = find_table(rows[: HEAD_ROWS + key_length(row[0] for row in rows if row)], label)
        except NoTable as error:
            failures[label] = error
            continue
        width = max(len(header.names), *map(len, rows[header.start :]))
        extra = [""] * (width - len(header.names))
        header = replace(header, names=header.names + extra, units=header.units + extra)
        parts = (*source.parts, title) if len(pages) > 1 else source.parts
        columns = text_columns(rows[header.start :], width)
        sheets.append(Sheet(label, parts, replace(header, decimal=decimal or header.decimal), columns))
    if not sheets:
        raise next(iter(failures.values()), NoRows(f"{source.label} is empty. Export it again."))
    for label in failures:
        notes.add(label, "skipped, having no rows with a time and a reading.", FILES)
    return sheets


def _pages(path: Path) -> Iterator[tuple[str, list[list[str]]]]:
    from openpyxl import load_workbook

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        for page in load_workbook(file, read_only=True, data_only=True).worksheets:
            page.reset_dimensions()  # some programs write a wrong size
            rows = [[_text(cell) for cell in row] for row in page.iter_rows()]
            if any(map(any, rows)):
                yield page.title, rows


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, timedelta):
        return "{}:{:02}:{:02}".format(
            *divmod(round(value.total_seconds()) // 60, 60), round(value.total_seconds()) % 60
        )
    if isinstance(value, datetime):  # day numbers drift, so that 06:00 can be stored as 05:59:59.997
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, date | time):
        return value.isoformat()
    if type(value) in (int, float):
        percent = "%" in cell.number_format and not {'"', "\\"} & set(cell.number_format)
        # A fourth decimal keeps 1.234 from being read as thousands beside text that has decimal commas.
        number = f"{value * 100:.12g}" if percent else repr(value)
        return number + "0" * (number[-4:-3] == ".") + "%" * percent
    return "" if value is None else str(value)
