"""`portfolio train`: one SAC policy for many buildings."""

import glob
import hashlib
import json
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from bldgctl.building.directory import SETTINGS, Building, Root, open_building, workspace
from bldgctl.building.files import back_up
from bldgctl.building.times import Span
from bldgctl.control.env.core import make_task
from bldgctl.control.env.scenario import make_scenario
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.control.policies.base import Policy, PolicySetup
from bldgctl.control.policies.file import interface, policy_path, read_policy, save_policy
from bldgctl.control.policies.learned import features, new_policy
from bldgctl.control.policies.registry import controllable_twin
from bldgctl.control.policies.scheduled import Scheduled
from bldgctl.control.results import provenance
from bldgctl.control.rl.checkpoints import Checkpoint
from bldgctl.control.rl.sac import SacHyper
from bldgctl.control.rl.sac_loop import DECISIONS, ENVIRONMENTS, TrainingEnv, learn
from bldgctl.control.rl.train import training_spans, worlds_of
from bldgctl.control.rollout import settle, totals
from bldgctl.control.settings import Settings, read_settings
from bldgctl.errors import InputError
from bldgctl.portfolio.jobs.stages import Stage
from bldgctl.portfolio.run import run_plan, select
from bldgctl.progress import progress
from bldgctl.runtime import use_device
from bldgctl.telemetry.notes import some
from bldgctl.twin.model import Twin

log = logging.getLogger(__name__)

SHARED = "shared.safetensors"
STEPS_EACH, LEAST_STEPS = 10_000, 200_000


class Member(NamedTuple):
    twin: Twin
    settings: Settings
    spans: list[Span]


def train_shared(
    names: Sequence[str] = (),
    *,
    hold_out: Sequence[str] = (),
    steps: int | None = None,
    train: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    device: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Train one policy on the buildings that `names` match, or on all, less those that `hold_out` matches.

    It warns of each building in which the policy does not beat `current` on the held-out weeks.

    Args:
        names, hold_out: Names or shell patterns.
        steps: Half-hour decisions to learn from; by default 10,000 a building, and at least 200,000.
        train: Spans as `A/B`. By default, a year less the held-out weeks.
        out: The policy file; by default `shared.safetensors` in the workspace.
        seed, device, root: As for every command.

    Returns:
        The policy's `file`, and the buildings that it was `trained_on`. With `hold_out`, `held_out` is laid
        out as the result of `run_portfolio`, and has its evaluation on those buildings beside Guideline 36
        and any SAC policy of their own.
    """
    unseen = select(hold_out, root) if hold_out else []
    seen = [name for name in select(names, root) if name not in unseen]
    if not seen:
        raise InputError("--hold-out leaves no building to train on. Hold out fewer.")
    steps = max(LEAST_STEPS, STEPS_EACH * len(seen)) if steps is None else steps
    if steps < (least := len(seen) * ENVIRONMENTS * DECISIONS):
        raise InputError(f"--steps {steps} is too few to visit every building. Give {least:,} or more.")
    path = Path(out or workspace(root) / SHARED)
    if path.suffix != ".safetensors":
        raise InputError(f"--out {path} must end in .safetensors.")
    use_device(device)
    with _only_writer(path):
        earlier = _earlier(path)
        members = [_member(open_building(name, root), train) for name in seen]
        _check_alike(members)
        buildings: dict[str, Any] = {
            name: {"train": list(map(str, spans)), "provenance": provenance(twin, settings, "reduced", seed)}
            for name, (twin, settings, spans) in zip(seen, members, strict=True)
        }
        synthetic = any(member.twin.synthetic for member in members)
        identity = hashlib.sha256(json.dumps([buildings, steps, asdict(SacHyper())]).encode()).hexdigest()
        if earlier.get("identity") == identity:
            log.info("This policy is trained already. For another, change --seed or --steps.")
        else:
            record = {"algorithm": "sac", "backend": "reduced", "steps": steps, "identity": identity}
            origin = members[0].twin.building.provenance([], synthetic=synthetic, seed=seed)
            _train(path, members, record | {"buildings": buildings}, origin)

    plan = {name: [_evaluation(Building(workspace(root) / name), path, seed)] for name in unseen}
    return {
        "file": str(path),
        "steps": steps,
        "synthetic": synthetic,
        "trained_on": seen,
        "held_out": run_plan(plan, root=root) if plan else None,
    }


def _train(
    path: Path, members: Sequence[Member], record: Mapping[str, Any], origin: Mapping[str, Any]
) -> None:
    seed, own = origin["seed"], []
    checkpoint = Checkpoint(path.with_suffix(".checkpoint"), record["identity"])
    with progress("Loading buildings", len(members)) as advance:
        for twin, settings, spans in members:
            own.append(worlds_of(twin, make_task(twin, settings), make_scenario(twin, settings, spans, seed)))
            advance(1)
    # The policy has only the levers that every building has.
    shared = set.intersection(*(set(fits[0].task.actions.optional or ()) for fits in own))
    levers = own[0][0].task.actions
    levers = levers.model_copy(update={"optional": tuple(n for n in levers.optional or () if n in shared)})
    own = [[world._replace(task=replace(world.task, actions=levers)) for world in fits] for fits in own]
    # Each building gets the same number of turns, however many fits its calibration has.
    worlds: list[TrainingEnv] = [fits[turn % len(fits)] for turn in range(max(map(len, own))) for fits in own]
    actor, history = learn(worlds, SacHyper(), record["steps"], seed, checkpoint=checkpoint)
    columns = interface(members[0].twin, worlds[0].task, features, levers)
    columns |= {"zones": None, "air_handlers": None}
    policy = new_policy(actor, levers)
    back_up(path)
    save_policy(path, policy, {**record, **columns, "hyper": asdict(SacHyper()), "history": history}, origin)
    checkpoint.path.unlink(missing_ok=True)
    _warn_of_losses(policy, members, seed)


def _warn_of_losses(policy: Policy, members: Sequence[Member], seed: int) -> None:
    """Judge as `train sac` does: on the held-out weeks, in dollars or by the owner's weights."""
    losing = []
    with progress("Comparing with current", len(members)) as advance:
        for member in members:
            setup = PolicySetup(member.twin, member.settings, seed=seed)
            states = settle(setup.task, setup.period, seed)
            own, current = (
                totals(setup.task, setup.period, each, states)["bill"]
                for each in (policy, Scheduled.current(setup.task.site))
            )
            if not own < current:
                losing.append(member.twin.building.name)
            advance(1)
    if losing:
        log.warning(
            "This policy does not beat `current`, the building's own operation, in %d of %d buildings: %s. "
            "It may need more --steps, or they may need policies of their own.",
            len(losing),
            len(members),
            some(losing, 8),
        )


def _member(building: Building, train: Sequence[str]) -> Member:
    twin = controllable_twin(building)
    spans = training_spans(twin, train) or default_split(twin).train
    return Member(twin=twin, settings=read_settings(building), spans=spans)


def _check_alike(members: Sequence[Member]) -> None:
    first = members[0]
    for twin, settings, _ in members:
        file = twin.building.path / SETTINGS
        if settings.observation.zones != "histogram":
            raise InputError(
                f"{file} observes each zone, which fits no other building. Set `zones: histogram`, or leave "
                f"{twin.building.name} out."
            )
        for section in ("observation", "actions"):
            if getattr(settings, section) != getattr(first.settings, section):
                raise InputError(
                    f"{twin.building.name} and {first.twin.building.name} differ in `{section}` in "
                    f"{SETTINGS}. One policy needs the same in all; make them agree, or leave one out."
                )


def _earlier(path: Path) -> dict[str, Any]:
    """The record of the shared policy that is about to be replaced. No other kind of file may be."""
    if not path.exists():
        return {}
    try:
        if "buildings" in (record := read_policy(path)[1]):
            return record
    except InputError:
        pass
    raise InputError(f"{path} exists, and is not a shared policy of this bldgctl. Move it, or set --out.")


@contextmanager
def _only_writer(path: Path) -> Iterator[None]:
    try:
        lock = FileLock(path.with_name(f".{path.stem}.lock")).acquire(timeout=2)
    except Timeout:
        raise InputError(f"Another bldgctl command is training {path}. Wait for it, or set --out.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another --out.") from None
    with lock:
        for scratch in path.parent.glob(f".{glob.escape(path.stem)}.*.part.*"):  # left by a killed run
            scratch.unlink()
        yield


def _evaluation(building: Building, policy: Path, seed: int) -> Stage:
    own = ["sac"] if policy_path(building, "sac").exists() else []
    policies = (f"--policy={name}" for name in ("g36", *own, policy))
    return Stage("evaluate", (*policies, f"--seed={seed}"))
