"""Running a policy through a period in the twin: the fast case, as one compiled scan."""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.control.env.core import State, Task, advance, reset, situation
from bldgctl.control.env.observation import present
from bldgctl.control.env.reward import Score, bill, exposure_k
from bldgctl.control.env.scenario import HOUR, LEAD, Exogenous, Scenario
from bldgctl.control.policies.base import Policy, Steering, begin, steer
from bldgctl.control.policies.scheduled import Scheduled
from bldgctl.control.policies.user import CallbackPolicy
from bldgctl.physics.signals import Action, Detailed, Outputs
from bldgctl.physics.simulator import energy_balance

Carry = tuple[State, Steering]


class StepResult(NamedTuple):
    """What happened in a step."""

    action: Action
    outputs: Outputs
    score: Score
    bill: Array
    """With `exposure_kh`: what policies are trained and chosen on."""
    exposure_kh: Array
    balance_w: Array
    """Heat unaccounted for, and all that passed; zeros unless the run is audited."""


def one_step(
    task: Task, series: Exogenous, policy: Policy, carry: Carry, audit: bool
) -> tuple[Carry, StepResult]:
    before, steering = carry
    seen = situation(task, series, before)
    action, steering = steer(policy, seen, steering)
    after, score = advance(task, seen.now, before, action)
    balance = jnp.zeros(2)
    if audit:
        stored = energy_balance(task.model, before.building, after.building, seen.now.inputs, after.outputs)
        balance = jnp.stack(stored)
    exposure_kh = task.hours * exposure_k(task.site, seen.now, after.outputs.zone_c)
    result = StepResult(
        action=after.action,
        outputs=after.outputs,
        score=score,
        bill=bill(task.objective, score, task.hours),
        exposure_kh=exposure_kh,
        balance_w=balance,
    )
    return (after, steering), result


_one_step = eqx.filter_jit(one_step)


@eqx.filter_jit
def _run(
    task: Task, series: Exogenous, policy: Policy, carries: Carry, steps: int, audit: bool
) -> tuple[Carry, StepResult]:
    def decision(carry: Carry, _: None) -> tuple[Carry, StepResult]:
        state, steering = carry
        steering = steering._replace(memory=policy.plan(situation(task, series, state), steering.memory))
        return jax.lax.scan(
            lambda carry, _: one_step(task, series, policy, carry, audit),
            (state, steering),
            length=policy.hold,
        )

    def episode(carry: Carry) -> tuple[Carry, StepResult]:
        carry, records = jax.lax.scan(decision, carry, length=steps // policy.hold)
        return carry, jax.tree.map(lambda value: value.reshape(steps, *value.shape[2:]), records)

    if isinstance(task.model.thermal, Detailed):  # its solve is several times slower in a batch, even of one
        return jax.lax.map(episode, carries)
    return jax.vmap(episode)(carries)


@eqx.filter_jit
def _reset(task: Task, series: Exogenous, keys: Array, first: Any) -> State:
    return jax.vmap(lambda key, row: reset(task, series, key, row, LEAD))(keys, first)


@eqx.filter_jit
def _begin(task: Task, series: Exogenous, policy: Policy, states: State) -> Steering:
    return jax.vmap(lambda state: begin(policy, situation(task, series, state)))(states)


def lumped(task: Task) -> Task:
    """The task, with the reduced model in place of the full grid."""
    thermal = task.model.thermal
    return (
        replace(task, model=task.model._replace(thermal=thermal.reduced))
        if isinstance(thermal, Detailed)
        else task
    )


def settle(task: Task, period: Scenario, seed: int) -> State:
    """The state at the start of each span, after three days under the building's own operation."""
    thermal, quick = task.model.thermal, lumped(task)
    keys = jax.random.split(jax.random.PRNGKey(seed), len(period.first))
    states = _reset(quick, period.series, keys, period.first - LEAD)
    before = replace(period, length=np.full_like(period.length, LEAD))
    *_, (states, _) = rollout(quick, before, Scheduled.current(task.site), states)
    if isinstance(thermal, Detailed):
        lifted = jax.vmap(thermal.lift)(states.building.thermal)
        states = states._replace(building=states.building._replace(thermal=lifted))
    end = jnp.asarray(period.first + period.length)
    return states._replace(first=states.row, end=end, peak_w=jnp.zeros_like(states.peak_w))


def _chunk(task: Task) -> int:
    return HOUR if isinstance(task.model.thermal, Detailed) else 6 * HOUR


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
        yield from stepwise(task, period, policy, states, chunk, audit)
        policy.warn_if_clipped()
        return
    carries = states, _begin(task, period.series, policy, states)
    for done in range(0, steps, chunk):
        carries, records = _run(task, period.series, policy, carries, chunk, audit)
        if isinstance(task.model.thermal, Detailed):
            task.model.thermal.check(carries[0].building.thermal)
        yield carries[0], jax.tree.map(lambda value, n=steps - done: np.asarray(value)[:, :n], records)


def stepwise(
    task: Task, period: Scenario, policy: Policy, states: State, chunk: int, audit: bool
) -> Iterator[tuple[State, StepResult]]:
    """As `rollout`, a step at a time. Spans run in turn, so that a user's function sees each in order."""
    if len(period.first) > 1:
        ends, spans = [], []
        for span in (slice(n, n + 1) for n in range(len(period.first))):
            own = jax.tree.map(itemgetter(span), states)
            parts = list(stepwise(task, period.only(span), policy, own, chunk, audit))
            ends.append(parts[-1][0])
            spans.append(join([records for _, records in parts], axis=1))
        yield join(ends, axis=0), join(spans, axis=0)
        return
    state, steering = jax.tree.map(itemgetter(0), (states, _begin(task, period.series, policy, states)))
    for left in range(int(period.length[0]), 0, -chunk):
        records = []
        for _ in range(min(left, chunk)):
            now = policy
            if isinstance(policy, CallbackPolicy):
                now = policy.ask(_situation(task, period.series, state), period.index[int(state.row)])
            (state, steering), record = _one_step(task, period.series, now, (state, steering), audit)
            records.append(jax.tree.map(lambda value: np.asarray(value)[None], record))
        yield jax.tree.map(itemgetter(None), (state, join(records, axis=0)))


def _situation(task: Task, series: Exogenous, state: State) -> Any:
    """The series is put back outside the compiled program, which would copy it."""
    return replace(_without_series(task, series, state), series=series)


@eqx.filter_jit
def _without_series(task: Task, series: Exogenous, state: State) -> Any:
    return replace(present(task, series, state), series=None)  # type: ignore[arg-type]


def join(parts: list[Any], axis: int) -> Any:
    return jax.tree.map(lambda *values: np.concatenate(values, axis), *parts)


def totals(task: Task, period: Scenario, policy: Policy, states: State) -> dict[str, float]:
    """Each field of the score, with `bill` and `exposure_kh`, over all the spans."""
    found = dict.fromkeys((*Score._fields, "bill", "exposure_kh"), 0.0)
    for _, records in rollout(task, period, policy, states):
        for name in found:
            found[name] += float(
                getattr(records.score if name in Score._fields else records, name).sum(dtype=float)
            )
    return found
