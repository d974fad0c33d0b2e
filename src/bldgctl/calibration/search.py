"""Optuna's search over the building-wide parameters."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.trial import FrozenTrial

from bldgctl.calibration.studies import Journal
from bldgctl.physics.parameters import PARAMETERS
from bldgctl.progress import progress

Sampler = Literal["cmaes", "tpe"]
Objective = Callable[[Mapping[str, float]], float]

WORKERS = 2
GENERATION = 16
FAILED = 1e3
"""The score of a trial whose simulation is not finite."""


def distributions(names: Sequence[str]) -> dict[str, BaseDistribution]:
    return {name: FloatDistribution(*PARAMETERS[name][1:3], log=PARAMETERS[name].log) for name in names}


def make_sampler(kind: Sampler, first: Mapping[str, float], seed: int) -> optuna.samplers.BaseSampler:
    if kind == "tpe":
        return optuna.samplers.TPESampler(seed=seed)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return optuna.samplers.CmaEsSampler(x0=dict(first), sigma0=0.15, seed=seed, popsize=GENERATION)


def score(objective: Objective, values: Mapping[str, float]) -> float:
    value = objective(values)
    return value if math.isfinite(value) else FAILED


def search(
    objective: Objective,
    first: Mapping[str, float],
    trials: int,
    sampler: Sampler,
    seed: int,
    journal: Journal,
) -> list[FrozenTrial]:
    """Run `trials` trials, of which the first is `first`, and return them in order.

    The sampler is deterministic, so a search resumes by asking for the same trials again and taking their
    scores from the journal. The outcome is that of a search that was never stopped.
    """
    study = optuna.create_study(sampler=make_sampler(sampler, first, seed))
    study.enqueue_trial(dict(first))
    space, done = distributions(list(first)), 0
    known = {tuple(trial.params[name] for name in first): trial.value for trial in journal.trials}
    with ThreadPoolExecutor(WORKERS) as pool, progress("Searching", trials) as advance:
        while done < trials:
            size = min(trials - done, 1 if done == 0 else GENERATION if sampler == "cmaes" else WORKERS)
            asked = []
            for _ in range(size):
                trial = study.ask(space)
                value = known.get(tuple(trial.params[name] for name in first))
                asked.append(
                    (trial, value, pool.submit(score, objective, trial.params) if value is None else None)
                )
            told = [
                study.tell(trial, running.result() if running else value) for trial, value, running in asked
            ]
            journal.add([trial for trial, (*_, running) in zip(told, asked, strict=True) if running])
            done += size
            advance(size)
    return study.get_trials(deepcopy=False)
