"""A search of the hyperparameters that the paper tunes."""

import math
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution

from bldgctl.building.directory import Building
from bldgctl.building.files import write_json
from bldgctl.control.rl.sac import SacHyper
from bldgctl.progress import progress

SPACE = {
    "actor_width": CategoricalDistribution((32, 64, 128, 256)),
    "critic_width": CategoricalDistribution((64, 128, 256)),
    "batch": CategoricalDistribution((64, 128, 256)),
    "actor_rate": FloatDistribution(1e-4, 3e-3, log=True),
    "critic_rate": FloatDistribution(1e-4, 5e-3, log=True),
    "discount": FloatDistribution(0.8, 0.99),
}


def search(score: Callable[[SacHyper], float], trials: int, seed: int, path: Path, identity: str) -> SacHyper:
    """The best of `trials`, the first of which is the default. Trials are kept in `path`, and resume."""
    saved = Building(path.parent).read_result(path.name) or {}
    done = saved["trials"] if saved.get("identity") == identity else []
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with progress("Tuning", trials - len(done)) as advance:
        while len(done) < trials:
            # A study made afresh for each trial suggests the same values whether or not the run was broken.
            sampler = optuna.samplers.TPESampler(n_startup_trials=5, seed=(seed + 7919 * len(done)) % 2**32)
            study = optuna.create_study(direction="maximize", sampler=sampler)
            for trial in done:
                past = optuna.create_trial(params=trial["hyper"], distributions=SPACE, value=_value(trial))
                study.add_trial(past)
            chosen = study.ask(SPACE).params if done else {name: asdict(SacHyper())[name] for name in SPACE}
            try:
                done.append({"hyper": chosen, "return": score(SacHyper(**chosen))})
            except ArithmeticError:
                done.append({"hyper": chosen, "return": None})
            write_json(path, {"identity": identity, "trials": done})
            advance(1)
    return SacHyper(**max(done, key=_value)["hyper"])


def _value(trial: dict[str, float | None]) -> float:
    return -math.inf if trial["return"] is None else trial["return"]
