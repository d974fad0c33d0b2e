"""A day to a row, with the times of day across the columns, as utilities give interval data."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.errors import InputError
from bldgctl.telemetry.formats.base import numbers, rebuilt, texts
from bldgctl.telemetry.readers.header import Provider, Row, Sheet
from bldgctl.telemetry.timestamps.parse import split_stamp
from bldgctl.telemetry.units import find_unit

_DAY_MIN = 1440
_TIME = r"(\d\d?):(\d\d)(?::00)? ?(?:([ap])m?)?"
_LABEL = re.compile(rf"{_TIME}( ?(?:-|–|to) ?\d\d?:\d\d.*)?|(?:he|hr|h|hour(?: ending)?)[ _]?(\d\d?)", re.I)
_NAMING = re.compile(
    "account|meter|channel|point|name|register|direction|type|flow|mpan|nmi|sensor|tag", re.I
)
_BILLED = re.compile("account|mpan|nmi|esi ?id|premise|service", re.I)


def recognises(names: Row, above: Sequence[Row]) -> bool:
    return len(names) < 3000 and sum(bool(_LABEL.fullmatch(name)) for name in names) >= 23


def read(sheet: Sheet) -> Sheet:
    """A long table. Each series is named for its columns, as in `1:00 to 24:00`, after any channel."""
    names = sheet.header.names
    labels = {index: found for index, name in enumerate(names) if (found := _LABEL.fullmatch(name))}
    others = {index: texts(sheet, index) for index in range(len(names)) if index not in labels}
    dates = next((cells for cells in others.values() if _mostly(cells, lambda c: split_stamp(c)[0])), None)
    minutes = np.array([_minutes(found) for found in labels.values()])
    minutes[-1] = minutes[-1] or _DAY_MIN
    step = int(minutes[1] - minutes[0])
    if dates is None or step <= 0 or (np.diff(minutes) != step).any():
        raise InputError(
            f"{sheet.label} has its times across the columns, but not evenly and beside a column of dates. "
            "Save it with a row for each time."
        )
    ending = minutes[0] == step and not next(iter(labels.values()))[4]
    days = dates.str.replace(r"[ T]+(00?:00(:00)?|12:00(:00)? AM)$", "", regex=True)
    starts = [f" {start // 60}:{start % 60:02}" for start in minutes - step * ending if start < _DAY_MIN]
    units = next((cells for cells in others.values() if _mostly(cells, find_unit)), None)
    title = f"{names[min(labels)]} to {names[max(labels)]}"
    points = pd.Series(title, dates.index)
    for index, cells in others.items():
        if _NAMING.search(names[index]) and cells[days != ""].nunique() > 1 and cells is not units:
            points = cells + "/" + points
    values = np.column_stack([numbers(sheet, index) for index in labels])
    if not np.isnan(values[:, len(starts) :]).all():
        raise InputError(
            f"{sheet.label} has a 25th hour, whose place in its day is not known. Empty that column."
        )
    columns = {
        "time": [day and day + start for day in days for start in starts],
        "point": points.repeat(len(starts)),
        "value": values[:, : len(starts)].ravel(),
    }
    if units is not None:
        columns["unit"] = units.repeat(len(starts))
    billed = any(_BILLED.search(names[index]) for index in others)
    electric = units is not None and {unit.lower() for unit in units} - {""} <= {"kwh", "kw"}
    provider = Provider(
        "a table with a day to a row",
        marks="interval" if ending else "start",
        columns={title: fields.column("meter", fields.BUILDING_POWER)} if billed and electric else {},
        complete=False,
    )
    return rebuilt(sheet, columns, {}, provider)


def _mostly(cells: pd.Series, test: Callable[[str], object]) -> bool:
    some = cells[cells != ""].head(20)
    return 2 * sum(bool(test(cell)) for cell in some) > len(some)


def _minutes(label: re.Match[str]) -> int:
    if label[5]:
        return 60 * int(label[5])
    hour = int(label[1]) % 12 + 12 * (label[3].lower() == "p") if label[3] else int(label[1])
    return 60 * hour + int(label[2])
