"""Telemetry as the observations, actions and rewards that a policy would have had."""

import logging
from operator import itemgetter
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bldgctl.building import fields as f
from bldgctl.building.times import Span
from bldgctl.control.env import actions
from bldgctl.control.env.core import State, Task
from bldgctl.control.env.observation import View, observe
from bldgctl.control.env.reward import score
from bldgctl.control.env.scenario import STEP, Exogenous, Scenario, at
from bldgctl.control.policies.baselines import recorded_setpoints
from bldgctl.control.rl.networks import Transitions
from bldgctl.control.rl.sac_loop import DECISIONS, HOLD
from bldgctl.errors import InputError
from bldgctl.physics.signals import Action, Air, Inputs, Outputs, Power
from bldgctl.telemetry.table import Telemetry
from bldgctl.twin.history.logs import Logs, Values
from bldgctl.twin.history.meters import FUELS, read_meters
from bldgctl.twin.inputs import time_clock
from bldgctl.twin.model import Twin

log = logging.getLogger(__name__)

_LOGGED = {"heating_c": f.HEATING_SETPOINT, "cooling_c": f.COOLING_SETPOINT, "people": f.OCCUPANCY}


def logged_inputs(twin: Twin, logs: Logs, inputs: Inputs) -> Inputs:
    """`inputs` for the rows of `logs`, with any logged setpoints and people in place of their own."""
    in_zone, assumed = twin.equipment.in_zone, []
    for key, field in _LOGGED.items():
        logged = logs.by_zone(in_zone, field, add=key == "people")
        if logged is None or np.isnan(logged[:, list(map(bool, in_zone))]).mean() > 0.1:
            assumed.append(field)
        if logged is not None:
            inputs = inputs._replace(**{key: np.where(np.isnan(logged), getattr(inputs, key), logged)})  # type: ignore[arg-type]
    if assumed:
        log.info("Where %s is not logged, rewards use `schedule` in building.yaml.", " or ".join(assumed))
    return inputs


def metered_w(twin: Twin, logs: Logs) -> list[Values] | None:
    """Electricity and gas: 0 for a fuel with no meter, and None if neither has one."""
    if (meters := read_meters(logs, twin.equipment)) is None:
        return None
    log.info("Cost and carbon count only the energy that is metered.")
    return [np.asarray(meters.watts)[:, counted > 0].sum(1) for counted in np.asarray(meters.totals)]


def transitions(twin: Twin, task: Task, period: Scenario, telemetry: Telemetry) -> Transitions:
    """A transition for each half hour within the period's spans whose setpoints and reward are known."""
    spans, name = period.spans, twin.building.name
    whole = Span(min(span.start for span in spans), max(span.end for span in spans))
    logs = Logs(telemetry, whole)
    # A logged row ends a step, and has the inputs of that step.
    rows = period.index.get_indexer(logs.index, method="nearest", tolerance=STEP)
    series = at(jax.device_get(period.series), rows)
    power: Any = metered_w(twin, logs)
    if power is None:
        raise InputError(
            f"The telemetry of {name} has no HVAC energy use, so its rewards are unknown. Import "
            f"{f.HVAC_POWER} or {f.GAS_POWER}, or run `bldgctl train sac {name}`, which needs neither."
        )
    for fuel, watts, design_w in zip(FUELS, power, np.asarray(task.objective.design_w), strict=True):
        if design_w > 0 and not np.nan_to_num(watts).any():
            log.warning("No use of %s is metered, so the policy will take it to be free.", fuel)
    outputs = _outputs(twin, logs, *power)
    if (between := telemetry.step // logs.step - 1) > 0:  # a slow logger's reading holds until its next
        outputs = outputs._replace(zone_c=pd.DataFrame(outputs.zone_c).ffill(limit=between).to_numpy())
    inputs = logged_inputs(twin, logs, series.inputs)
    reward = score(task.objective, series.rates, inputs, outputs.zone_c, power[0], power[1], 1.0).reward
    usable = np.isin(rows, period.rows) & ~np.isnan(outputs.zone_c).all(1)
    setpoints = _setpoints(twin, task, logs, series.inputs)

    slot = logs.index.ceil(HOLD * STEP)
    means = pd.DataFrame(np.column_stack([np.where(usable, reward, np.nan), setpoints])).groupby(slot).mean()
    last = pd.Series(np.flatnonzero(usable)).groupby(slot[usable]).last().reindex(means.index)
    ends = np.flatnonzero(means.notna().all(axis=1) & last.notna() & last.shift().notna())
    if len(ends) < DECISIONS:
        raise InputError(
            f"From {whole.start:%F} to {whole.end:%F}, {name} has {len(ends)} half hours with zone "
            f"temperatures, setpoints and energy use all logged, and IQL needs {DECISIONS}. Import more, or "
            "give other days with --train."
        )
    log.info("Learning from %s recorded half hours.", f"{len(ends):,}")
    seen = last.fillna(0).to_numpy(int)
    now = jax.tree.map(itemgetter(seen), (rows + 1, setpoints, outputs))
    views = jax.device_get(_views(task, period.series, *now))
    taken = means.to_numpy(np.float32)[ends]
    vectors = jax.vmap(lambda row: actions.encode(task.actions, Action(row[1], row[2:])))(taken)
    before, after = (jax.tree.map(itemgetter(which), views) for which in (ends - 1, ends))
    return Transitions(before, vectors, taken[:, 0], after)  # type: ignore[arg-type]


def _setpoints(twin: Twin, task: Task, logs: Logs, inputs: Inputs) -> Values:
    """[row, hot water then air handler]. One that is never logged is taken to follow the time clock."""
    table = recorded_setpoints(twin, logs)
    clock = np.column_stack(time_clock(inputs, task.handlers)[:2])
    used = np.array([task.model.plant.boiler_w > 0, *[True] * task.handlers])
    if absent := list(table.columns[table.isna().all() & used]):
        log.warning("With no setpoint logged, the policy will copy the time clock for %s.", ", ".join(absent))
    # An air handler that is off has no setpoint, and should not cost the others their rows.
    filled = table.ffill().mask(table.isna().all(axis=1), np.nan)
    return np.where(table.isna().all(), clock, filled).astype(np.float32)


def _outputs(twin: Twin, logs: Logs, electricity_w: Values, gas_w: Values) -> Any:
    """NaN where a point is not logged. The pump and the boiler stand for all that is metered."""
    equipment = twin.equipment

    def zones(field: str, scale: float = 1.0, *, add: bool = False) -> Any:
        found = logs.by_zone(equipment.in_zone, field, add=add)
        if found is None:
            return np.tile(logs.blank()[:, None], len(equipment.labels))
        return np.float32(scale) * found

    def handlers(*choices: str) -> Any:
        return np.stack([logs.first_of(handler.name, *choices) for handler in equipment.handlers], 1)

    none: Any = np.zeros((len(logs.index), 1), np.float32)
    air = Air(zones(f.AIRFLOW, add=True), none, zones(f.DAMPER, 0.01), zones(f.REHEAT_VALVE, 0.01))
    mixing = handlers(f.RETURN_TEMPERATURE), handlers(f.MIXED_TEMPERATURE), handlers()
    power = Power(*mixing, *[none] * 5, electricity_w, gas_w)  # type: ignore[call-arg, arg-type]
    return Outputs(zones(f.ZONE_TEMPERATURE), none, handlers(f.SUPPLY_TEMPERATURE), none, air, power)


@eqx.filter_jit
def _views(task: Task, series: Exogenous, rows: Any, setpoints: Any, outputs: Outputs) -> View:
    def one(step: tuple[Any, Any, Outputs]) -> View:
        row, setpoint, last = step
        action, calm = Action(setpoint[0], setpoint[1:]), jnp.zeros((2, len(task.heads)))
        state = State(None, row, row, row, action, last, jnp.float32(jnp.nan), calm, None)  # type: ignore[arg-type]
        return observe(task, series, state)

    return jax.lax.map(one, (rows, setpoints, outputs))
