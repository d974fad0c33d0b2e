"""From a table of telemetry to the days of a trial: whose each was, and what it used."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.field.bacnet.points import field_of
from bldgctl.field.trial.estimate import Floats

DAY = pd.Timedelta(days=1)
LEAST_DAYS = 5
"""On each side."""
LEAST_COVER = 0.9
"""The share of a day's rows that must have readings, once gaps of up to an hour are bridged."""
_PARTS = (fields.FAN_POWER, fields.COOLING_POWER, fields.REHEAT_POWER, fields.PUMP_POWER)


def choose_meters(columns: Sequence[str], devices: Sequence[Device]) -> tuple[list[str], list[str]]:
    """The columns that add up to the electricity and to the gas, with nothing counted twice.

    A meter that is not placed on a floor or a piece of equipment is taken to see the whole building.
    """
    local = {each.name for each in devices if each.type != "meter" or each.floor or each.air_handler}
    handlers = {each.name for each in devices if each.type == "air_handler"}

    def device(column: str) -> str:
        return column.rpartition("@")[0]

    def widest(field: str) -> list[str]:
        found = [column for column in columns if field_of(column) == field]
        return [column for column in found if device(column) not in local] or found

    electricity = widest(fields.HVAC_POWER)
    totalled = {device(column) for column in electricity}
    if totalled <= handlers:
        # An air handler's meter has its own fan and coils, and neither the boxes' reheat nor the pumps.
        for field in _PARTS:
            inside = bool(totalled) and field in (fields.FAN_POWER, fields.COOLING_POWER)
            found = [column for column in widest(field) if device(column) not in totalled]
            electricity += [column for column in found if not inside or device(column) in local]
    return electricity, widest(fields.GAS_POWER)


def bridged(table: pd.DataFrame, step: pd.Timedelta) -> pd.DataFrame:
    """The table with its gaps of up to an hour interpolated. Longer ones stay whole."""
    most = pd.Timedelta(hours=1) // step
    if not most or table.empty:
        return table
    rows = pd.DataFrame(np.where(table.notna(), np.arange(len(table))[:, None], np.nan))
    short = (rows.bfill() - rows.ffill() <= most + 1).to_numpy()
    return table.interpolate(limit_area="inside").where(short)


@dataclass
class DaySplit:
    """The rows of a table, sorted into the days of a trial. A day begins at the hour of the switches."""

    dates: pd.DatetimeIndex
    day: NDArray[np.intp]
    """Of each row."""
    early: NDArray[np.bool_]
    """The rows within the washout of their day's start."""
    share: Floats
    """Of each day's rows after the washout, the part in which the policy had the building."""
    policy: NDArray[np.bool_]
    clear: NDArray[np.bool_]
    """The days that are wholly on one side."""
    settled: NDArray[np.bool_]
    """The days that follow one on the same side, whose early hours can be kept."""
    rows_per_day: float
    early_share: float

    def mean(self, values: Floats, rows: NDArray[np.bool_] | None = None, cover: float = 0.0) -> Floats:
        """Each day's mean over `rows`; NaN where under `cover` of a whole day's rows have a value."""
        known = np.isfinite(values) if rows is None else np.isfinite(values) & rows
        count = np.bincount(self.day[known], minlength=len(self.dates))
        total = np.bincount(self.day[known], values[known], len(self.dates))
        enough = (count > 0) & (count >= np.floor(cover * self.rows_per_day))
        return np.where(enough, total / np.maximum(count, 1), np.nan)

    def parts(self, per_hour: Floats) -> tuple[Floats, Floats]:
        """Each day's amount within the washout, and after it."""
        early, late = self.early_share, 1 - self.early_share
        return (
            np.where(self.settled, 24 * early * self.mean(per_hour, self.early, LEAST_COVER * early), np.nan),
            24 * late * self.mean(per_hour, ~self.early, LEAST_COVER * late),
        )


def split_days(flag: pd.Series, step: pd.Timedelta, timezone: str, washout: pd.Timedelta) -> DaySplit:
    """`flag` is 1 where the policy had the building, on a regular index."""
    local = flag.index.tz_convert(timezone).tz_localize(None)
    since = local - _switching_time(flag.set_axis(local).dropna())
    day_of_row = since.normalize()
    dates = pd.date_range(day_of_row.min(), day_of_row.max(), freq="D")
    rows = min(-(-washout // step), DAY // step - 1) if step < DAY else 0
    nothing = np.zeros(len(dates), bool)
    split = DaySplit(
        dates=dates,
        day=((day_of_row - dates[0]) // DAY).to_numpy(np.intp),
        early=np.asarray(since - day_of_row < rows * step),
        share=np.zeros(len(dates)),
        policy=nothing,
        clear=nothing,
        settled=nothing,
        rows_per_day=DAY / step,
        early_share=rows * step / DAY,
    )
    values = flag.to_numpy(float)
    split.share = split.mean(values, ~split.early, 0.5 * (1 - split.early_share))
    # A policy may run for only part of its days, such as their occupied hours.
    usual = np.quantile(split.share[split.share > 0], 0.75) if (split.share > 0).any() else 1.0
    split.policy = split.share >= usual / 2
    split.clear = split.policy | (split.share <= usual / 10)
    follows = (split.policy[1:] == split.policy[:-1]) & split.clear[:-1]
    split.settled = np.append(False, follows)
    return split


def _switching_time(flag: pd.Series) -> pd.Timedelta:
    """The time of day at which the building changes hands in both directions; else midnight."""
    change = (flag > 0.5).astype(int).diff()
    times = (flag.index - flag.index.normalize()).to_series(index=flag.index)
    on, off = (times[change == sign].mode() for sign in (1, -1))
    if not len(on) or not len(off) or abs(on.iloc[0] - off.iloc[0]) > pd.Timedelta(hours=1):
        return pd.Timedelta(0)
    # A day that begins in the evening is named for the date on which most of it falls.
    return (min(on.iloc[0], off.iloc[0]) + DAY / 2) % DAY - DAY / 2


def trial_proper(policy: NDArray[np.bool_], used: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """`used`, less a long run on one side before or after the switching, such as weeks in shadow."""
    days = np.flatnonzero(used)
    switches = np.flatnonzero(np.diff(policy[days])) + 1
    if len(switches) < 4:
        return used
    longest = max(int(np.diff(switches).max()), 7)
    kept = np.zeros_like(used)
    kept[days[max(switches[0] - longest, 0) : switches[-1] + longest]] = True
    return kept
