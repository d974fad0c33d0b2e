"""`simulate`: one run of a building under a policy."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.building.directory import Root, open_building
from bldgctl.building.outputs import replacing
from bldgctl.building.times import Span
from bldgctl.control.env.core import State, Task
from bldgctl.control.env.points import PointMap
from bldgctl.control.env.readings import sense
from bldgctl.control.env.reward import Score
from bldgctl.control.env.scenario import HOUR, STEP, Exogenous, make_scenario
from bldgctl.control.policies.base import PolicySetup
from bldgctl.control.policies.registry import BASELINE, find
from bldgctl.control.policies.scheduled import SCHEDULED, Scheduled
from bldgctl.control.policies.user import CallbackPolicy
from bldgctl.control.rollout import join, rollout, settle, stepwise
from bldgctl.control.settings import read_settings
from bldgctl.errors import InputError, suggest
from bldgctl.physics.signals import Action, Detailed, Outputs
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
    task: Task
    sets: tuple[str, ...]
    """The fields of `actions` that the policy chose."""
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
    """The run follows three days of the building's own operation. `on_frame` is called on some hours.

    A policy that acts on readings takes over after the first step, as it would from the first row of the run.
    """
    if solver not in SOLVERS:
        raise InputError(f"There is no solver '{solver}'. {suggest(solver, SOLVERS)}")
    builder = find(twin, policy)
    index, settings = steps(twin, start, days), read_settings(twin.building)
    period = make_scenario(twin, settings, [Span(index[0], index[-1] + STEP)], seed)
    setup = PolicySetup(twin, settings, solver, seed, period)
    task, chosen, rest, parts = setup.task, builder(setup).policy, period, []
    states = settle(task, period, seed)
    chunk = HOUR if on_frame or solver == "grid" else 6 * HOUR
    if chosen.limited and len(index) > 1:
        first, rest = (
            replace(period, length=length) for length in (np.ones_like(period.length), period.length - 1)
        )
        states, records = next(stepwise(task, first, Scheduled.current(task.site), states, 1, audit=True))
        parts.append(records)
    if not isinstance(chosen, CallbackPolicy):
        next(rollout(task, rest, chosen, states, chunk=chunk, audit=True))  # compiles, outside the timing
    chunks, seconds = math.ceil(rest.length[0] / chunk), 0.0
    with progress("Simulating", len(index)) as advance:
        began = time.perf_counter()
        for done, (after, records) in enumerate(
            rollout(task, rest, chosen, states, chunk=chunk, audit=True), 1
        ):
            seconds += time.perf_counter() - began
            parts.append(records)
            if on_frame and (chunks - done) % math.ceil(chunks / MAX_FRAMES) == 0:
                state = jax.tree.map(itemgetter(0), after)
                on_frame(period.index[int(state.row) - 1], _picture(twin, task, state))
            advance(chunk)
            began = time.perf_counter()
    run = jax.tree.map(itemgetter(0), join(parts, axis=1))
    error, passed = np.abs(run.balance_w).sum(0, dtype=float)
    return Simulation(
        index=index,
        series=jax.tree.map(lambda column: np.asarray(column)[period.rows], period.series),
        actions=run.action,
        outputs=run.outputs,
        score=run.score,
        task=task,
        sets=chosen.sets(task.actions),
        energy_balance_error=float(error / passed),
        seconds_per_step=seconds / (chunks * chunk),
    )


def telemetry_of(twin: Twin, run: Simulation) -> pd.DataFrame:
    """What a well-instrumented building would log, with every reading that a controller uses."""
    points, inputs = PointMap(twin, run.task.site), run.series.inputs
    table = to_table(twin, run.index, inputs, run.actions, run.outputs)
    named = points.name_readings(jax.jit(sense)(run.task.site, inputs, run.outputs))
    named |= {name: table[name].to_numpy() for name in table}
    written = dict.fromkeys((*SCHEDULED, "pressure", *run.sets))
    named |= points.write({name: getattr(run.actions, name) for name in written})
    return pd.DataFrame({name: named[name] for name in dict.fromkeys([*table, *named])}, run.index)


def _picture(twin: Twin, task: Task, state: State) -> NDArray[np.float32]:
    thermal, zone = task.model.thermal, twin.zones.zone
    if isinstance(thermal, Detailed):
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
    """Run a building under a policy, in five-minute steps.

    Args:
        name: The building; by default the one last worked on.
        start, days: The period. The three days before it run under the building's own operation.
        solver: "reduced" or "grid".
        policy: Any name that `evaluate` takes.
        out: A CSV file for its telemetry, marked synthetic.
        on_frame: Called with pictures of the plan's temperatures as the run goes on.
        seed, device, root: As for every command.

    Returns:
        Totals, with their units in their names: `cost_usd`, `electricity_kwh`, `discomfort_kh` and so on.
    """
    use_device(device)
    building = open_building(name, root)
    twin = load_twin(building)
    run = run_simulation(twin, start, days, solver=solver, policy=policy, seed=seed, on_frame=on_frame)
    if out is not None:
        with replacing(building, out, ".csv") as path:
            write_csv(telemetry_of(twin, run), path, twin.config.timezone, synthetic=True)
    building.remember()
    totals = {name: float(values.sum(dtype=float)) for name, values in run.score._asdict().items()}
    return {
        "name": building.name,
        "solver": solver,
        "policy": policy,
        "steps": len(run.index),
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
