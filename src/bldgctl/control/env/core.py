"""The environment, as pure JAX functions. Jit them with `equinox.filter_jit`, and batch them with `vmap`."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.control.env import actions, reward
from bldgctl.control.env.readings import Band, Situation, sense
from bldgctl.control.env.reward import Objective, Score
from bldgctl.control.env.scenario import DAY, HOUR, Exogenous, at
from bldgctl.control.env.site import ASSUMED_PRESSURE_PA, Site, make_site
from bldgctl.control.settings import Actions, Feedback, Observation, Settings, Ventilation
from bldgctl.physics import simulator
from bldgctl.physics.parameters import Params
from bldgctl.physics.signals import Action, Inputs, Outputs, PerHandler, PerZone, Scalar
from bldgctl.twin.backends import backend_named
from bldgctl.twin.model import STEP_S, Twin

MAX_SHIFT_K = 2.0
"""The furthest that complaints move a setpoint."""


class Task(eqx.Module):
    """All that stays fixed through an episode, but for its series."""

    model: simulator.Model
    objective: Objective
    site: Site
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
        return len(self.site.serves)

    @property
    def heads(self) -> PerZone:
        return self.site.heads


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
    twin: Twin, settings: Settings, backend: str = "reduced", *, stride: int = 1, every_lever: bool = True
) -> Task:
    """Without `every_lever`, the levers are the paper's two and any that `settings` lists."""
    model = backend_named(backend).build(twin, stride * STEP_S, None)
    listed = settings.actions
    assumed = ASSUMED_PRESSURE_PA if "pressure" in (listed.optional or ()) else None
    site = make_site(twin, model.plant, listed.pressure.design_pa or assumed)
    return Task(
        model=model,
        objective=reward.objective(settings, site),
        site=site,
        actions=actions.every_lever(listed, site) if every_lever or not len(site.serves) else listed,
        observation=settings.observation,
        ventilation=settings.ventilation,
        feedback=settings.feedback,
        stride=stride,
    )


def with_params(task: Task, twin: Twin, params: Params) -> Task:
    """The task in another member of the twin's ensemble. Policies and the reward are not told."""
    return replace(task, model=twin.model("reduced", task.stride * STEP_S, params))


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
    action = task.site.operation.setpoints(inputs)
    building, outputs = simulator.step(task.model, building, action, inputs)
    return State(
        building=building,
        row=first,
        first=first,
        end=first + steps,
        action=actions.filled(task.site, action, outputs.power.outside_air),
        outputs=outputs,
        peak_w=jnp.float32(0),
        shift_k=jnp.zeros((2, len(task.heads))),
        key=own,
    )


def situation(task: Task, series: Exogenous, state: State) -> Situation:
    """What a policy in this simulation has to go on."""
    inputs = shifted(at(series, state.row).inputs, state.shift_k)
    return Situation(
        site=task.site,
        readings=sense(task.site, at(series, state.row - 1).inputs, state.outputs),
        last=state.action,
        series=series,
        row=state.row,
        band=Band(inputs.heating_c, inputs.cooling_c),
        peak_w=state.peak_w,
        actions=task.actions,
        observation=task.observation,
    )


def step(task: Task, series: Exogenous, state: State, vector: Array) -> tuple[State, Score]:
    """Five minutes under a policy's action, which runs from -1 to 1."""
    seen = situation(task, series, state)
    wanted = actions.to_setpoints(task.site, seen.band, actions.decode(task.actions, vector))
    action = seen.own._replace(**actions.limit(task.actions, state.action, wanted, task.hours))
    return advance(task, seen.now, state, action)


def advance(task: Task, row: Exogenous, state: State, action: Action) -> tuple[State, Score]:
    """One step under setpoints, with no limits on them."""
    model, inputs = task.model, shifted(row.inputs, state.shift_k)
    action = action._replace(
        heating_c=_heeded(action.heating_c, inputs.heating_c, state.shift_k[0], jnp.maximum),
        cooling_c=_heeded(action.cooling_c, inputs.cooling_c, state.shift_k[1], jnp.minimum),
    )
    if task.ventilation.enforce:
        needed = reward.needed_m3s(task.objective, task.site, inputs.people)
        model, action = _ventilate(model, action, needed, state.outputs)
    building, outputs = simulator.step(model, state.building, action, inputs)
    readings = sense(task.site, inputs, outputs)
    peak_w, demand_usd = reward.demand_charge(
        row, readings.electricity_w, state.peak_w, state.row - state.first, state.end - state.row, task.stride
    )
    score = reward.score(task.objective, task.site, row.rates, inputs, readings, task.hours, demand_usd)
    after = state._replace(
        building=building,
        row=state.row + task.stride,
        action=actions.filled(task.site, action, outputs.power.outside_air),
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


def _heeded(setpoint: PerZone | None, edge: PerZone, shift_k: PerZone, inner: Any) -> PerZone:
    """A thermostat's setpoint, moved to the edge of the band where a complaint has narrowed that."""
    return edge if setpoint is None else jnp.where(shift_k > 0, inner(setpoint, edge), setpoint)


def _ventilate(
    model: simulator.Model, action: Action, needed: PerHandler, last: Outputs
) -> tuple[simulator.Model, Action]:
    """Run the fans, and open the dampers as far as the last measured airflow calls for."""
    plant = model.plant
    least = jnp.minimum(needed / jnp.maximum(plant.serves @ last.air.flow_m3s, 1e-6), 1)
    minimum = jnp.maximum(plant.min_outside_air, least / plant.params["outside_air_scale"])
    action = action._replace(
        on=jnp.where(needed > 0, 1.0, action.on),
        outside_air=None if action.outside_air is None else jnp.maximum(action.outside_air, least),
    )
    return model._replace(plant=plant._replace(min_outside_air=minimum)), action
