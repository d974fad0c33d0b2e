"""`load_controller`: any policy, run on named readings from a building, a log or another simulator."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bldgctl.building.directory import TELEMETRY, Root, open_building
from bldgctl.building.times import Span
from bldgctl.control.env import actions, reward
from bldgctl.control.env.actions import REQUIRED
from bldgctl.control.env.core import Task, reset
from bldgctl.control.env.points import Limits, PointMap
from bldgctl.control.env.readings import Band, Readings, Situation
from bldgctl.control.env.scenario import HOUR, STEP, Exogenous, Scenario, at, make_scenario
from bldgctl.control.policies.base import Policy, PolicySetup, Steering, begin, steer
from bldgctl.control.policies.learned import Learned
from bldgctl.control.policies.recorded import RecordedPolicy, recorded
from bldgctl.control.policies.registry import build, controllable_twin
from bldgctl.control.policies.user import CallbackPolicy
from bldgctl.control.settings import read_settings
from bldgctl.errors import InputError
from bldgctl.physics.signals import Action
from bldgctl.runtime import use_device
from bldgctl.telemetry.notes import some
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.to_telemetry import to_table

log = logging.getLogger(__name__)

CALENDAR = pd.Timedelta(days=28)
"""How much of the calendar and the tariff is worked out at a time."""
LONGEST_PAUSE = HOUR
"""After more steps than this without a call, the policy starts afresh."""


def load_controller(name: str | None = None, policy: str = "sac", root: Root = None) -> "Controller":
    """A policy, ready to run beside a building.

    Args:
        name: The building; by default, the one last worked on.
        policy: Any name that `--policy` takes.
        root: The folder of buildings.
    """
    use_device()
    building = open_building(name, root)
    setup = PolicySetup(controllable_twin(building), read_settings(building))
    return Controller(setup, build(setup, policy).policy, policy)


class Controller:
    """Call `step` every five minutes. Names are `device@field`, and values are in the stored units."""

    reads: tuple[str, ...]
    """The readings that it uses."""
    writes: dict[str, Limits]
    """The setpoints that it answers with, each with its `low`, `high` and `change_per_hour`."""
    changes: tuple[str, ...]
    """Those of `writes` that the policy chooses. The rest repeat the building's own operation."""
    missing: tuple[str, ...]
    """Those of `reads` that the last step lacked."""

    def __init__(self, setup: PolicySetup, policy: Policy, name: str) -> None:
        twin, task = setup.twin, setup.task
        self.name, self._setup, self._policy, self._task = name, setup, policy, task
        site = policy.site if isinstance(policy, Learned) and policy.site is not None else task.site
        site = jax.device_get(site._replace(operation=task.site.operation))
        stored = (twin.building.path / TELEMETRY).exists()
        logged = list(load_telemetry(twin.building).table) if stored else []
        self._points = PointMap(twin, site, logged)
        used = list(policy.reads(task.observation))
        if setup.settings.tariff.demand.usd_per_kw and policy.hold > 1:
            used.append("electricity_w")
        if "electricity_w" in used and not self._points.sensors["electricity_w"].points:
            self._points = PointMap(twin, site, _simulated_names(setup))
        logs = {"zone_c": site.logs_temperature, "flow_m3s": site.logs_flow, "damper": site.logs_damper}
        logs["valve"] = site.logs_valve
        whole = "people" in used  # the paper's observation takes whatever it is given
        self.reads = tuple(
            point.name
            for reading in dict.fromkeys(used)
            for point in self._points.sensors[reading].among(logged)
            if whole or reading not in logs or logs[reading][point.place]
        )
        self._sets = tuple(dict.fromkeys((*REQUIRED, *policy.sets(task.actions))))
        self.changes = tuple(self._points.limits(task.actions, policy.sets(task.actions)))
        self.writes = self._points.limits(task.actions, self._sets)
        self.missing, self._reported = (), set[str]()
        self._period: Scenario | None = None
        self._span: Span
        self._given: tuple[list[Any], Any]
        self._time: pd.Timestamp | None = None
        self._carry: Any = None
        self._answer: dict[str, float] = {}
        self._due = 0
        self._widen()

    def step(self, time: datetime, readings: Mapping[str, Any]) -> dict[str, float]:
        """The setpoints for the five minutes after `time`, within their bounds and rates.

        A reading that is absent, None or not finite is missing. It is warned of once and listed in `missing`.
        A second call within the same five minutes repeats the answer.
        """
        now = _aware(time).tz_convert("UTC").round(STEP)
        values = {name: _number(name, readings.get(name)) for name in self.reads}
        self._report([name for name, value in values.items() if math.isnan(value)])
        passed = None if self._time is None else (now - self._time) // STEP
        if passed == 0:
            return dict(self._answer)
        period, row = self._locate(now + STEP)
        read = self._points.read(lambda name: values.get(name, math.nan))
        if passed is None or not 0 < passed <= LONGEST_PAUSE:
            logged = self._points.read_setpoints(lambda name: _number(name, readings.get(name)))
            self._carry, self._due = _first(self._task, period.series, self._policy, row, read, logged), 0
        else:
            self._due -= passed
        policy, planning = self._policy, self._due <= 0
        if isinstance(policy, CallbackPolicy):
            seen = _situation(self._task, period.series, row, read, self._carry)
            self._given = jax.tree.flatten((self._task, period.series, policy.ask(seen, period.index[row])))
            policy.warn_if_clipped()
        if planning:
            self._due = policy.hold
        self._carry = _advance(*self._given, row, read, self._carry, planning)
        action = self._carry[0]
        named = self._points.write({name: getattr(action, name) for name in self._sets})
        self._time, self._answer = now, {name: float(value) for name, value in named.items()}
        return dict(self._answer)

    def _locate(self, time: pd.Timestamp) -> tuple[Scenario, Any]:
        """The calendar that holds a time, and its row there."""
        if self._period is None or not self._span.start <= time < self._span.end:
            setup, span = self._setup, Span(time, time + CALENDAR)
            self._period = make_scenario(setup.twin, setup.settings, [span], setup.seed, warn=False)
            if isinstance(self._policy, RecordedPolicy):
                self._policy = recorded(replace(setup, days=self._period))
            self._span, self._given = span, jax.tree.flatten((self._task, self._period.series, self._policy))
        return self._period, np.int32(self._period.first[0] + (time - self._span.start) // STEP)

    def _report(self, missing: list[str]) -> None:
        self.missing = tuple(missing)
        if new := [name for name in missing if name not in self._reported]:
            self._reported.update(new)
            log.warning("%s has no reading of %s, and carries on without.", self.name, some(new))

    def _widen(self) -> None:
        """What a building's own controls do is not held to the bounds and rates of control.yaml."""
        if self._policy.limited:
            return
        for name, limits in self.writes.items():
            if name.endswith("temperature_setpoint"):
                low, high = (20.0, 100.0) if "water" in name.rpartition("@")[2] else (4.0, 45.0)
                self.writes[name] = Limits(low, high, math.inf)
            else:
                self.writes[name] = limits._replace(change_per_hour=math.inf)


Carry = tuple[Action, Any, Steering | None]
"""The last action, the month's peak power and the policy's memory."""


def _situation(task: Task, series: Exogenous, row: Any, readings: Readings, carry: Carry) -> Situation:
    last, peak_w, _ = carry
    zones = jnp.ones_like(task.heads)
    return Situation(
        site=task.site,
        readings=readings,
        last=last,
        series=series,
        row=row,
        band=Band(zones * series.inputs.heating_c[row], zones * series.inputs.cooling_c[row]),
        peak_w=peak_w,
        actions=task.actions,
        observation=task.observation,
    )


@eqx.filter_jit
def _first(
    task: Task, series: Exogenous, policy: Policy, row: Any, readings: Readings, logged: dict[str, Any]
) -> Carry:
    """Rates start from the setpoints among the first readings, or else from the building's own."""
    site = task.site
    last = actions.filled(site, site.operation.setpoints(at(series, row - 1).inputs), site.min_outside_air)
    last = last._replace(**{n: jnp.where(jnp.isnan(v), getattr(last, n), v) for n, v in logged.items()})
    peak_w = _peak(series, row, readings, jnp.float32(0))
    return last, peak_w, begin(policy, _situation(task, series, row, readings, (last, peak_w, None)))


def _peak(series: Exogenous, row: Any, readings: Readings, before_w: Any) -> Any:
    return reward.demand_charge(at(series, row - 1), readings.electricity_w, before_w, row, row)[0]


@partial(jax.jit, static_argnames=("shape", "planning"))
def _advance(
    leaves: list[Any], shape: Any, row: Any, readings: Readings, carry: Any, planning: bool
) -> Carry:
    """The task, the series and the policy come flattened, as flattening them takes longer than a step."""
    task, series, policy = jax.tree.unflatten(shape, leaves)
    last, peak_w, steering = carry
    peak_w = _peak(series, row, readings, peak_w)
    seen = _situation(task, series, row, readings, (last, peak_w, None))
    if planning:
        steering = steering._replace(memory=policy.plan(seen, steering.memory))
    action, steering = steer(policy, seen, steering)
    return actions.filled(task.site, action, task.site.min_outside_air), peak_w, steering


def _simulated_names(setup: PolicySetup) -> pd.Index:
    """The columns that `simulate` writes. They name the meters of a building that has logged none."""
    series = setup.period.series
    state = eqx.filter_eval_shape(reset, setup.task, series, jax.random.PRNGKey(0), HOUR, 1)
    inputs, action, outputs = jax.tree.map(
        lambda value: np.ones((1, *value.shape)), (at(series, 0).inputs, state.action, state.outputs)
    )
    return to_table(setup.twin, setup.period.index[:1], inputs, action, outputs).columns


def _aware(time: Any) -> pd.Timestamp:
    try:
        stamp = pd.Timestamp(time)
    except (TypeError, ValueError):
        stamp = pd.NaT
    if stamp is pd.NaT or stamp.tzinfo is None:
        raise InputError(f"A controller needs a time with a time zone or an offset, not {time!r:.60}.")
    return stamp


def _number(name: str, value: Any) -> float:
    try:
        number = math.nan if value is None or value is pd.NA else float(value)
    except (TypeError, ValueError):
        raise InputError(f"The reading of {name} is {value!r:.60}. Give a number, or leave it out.") from None
    return number if math.isfinite(number) else math.nan
