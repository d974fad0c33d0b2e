"""Weather, calendar, setpoints and people for a run of steps."""

import logging
from collections.abc import Mapping
from typing import Any

import holidays
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.building.directory import CONFIG
from bldgctl.building.operation import WEEKDAYS
from bldgctl.building.times import parse_time
from bldgctl.errors import InputError
from bldgctl.physics.envelope.fabric import zone_size
from bldgctl.physics.envelope.occupancy import draw_people, expected_presence
from bldgctl.physics.operation import Operation, covers
from bldgctl.physics.signals import Action, Inputs
from bldgctl.telemetry.weather.load import Weather, load_weather
from bldgctl.twin.model import STEP_S, Twin

log = logging.getLogger(__name__)

MAX_DAYS = 3660
COLDEST_GROUND_DAY = 40
"""In the north. The ground under a slab lags the air by about three weeks."""
DAY_OFF_PRESENCE = 0.2
"""The share of people who are taken to be in while a building keeps comfort on a day off."""


def steps(twin: Twin, start: str | pd.Timestamp, days: float, step_s: float = STEP_S) -> pd.DatetimeIndex:
    """The times of `days` x 24 hours of steps from `start`, in UTC."""
    count = round(days * 86400 / step_s) if 0 < days <= MAX_DAYS else 0
    if count < 1:
        raise InputError(f"--days must cover at least one step and at most {MAX_DAYS} days, not {days:g}.")
    first = parse_time(start, twin.config.timezone).tz_convert("UTC")
    return pd.date_range(first, periods=count, freq=pd.Timedelta(seconds=step_s))


def calendar(twin: Twin, index: pd.DatetimeIndex) -> dict[str, NDArray[Any]]:
    """The hour, weekday, workday and comfort flag of each time, and `day`, which numbers the local date."""
    local = index.tz_convert(twin.config.timezone).tz_localize(None)
    day = local.to_numpy().astype("datetime64[D]")
    hour = (local.to_numpy() - day) / np.timedelta64(1, "h")
    workday = np.isin(WEEKDAYS, twin.config.schedule.workdays)[local.day_of_week]
    if place := twin.config.schedule.holidays:
        country, _, region = place.partition("-")
        try:
            days_off = holidays.country_holidays(country, region or None, years=set(local.year))
        except NotImplementedError:
            raise InputError(
                f"{twin.building.path / CONFIG}: no holidays are known for '{place}'. Give an ISO 3166 code "
                "such as US or DE-BY, or null for none."
            ) from None
        workday &= ~np.isin(day, np.array(list(days_off), "datetime64[D]"))
    weekday = local.day_of_week.to_numpy()
    return {
        "day": day.astype(np.int32),
        "hour": hour,
        "weekday": weekday,
        "workday": workday,
        "comfort": covers(twin.comfort_hours[workday.astype(int), weekday], hour),
    }


def presence(twin: Twin, dates: Mapping[str, Any]) -> NDArray[np.float32]:
    """The share of people who are expected to be in, given a `calendar`."""
    schedule = twin.config.schedule
    expected = np.asarray(expected_presence(dates["hour"], schedule.arrival_hours, schedule.departure_hours))
    return np.where(dates["workday"], expected, DAY_OFF_PRESENCE * dates["comfort"]).astype(np.float32)


def season(index: pd.DatetimeIndex, latitude: float | None) -> NDArray[np.float64]:
    strength = np.clip((latitude or 0) / 45, -1, 1)
    return -strength * np.cos(2 * np.pi * (index.day_of_year.to_numpy() - COLDEST_GROUND_DAY) / 365.25)


def headcount(twin: Twin) -> NDArray[np.float64]:
    """People in each zone when all are in. A room with no device is taken to have none."""
    area = twin.layout.floor_m2 * np.asarray(zone_size(twin.params, twin.layout))
    served = np.array([bool(zone) for zone in twin.equipment.in_zone])
    estimate = served * area / twin.config.schedule.area_per_person_m2
    return np.where(twin.habits.people >= 0, twin.habits.people, estimate)


def weather(twin: Twin, index: pd.DatetimeIndex) -> Weather:
    """The weather, with what was estimated said aloud."""
    found = load_weather(twin.building, index)
    for note in found.notes:
        log.warning("%s", note)
    return found


def weather_quietly(twin: Twin, index: pd.DatetimeIndex) -> pd.DataFrame:
    return load_weather(twin.building, index).table


def make_inputs(
    twin: Twin, index: pd.DatetimeIndex, seed: int | None = None, sky: pd.DataFrame | None = None
) -> Inputs:
    """A series of inputs, as NumPy arrays. People are drawn from `seed`; with None, they are the mean.

    `sky` is the table of `weather(twin, index)`, for a caller who has it already.
    """
    schedule, dates = twin.config.schedule, calendar(twin, index)
    day, hour, workday = dates.pop("day"), dates["hour"], dates["workday"]
    heads, hours = headcount(twin), (schedule.arrival_hours, schedule.departure_hours)
    people = presence(twin, dates)[:, None] * heads.astype(np.float32)
    if seed is not None:
        # A large zone's people come and go in up to 8 groups.
        groups = np.clip(np.ceil(heads), 1, 8)
        seats = (np.arange(groups.max()) < groups[:, None]) * (heads / groups)[:, None]
        days, day = np.unique(day, return_inverse=True)
        drawn = draw_people(jax.random.key(seed), seats, days, day, hour, *hours)
        people = np.where(workday[:, None], drawn, people)
    band = twin.bands_c[dates["comfort"].astype(int)]
    internal = twin.habits.internal_w if twin.habits.internal_w.any() else np.zeros((2, 24, 1))
    outdoors = weather(twin, index).table if sky is None else sky
    series: dict[str, Any] = {
        **dates,
        **{name: outdoors[name] for name in outdoors if name in Inputs._fields},
        "season": season(index, twin.config.latitude),
        "people": people,
        "internal_w": internal[workday.astype(int), hour.astype(int)],
        "heating_c": band[..., 0],
        "cooling_c": band[..., 1],
    }
    return Inputs(**{name: np.asarray(value, np.float32) for name, value in series.items()})  # type: ignore[arg-type]


_own_setpoints = jax.jit(jax.vmap(Operation.setpoints, (None, 0)))


def own_setpoints(twin: Twin, inputs: Inputs) -> Action:
    """What the building's own operation asks for over a series, as NumPy arrays."""
    return jax.device_get(_own_setpoints(twin.operation, inputs))


def time_clock(inputs: Inputs, handlers: int) -> Action:
    """The paper's baseline: water at 350 K and air at 292 K in comfort hours, else 315 K and 285 K."""
    supply = jnp.where(inputs.comfort > 0, 18.85, 11.85)
    return Action(jnp.where(inputs.comfort > 0, 76.85, 41.85), jnp.repeat(supply[..., None], handlers, -1))
