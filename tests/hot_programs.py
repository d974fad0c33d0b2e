"""The programs that take the time, on a synthetic building. The tests lower them, and a benchmark runs them.

Each function returns a program and its arguments. `batch` is how many run side by side.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from physics_kit import a_day, row, setpoints

from bldgctl.building.directory import open_building
from bldgctl.building.times import parse_span
from bldgctl.calibration.physical.objective import Batch, Problem, forecast
from bldgctl.calibration.physical.priors import Priors
from bldgctl.calibration.physical.space import make_space
from bldgctl.control.env import core
from bldgctl.control.env.observation import View
from bldgctl.control.env.scenario import make_scenario
from bldgctl.control.policies.base import PolicySetup
from bldgctl.control.policies.mpc import mpc
from bldgctl.control.rl import sac, sac_loop
from bldgctl.control.rl.networks import Scaling
from bldgctl.control.settings import Settings
from bldgctl.floorplan.label import label
from bldgctl.floorplan.onboard import onboard
from bldgctl.physics.replay import LoggedSeries
from bldgctl.physics.simulator import start, step
from bldgctl.portfolio.synthetic.floors import generate_floor
from bldgctl.twin.model import STEP_S, load_twin, reduced_model

ROWS = 96


def synthetic_twin(root, rooms, area_m2, cell_m):
    np.save(root / "plan.npy", generate_floor(0, rooms, area_m2, cutouts=False).codes(cell_m))
    onboard(root / "plan.npy", name="B", scale=cell_m, cell=cell_m, timezone="UTC", lat=45, lon=0, root=root)
    label("B", auto=True, root=root)
    return load_twin(open_building("B", root), warn=False)


def _morning(twin):
    return row(a_day(len(twin.zones.names)), slice(48, 48 + ROWS))


def _zone_temperatures(model, inputs, supply_c):
    action = setpoints()._replace(supply_c=supply_c * jnp.ones(len(model.plant.serves)))
    state = start(model, row(inputs, 0), jax.random.PRNGKey(0))
    return jax.lax.scan(lambda state, now: step(model, state, action, now), state, inputs)[1].zone_c


def reduced_steps(twin, batch):
    supply_c = np.linspace(12, 18, batch, dtype=np.float32)
    return jax.vmap(_zone_temperatures, (None, None, 0)), (twin.model(), _morning(twin), supply_c)


def grid_steps(twin, batch):
    return _zone_temperatures, (twin.model("grid"), _morning(twin), np.float32(13))


def gradient(twin, batch):
    def warmth(furniture, structure, params, inputs):
        model = reduced_model(structure, params | {"furniture": furniture}, 300.0)
        return _zone_temperatures(model, inputs, 13.0).sum(1).mean()

    return jax.grad(warmth), (np.float32(6), twin.structure, twin.params, _morning(twin))


def trials(twin, batch):
    """A population, replayed and in the closed loop."""
    random, zones, handlers = np.random.default_rng(0), len(twin.zones.names), len(twin.equipment.handlers)
    space, water_c, on = make_space(Priors(twin.params, {})), np.full(ROWS, 70.0), np.ones((ROWS, handlers))
    recorded = LoggedSeries(
        zone_c=random.normal(22, 0.1, (ROWS, zones)),
        supply_c=13 * on,
        supply_setpoint_c=13 * on,
        water_c=water_c,
        water_setpoint_c=water_c,
        on=on,
        terminals={},
        flow_m3s=random.uniform(0.02, 0.05, (ROWS, zones)),
    )
    problem = Problem(
        structure=twin.structure,
        space=space,
        peers=np.zeros((0, zones), np.float32),
        meters=None,
        uncounted=np.ones(zones, bool),
        step_s=STEP_S,
        logged_s=STEP_S,
        warm_up=ROWS // 2,
        closed_loop=True,
    )
    windows = jax.tree.map(lambda series: np.float32(series[None]), Batch(_morning(twin), recorded))
    population = np.clip(random.normal(0, 0.3, (batch, len(space.centre))), space.low, space.high)

    def temperatures(*arguments):
        found = forecast(*arguments)
        return found["zone_c"], found["closed_zone_c"]

    return temperatures, (problem, np.float32(population), windows)


def sac_update(twin, batch):
    hyper, random = sac.SacHyper(), np.random.default_rng(0)
    view = View(common=np.zeros(5), handlers=np.zeros((2, 3)), weight=np.zeros(2), water=np.zeros(()))
    buffer = sac_loop._empty(view, handlers=2, fields=2, rows=500)
    buffer = jax.tree.map(lambda column: random.random(column.shape).astype(column.dtype), buffer)
    batches = sac_loop._rows(
        buffer, random.integers(500, size=(sac_loop.BLOCK, sac.CRITIC_STEPS, hyper.batch))
    )
    learner, scaling = sac.new_learner(0, hyper, 8, 2, start=jnp.zeros(3)), Scaling(jnp.zeros(8), jnp.ones(8))
    arguments = (hyper, learner, scaling, batches, jax.random.PRNGKey(0), jnp.ones(()))
    return lambda *given: sac.update(*given)[1], arguments


def mpc_plan(twin, batch):
    days = make_scenario(twin, Settings(), [parse_span("2023-01-09/2023-01-10", "UTC")], 0, warn=False)
    setup = PolicySetup(twin, Settings(), days=days)

    def plan(task, series, policy, first):
        seen = core.situation(task, series, core.reset(task, series, jax.random.PRNGKey(0), first, ROWS))
        return policy.plan(seen, policy.start(seen)).plan

    return plan, (setup.task, days.series, mpc(setup), np.int32(days.first[0] + ROWS))


PROGRAMS = {
    each.__name__: each for each in (reduced_steps, grid_steps, trials, gradient, sac_update, mpc_plan)
}


def jitted(program, arguments):
    """The program as a compiled function of its arrays alone, and those arrays."""
    arrays, rest = eqx.partition(arguments, eqx.is_array)
    return jax.jit(lambda arrays: program(*eqx.combine(arrays, rest))), arrays
