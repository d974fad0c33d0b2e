"""`train sac`, and what it shares with `train iql`."""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bldgctl.building.directory import CALIBRATION, MODEL_INPUTS, Building, Root, open_building
from bldgctl.building.times import Span, parse_span
from bldgctl.control.environment import Task, make_task
from bldgctl.control.networks import Actor, Learned
from bldgctl.control.online import DEFAULT_STEPS, HOLD, World, learn
from bldgctl.control.policy_file import interface, policy_path, read_policy, save_policy
from bldgctl.control.rollout import TimeClock, settle, total_return
from bldgctl.control.sac import Hyper
from bldgctl.control.seasons import default_split
from bldgctl.control.series import DAY, STEP, Period, make_period
from bldgctl.control.settings import Settings, read_settings
from bldgctl.control.statistics import gain_pct
from bldgctl.control.tuning import search
from bldgctl.errors import InputError
from bldgctl.twin.inputs import MAX_DAYS
from bldgctl.twin.model import Twin, load_twin
from bldgctl.twin.neural import model_file, neural_twin, read_learnt
from bldgctl.twin.runtime import use_device

log = logging.getLogger(__name__)

SUMMARY = ("algorithm", "backend", "steps", "return", "baseline_return", "gain_pct", "held_out", "hyper")


def controllable_twin(building: Building, backend: str = "reduced") -> Twin:
    twin = load_twin(building, warn=backend != "modnn")
    if not twin.equipment.plant.serves.any():
        raise InputError(
            f"{building.name} has no VAVs, so there is nothing to control. "
            f"Run `bldgctl label {building.name} --auto`, or add them to its devices."
        )
    if backend == "modnn":
        twin = neural_twin(twin, backend)
        if twin.calibration is None:
            log.warning(
                "%s is not calibrated, so its plant has default efficiencies. Run `bldgctl calibrate %s` to "
                "fit them.",
                *(building.name, building.name),
            )
    return twin


def provenance(
    twin: Twin, settings: Settings, backend: str, seed: int, more: Sequence[str] = ()
) -> dict[str, Any]:
    """A policy, or its score, is `synthetic` unless the model was fitted to measured data."""
    files = [*MODEL_INPUTS, CALIBRATION, *settings.files, *more]
    synthetic = twin.synthetic
    if backend == "modnn":
        files.append(model_file(backend))
        synthetic = (read_learnt(twin.building, backend) or {})["provenance"]["data"] == "synthetic"
    return twin.building.provenance(files, synthetic=synthetic, seed=seed)


def worlds_of(twin: Twin, settings: Settings, period: Period, backend: str = "reduced") -> list[World]:
    """One for each fit in the calibration's ensemble. The grid is too large to hold several."""
    fits = (None, *twin.ensemble) if backend == "reduced" else (None,)
    return [World(make_task(twin, settings, backend, fit), period) for fit in fits]


def training_spans(twin: Twin, given: Sequence[str]) -> list[Span]:
    spans = [parse_span(text, twin.config.timezone) for text in given]
    for span in spans:
        if not DAY <= (span.end - span.start) / STEP <= MAX_DAYS * DAY:
            raise InputError(f"--train {span} must cover from 1 to {MAX_DAYS} days. Give another span.")
    return spans


def train_sac(
    name: str | None = None,
    *,
    backend: str = "reduced",
    steps: int | None = None,
    train: Sequence[str] = (),
    tune: int = 0,
    seed: int = 0,
    device: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Train a policy for `steps` half-hour decisions, and write it to policies/sac.safetensors.

    Its `return` is on the held-out weeks, which play no part in training or tuning.
    """
    steps = DEFAULT_STEPS if steps is None else steps
    if steps < 1 or tune < 0:
        raise InputError(f"--steps must be at least 1 and --tune at least 0, not {steps} and {tune}.")
    use_device(device)
    building = open_building(name, root)
    with building.writing():
        twin, settings = controllable_twin(building, backend), read_settings(building)
        split, path = default_split(twin), policy_path(building, "sac")
        spans = training_spans(twin, train) or split.train
        origin = provenance(twin, settings, backend, seed)
        options = [origin, backend, steps, tune, list(map(str, spans)), asdict(Hyper())]
        identity = hashlib.sha256(json.dumps(options).encode()).hexdigest()
        checkpoint = path.with_suffix(".checkpoint")
        if (record := _finished(path, identity)) is not None:
            log.info("This policy is trained already. For another, change --seed or --steps.")
            return summary(building, path, record)
        if not train:
            first, last = spans[0].start, spans[-1].end
            log.info(
                f"Training on {first:%F} to {last:%F}, less a week in each season; --train sets the days."
            )
        elif any(span.overlaps(week) for span in spans for week in split.held_out):
            log.warning(
                "--train overlaps the weeks that are usually held out, so the return there may flatter."
            )

        period = make_period(twin, settings, [*spans, *split.held_out], seed)
        worlds = worlds_of(twin, settings, period.only(slice(len(spans))), backend)
        judge = make_task(twin, settings) if backend == "grid" else worlds[0].task
        trial = worlds[0].spread()
        states = settle(judge, trial, seed)

        def policy(actor: Actor) -> Learned:
            return Learned(actor, settings.actions, hold=HOLD)

        def check(actor: Actor) -> float:
            return total_return(judge, trial, policy(actor), states)[0]

        def score(hyper: Hyper) -> float:
            return check(learn(worlds, hyper, max(steps // 4, 1), seed)[0])

        hyper = search(score, tune, seed, path.with_suffix(".tuning"), identity) if tune else Hyper()
        actor, curves = learn(
            worlds, hyper, steps, seed, check=check, checkpoint=checkpoint, identity=identity
        )
        record = {
            **{"algorithm": "sac", "backend": backend, "steps": steps, "identity": identity},
            **{"train": list(map(str, spans)), "hyper": asdict(hyper)},
            **held_out_score(twin, judge, period.only(slice(len(spans), None)), policy(actor), seed),
            "history": {**curves, "baseline_return": total_return(judge, trial, TimeClock(), states)[0]},
        }
        save_policy(path, policy(actor), record, origin)
        checkpoint.unlink(missing_ok=True)
        return summary(building, path, {**record, "provenance": origin})


def held_out_score(twin: Twin, task: Task, period: Period, policy: Learned, seed: int) -> dict[str, Any]:
    """The part of a policy's record that says what it fits and how it did."""
    states = settle(task, period, seed)
    own, baseline = (total_return(task, period, each, states)[0] for each in (policy, TimeClock()))
    return {
        **{"return": own, "baseline_return": baseline, "gain_pct": gain_pct(own, baseline)},
        "held_out": list(map(str, period.spans)),
        **interface(twin, task, period.series),
    }


def summary(building: Building, path: Path, record: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "name": building.name,
        **{key: record[key] for key in SUMMARY},
        "synthetic": record["provenance"]["data"] == "synthetic",
        "file": str(path),
    }


def _finished(path: Path, identity: str) -> dict[str, Any] | None:
    try:
        record = read_policy(path)[1]
    except InputError:
        return None
    return record if record.get("identity") == identity else None
