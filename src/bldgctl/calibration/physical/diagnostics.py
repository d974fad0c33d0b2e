"""Checks on a finished fit: does the full grid agree, and which parameters did the data determine?"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from bldgctl.calibration.physical.gauss_newton import jacobians
from bldgctl.calibration.physical.objective import Problem
from bldgctl.calibration.physical.space import Vector
from bldgctl.calibration.scores import mean_error
from bldgctl.physics.replay import Trace, advance, fill_missing_warm_up, first_state
from bldgctl.physics.simulator import Model
from bldgctl.physics.solvers.grid import Field, check_residual
from bldgctl.progress import progress
from bldgctl.twin.history.windows import Windows, cut, scored
from bldgctl.twin.model import Twin

INDEPENDENT_PER_DAY = 4
"""Errors last for hours, so a day of one zone or meter counts as only this many observations."""


@jax.jit
def _on_grid(reduced: Model, grid: Any, problem: Problem, start: int) -> tuple[Field, Trace]:
    peers, known = problem.arrays.peers, problem.warm_up + 1
    inputs, recorded = cut(problem.arrays[:2], start, problem.warm_up, problem.rows)
    series = fill_missing_warm_up(inputs, recorded, problem.warm_up)
    inputs, recorded = cut(series, 0, 0, known)
    state = advance(reduced, peers, first_state(reduced, inputs, recorded, known), inputs, recorded, known)[0]
    inputs, recorded = cut(series, known, 0, problem.rows - 1)
    return advance(grid, peers, grid.thermal.lift(state), inputs, recorded, 0)


def confirm_on_grid(twin: Twin, problem: Problem, window: Windows, reduced_c: Any) -> dict[str, Any]:
    """Repeat one forecast on the full grid, from the state that the reduced model settled on."""
    arrays, start = problem.arrays, int(window.start[0])
    with progress("Confirming on the full grid", None):
        reduced, grid = twin.model("reduced", problem.step_s), twin.model("grid", problem.step_s)
        state, trace = _on_grid(reduced, grid, problem, start)
        residual = check_residual(state)
    steps = int(window.end[0]) - start - 1
    grid_c, reduced_c = np.asarray(trace.zone_c)[:steps], reduced_c[1 : steps + 1]
    measured = np.asarray(scored(arrays.recorded.zone_c, window, problem.rows))[0, 1 : steps + 1]
    return {
        "steps": steps,
        "cells": len(twin.mesh.cell),
        "residual_k": residual,
        "reduced_vs_grid_mae": mean_error(grid_c, reduced_c),
        "ts_mae_grid": mean_error(grid_c, measured),
        "ts_mae_reduced": mean_error(reduced_c, measured),
    }


def posterior_sd_ratio(
    problem: Problem, u: Vector, names: Sequence[str], windows: Windows, days: float
) -> dict[str, float]:
    """For each building-wide parameter, its standard deviation after the fit over that before: near 1 if the
    data says nothing about it. This is Laplace's approximation, with the zones' own parameters held.
    """
    precision, arrays = np.eye(len(names)), problem.arrays
    series = (arrays.recorded.zone_c, arrays.meters.watts if arrays.meters else np.zeros((0, 0)))
    for (error, jacobian), logged in zip(jacobians(problem, u, names, windows), series, strict=True):
        if error.size:
            observations = INDEPENDENT_PER_DAY * days * (~np.isnan(logged)).any(0).sum()
            precision += jacobian @ jacobian.T * observations / (error.size * max(np.mean(error**2), 1e-6))
    return dict(zip(names, np.sqrt(np.diag(np.linalg.inv(precision))).tolist(), strict=True))
