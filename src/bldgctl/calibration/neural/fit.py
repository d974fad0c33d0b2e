"""Fitting a network to the training spans: scales, folds, and the loss."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from bldgctl.building.times import Span
from bldgctl.calibration.neural.windows import NetworkBatch, ahead, gather, predicted, run
from bldgctl.calibration.split import fold_of_rows
from bldgctl.errors import InputError
from bldgctl.neural.checks import logged_heat
from bldgctl.neural.early_stopping import StoppedFit, fit
from bldgctl.neural.normalise import NOMINAL_STEP_S, Scales, measure, zone_areas
from bldgctl.physics.hvac import Plant
from bldgctl.progress import progress
from bldgctl.telemetry.table import Telemetry
from bldgctl.twin.history.coarsen import coarsened
from bldgctl.twin.history.record import WARM_UP, History, read_history
from bldgctl.twin.history.windows import Windows, errors, tile
from bldgctl.twin.inputs import headcount
from bldgctl.twin.model import Twin
from bldgctl.twin.neural import (
    Learnt,
    NetworkWeights,
    assemble,
    default_plant,
    first_weights,
    listed_terminals,
)

HORIZON = WARM_UP
BATCH = 8
FOLD_WINDOWS = 32
"""The most forecasts that each fold is scored on."""
SMOOTHING_K = 0.05
"""The loss is the absolute error, rounded off below about this."""
DELIVERY_PENALTY = 0.01

Rows = NDArray[np.bool_]


class TrainedNetwork(NamedTuple):
    learnt: Learnt
    record: History
    fit: StoppedFit


class _Shared(NamedTuple):
    scales: Scales
    plant: Plant
    peers: Any
    step_s: float
    days: float


def _loss(weights: NetworkWeights, shared: _Shared, batch: NetworkBatch) -> Array:
    model = assemble(weights, shared.scales, shared.plant, shared.step_s)
    error, counts = errors(run(model, shared.peers, batch)[0], batch.measured_c)
    misfit = (jnp.sqrt(error**2 + SMOOTHING_K**2) - SMOOTHING_K).sum() / jnp.maximum(counts.sum(), 1)
    delivery = sum((shift**2).mean() for shift in weights.delivery.values())
    return misfit + (weights.network.penalty() + DELIVERY_PENALTY * delivery) / shared.days


def _score(record: History, shared: _Shared, windows: Windows, weights: NetworkWeights) -> float:
    model = assemble(weights, shared.scales, shared.plant, shared.step_s)
    measured = ahead(record, windows, record.recorded.zone_c)
    return float(np.abs(predicted(model, record, windows) - measured)[~np.isnan(measured)].mean())


def _spans(record: History, rows: Rows) -> list[Span]:
    edges = record.index[np.flatnonzero(np.diff(rows, prepend=False))]
    return [Span(*pair) for pair in zip(edges[::2], edges[1::2], strict=True)]


def _windows(record: History, rows: Rows) -> Windows:
    """The windows that start each hour within these rows, and stop where they do."""
    windows = tile(record, _spans(record, rows), record.warm_up, record.warm_up // 24)
    if not len(windows.start):
        raise InputError(
            "The training spans have too few zone temperatures for each fold to hold a forecast. Give more "
            "data with --train, or fewer --folds."
        )
    return windows


def _thinned(windows: Windows) -> Windows:
    count = min(FOLD_WINDOWS, len(windows.start))
    return windows.pick(np.arange(count) * len(windows.start) // count)


def batches(record: History, inside: Rows, held: Sequence[Rows], seed: int) -> Iterator[NetworkBatch]:
    """Without end, a batch for each copy of the network. No reading of a fold reaches the copy denied it."""
    denied, random = np.stack([*held, np.zeros_like(inside)]), np.random.default_rng(seed)
    choices = [_windows(record, inside & ~rows) for rows in denied]
    while True:
        # One window from each of BATCH stretches of time, so that every batch spans the data.
        where = (np.arange(BATCH) + random.random(BATCH)) / BATCH
        picked = [windows.pick((where * len(windows.start)).astype(int)) for windows in choices]
        yield gather(record, Windows(*np.stack(picked, 1)), denied)


def learn(
    kind: str,
    twin: Twin,
    telemetry: Telemetry,
    spans: Sequence[Span],
    hidden: Sequence[Span],
    *,
    steps: int,
    folds: int,
    seed: int,
) -> TrainedNetwork:
    """Train on `spans`, with nothing that was logged within `hidden`."""
    logged = read_history(twin, telemetry, spans, HORIZON, hidden=hidden, learn=True)
    record = coarsened(logged, NOMINAL_STEP_S)
    twin = twin.with_habits(record.habits)
    habits = record.habits._replace(people=headcount(twin).astype(np.float32))
    inside = record.within(spans)
    held = [inside & (fold_of_rows(record, spans, folds) == fold) for fold in range(folds)]
    scored = [_thinned(_windows(record, rows)) for rows in held]

    rows = inside & ~np.isnan(record.recorded.zone_c).all(1)
    floor_m2 = np.asarray(twin.layout.floor_m2)
    heat = np.asarray(
        logged_heat(default_plant(twin, floor_m2), record.peers, record.inputs, record.recorded)
    )
    if record.mode == "recorded":
        floor_m2 = zone_areas(twin.layout, heat[rows])
    inputs, zone_c = jax.tree.map(lambda series: series[rows], (record.inputs, record.recorded.zone_c))
    scales = measure(inputs, zone_c, heat[rows], twin.layout, floor_m2)
    step_s, days = record.step.total_seconds(), max(float(rows.sum() / record.warm_up), 1.0)
    shared = _Shared(scales, default_plant(twin, floor_m2), record.peers, step_s, days)

    weights = first_weights(kind, len(floor_m2), listed_terminals(twin), jax.random.key(seed, impl="rbg"))
    scorers = [partial(_score, record, shared, windows) for windows in scored]
    with progress(f"Training {kind}", steps) as advance:
        found = fit(weights, _loss, shared, batches(record, inside, held, seed), scorers, steps, advance)
    if not found.steps:
        raise InputError(
            f"The {kind} model gave no finite forecast. Look for wrong units or wild readings with "
            f"`bldgctl status {twin.building.name}`."
        )
    return TrainedNetwork(Learnt(found.weights, scales, habits), logged, found)
