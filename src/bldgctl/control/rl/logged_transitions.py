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
from bldgctl.control.env import actions, reward
from bldgctl.control.env.core import Task
from bldgctl.control.env.observation import View, view_of
from bldgctl.control.env.points import PointMap
from bldgctl.control.env.readings import Band, Readings, Situation
from bldgctl.control.env.scenario import STEP, Exogenous, Scenario, at
from bldgctl.control.env.site import Site
from bldgctl.control.policies.learned import HOLD, features
from bldgctl.control.policies.recorded import logged_setpoints, or_own
from bldgctl.control.rl.networks import Transitions
from bldgctl.control.rl.sac_loop import DECISIONS
from bldgctl.errors import InputError
from bldgctl.physics.signals import Action, Inputs
from bldgctl.telemetry.table import Telemetry
from bldgctl.twin.history.logs import Logs, Values
from bldgctl.twin.history.meters import FUELS, read_meters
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
        log.info("Where %s is not logged, rewards use the building's schedule.", " or ".join(assumed))
    return inputs


def metered_w(twin: Twin, logs: Logs) -> list[Values] | None:
    """Electricity and gas: 0 for a fuel with no meter, and None if neither has one."""
    if (meters := read_meters(logs, twin.equipment)) is None:
        return None
    log.info("Cost and carbon count only the energy that is metered.")
    return [np.asarray(meters.watts)[:, counted > 0].sum(1) for counted in np.asarray(meters.totals)]


def logged_readings(twin: Twin, site: Site, logs: Logs, watts: list[Any]) -> Readings:
    """A series, with `watts` as its electricity and gas. People are left to `logged_inputs`."""

    def get(name: str) -> Values:
        return logs.first_of(*name.rsplit("@", 1))

    found = PointMap(twin, site).read(get, (len(logs.index),))
    return found._replace(people=np.nan * found.people, electricity_w=watts[0], gas_w=watts[1])


def transitions(twin: Twin, task: Task, period: Scenario, telemetry: Telemetry) -> Transitions:
    """A transition for each half hour within the period's spans whose setpoints and reward are known."""
    spans, name, site = period.spans, twin.building.name, task.site
    whole = Span(min(span.start for span in spans), max(span.end for span in spans))
    logs = Logs(telemetry, whole)
    # A logged row ends a step, and has the inputs of that step.
    rows = period.index.get_indexer(logs.index, method="nearest", tolerance=STEP)
    series = at(jax.device_get(period.series), rows)
    if (power := metered_w(twin, logs)) is None:
        raise InputError(
            f"The telemetry of {name} has no HVAC energy use, so its rewards are unknown. Import "
            f"{f.HVAC_POWER} or {f.GAS_POWER}, or run `bldgctl train sac {name}`, which needs neither."
        )
    for fuel, watts, design_w in zip(FUELS, power, np.asarray(site.design_w), strict=True):
        if design_w > 0 and not np.nan_to_num(watts).any():
            log.warning("No use of %s is metered, so the policy will take it to be free.", fuel)
    read = logged_readings(twin, site, logs, power)
    if (between := telemetry.step // logs.step - 1) > 0:  # a slow logger's reading holds until its next
        read = read._replace(zone_c=pd.DataFrame(read.zone_c).ffill(limit=between).to_numpy())
    series = series._replace(inputs=logged_inputs(twin, logs, series.inputs))
    logged = logged_setpoints(twin, site, logs)
    if not set(actions.REQUIRED) & set(logged):
        raise InputError(
            f"The telemetry of {name} has no supply air or hot water temperature, which is what IQL learns. "
            f"Import {f.SUPPLY_SETPOINT}, or run `bldgctl train sac {name}`."
        )
    for lever in set(actions.in_use(task.actions, site)) - set(logged):
        log.warning(
            "No %s is logged, so the policy will copy `current` there.", actions.SETPOINTS[lever].words
        )
    applied, earned = jax.device_get(_applied(task, series, logged, read))
    any_logged = np.any([~np.isnan(v).reshape(len(v), -1).all(1) for v in logged.values()], 0)
    usable = np.isin(rows, period.rows) & ~np.isnan(read.zone_c).all(1) & any_logged

    slot = logs.index.ceil(HOLD * STEP)
    columns = np.column_stack([np.where(usable, earned, np.nan), applied.water_c, applied.supply_c])
    means = pd.DataFrame(columns).groupby(slot).mean()
    last = pd.Series(np.flatnonzero(usable)).groupby(slot[usable]).last().reindex(means.index)
    ends = np.flatnonzero(means.notna().all(axis=1) & last.notna() & last.shift().notna())
    if len(ends) < DECISIONS:
        raise InputError(
            f"From {whole.start:%F} to {whole.end:%F}, {name} has {len(ends)} half hours with zone "
            f"temperatures, setpoints and energy use all logged, and IQL needs {DECISIONS}. Import more, or "
            "give other days with --train."
        )
    log.info("Learning from %s recorded half hours.", f"{len(ends):,}")
    now = jax.tree.map(itemgetter(last.fillna(0).to_numpy(int)), (rows + 1, applied, read))
    views = jax.device_get(_views(task, period.series, now))
    taken: Any = means.to_numpy(np.float32)[ends]
    vectors = jax.vmap(lambda row: actions.encode(task.actions, {"water_c": row[1], "supply_c": row[2:]}))(
        taken
    )
    before, after = (jax.tree.map(itemgetter(which), views) for which in (ends - 1, ends))
    return Transitions(view=before, action=vectors, reward=taken[:, 0], after=after)


@eqx.filter_jit
def _applied(task: Task, series: Exogenous, logged: Any, read: Readings) -> tuple[Action, Any]:
    """Each row's setpoints, and minus its hourly bill and price of discomfort."""

    def one(row: Exogenous, logged: Any, read: Readings) -> tuple[Action, Any]:
        site, own = task.site, task.site.operation.setpoints(row.inputs)
        scored = reward.score(task.objective, site, row.rates, row.inputs, read, 1.0)
        loss = reward.bill(task.objective, scored, 1.0) + reward.PLANNED_KH * reward.exposure_k(
            site, row, read.zone_c
        )
        return actions.filled(site, own._replace(**or_own(logged, own)), site.min_outside_air), -loss

    return jax.vmap(one)(series, logged, read)


@eqx.filter_jit
def _views(task: Task, series: Exogenous, steps: tuple[Any, Action, Readings]) -> View:
    def one(step: tuple[Any, Action, Readings]) -> View:
        row, last, readings = step
        seen = Situation(
            site=task.site,
            readings=readings,
            last=last,
            series=series,
            row=row,
            band=Band(series.inputs.heating_c[row], series.inputs.cooling_c[row]),
            peak_w=jnp.float32(jnp.nan),
            actions=task.actions,
            observation=task.observation,
        )
        return view_of(features, seen)

    return jax.lax.map(one, steps)
