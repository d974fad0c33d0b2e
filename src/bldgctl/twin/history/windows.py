"""N-step forecasts over a record, and the paper's score for them."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bldgctl.building.times import Span
from bldgctl.physics.replay import LoggedSeries, Peers, forecast
from bldgctl.physics.signals import Inputs, Outputs
from bldgctl.physics.simulator import Model
from bldgctl.twin.history.meters import Meters, metered
from bldgctl.twin.history.record import History


class Windows(NamedTuple):
    """Each forecast starts from the readings of its `start` row and is scored on the rows before `end`."""

    start: Int[Array, "window"]
    end: Int[Array, "window"]

    def pick(self, which: Any) -> "Windows":
        return Windows(self.start[which], self.end[which])


class Arrays(NamedTuple):
    """The arrays of a record, as a pytree for jitted functions."""

    inputs: Inputs
    recorded: LoggedSeries
    peers: Peers
    meters: Meters | None

    @classmethod
    def of(cls, record: History) -> "Arrays":
        return jax.device_put(cls(record.inputs, record.recorded, record.peers, record.meters))  # type: ignore[arg-type]


def tile(record: History, spans: Iterable[Span], rows: int, stride: int | None = None) -> Windows:
    """Windows of `rows` rows from the start of each span, end to end or every `stride` rows.

    A window begins at its first row with a reading, stops at the end of its span, and is left out if it has
    nothing to score.
    """
    read = (~np.isnan(record.recorded.zone_c)).sum(1) > 0
    found = set()
    for span in spans:
        last = record.row(span.end)
        for first in range(record.row(span.start), last, stride or rows):
            end = min(first + rows, last)
            readings = first + np.flatnonzero(read[first:end])
            if len(readings) > 1:
                found.add((int(readings[0]), end))
    return Windows(*np.array(sorted(found), np.int32).reshape(-1, 2).T)


def cut(series: Any, start: Array | int, before: int, rows: int) -> Any:
    """Rows from `before` ahead of `start` to `rows` after it, of every array in a pytree."""
    return jax.tree.map(
        lambda array: jax.lax.dynamic_slice_in_dim(array, start - before, before + rows), series
    )


class Trace(NamedTuple):
    """Forecasts as [window, row, ...], whose first row is the start."""

    outputs: Outputs
    metered_w: Float[Array, "window row meter"]


@partial(jax.jit, static_argnames=("warm_up", "rows"))
def forecasts(model: Model, arrays: Arrays, windows: Windows, warm_up: int, rows: int) -> Trace:
    def one(start: Array) -> Trace:
        inputs, recorded = cut((arrays.inputs, arrays.recorded), start, warm_up, rows)
        outputs = forecast(model, arrays.peers, inputs, recorded, warm_up)
        if arrays.meters is None:
            return Trace(outputs, jnp.zeros((rows, 0)))
        return Trace(
            outputs, metered(arrays.meters, model.plant, cut(inputs, warm_up, 0, rows), outputs.power)
        )

    return jax.vmap(one)(windows.start)


def scored(series: Float[Array, "T n"], windows: Windows, rows: int) -> Float[Array, "window row n"]:
    """The readings that each window is scored on, with NaN for the rest and for its first row."""
    at = windows.start[:, None] + jnp.arange(rows)
    counts = (at > windows.start[:, None]) & (at < windows.end[:, None])
    return jnp.where(counts[..., None], jnp.asarray(series)[at], jnp.nan)


def errors(predicted: Array, measured: Array) -> tuple[Array, Array]:
    """Predicted less measured, with 0 where nothing was measured; and 1 where something was."""
    counts = ~jnp.isnan(measured)
    return jnp.where(counts, predicted - jnp.nan_to_num(measured), 0), counts
