"""Everything that happens to a building over some spans of time, as arrays with a row a step."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from numpy.typing import NDArray

from bldgctl.building.directory import Building
from bldgctl.building.times import Span
from bldgctl.control.env.tariffs import Rates, rates
from bldgctl.control.settings import Settings
from bldgctl.physics.signals import Inputs
from bldgctl.telemetry.weather.load import load_weather
from bldgctl.twin.inputs import headcount, make_inputs
from bldgctl.twin.model import STEP_S, Twin

log = logging.getLogger(__name__)

STEP = pd.Timedelta(seconds=STEP_S)
HOUR = 3600 // STEP_S
DAY = 24 * HOUR
LEAD = 3 * DAY
"""Rows before a span, in which walls and mass settle."""
TAIL = 2 * DAY
"""Rows after a span, for forecasts."""
PAGE = 64 * DAY
"""A series is padded to a multiple of this, so that runs of other lengths reuse compiled programs."""
FORECAST_ERROR_K = 1.5
FORECAST_ERROR_SUN = 0.3
"""With FORECAST_ERROR_K: standard deviations at long range. The sun's is a fraction."""
FORECAST_ERROR_HOURS = 6.0
"""Errors grow with the lead, and persist, over about this time."""
WAVES = 16
FAR_H = 12


class Exogenous(NamedTuple):
    """One step. A series has the same fields, with time as their first axis."""

    inputs: Inputs
    rates: Rates
    presence: Array
    """The share of people who are expected to be in."""
    error: Array
    """Of forecasts of temperature and of sun, in standard deviations."""
    month: Array
    """Steps since the local month began, and until it ends."""
    until_comfort_h: Array
    """Hours until comfort hours begin: 0 within them, and at most FAR_H."""
    comfort_left_h: Array
    """Hours until they end: 0 outside them."""


def at(series: Exogenous, step: Array | NDArray[Any] | int) -> Exogenous:
    return jax.tree.map(lambda column: column[step], series)


def forecast(row: Exogenous, lead_hours: Array | float, heads: Array) -> Inputs:
    """What was foreseen for one step, `lead_hours` before it: wrong weather, and the usual occupancy."""
    error = row.error * (1 - jnp.exp(-lead_hours / FORECAST_ERROR_HOURS))
    warmer, sun, true = (
        FORECAST_ERROR_K * error[0],
        jnp.maximum(1 + FORECAST_ERROR_SUN * error[1], 0),
        row.inputs,
    )
    return true._replace(
        outside_c=true.outside_c + warmer,
        sky_c=true.sky_c + warmer,
        ghi=true.ghi * sun,
        dni=true.dni * sun,
        dhi=true.dhi * sun,
        people=row.presence * heads,
    )


@dataclass(frozen=True)
class Scenario:
    """Spans of time within a series, which has LEAD rows before each and TAIL rows after."""

    series: Exogenous
    index: pd.DatetimeIndex
    """The local time of each row, but for those that pad the series."""
    measured: NDArray[np.bool_]
    """Whether each row has real weather."""
    first: NDArray[np.int32]
    """With `length`: the rows of each span."""
    length: NDArray[np.int32]

    @property
    def spans(self) -> list[Span]:
        return [Span(self.index[a], self.index[a + n]) for a, n in zip(self.first, self.length, strict=True)]

    @property
    def rows(self) -> NDArray[np.intp]:
        """Those inside the spans."""
        return np.concatenate([a + np.arange(n) for a, n in zip(self.first, self.length, strict=True)])

    def only(self, spans: slice) -> "Scenario":
        return replace(self, first=self.first[spans], length=self.length[spans])

    def excerpt(self, first: NDArray[np.int32], steps: int) -> "Scenario":
        """Spans of `steps` from these rows, in a series of their own.

        Four weeks of a year then have the shape of the held-out weeks, and share their compiled programs.
        """
        before = DAY + LEAD  # a reset reads the day before it
        rows = np.maximum(first[:, None] + np.arange(-before, steps + TAIL), 0)
        return Scenario(
            series=jax.device_put(jax.tree.map(_padded, at(jax.device_get(self.series), rows.ravel()))),
            index=self.index[rows.ravel()],
            measured=self.measured[rows.ravel()],
            first=before + rows.shape[1] * np.arange(len(first), dtype=np.int32),
            length=np.full(len(first), steps, np.int32),
        )

    def episodes(self, steps: int) -> NDArray[np.int32]:
        """The first rows, a day apart, of episodes of `steps` that lie wholly inside a span."""
        starts = [np.arange(a, a + n - steps + 1, DAY) for a, n in zip(self.first, self.length, strict=True)]
        return np.concatenate(starts).astype(np.int32)


def make_scenario(
    twin: Twin,
    settings: Settings,
    spans: Sequence[Span],
    seed: int,
    *,
    warn: bool = True,
    weather: Building | None = None,
    stamped_at_end: bool = True,
) -> Scenario:
    """Weather, people and rates for `spans`. But for rounding, a time gets the same values in any span.

    `weather` is a directory whose weather stands in for the building's. A row is stamped with the end of its
    step, as in telemetry, and has the calendar of its start: the row of 22:00 is the last of a day that ends
    then. The Gymnasium environment stamps a step with its start instead.
    """
    length = np.array([round((end - start) / STEP) for start, end in spans], np.int32)
    origin = min(span.start for span in spans).tz_convert("UTC")
    offsets = [round((span.start - origin) / STEP) for span in spans]
    padded = (np.arange(o - LEAD, o + n + TAIL) for o, n in zip(offsets, length, strict=True))
    rows = np.unique(np.concatenate(list(padded)))
    every = np.arange(rows[0], rows[-1] + 1)
    times, kept = origin + pd.to_timedelta(every * STEP_S, unit="s"), np.isin(every, rows)
    outdoors, index = load_weather(weather or twin.building, times, kept), times[kept]
    for note in outdoors.notes if warn else ():
        log.warning("%s", note)
    begun = index - STEP if stamped_at_end else index
    inputs = make_inputs(twin, begun, seed, outdoors.table[kept])

    local = index.tz_convert(twin.config.timezone)
    expected = make_inputs(twin, begun, None, outdoors.table[kept]).people.sum(1)
    presence = np.float32(expected / max(headcount(twin).sum(), 1e-9))
    clock = local.tz_localize(None).to_numpy()
    month = clock.astype("datetime64[M]")
    within = np.stack([clock - month, month + 1 - clock], 1) // STEP.to_timedelta64()
    columns: dict[str, Any] = {
        "presence": presence,
        "error": _errors(index, seed),
        "month": np.int32(within),
        "until_comfort_h": _hours_until(inputs.comfort > 0),
        "comfort_left_h": _hours_until(inputs.comfort == 0),
    }
    series = Exogenous(inputs=inputs, rates=rates(twin, settings, begun), **columns)
    first = np.searchsorted(rows, offsets).astype(np.int32)
    return Scenario(
        jax.device_put(jax.tree.map(_padded, series)),
        local,
        outdoors.measured[kept],
        first,
        length,
    )


def _hours_until(flags: Any) -> Any:
    rows = np.arange(len(flags))
    following = np.minimum.accumulate(np.where(flags, rows, 2 * len(rows) + DAY)[::-1])[::-1]
    return np.float32(np.minimum((following - rows) / HOUR, FAR_H))


def _padded(column: Any) -> Any:
    return np.pad(np.asarray(column), [(0, -len(column) % PAGE), *[(0, 0)] * (column.ndim - 1)], "edge")


def _errors(index: pd.DatetimeIndex, seed: int) -> NDArray[np.float32]:
    """Two smooth random signals of unit variance, as sums of waves."""
    random, hours = np.random.default_rng([seed, 2]), index.as_unit("s").asi8[:, None] / 3600
    waves = (
        np.cos(random.normal(0, 1 / FORECAST_ERROR_HOURS, 2) * hours + random.uniform(0, 2 * np.pi, 2))
        for _ in range(WAVES)
    )
    return np.asarray(np.sqrt(2 / WAVES) * sum(waves), np.float32)
