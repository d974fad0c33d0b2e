"""Running a policy through a period."""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.control.env import actions
from bldgctl.control.env.core import State, Task, advance, reset
from bldgctl.control.env.reward import Score
from bldgctl.control.env.scenario import HOUR, LEAD, Exogenous, Scenario, at
from bldgctl.physics.signals import Action, Outputs
from bldgctl.physics.simulator import energy_balance
from bldgctl.physics.solvers.grid import Grid, check_residual
from bldgctl.twin.inputs import time_clock


class Policy(eqx.Module):
    """Chooses setpoints every `hold` steps, a divisor of an hour, and may keep a memory between choices."""

    limited: ClassVar[bool] = True
    """False for what a building already does, which is replayed as it is."""
    hold: int = eqx.field(static=True, default=1, kw_only=True)

    def start(self, task: Task, state: State) -> Any:
        return None

    def act(self, task: Task, series: Exogenous, state: State, memory: Any) -> tuple[Action, Any]:
        raise NotImplementedError


class TimeClock(Policy):
    limited: ClassVar[bool] = False

    def act(self, task: Task, series: Exogenous, state: State, memory: Any) -> tuple[Action, Any]:
        return time_clock(at(series, state.row).inputs, task.handlers), memory


class CallbackPolicy(Policy):
    """Setpoints that a Python function chooses, outside JAX, before each step."""

    choose: Callable[[Task, Scenario, State], Action] = eqx.field(static=True)


class StepResult(NamedTuple):
    """What happened in a step."""

    action: Action
    outputs: Outputs
    score: Score
    balance_w: Array
    """Heat unaccounted for, and all that passed; zeros unless the run is audited."""


def hold(
    task: Task,
    series: Exogenous,
    state: State,
    wanted: Action,
    steps: int,
    limited: bool = True,
    audit: bool = False,
) -> tuple[State, StepResult]:
    """Keep asking for the same setpoints."""

    def one(before: State, _: None) -> tuple[State, StepResult]:
        row = at(series, before.row)
        action = actions.limit(task.actions, before.action, wanted, task.hours) if limited else wanted
        after, score = advance(task, row, before, action)
        balance = jnp.zeros(2)
        if audit:
            states = before.building, after.building
            balance = jnp.stack(energy_balance(task.model, *states, row.inputs, after.outputs))
        return after, StepResult(after.action, after.outputs, score, balance)

    return jax.lax.scan(one, state, length=steps)


_hold = eqx.filter_jit(hold)


@eqx.filter_jit
def _run(
    task: Task,
    series: Exogenous,
    policy: Policy,
    states: State,
    memories: Any,
    steps: int,
    audit: bool = False,
) -> tuple[tuple[State, Any], StepResult]:
    def choice(carry: tuple[State, Any], _: None) -> tuple[tuple[State, Any], StepResult]:
        wanted, memory = policy.act(task, series, *carry)
        state, records = hold(task, series, carry[0], wanted, policy.hold, policy.limited, audit)
        return (state, memory), records

    def episode(state: State, memory: Any) -> tuple[tuple[State, Any], StepResult]:
        carry, records = jax.lax.scan(choice, (state, memory), length=steps // policy.hold)
        return carry, jax.tree.map(lambda value: value.reshape(steps, *value.shape[2:]), records)

    if isinstance(task.model.thermal, Grid):  # its solve is several times slower in a batch, even of one
        return jax.lax.map(lambda pair: episode(*pair), (states, memories))
    return jax.vmap(episode)(states, memories)


@eqx.filter_jit
def _reset(task: Task, series: Exogenous, keys: Array, first: Any) -> State:
    return jax.vmap(lambda key, row: reset(task, series, key, row, LEAD))(keys, first)


def settle(task: Task, period: Scenario, seed: int) -> State:
    """The state at the start of each span, after three days under the time clock."""
    thermal = task.model.thermal
    quick = (
        eqx.tree_at(lambda t: t.model.thermal, task, thermal.reduced) if isinstance(thermal, Grid) else task
    )
    keys = jax.random.split(jax.random.PRNGKey(seed), len(period.first))
    states = _reset(quick, period.series, keys, period.first - LEAD)
    for _ in range(0, LEAD, _chunk(quick)):
        (states, _), _ = _run(quick, period.series, TimeClock(), states, None, _chunk(quick), False)
    if isinstance(thermal, Grid):
        lifted = jax.vmap(thermal.lift)(states.building.thermal)
        states = states._replace(building=states.building._replace(thermal=lifted))
    end = jnp.asarray(period.first + period.length)
    return states._replace(first=states.row, end=end, peak_w=jnp.zeros_like(states.peak_w))


def _chunk(task: Task) -> int:
    return HOUR if isinstance(task.model.thermal, Grid) else 6 * HOUR


def rollout(
    task: Task,
    period: Scenario,
    policy: Policy,
    states: State,
    *,
    chunk: int | None = None,
    audit: bool = False,
) -> Iterator[tuple[State, StepResult]]:
    """Run spans of one length side by side. Yields the states after each chunk, and its [span, step] records.

    The last chunk's records stop at the end of the spans, and its states may be later.
    """
    steps, chunk = int(period.length[0]), chunk or _chunk(task)
    if isinstance(policy, CallbackPolicy):
        yield from _rollout_outside(task, period, policy, states, chunk, audit)
        return
    memories = jax.vmap(lambda state: policy.start(task, state))(states)
    for done in range(0, steps, chunk):
        (states, memories), records = _run(task, period.series, policy, states, memories, chunk, audit)
        if isinstance(task.model.thermal, Grid):
            check_residual(states.building.thermal)
        yield states, jax.tree.map(lambda value, n=steps - done: np.asarray(value)[:, :n], records)


def _rollout_outside(
    task: Task, period: Scenario, policy: CallbackPolicy, states: State, chunk: int, audit: bool
) -> Iterator[tuple[State, StepResult]]:
    """Several spans run one after another, so that a function with a memory sees each in order."""
    if len(period.first) > 1:
        ends, spans = [], []
        for span in (slice(n, n + 1) for n in range(len(period.first))):
            own = jax.tree.map(itemgetter(span), states)
            parts = list(_rollout_outside(task, period.only(span), policy, own, chunk, audit))
            ends.append(parts[-1][0])
            spans.append(join([records for _, records in parts], axis=1))
        yield join(ends, axis=0), join(spans, axis=0)
        return
    state = jax.tree.map(itemgetter(0), states)
    for left in range(int(period.length[0]), 0, -chunk):
        records = []
        for _ in range(min(left, chunk)):
            state, record = _hold(
                task, period.series, state, policy.choose(task, period, state), 1, True, audit
            )
            records.append(jax.tree.map(np.asarray, record))
        yield jax.tree.map(itemgetter(None), (state, join(records, axis=0)))


def join(parts: list[Any], axis: int) -> Any:
    return jax.tree.map(lambda *values: np.concatenate(values, axis), *parts)


def total_return(task: Task, period: Scenario, policy: Policy, states: State) -> tuple[float, float]:
    """The return and the discomfort in K·h, over all the spans."""
    scores = join([records.score for _, records in rollout(task, period, policy, states)], axis=1)
    return float(scores.reward.sum(dtype=float)), float(scores.discomfort_kh.sum(dtype=float))
