"""`simulate`: one run of a building under a policy."""

import math
import os
import time
from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.building.directory import Root, open_building
from bldgctl.building.outputs import replacing
from bldgctl.building.times import Span
from bldgctl.control.env.core import State, Task, make_task
from bldgctl.control.env.reward import Score
from bldgctl.control.env.scenario import HOUR, STEP, Exogenous, make_scenario
from bldgctl.control.policies.registry import BASELINE, EvaluationSetup, build, find
from bldgctl.control.rollout import CallbackPolicy, join, rollout, settle
from bldgctl.control.settings import read_settings
from bldgctl.errors import InputError, suggest
from bldgctl.physics.signals import Action, Outputs
from bldgctl.physics.solvers.grid import Grid
from bldgctl.progress import progress
from bldgctl.runtime import use_device
from bldgctl.telemetry.table import write_csv
from bldgctl.twin.inputs import steps
from bldgctl.twin.model import Twin, load_twin
from bldgctl.twin.to_telemetry import to_table

SOLVERS = ("reduced", "grid")
MAX_FRAMES = 96

OnFrame = Callable[[pd.Timestamp, NDArray[np.float32]], None]
"""Takes a local time, and °C as [floor, row, column]: NaN outside and, on the reduced model, in walls."""


class Simulation(NamedTuple):
    """NumPy series over `index`, which is in UTC."""

    index: pd.DatetimeIndex
    series: Exogenous
    actions: Action
    outputs: Outputs
    score: Score
    energy_balance_error: float
    """The heat unaccounted for in each step, summed, over all the heat that passed."""
    seconds_per_step: float


def run_simulation(
    twin: Twin,
    start: str | pd.Timestamp,
    days: float,
    *,
    solver: str = "reduced",
    policy: str = BASELINE,
    seed: int = 0,
    on_frame: OnFrame | None = None,
) -> Simulation:
    """The run starts from three days under the time clock. `on_frame` is called on some whole hours of it."""
    if solver not in SOLVERS:
        raise InputError(f"There is no solver '{solver}'. {suggest(solver, SOLVERS)}")
    find(twin, policy)
    index, settings = steps(twin, start, days), read_settings(twin.building)
    period = make_scenario(twin, settings, [Span(index[0], index[-1] + STEP)], seed)
    task = make_task(twin, settings, solver)
    states = settle(task, period, seed)
    chosen = build(EvaluationSetup(twin, settings, solver, task, period, states, seed), policy)[0]
    chunk = HOUR if on_frame or solver == "grid" else 6 * HOUR
    if not isinstance(chosen, CallbackPolicy):
        next(rollout(task, period, chosen, states, chunk=chunk, audit=True))  # compiles, outside the timing
    chunks, parts, seconds = math.ceil(len(index) / chunk), [], 0.0
    with progress("Simulating", len(index)) as advance:
        began = time.perf_counter()
        for after, records in rollout(task, period, chosen, states, chunk=chunk, audit=True):
            seconds += time.perf_counter() - began
            parts.append(records)
            if on_frame and (chunks - len(parts)) % math.ceil(chunks / MAX_FRAMES) == 0:
                state = jax.tree.map(itemgetter(0), after)
                on_frame(period.index[int(state.row) - 1], _picture(twin, task, state))
            advance(chunk)
            began = time.perf_counter()
    action, outputs, score, balance = jax.tree.map(itemgetter(0), join(parts, axis=1))
    error, passed = np.abs(balance).sum(0, dtype=float)
    series = jax.tree.map(lambda column: np.asarray(column)[period.rows], period.series)
    return Simulation(
        index, series, action, outputs, score, float(error / passed), seconds / (chunks * chunk)
    )


def _picture(twin: Twin, task: Task, state: State) -> NDArray[np.float32]:
    thermal, zone = task.model.thermal, twin.zones.zone
    if isinstance(thermal, Grid):
        return np.asarray(thermal.picture(state.building.thermal))
    return np.where(zone >= 0, np.asarray(thermal.temperature(state.building.thermal))[zone], np.nan)


def simulate(
    name: str | None = None,
    *,
    start: str,
    days: float,
    solver: str = "reduced",
    policy: str = BASELINE,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    on_frame: OnFrame | None = None,
    device: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Run a building under a policy. `out` gets its telemetry as CSV, marked synthetic."""
    use_device(device)
    building = open_building(name, root)
    twin = load_twin(building)
    run = run_simulation(twin, start, days, solver=solver, policy=policy, seed=seed, on_frame=on_frame)
    if out is not None:
        table = to_table(twin, run.index, run.series.inputs, run.actions, run.outputs)
        with replacing(building, out, ".csv") as path:
            write_csv(table, path, twin.config.timezone, synthetic=True)
    building.remember()
    totals = {name: float(values.sum(dtype=float)) for name, values in run.score._asdict().items()}
    return {
        **{"name": building.name, "solver": solver, "policy": policy, "steps": len(run.index)},
        "seconds_per_step": run.seconds_per_step,
        "energy_balance_error": run.energy_balance_error,
        "return": totals["reward"],
        **{
            key: totals[key]
            for key in ("cost_usd", "carbon_kg", "electricity_kwh", "gas_kwh", "discomfort_kh")
        },
        "peak_kw": float(run.score.electricity_kwh.max() * HOUR),
        "synthetic": True,
        "out": None if out is None else str(out),
    }
