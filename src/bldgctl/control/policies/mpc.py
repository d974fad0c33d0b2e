"""Model predictive control, on a state that is estimated from the readings."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from bldgctl.control.env import actions, guard, reward
from bldgctl.control.env.actions import Setpoints, Values
from bldgctl.control.env.core import State, Task, advance, make_task, reset
from bldgctl.control.env.observation import by_group
from bldgctl.control.env.readings import Band, Situation
from bldgctl.control.env.scenario import FORECAST_ERROR_HOURS, HOUR, Exogenous, at, forecast
from bldgctl.control.policies.base import Policy, PolicySetup
from bldgctl.physics.simulator import corrected
from bldgctl.twin.backends import backend_named
from bldgctl.twin.model import STEP_S

STRIDE = HOUR // 2
"""Plans have half-hour steps. The implicit physics is stable at any."""
HORIZON = 16
ITERATIONS = 10
LEARNING_RATE = 0.12
ROUNDING_K = 0.1
"""The planner's price on discomfort grows as a square up to this, which gives it a steady gradient."""


class Outlook(NamedTuple):
    estimate: State
    """Of the planner's model, at the last decision."""
    plan: Array
    """[HORIZON, action], from that decision on."""
    applied: Any
    """The sum of the actions since, for moving the estimate on."""


def planner_of(setup: PolicySetup) -> Task:
    """The best fit at a coarse step."""
    backend = backend_named(setup.backend)
    stride = min(STRIDE, int(backend.longest_step_s // STEP_S))
    return make_task(setup.twin, setup.settings, backend.quick, stride=stride)


def planned(
    planner: Task, seen: Situation, state: State, row: Exogenous, values: Values
) -> tuple[State, Array]:
    """A step of the planner at `row`, and its loss: the bill, and the price of discomfort."""
    then = replace(
        seen,
        readings=seen.readings._replace(outside_c=row.inputs.outside_c),
        row=state.row + planner.stride // 2,
        band=Band(row.inputs.heating_c, row.inputs.cooling_c),
    )
    wanted = actions.limit(planner.actions, state.action, guard.scheduled(then, values), planner.hours)
    state, score = advance(planner, row, state, then.own._replace(**wanted))
    outside_k = jnp.maximum(reward.excursion(row.inputs, state.outputs.zone_c), 0)
    rounded_c = row.inputs.cooling_c + outside_k**2 / (outside_k + ROUNDING_K)
    exposure_kh = planner.hours * reward.exposure_k(planner.site, row, rounded_c)
    return state, reward.bill(planner.objective, score, planner.hours) + reward.PLANNED_KH * exposure_kh


class Mpc(Policy):
    """Improves an eight-hour plan by gradient descent through the twin, and applies its first half hour.

    Its state is the twin's, run under the setpoints that were applied and corrected by the zone temperatures.
    """

    planner: Task
    perfect: Array
    """Whether it knows the weather and the people to come. As an array, it spares a second compilation."""

    def start(self, seen: Situation) -> Outlook:
        zone_c, levers = seen.logged.zone_c, seen.actions
        usual_c = jnp.nan_to_num(jnp.nanmean(zone_c), nan=22.0)
        state = reset(
            self.planner,
            seen.series,
            jax.random.PRNGKey(0),
            seen.row,
            0,
            jnp.where(jnp.isnan(zone_c), usual_c, zone_c),
        )
        lean = actions.decode(levers, 0.98 * actions.lean_vector(levers, len(seen.site.groups)), relaxed=True)
        first = actions.encode(levers, lean | {"water_c": 55.0, "supply_c": by_group(seen.own.supply_c) + 3})
        return Outlook(state, jnp.tile(first, (HORIZON, 1)), jax.tree.map(lambda x: STRIDE * x, seen.last))

    def plan(self, seen: Situation, memory: Outlook) -> Outlook:
        planner, state = self.planner, self._estimate(seen, memory)
        ahead = jnp.arange(planner.stride // 2, HORIZON * STRIDE, planner.stride)
        rows = at(seen.series, seen.row + ahead)
        foreseen = jax.vmap(forecast, (0, 0, None))(rows, ahead / HOUR, seen.site.heads)
        # What the sensor says beyond the building's weather is expected to fade as a forecast's error does.
        surprise_k = seen.outside_c - seen.series.inputs.outside_c[seen.row - 1]
        fading = jnp.exp(-ahead / HOUR / (4 * FORECAST_ERROR_HOURS))
        foreseen = foreseen._replace(outside_c=foreseen.outside_c + surprise_k * fading)
        rows = rows._replace(inputs=jax.tree.map(partial(jnp.where, self.perfect), rows.inputs, foreseen))

        def loss(plan: Array) -> Array:
            def one(state: State, step: tuple[Exogenous, Array]) -> tuple[State, Array]:
                row, vector = step
                return planned(planner, seen, state, row, actions.decode(seen.actions, vector, relaxed=True))

            return jax.lax.scan(one, state, (rows, plan[ahead // STRIDE]))[1].sum()

        rate = optax.linear_schedule(LEARNING_RATE, LEARNING_RATE / 10, ITERATIONS)
        adam = optax.adam(rate, b1=0.5, b2=0.9)

        def improve(carry: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], tuple[Array, Array]]:
            plan, moments = carry
            value, gradient = jax.value_and_grad(loss)(plan)
            change, moments = adam.update(jnp.nan_to_num(gradient), moments)
            # Just inside the bounds, where clipping leaves the gradient whole.
            return (jnp.clip(plan + change, -0.999, 0.999), moments), (value, plan)

        shifted = jnp.concatenate([memory.plan[1:], memory.plan[-1:]])
        losses, plans = jax.lax.scan(improve, (shifted, adam.init(shifted)), length=ITERATIONS)[1]
        return Outlook(state, plans[jnp.argmin(losses)], jax.tree.map(jnp.zeros_like, seen.last))

    def act(self, seen: Situation, memory: Outlook) -> tuple[Setpoints, Outlook]:
        values = actions.decode(seen.actions, memory.plan[0])
        return guard.protect(seen, values), memory._replace(
            applied=jax.tree.map(jnp.add, memory.applied, seen.last)
        )

    def _estimate(self, seen: Situation, memory: Outlook) -> State:
        planner, zone_c = self.planner, seen.logged.zone_c
        action = jax.tree.map(lambda total: total / STRIDE, memory.applied)
        if "outside_air" not in actions.fields(seen.actions):
            action = action._replace(outside_air=None)
        row = at(seen.series, seen.row - STRIDE // 2)
        past = forecast(row, 0.0, seen.site.heads)._replace(outside_c=seen.outside_c)
        state = memory.estimate
        for _ in range(STRIDE // planner.stride):
            state = advance(planner, row._replace(inputs=past), state, action)[0]
        return state._replace(
            building=corrected(planner.model, state.building, zone_c, jnp.ones_like(zone_c)),
            row=seen.row,
            first=seen.row - seen.now.month[0],
            end=seen.row + seen.now.month[1],
            action=seen.last,
            peak_w=seen.peak_w,
        )


def mpc(setup: PolicySetup, perfect: bool = False) -> Mpc:
    return Mpc(planner_of(setup), jax.device_put(np.bool_(perfect)), hold=STRIDE)
