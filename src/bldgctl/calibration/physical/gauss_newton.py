"""Gauss-Newton steps on the building-wide parameters.

These trade off against each other along narrow valleys, in which both the search and gradient descent stall.
There are few of them, so a whole Jacobian costs only a few dozen trials.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bldgctl.calibration.physical.journal import WORKERS
from bldgctl.calibration.physical.objective import SMOOTHING_K, Problem, run_all
from bldgctl.calibration.physical.space import Vector
from bldgctl.progress import progress
from bldgctl.twin.history.windows import Windows

NUDGE = 0.02
DAMPINGS = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)
"""Each step tries all of these and takes the best."""
SETTLED = 0.0005
"""A step that gains less than this share is the last."""


def jacobians(problem: Problem, u: Vector, names: Sequence[str], windows: Windows) -> list[tuple[Any, Any]]:
    """For temperatures, then meters: the errors of the forecasts, and their slopes as [parameter, error]."""
    base = run_all(problem, u, windows)
    counts = [~np.isnan(base.measured_c), ~np.isnan(base.measured_w)]

    def slope(name: str) -> list[Any]:
        at, nudged = problem.space.where(name).start, np.array(u)
        nudge = -NUDGE if u[at] + NUDGE > problem.space.high[at] else NUDGE
        nudged[at] += nudge
        fit = run_all(problem, nudged, windows)
        return [(fit[2 * kind] - base[2 * kind])[counts[kind]] / nudge for kind in (0, 1)]

    with ThreadPoolExecutor(WORKERS) as pool:
        columns = list(pool.map(slope, names))
    return [
        (
            (base[2 * kind] - base[2 * kind + 1])[counts[kind]],
            np.array([each[kind] for each in columns], float),
        )
        for kind in (0, 1)
    ]


def polish(
    problem: Problem, u: Vector, names: Sequence[str], windows: Windows, prior_weight: float, steps: int
) -> tuple[float, Vector]:
    """Lower a cost, and return it too: the error in temperature plus `prior_weight` times half the squared
    distance from the priors.
    """
    at = [problem.space.where(name).start for name in names]
    space = problem.space
    low, high, prior_weights = (np.asarray(each)[at] for each in (space.low, space.high, space.prior_weights))

    def cost(u: Vector) -> float:
        fit = run_all(problem, u, windows)
        error = (fit.predicted_c - fit.measured_c)[~np.isnan(fit.measured_c)]
        return float(
            np.nan_to_num(
                np.hypot(error, SMOOTHING_K).mean() + prior_weight * prior_weights @ u[at] ** 2 / 2,
                nan=np.inf,
            )
        )

    # Large buildings take fewer steps, since each costs the square of the number of zones.
    best, steps = cost(u), min(steps, int(np.clip(2000 // problem.zones, 4, 15)))
    with progress("Polishing", steps) as advance:
        for _ in range(steps):
            error, jacobian = jacobians(problem, u, names, windows)[0]
            # Squares that are weighted so touch the absolute error at the present point.
            weighted = np.nan_to_num(jacobian / np.hypot(error, SMOOTHING_K)) / len(error)
            gradient = weighted @ error + prior_weight * prior_weights * u[at]
            curvature = weighted @ jacobian.T + np.diag(prior_weight * prior_weights)
            pinned = ((u[at] <= low) & (gradient > 0)) | ((u[at] >= high) & (gradient < 0))
            tries = np.tile(u, (len(DAMPINGS), 1))
            for trial, damping in zip(tries, DAMPINGS, strict=True):
                step = np.linalg.solve(curvature + np.diag(damping + 1e6 * pinned), gradient)
                trial[at] = np.clip(u[at] - step, low, high)
            costs = list(map(cost, tries))
            gain = 1 - min(costs) / best
            if gain > 0:
                u, best = tries[np.argmin(costs)], min(costs)
            advance(1)
            if not gain > SETTLED:
                break
    return best, u
