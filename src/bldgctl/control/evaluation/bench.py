"""Policies run on the same days, in the best fit and across the ensemble, and compared."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from bldgctl.building import fields as f
from bldgctl.control.env import reward
from bldgctl.control.env.core import State, Task, with_params
from bldgctl.control.env.points import PointMap
from bldgctl.control.env.readings import Readings, sense
from bldgctl.control.env.reward import Score
from bldgctl.control.env.scenario import HOUR, Exogenous, at
from bldgctl.control.evaluation import statistics
from bldgctl.control.evaluation.statistics import Values
from bldgctl.control.policies.base import Policy, PolicySetup
from bldgctl.control.policies.mpc import Mpc
from bldgctl.control.policies.recorded import RecordedPolicy
from bldgctl.control.policies.user import CallbackPolicy
from bldgctl.control.rollout import join, rollout, settle, totals
from bldgctl.physics.signals import Action
from bldgctl.progress import progress

TOTALS = (
    "return",
    "cost_usd",
    "carbon_kg",
    "electricity_kwh",
    "gas_kwh",
    "discomfort_kh",
    "underventilated_h",
)
END_USES = {
    "fans": ("fan_w", f.FAN_POWER),
    "cooling": ("cooling_w", f.COOLING_POWER),
    "electric_heating": ("heating_w", f.REHEAT_POWER),
    "pumps": ("pump_w", f.PUMP_POWER),
    "gas": ("gas_w", f.GAS_POWER),
}
"""Each one's field in the simulator's `Use`, and in telemetry."""
NEAR_ZERO = 1e-4
"""A bill or a return under this share of that at full load is no base for a percentage."""

Trace = dict[str, Any]
"""Values for each step, with the spans end to end; and under `members`, the totals in each other fit."""


class Bench:
    def __init__(self, setup: PolicySetup) -> None:
        self.setup, self.task, self.period = setup, setup.task, setup.period
        self.times = self.period.index[self.period.rows]
        self.series: Exogenous = at(jax.device_get(self.period.series), self.period.rows)
        dates, self.day = np.unique(self.times.date, return_inverse=True)
        self.season = pd.DatetimeIndex(dates).month.to_numpy() % 12 // 3
        """Of each day: 0 for December to February."""
        self.kind = np.round(np.bincount(self.day, self.series.inputs.comfort) / HOUR)
        """Of each day: its comfort hours."""

    @cached_property
    def states(self) -> State:
        return settle(self.task, self.period, self.setup.seed)

    @cached_property
    def members(self) -> list[tuple[Task, State]]:
        """The other fits of the ensemble, which the reduced model alone runs."""
        twin = self.setup.twin
        fits = twin.ensemble if self.setup.backend == "reduced" else ()
        tasks = [with_params(self.task, twin, fit) for fit in fits]
        return [(task, settle(task, self.period, self.setup.seed)) for task in tasks]

    def run(self, policy: Policy, label: str) -> Trace:
        """A planner and a user's function are run once, and their setpoints replayed in the other fits."""
        parts, period = [], self.period
        with progress(f"Running {label}", int(period.length[0]) * (1 + len(self.members))) as advance:
            for _, records in rollout(self.task, period, policy, self.states):
                parts.append(records)
                advance(records.score.reward.shape[1])
            run = jax.tree.map(lambda value: value.reshape(len(self.times), *value.shape[2:]), join(parts, 1))
            if isinstance(policy, Mpc | CallbackPolicy):
                policy = self._replay(run.action, policy.sets(self.task.actions))
            members = []
            for task, states in self.members:
                members.append(totals(task, period, policy, states))
                advance(int(period.length[0]))
        inputs = self.series.inputs
        used = run.outputs.power.total
        watts = {use: getattr(used, name) for use, (name, _) in END_USES.items()}
        readings = jax.device_get(_sense(self.task.site, inputs, run.outputs))
        return self.trace(readings, run.action._asdict(), run.score, watts) | {"members": members}

    def _replay(self, actions: Action, names: tuple[str, ...]) -> RecordedPolicy:
        columns = {}
        for name in names:
            values = getattr(actions, name)
            columns[name] = np.zeros((len(self.period.series.presence), *values.shape[1:]), np.float32)
            columns[name][self.period.rows] = values
        return RecordedPolicy(jax.device_put(columns))

    def score_table(self, table: pd.DataFrame) -> Trace:
        """A run elsewhere, from its readings and setpoints by name, with a row for each of our steps."""
        points, blank = PointMap(self.setup.twin, self.task.site, table), np.full(len(table), np.nan)

        def get(name: str) -> Values:
            return table[name].to_numpy(float) if name in table else blank

        readings = points.read(get, blank.shape)
        lengths = self.period.length
        done = np.concatenate([np.arange(length) for length in lengths])
        scored = _score(
            self.task.objective,
            self.task.site,
            self.series,
            readings,
            done,
            np.repeat(lengths, lengths) - done,
        )
        watts = {use: table.filter(regex=f"@{field}$").sum(axis=1) for use, (_, field) in END_USES.items()}
        return self.trace(readings, points.read_setpoints(get, blank.shape), jax.device_get(scored), watts)

    def trace(
        self, readings: Readings, setpoints: Mapping[str, Any], score: Score, watts: Mapping[str, Any]
    ) -> Trace:
        zones = np.asarray(readings.zone_c)[:, np.asarray(self.task.site.conditioned) > 0]
        low, high = np.percentile(zones, [5, 95], axis=-1)
        outside_k, share = jax.device_get(_discomfort(self.series.inputs, readings))
        steps = {name: getattr(score, name) for name in TOTALS if name in score._fields}
        steps |= {name: setpoints[name] for name in ("water_c", "supply_c", "on")}
        steps |= {
            "return": score.reward,
            "underventilated_h": (score.air_quality < -0.6) / HOUR,
            "zone_c": zones.mean(-1),
            "zone_low_c": low,
            "zone_high_c": high,
        }
        return {name: np.asarray(values, float) for name, values in steps.items()} | {
            "zone_kh": (outside_k * (share > 0)).sum(0, dtype=float) / HOUR,
            "end_use_kwh": {use: float(np.asarray(w, float).sum()) / 1000 / HOUR for use, w in watts.items()},
            "members": [],
        }

    def daily(self, trace: Trace, name: str) -> Values:
        return np.bincount(self.day, trace[name])

    def yearly(self, values: Values) -> float | None:
        """A year's total, from each season's mean; None unless all four have a week's days."""
        season = self.season[self.day]
        steps = np.bincount(season, minlength=4)
        if steps.min() < 6 * 24 * HOUR:
            return None
        return float((np.bincount(season, values) / steps).mean() * 365 * 24 * HOUR)

    def saving(self, own: Trace, current: Trace) -> dict[str, Any]:
        """What a policy saves on the building's own operation."""
        full_usd = float(self.task.objective.design_usd_h) * len(self.times) / HOUR
        pct, ends = self._gain(own, current, "cost_usd", "cost_usd", -1, NEAR_ZERO * full_usd)
        return {
            "saving_usd": float((current["cost_usd"] - own["cost_usd"]).sum()),
            "saving_pct": pct,
            "saving_ci_pct": ends,
            "saving_usd_per_year": self.yearly(current["cost_usd"] - own["cost_usd"]),
            "saving_carbon_kg_per_year": self.yearly(current["carbon_kg"] - own["carbon_kg"]),
        }

    def compare(self, own: Trace, current: Trace, baseline: Trace) -> dict[str, Any]:
        """Totals, the saving on `current`, and the paper's gain on the time clock, with 95% intervals."""
        gain, gain_ends = self._gain(own, baseline, "return", "reward", 1, NEAR_ZERO * len(self.times))
        differences = {name: self.daily(own, name) - self.daily(baseline, name) for name in TOTALS}
        intervals = {name: statistics.interval(d, self.season, self.kind) for name, d in differences.items()}
        kw, labels = own["electricity_kwh"] * HOUR, self.setup.twin.equipment.labels
        quarter = pd.Series(kw).groupby(self.times.tz_convert("UTC").ceil("15min")).sum() / (HOUR / 4)
        return {
            **{name: float(own[name].sum()) for name in TOTALS},
            **self.saving(own, current),
            "cost_usd_per_year": self.yearly(own["cost_usd"]),
            "peak_kw": float(kw.max()),
            "peak_15min_kw": float(quarter.max()),
            "gain_pct": gain,
            "gain_ci_pct": gain_ends,
            "difference_ci": {
                name: ends and [end * len(self.season) for end in ends] for name, ends in intervals.items()
            },
            "end_use_kwh": own["end_use_kwh"],
            "zone_discomfort_kh": dict(zip(labels, own["zone_kh"].round(4).tolist(), strict=True)),
        }

    def _gain(
        self, own: Trace, base: Trace, name: str, total: str, sign: int, floor: float
    ) -> tuple[float | None, list[float] | None]:
        """In percent of the base, where more of `sign` times the value is better."""
        ours, theirs = sign * self.daily(own, name), sign * self.daily(base, name)
        if (gain := statistics.gain_pct(float(ours.sum()), float(theirs.sum()), floor)) is None:
            return None, None
        pairs = zip(own["members"], base["members"], strict=True)
        others = [statistics.gain_pct(sign * a[total], sign * b[total], floor) for a, b in pairs]
        known = [x for x in others if x is not None]
        return gain, statistics.gain_interval(ours, theirs, self.season, known, self.kind)


_sense = jax.jit(sense)
_discomfort = jax.jit(reward.zone_discomfort_k)


@jax.jit
def _score(objective: Any, site: Any, series: Exogenous, readings: Readings, done: Any, left: Any) -> Score:
    def one(peak_w: Any, step: tuple[Exogenous, Readings, Any, Any]) -> tuple[Any, Score]:
        row, read, done, left = step
        peak_w, usd = reward.demand_charge(row, read.electricity_w, (done > 0) * peak_w, done, left)
        return peak_w, reward.score(objective, site, row.rates, row.inputs, read, 1 / HOUR, usd)

    return jax.lax.scan(one, np.float32(0), (series, readings, done, left))[1]
