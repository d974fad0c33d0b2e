"""The interface of a known format, and what its readers share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from bldgctl.building import fields
from bldgctl.errors import InputError
from bldgctl.telemetry.readers.header import Provider, Row, Sheet
from bldgctl.telemetry.readers.numbers import read_numbers
from bldgctl.telemetry.series.resample import Values
from bldgctl.telemetry.units import split_unit


class Format(Protocol):
    """A module that knows one kind of export. The general reader decodes and splits the file for it."""

    def recognises(self, names: Row, above: Sequence[Row]) -> bool:
        """Whether `names`, in lower case and below the rows `above`, are this format's column names."""

    def read(self, sheet: Sheet) -> Sheet:
        """The same readings as an ordinary table, with a `provider` that says what the format knows."""


class Reading(NamedTuple):
    """One column of a weather service's table."""

    field: str
    unit: str
    values: Values


def squeezed(name: str) -> str:
    """A heading without its case and the spaces or underscores between its words."""
    return name.lower().replace(" ", "").replace("_", "")


def position(sheet: Sheet, *names: str) -> int | None:
    """Where the first of these columns is, whatever its spelling and unit."""
    bare = [squeezed(split_unit(name)[0].partition(" (")[0]) for name in sheet.header.names]
    return next((bare.index(squeezed(name)) for name in names if squeezed(name) in bare), None)


def texts(sheet: Sheet, name: str | int) -> pd.Series:
    """A column's cells, stripped. They are empty where blank, or if there is no such column."""
    if (index := name if isinstance(name, int) else position(sheet, name)) is None:
        return pd.Series("", range(len(sheet.columns[0])), dtype=str)
    return sheet.columns[index].cast(pa.string()).fill_null("").to_pandas().str.strip()


def numbers(sheet: Sheet, name: str | int) -> Values:
    """A column's numbers, with NaN for any other cell, and throughout if there is no such column."""
    if (index := name if isinstance(name, int) else position(sheet, name)) is None:
        return np.full(len(sheet.columns[0]), np.nan)
    place = f"{sheet.label}, {sheet.header.names[index]}"
    values = read_numbers(sheet.columns[index], sheet.header.decimal, place).values
    return np.where(np.isfinite(values), values, np.nan)


def number(text: str | None) -> float | None:
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        return None
    return value if np.isfinite(value) else None


def place_of(latitude: str | None, longitude: str | None) -> tuple[float, float] | None:
    north, east = number(latitude), number(longitude)
    return None if north is None or east is None or abs(north) > 90 or abs(east) > 180 else (north, east)


def offset_clock(sheet: Sheet, hours: float | None) -> str:
    """A clock such as -05:00, from the hours that a file's header gives."""
    if hours is None or abs(hours) > 14:
        raise InputError(f"{sheet.label}: the time zone above the table is unreadable. Download it again.")
    return "{}{:02}:{:02}".format("-" if hours < 0 else "+", *divmod(round(abs(hours) * 60), 60))


def require_one_place(sheet: Sheet, column: str) -> None:
    if len(places := sorted(set(texts(sheet, column).str.lower()) - {"", column.lower()})) > 1:
        raise InputError(
            f"{sheet.label} has the weather of {len(places)} places ({column} {places[0]}, {places[1]}). "
            "Keep the rows of the nearest."
        )


def rebuilt(sheet: Sheet, columns: Mapping[str, object], units: Mapping[str, str], by: Provider) -> Sheet:
    """`sheet` with other columns, each anything that Arrow takes as an array."""
    header = replace(sheet.header, names=list(columns), units=[units.get(name, "") for name in columns])
    arrays = [
        cells if isinstance(cells, pa.ChunkedArray | pa.Array) else pa.array(cells, from_pandas=True)
        for cells in columns.values()
    ]
    plain = [cells.cast(pa.string()) if pa.types.is_large_string(cells.type) else cells for cells in arrays]
    chunked = [pa.chunked_array([cells]) if isinstance(cells, pa.Array) else cells for cells in plain]
    return replace(sheet, header=header, columns=chunked, provider=by)


def weather_sheet(sheet: Sheet, times: Sequence[str], readings: Mapping[str, Reading], by: Provider) -> Sheet:
    """The columns named in `times`, and those `readings` that have values. The first for a field is used."""
    columns: dict[str, object] = {
        sheet.header.names[index]: sheet.columns[index]
        for name in times
        if (index := position(sheet, name)) is not None
    }
    known: dict[str, str] = {}
    for name, reading in readings.items():
        column = fields.column(fields.WEATHER, reading.field)
        if column not in known.values() and not np.isnan(reading.values).all():
            columns[name], known[name] = reading.values, column
    if not known:
        raise InputError(
            f"{sheet.label} is from {by.name}, but has no hourly or finer temperature, humidity, cloud or "
            "sun. Download those."
        )
    units = {name: reading.unit for name, reading in readings.items()}
    return rebuilt(sheet, columns, units, replace(by, columns=known, weather=True))
