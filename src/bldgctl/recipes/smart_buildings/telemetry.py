"""Telemetry from a Smart Buildings archive, whose units are unlabelled and whose outages are zeros."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.constants import convert_temperature, foot, minute

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.building.times import Span
from bldgctl.errors import InputError
from bldgctl.progress import progress
from bldgctl.recipes.smart_buildings.devices import FIELDS, identify
from bldgctl.recipes.smart_buildings.files import REWARD_COLUMNS, Archive, Matrix, Partition, read_columns
from bldgctl.recipes.smart_buildings.origin import is_published_sb1
from bldgctl.telemetry.series.quality import Screen
from bldgctl.telemetry.series.resample import milliseconds

log = logging.getLogger(__name__)

MAX_VALUES = 48_000_000
"""Readings taken from an archive at once: about half a year of SB1. It keeps memory under 2 GB."""
FROZEN = pd.Timedelta(hours=1)
"""A temperature that stands still this long, up to an outage, had already stopped updating."""

Values = NDArray[np.floating]
_WITNESSES = (fields.ZONE_TEMPERATURE, fields.SUPPLY_TEMPERATURE, fields.WATER_TEMPERATURE)


@dataclass(frozen=True)
class Recording:
    devices: dict[str, Device]
    """By the archive's id."""
    table: pd.DataFrame
    quality: dict[str, dict[str, int]]
    rewards: pd.DataFrame
    """The archive's own reward matrix, each row at the end of its step."""
    synthetic: bool
    published_sb1: bool
    estimated: list[str]
    """The table's energy rates. They come from the reward info, which computes them from other readings."""


def read_archive(archive: Archive, scratch: Path, span: Span | None, focus: pd.Timestamp | None) -> Recording:
    """The readings in `span`; with none, as many whole partitions near `focus` (or the end) as fit."""
    partitions = archive.partitions()
    devices, station = identify(archive, partitions)
    if not any(device.in_zone for device in devices.values()):
        raise InputError(
            f"{archive.path} has no {fields.ZONE_TEMPERATURE}. Check that it is the right archive."
        )
    owners: list[tuple[str, str, str]] = [(id_, device.name, device.type) for id_, device in devices.items()]
    if station is not None:
        owners.append((station, fields.WEATHER, fields.WEATHER))
    offered = {
        name for p in partitions for m in (p.observations, p.actions, p.reward_info) for name in m.columns
    }
    names = {
        source: fields.column(name, field)
        for id_, name, kind in owners
        for field in sorted(FIELDS[kind])
        if (source := fields.column(id_, field)) in offered
    }
    index = _choose_rows(archive, partitions, len(names), span, focus)
    chosen = [p for p in partitions if _span_of(p).start <= index[-1] and index[0] <= _span_of(p).end]

    columns = {source: np.full(len(index), np.nan, np.float32) for source in names}
    rewards = {name: np.full(len(index), np.nan, np.float32) for name in REWARD_COLUMNS}
    with progress("Reading the archive", 4 * len(chosen)) as advance:
        for partition in chosen:
            with archive.matrices(partition, scratch) as matrices:
                for matrix in (partition.observations, partition.actions, partition.reward_info):
                    _fill(columns, index, matrices, matrix, starts=matrix is partition.reward_info)
                    advance(1)
                _fill(rewards, index, matrices, partition.rewards, starts=True)
                advance(1)
    if unused := sorted(
        {name.rpartition("@")[2] for p in chosen for name in p.observations.columns.keys() - names}
    ):
        log.info("Observations that the model does not use were left out: %s.", ", ".join(unused))

    quality = _mask_outages(columns, int(FROZEN / index.freq))
    _to_si(columns)
    for source, values in columns.items():
        screen = Screen(milliseconds(index), values.astype(float), source.rpartition("@")[2])
        screen.impossible()
        screen.jumps()
        screen.stuck(others_move=True)
        values[:] = screen.values
        quality[source] = dict(screen.counts + Counter(quality.get(source)))
    table = pd.DataFrame(
        {names[source]: values for source, values in columns.items()}, index=index, copy=False
    )
    counts = {names[source]: counts for source, counts in quality.items() if counts}
    recorded = pd.DataFrame(rewards, index=index).dropna(how="all")
    computed = {source for partition in chosen for source in partition.reward_info.columns}
    return Recording(
        devices=devices,
        table=table,
        quality=counts,
        rewards=recorded,
        synthetic=any(partition.synthetic for partition in chosen),
        published_sb1=is_published_sb1(chosen),
        estimated=[name for source, name in names.items() if source in computed and "energy" in source],
    )


def _span_of(partition: Partition) -> Span:
    return Span(partition.observations.times.min(), partition.observations.times.max())


def _choose_rows(
    archive: Archive,
    partitions: Sequence[Partition],
    width: int,
    span: Span | None,
    focus: pd.Timestamp | None,
) -> pd.DatetimeIndex:
    times = partitions[0].observations.times.unique().sort_values()
    step = (
        max((times[1:] - times[:-1]).median().round("min"), pd.Timedelta("1min")) if len(times) > 1 else None
    )
    step = step or pd.Timedelta("5min")
    longest = MAX_VALUES // width * step
    spans = [_span_of(partition) for partition in partitions]
    whole = Span(spans[0].start, max(one.end for one in spans))
    held = f"{archive.path.name} runs from {whole.start:%Y-%m-%d} to {whole.end:%Y-%m-%d}"
    if span is not None:
        start, end = max(span.start, whole.start), min(span.end, whole.end)
        if not any(span.overlaps(one) for one in spans):
            raise InputError(f"{held}, and has no readings in {span}. Choose another --span.")
        if end - start > longest:
            raise InputError(
                f"At most {longest.days} days of {archive.path.name} fit in memory. Shorten --span."
            )
    else:
        near = focus or whole.end
        spans.sort(key=lambda one: max(one.start - near, near - one.end))
        start, end = spans[0].start, min(spans[0].end, spans[0].start + longest)
        for one in spans[1:]:
            if max(end, one.end) - min(start, one.start) <= longest:
                start, end = min(start, one.start), max(end, one.end)
        if (start, end) != whole:
            log.info(
                "%s. Taking %s to %s; --span A/B chooses another period.", held, start.date(), end.date()
            )
    return pd.date_range(start.tz_convert("UTC").round(step), end.tz_convert("UTC").round(step), freq=step)


def _fill(
    columns: Mapping[str, Values], index: pd.DatetimeIndex, matrices: ZipFile, matrix: Matrix, *, starts: bool
) -> None:
    """Put a matrix's readings in their rows. `starts` says that its stamps name the start of a step."""
    names = [name for name in matrix.columns if name in columns]
    if not names or not len(matrix.times):
        return
    rows = np.rint((matrix.times - index[0]) / pd.Timedelta(index.freq)).to_numpy(int) + starts
    within = (rows >= 0) & (rows < len(index))
    for name, values in zip(names, read_columns(matrices, matrix, names), strict=True):
        # A stamp can repeat, and an action repeats an observation: a zero never displaces a reading.
        blank = within & (values == 0) & np.isnan(columns[name][rows.clip(0, len(index) - 1)])
        columns[name][rows[blank]] = 0
        read = within & (values != 0) & np.isfinite(values)
        columns[name][rows[read]] = values[read]


def _mask_outages(columns: Mapping[str, Values], frozen_rows: int) -> dict[str, dict[str, int]]:
    """Zero is a valid flow or position, so a device is out when its temperature reads zero."""
    by_device: dict[str, dict[str, Values]] = {}
    for name, values in columns.items():
        device, _, field = name.rpartition("@")
        by_device.setdefault(device, {})[field] = values
    quality = {}
    for device, own in by_device.items():
        sensors = (*_WITNESSES, fields.OUTSIDE_TEMPERATURE)
        witness = next((own[field] for field in sensors if field in own and (own[field] > 0).any()), None)
        if witness is None:
            out = ~np.any([np.nan_to_num(values) != 0 for values in own.values()], axis=0)
            frozen = np.zeros_like(out)
        else:
            out, frozen = witness == 0, _frozen_before_outage(witness, frozen_rows)
        for field, values in own.items():
            zero = out | ((values == 0) & (fields.UNITS[field] == "degC"))
            masks = {"outage": zero & ~np.isnan(values), "stuck": frozen & ~zero & ~np.isnan(values)}
            if counts := {reason: int(mask.sum()) for reason, mask in masks.items() if mask.any()}:
                quality[fields.column(device, field)] = counts
            values[zero | frozen] = np.nan
    return quality


def _frozen_before_outage(values: Values, least: int) -> NDArray[np.bool_]:
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    frozen = np.zeros(len(values), bool)
    for run in np.flatnonzero((values[starts[1:]] == 0) & (np.diff(starts) > least)):
        frozen[starts[run] + 1 : starts[run + 1]] = True
    return frozen


def _to_si(columns: Mapping[str, Values]) -> None:
    """Convert in place, and say which units were assumed."""
    tops: dict[str, list[float]] = {}
    for name, values in columns.items():
        if (values > 0).any():
            tops.setdefault(name.rpartition("@")[2], []).append(float(np.percentile(values[values > 0], 99)))
    assumed: Counter[str] = Counter()
    for name, values in columns.items():
        field = name.rpartition("@")[2]
        if field not in tops or np.isnan(values).all():
            continue
        # A box that is nearly shut says little about its unit, so flows and positions are judged together.
        if fields.UNITS[field] == "degC":
            assumed[f"temperatures in {_to_celsius(values, field)}"] += 1
        elif field == fields.AIRFLOW:
            in_cfm = np.median(tops[field]) > 20
            values *= foot**3 / minute if in_cfm else 1
            assumed[f"flows in {'cfm' if in_cfm else 'm³/s'}"] += 1
        elif fields.UNITS[field] == "%" and max(tops[field]) <= 1:
            values *= 100
            assumed["positions from 0 to 1"] += 1
    log.info(
        "The archive gives no units. From the values: %s.",
        ", ".join(f"{count} {what}" for what, count in assumed.most_common()),
    )


def _to_celsius(values: Values, field: str) -> str:
    kelvin, other = values >= 230, values < 230
    water = field in (fields.WATER_TEMPERATURE, fields.WATER_SETPOINT)
    outdoors = field in FIELDS[fields.WEATHER]
    fahrenheit = other.any() and np.percentile(values[other], 99 if outdoors else 50) > (95 if water else 48)
    values[kelvin] = convert_temperature(values[kelvin].astype(float), "K", "C")
    if fahrenheit:
        values[other] = convert_temperature(values[other].astype(float), "F", "C")
    return "K" if kelvin.sum() > other.sum() else "°F" if fahrenheit else "°C"
