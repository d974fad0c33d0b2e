"""The twin, stepped with named setpoints as a real building would be."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.building.directory import Building
from bldgctl.building.times import Span
from bldgctl.control.env import actions
from bldgctl.control.env.core import State, Task, advance, make_task, situation
from bldgctl.control.env.points import PointMap
from bldgctl.control.env.scenario import STEP, Exogenous, make_scenario
from bldgctl.control.policies.registry import controllable_twin
from bldgctl.control.policies.scheduled import SCHEDULED
from bldgctl.control.rollout import settle
from bldgctl.control.settings import read_settings
from bldgctl.runtime import use_device

METER = "HVAC"
_LOGGED = (
    fields.OUTSIDE_TEMPERATURE,
    fields.GHI,
    fields.ZONE_TEMPERATURE,
    fields.AIRFLOW,
    fields.DAMPER,
    fields.REHEAT_VALVE,
    fields.DISCHARGE_TEMPERATURE,
    fields.SUPPLY_TEMPERATURE,
    fields.MIXED_TEMPERATURE,
    fields.RETURN_TEMPERATURE,
)


class SteppedTwin:
    """A `SteppedBuilding`. It starts after days of settling under the building's own operation."""

    def __init__(self, building: Building, span: Span, seed: int) -> None:
        use_device()
        twin, settings = controllable_twin(building), read_settings(building)
        rows = Span(span.start + STEP, span.end + STEP)  # each is stamped with the end of its step
        self._task, self._period = make_task(twin, settings), make_scenario(twin, settings, [rows], seed)
        self._state = jax.tree.map(lambda batch: batch[0], settle(self._task, self._period, seed))
        site = jax.device_get(self._task.site)
        self._points, self._burns = PointMap(twin, site), bool(site.design_w[1])
        self._levers = (*SCHEDULED, *["pressure"] * bool(site.design_pa.any()))
        self._time = span.start
        self.steps_left = int(self._period.length[0])
        self.own: dict[str, float] = {}

    def reset(self) -> tuple[pd.Timestamp, dict[str, float]]:
        return self._time, self._named(*_observe(self._task, self._period.series, self._state))

    def step(self, setpoints: Mapping[str, float]) -> tuple[pd.Timestamp, dict[str, float]]:
        asked = self._points.read_setpoints(lambda name: setpoints.get(name, np.nan))
        chosen = {lever: asked[lever] for lever in self._levers}
        self._state, seen = _advance(self._task, self._period.series, self._state, chosen)
        self._time, self.steps_left = self._time + pd.Timedelta(minutes=5), self.steps_left - 1
        return self._time, self._named(*seen)

    def _named(self, readings: Any, own: Any) -> dict[str, float]:
        readings, own = jax.device_get((readings, own))
        written = self._points.write({lever: getattr(own, lever) for lever in self._levers})
        self.own = {name: float(value) for name, value in written.items()}
        named = self._points.name_readings(jax.tree.map(lambda value: value[None], readings))
        found = {name: float(row[0]) for name, row in named.items() if name.endswith(_LOGGED)}
        found[fields.column(METER, fields.HVAC_POWER)] = float(readings.electricity_w)
        if self._burns:
            found[fields.column(METER, fields.GAS_POWER)] = float(readings.gas_w)
        return found


@eqx.filter_jit
def _observe(task: Task, series: Exogenous, state: State) -> tuple[Any, Any]:
    seen = situation(task, series, state)
    return seen.readings, actions.filled(task.site, seen.own, task.site.min_outside_air)


@eqx.filter_jit
def _advance(task: Task, series: Exogenous, state: State, chosen: dict[str, Any]) -> tuple[State, Any]:
    """NaN in `chosen` follows the building's own operation."""
    seen = situation(task, series, state)
    given = {name: jnp.where(jnp.isnan(v), getattr(seen.own, name), v) for name, v in chosen.items()}
    state, _ = advance(task, seen.now, state, seen.own._replace(**given))
    return state, _observe(task, series, state)
