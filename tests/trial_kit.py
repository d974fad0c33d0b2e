"""Synthetic trials with a known saving. Their load is linear in degree-hours, unlike the estimator's."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from bldgctl.building.directory import building_at
from bldgctl.telemetry.table import store

ZONE = "America/Chicago"
METER = "Main@hvac_electrical_energy_rate"
OUTSIDE = "weather@outside_air_temperature_sensor"
ACTIVE = "controller@active"
ROOM = "A@zone_air_temperature_sensor"


class SyntheticTrial(NamedTuple):
    table: pd.DataFrame
    saving_pct: float
    naive_pct: float
    """From the two sides' mean power, with no adjustment."""


def autocorrelated(random, count, correlation):
    shocks = random.normal(size=count + 50) * np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks)[50:]


def trial(seed, *, days=90, step="1h", saving=0.1, noise=0.04, confounding=1.0, block=1, rebound=0.0):
    """The policy gets the warmer days by `confounding`, in log-odds for each standard deviation of weather.

    `rebound` is the share by which the load is off in the four hours after a switch, in the policy's favour.
    """
    random = np.random.default_rng(seed)
    start = pd.Timestamp("2023-01-02") + pd.Timedelta(days=int(random.integers(0, 270)))
    ends = (day.tz_localize(ZONE) for day in (start, start + pd.Timedelta(days=days)))
    index = pd.date_range(*ends, freq=step, inclusive="left")
    local = index.tz_localize(None)
    day, hour = (local.normalize() - start).days.to_numpy(), (local.hour + local.minute / 60).to_numpy()
    daily_c = 12 - 13 * np.cos(2 * np.pi * (start.day_of_year + np.arange(days) - 20) / 365)
    daily_c += 4 * autocorrelated(random, days, 0.7)
    outside_c = daily_c[day] - 4 * np.cos(2 * np.pi * (hour - 3) / 24)
    odds = np.exp(confounding * (daily_c - daily_c.mean()) / daily_c.std())
    sides = np.repeat((random.random(days) < odds / (1 + odds))[::block], block)[:days]
    if block > 1:
        sides = (np.arange(days) // block + seed) % 2 == 1
    on = sides[day]
    open_ = (local.day_of_week < 5) & (hour >= 6) & (hour < 19)
    kw = (
        12
        + 25 * open_
        + (1 + open_) * (1.5 * np.maximum(outside_c - 16, 0) + 0.6 * np.maximum(10 - outside_c, 0))
    )
    kw = kw * (1 + noise * autocorrelated(random, days, 0.6))[day] * random.normal(1, 0.02, len(index))
    switched = np.append(False, np.diff(sides))[day] & (hour < 4)
    kw = kw * (1 - saving * on) * (1 + rebound * switched * np.where(on, -1, 1))
    zone_c = 23.85 + 0.2 * on + 0.1 + 0.02 * random.normal(size=days)[day]
    table = pd.DataFrame({METER: 1000 * kw, OUTSIDE: outside_c, ACTIVE: on * 1.0, ROOM: zone_c}, index=index)
    return SyntheticTrial(table, 100 * saving, 100 * (1 - kw[on].mean() / kw[~on].mean()))


def site(root, table=None, name="T"):
    """A building with settings and telemetry, and no plan."""
    building = building_at(name, root)
    building.path.mkdir(parents=True, exist_ok=True)
    (building.path / "building.yaml").write_text(f"timezone: {ZONE}\nschedule: {{holidays: null}}\n")
    if table is not None:
        store(building, table, synthetic=True, replace=True)
    return building
