"""Rules that buildings run today: ASHRAE Guideline 36, and the building's own recorded setpoints."""

import logging
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from bldgctl.building import fields
from bldgctl.building.times import Span
from bldgctl.control.env.core import State, Task, shifted
from bldgctl.control.env.observation import OPEN
from bldgctl.control.env.scenario import STEP, Exogenous, Scenario, at
from bldgctl.control.rollout import Policy
from bldgctl.errors import InputError
from bldgctl.physics.hvac import to_handlers
from bldgctl.physics.signals import Action, PerHandler, Scalar
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.history.logs import Logs
from bldgctl.twin.inputs import calendar, time_clock
from bldgctl.twin.model import STEP_S, Twin

log = logging.getLogger(__name__)


class Loop(NamedTuple):
    """A trim-and-respond loop. Its amounts apply every `every_s` seconds."""

    trim: float
    respond: float
    most: float
    every_s: float

    def change(self, requests: Array, boxes: Array) -> Array:
        """Two requests are ignored; fewer where that would be over a fifth of the boxes."""
        counted = jnp.maximum(requests - jnp.minimum(2, boxes // 5), 0)
        response = np.sign(self.respond) * jnp.minimum(abs(self.respond) * counted, self.most)
        return (self.trim + response) * STEP_S / self.every_s


SUPPLY = Loop(trim=0.1, respond=-0.2, most=0.6, every_s=120)
WATER = Loop(trim=-2 / 1.8, respond=3 / 1.8, most=7 / 1.8, every_s=300)
PRESSURE = Loop(trim=-0.03, respond=0.04, most=0.09, every_s=120)
"""The guideline's -12, +15 and +32 Pa, as fractions of a design pressure of 370 Pa."""
SUPPLY_RANGE_C = (12.0, 18.0)
OUTSIDE_RANGE_C = (16.0, 21.0)


class Resets(NamedTuple):
    water_c: Scalar
    warmest_supply_c: PerHandler
    pressure: PerHandler


class Guideline36(Policy):
    """Trim and respond on supply air and hot water, and on pressure and fans where those are actions."""

    def start(self, task: Task, state: State) -> Resets:
        ones = jnp.ones(task.handlers)
        return Resets(state.action.water_c, SUPPLY_RANGE_C[1] * ones, ones)

    def act(self, task: Task, series: Exogenous, state: State, memory: Resets) -> tuple[Action, Resets]:
        plant, last, limits = task.model.plant, state.outputs, task.actions
        inputs = shifted(at(series, state.row).inputs, state.shift_k)
        boxes, hot_k, cold_k = (
            plant.serves.sum(1),
            last.zone_c - inputs.cooling_c,
            inputs.heating_c - last.zone_c,
        )

        def requests(position: Array, error_k: Array) -> Array:
            return jnp.where(error_k > 3, 3, jnp.where(error_k > 2, 2, position > OPEN))

        cooling = to_handlers(plant, requests(last.air.damper, hot_k))
        heating = (plant.water_reheat * requests(last.air.valve, cold_k)).sum()
        heating += (plant.water_heating * (last.supply_c < state.action.supply_c - 0.5)).sum()
        coils = plant.water_reheat.sum() + plant.water_heating.sum()
        memory = Resets(
            jnp.clip(memory.water_c + WATER.change(heating, coils), limits.water_c.low, limits.water_c.high),
            jnp.clip(memory.warmest_supply_c + SUPPLY.change(cooling, boxes), *SUPPLY_RANGE_C),
            jnp.clip(
                memory.pressure + PRESSURE.change(cooling, boxes), limits.pressure.low, limits.pressure.high
            ),
        )
        # The reset by outside temperature belongs to occupied mode.
        warm = inputs.comfort * jnp.interp(
            inputs.outside_c, jnp.array(OUTSIDE_RANGE_C), jnp.array([0.0, 1.0])
        )
        action = Action(memory.water_c, (1 - warm) * memory.warmest_supply_c + warm * SUPPLY_RANGE_C[0])
        if "pressure" in limits.optional:
            action = action._replace(pressure=memory.pressure)
        if "on" in limits.optional:
            # Once started for a zone that left its setback band, a fan runs until all are back inside.
            margin = jnp.where(state.action.on > 0, 0.0, 0.5)[:, None]
            called = (plant.serves * (jnp.maximum(hot_k, cold_k) > margin)).any(1)
            action = action._replace(on=jnp.float32(called | (inputs.comfort > 0)))
        return action, memory


class RecordedPolicy(Policy):
    """Setpoints for each row of a period."""

    limited: ClassVar[bool] = False
    water_c: Array
    supply_c: Array

    def act(self, task: Task, series: Exogenous, state: State, memory: Any) -> tuple[Action, Any]:
        return Action(self.water_c[state.row], self.supply_c[state.row]), memory


def all_logs(twin: Twin) -> Logs:
    telemetry = load_telemetry(twin.building)
    return Logs(telemetry, Span(*telemetry.table.index[[0, -1]]))


def recorded_setpoints(twin: Twin, logs: Logs) -> pd.DataFrame:
    """The hot water, then each air handler's supply. A sensor stands in for a setpoint that is not logged."""
    equipment = twin.equipment
    points = [logs.first_of(equipment.boiler.name, fields.WATER_SETPOINT, fields.WATER_TEMPERATURE)]
    for handler in equipment.handlers:
        supply = logs.first_of(handler.name, fields.SUPPLY_SETPOINT, fields.SUPPLY_TEMPERATURE)
        points.append(np.where(logs.first_of(handler.name, fields.AIRFLOW) == 0, np.nan, supply))
    names = [device.name for device in (equipment.boiler, *equipment.handlers)]
    table = pd.DataFrame(dict(zip(names, points, strict=True)), logs.index)
    if table.isna().all(axis=None):
        raise InputError(
            f"The telemetry of {twin.building.name} has no supply air or hot water temperature. Import "
            f"{fields.column(names[1], fields.SUPPLY_SETPOINT)} with `bldgctl import`."
        )
    return table


def recorded(twin: Twin, task: Task, period: Scenario) -> RecordedPolicy:
    """What was logged; elsewhere, the median for that hour and kind of day."""
    logs = all_logs(twin)
    table = recorded_setpoints(twin, logs)

    def slot(index: pd.DatetimeIndex) -> Any:
        dates = calendar(twin, index)
        return 24 * dates["workday"] + dates["hour"].astype(int)

    logged = table.reindex(period.index, method="nearest", tolerance=max(logs.step / 2, STEP)).to_numpy()
    usual = table.groupby(slot(table.index)).median().reindex(slot(period.index)).fillna(table.median())
    clock = np.column_stack(time_clock(period.series.inputs, task.handlers)[:2])[: len(logged)]
    used = np.array([task.model.plant.boiler_w > 0, *[True] * task.handlers])
    if absent := list(table.columns[table.isna().all() & used]):
        log.warning("`recorded` follows the time clock for %s, with no setpoint logged.", ", ".join(absent))
    if share := np.isnan(logged[period.rows]).all(1).mean():
        log.info("`recorded` takes the usual setpoints of the hour in %.0f%% of the steps.", 100 * share)
    values = np.where(np.isnan(logged), np.where(usual.isna(), clock, usual), logged).astype(np.float32)
    return RecordedPolicy(jnp.asarray(values[:, 0]), jnp.asarray(values[:, 1:]))
