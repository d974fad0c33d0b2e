"""Siemens Apogee's trend interval report, which heads its columns Point_1, Point_2... under a key."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from bldgctl.telemetry.readers.header import Row, Sheet

_KEY = re.compile(r'"?(Point_\d+):', re.I)


def key_length(lines: Iterable[str]) -> int:
    """How many of these lines belong to a key, which may push the table far down the file."""
    return sum(bool(_KEY.match(line)) for line in lines)


def recognises(names: Row, above: Sequence[Row]) -> bool:
    return "point_1" in names and key_length(row[0] for row in above if row) > 0


def read(sheet: Sheet) -> Sheet:
    rows = (row for row in sheet.header.above if len(row) > 1)
    key = {found[1].lower(): row[1] for row in rows if (found := _KEY.match(row[0]))}
    names = [key.get(name.lower(), name) for name in sheet.header.names]
    return replace(sheet, header=replace(sheet.header, names=names))
