"""`recommend`: the simple measures that save the most in the twin, alone and together."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from bldgctl.building.directory import Root, open_building
from bldgctl.building.files import back_up
from bldgctl.control.env.core import Task, with_params
from bldgctl.control.env.scenario import DAY, HOUR, Scenario, make_scenario
from bldgctl.control.evaluation.bench import Bench, Trace
from bldgctl.control.evaluation.evaluate import assumed_rates
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.control.policies.base import PolicySetup
from bldgctl.control.policies.measures import (
    MEASURES,
    TOGETHER,
    Numbers,
    Requirements,
    measure_policy,
    requirements_of,
)
from bldgctl.control.policies.registry import controllable_twin
from bldgctl.control.policies.scheduled import Scheduled
from bldgctl.control.results import RECOMMENDATION, provenance
from bldgctl.control.rl.sac_loop import TrainingEnv
from bldgctl.control.rollout import rollout, settle
from bldgctl.control.settings import read_settings
from bldgctl.progress import progress
from bldgctl.runtime import use_device

log = logging.getLogger(__name__)

LEAST_SAVING = 0.002
"""A measure that saves under this share of the bill is not worth a visit."""
MORE_EXPOSURE_KH = 0.25
"""The discomfort that a measure may add in four weeks."""
STRAINED, MORE_STRAIN_H = 0.9, 5.0
"""A measure has no feedback, so it must leave room for the twin's error: in four weeks, the average person's
box may spend only this many more hours with its damper beyond STRAINED.
"""
PASSES = 2

Chosen = Mapping[str, Numbers]
"""The numbers of each measure in a combination."""


class MeasureOutcome(NamedTuple):
    cost_usd: float
    exposure_kh: float
    strain_h: float


class Trials:
    """Combinations tried on a week of each season, in one fit."""

    def __init__(self, task: Task, period: Scenario, needs: Requirements, seed: int) -> None:
        self._task, self._period, self._needs = task, period, needs
        self._states = settle(task, period, seed)
        self._done: dict[bytes, MeasureOutcome] = {}
        self._current = self._run({})

    def _run(self, chosen: Chosen) -> MeasureOutcome:
        policy = measure_policy(self._needs, chosen).changing(())
        key = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(policy))
        if key not in self._done:
            heads, sums = np.asarray(self._needs.site.heads), np.zeros(3)
            for _, records in rollout(self._task, self._period, policy, self._states):
                strained = (
                    (records.outputs.air.damper > STRAINED).sum((0, 1)) @ heads / max(heads.sum(), 1e-9)
                )
                sums += records.score.cost_usd.sum(), records.exposure_kh.sum(), strained / HOUR
            cost_usd, exposure_kh, strain_h = sums * 28 * DAY / self._period.length.sum()
            self._done[key] = MeasureOutcome(cost_usd=cost_usd, exposure_kh=exposure_kh, strain_h=strain_h)
        return self._done[key]

    def saving(self, chosen: Chosen) -> float:
        return 1 - self._run(chosen).cost_usd / max(self._current.cost_usd, 1e-9)

    def excess(self, chosen: Chosen) -> float:
        """Above 1 where a combination adds more discomfort or strain than it may."""
        own, current = self._run(chosen), self._current
        return max(
            (own.exposure_kh - current.exposure_kh) / MORE_EXPOSURE_KH,
            (own.strain_h - current.strain_h) / MORE_STRAIN_H,
        )


def recommend(
    name: str | None = None, *, seed: int = 0, device: str | None = None, root: Root = None
) -> dict[str, Any]:
    """Search the twin for measures that a technician can set, and write recommendation.json.

    They are chosen on training weeks, and scored on the held-out weeks across the ensemble.

    Args:
        name: The building; by default, the one last worked on.
        seed: Draws the people.
        device: `cpu` or `gpu`.
        root: The folder of buildings.

    Returns:
        `measures`, the best first, each with the `name` under which `evaluate` takes it as a policy;
        `to_check`, those that an engineer must confirm first; and the twin's `verdict`.
    """
    use_device(device)
    building = open_building(name, root)
    with building.writing():
        twin, settings = controllable_twin(building), read_settings(building)
        origin, setup = provenance(twin, settings, "reduced", seed), PolicySetup(twin, settings, seed=seed)
        needs, task = requirements_of(setup), setup.task
        world = TrainingEnv(task, make_scenario(twin, settings, default_split(twin).train, seed))
        # What the search finds must also hold on other weeks, in other fits.
        others = [with_params(task, twin, fit) for fit in twin.ensemble[:3]] or [task]
        search = Trials(task, world.spread(), needs, seed)
        checks = [Trials(each, world.spread(0.05 + 0.3 * n), needs, seed) for n, each in enumerate(others)]
        found = _search(search, checks, needs)

        bench = Bench(setup)
        current = bench.run(Scheduled.current(task.site), "current")
        rows = [_described(bench, needs, current, title, chosen) for title, chosen in found.items()]
        rows = [row for row in rows if (row["saving_pct"] or 0) >= 100 * LEAST_SAVING]
        rows.sort(key=lambda row: (row["name"] != TOGETHER, -row["saving_pct"]))
        result = {
            "name": building.name,
            "data": origin["data"],
            "synthetic": origin["data"] == "synthetic",
            "verdict": twin.verdict,
            "spans": list(map(str, bench.period.spans)),
            "current": {
                "usd_per_year": bench.yearly(current["cost_usd"]),
                "carbon_kg_per_year": bench.yearly(current["carbon_kg"]),
                "discomfort_kh": float(current["discomfort_kh"].sum()),
            },
            "measures": [row for row in rows if not row["check"]],
            "to_check": [row for row in rows if row["check"]],
            "rates": assumed_rates(bench),
        }
        back_up(building.path / RECOMMENDATION)
        building.write_result(RECOMMENDATION, result, origin)
    return result


def _search(search: Trials, checks: list[Trials], needs: Requirements) -> dict[str, Chosen]:
    """Each measure at its best, and then the best added to one another for as long as that pays."""
    alone: dict[str, Chosen] = {}
    with progress("Trying measures", len(MEASURES) + 1) as advance:
        for name in MEASURES:
            if best := _best(search, checks, needs, {}, name):
                alone[name] = best
            advance(1)
        ranked = sorted((n for n in alone if not MEASURES[n].check), key=lambda n: -search.saving(alone[n]))
        together = _combined(search, checks, needs, ranked, 1)
        if len(together) == 1:  # the best measure took all the discomfort that they may add
            together = max(together, _combined(search, checks, needs, ranked, 0.5), key=search.saving)
        advance(1)
    return alone | ({TOGETHER: together} if len(together) > 1 else {})


def _combined(
    search: Trials, checks: list[Trials], needs: Requirements, ranked: list[str], first_share: float
) -> Chosen:
    together: Chosen = {}
    for name in ranked:
        if not {name, *together} >= {"fan-hours", "optimal-start"}:  # two ways to set the same hours
            together = (
                _best(search, checks, needs, together, name, 1 if together else first_share) or together
            )
    return together


def _best(
    search: Trials, checks: list[Trials], needs: Requirements, before: Chosen, name: str, share: float = 1
) -> Chosen | None:
    """`before` with one more measure, within a share of the limits; None if it adds nothing.

    Its numbers are varied one at a time.
    """
    if (choices := MEASURES[name].choices(needs)) is None:
        return None
    numbers, tried = {key: float(values[0]) for key, values in choices.items()}, []

    def rank(numbers: Numbers) -> tuple[float, float]:
        chosen = {**before, name: numbers}
        tried.append(chosen)
        return -max(search.excess(chosen), share), search.saving(chosen)

    for _ in range(PASSES):
        for key, values in choices.items():
            numbers = max(({**numbers, key: float(value)} for value in values), key=rank)
    least = search.saving(before) + LEAST_SAVING
    worthwhile = [each for each in tried if search.excess(each) <= share and search.saving(each) >= least]
    for chosen in sorted(worthwhile, key=search.saving, reverse=True):
        if all(check.excess(chosen) <= share for check in checks):
            return chosen
    return None


def _described(
    bench: Bench, needs: Requirements, current: Trace, name: str, chosen: Chosen
) -> dict[str, Any]:
    own = bench.run(measure_policy(needs, chosen), name)
    saving = bench.saving(own, current)
    return {
        "name": name,
        "words": " ".join(MEASURES[part].words(needs, numbers) for part, numbers in chosen.items()),
        "setpoints": chosen,
        "saving_pct": saving["saving_pct"],
        "saving_ci_pct": saving["saving_ci_pct"],
        "usd_per_year": saving["saving_usd_per_year"],
        "carbon_kg_per_year": saving["saving_carbon_kg_per_year"],
        "discomfort_kh": float(own["discomfort_kh"].sum()),
        "check": MEASURES[name].check if name in MEASURES else "",
    }
