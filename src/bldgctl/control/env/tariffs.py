"""Prices and carbon rates at each step, in local time."""

import logging
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array
from numpy.typing import NDArray

from bldgctl.building.directory import SETTINGS
from bldgctl.control.env.rate_series import COLUMNS, read_series
from bldgctl.control.settings import Rate, Settings, Tariff, When
from bldgctl.twin.inputs import calendar, steps
from bldgctl.twin.model import Twin

log = logging.getLogger(__name__)


class Rates(NamedTuple):
    """Pairs are for a kWh of electricity and of gas."""

    usd: Array
    kg: Array
    scale_usd: Array
    """With `scale_kg`: the rates at which the reward values full load."""
    scale_kg: Array
    demand_usd_kw: Array


def rates(twin: Twin, settings: Settings, index: pd.DatetimeIndex) -> Rates:
    """A series of rates, as NumPy arrays.

    The paper divides by the same hour's rates, which cancels most of a tariff's shape. That is kept for its
    own rates; a user's are divided by their yearly mean.
    """
    tariff = settings.tariff
    found = _scheduled(twin, tariff, index)
    scale = found.copy()
    if tariff != Tariff():
        scale[:] = np.abs(_scheduled(twin, tariff, steps(twin, "2023-01-01", 365, 1800))).mean(0)
    if tariff.series is not None:
        path = twin.building.path / tariff.series
        for name, given in read_series(path, twin.config.timezone).items():
            values = _held(given.dropna(), index)
            if missing := np.isnan(values).mean():
                log.warning(
                    "%s has no %s for %.3g%% of the steps, which take the rate in %s or its default.",
                    *(path, name, 100 * missing, SETTINGS),
                )
            column = COLUMNS.index(str(name))
            found[:, column] = np.where(np.isnan(values), found[:, column], values)
            scale[:, column] = given.abs().mean()
    demand = tariff.demand.usd_per_kw * _applies(tariff.demand, _dates(twin, index))
    hourly: Any = found.astype(np.float32)
    usual: Any = scale.astype(np.float32)
    charge: Any = demand.astype(np.float32)
    return Rates(
        usd=hourly[:, :2],
        kg=hourly[:, 2:],
        scale_usd=usual[:, :2],
        scale_kg=usual[:, 2:],
        demand_usd_kw=charge,
    )


def _dates(twin: Twin, index: pd.DatetimeIndex) -> dict[str, NDArray[Any]]:
    return calendar(twin, index) | {"month": index.tz_convert(twin.config.timezone).month.to_numpy()}


def _applies(when: When, dates: dict[str, NDArray[Any]]) -> NDArray[np.bool_]:
    after, before = dates["hour"] >= when.hours[0], dates["hour"] < when.hours[1]
    days = when.days == "all" or dates["workday"] == (when.days == "workdays")
    hours = after & before if when.hours[0] < when.hours[1] else after | before
    return hours & days & np.isin(dates["month"], when.months)


def _scheduled(twin: Twin, tariff: Tariff, index: pd.DatetimeIndex) -> NDArray[np.float64]:
    dates, table = _dates(twin, index), np.empty((len(index), len(COLUMNS)))
    for column, name in enumerate(COLUMNS):
        rate: Rate = getattr(tariff, name)
        table[:, column] = rate.rate
        for period in rate.periods:
            table[_applies(period, dates), column] = period.rate
    return table


def _held(given: pd.Series, index: pd.DatetimeIndex) -> NDArray[np.float64]:
    """Each value holds until the next, and the last for as long as the one before it."""
    times = given.index
    end = times[-1] + (times[-1] - times[-2] if len(times) > 1 else pd.Timedelta(hours=1))
    return given.reindex(index, method="ffill").where(index < end).to_numpy()
