"""A network's forecasts, on windows that are cut out before JAX sees them.

Compiling takes longer than training on a small building. No shape here depends on the length of the record,
so the same compiled programs serve the folds, the training days, the validation days and the learning curve.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from bldgctl.calibration.scores import Values
from bldgctl.physics.replay import LoggedSeries, Peers, forecast
from bldgctl.physics.signals import Inputs
from bldgctl.physics.simulator import Model
from bldgctl.twin.history.record import History
from bldgctl.twin.history.windows import Windows

CHUNK = 8
"""Forecasts run this many at a time, so that memory does not grow with the data."""


class NetworkBatch(NamedTuple):
    """Series of [window, row, ...]: a day before each start, and a day from it."""

    inputs: Inputs
    recorded: LoggedSeries
    measured_c: Any
    """The second day's readings, with NaN at the start and past the window's end."""


def _rows(record: History, windows: Windows) -> Any:
    return np.asarray(windows.start)[..., None] + np.arange(-record.warm_up, record.warm_up)


def ahead(record: History, windows: Windows, series: Any) -> Values:
    """[window, row, zone]: the rows of a series that each window is scored on, with NaN for the rest."""
    rows = _rows(record, windows)[..., record.warm_up :]
    counts = (rows > rows[..., :1]) & (rows < np.asarray(windows.end)[..., None])
    return np.where(counts[..., None], np.asarray(series)[rows], np.float32("nan"))


def gather(record: History, windows: Windows, denied: Any = None) -> NetworkBatch:
    """The windows' data. For windows of [copy, window], `denied` is [copy, row]: readings to blank."""
    rows = _rows(record, windows)
    inputs, recorded = jax.tree.map(lambda series: np.asarray(series)[rows], (record.inputs, record.recorded))
    if denied is not None:
        recorded.zone_c[denied[np.arange(len(rows))[:, None, None], rows]] = np.nan
    return NetworkBatch(inputs, recorded, ahead(record, windows, record.recorded.zone_c))


def run(model: Model, peers: Peers, batch: NetworkBatch) -> tuple[Array, Array]:
    """Zone temperatures and HVAC heat, as [window, row, zone], from each window's start."""
    day = batch.measured_c.shape[1]
    trace = jax.vmap(lambda *series: forecast(model, peers, *series, day))(batch.inputs, batch.recorded)  # type: ignore[call-arg]
    return trace.zone_c, trace.heat_w


compiled_run = jax.jit(run)


def in_chunks(function: Callable[[NetworkBatch], Any], record: History, windows: Windows) -> Values:
    """What `function` gives for every window."""
    count = len(windows.start)
    chunks = (windows.pick((first + np.arange(CHUNK)) % count) for first in range(0, count, CHUNK))
    return np.concatenate([np.asarray(function(gather(record, chunk))) for chunk in chunks])[:count]


def predicted(model: Model, record: History, windows: Windows) -> Values:
    return in_chunks(lambda batch: compiled_run(model, record.peers, batch)[0], record, windows)
