"""Complete weather for any run of steps, from the best source that each step has."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.constants import zero_Celsius

from bldgctl.building import fields
from bldgctl.building.directory import TELEMETRY, Building
from bldgctl.building.times import Span
from bldgctl.telemetry.table import load_telemetry
from bldgctl.telemetry.weather import estimates
from bldgctl.telemetry.weather.files import EMISSIVITY, SUN_LATE, Place, WeatherFile, stored_weather
from bldgctl.telemetry.weather.sun import Floats, Sun, seconds

MAX_GAP = pd.Timedelta(hours=6)
"""Readings at most this far apart are interpolated."""

_READINGS = (fields.OUTSIDE_TEMPERATURE, fields.DEW_POINT, fields.HUMIDITY, fields.CLOUD_COVER, EMISSIVITY)
_IRRADIANCE = (fields.GHI, fields.DNI, fields.DHI)
_DEW_DEPRESSION_K = 8.0
_SHORT_GAP_S = 7200.0
_SLIGHT = 0.05


@dataclass(frozen=True)
class Weather:
    table: pd.DataFrame
    """`outside_c`, `dew_point_c`, `cloud_cover`, `sky_c`, `ghi`, `dni`, `dhi`, and the sun's two angles.

    Irradiance is in W/m², the mean over the step that ends at the row. `sun_zenith_deg` and
    `sun_azimuth_deg` are those at mid-step, with the azimuth clockwise from north.
    """
    measured: NDArray[np.bool_]
    """Whether the row's outside temperature comes from real readings of that date."""
    notes: tuple[str, ...]
    """What was estimated, for the caller to log."""


def load_weather(
    building: Building, index: pd.DatetimeIndex, counted: NDArray[np.bool_] | None = None
) -> Weather:
    """Weather for a sorted, regular, tz-aware index. The building's own sensors win over weather files.

    With `counted`, the notes speak of those rows alone.
    """
    times = seconds(index)
    stored = stored_weather(building)
    place, notes = _place(building, stored)
    estimated: dict[str, NDArray[np.bool_]] = {}

    def note(rows: NDArray[np.bool_], text: str) -> None:
        rows = rows if counted is None else rows[counted]
        if rows.any():
            estimated[text] = rows

    sun = Sun(times, times[1] - times[0] if len(times) > 1 else 300.0, place)
    own, own_is_synthetic = _own_sensors(building)
    files = own.iloc[:0].assign(typical=False) if stored is None else stored.table
    typical = files["typical"].to_numpy(bool)

    sensors, dated = _sample(own, times, sun), _sample(files[~typical], times, sun)
    measured = _has_outside(dated) | (_has_outside(sensors) & (not own_is_synthetic))
    found = _prefer(sensors, dated)
    bridged = _has_outside(found) & (found["gap_s"].to_numpy() > _SHORT_GAP_S)
    note(bridged, "has an outside temperature interpolated across a gap of 2 to 6 hours.")
    for source, records in (("the typical year", files[typical]), ("another year", files[~typical])):
        if (missing := ~_has_outside(found)).any() and len(records):
            borrowed = _sample(_moved_to(records, index), times, sun)
            borrowed.loc[~missing] = np.nan
            found = _prefer(found, borrowed)
            note(_has_outside(borrowed), f"has no measured weather, and takes the same dates of {source}.")
    if (missing := ~_has_outside(found)).any():
        climate = np.column_stack(estimates.synthetic_climate(times, place))
        found.loc[missing, [fields.OUTSIDE_TEMPERATURE, fields.CLOUD_COVER]] = climate[missing]
        note(
            missing,
            "has no weather, and gets a synthetic climate. "
            f"For real weather, run `bldgctl import {building.name} WEATHER.epw`.",
        )

    outside, ghi = found[fields.OUTSIDE_TEMPERATURE].to_numpy(), found["ghi"].to_numpy()
    unrecorded, no_cloud = np.isnan(ghi), found[fields.CLOUD_COVER].isna().to_numpy()
    cloud = found[fields.CLOUD_COVER].fillna(0.0).to_numpy()
    for lacking, source in ((~no_cloud, "estimated from cloud cover"), (no_cloud, "that of a clear sky")):
        note(lacking & unrecorded & ~missing, f"has no measured sun, so the sun there is {source}.")
    ghi = np.where(unrecorded, sun.under_cloud(cloud), ghi).clip(0)
    dni, dhi = sun.split(ghi, found["beam"].to_numpy())
    table = {
        "outside_c": outside,
        "cloud_cover": cloud,
        "dew_point_c": _dew_point(found),
        "sky_c": (outside + zero_Celsius) * _emissivity(found, cloud) ** 0.25 - zero_Celsius,
        "ghi": ghi,
        "dni": dni,
        "dhi": dhi,
        "sun_zenith_deg": sun.zenith_deg,
        "sun_azimuth_deg": sun.azimuth_deg,
    }
    return Weather(pd.DataFrame(table, index=index), measured, (*notes, *_in_words(estimated)))


def _in_words(estimated: dict[str, NDArray[np.bool_]]) -> list[str]:
    """A note for each kind of estimate, or one for all if together they are slight."""
    if len(estimated) > 1 and (rows := np.any(list(estimated.values()), 0)).mean() < _SLIGHT:
        return [f"{_share(rows)} has gaps in its weather, which are filled by estimates or synthetic values."]
    return [f"{_share(rows)} {text}" for text, rows in estimated.items()]


def weather_spans(building: Building) -> list[Span]:
    """Where the outside temperature was measured, in the building's time zone."""
    own, synthetic = _own_sensors(building)
    sources = [] if synthetic else [own]
    if (stored := stored_weather(building)) is not None:
        sources.append(stored.table[~stored.table["typical"]])
    runs: list[tuple[pd.Timestamp, pd.Timestamp]] = []
    for source in sources:
        times = source.index[source[fields.OUTSIDE_TEMPERATURE].notna()]
        if len(times):
            breaks = np.flatnonzero(times[1:] - times[:-1] > MAX_GAP)
            runs += zip(times[np.r_[0, breaks + 1]], times[np.r_[breaks, -1]], strict=True)
    timezone = building.config().timezone
    spans: list[Span] = []
    for start, end in sorted(runs):
        if spans and start <= spans[-1].end:
            start, end = spans[-1].start, max(spans.pop().end, end)
        if start < end:
            spans.append(Span(start.tz_convert(timezone), end.tz_convert(timezone)))
    return spans


def _place(building: Building, stored: WeatherFile | None) -> tuple[Place, list[str]]:
    config = building.config()
    if config.latitude is not None and config.longitude is not None:
        return (config.latitude, config.longitude), []
    if stored is not None and stored.place is not None:
        return stored.place, []
    latitude, longitude = estimates.place_of_timezone(config.timezone)
    latitude = latitude if config.latitude is None else config.latitude
    longitude = longitude if config.longitude is None else config.longitude
    return (latitude, longitude), [
        f"The sun is worked out for latitude {latitude:.1f}, longitude {longitude:.1f}, a guess from the "
        f"time zone {config.timezone}. Set `latitude` and `longitude` in building.yaml (--lat and --lon)."
    ]


def _own_sensors(building: Building) -> tuple[pd.DataFrame, bool]:
    """The weather that came with the trend logs, as records, and whether it is synthetic."""
    names = [*_READINGS, *_IRRADIANCE]
    if not (building.path / TELEMETRY).exists():
        never = pd.DatetimeIndex([], tz="UTC")
        return pd.DataFrame(index=never, columns=[*names, "seconds"], dtype=float), False
    telemetry = load_telemetry(building, fields.WEATHER)
    table = telemetry.table.reindex(columns=[fields.column(fields.WEATHER, name) for name in names])
    return table.set_axis(names, axis=1).assign(seconds=telemetry.step.total_seconds()), telemetry.synthetic


def _sample(records: pd.DataFrame, times: Floats, sun: Sun) -> pd.DataFrame:
    """One source's readings, `ghi`, `beam` and the `gap_s` between its readings, at our steps; else NaN."""
    records = records.reindex(columns=[*_READINGS, *_IRRADIANCE, "seconds", SUN_LATE])
    ends, lengths = seconds(records.index), records["seconds"].to_numpy(float)
    sampled = {name: _interpolate(ends, lengths, records[name].to_numpy(float), times) for name in _READINGS}
    read = np.r_[-np.inf, ends[records[fields.OUTSIDE_TEMPERATURE].notna()], np.inf]
    apart = read[np.searchsorted(read, times)] - read[np.searchsorted(read, times, "right") - 1]
    gap_s = MAX_GAP.total_seconds()
    sampled["gap_s"] = np.where(apart <= gap_s, apart, np.nan)
    lit = ends + np.nan_to_num(records[SUN_LATE].to_numpy(float))
    order = np.argsort(lit, kind="stable")
    light = {
        name: sun.spread(lit[order], lengths[order], records[name].to_numpy(float)[order], gap_s)
        for name in _IRRADIANCE
    }
    sampled["ghi"], sampled["beam"] = sun.components(light)
    return pd.DataFrame(sampled)


def _interpolate(ends: Floats, lengths: Floats, values: Floats, times: Floats) -> Floats:
    known = np.isfinite(values)
    ends, lengths, values = ends[known], lengths[known], values[known]
    if not len(ends):
        return np.full(len(times), np.nan)
    after = np.searchsorted(ends, times).clip(max=len(ends) - 1)
    bridged = (after > 0) & (ends[after] - ends[after - 1] <= MAX_GAP.total_seconds())
    # A reading also stands for its own interval, so the first hour of a file is covered.
    covered = ends[after] - times <= np.minimum(lengths[after], MAX_GAP.total_seconds())
    result = np.where(bridged, np.interp(times, ends, values), np.where(covered, values[after], np.nan))
    return np.where(times <= ends[-1], result, np.nan)


def _has_outside(sampled: pd.DataFrame) -> NDArray[np.bool_]:
    return sampled[fields.OUTSIDE_TEMPERATURE].notna().to_numpy()


def _prefer(best: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Fill the blanks of `best`. A beam only makes sense beside the global irradiance it came with."""
    return best.fillna(other).assign(beam=best["beam"].where(best["ghi"].notna(), other["beam"]))


def _moved_to(records: pd.DataFrame, index: pd.DatetimeIndex) -> pd.DataFrame:
    """The records' calendar dates in every year that `index` touches. An hour's latest year is used."""
    records = records[records[[fields.OUTSIDE_TEMPERATURE, fields.GHI]].notna().any(axis=1)]
    records = records[~((records.index.month == 2) & (records.index.day == 29))]
    day = (records.index.day_of_year - (records.index.is_leap_year & (records.index.month > 2))).to_numpy()
    year = pd.Series(records.index.year)
    latest = (year == year.groupby(24 * day + records.index.hour.to_numpy()).transform("max")).to_numpy()
    records, day = records[latest], day[latest]
    clock = records.index - records.index.normalize()
    moved = []
    for target in range(index[0].year - 1, index[-1].year + 2):
        start = pd.Timestamp(target, 1, 1, tz="UTC")
        times = start + pd.to_timedelta(day - 1, unit="D") + clock
        if start.is_leap_year:  # 29 February repeats the 28th
            moved += [records.set_axis(times)[day <= 59], records.set_axis(times).shift(freq="1D")[day >= 59]]
        else:
            moved.append(records.set_axis(times))
    table = pd.concat(moved).sort_index()
    return table[~table.index.duplicated()]


def _dew_point(found: pd.DataFrame) -> Floats:
    outside = found[fields.OUTSIDE_TEMPERATURE]
    from_humidity = pd.Series(estimates.dew_point_c(outside.to_numpy(), found[fields.HUMIDITY].to_numpy()))
    dew = found[fields.DEW_POINT].fillna(from_humidity).fillna(outside - _DEW_DEPRESSION_K)
    return np.minimum(dew, outside).to_numpy()


def _emissivity(found: pd.DataFrame, cloud: Floats) -> Floats:
    estimate = pd.Series(estimates.sky_emissivity(_dew_point(found), cloud))
    return found[EMISSIVITY].fillna(estimate).to_numpy()


def _share(rows: NDArray[np.bool_]) -> str:
    return "The period" if rows.all() else f"{min(max(rows.mean(), 0.01), 0.99):.0%} of the period"
