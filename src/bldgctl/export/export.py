"""Recorded or simulated episodes with their rewards, for use in other tools."""

import logging
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bldgctl.building import fields as f
from bldgctl.building.directory import CALIBRATION, MODEL_INPUTS, Root, open_building
from bldgctl.building.outputs import keeping
from bldgctl.building.times import parse_time
from bldgctl.control.env.actions import SETPOINTS
from bldgctl.control.env.core import make_task
from bldgctl.control.env.reward import Score, score
from bldgctl.control.env.tariffs import Rates, rates
from bldgctl.control.rl.logged_transitions import logged_inputs, logged_readings, metered_w
from bldgctl.control.settings import Settings, read_settings
from bldgctl.control.simulate import run_simulation, telemetry_of
from bldgctl.errors import InputError
from bldgctl.export.matrices import Matrices, check_target, target_files, write_matrices
from bldgctl.export.minari import check_minari, write_minari
from bldgctl.physics.signals import Inputs
from bldgctl.runtime import use_device
from bldgctl.telemetry.table import Telemetry, load_telemetry
from bldgctl.telemetry.weather.load import load_weather
from bldgctl.twin.history.logs import Logs, Values
from bldgctl.twin.inputs import make_inputs, steps
from bldgctl.twin.model import STEP_S, Twin, load_twin

log = logging.getLogger(__name__)

_POWERS = (f.FAN_POWER, f.COOLING_POWER, f.REHEAT_POWER, f.PUMP_POWER, f.HVAC_POWER, f.GAS_POWER)
_DISCOMFORT = "discomfort [K h]"
_ACTIONS = {f.SUPPLY_SETPOINT: f.SUPPLY_TEMPERATURE, f.WATER_SETPOINT: f.WATER_TEMPERATURE}
"""Each setpoint, and the sensor that stands in for it where it is not logged."""


def export(
    name: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    format: str = "csv",
    start: str | None = None,
    days: float | None = None,
    policy: str | None = None,
    force: bool = False,
    seed: int = 0,
    root: Root = None,
) -> dict[str, Any]:
    """Write the telemetry, or a simulation of `policy`, as four matrices or as a Minari dataset.

    Args:
        name: The building; by default the one last worked on.
        out: The folder to write; by default `export` in the building's directory.
        format: "csv", "parquet" or "minari".
        start, days: The period; by default all the telemetry.
        policy: Simulate this policy, in place of exporting the telemetry.
        force: Replace an earlier export.
        seed: Draws the people of a simulation.
        root: The folder of buildings.

    Returns:
        The `files` written, their `rows` and `step_s`, and for Minari the number of `episodes`.
    """
    building = open_building(name, root)
    folder = building.path / "export" if out is None else Path(out)
    check_target(folder, format, force)
    if format == "minari":
        check_minari()
    use_device()
    twin, settings = load_twin(building, warn=policy is not None), read_settings(building)
    if policy is None:
        telemetry = load_telemetry(building)
        step, synthetic = telemetry.step, telemetry.synthetic
        matrices = _recorded(twin, settings, _period(twin, telemetry, start, days), step)
    elif start is None or days is None:
        raise InputError("--policy runs a simulation. Give its period with --start and --days.")
    else:
        step, synthetic = pd.Timedelta(seconds=STEP_S), True
        matrices = _simulated(twin, settings, start, days, policy, seed)

    timezone = twin.config.timezone
    times = matrices.observation.index.tz_convert(timezone)
    trained = [f"policies/{path.name}" for path in building.path.glob("policies/*") if path.stem == policy]
    inputs = (*MODEL_INPUTS, CALIBRATION, *settings.files, *trained)
    provenance = building.provenance(inputs, synthetic=synthetic, seed=seed)
    result = {
        "name": building.name,
        "data": provenance["data"],
        "policy": policy,
        "rows": len(times),
        "start": times[0].isoformat(),
        "end": times[-1].isoformat(),
        "step_s": step.total_seconds(),
    }
    metadata = result | {"provenance": provenance}
    if format == "minari":
        episodes = write_minari(matrices, step, folder, timezone, metadata)
        return result | {"files": [str(folder / "data")], "episodes": episodes}
    with keeping(building, target_files(folder, format)):
        paths = write_matrices(matrices, folder, format, timezone, metadata)
    return result | {"files": [str(path) for path in paths], "episodes": None}


def _period(twin: Twin, telemetry: Telemetry, start: str | None, days: float | None) -> pd.DataFrame:
    table = telemetry.table
    first = parse_time(table.index[0] if start is None else start, twin.config.timezone)
    wanted = table.index >= first
    if days is not None:
        wanted &= table.index < steps(twin, first, days, 60)[-1] + pd.Timedelta(minutes=1)
    if not table[wanted].notna().any().any():
        raise InputError(
            f"{twin.building.name} has no readings in that period from {first:%Y-%m-%d %H:%M}. "
            f"`bldgctl status {twin.building.name}` shows where it has some."
        )
    return table[wanted]


def _simulated(twin: Twin, settings: Settings, start: str, days: float, policy: str, seed: int) -> Matrices:
    run = run_simulation(twin, start, days, policy=policy, seed=seed)
    inputs = run.series.inputs
    table = telemetry_of(twin, run)
    action = _actions(table)
    listed = [name for name in settings.actions.optional or () if SETPOINTS[name].scope == "air_handler"]
    for option in listed:
        for number, handler in enumerate(twin.equipment.handlers):
            action[f.column(handler.name, option)] = np.asarray(getattr(run.actions, option))[:, number]
    others = {
        lever.field for name, lever in SETPOINTS.items() if lever.sets in run.sets and name not in listed
    }
    action = action.join(table[[n for n in table if n.rpartition("@")[2] in others and n not in action]])
    info = _reward_info(twin, _AsLogged(table), inputs)
    reward = _reward(settings, run.score, run.series.rates, inputs, run.index)
    return Matrices(observation=table, action=action, reward_info=info, reward=reward)


class _AsLogged(Logs):
    """Points exactly as they are in a table: at its own step, with no gap bridged."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.index, self._table = table.index, table

    def get(self, device: str, field: str) -> Values | None:
        name = f.column(device, field)
        return self._table[name].to_numpy(np.float32) if name in self._table else None


def _recorded(twin: Twin, settings: Settings, table: pd.DataFrame, step: pd.Timedelta) -> Matrices:
    sky = load_weather(twin.building, table.index)
    rows = table.notna().any(axis=1).to_numpy()
    table = table.loc[rows, table.notna().any()]
    if (outside := f.column(f.WEATHER, f.OUTSIDE_TEMPERATURE)) not in table and sky.measured[rows].any():
        table = table.join(sky.table["outside_c"].where(sky.measured).rename(outside))
    logs = _AsLogged(table)
    inputs = logged_inputs(twin, logs, make_inputs(twin, table.index, sky=sky.table[rows]))
    watts: Any = metered_w(twin, logs)
    if watts is None:
        log.warning("No energy use is logged, so rewards are blank apart from their comfort term.")
        watts = [logs.blank(), logs.blank()]
    if settings.tariff.demand.usd_per_kw:
        log.warning("Rewards of recorded steps leave out the demand charge.")

    task, prices = make_task(twin, settings), rates(twin, settings, table.index)
    readings = logged_readings(twin, task.site, logs, watts)
    if settings.weights.air_quality and np.isnan(readings.outside_air_m3s).all():
        log.warning("No %s is logged, so rewards leave out the loss of air quality.", f.OUTSIDE_AIRFLOW)
    scored = score(task.objective, task.site, prices, inputs, readings, step / pd.Timedelta(hours=1))
    reward = _reward(settings, scored, prices, inputs, table.index)
    reward.loc[
        np.isnan(readings.zone_c).all(1),
        ["agent_reward_value", "normalized_productivity_regret", _DISCOMFORT],
    ] = np.nan
    action = _actions(table)
    if action.empty:
        log.warning("No supply air or water temperature is logged, so the action matrix has no columns.")
    return Matrices(
        observation=table, action=action, reward_info=_reward_info(twin, logs, inputs), reward=reward
    )


def _actions(table: pd.DataFrame) -> pd.DataFrame:
    sources = {}
    for device in dict.fromkeys(name.rpartition("@")[0] for name in table):
        for setpoint, sensor in _ACTIONS.items():
            wanted, stand_in = f.column(device, setpoint), f.column(device, sensor)
            if wanted in table or stand_in in table:
                sources[wanted] = wanted if wanted in table else stand_in
    if stand_ins := [source for wanted, source in sources.items() if wanted != source]:
        log.warning("With no setpoint logged, the action is the reading of %s.", ", ".join(stand_ins))
    return table[list(sources.values())].set_axis(list(sources), axis=1)


def _reward_info(twin: Twin, logs: Logs, inputs: Inputs) -> pd.DataFrame:
    """What each step's reward is worked out from, under the archive's names."""
    in_zone = twin.equipment.in_zone
    by_zone: dict[str, Any] = {
        "heating_setpoint_temperature [degC]": inputs.heating_c,
        "cooling_setpoint_temperature [degC]": inputs.cooling_c,
        "zone_air_temperature [degC]": logs.by_zone(in_zone, f.ZONE_TEMPERATURE),
        "air_flow_rate [m3/s]": logs.by_zone(in_zone, f.AIRFLOW, add=True),
        "average_occupancy": inputs.people,
    }
    shape = len(logs.index), len(in_zone)
    columns: dict[str, Any] = {
        f.column(label, field): np.broadcast_to(values, shape)[:, zone]
        for zone, label in enumerate(twin.equipment.labels)
        for field, values in by_zone.items()
        if in_zone[zone] and values is not None
    }
    for name in logs.columns:
        if name.rpartition("@")[2] in _POWERS:
            columns[name] = logs.get(*name.rsplit("@", 1))
    return pd.DataFrame(columns, index=logs.index)


def _reward(
    settings: Settings, scored: Score, prices: Rates, inputs: Inputs, index: pd.Index
) -> pd.DataFrame:
    weights, total = settings.weights, sum(settings.weights.model_dump().values())
    gas_usd = scored.gas_kwh * prices.usd[:, 1]
    columns = {
        "agent_reward_value": scored.reward,
        "normalized_productivity_regret": scored.comfort,
        "normalized_energy_cost": -scored.cost,
        "normalized_carbon_emission": -scored.carbon,
        "air_quality_regret": scored.air_quality,
        "productivity_weight": weights.comfort / total,
        "energy_cost_weight": weights.cost / total,
        "carbon_emission_weight": weights.carbon / total,
        "air_quality_weight": weights.air_quality / total,
        "electricity_energy_cost [USD]": scored.cost_usd - gas_usd,
        "natural_gas_energy_cost [USD]": gas_usd,
        "carbon_emitted [kg]": scored.carbon_kg,
        "electricity [kWh]": scored.electricity_kwh,
        "natural_gas [kWh]": scored.gas_kwh,
        _DISCOMFORT: scored.discomfort_kh,
        "total_occupancy": inputs.people.sum(-1),
    }
    # Adding 0 turns -0 into 0.
    return pd.DataFrame({name: np.asarray(values) + 0.0 for name, values in columns.items()}, index=index)
