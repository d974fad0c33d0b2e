"""The windows that a fit trains on or is scored on, and running populations of parameters over them."""

import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bldgctl.building.times import Span
from bldgctl.calibration.physical.misfit import Errors, Floats, Misfit
from bldgctl.calibration.physical.objective import (
    Batch,
    Problem,
    Quantities,
    forecast,
    gather,
    make_problem,
    targets,
    temperature_errors,
)
from bldgctl.calibration.physical.search import AT_ONCE
from bldgctl.calibration.physical.space import Space
from bldgctl.calibration.split import fold_of_rows
from bldgctl.calibration.verdict import PRICES
from bldgctl.errors import InputError
from bldgctl.twin.history.coarsen import coarsened
from bldgctl.twin.history.meters import FUELS
from bldgctl.twin.history.record import History
from bldgctl.twin.history.windows import Windows, tile
from bldgctl.twin.model import Twin

WORKERS = min(os.cpu_count() or 1, 8)
FOLDS = 4
STARTS_PER_HORIZON = 4
ZONE_WINDOWS = 512
MOST_WINDOWS = 96
"""A fit takes about ZONE_WINDOWS over the number of zones; but one a day, up to FEWEST_DAYS."""
FEWEST_DAYS = 16
ZONE_STEPS = 30_000
"""Derivatives are taken at the shortest step, up to an hour, at which the windows have no more than this."""
SEARCHED_ZONE_WINDOWS = 120
LEAST_USE_W_M2 = 1.0


def population_size() -> int:
    """How many parameter vectors go to the device at once."""
    return 4 if jax.default_backend() == "cpu" else 64


def spread(windows: Windows, size: int) -> Windows:
    """At most `size` windows, evenly through time."""
    count = len(windows.start)
    return windows.pick(np.unique(np.linspace(0, count - 1, min(size, count)).round().astype(int)))


def scored_windows(record: History, spans: Sequence[Span], rows: int, stride: int | None = None) -> Windows:
    if rows < 2:
        raise InputError(
            f"--horizon must span two steps of {record.step.total_seconds() / 60:g} min or more."
        )
    windows = tile(record, spans, rows, stride)
    if not len(windows.start):
        raise InputError(
            f"No stretch of one --horizon in {', '.join(map(str, spans))} has two zone temperatures. "
            "Lengthen the horizon, or choose other spans."
        )
    return windows


def _run(problem: Problem, batch: Batch, population: Any, then: Callable[[Quantities], Any]) -> Any:
    """`then` of every vector's forecasts, joined. The vectors run a fixed number at a time."""
    size, vectors = population_size(), np.asarray(population, np.float32)
    padded = np.pad(vectors, [(0, -len(vectors) % size), (0, 0)], "edge")

    def part(first: int) -> Any:
        return then(jax.device_get(forecast(problem, padded[first : first + size], batch)))

    parts = [part(0)]  # alone, so that it compiles once
    with ThreadPoolExecutor(WORKERS) as pool:
        parts += pool.map(part, range(size, len(padded), size))
    return jax.tree.map(lambda *each: np.concatenate(each)[: len(vectors)], *parts)


class TrainingSet:
    """Errors are taken at the logs' step, and their derivatives at a longer one where that saves time."""

    def __init__(self, twin: Twin, space: Space, record: History, spans: Sequence[Span], rows: int) -> None:
        self.space, self.record, self.rows = space, record, rows
        logged_s, read = record.step.total_seconds(), ~np.isnan(record.recorded.zone_c[record.within(spans)])
        zones, days = read.shape[1], read.any(1).sum() * logged_s / 86400
        self.zones, self.logged_days, horizons = zones, float(days), days * 86400 / (rows * logged_s)
        size = int(max(min(ZONE_WINDOWS // zones, MOST_WINDOWS), min(np.ceil(horizons), FEWEST_DAYS)))
        count = len(
            spread(scored_windows(record, spans, rows, max(1, rows // STARTS_PER_HORIZON)), size).start
        )
        self.days = min(days, count * rows * logged_s / 86400)
        wanted_s = logged_s * np.ceil(count * zones * rows / ZONE_STEPS)
        longest_s = min(next((s for s in (logged_s, 900, 1800) if s >= wanted_s), 3600), logged_s * rows / 8)
        self.coarse_record = coarse = coarsened(record, longest_s)
        self.stride = stride = coarse.step // record.step
        coarse_rows = (rows - 1) // stride + 1
        starts = 1 if abs(count - horizons) < 0.2 * horizons else STARTS_PER_HORIZON
        self.coarse_windows = spread(
            scored_windows(coarse, spans, coarse_rows, max(1, coarse_rows // starts)), size
        )
        self.windows = Windows(self.coarse_windows.start * stride, (self.coarse_windows.end - 1) * stride + 1)
        self.problem = make_problem(twin, space, record, logged_s)
        self.coarse_problem = make_problem(twin, space, coarse, logged_s)
        self._batch = jax.device_put(gather(record, self.windows, rows))
        self._coarse_batch = jax.device_put(gather(coarse, self.coarse_windows, coarse_rows))
        self._measured = targets(twin, record, self.windows, rows, self.problem.closed_loop)
        few = spread(self.coarse_windows, int(np.clip(SEARCHED_ZONE_WINDOWS // zones, 2, 16)))
        few_c = targets(twin, coarse, few, coarse_rows, closed_loop=False)["zone_c"]
        self._few = jax.device_put((gather(coarse, few, coarse_rows), few_c))
        fold = fold_of_rows(record, spans, FOLDS)[self.windows.start[:, None] + np.arange(1, rows)]
        logged = record.logged_band.any(0).sum() > twin.equipment.conditioned.sum() / 2
        self.misfit = Misfit(
            self._measured, self._sizes(twin), fold, stride, self.coarse_problem.per_hour, logged
        )

    def _sizes(self, twin: Twin) -> Quantities:
        """What each error is a share of."""
        model = twin.model("reduced", params=self.space.values(0 * self.space.centre))
        plant, sizes = jax.device_get(model.plant), {}
        sizes["closed_flow"] = np.maximum(plant.design_flow_m3s, 0.2 * plant.design_flow_m3s.mean() + 1e-6)
        sizes["closed_handler_flow"] = plant.serves @ plant.design_flow_m3s + 1e-6
        sizes["closed_heat"] = 30.0 * plant.floor_m2
        if (meters := self.record.meters) is not None:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                mean = np.nan_to_num(np.nanmean(self._measured["meters"], (0, 1)))
            least = LEAST_USE_W_M2 * plant.floor_m2.sum()
            prices = np.array([PRICES[name] for name in FUELS])  # so that each fuel counts by its cost
            fuel = max(prices @ meters.totals @ mean, least) / prices
            sizes["totals"] = sizes["closed_totals"] = fuel
            own = np.where(meters.totals.any(0), fuel @ meters.totals, np.maximum(mean, least))
            sizes["meters"] = sizes["closed_meters"] = own / np.maximum(
                meters.totals.sum(1) @ meters.totals, 1
            )
        return sizes

    def compile(self, pool: Executor) -> None:
        """Start compiling the fit's two programs, so that this overlaps the search."""
        centre = np.zeros((1, len(self.space.centre)), np.float32)
        pool.submit(lambda: (self.errors(list(centre)), self.levels(centre)))

    def clip(self, u: Any) -> Floats:
        return np.clip(u, self.space.low, self.space.high).astype(np.float32)

    def errors(self, population: Sequence[Floats]) -> list[Errors]:
        found = _run(self.problem, self._batch, population, self.misfit.errors)
        return [Errors(*each) for each in zip(*found, strict=True)]

    def levels(self, population: Floats) -> Errors:
        return _run(self.coarse_problem, self._coarse_batch, population, self.misfit.levels)

    def temperature_errors(self, population: Floats) -> Floats:
        """The replay's TS-MAE on a few windows, at the longer step. This is what the search lowers."""
        size, problem = AT_ONCE["cmaes"], replace(self.coarse_problem, closed_loop=False, meters=None)
        padded = np.pad(population, [(0, -len(population) % size), (0, 0)], "edge")
        found = [
            temperature_errors(problem, each, *self._few) for each in np.split(padded, len(padded) // size)
        ]
        return np.concatenate(found)[: len(population)]

    def zone_errors(self, u: Floats, change: Floats) -> Floats:
        """[window, row, zone]: the replay's errors at the logs' step, plus a change to `Errors.by_zone`."""
        error = (
            _run(self.problem, self._batch, [u], lambda found: found["zone_c"])[0] - self._measured["zone_c"]
        )
        steps = error.shape[1] // self.stride
        change = change[: len(error) * steps].reshape(len(error), steps, -1)
        return error + change[:, np.minimum(np.arange(error.shape[1]) // self.stride, steps - 1)]

    def run(self, twin: Twin, record: History, windows: Windows, population: Sequence[Floats]) -> Quantities:
        """Forecasts for any number of windows, as [vector, window, row, ...], by the program that the fit
        used.
        """
        problem = make_problem(twin, self.space, record, self.problem.logged_s, self.problem.closed_loop)
        size, count = len(self.windows.start), len(windows.start)
        chunks = (windows.pick((first + np.arange(size)) % count) for first in range(0, count, size))
        parts = [
            _run(problem, gather(record, chunk, self.rows), population, lambda found: found)
            for chunk in chunks
        ]
        return jax.tree.map(lambda *each: np.concatenate(each, 1)[:, :count], *parts)
