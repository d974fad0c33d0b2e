"""Scores of a trained network, and the numbers behind its figures."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array
from numpy.typing import NDArray

from bldgctl.building.times import Span
from bldgctl.calibration.neural.windows import NetworkBatch, ahead, compiled_run, in_chunks, predicted
from bldgctl.calibration.scores import Values, hold_first, mean_error
from bldgctl.errors import InputError
from bldgctl.neural.checks import extremes, logged_heat, mmd, violation
from bldgctl.neural.normalise import NOMINAL_STEP_S
from bldgctl.physics.simulator import Model
from bldgctl.twin.history.record import History
from bldgctl.twin.history.windows import Windows, tile
from bldgctl.twin.model import Twin
from bldgctl.twin.neural import Learnt, assemble, default_plant

_extremes = jax.jit(jax.vmap(extremes, (None, None, 0, 0, 0, None)))

CLOUD_POINTS = 1000


class NetworkCheck(NamedTuple):
    """A network's forecasts of some spans, one a day, as [window, row, zone]."""

    record: History
    model: Model
    windows: Windows
    predicted_c: Values
    measured_c: Values

    @property
    def ts_mae(self) -> float | None:
        return mean_error(self.predicted_c, self.measured_c)

    @property
    def persistence(self) -> float | None:
        return mean_error(hold_first(self.record, self.windows), self.measured_c)


def try_on(twin: Twin, learnt: Learnt, record: History, spans: Sequence[Span]) -> NetworkCheck:
    windows = tile(record, spans, record.warm_up)
    if not len(windows.start):
        raise InputError(
            f"No day in {', '.join(map(str, spans))} has two zone temperatures. Choose other spans."
        )
    plant = default_plant(twin.with_habits(learnt.habits), learnt.scales.floor_m2)
    model = assemble(learnt.weights, learnt.scales, plant, record.step.total_seconds())
    measured = ahead(record, windows, record.recorded.zone_c)
    return NetworkCheck(record, model, windows, predicted(model, record, windows), measured)


def check_responses(twin: Twin, learnt: Learnt, trial: NetworkCheck) -> tuple[dict[str, Any], dict[str, Any]]:
    """`trv` and `mmd`; and the figures `example_day` and `response`."""
    record, windows, day = trial.record, trial.windows, trial.record.warm_up

    def respond(batch: NetworkBatch) -> Array:
        heat_w = compiled_run(trial.model, record.peers, batch)[1]
        return _extremes(trial.model, record.peers, *batch[:2], heat_w, learnt.scales.peak_heat_w)

    runs = in_chunks(respond, record, windows)
    within = np.arange(day) < (windows.end - windows.start)[:, None]
    cooled, recorded, heated = (runs[:, run][within] for run in range(3))
    lag, (heat, measured, modelled) = _changes(twin, learnt, trial)
    scores = {
        "trv": violation(cooled, recorded, heated, record.step / pd.Timedelta(hours=1)),
        "mmd": mmd(np.stack([heat, measured], 1), np.stack([heat, modelled], 1)) if len(heat) > 1 else None,
    }
    response = {
        "step_s": lag.total_seconds(),
        "heat_change_w": _listed(heat),
        "measured_change_c": _listed(measured),
        "predicted_change_c": _listed(modelled),
    }
    return scores, {"example_day": _example(twin, trial, runs), "response": response}


def _changes(twin: Twin, learnt: Learnt, trial: NetworkCheck) -> tuple[pd.Timedelta, Values]:
    """Changes in HVAC heat, readings and forecasts, over about 15 minutes or from reading to reading."""
    record = trial.record
    plant = default_plant(twin.with_habits(learnt.habits), learnt.scales.floor_m2)
    heat = logged_heat(plant, record.peers, record.inputs, record.recorded)
    series = np.stack([ahead(record, trial.windows, heat), trial.measured_c, trial.predicted_c])
    apart = np.diff(np.flatnonzero(~np.isnan(record.recorded.zone_c).all(1))).min()
    lag = int(apart * max(NOMINAL_STEP_S // (apart * record.step.total_seconds()), 1))
    changes = (series[:, :, lag:] - series[:, :, :-lag]).reshape(3, -1)
    changes = changes[:, ~np.isnan(changes).any(0)]
    return lag * record.step, changes[
        :, np.random.default_rng(0).permutation(changes.shape[1])[:CLOUD_POINTS]
    ]


def _example(twin: Twin, trial: NetworkCheck, runs: Values) -> dict[str, Any]:
    """Of the days and zones that have most of their readings, the one with the median error."""
    error = np.abs(trial.predicted_c - trial.measured_c)
    counts = (~np.isnan(error)).sum(1)
    full = np.argwhere(counts >= 0.9 * counts.max())
    means = np.nanmean(error[full[:, 0], :, full[:, 1]], 1)
    window, zone = full[np.argsort(means)[len(means) // 2]]
    start, end = trial.windows.pick(window)
    cooled, _, heated = runs[window, :, : end - start, zone]
    return {
        "zone": twin.equipment.labels[zone],
        "start": trial.record.index[start].tz_convert(twin.config.timezone).isoformat(),
        "step_s": trial.record.step.total_seconds(),
        "measured_c": _listed(np.asarray(trial.record.recorded.zone_c)[start:end, zone]),
        "predicted_c": _listed(trial.predicted_c[window, : end - start, zone]),
        "full_heating_c": _listed(heated),
        "full_cooling_c": _listed(cooled),
    }


def _listed(values: NDArray[Any]) -> list[float | None]:
    return [None if np.isnan(value) else round(float(value), 3) for value in values]
