"""Optuna's search over the building-wide parameters."""

import math
import warnings
from collections.abc import Mapping
from typing import Literal

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.trial import FrozenTrial

from bldgctl.calibration.physical.journal import Objective, Study
from bldgctl.physics.parameters import PARAMETERS
from bldgctl.progress import progress

Sampler = Literal["cmaes", "tpe"]

AT_ONCE = {"cmaes": 16, "tpe": 2}
"""Trials that are proposed together, and so can run side by side. For CMA-ES it is a generation."""
FAILED = 1e3
"""The score of a trial whose simulation is not finite."""


def _sampler(kind: Sampler, first: Mapping[str, float], seed: int) -> optuna.samplers.BaseSampler:
    if kind == "tpe":
        return optuna.samplers.TPESampler(seed=seed)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return optuna.samplers.CmaEsSampler(x0=dict(first), sigma0=0.1, seed=seed, popsize=AT_ONCE[kind])


def search(
    objective: Objective, first: Mapping[str, float], trials: int, sampler: Sampler, seed: int, kept: Study
) -> list[FrozenTrial]:
    """Run `trials` trials, of which the first is `first`, and return them in order.

    The sampler is deterministic. So a search resumes, or joins others, by proposing the same trials again
    and taking their scores from `kept`. The outcome is that of one process that was never stopped.
    """

    def finite(values: Mapping[str, float]) -> float:
        value = objective(values)
        return value if math.isfinite(value) else FAILED

    space: dict[str, BaseDistribution] = {
        name: FloatDistribution(*PARAMETERS[name][1:3], log=PARAMETERS[name].log) for name in first
    }
    study = optuna.create_study(sampler=_sampler(sampler, first, seed))
    study.enqueue_trial(dict(first))
    done: list[FrozenTrial] = []
    with progress("Searching", trials) as advance:
        while len(done) < trials:
            asked = [
                study.ask(space) for _ in range(min(trials - len(done), AT_ONCE[sampler] if done else 1))
            ]
            scored = kept.score(finite, {trial.number: trial.params for trial in asked}, space)
            for trial, result in zip(asked, scored, strict=True):
                study.tell(trial, result.value)
            done += scored
            advance(len(asked))
    return done
