"""Checks on a finished fit: does the full grid agree, and which parameters did the data determine?"""

import logging
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from bldgctl.calibration.physical.objective import Batch, gather
from bldgctl.calibration.physical.space import Space
from bldgctl.calibration.scores import mean_error
from bldgctl.physics.parameters import PARAMETERS
from bldgctl.physics.replay import Peers, advance, settle
from bldgctl.physics.simulator import Model
from bldgctl.physics.solvers.grid import Field, Grid
from bldgctl.progress import progress
from bldgctl.twin.history.record import History
from bldgctl.twin.history.windows import Windows
from bldgctl.twin.model import Twin

log = logging.getLogger(__name__)

UNDETERMINED = 0.7
"""A parameter is undetermined if the fit leaves more than this share of its prior standard deviation."""


@jax.jit
def _on_grid(reduced: Model, grid: Any, peers: Peers, past: Batch, ahead: Batch) -> tuple[Field, Any]:
    state = settle(reduced, peers, *past)[0]
    state = state._replace(thermal=grid.thermal.lift(state.thermal))
    state, outputs = advance(grid, peers, state, *ahead, readings=0, skip=1)
    return state.thermal, outputs.zone_c


def confirm_on_grid(
    twin: Twin, record: History, window: Windows, reduced_c: Any, measured_c: Any
) -> dict[str, Any]:
    """Repeat one forecast on the full grid, from the state that the reduced model settled on."""
    steps, step_s = int(window.end[0] - window.start[0]) - 1, record.step.total_seconds()
    batch = gather(record, window, steps + 1)
    past = jax.tree.map(lambda series: series[0, : record.warm_up + 1], batch)
    ahead = jax.tree.map(lambda series: series[0, record.warm_up :], batch)
    with progress("Confirming on the full grid", None):
        state, grid_c = _on_grid(
            twin.model("reduced", step_s), twin.model("grid", step_s), record.peers, past, ahead
        )
        residual = Grid.check(state)
    return {
        "steps": steps,
        "cells": len(twin.mesh.cell),
        "residual_k": residual,
        "reduced_vs_grid_mae": mean_error(grid_c, reduced_c[:steps]),
        "ts_mae_grid": mean_error(grid_c, measured_c[:steps]),
        "ts_mae_reduced": mean_error(reduced_c[:steps], measured_c[:steps]),
    }


def describe_parameters(twin: Twin, space: Space, names: Sequence[str], doubt: Any) -> dict[str, Any]:
    """`doubt` is each entry's standard deviation after the fit over that before, if that is known."""
    described, slices = {}, space.slices()
    for name in names:
        entry, value = PARAMETERS[name], float(twin.params[name])
        value = (value + 180) % 360 - 180 if name == "north" else value
        low, at, high = (np.log if entry.log else np.asarray)([entry.low, value, entry.high])
        rests = value == entry.default or entry.low == 0 == value  # an effect may simply be absent
        described[name] = {
            "value": value,
            "unit": entry.unit,
            "meaning": entry.meaning,
            "default": entry.default,
            "low": entry.low,
            "high": entry.high,
            "on_bound": bool(name != "north" and not rests and not 0.01 < (at - low) / (high - low) < 0.99),
            "determined": bool(doubt is not None and doubt[slices[name].start] < UNDETERMINED),
        }
    return described
