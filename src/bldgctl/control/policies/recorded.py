"""The setpoints that the building logged."""

import logging
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from bldgctl.building import fields as f
from bldgctl.building.times import Span
from bldgctl.control.env.actions import Setpoints
from bldgctl.control.env.readings import Situation
from bldgctl.control.env.scenario import STEP
from bldgctl.control.env.site import Site
from bldgctl.control.policies.base import Policy, PolicySetup
from bldgctl.control.settings import Actions, Observation
from bldgctl.errors import InputError
from bldgctl.physics.signals import Action
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.history.airflow import read_airflow
from bldgctl.twin.history.logs import Logs, Values
from bldgctl.twin.model import Twin

log = logging.getLogger(__name__)


class RecordedPolicy(Policy):
    """Setpoints for each row of a period. Where one is NaN, the building's own operation gives it."""

    limited: ClassVar[bool] = False
    rows: Setpoints

    def reads(self, observed: Observation) -> tuple[str, ...]:
        return ("outside_c",)

    def sets(self, levers: Actions) -> tuple[str, ...]:
        return tuple(self.rows)

    def act(self, seen: Situation, memory: Any) -> tuple[Setpoints, Any]:
        return or_own({name: column[seen.row] for name, column in self.rows.items()}, seen.own), memory


def or_own(logged: Setpoints, own: Action) -> Setpoints:
    """The logged setpoints, with the building's own for those that are NaN."""
    usual = own._asdict()
    return {n: v if usual[n] is None else jnp.where(jnp.isnan(v), usual[n], v) for n, v in logged.items()}


def all_logs(twin: Twin) -> Logs:
    telemetry = load_telemetry(twin.building)
    return Logs(telemetry, Span(*telemetry.table.index[[0, -1]]))


def logged_setpoints(twin: Twin, site: Site, logs: Logs) -> dict[str, Values]:
    """By field of `Action`, with NaN for gaps. A sensor stands in for a setpoint that is not logged."""
    equipment, rows = twin.equipment, len(logs.index)

    def by_handler(*choices: str) -> Values:
        found = [logs.first_of(handler.name, *choices) for handler in equipment.handlers]
        return np.array(found, np.float32).reshape(-1, rows).T

    air, command = read_airflow(twin, logs, None), by_handler(f.RUN_COMMAND)
    on = np.where(np.isnan(command) & air.signalled, air.on, command)
    supply, sensor = by_handler(f.SUPPLY_SETPOINT), by_handler(f.SUPPLY_TEMPERATURE, f.DISCHARGE_TEMPERATURE)
    design_pa = np.asarray(site.design_pa)
    found = {
        "water_c": logs.first_of(equipment.boiler.name, f.WATER_SETPOINT, f.WATER_TEMPERATURE),
        "supply_c": np.where(np.isnan(supply) & (on != 0), sensor, supply),
        "on": np.round(on),
        "pressure": by_handler(f.PRESSURE_SETPOINT) / np.where(design_pa > 0, design_pa, np.nan),
        "heating_c": logs.by_zone(equipment.in_zone, f.HEATING_SETPOINT),
        "cooling_c": logs.by_zone(equipment.in_zone, f.COOLING_SETPOINT),
    }
    logged = {name: np.float32(v) for name, v in found.items() if v is not None and not np.isnan(v).all()}
    if not logged:
        raise InputError(
            f"The telemetry of {twin.building.name} has no setpoint, supply temperature or sign of a fan. "
            f"Import {f.SUPPLY_SETPOINT} or {f.RUN_COMMAND} with `bldgctl import`."
        )
    return logged  # type: ignore[return-value]


def recorded(setup: PolicySetup) -> RecordedPolicy:
    """What was logged, and the building's own operation elsewhere."""
    logs, period = all_logs(setup.twin), setup.period
    # A logged row ends a step, so it stands for the rows since the one before.
    rows = logs.index.get_indexer(period.index, method="backfill", tolerance=max(logs.step, STEP) * 0.999)
    rows = np.pad(rows, (0, len(period.series.presence) - len(rows)), constant_values=-1)
    columns = {
        name: np.concatenate([values, np.full_like(values[:1], np.nan)])[rows]
        for name, values in logged_setpoints(setup.twin, setup.task.site, logs).items()
    }
    blank = [
        np.isnan(values[period.rows]).reshape(len(period.rows), -1).all(1) for values in columns.values()
    ]
    if share := np.all(blank, 0).mean():
        log.info("`recorded` has no log in %.0f%% of the steps, and follows `current` there.", 100 * share)
    return RecordedPolicy(jax.device_put(columns))
