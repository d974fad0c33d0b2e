"""Telemetry on the steps of a replay, looked up by zone and by air handler."""

import math
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.building.times import Span
from bldgctl.telemetry.table import Telemetry

SHORTEST_STEP = pd.Timedelta(minutes=5)
LONGEST_STEP = pd.Timedelta(minutes=15)
BRIDGED_GAP = pd.Timedelta(hours=1)
"""Gaps in inputs up to this long are interpolated. Zone temperatures never are."""

Values = NDArray[np.float32]


def replay_step(logged: pd.Timedelta) -> pd.Timedelta:
    """The logger's step, multiplied or divided to lie from 5 to 15 minutes."""
    if logged < SHORTEST_STEP:
        return logged * math.ceil(SHORTEST_STEP / logged)
    return logged / math.ceil(logged / LONGEST_STEP)


def _bridged(values: NDArray[np.float64], longest: int) -> NDArray[np.float64]:
    """With straight lines across the gaps of up to `longest` rows."""
    known, gaps = np.flatnonzero(~np.isnan(values)), np.flatnonzero(np.isnan(values))
    if len(known) > 1 and len(gaps):
        gaps = gaps[(known[0] < gaps) & (gaps < known[-1])]
        gaps = gaps[np.diff(known)[np.searchsorted(known, gaps) - 1] <= longest + 1]
        values[gaps] = np.interp(gaps, known, values[known])
    return values


class Logs:
    def __init__(self, telemetry: Telemetry, span: Span, hidden: Iterable[Span] = ()) -> None:
        """The rows from `span.start` to `span.end`, or just past them. Rows in `hidden` are blank."""
        self.step, self._logged, self._table = replay_step(telemetry.step), telemetry.step, telemetry.table
        origin = self._table.index[0]
        origin += (origin.ceil(self.step) - origin) // self._logged * self._logged
        first, last = ((time - origin) / self.step for time in span)
        self.index = origin + pd.to_timedelta(np.arange(math.floor(first), math.ceil(last) + 1) * self.step)
        margin = BRIDGED_GAP + self._logged
        self._table = self._table[self.index[0] - margin : self.index[-1] + margin]
        self._rows = self._table.index.get_indexer(self.index)
        self._hidden = np.zeros(len(self._table), bool)
        for start, end in hidden:
            self._hidden |= (start <= self._table.index) & (self._table.index < end)

    @property
    def columns(self) -> list[str]:
        return list(self._table.columns)

    def get(self, device: str, field: str) -> Values | None:
        """One point, or None if it has no reading in these rows."""
        name = fields.column(device, field)
        if name not in self._table:
            return None
        values = np.where(self._hidden, np.nan, self._table[name].to_numpy(float))
        rate = fields.UNITS.get(field) != "degC"
        if field != fields.ZONE_TEMPERATURE:
            values = _bridged(values, BRIDGED_GAP // self._logged)
        if self.step > self._logged and rate:
            values = pd.Series(values, self._table.index).rolling(self.step).mean().to_numpy()
        values = np.append(values, np.nan)[self._rows]
        if self.step < self._logged and field != fields.ZONE_TEMPERATURE:
            series, between = pd.Series(values), self._logged // self.step - 1
            filled = (
                series.bfill(limit=between)
                if rate
                else series.interpolate(limit=between, limit_area="inside")
            )
            values = filled.to_numpy()
        return None if np.isnan(values).all() else values.astype(np.float32)

    def first_of(self, device: str, *choices: str) -> Values:
        """The first of these fields that has a reading, row by row."""
        values = self.blank()
        for field in choices:
            if (found := self.get(device, field)) is not None:
                values = np.where(np.isnan(values), found, values)
        return values

    def by_zone(self, in_zone: Sequence[Sequence[Device]], field: str, *, add: bool = False) -> Values | None:
        """[row, zone]: the mean of the readings of each zone's devices, or their sum."""
        found = [[v for d in devices if (v := self.get(d.name, field)) is not None] for devices in in_zone]
        if not any(found):
            return None
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            combine = np.sum if add else np.nanmean
            return np.stack([combine(zone, axis=0) if zone else self.blank() for zone in found], 1)

    def blank(self) -> Values:
        return np.full(len(self.index), np.nan, np.float32)
