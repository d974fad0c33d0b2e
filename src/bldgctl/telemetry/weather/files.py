"""Weather files (EPW, and the station CSV published with SB1), and `weather.parquet`, which holds them.

Records are indexed by UTC time. Temperatures and cloud are readings at that time, and irradiance is the
mean over the `seconds` that end `sun_late_s` after it. Rows marked `typical` belong to no real date and are
filed under TYPICAL_YEAR.
"""

import csv
import io
import re
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.constants import Stefan_Boltzmann, zero_Celsius

from bldgctl.building import fields
from bldgctl.building.directory import WEATHER, Building
from bldgctl.building.files import atomic, unicode_encoding
from bldgctl.errors import InputError
from bldgctl.telemetry.weather.noon import sun_late_h

MAX_BYTES = 200_000_000
TYPICAL_YEAR = 1901
EMISSIVITY = "sky_emissivity"
SUN_LATE = "sun_late_s"
LIMITS = {
    fields.OUTSIDE_TEMPERATURE: (-70.0, 70.0),
    fields.DEW_POINT: (-70.0, 70.0),
    fields.CLOUD_COVER: (0.0, 100.0),
    fields.HUMIDITY: (0.0, 105.0),
    EMISSIVITY: (0.4, 1.1),
    **dict.fromkeys((fields.GHI, fields.DNI, fields.DHI), (-20.0, 1500.0)),
}
"""What a reading can be. The missing-value codes (99.9, 99, 9999, -9999) all lie outside."""
_BROKEN_OR_OVERCAST = 87.5
_SUN = [fields.GHI, fields.DNI, fields.DHI]
_COLUMNS = [*LIMITS, "seconds", SUN_LATE, "typical"]
_TYPICAL = re.compile(r"(?<![a-z])(tmy|iwec|cwec|cswd|rmy|swec|typical)", re.IGNORECASE)

Place = tuple[float, float]


@dataclass(frozen=True)
class WeatherFile:
    table: pd.DataFrame
    """The columns of LIMITS, `seconds`, `sun_late_s` and `typical`."""
    place: Place | None = None
    """Latitude and longitude."""
    warnings: tuple[str, ...] = ()


def read_weather(path: Path, timezone: str) -> WeatherFile | None:
    """Read an EPW, an SB1 station CSV or a building's weather.parquet; None for any other file.

    Each has its own clock. The building's `timezone` only serves to check that the file belongs to it.
    """
    try:
        with path.open("rb") as file:
            head = _decode(file.read(4096))
            if head.startswith("PAR1"):
                return _read_own(path)
            is_epw = path.suffix.lower() == ".epw" or bool(_EPW.search(head))
            if not is_epw and not _STATION.search(head):
                return None
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"{path} is over the {MAX_BYTES // 10**6} MB limit for weather. Split it.")
        lines = re.split(r"\r\n|\r|\n", _decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return _read_epw(path, lines, timezone) if is_epw else _read_station(path, lines, timezone)


_EPW = re.compile(r'\A\s*"?LOCATION"?\s*[,;\t].*[\r\n]\s*"?DESIGN CONDITIONS', re.IGNORECASE)
_STATION = re.compile(
    r"^(?=.*\bTime\b)(?=.*\bTemp[ _-]?C\b)(?=.*\bSky[ _-]?Coverage\b).*", re.IGNORECASE | re.MULTILINE
)


def _decode(raw: bytes) -> str:
    """Only ASCII matters in these files, so a station name in a legacy code page can be lost."""
    return raw.decode(unicode_encoding(raw), "replace")


def _cells(path: Path, lines: list[str], first: int) -> pd.DataFrame:
    """The non-empty rows from line `first` on, as text, indexed by line number."""
    separator = max(",;\t|", key=lines[first].count)
    reader = csv.reader(io.StringIO("\n".join(lines[first:])), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(first + reader.line_num, *map(str.strip, row)) for row in reader if any(row)]
    except csv.Error as error:
        raise InputError(f"{path}, line {first + reader.line_num}: {error}. Check its quotes.") from None
    columns = list(zip_longest(*rows, fillvalue=""))
    return pd.DataFrame(dict(enumerate(columns[1:])), index=columns[0])


def _numbers(path: Path, text: pd.Series, what: str) -> pd.Series:
    plain = text.str.replace(",", ".").str.replace("−", "-")
    values = pd.to_numeric(plain, errors="coerce").astype(float)
    blank = text.str.lower().isin(["", "-", "na", "n/a", "#n/a", "nan", "null", "none"])
    if (bad := values.isna() & ~blank).any():
        line = bad.idxmax()
        raise InputError(f"{path}, line {line}: {what} is '{text[line]}'. Write a number or leave it empty.")
    return values


def _read_epw(path: Path, lines: list[str], timezone: str) -> WeatherFile:
    first = next((n for n, line in enumerate(lines) if line.strip(' "').upper().startswith("LOCATION")), None)
    if first is None:
        raise InputError(f"{path} is not an EPW file: it has no LOCATION line. Download it again.")
    location = _cells(path, lines[: first + 1], first).iloc[0]
    try:
        # A comma in the city's name moves the numbers right, and some files add fields after them.
        named = next((n for n in range(6, len(location) - 3) if _is_place(location.iloc[n : n + 3])), None)
        found = (
            [cell for cell in location if cell][-4:-1] if named is None else location.iloc[named : named + 3]
        )
        latitude, longitude, offset_h = (float(cell.replace(",", ".")) for cell in found)
    except ValueError:
        latitude = longitude = offset_h = np.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 180 and abs(offset_h) <= 14):
        raise InputError(
            f"{path}, line {first + 1}: LOCATION must end with latitude, longitude, time zone and elevation. "
            "Correct that line."
        )
    data = next((n for n, line in enumerate(lines) if re.match(r'\s*"?\d+"?\s*[,;\t|]', line)), None)
    if data is None:
        raise InputError(f"{path} has a header but no weather records. Download it again.")
    cells = _cells(path, lines, data).reindex(columns=range(23), fill_value="")
    if (short := (cells.loc[:, 16:] == "").all(axis=1)).any():
        raise InputError(f"{path}, line {short.idxmax()}: the record is cut short. Download the file again.")
    # Fields 9 and 10 are a humidity and a pressure, unless a field before them is missing or extra.
    humidity, pressure = (pd.to_numeric(cells[at].str.replace(",", "."), errors="coerce") for at in (8, 9))
    if (moved := (humidity > 1000) | (pressure.between(1, 110) & (cells[10].str.len() > 4))).any():
        raise InputError(
            f"{path}, line {moved.idxmax()}: a field is missing or extra before the pressure, which "
            "should be the 10th. Correct the file, or download it again."
        )
    columns = {6: fields.OUTSIDE_TEMPERATURE, 7: fields.DEW_POINT, 12: EMISSIVITY, 22: fields.CLOUD_COVER}
    columns |= {13: fields.GHI, 14: fields.DNI, 15: fields.DHI}
    table = pd.DataFrame({name: _numbers(path, cells[at], f"field {at + 1}") for at, name in columns.items()})
    table[fields.CLOUD_COVER] *= 10
    table[EMISSIVITY] /= Stefan_Boltzmann * (table[fields.OUTSIDE_TEMPERATURE] + zero_Celsius) ** 4
    local, table["seconds"], typical = _epw_times(
        path, cells, titled=bool(_TYPICAL.search(path.name) and _TYPICAL.search(lines[first]))
    )
    table.index = (pd.DatetimeIndex(local) - pd.Timedelta(hours=offset_h)).tz_localize("UTC")

    table = table.assign(typical=typical)
    warnings = []
    if "PVGIS" in (head := "".join(lines[:data])) or re.search("ECMWF/ERA|Irradiance Time Offset", head):
        table = _as_pvgis_means(table, head, offset_h, longitude)
    elif timezone != "UTC" and 2 < (offset_h - standard_offset_h(timezone)) % 24 < 22:
        warnings.append(
            f"{path.name} is for UTC{offset_h:+g}, far from the building's {timezone}. "
            "Check the file, and `timezone` in building.yaml."
        )
    return checked(path, table, (latitude, longitude), warnings, timezone)


def _is_place(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").abs()
    return bool((numbers.to_numpy() <= [90, 180, 14]).all())


def _as_pvgis_means(table: pd.DataFrame, head: str, offset_h: float, longitude: float) -> pd.DataFrame:
    """PVGIS stamps each hour's readings an hour late, and has written UTC whatever LOCATION says.

    Its sun is that of one moment, at an offset that newer files state. The sun shows which clock was used.
    """
    stated = re.search(r"Irradiance Time Offset \(h\): *(-?\d*\.?\d+)", head)
    table = table.assign(**{SUN_LATE: 3600 * (1.5 + (float(stated[1]) if stated else -0.5))}).shift(
        freq="-1h"
    )
    in_utc = table.shift(freq=pd.Timedelta(hours=offset_h))
    table = min(in_utc, table, key=lambda table: abs(_sun_late_h(table, longitude)))
    if not stated:
        table[SUN_LATE] -= 3600 * np.clip(_sun_late_h(table, longitude), -0.5, 0.5)
    return table


def _epw_times(path: Path, cells: pd.DataFrame, *, titled: bool) -> tuple[pd.Series, float, bool]:
    """When each record ends in standard time, the seconds it covers, and whether the year is typical."""
    names = ("year", "month", "day", "hour", "minute")
    parts = pd.DataFrame({name: _numbers(path, cells[at], f"the {name}") for at, name in enumerate(names)})
    hour, minute = parts["hour"], parts["minute"].fillna(0)
    day = pd.to_datetime(parts[["year", "month", "day"]].clip(0, 9999), errors="coerce")
    # A typical year strings together months from many years; a measured one has no such jumps. Measured
    # years often keep the header of a typical one, so the header counts only if the file's name agrees.
    typical = titled or bool((day.max() - day.min()).days > 1.1 * day.nunique() + 200 or day.isna().all())
    if typical:
        day = pd.to_datetime(parts[["month", "day"]].clip(0, 99).assign(year=TYPICAL_YEAR), errors="coerce")
    leap_day = (parts["month"] == 2) & (parts["day"] == 29)
    if (
        bad := (day.isna() & ~leap_day)
        | (parts["year"] % 1 > 0)
        | ~hour.between(1, 24)
        | ~minute.between(0, 60)
    ).any():
        line = bad.idxmax()
        raise InputError(
            f"{path}, line {line}: {','.join(cells.loc[line, :4])} is not a year, month, day, "
            "hour (1 to 24) and minute. Correct that line."
        )
    in_hour = parts.groupby(list(names[:4]), dropna=False)["hour"]
    per_hour = int(in_hour.size().mode().iloc[0])
    if per_hour == 1:
        minute = pd.Series(60.0, index=parts.index)
    elif (minute[in_hour.cumcount() == 0] == 0).mean() > 0.5:  # 0, 15, 30, 45: each names its start
        minute = (minute if minute.any() else in_hour.cumcount() * 60 / per_hour) + 60 / per_hour
    else:
        minute = minute.replace(0, 60)
    return day + pd.to_timedelta((hour - 1) * 60 + minute, unit="min"), 3600 / per_hour, typical


def standard_offset_h(timezone: str) -> float:
    return (
        min(pd.Timestamp(2023, month, 15, tz=timezone).utcoffset() for month in (1, 7)).total_seconds() / 3600
    )


def _sun_late_h(table: pd.DataFrame, longitude: float) -> float:
    table = table[table.index.notna()]
    middles = table.index.as_unit("s").asi8 + (table[SUN_LATE] - table["seconds"] / 2).to_numpy(float)
    return sun_late_h(middles, table[fields.GHI].where(table[fields.GHI] <= 1500).to_numpy(float), longitude)


def _read_station(path: Path, lines: list[str], timezone: str) -> WeatherFile:
    cells = _cells(path, lines, next(n for n, line in enumerate(lines) if _STATION.search(line)))
    cells = cells.set_axis(cells.iloc[0].str.lower().str.replace("[ _-]", "", regex=True), axis=1)
    cells = cells.loc[:, ~cells.columns.duplicated()]
    if missing := [name for name in ("Time", "TempC") if name.lower() not in cells]:
        raise InputError(f"{path} has no column {missing[0]}. Restore the header of the published file.")
    cells = cells[cells["time"].str.lower() != "time"]
    time = pd.to_datetime(cells["time"], format="%Y%m%d-%H%M", utc=True, errors="coerce")
    if time.isna().any():
        line = time.isna().idxmax()
        raise InputError(
            f"{path}, line {line}: '{cells['time'][line]}' is not a UTC time such as 20230710-1400. "
            "Correct or remove that line."
        )
    names = {"TempC": fields.OUTSIDE_TEMPERATURE, "DewPointC": fields.DEW_POINT}
    names["SkyCoverage"] = fields.CLOUD_COVER
    table = pd.DataFrame(
        {
            field: _numbers(path, cells[name.lower()], name)
            for name, field in names.items()
            if name.lower() in cells
        }
    )
    warnings = []
    # The published files never report over 50%, and nearly all their rainy hours have no cover at all.
    if (cover := table.get(fields.CLOUD_COVER)) is not None and 0 <= cover.max() <= 50 and cover.min() < 0:
        table[fields.CLOUD_COVER] = cover.mask(cover < 0, _BROKEN_OR_OVERCAST)
        warnings.append(
            f"{path.name} reports no cloud cover above 50%, so the {(cover < 0).mean():.0%} of hours without "
            "one are taken as mostly cloudy. Import an EPW or a sun sensor to replace this guess."
        )
    table = table.set_index(pd.DatetimeIndex(time)).assign(seconds=3600.0, typical=False)
    return checked(path, table, None, warnings, timezone)


def checked(
    path: Path, table: pd.DataFrame, place: Place | None, warnings: list[str], timezone: str
) -> WeatherFile:
    """A file's records without what is impossible, and with warnings of what is missing or out of time."""
    has_air = fields.OUTSIDE_TEMPERATURE in table
    table = table.reindex(columns=_COLUMNS).fillna({SUN_LATE: 0.0})
    table = table[table.index.notna() & ~table.index.duplicated(keep="last")].sort_index()
    for name, (low, high) in LIMITS.items():
        table[name] = table[name].where(table[name].between(low, high))
    table[_SUN] = table[_SUN].clip(lower=0)
    if has_air and not table[_SUN].any().any():  # files without a sun sensor often write zeros
        table[_SUN] = np.nan
    missing = int(table[fields.OUTSIDE_TEMPERATURE].isna().sum()) if has_air else 0
    if missing == len(table):
        raise InputError(f"{path} has no usable outside temperature. Check that it is the right file.")
    if table["typical"].any():
        warnings.insert(
            0, f"{path.name} is a typical year. It is used only where no measured weather exists."
        )
    longitude = place[1] if place else 15 * standard_offset_h(timezone)
    allowed_h = 0.6 if place else np.inf if timezone == "UTC" else 2.5
    if abs(late_h := _sun_late_h(table, longitude)) > allowed_h:
        warnings.append(
            f"Daylight in {path.name} is centred {abs(late_h):.1f} h {'after' if late_h > 0 else 'before'} "
            "solar noon, so its clock may be wrong. Check the time zone and the longitude that it states."
        )
    if missing:
        warnings.append(f"{path.name}: {missing:,} of {len(table):,} outside temperatures are missing.")
    return WeatherFile(table, place, tuple(warnings))


def _read_own(path: Path) -> WeatherFile | None:
    try:
        if not {"seconds", "typical", EMISSIVITY} <= set(pq.read_schema(path).names):
            return None
        table = pd.read_parquet(path)
    except (OSError, ValueError, KeyError, pa.ArrowException):
        return None
    place, table.attrs = table.attrs.get("place"), {}
    table = table.reindex(columns=_COLUMNS).fillna({SUN_LATE: 0.0})
    return WeatherFile(table, (place[0], place[1]) if place else None)


def stored_weather(building: Building) -> WeatherFile | None:
    """Everything imported from weather files so far."""
    path = building.path / WEATHER
    if not path.exists():
        return None
    if (stored := _read_own(path)) is None:
        raise InputError(f"{path} is damaged. Delete it and import the weather files again.")
    return stored


def store_weather(building: Building, *files: WeatherFile) -> dict[str, Any]:
    """Merge files into `weather.parquet` in one write: later values win, and blanks erase nothing.

    Returns `rows`, `start`, `end` and `warnings` for the files given. A typical year has no start or end.
    """
    with building.writing():
        merged = stored_weather(building)
        replaced = 0
        for file in files:
            merged, count = (file, 0) if merged is None else _merge(merged, file)
            replaced += count
        if merged is not None:
            table = merged.table.copy()
            table.attrs = {"place": merged.place, "provenance": building.provenance((), synthetic=False)}
            with atomic(building.path / WEATHER) as scratch:
                table.to_parquet(scratch)
    dated = [times for file in files if len(times := file.table.index[~file.table["typical"]])]
    timezone = building.config().timezone
    warnings = [warning for file in files for warning in (*file.warnings, *_far_away(building, file.place))]
    if replaced:
        warnings.append(f"Replaced {replaced:,} outside temperatures of earlier weather with different ones.")
    return {
        "rows": sum(len(file.table) for file in files),
        "start": min(times[0] for times in dated).tz_convert(timezone).isoformat() if dated else None,
        "end": max(times[-1] for times in dated).tz_convert(timezone).isoformat() if dated else None,
        "warnings": list(dict.fromkeys(warnings)),
    }


def _merge(old: WeatherFile, new: WeatherFile) -> tuple[WeatherFile, int]:
    """Also counts the stored temperatures that give way to different ones.

    A new reading displaces the old ones of its own quantity within its interval. The sun is one quantity.
    """
    ends, kept = new.table.index, old.table.copy()
    starts = ends - pd.to_timedelta(new.table["seconds"].to_numpy(), unit="s")
    covering = np.minimum(ends.searchsorted(kept.index), len(ends) - 1)
    within = (starts[covering] < kept.index) & (kept.index <= ends[covering])
    air = new.table[fields.OUTSIDE_TEMPERATURE].to_numpy()[covering]
    replaced = int((within & (abs(air - kept[fields.OUTSIDE_TEMPERATURE]) > 1e-6)).sum())
    for names in (_SUN, *([name] for name in LIMITS if name not in _SUN)):
        kept.loc[within & new.table[names].notna().any(axis=1).to_numpy()[covering], names] = np.nan
    kept = kept[~within | kept[list(LIMITS)].notna().any(axis=1)]
    table = new.table.combine_first(kept).astype({"typical": bool})
    sunny = kept.index[kept[_SUN].notna().any(axis=1)]
    table.loc[sunny, ["seconds", SUN_LATE]] = kept.loc[sunny, ["seconds", SUN_LATE]]
    return WeatherFile(table[_COLUMNS], new.place or old.place), replaced


def _far_away(building: Building, place: Place | None) -> list[str]:
    config = building.config()
    if place is None or config.latitude is None or config.longitude is None:
        return []
    east = ((place[1] - config.longitude + 180) % 360 - 180) * np.cos(np.radians(config.latitude))
    km = 111 * float(np.hypot(place[0] - config.latitude, east))
    where = f"latitude {place[0]:g}, longitude {place[1]:g}"
    return [f"The weather is for {where}, about {km:,.0f} km from the building. Check both."] * (km > 150)
