"""SAC's training loop, over one building or many."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.control.env import actions
from bldgctl.control.env.core import State, Task, reset
from bldgctl.control.env.observation import View, observe
from bldgctl.control.env.reward import excursion
from bldgctl.control.env.scenario import DAY, HOUR, Exogenous, Scenario, at
from bldgctl.control.rl import sac
from bldgctl.control.rl.checkpoints import Checkpoint, Curves, extended
from bldgctl.control.rl.networks import Actor, Scaling, Transitions, sample
from bldgctl.control.rollout import hold
from bldgctl.physics.solvers.grid import Grid
from bldgctl.progress import progress

HOLD = HOUR // 2
"""Steps of physics between decisions."""
DECISIONS = DAY // HOLD
DEFAULT_STEPS = 200_000
ENVIRONMENTS = 16
EPISODE_DAYS = 7
BUFFER = 150_000
BLOCK = 10
"""Steps of the actor in one call of `sac.update`."""
STAGES = 10
"""The least number of checks and checkpoints in a run."""
REWARD_SCALE = 20.0
MARGIN_K, CAUTION = 0.15, 3.0
"""From half an hour before anyone may be in, training also penalises the mean degrees by which zones are past
a line MARGIN_K inside their band: by its square root, at CAUTION times the comfort weight. The reward alone
gives no warning until a box has run out of capacity, and hardly notices one zone among a hundred.
"""


class TrainingEnv(NamedTuple):
    """A model, and the days on which it may be used. Worlds may differ in zones and air handlers."""

    task: Task
    period: Scenario

    @property
    def episode_days(self) -> int:
        return min(EPISODE_DAYS, int(self.period.length.min()) // DAY)

    def spread(self, count: int = 4) -> Scenario:
        """Episodes spaced evenly through the period."""
        steps = self.episode_days * DAY
        starts = self.period.episodes(steps)
        first = starts[((np.arange(count) + 0.5) * len(starts) / count).astype(int)]
        return replace(self.period, first=first, length=np.full(count, steps, np.int32))


class TrainingState(NamedTuple):
    """All that a checkpoint holds."""

    learner: sac.SacLearner
    scaling: Scaling
    states: list[State]
    buffer: Transitions


@eqx.filter_jit
def _start(task: Task, series: Exogenous, key: Array, first: Any, steps: int) -> State:
    def one(key: Array, first: Array) -> State:
        return reset(task, series, key, first, steps, jax.random.uniform(key, minval=20, maxval=24))

    return jax.vmap(one)(jax.random.split(key, len(first)), first)


@eqx.filter_jit
def _explore(
    task: Task, series: Exogenous, actor: Actor, states: State, key: Array
) -> tuple[State, Transitions]:
    """A day in each environment, as [environment, decision] transitions."""

    def decide(carry: tuple[State, View], key: Array) -> tuple[tuple[State, View], Transitions]:
        state, view = carry
        vector = sample(actor.layers, actor.scaling(view), key)[0]
        rows = state.row + jnp.arange(HOLD)
        state, records = hold(task, series, state, actions.decode(task.actions, vector), HOLD)
        past_k = jnp.clip(excursion(at(series, rows).inputs, records.outputs.zone_c) + MARGIN_K, 0, 4)
        expected = series.presence[rows] + series.presence[rows + HOLD] > 0
        risk = expected * jnp.sqrt(past_k @ task.heads / (task.heads.sum() + 1e-9))
        reward = records.score.reward - CAUTION * task.objective.weights[0] * risk
        after = observe(task, series, state)
        return (state, after), Transitions(view, vector, REWARD_SCALE * reward.mean(), after)

    def day(state: State, key: Array) -> tuple[State, Transitions]:
        carry, steps = jax.lax.scan(
            decide, (state, observe(task, series, state)), jax.random.split(key, DECISIONS)
        )
        return carry[0], steps

    return jax.vmap(day)(states, jax.random.split(key, len(states.row)))


def _empty(view: View, handlers: int, fields: int, rows: int) -> Transitions:
    """Half precision keeps checkpoints small."""

    def blank() -> View:
        shapes = (view.common.shape, (handlers, view.handlers.shape[1]), (handlers,), ())
        kinds = (np.float16, np.float16, np.float32, np.float32)
        return View(*(np.zeros((rows, *shape), kind) for shape, kind in zip(shapes, kinds, strict=True)))  # type: ignore[arg-type]

    action, reward = np.zeros((rows, 1 + handlers * fields), np.float32), np.zeros(rows, np.float32)
    return Transitions(blank(), action, reward, blank())  # type: ignore[arg-type]


def _store(buffer: Transitions, new: Transitions, done: int, count: int) -> None:
    """Air handlers that a world lacks are left at 0, which gives them no weight."""
    rows = (done + np.arange(count)) % len(buffer.reward)
    for column, values in zip(jax.tree.leaves(buffer), jax.tree.leaves(new), strict=True):
        values = np.asarray(values).reshape(-1, *values.shape[2:])[:count]
        column[rows] = 0
        column[(rows, *map(slice, values.shape[1:]))] = values


def learn(
    worlds: Sequence[TrainingEnv],
    hyper: sac.SacHyper,
    steps: int,
    seed: int,
    *,
    check: Callable[[Actor], float] | None = None,
    checkpoint: Checkpoint | None = None,
) -> tuple[Actor, Curves]:
    """Train for `steps` decisions, a day in each world in turn. Returns the actor and the training curves.

    `check` scores the actor for the curves. A run that resumes from its checkpoint ends with the actor
    that it would have had unbroken.
    """
    few = any(isinstance(world.task.model.thermal, Grid) for world in worlds)
    environments = 1 if few else min(ENVIRONMENTS, max(2, steps // (20 * DECISIONS)))
    per_visit = environments * DECISIONS
    visits, fields = math.ceil(steps / per_visit), len(actions.fields(worlds[0].task.actions))
    warm_up = max(visits // 50, min(len(worlds), visits // 8), 1)
    every = math.ceil(visits / max(STAGES, steps // 25_000))
    # Short runs learn more from each decision.
    blocks = math.ceil(max(steps / 8, min(steps, 3000)) / (BLOCK * sac.CRITIC_STEPS))

    def fresh(number: int, visit: int) -> State:
        world, random = worlds[number], np.random.default_rng([seed, 0, visit, number])
        length = world.episode_days * DAY
        first = random.choice(world.period.episodes(length), environments)
        return _start(world.task, world.period.series, _key(random), first, length)

    states = [fresh(number, 0) for number in range(len(worlds))]
    one = jax.tree.map(lambda part: part[0], states[0])
    view = eqx.filter_eval_shape(observe, worlds[0].task, worlds[0].period.series, one)
    columns = len(view.common) + view.handlers.shape[1]
    run = TrainingState(
        sac.new_learner(seed, hyper, columns, fields),
        Scaling(jnp.zeros(columns), jnp.zeros(columns)),
        states,
        _empty(view, max(world.task.handlers for world in worlds), fields, min(BUFFER, steps)),
    )
    run, history = checkpoint.resume(run) if checkpoint else (run, {})
    begun = math.ceil(history["steps"][-1] / per_visit) if history else 0
    losses = []
    with progress("Training SAC", visits - begun) as advance:
        for visit in range(begun, visits):
            number, random = visit % len(worlds), np.random.default_rng([seed, 1, visit])
            world, done = worlds[number], min(steps, (visit + 1) * per_visit)
            if run.states[number].truncated[0]:
                run.states[number] = fresh(number, visit)
            actor = Actor(run.scaling, run.learner.actor.values)
            run.states[number], new = _explore(
                world.task, world.period.series, actor, run.states[number], _key(random)
            )
            _store(run.buffer, new, visit * per_visit, done - visit * per_visit)
            filled = min(done, len(run.buffer.reward))
            if visit + 1 == warm_up:
                run = run._replace(scaling=Scaling.fit(_rows(run.buffer, slice(filled)).view))
            share = np.clip((np.array([1, 2]) + visit - warm_up) / (visits + 1 - warm_up), 0, 1)
            for block in range(*np.ceil(blocks * share).astype(int)):
                batches = _rows(
                    run.buffer, random.integers(filled, size=(BLOCK, sac.CRITIC_STEPS, hyper.batch))
                )
                pace = jnp.float32(min(1, 0.02 + 2 * (1 - block / blocks)))
                learner, loss = sac.update(hyper, run.learner, run.scaling, batches, _key(random), pace)
                run = run._replace(learner=learner)
                losses.append(np.asarray(loss))
            if losses and ((visit + 1) % every == 0 or done == steps):
                point = {"steps": done, **dict(zip(sac.LOSSES, np.mean(losses, 0).tolist(), strict=True))}
                if not np.isfinite(losses).all():
                    raise ArithmeticError(f"SAC's losses stopped being finite before step {done}.")
                if check is not None:
                    point["return"] = check(Actor(run.scaling, run.learner.actor.values))
                history, losses = extended(history, point), []
                if checkpoint is not None:
                    checkpoint.save(run, history)
            advance(1)
    return Actor(run.scaling, run.learner.actor.values), history


def _key(random: np.random.Generator) -> Any:
    return random.integers(2**32, size=2, dtype=np.uint32)


def _rows(buffer: Transitions, rows: Any) -> Transitions:
    return jax.tree.map(lambda column: column[rows], buffer)
