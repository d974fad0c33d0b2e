"""`portfolio run`: the same stages over many buildings."""

import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from bldgctl.building.directory import DEVICES, Building, Root, building_at, building_names, workspace
from bldgctl.errors import InputError, suggest
from bldgctl.portfolio.jobs.pools import pool
from bldgctl.portfolio.jobs.stages import Stage
from bldgctl.portfolio.jobs.worker import NO_SCORES, Job, Outcome
from bldgctl.progress import progress

log = logging.getLogger(__name__)

STAGES = ("calibrate", "train sac", "evaluate")
ATTEMPTS = 3
"""For a stage whose process or worker is lost."""
_PASSED = ("done", "up to date")


def run_portfolio(
    names: Sequence[str] = (),
    *,
    stages: Sequence[str] = STAGES,
    again: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Run `stages`, such as "calibrate --trials 200", over the buildings that `names` match, or over all.

    Args:
        names: Names or shell patterns.
        stages: Commands with their options, less the building's name.
        again: Run stages that are up to date too.
        jobs, scheduler: How many stages run at once; or the address of a Dask scheduler.
        root: The folder of buildings.

    Returns:
        The state of each of the `buildings`. One stops at a stage that fails or misses a gate, which is
        reported here and never raised.
    """
    parsed = [Stage.parse(text) for text in ([stages] if isinstance(stages, str) else stages)]
    if not parsed:
        raise InputError("There is no stage to run. Give one, such as --stage calibrate.")
    chosen = select(names, root, new=parsed[0].command in ("fetch", "import"))
    with suppress(OSError):  # a worker takes a missing workspace for one that is not mounted
        workspace(root).mkdir(parents=True, exist_ok=True)
    plan = {name: [stage.for_building(name) for stage in parsed] for name in chosen}
    return run_plan(plan, again=again, jobs=jobs, scheduler=scheduler, root=root)


def select(patterns: Sequence[str], root: Root, *, new: bool = False) -> list[str]:
    """The buildings that names or shell patterns match; all, for none. `new` allows names not yet in use."""
    known, chosen = building_names(root), []
    for pattern in [patterns] if isinstance(patterns, str) else patterns or ["*"]:
        found = [name for name in known if fnmatchcase(name, pattern)]
        if not found and not set(pattern) & set("*?["):
            building_at(pattern, root)
            found = [pattern] if new else []
        if not found:
            cure = (
                suggest(pattern, known) if known else "Run `bldgctl onboard` or `bldgctl portfolio generate`."
            )
            raise InputError(f"No building in {workspace(root)} matches '{pattern}'. {cure}")
        chosen += found
    return list(dict.fromkeys(chosen))


def run_plan(
    plan: Mapping[str, Sequence[Stage]],
    *,
    again: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Run each building's stages in order, and the buildings side by side."""
    folder, began = workspace(root).resolve(), time.monotonic()
    buildings = {name: Building(folder / name) for name in plan}
    outcomes: dict[str, list[Outcome]] = {name: [] for name in plan}
    scores = dict.fromkeys(plan, NO_SCORES)
    attempts: Counter[tuple[str, int]] = Counter()
    finished: SimpleQueue[tuple[str, Future[Any]]] = SimpleQueue()

    with pool(jobs, scheduler) as submit, progress("Stages", sum(map(len, plan.values()))) as advance:

        def start(name: str) -> None:
            number = len(outcomes[name])
            attempts[name, number] += 1
            job = Job(building=buildings[name], stage=plan[name][number], folder=Path.cwd(), again=again)
            future = submit(job)
            future.add_done_callback(lambda done: finished.put((name, done)))

        # The largest go first, so that none is left to run alone at the end.
        for name in sorted(plan, key=lambda name: -_size(buildings[name])):
            start(name)
        while any(len(outcomes[name]) < len(plan[name]) for name in plan):
            name, future = finished.get()
            outcome, scores[name] = _collect(future)
            number, stages = len(outcomes[name]), plan[name]
            if outcome.state == "lost" and attempts[name, number] < ATTEMPTS:
                log.warning("%s: %s runs again. %s", name, stages[number].command, outcome.reason)
            else:
                outcomes[name].append(
                    outcome._replace(state="failed") if outcome.state == "lost" else outcome
                )
                _say(name, stages[number], outcomes[name][-1])
                if outcome.state not in _PASSED:
                    outcomes[name] += [Outcome("not run")] * (len(stages) - number - 1)
                advance(len(outcomes[name]) - number)
            if len(outcomes[name]) < len(stages):
                start(name)

    rows = [_row(name, plan[name], outcomes[name]) | scores[name] for name in plan]
    return {
        "buildings": rows,
        "failed": [row["name"] for row in rows if row["state"] == "failed"],
        "gate_failed": [row["name"] for row in rows if row["state"] == "gate failed"],
        "seconds": round(time.monotonic() - began, 1),
    }


def _size(building: Building) -> int:
    try:
        return (building.path / DEVICES).stat().st_size
    except OSError:
        return 0


def _collect(future: Future[Any]) -> tuple[Outcome, dict[str, Any]]:
    try:
        return future.result()
    except Exception as error:  # whatever befalls one job must not stop the others
        return Outcome("lost", f"Its worker gave no answer ({type(error).__name__}: {error})."), NO_SCORES


def _say(name: str, stage: Stage, outcome: Outcome) -> None:
    for line in outcome.messages:
        if line.startswith("Warning: "):
            log.warning("%s: %s", name, line.removeprefix("Warning: "))
    took = f" after {outcome.seconds:.0f} s" if outcome.seconds else ""
    log.info("%s: %s: %s%s.", name, stage.command, outcome.state, took)


def _row(name: str, stages: Sequence[Stage], outcomes: Sequence[Outcome]) -> dict[str, Any]:
    states = [outcome.state for outcome in outcomes]
    return {
        "name": name,
        "state": next(state for state in ("failed", "gate failed", *_PASSED) if state in states),
        "stages": [
            {"stage": stage.command, **outcome._asdict(), "messages": list(outcome.messages)}
            for stage, outcome in zip(stages, outcomes, strict=True)
        ],
    }
