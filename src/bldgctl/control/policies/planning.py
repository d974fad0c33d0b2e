"""Policies that search on a model: MPC, and the best constant setpoints."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from cmaes import CMA
from jaxtyping import Array

from bldgctl.control.env import actions
from bldgctl.control.env.core import State, Task, advance
from bldgctl.control.env.scenario import HOUR, Exogenous, Scenario, at, forecast
from bldgctl.control.rollout import Policy
from bldgctl.physics.signals import Action
from bldgctl.physics.solvers.grid import Field
from bldgctl.progress import progress

STRIDE = HOUR // 2
"""Plans have half-hour steps. The implicit physics is stable at any."""
HORIZON = 24
ITERATIONS = 12
LEARNING_RATE = 0.05
GENERATIONS, POPULATION = 24, 10


def _lumped(state: State) -> State:
    """A planner knows the grid's zone temperatures, and not its cells."""
    thermal = state.building.thermal
    if isinstance(thermal, Field):
        return state._replace(building=state.building._replace(thermal=thermal.zones))
    return state


def _planned(
    planner: Task, rows: Exogenous, state: State, wanted: Action, smooth: bool
) -> tuple[State, Array]:
    """A step of the planner under `wanted`, and its reward."""
    action = actions.limit(planner.actions, state.action, wanted, planner.hours)
    state, score = advance(planner, rows, state, action, smooth)
    return state, score.reward


class Mpc(Policy):
    """Improves a 12-hour plan by gradient ascent through the model, and applies its first half hour."""

    planner: Task
    perfect: Array
    """Whether it knows the weather and the people to come. As an array, it spares a second compilation."""

    def start(self, task: Task, state: State) -> Array:
        action = state.action._replace(supply_c=jnp.full(task.handlers, 16.0))
        return jnp.tile(actions.encode(task.actions, action), (HORIZON, 1))

    def act(self, task: Task, series: Exogenous, state: State, memory: Array) -> tuple[Action, Array]:
        planner, state = self.planner, _lumped(state)
        ahead = jnp.arange(planner.stride // 2, HORIZON * STRIDE, planner.stride)
        rows = at(series, state.row + ahead)
        foreseen = jax.vmap(forecast, (0, 0, None))(rows, ahead / HOUR, task.heads)
        rows = rows._replace(inputs=jax.tree.map(partial(jnp.where, self.perfect), rows.inputs, foreseen))

        def loss(plan: Array) -> Array:
            def one(state: State, step: tuple[Exogenous, Array]) -> tuple[State, Array]:
                wanted = actions.decode(task.actions, step[1], relaxed=True)
                return _planned(planner, step[0], state, wanted, smooth=True)

            return -jax.lax.scan(one, state, (rows, plan[ahead // STRIDE]))[1].sum()

        adam = optax.adam(
            optax.linear_schedule(LEARNING_RATE, LEARNING_RATE / 10, ITERATIONS), b1=0.5, b2=0.9
        )

        def improve(carry: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], tuple[Array, Array]]:
            plan, moments = carry
            value, gradient = jax.value_and_grad(loss)(plan)
            change, moments = adam.update(jnp.nan_to_num(gradient), moments)
            # Just inside the bounds, where clipping leaves the gradient whole.
            return (jnp.clip(plan + change, -0.9999, 0.9999), moments), (value, plan)

        losses, plans = jax.lax.scan(improve, (memory, adam.init(memory)), length=ITERATIONS)[1]
        best = plans[jnp.argmin(losses)]
        return actions.decode(task.actions, best[0]), jnp.concatenate([best[1:], best[-1:]])


class Constant(Policy):
    vectors: Array
    """[2, action]: outside comfort hours, and in them."""

    def act(self, task: Task, series: Exogenous, state: State, memory: Any) -> tuple[Action, Any]:
        comfort = series.inputs.comfort[state.row + task.stride // 2]
        return actions.decode(task.actions, jnp.where(comfort > 0, self.vectors[1], self.vectors[0])), memory


@eqx.filter_jit
def _constant_return(planner: Task, series: Exogenous, policy: Constant, states: State, steps: int) -> Array:
    def one(state: State, _: None) -> tuple[State, Array]:
        row = at(series, state.row + planner.stride // 2)
        return _planned(planner, row, state, policy.act(planner, series, state, None)[0], smooth=False)

    return jax.vmap(lambda state: jax.lax.scan(one, state, length=steps)[1].sum())(states).sum()


def best_constant(planner: Task, period: Scenario, states: State, seed: int) -> Constant:
    """Day and night setpoints, the same for all air handlers, found by CMA-ES on the very days judged."""
    width = 1 + len(actions.fields(planner.actions))
    search = CMA(np.zeros(2 * width), 0.6, seed=seed, population_size=POPULATION)
    steps, tried = -(-int(period.length[0]) // planner.stride), []
    with progress("Searching constant setpoints", GENERATIONS) as done:
        for _ in range(GENERATIONS):
            for point in (search.ask() for _ in range(POPULATION)):
                # Points outside the bounds are clipped, so that a setpoint can sit on one.
                inside = point.clip(-1, 1)
                water, handler = np.split(inside.reshape(2, width), [1], axis=1)
                policy = Constant(jnp.float32(np.hstack([water, np.tile(handler, planner.handlers)])))
                loss = -float(_constant_return(planner, period.series, policy, _lumped(states), steps))
                tried.append((point, loss + 0.01 * abs(loss) * np.square(point - inside).sum(), loss, policy))
            search.tell([entry[:2] for entry in tried[-POPULATION:]])
            done(1)
    return min(tried, key=lambda entry: entry[2])[3]
