"""The search over the building-wide parameters, kept as an Optuna study."""

import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Literal, Protocol

import cmaes
import numpy as np
import optuna
from optuna.distributions import FloatDistribution
from optuna.trial import FrozenTrial, TrialState

from bldgctl.calibration.physical.studies.journal import Objective, Study, Values
from bldgctl.physics.parameters import PARAMETERS
from bldgctl.progress import progress

Sampler = Literal["cmaes", "tpe"]
Ranges = dict[str, FloatDistribution]

AT_ONCE = {"cmaes": 16, "tpe": 2}
"""Trials that are proposed together, and so are simulated together. For CMA-ES it is a generation."""
FAILED = 1e3
"""The score of a trial whose simulation is not finite."""
TURNING = 3
"""For this many generations north goes all the way round, since no slope leads from one facade to the next.
"""
REDRAWS = 20
"""How often CMA-ES draws again when a proposal is out of range, before it clips it."""


class Proposer(Protocol):
    def ask(self, count: int) -> list[Values]:
        """The values of the next trials."""

    def tell(self, trials: Sequence[FrozenTrial]) -> None:
        """Learn from finished trials, whose values need not be those that were proposed."""


class _Evolution:
    """CMA-ES (Hansen, arXiv:1604.00772), with each range scaled to run from 0 to 1.

    This is the library behind Optuna's `CmaEsSampler`. That sampler unpickles its state and reads the whole
    study for every proposal, which takes longer than a simulation.
    """

    def __init__(self, first: Mapping[str, float], space: Ranges, seed: int, population: int) -> None:
        self._names = list(space)
        self._log = np.array([each.log for each in space.values()])
        self._ends = np.array([(each.low, each.high) for each in space.values()]).T
        self._low, self._high = self._warp(self._ends)
        self._cma = cmaes.CMA(
            mean=self._scaled(first),
            sigma=0.1,
            bounds=np.tile([0.0, 1.0], (len(space), 1)),
            seed=seed,
            n_max_resampling=REDRAWS,
            population_size=population,
        )

    def _warp(self, values: np.ndarray) -> np.ndarray:
        return np.log(values, where=self._log, out=values.astype(float))

    def _scaled(self, values: Mapping[str, float]) -> np.ndarray:
        warped = self._warp(np.array([values[name] for name in self._names]))
        return np.clip((warped - self._low) / (self._high - self._low), 0, 1)

    def ask(self, count: int) -> list[Values]:
        warped = self._low + (self._high - self._low) * np.array([self._cma.ask() for _ in range(count)])
        values = np.clip(np.exp(warped, where=self._log, out=warped), *self._ends)
        if "north" in self._names and self._cma.generation < TURNING:
            values[:, self._names.index("north")] = (np.arange(count) + 0.5) * 360 / count - 180
        return [dict(zip(self._names, row, strict=True)) for row in values.tolist()]

    def tell(self, trials: Sequence[FrozenTrial]) -> None:
        if len(trials) == self._cma.population_size:
            self._cma.tell([(self._scaled(trial.params), trial.values[0]) for trial in trials])


class _Parzen:
    """Optuna's tree-structured Parzen estimator."""

    def __init__(self, space: Ranges, seed: int) -> None:
        self._space = space
        self._study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))

    def ask(self, count: int) -> list[Values]:
        asked = [self._study.ask(dict(self._space)) for _ in range(count)]
        for trial in asked:  # the sampler passes over failed trials, and learns from those that it is told
            self._study.tell(trial, state=TrialState.FAIL)
        return [trial.params for trial in asked]

    def tell(self, trials: Sequence[FrozenTrial]) -> None:
        self._study.add_trials(trials)


def search(
    objective: Objective, first: Mapping[str, float], trials: int, sampler: Sampler, seed: int, kept: Study
) -> list[FrozenTrial]:
    """Run `trials` trials, of which the first is `first`, and return them in order.

    A trial that `kept` already holds is not run again: its stored values and score take the place of the
    proposal. So a search resumes, or joins others, on any machine. On machines whose arithmetic agrees, the
    outcome is that of one process that was never stopped.
    """

    def finite(batch: Sequence[Mapping[str, float]]) -> list[float]:
        return [float(score) if math.isfinite(score) else FAILED for score in objective(batch)]

    space = {
        name: FloatDistribution(PARAMETERS[name].low, PARAMETERS[name].high, log=PARAMETERS[name].log)
        for name in first
    }
    at_once = AT_ONCE[sampler]
    proposer: Proposer = _Parzen(space, seed) if sampler == "tpe" else _Evolution(first, space, seed, at_once)
    done: list[FrozenTrial] = []
    with progress("Searching", trials) as advance:
        while len(done) < trials:
            asked = proposer.ask(min(trials - len(done), at_once)) if done else [dict(first)]
            scored = kept.score(finite, dict(enumerate(asked, len(done))), space)
            proposer.tell(scored)
            done += scored
            advance(len(scored))
    return done


def basins(done: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    """The best trial; and, where north is searched, the best that turns the building another way."""
    ranked = sorted(done, key=lambda trial: trial.values[0])
    north = ranked[0].params.get("north", 0)
    turned = (trial for trial in ranked if abs((trial.params.get("north", 0) - north + 180) % 360 - 180) > 60)
    return [ranked[0], *islice(turned, 1)]
