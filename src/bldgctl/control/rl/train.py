"""`train sac` and `train iql`."""

import hashlib
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from bldgctl.building.directory import CALIBRATION, MODEL_INPUTS, Building, Root, open_building
from bldgctl.building.times import Span, parse_span
from bldgctl.control.env.core import Task, make_task
from bldgctl.control.env.scenario import DAY, STEP, Scenario, make_scenario
from bldgctl.control.evaluation.held_out import default_split, without
from bldgctl.control.evaluation.statistics import gain_pct
from bldgctl.control.policies.file import interface, policy_path, read_policy, save_policy
from bldgctl.control.rl import iql, sac
from bldgctl.control.rl import sac_loop as online
from bldgctl.control.rl.checkpoints import Checkpoint, Curves
from bldgctl.control.rl.logged_transitions import transitions
from bldgctl.control.rl.networks import Actor, Learned
from bldgctl.control.rl.sac_loop import HOLD, TrainingEnv
from bldgctl.control.rl.tuning import search
from bldgctl.control.rollout import TimeClock, settle, total_return
from bldgctl.control.settings import SETTINGS, Settings, read_settings
from bldgctl.errors import InputError
from bldgctl.runtime import use_device
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.inputs import MAX_DAYS
from bldgctl.twin.model import Twin, load_twin
from bldgctl.twin.neural import model_file, neural_twin, read_learnt

log = logging.getLogger(__name__)

GRID_STEPS = 20_000
"""The default on the full grid, whose steps cost hundreds of times more."""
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


def worlds_of(
    twin: Twin, settings: Settings, period: Scenario, backend: str = "reduced"
) -> list[TrainingEnv]:
    """One for each fit in the calibration's ensemble. The grid is too large to hold several."""
    fits = (None, *twin.ensemble) if backend == "reduced" else (None,)
    return [TrainingEnv(make_task(twin, settings, backend, fit), period) for fit in fits]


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
    if tune < 0:
        raise InputError(f"--tune must be at least 0, not {tune}.")
    total = (GRID_STEPS if backend == "grid" else online.DEFAULT_STEPS) if steps is None else steps

    def fit(setup: _TrainingSetup) -> tuple[Actor, Curves, Any]:
        worlds, checkpoint = worlds_of(*setup[:3], backend), setup.checkpoint

        def score(hyper: sac.SacHyper) -> float:
            return setup.check(online.learn(worlds, hyper, max(total // 4, 1), seed)[0])

        trials = checkpoint.path.with_suffix(".tuning")
        hyper = search(score, tune, seed, trials, checkpoint.identity) if tune else sac.SacHyper()
        return *online.learn(worlds, hyper, total, seed, check=setup.check, checkpoint=checkpoint), hyper

    use_device(device)
    options = [tune, asdict(sac.SacHyper())]
    return _train(open_building(name, root), "sac", fit, backend, total, train, seed, options)


def train_iql(
    name: str | None = None,
    *,
    backend: str = "reduced",
    steps: int | None = None,
    train: Sequence[str] = (),
    seed: int = 0,
    device: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Learn a policy from the telemetry in `steps` gradient steps, and write it to policies/iql.safetensors.

    `backend` only scores it: no simulated step reaches the learning.
    """
    total = iql.DEFAULT_STEPS if steps is None else steps

    def fit(setup: _TrainingSetup) -> tuple[Actor, Curves, Any]:
        twin, settings, period, check, checkpoint = setup
        if settings.actions.optional:
            raise InputError(
                f"IQL learns the hot water and supply air temperatures alone. Remove actions.optional from "
                f"{twin.building.path / SETTINGS}, or run `bldgctl train sac`."
            )
        recorded = transitions(twin, make_task(twin, settings), period, load_telemetry(twin.building))
        return *iql.learn(
            recorded, iql.IqlHyper(), total, seed, check=check, checkpoint=checkpoint
        ), iql.IqlHyper()

    use_device(device)
    return _train(
        open_building(name, root), "iql", fit, backend, total, train, seed, [asdict(iql.IqlHyper())]
    )


class _TrainingSetup(NamedTuple):
    """What either algorithm is given."""

    twin: Twin
    settings: Settings
    period: Scenario
    """The days that it may learn from."""
    check: Callable[[Actor], float]
    """The simulated return on a few of those days."""
    checkpoint: Checkpoint


def _train(
    building: Building,
    algorithm: str,
    fit: Callable[[_TrainingSetup], tuple[Actor, Curves, Any]],
    backend: str,
    steps: int,
    train: Sequence[str],
    seed: int,
    options: Any,
) -> dict[str, Any]:
    if steps < 1:
        raise InputError(f"--steps must be at least 1, not {steps}.")
    with building.writing():
        twin, settings = controllable_twin(building, backend), read_settings(building)
        split, path = default_split(twin), policy_path(building, algorithm)
        origin, usual = provenance(twin, settings, backend, seed), split.train
        if algorithm == "iql":
            telemetry = load_telemetry(building)
            usual = without(
                Span(*telemetry.table.index[[0, -1]].tz_convert(twin.config.timezone)), split.held_out
            )
            origin["data"] = "synthetic" if telemetry.synthetic else origin["data"]
        spans = _spans(twin, train, usual, split.held_out)
        described = json.dumps([origin, backend, steps, list(map(str, spans)), options])
        checkpoint = Checkpoint(
            path.with_suffix(".checkpoint"), hashlib.sha256(described.encode()).hexdigest()
        )
        if (record := _finished(path, checkpoint.identity)) is not None:
            log.info("This policy is trained already. For another, change --seed or --steps.")
            return _summary(building, path, record)

        # The grid would take longer to score a policy than to train it.
        judge = make_task(twin, settings, "reduced" if backend == "grid" else backend)
        taught = make_scenario(twin, settings, spans, seed)
        held_out = make_scenario(twin, settings, split.held_out, seed, warn=False)
        sample = TrainingEnv(judge, taught).spread()
        states = settle(judge, sample, seed)

        def policy(actor: Actor) -> Learned:
            return Learned(actor, settings.actions, hold=HOLD)

        def check(actor: Actor) -> float:
            return total_return(judge, sample, policy(actor), states)[0]

        actor, curves, hyper = fit(_TrainingSetup(twin, settings, taught, check, checkpoint))
        record = {
            **{"algorithm": algorithm, "backend": backend, "steps": steps, "identity": checkpoint.identity},
            **{"train": list(map(str, spans)), "hyper": asdict(hyper)},
            **_held_out_score(twin, judge, held_out, policy(actor), seed),
            "history": {**curves, "baseline_return": total_return(judge, sample, TimeClock(), states)[0]},
        }
        save_policy(path, policy(actor), record, origin)
        checkpoint.path.unlink(missing_ok=True)
        if record["return"] < record["baseline_return"]:
            cure = (
                "more --steps" if algorithm == "sac" else "logs from every season, with setpoints that vary"
            )
            log.warning("This policy does worse than the time clock. It may need %s.", cure)
        return _summary(building, path, {**record, "provenance": origin})


def _spans(twin: Twin, given: Sequence[str], usual: list[Span], held_out: list[Span]) -> list[Span]:
    spans = training_spans(twin, given)
    if any(span.overlaps(week) for span in spans for week in held_out):
        log.warning("--train overlaps the weeks that are usually held out, so the return there may flatter.")
    if spans:
        return spans
    if not usual:
        raise InputError(
            f"{twin.building.name} has no whole day of telemetry outside the weeks that are held out. Import "
            "more, or choose the days with --train."
        )
    log.info(
        "Training on %s to %s, less a held-out week in each season; --train sets the days.",
        *(f"{time:%F}" for time in (usual[0].start, usual[-1].end)),
    )
    return usual


def _held_out_score(twin: Twin, task: Task, period: Scenario, policy: Learned, seed: int) -> dict[str, Any]:
    """The part of a policy's record that says what it fits and how it did."""
    states = settle(task, period, seed)
    own, baseline = (total_return(task, period, each, states)[0] for each in (policy, TimeClock()))
    return {
        **{"return": own, "baseline_return": baseline, "gain_pct": gain_pct(own, baseline)},
        "held_out": list(map(str, period.spans)),
        **interface(twin, task, period.series),
    }


def _summary(building: Building, path: Path, record: Mapping[str, Any]) -> dict[str, Any]:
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
