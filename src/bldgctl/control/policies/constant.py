"""The best setpoints that change only between comfort hours and the rest."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from cmaes import CMA
from jaxtyping import Array

from bldgctl.control.env import actions, guard
from bldgctl.control.env.actions import Setpoints, Values
from bldgctl.control.env.core import State, Task, reset, situation
from bldgctl.control.env.readings import Situation
from bldgctl.control.env.scenario import DAY, Exogenous, at
from bldgctl.control.policies.base import Policy, PolicySetup
from bldgctl.control.policies.mpc import planned, planner_of
from bldgctl.control.settings import Observation
from bldgctl.progress import progress

GENERATIONS, POPULATION = 20, 10


class Constant(Policy):
    vectors: Array
    """[2, action]: outside comfort hours, and in them."""

    def reads(self, observed: Observation) -> tuple[str, ...]:
        return ("outside_c",)

    def values(self, seen: Situation, row: Exogenous) -> Values:
        return actions.decode(
            seen.actions, jnp.where(row.inputs.comfort > 0, self.vectors[1], self.vectors[0])
        )

    def act(self, seen: Situation, memory: Any) -> tuple[Setpoints, Any]:
        return guard.scheduled(seen, self.values(seen, seen.now)), memory


@eqx.filter_jit
def _loss(planner: Task, series: Exogenous, policy: Constant, first: Any, rows: int) -> Array:
    """Over spans of `rows`, and the day before each."""

    def one(state: State, _: None) -> tuple[State, Array]:
        seen, row = situation(planner, series, state), at(series, state.row + planner.stride // 2)
        return planned(planner, seen, state, row, policy.values(seen, row))

    def span(first: Array) -> Array:
        state = reset(planner, series, jax.random.PRNGKey(0), first - DAY, rows + DAY)
        losses = jax.lax.scan(one, state, length=-(-(rows + DAY) // planner.stride))[1]
        return losses[DAY // planner.stride :].sum()

    return jax.vmap(span)(first).sum()


def best_constant(setup: PolicySetup) -> Constant:
    """The same for all air handlers, found by CMA-ES on the very days judged."""
    planner, period = planner_of(setup), setup.period
    lean, groups = actions.lean_vector(planner.actions, 1), len(planner.site.groups)
    start = np.tile(np.where(np.arange(len(lean)) < len(actions.REQUIRED), 0, 0.8 * lean), 2)
    search, tried = CMA(start, 0.5, seed=setup.seed, population_size=POPULATION), []
    with progress("Searching constant setpoints", GENERATIONS) as done:
        for _ in range(GENERATIONS):
            told = []
            for point in (search.ask() for _ in range(POPULATION)):
                # Points outside the bounds are clipped, so that a setpoint can sit on one.
                inside = point.clip(-1, 1)
                water, group = np.split(inside.reshape(2, -1), [1], axis=1)
                policy = Constant(jnp.float32(np.hstack([water, np.tile(group, groups)])))
                loss = float(_loss(planner, period.series, policy, period.first, int(period.length[0])))
                told.append((point, loss + 0.01 * abs(loss) * np.square(point - inside).sum()))
                tried.append((loss, policy))
            search.tell(told)
            done(1)
    return min(tried, key=lambda entry: entry[0])[1]
