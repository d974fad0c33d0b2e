"""Gradient descent through the simulator, with the shrinkage chosen by cross-validation."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
import optax
from numpy.typing import NDArray

from bldgctl.building.times import Span
from bldgctl.calibration.physical.gauss_newton import polish
from bldgctl.calibration.physical.journal import WORKERS
from bldgctl.calibration.physical.objective import Problem, misfit_gradient, padded, run_all, spread
from bldgctl.calibration.physical.space import Vector
from bldgctl.progress import progress
from bldgctl.twin.history.record import History
from bldgctl.twin.history.windows import Windows, tile

SHRINKAGES = (0.3, 0.03, 0.003)
"""Strongest first. A parameter one standard deviation from its prior costs half of this many kelvin, summed
over zone-days of training data.
"""
FOLDS = 4
STARTS_PER_HORIZON = 4
LEARNING_RATE = 0.15
MOST_HELD_OUT = 32
FEWEST_POLISHED = 4


class Refined(NamedTuple):
    best: Vector
    ensemble: list[Vector]
    """The fit of each fold, at the chosen shrinkage."""
    shrinkage: float
    cross_validation: dict[float, float]
    """Held-out TS-MAE at each shrinkage. Empty if there are too few data for two folds."""
    held_out_error: NDArray[np.float32] | None
    """[window, row, zone], at the chosen shrinkage."""


_adam = optax.scale_by_adam(b1=0.8, b2=0.98)


@jax.jit
def _update(
    problem: Problem, u: Vector, gradient: Vector, state: optax.OptState, prior_weight: float, rate: float
) -> tuple[Vector, optax.OptState]:
    space = problem.space
    direction, state = _adam.update(
        jax.numpy.nan_to_num(gradient) + prior_weight * space.prior_weights * u, state
    )
    return jax.numpy.clip(u - rate * direction, space.low, space.high), state  # type: ignore[operator]


def steps_per_stage(problem: Problem) -> int:
    """Large buildings take fewer steps: each costs more, and sees more data."""
    return max(320 // problem.zones, int(np.clip(1500 / problem.zones**0.75, 30, 80)))


def overlapping(record: History, spans: Sequence[Span], rows: int) -> Windows:
    """Training windows that begin at all times of day."""
    return tile(record, spans, rows, max(1, rows // STARTS_PER_HORIZON))


def _zone_days(record: History, spans: Sequence[Span]) -> float:
    readings = ~np.isnan(record.recorded.zone_c[record.within(spans)])
    return float(readings.any(1).sum() * readings.any(0).sum() * record.step.total_seconds() / 86400)


def descend(
    problem: Problem,
    record: History,
    spans: Sequence[Span],
    u: Vector,
    steps: int,
    seed: int,
    advance: Callable[[float], None],
) -> list[Vector]:
    """The fit at each shrinkage in turn, each starting from the one before."""
    windows = overlapping(record, spans, problem.rows)
    zone_days = _zone_days(record, spans)
    random, count = np.random.default_rng(seed), len(windows.start)
    order: list[int] = []
    state, fits = _adam.init(u), []
    for shrinkage in SHRINKAGES:
        for step in range(steps):
            if len(order) < problem.batch:
                order += random.permutation(count).tolist()
            size = min(count, problem.batch)
            batch, order = padded(windows.pick(order[:size]), problem.batch), order[size:]
            rate = LEARNING_RATE * min(1, (step + 1) / 5) * (1 - step / steps)
            gradient = misfit_gradient(problem, u, batch)[1]
            u, state = jax.block_until_ready(
                _update(problem, u, gradient, state, shrinkage / zone_days, rate)
            )
            advance(1)
        fits.append(np.asarray(u))
    return fits  # type: ignore[return-value]


def folds(record: History, windows: Windows, rows: int) -> list[tuple[list[Span], Windows]]:
    """For each fold, the spans to fit on and the windows held out.

    Those are consecutive, as validation is; or, if the data comes in many separate blocks, blocks in turn.
    """
    if len(windows.start) == 1 and (length := int(windows.end[0] - windows.start[0])) >= 8:
        edges = windows.start[0] + np.array([0, length // 2, length], np.int32)
        windows = Windows(edges[:-1], edges[1:])
    count = len(windows.start)
    block = np.cumsum(np.append(0, windows.start[1:] - windows.end[:-1] >= rows))
    fold = block % FOLDS if block[-1] >= 2 * FOLDS - 1 else np.arange(count) * min(FOLDS, count) // count
    result = []
    for held in (np.flatnonzero(fold == number) for number in np.unique(fold)) if count > 1 else ():
        spans: list[Span] = []
        for start, end in zip(*windows.pick(np.setdiff1d(np.arange(count), held)), strict=True):
            joins = spans and spans[-1].end == record.index[start]
            spans.append(Span(spans.pop().start if joins else record.index[start], record.index[end]))
        result.append((spans, spread(windows.pick(held), MOST_HELD_OUT)))
    return result


def refine(
    problem: Problem,
    record: History,
    spans: Sequence[Span],
    u: Vector,
    searched: Sequence[str],
    steps: int,
    seed: int,
) -> Refined:
    """From `u`, the search's best values of the parameters `searched`."""
    windows = spread(overlapping(record, spans, problem.rows), max(problem.batch, FEWEST_POLISHED))
    prior_weight = SHRINKAGES[0] / _zone_days(record, spans)
    # The search has no priors, and with little data it can end in a valley far from them.
    starts = [polish(problem, start, searched, windows, prior_weight, steps) for start in (u, 0 * u)]
    u = min(starts, key=lambda start: start[0])[1]
    parts = folds(record, tile(record, spans, problem.rows), problem.rows)
    jobs = [spans, *(fitted for fitted, _ in parts)]
    total = len(jobs) * len(SHRINKAGES) * steps
    with progress("Refining", total) as advance, ThreadPoolExecutor(WORKERS) as pool:
        whole, *paths = pool.map(lambda on: descend(problem, record, on, u, steps, seed, advance), jobs)
    if not parts:
        return Refined(whole[0], [], SHRINKAGES[0], {}, None)
    held_out = []
    for stage in range(len(SHRINKAGES)):
        fits = [run_all(problem, path[stage], held) for path, (_, held) in zip(paths, parts, strict=True)]
        held_out.append(np.concatenate([fit.predicted_c - fit.measured_c for fit in fits]))
    scores = [float(np.nanmean(np.abs(error))) for error in held_out]
    chosen = int(np.argmin(scores))
    ensemble = [path[chosen] for path in paths]
    return Refined(
        whole[chosen],
        ensemble,
        SHRINKAGES[chosen],
        dict(zip(SHRINKAGES, scores, strict=True)),
        held_out[chosen],
    )
