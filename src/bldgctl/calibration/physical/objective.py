"""What a fit minimises: forecast error in temperature and energy, and distance from the priors."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.calibration.physical.space import Space, Vector
from bldgctl.physics.replay import Trace
from bldgctl.twin.history.meters import metered
from bldgctl.twin.history.record import History
from bldgctl.twin.history.windows import Arrays, Windows, errors, forecasts, scored, ts_mae
from bldgctl.twin.model import Structure, Twin, reduced_model

SMOOTHING_K = 0.03
"""Errors well below this count by their square, which gives the absolute error a gradient at zero."""
ENERGY_WEIGHT_K = 0.3
"""An hourly error of all of a fuel's mean use costs as much as this error in temperature."""
LEAST_USE_W_M2 = 1.0


class Problem(eqx.Module):
    """One record, ready for jitted functions."""

    structure: Structure
    space: Space
    arrays: Arrays
    mean_use_w: Array
    """[meter]: the mean of its fuel's total."""
    step_s: float = eqx.field(static=True)
    warm_up: int = eqx.field(static=True)
    rows: int = eqx.field(static=True)

    @property
    def per_hour(self) -> int:
        return max(1, min(round(3600 / self.step_s), self.rows - 1))

    @property
    def zones(self) -> int:
        return len(self.arrays.peers)

    @property
    def batch(self) -> int:
        """How many windows to run at once. Up to about this many cost little more than one."""
        return int(np.clip(160 // self.zones, 2, 16))


def make_problem(twin: Twin, space: Space, record: History, windows: Windows, rows: int) -> Problem:
    use = np.zeros(0, np.float32)
    if (meters := record.meters) is not None:
        watts = np.concatenate([meters.watts[start:end] for start, end in zip(*windows, strict=True)])
        mean = np.nansum(watts, 0) / np.maximum((~np.isnan(watts)).sum(0), 1)
        fuel_use = np.maximum(meters.totals @ mean, LEAST_USE_W_M2 * twin.layout.floor_m2.sum())
        use = np.where(meters.totals[1] > 0, fuel_use[1], fuel_use[0])
    step_s = record.step.total_seconds()
    return Problem(
        twin.structure,
        jax.device_put(space),
        Arrays.of(record),
        jnp.asarray(use),
        step_s,
        record.warm_up,
        rows,
    )


class Forecasts(NamedTuple):
    """Forecasts beside the readings that they are scored on, by window. Energy is in hourly means."""

    predicted_c: Array
    measured_c: Array
    predicted_w: Array
    measured_w: Array


@jax.jit
def run(problem: Problem, u: Vector, windows: Windows) -> Forecasts:
    model = reduced_model(problem.structure, problem.space.decode(u), problem.step_s)
    trace: Trace = forecasts(model, problem.arrays, windows, problem.warm_up, problem.rows)
    measured = scored(problem.arrays.recorded.zone_c, windows, problem.rows)
    if (meters := problem.arrays.meters) is None:
        return Forecasts(trace.zone_c, measured, *jnp.zeros((2, len(measured), 0, 0)))

    def hourly(watts: Array) -> Array:
        hours = (problem.rows - 1) // problem.per_hour
        return (
            watts[:, 1 : 1 + hours * problem.per_hour]
            .reshape(len(watts), hours, problem.per_hour, -1)
            .mean(2)
        )

    drawn = jax.vmap(metered, (None, 0))(meters, trace.power)
    return Forecasts(
        trace.zone_c, measured, hourly(drawn), hourly(scored(meters.watts, windows, problem.rows))
    )


@jax.jit
def temperature_error(problem: Problem, u: Vector, windows: Windows) -> Array:
    return ts_mae(*run(problem, u, windows)[:2])


def misfit(problem: Problem, u: Vector, windows: Windows) -> Array:
    """About the TS-MAE, plus the hourly error of each meter and of each fuel's total."""
    fit = run(problem, u, windows)
    error, counts = errors(fit.predicted_c, fit.measured_c)
    loss = _rounded(error, SMOOTHING_K).sum() / jnp.maximum(counts.sum(), 1)
    if (meters := problem.arrays.meters) is not None:
        error, counts = errors(fit.predicted_w / problem.mean_use_w, fit.measured_w / problem.mean_use_w)
        each, total = _rounded(error, 0.02).sum(), _rounded(error @ meters.totals.T, 0.3).sum()
        loss += ENERGY_WEIGHT_K * (each / 2 + total) / jnp.maximum(counts.any(-1).sum(), 1)
    return loss


misfit_gradient = jax.jit(jax.value_and_grad(misfit, 1))


def _rounded(error: Array, width: float) -> Array:
    return jnp.sqrt(error**2 + width**2) - width


def run_all(problem: Problem, u: Vector, windows: Windows) -> Forecasts:
    """`run` over any number of windows, a batch at a time."""
    count = len(windows.start)
    firsts = range(0, count, problem.batch)
    parts = [
        run(problem, u, padded(windows.pick(slice(i, i + problem.batch)), problem.batch)) for i in firsts
    ]
    return Forecasts(*(np.concatenate(arrays)[:count] for arrays in zip(*parts, strict=True)))  # type: ignore[arg-type]


def padded(windows: Windows, size: int) -> Windows:
    """Made up to `size` with windows that score nothing, so that one compiled program serves every batch."""
    extra = (0, size - len(windows.start))
    return Windows(np.pad(windows.start, extra, "edge"), np.pad(windows.end, extra))  # type: ignore[arg-type]


def spread(windows: Windows, size: int) -> Windows:
    """At most `size` windows, evenly through time."""
    count = len(windows.start)
    return windows.pick(np.unique(np.linspace(0, count - 1, min(size, count)).round().astype(int)))
