"""What a worker does: one stage of one building, in a process of its own."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from bldgctl.building.directory import CALIBRATION, CONFIG, Building
from bldgctl.errors import InputError
from bldgctl.portfolio.jobs.freshness import EVALUATION, Receipt, stale_results
from bldgctl.portfolio.jobs.stages import Stage

State = Literal["done", "up to date", "gate failed", "failed", "lost", "not run"]
NO_SCORES: dict[str, Any] = {"data": None, "ts_mae": None, "gain_pct": {}}
_PLAIN = {"PYTHONIOENCODING": "utf-8", "TTY_COMPATIBLE": "0", "NO_COLOR": "1"}
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
"""As on a Dask worker. With more threads, linear algebra rounds differently, and scores would not match."""


class Job(NamedTuple):
    building: Building
    """With an absolute path."""
    stage: Stage
    folder: Path
    """Where the stage's relative paths start."""
    again: bool
    gpu: str | None = None
    """The only GPU that the stage may see."""


class Outcome(NamedTuple):
    state: State
    reason: str | None = None
    seconds: float = 0.0
    messages: tuple[str, ...] = ()
    """The lines that the stage wrote on stderr."""
    result: dict[str, Any] | None = None


def work(job: Job, tether: int | None = None) -> tuple[Outcome, dict[str, Any]]:
    """The outcome, and the building's scores after it.

    The stage stops when the far end of the pipe `tether` closes; by default, when this process ends.
    """
    building = job.building
    for folder in (building.path.parent, job.folder):
        if not folder.is_dir():
            reason = f"The worker cannot see {folder}. Mount it at the same path on every machine."
            return Outcome("failed", reason), NO_SCORES
    try:
        if (building.path / CONFIG).exists():
            building.config()
        receipt = Receipt(building, job.stage, job.folder)
        if not job.again and (earlier := receipt.earlier()):
            outcome = Outcome("gate failed" if earlier["gate"] else "up to date", earlier["gate"])
        else:
            outcome = _run(job, _own_tether() if tether is None else tether)
            if outcome.state in ("done", "gate failed"):
                receipt.keep(outcome.reason)
        return outcome, _scores(building)
    except InputError as error:
        return Outcome("failed", str(error)), NO_SCORES


@cache
def _own_tether() -> int:
    return os.pipe()[0]


def _run(job: Job, tether: int) -> Outcome:
    program = [sys.executable, "-P", "-m", "bldgctl.portfolio.jobs.child", *job.stage.command.split()]
    arguments = [job.building.name, "--root", str(job.building.path.parent), "--json", *job.stage.options]
    began = time.monotonic()
    ended = subprocess.run(
        [*program, *arguments],
        stdin=tether,
        capture_output=True,
        cwd=job.folder,
        env={**os.environ, **_PLAIN, **_ONE_THREAD} | ({"CUDA_VISIBLE_DEVICES": job.gpu} if job.gpu else {}),
        encoding="utf-8",
        errors="replace",
    )
    code, lines, result = ended.returncode, ended.stderr.splitlines(), None
    with suppress(ValueError, IndexError):  # a policy of the user's may print before the result
        result = json.loads(ended.stdout.splitlines()[-1])
    outcome = partial(
        Outcome, seconds=round(time.monotonic() - began, 1), messages=tuple(lines), result=result
    )
    if code == 0:
        return outcome("done")
    if code < 0:
        return outcome("lost", f"Its process was killed by signal {-code}. Check the free memory.")
    if code == 1 and (gate := re.search(r"^Gate failed: (.*)", ended.stderr, re.MULTILINE)):
        return outcome("gate failed", gate[1])
    if error := re.search(r"^Error: (.*)", ended.stderr, re.MULTILINE):
        return outcome("failed", error[1])
    return outcome("failed", " ".join([f"It ended with code {code}.", *lines[-1:]]))


def _scores(building: Building) -> dict[str, Any]:
    """From the results that are up to date."""
    stale, scores = stale_results(building), dict(NO_SCORES)
    calibration, evaluation = (
        None if file in stale else building.read_result(file) for file in (CALIBRATION, EVALUATION)
    )
    if calibration:
        scores |= {"data": calibration["provenance"]["data"], "ts_mae": calibration["ts_mae"]["validation"]}
    if evaluation:
        gains = {name: own["gain_pct"] for name, own in evaluation["policies"].items() if name != "baseline"}
        scores |= {"data": evaluation["provenance"]["data"], "gain_pct": gains}
    return scores
