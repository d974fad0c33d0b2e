"""The environment, as pure JAX functions. Jit them with `equinox.filter_jit`, and batch them with `vmap`."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.control.env import actions, reward
from bldgctl.control.env.reward import Objective, Score
from bldgctl.control.env.scenario import DAY, HOUR, Exogenous, at
from bldgctl.control.settings import Actions, Feedback, Observation, Settings, Ventilation
from bldgctl.errors import InputError, suggest
from bldgctl.physics import hvac, simulator
from bldgctl.physics.parameters import Params
from bldgctl.physics.signals import Action, Inputs, Outputs, PerHandler, PerZone, Scalar
from bldgctl.twin.inputs import headcount, time_clock
from bldgctl.twin.model import STEP_S, Twin
from bldgctl.twin.neural import neural_model

BACKENDS = ("reduced", "grid", "modnn")
MAX_SHIFT_K = 2.0
"""The furthest that complaints move a setpoint."""


class Task(eqx.Module):
    """All that stays fixed through an episode, but for its series."""

    model: simulator.Model
    objective: Objective
    sensed: PerZone
    """1 where a zone has a thermostat or a sensor."""
    heads: PerZone
    """People in each zone when all are in."""
    actions: Actions = eqx.field(static=True)
    observation: Observation = eqx.field(static=True)
    ventilation: Ventilation = eqx.field(static=True)
    feedback: Feedback = eqx.field(static=True)
    stride: int = eqx.field(static=True, default=1)
    """Rows in a step: more than 1 for a planner's coarse model."""

    @property
    def hours(self) -> float:
        return self.stride / HOUR

    @property
    def handlers(self) -> int:
        return len(self.model.plant.serves)


class State(NamedTuple):
    """A value: keep it to save an episode, and step it twice to branch one."""

    building: simulator.BuildingState
    row: Array
    """The next step's row in the series. The episode runs from row `first` up to row `end`."""
    first: Array
    end: Array
    action: Action
    """With `outputs`: the last step's."""
    outputs: Outputs
    peak_w: Scalar
    """The highest power that has been charged for this month."""
    shift_k: Array
    """[2, zone]: how far complaints have raised the heating and lowered the cooling setpoints."""
    key: Array

    @property
    def truncated(self) -> Array:
        """Whether the time limit has come. Nothing terminates an episode."""
        return self.row >= self.end


def make_task(
    twin: Twin, settings: Settings, backend: str = "reduced", params: Params | None = None, stride: int = 1
) -> Task:
    """`params` is a member of the twin's ensemble; its reward keeps the scale of the best fit's."""
    if backend not in BACKENDS:
        raise InputError(f"There is no backend '{backend}'. {suggest(backend, BACKENDS)}")
    if backend == "modnn":
        model = neural_model(twin, backend, stride * STEP_S)
    else:
        model = twin.model(backend, stride * STEP_S, params)
    return Task(
        model,
        reward.objective(settings, (model if params is None else twin.model()).plant),
        jnp.array([bool(devices) for devices in twin.equipment.in_zone], jnp.float32),
        jnp.asarray(headcount(twin), jnp.float32),
        *(settings.actions, settings.observation, settings.ventilation, settings.feedback, stride),
    )


def reset(
    task: Task,
    series: Exogenous,
    key: Array,
    first: Array | int,
    steps: Array | int,
    zone_c: Scalar | float = 22.0,
) -> State:
    """The start of an episode at row `first`, after a day with the zones at `zone_c`."""
    thermal, (own, shuffle) = task.model.thermal, jax.random.split(key)
    first = jnp.asarray(first, jnp.int32)
    inputs = at(series, first - 1).inputs
    building = simulator.start(task.model, inputs, shuffle, zone_c)
    yesterday = jax.vmap(thermal.loads)(at(series, jnp.maximum(first - jnp.arange(1, DAY, HOUR), 0)).inputs)
    mean = jax.tree.map(lambda load: load.mean(0), yesterday)
    building = building._replace(thermal=thermal.start(zone_c * jnp.ones_like(task.heads), mean))
    action = time_clock(inputs, task.handlers)
    building, outputs = simulator.step(task.model, building, action, inputs)
    calm = jnp.zeros((2, len(task.heads)))
    return State(
        building, first, first, first + steps, _applied(action, outputs), outputs, calm[0, 0], calm, own
    )


def step(task: Task, series: Exogenous, state: State, vector: Array) -> tuple[State, Score]:
    """Five minutes under a policy's action, which runs from -1 to 1."""
    action = actions.limit(task.actions, state.action, actions.decode(task.actions, vector), task.hours)
    return advance(task, at(series, state.row), state, action)


def advance(
    task: Task, row: Exogenous, state: State, action: Action, smooth: bool = False
) -> tuple[State, Score]:
    """One step under setpoints, with no limits on them. `smooth` gives the reward a gradient."""
    model, inputs = task.model, shifted(row.inputs, state.shift_k)
    needed = _needed_m3s(task, inputs)
    if task.ventilation.enforce:
        model, action = _ventilate(model, action, needed, state.outputs)
    building, outputs = simulator.step(model, state.building, action, inputs)
    electricity_w, gas_w = outputs.power.electricity_w, outputs.power.gas_w

    # An episode pays the share of a month's demand charge that it covers, as each new peak is set.
    since, until = row.month
    share = (jnp.minimum(since, state.row - state.first) + jnp.minimum(until, state.end - state.row)) / (
        since + until
    )
    before_w = jnp.where(since < task.stride, 0, state.peak_w)
    peak_w = jnp.maximum(before_w, jnp.where(row.rates.demand_usd_kw > 0, electricity_w, 0))
    demand_usd = row.rates.demand_usd_kw * jnp.maximum(share, 0) * (peak_w - before_w) / 1000

    fresh = outputs.power.outside_air * hvac.to_handlers(model.plant, outputs.air.flow_m3s)
    stale = jax.nn.sigmoid(task.ventilation.stiffness * (1 - fresh / jnp.maximum(needed, 1e-6)))
    people = hvac.to_handlers(model.plant, inputs.people)
    score = reward.score(
        *(task.objective, row.rates, inputs, outputs.zone_c, electricity_w, gas_w, task.hours),
        demand_usd=demand_usd,
        stale_air=(people * stale).sum() / jnp.maximum(people.sum(), 1e-9),
        smooth=smooth,
    )
    after = state._replace(
        building=building,
        row=state.row + task.stride,
        action=_applied(action, outputs),
        outputs=outputs,
        peak_w=peak_w,
        shift_k=state.shift_k * jnp.exp(-task.hours / task.feedback.decay_hours),
    )
    if task.feedback.complaints_per_hour:
        loss = reward.zone_loss(reward.excursion(inputs, outputs.zone_c))
        expected = task.feedback.complaints_per_hour * task.hours * inputs.people * loss
        heard = jax.random.bernoulli(jax.random.fold_in(state.key, state.row), -jnp.expm1(-expected))
        cold = outputs.zone_c < inputs.heating_c
        after = complain(task, after, heard & cold, heard & ~cold)
    return after, score


def complain(task: Task, state: State, too_cold: Any, too_hot: Any) -> State:
    """Occupants' feedback, as a flag for each zone. Thermostats and the reward both see the new band."""
    added = task.feedback.shift_k * jnp.stack([too_cold, too_hot])
    return state._replace(shift_k=jnp.minimum(state.shift_k + added, max(MAX_SHIFT_K, task.feedback.shift_k)))


def shifted(inputs: Inputs, shift_k: Array) -> Inputs:
    """The inputs with their band moved by complaints, but never past its middle."""
    shift_k = jnp.minimum(shift_k, (inputs.cooling_c - inputs.heating_c) / 2)
    return inputs._replace(heating_c=inputs.heating_c + shift_k[0], cooling_c=inputs.cooling_c - shift_k[1])


def _applied(action: Action, outputs: Outputs) -> Action:
    """The action with an array in every field."""
    ones = jnp.ones_like(outputs.supply_c)
    rest = (action.supply_c, action.on, action.pressure, outputs.power.outside_air)
    return Action(jnp.float32(action.water_c), *(ones * value for value in rest))


def _needed_m3s(task: Task, inputs: Inputs) -> PerHandler:
    """ASHRAE 62.1's least outside air, and 0 for an air handler whose zones are empty."""
    plant, rule = task.model.plant, task.ventilation
    people, area = hvac.to_handlers(plant, inputs.people), hvac.to_handlers(plant, plant.floor_m2)
    return jnp.where(people > 0, rule.l_s_per_person * people + rule.l_s_per_m2 * area, 0) / 1000


def _ventilate(
    model: simulator.Model, action: Action, needed: PerHandler, last: Outputs
) -> tuple[simulator.Model, Action]:
    """Run the fans, and open the dampers as far as the last measured airflow calls for."""
    plant = model.plant
    least = jnp.minimum(needed / jnp.maximum(hvac.to_handlers(plant, last.air.flow_m3s), 1e-6), 1)
    minimum = jnp.maximum(plant.min_outside_air, least / plant.params["outside_air_scale"])
    action = action._replace(
        on=jnp.where(needed > 0, 1.0, action.on),
        outside_air=None if action.outside_air is None else jnp.maximum(action.outside_air, least),
    )
    return model._replace(plant=plant._replace(min_outside_air=minimum)), action
