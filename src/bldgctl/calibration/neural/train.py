"""Learn a neural model of a building from its telemetry alone."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from bldgctl.building.directory import MODEL_INPUTS, Root, open_building
from bldgctl.building.times import Span
from bldgctl.calibration.neural.fit import HORIZON, TrainedNetwork, learn
from bldgctl.calibration.neural.scores import NetworkCheck, check_responses, try_on
from bldgctl.calibration.split import Split, choose_split
from bldgctl.errors import InputError
from bldgctl.recipes.catalogue import ensure
from bldgctl.runtime import use_device
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.history.record import gravest_notes, read_history
from bldgctl.twin.model import uncalibrated_twin
from bldgctl.twin.neural import model_file, save_learnt

log = logging.getLogger(__name__)

MAX_FOLDS = 10


def train_neural(
    name: str | None = None,
    *,
    kind: Literal["modnn", "lstm"] = "modnn",
    train: Sequence[str] | None = None,
    validate: Sequence[str] | None = None,
    steps: int = 1000,
    folds: int = 3,
    learning_curve: bool = False,
    seed: int = 0,
    device: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Train ModNN or the LSTM baseline, and write `models/<kind>.safetensors`.

    Args:
        name: The building; by default the one last worked on.
        kind: "modnn" or "lstm".
        train, validate: Spans such as "2023-07-10/2023-07-13", as for `calibrate`.
        steps: The most gradient steps.
        folds: Of the cross-validation that chooses when to stop.
        learning_curve: Also train on shorter parts of the data, to show what more would add.
        seed, device, root: As for every command.

    Returns:
        The scores: `ts_mae` in °C, beside those of naive forecasts.
    """
    file = model_file(kind)
    if steps < 1:
        raise InputError(f"--steps must be at least 1, not {steps}.")
    if not 2 <= folds <= MAX_FOLDS:
        raise InputError(f"--folds must be from 2 to {MAX_FOLDS}, not {folds}.")
    use_device(device)
    ensure(name, root)
    building = open_building(name, root)
    with building.writing():
        twin, telemetry = uncalibrated_twin(building), load_telemetry(building)
        provenance = building.provenance(MODEL_INPUTS, synthetic=telemetry.synthetic, seed=seed)
        split = choose_split(twin, telemetry, train, validate)
        if learning_curve and not split.validation:
            raise InputError("--learning-curve needs days to score on. Give some with --validate.")
        fit_on = partial(learn, kind, twin, telemetry, steps=steps, folds=folds, seed=seed)

        def validated(trained: TrainedNetwork) -> NetworkCheck:
            record = read_history(
                twin.with_habits(trained.learnt.habits), telemetry, split.validation, HORIZON
            )
            return try_on(twin, trained.learnt, record, split.validation)

        learnt, record, fit = trained = fit_on(split.train, split.validation)
        fitted = try_on(twin, learnt, record, split.train)
        held = validated(trained) if split.validation else None
        for note in gravest_notes([record, (held or fitted).record]):
            log.warning("%s", note)
        if not np.any(learnt.scales.mean_heat_w):
            log.warning(
                "The HVAC never ran in training, so its effect is not learnt. Train on days when it did."
            )
        responses, figures = check_responses(twin, learnt, held or fitted)
        result = {
            "name": building.name,
            "kind": kind,
            "data": provenance["data"],
            "replay": record.mode,
            "train": list(map(str, split.train)),
            "validation": list(map(str, split.validation)),
            "steps": fit.steps,
            "ts_mae": {
                "train": fitted.ts_mae,
                "folds": float(np.mean(fit.folds)),
                "validation": held and held.ts_mae,
                "persistence_train": fitted.persistence,
                "persistence_validation": held and held.persistence,
            },
            **responses,
            "checked_on": "validation" if held else "train",
            "learning_curve": _curve(trained, split, fit_on, validated) if learning_curve else None,
            "file": str(building.path / file),
        }
        notes = {"provenance": provenance, "figures": figures, "zones": list(twin.equipment.labels)}
        save_learnt(building, kind, learnt, notes | {"result": result | {"file": file}})
    return result


def _curve(
    whole: TrainedNetwork,
    split: Split,
    fit_on: Callable[..., TrainedNetwork],
    validated: Callable[[TrainedNetwork], NetworkCheck],
) -> list[dict[str, Any]]:
    """The validation score after training on the last 2, 4, 8... days of readings, and on all of them."""
    record = whole.record
    read = record.index[record.within(split.train) & ~np.isnan(record.recorded.zone_c).all(1)]
    each = (read[1:] - read[:-1]).min()
    total, days, points = len(read) * each / HORIZON, 2, []
    while days < total:
        first = read[-(days * HORIZON // each)]
        spans = [Span(max(span.start, first), span.end) for span in split.train if span.end > first]
        trained = fit_on(spans, (*split.validation, Span(record.index[0], first)))
        points.append({"days": days, "ts_mae": validated(trained).ts_mae})
        days *= 2
    return [*points, {"days": round(total, 2), "ts_mae": validated(whole).ts_mae}]
