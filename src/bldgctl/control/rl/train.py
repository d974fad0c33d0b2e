"""`train sac` and `train iql`."""

import hashlib
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from bldgctl.building.directory import Building, Root, open_building
from bldgctl.building.files import back_up
from bldgctl.building.times import Span, parse_span
from bldgctl.control.env import actions
from bldgctl.control.env.core import Task, make_task, with_params
from bldgctl.control.env.scenario import DAY, STEP, Scenario, make_scenario
from bldgctl.control.evaluation.bench import Bench
from bldgctl.control.evaluation.held_out import default_split, without
from bldgctl.control.evaluation.statistics import gain_pct
from bldgctl.control.policies.base import PolicySetup
from bldgctl.control.policies.file import interface, policy_path, read_policy, save_policy
from bldgctl.control.policies.learned import Learned, new_policy
from bldgctl.control.policies.registry import controllable_twin
from bldgctl.control.policies.scheduled import Scheduled, TimeClock
from bldgctl.control.results import provenance
from bldgctl.control.rl import iql, sac, sac_loop
from bldgctl.control.rl.checkpoints import Checkpoint, Curves
from bldgctl.control.rl.logged_transitions import transitions
from bldgctl.control.rl.networks import Actor
from bldgctl.control.rl.sac_loop import Check, TrainingEnv, merit
from bldgctl.control.rl.tuning import search
from bldgctl.control.rollout import settle, totals
from bldgctl.control.settings import Settings, read_settings
from bldgctl.errors import InputError
from bldgctl.runtime import use_device
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.backends import backend_named
from bldgctl.twin.inputs import MAX_DAYS
from bldgctl.twin.model import Twin

log = logging.getLogger(__name__)

GRID_STEPS = 20_000
"""The default on the full grid, whose steps cost hundreds of times more."""
SUMMARY = (
    "algorithm",
    "backend",
    "steps",
    "levers",
    "saving_pct",
    "saving_ci_pct",
    "saving_usd_per_year",
    "discomfort_kh",
    "current_discomfort_kh",
    "beats_current",
    "return",
    "baseline_return",
    "gain_pct",
    "held_out",
    "hyper",
)


def worlds_of(twin: Twin, task: Task, period: Scenario, backend: str = "reduced") -> list[TrainingEnv]:
    """One for each fit in the calibration's ensemble. The grid is too large to hold several."""
    others = [with_params(task, twin, fit) for fit in twin.ensemble] if backend == "reduced" else []
    return [TrainingEnv(each, period) for each in (task, *others)]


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

    Its `saving_pct` and `return` are on the held-out weeks, which play no part in training or tuning. A
    policy that it replaces is kept in the folder `backups`.

    Args:
        name: The building; by default, the one last worked on.
        backend: The model that it trains on: `reduced`, `grid` or `modnn`.
        steps: By default 100,000, or 20,000 on the grid.
        train: Spans as `A/B`. By default, a year less the held-out weeks.
        tune: How many sets of hyperparameters to try first.
        seed: For all that is random.
        device: `cpu` or `gpu`.
        root: The folder of buildings.
    """
    if tune < 0:
        raise InputError(f"--tune must be at least 0, not {tune}.")
    total = (GRID_STEPS if backend == "grid" else sac_loop.DEFAULT_STEPS) if steps is None else steps

    def fit(setup: _TrainingSetup) -> tuple[Actor, Curves, Any]:
        task = make_task(setup.twin, setup.settings, backend)
        worlds, checkpoint = worlds_of(setup.twin, task, setup.period, backend), setup.checkpoint

        def score(hyper: sac.SacHyper) -> float:
            return setup.check(sac_loop.learn(worlds, hyper, max(total // 4, 1), seed)[0])["merit"]

        trials = checkpoint.path.with_suffix(".tuning")
        hyper = search(score, tune, seed, trials, checkpoint.identity) if tune else sac.SacHyper()
        return *sac_loop.learn(worlds, hyper, total, seed, check=setup.check, checkpoint=checkpoint), hyper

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

    `backend` only scores it: no simulated step reaches the learning. The arguments are those of `train_sac`.
    """
    total = iql.DEFAULT_STEPS if steps is None else steps

    def fit(setup: _TrainingSetup) -> tuple[Actor, Curves, Any]:
        twin, hyper = setup.twin, iql.IqlHyper()
        task = make_task(twin, setup.settings)
        task = replace(task, actions=task.actions.model_copy(update={"optional": ()}))
        recorded = transitions(twin, task, setup.period, load_telemetry(twin.building))
        return *iql.learn(recorded, hyper, total, seed, check=setup.check, checkpoint=setup.checkpoint), hyper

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
    check: Check
    """The simulated scores on a few of those days."""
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
            return _summary(twin, path, record)

        # The grid would take longer to score a policy than to train it.
        bench = Bench(PolicySetup(twin, settings, backend_named(backend).quick, seed))
        judge, taught = bench.task, make_scenario(twin, settings, spans, seed)
        levers = judge.actions if algorithm == "sac" else judge.actions.model_copy(update={"optional": ()})
        moved = actions.in_use(levers, judge.site)
        listed = ", ".join(actions.SETPOINTS[name].words for name in moved)
        log.info(
            "The levers are: %s.%s",
            listed,
            " actions.optional in control.yaml sets them." * (algorithm == "sac"),
        )
        sample = TrainingEnv(judge, taught).spread()
        states = settle(judge, sample, seed)
        current = totals(judge, sample, Scheduled.current(judge.site), states)

        def policy(actor: Actor) -> Learned:
            return new_policy(actor, levers, "correction" if algorithm == "sac" else "guarded", judge.site)

        def check(actor: Actor) -> dict[str, float]:
            own = totals(judge, sample, policy(actor), states)
            saving = gain_pct(-own["cost_usd"], -current["cost_usd"]) or 0.0
            return {"merit": merit(own, current), "return": own["reward"], "saving_pct": saving}

        actor, curves, hyper = fit(_TrainingSetup(twin, settings, taught, check, checkpoint))
        record = {
            "algorithm": algorithm,
            "backend": backend,
            "steps": steps,
            "identity": checkpoint.identity,
            "train": list(map(str, spans)),
            "hyper": asdict(hyper),
            "levers": moved,
            **_held_out_score(bench, policy(actor)),
            "history": {**curves, "baseline_return": totals(judge, sample, TimeClock(), states)["reward"]},
        }
        earlier = back_up(path, building.path)
        save_policy(path, policy(actor), record, origin)
        checkpoint.path.unlink(missing_ok=True)
        _compare(record, earlier)
        return _summary(twin, path, {**record, "provenance": origin}) | {"earlier": earlier and str(earlier)}


def _compare(record: Mapping[str, Any], earlier: Path | None) -> None:
    """Say so if the policy loses to the building's own operation, or to the one that it replaced."""
    if not record["beats_current"]:
        sac_run = record["algorithm"] == "sac"
        cure = "more --steps" if sac_run else "logs from every season, with setpoints that vary"
        log.warning(
            "This policy does not beat `current`, the building's own operation. It may need %s.", cure
        )
    before = (_record(earlier) or {}).get("saving_pct") if earlier else None
    if before is not None and before > (record["saving_pct"] or 0):
        log.warning("The policy that this replaced saved more, %.1f%%. It is kept as %s.", before, earlier)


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


def _held_out_score(bench: Bench, policy: Learned) -> dict[str, Any]:
    """The part of a policy's record that says what it fits and how it did."""
    task = bench.task
    own, current = bench.run(policy, "the policy"), bench.run(Scheduled.current(task.site), "current")
    earned = float(own["return"].sum())
    baseline = totals(task, bench.period, TimeClock(), bench.states)["reward"]
    saving = bench.saving(own, current)
    ahead = earned > current["return"].sum() if task.objective.weighted else saving["saving_usd"] > 0
    return {
        **saving,
        "discomfort_kh": float(own["discomfort_kh"].sum()),
        "current_discomfort_kh": float(current["discomfort_kh"].sum()),
        "beats_current": bool(ahead),
        "return": earned,
        "baseline_return": baseline,
        "gain_pct": gain_pct(earned, baseline),
        "held_out": list(map(str, bench.period.spans)),
        **interface(bench.setup.twin, task, policy.describe, policy.bounds),
    }


def _summary(twin: Twin, path: Path, record: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "name": twin.building.name,
        **{key: record[key] for key in SUMMARY},
        "verdict": twin.verdict,
        "synthetic": record["provenance"]["data"] == "synthetic",
        "file": str(path),
        "earlier": None,
    }


def _record(path: Path) -> dict[str, Any] | None:
    try:
        return read_policy(path)[1]
    except InputError:
        return None


def _finished(path: Path, identity: str) -> dict[str, Any] | None:
    record = _record(path) or {}
    return record if record.get("identity") == identity and "kind" in record else None
