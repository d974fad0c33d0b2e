"""SAC's training loop, over one building or many.

Each episode is run twice, under the policy and under the building's own operation, and the reward is the
difference. The weather's share of the bill, which no action changes, then never reaches the critics.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.control.env import actions, reward
from bldgctl.control.env.core import State, Task, reset, situation
from bldgctl.control.env.observation import View
from bldgctl.control.env.readings import Situation
from bldgctl.control.env.scenario import DAY, HOUR, Exogenous, Scenario
from bldgctl.control.policies.base import begin
from bldgctl.control.policies.learned import HOLD, Learned, first_output, new_policy
from bldgctl.control.policies.scheduled import Scheduled
from bldgctl.control.rl import sac
from bldgctl.control.rl.checkpoints import Checkpoint, Curves, extended
from bldgctl.control.rl.networks import Actor, Layers, Scaling, Transitions, sample
from bldgctl.control.rollout import Carry, StepResult, join, lumped, one_step, rollout
from bldgctl.physics.signals import Detailed
from bldgctl.progress import progress

DECISIONS = DAY // HOLD
DEFAULT_STEPS = 100_000
ENVIRONMENTS = 16
EPISODE_DAYS = 7
BUFFER = 150_000
BLOCK = 10
"""Steps of the actor in one call of `sac.update`."""
STAGES = 10
"""The least number of checks and checkpoints in a run."""
REWARD_SCALE = 40.0
"""For an hour at full load."""
WORST_PENALTY = 10.0
"""The most that discomfort costs in one decision, so that a few bad mornings do not swamp the critics."""
CREDIT = 0.05
"""Discomfort below the building's own earns this share of what discomfort above it costs."""
NOISE = {"outside_c": 0.5, "zone_c": 0.1, "supply_c": 0.3, "damper": 0.03, "valve": 0.05}
"""Standard deviations of what the network is shown. Airflows err by FLOW_NOISE of their value."""
FLOW_NOISE, DROPOUT = 0.1, 0.02

Check = Callable[[Actor], Mapping[str, float]]
"""Scores an actor for the curves. The one with the highest `merit` is kept."""


class TrainingEnv(NamedTuple):
    """A model, and the days on which it may be used. Several may differ in zones and air handlers."""

    task: Task
    period: Scenario

    @property
    def episode_days(self) -> int:
        return min(EPISODE_DAYS, int(self.period.length.min()) // DAY)

    def spread(self, phase: float = 0.5, count: int = 4) -> Scenario:
        """Episodes spaced evenly through the period, each at `phase` of its share of it."""
        steps = self.episode_days * DAY
        starts = self.period.episodes(steps)
        first = starts[((np.arange(count) + phase) * len(starts) / count).astype(int)]
        return self.period.excerpt(first, steps)


class Episodes(NamedTuple):
    """A batch that is under way."""

    policy: Carry
    current: State


class TrainingState(NamedTuple):
    """All that a checkpoint holds."""

    learner: sac.SacLearner
    scaling: Scaling
    episodes: list[Episodes]
    buffer: Transitions
    best: Layers
    best_merit: Any


@eqx.filter_jit
def _start(task: Task, series: Exogenous, policy: Learned, key: Array, first: Any, steps: int) -> Carry:
    def one(key: Array, first: Array) -> Carry:
        state = reset(task, series, key, first, steps, jax.random.uniform(key, minval=20, maxval=24))
        return state, begin(policy, situation(task, series, state))

    return jax.vmap(one)(jax.random.split(key, len(first)), first)


def _disturbed(seen: Situation, key: Array) -> Situation:
    """As real sensors give it: with noise, and now and then not at all."""
    names = (*NOISE, "flow_m3s")
    clean = [getattr(seen.readings, name) for name in names]
    ends = np.cumsum([value.size for value in clean])
    noise, chance = jax.random.normal(key, (2, ends[-1]))
    lost = chance < jax.scipy.stats.norm.ppf(DROPOUT)
    changed = {}
    for name, value, end in zip(names, clean, ends, strict=True):
        error, gone = (part[end - value.size : end].reshape(value.shape) for part in (noise, lost))
        changed[name] = jnp.where(gone, jnp.nan, value + error * NOISE.get(name, FLOW_NOISE * value))
    return replace(seen, readings=seen.readings._replace(**changed))


@eqx.filter_jit
def _explore(
    task: Task, series: Exogenous, policy: Learned, carries: Carry, key: Array
) -> tuple[Carry, tuple[View, Array, StepResult]]:
    """A day in each environment. There is a view before each decision, and one after the last."""

    def look(state: State, key: Array) -> View:
        return policy.view(_disturbed(situation(task, series, state), key))

    def decide(carry: Carry, keys: Any) -> tuple[Carry, Any]:
        state, steering = carry
        view = look(state, keys[0])
        vector = sample(policy.actor.layers, policy.actor.scaling(view), keys[1])[0]
        carry = state, steering._replace(memory=steering.memory._replace(chosen=vector))
        carry, records = jax.lax.scan(
            lambda c, _: one_step(task, series, policy, c, False), carry, length=HOLD
        )
        return carry, (view, vector, records._replace(action=None, outputs=None))  # type: ignore[arg-type]

    def day(carry: Carry, key: Array) -> tuple[Carry, tuple[View, Array, StepResult]]:
        carry, (views, vectors, records) = jax.lax.scan(decide, carry, jax.random.split(key, (DECISIONS, 2)))
        views = jax.tree.map(lambda a, b: jnp.concatenate([a, b[None]]), views, look(carry[0], key))
        return carry, (views, vectors, records)

    return jax.vmap(day)(carries, jax.random.split(key, len(carries[0].row)))


def _visit(
    world: TrainingEnv, policy: Learned, under_way: Episodes, key: Any
) -> tuple[Episodes, Transitions]:
    """A day more of each episode, as [environment, decision] transitions."""
    task, period = world
    carries, explored = _explore(task, period.series, policy, under_way.policy, key)
    views, vectors, ours = jax.device_get(explored)
    a_day = replace(period, length=np.int32([DAY]))  # type: ignore[arg-type]
    parts = list(rollout(lumped(task), a_day, Scheduled.current(task.site), under_way.current))
    theirs = join([records._replace(action=None, outputs=None) for _, records in parts], axis=1)  # type: ignore[arg-type]

    def by_decision(values: Any) -> Any:
        return np.asarray(values).reshape(len(vectors), DECISIONS, HOLD).sum(-1)

    saved = by_decision(theirs.bill) - by_decision(ours.bill)
    excess = (
        REWARD_SCALE * reward.PLANNED_KH * (by_decision(ours.exposure_kh) - by_decision(theirs.exposure_kh))
    )
    penalty = WORST_PENALTY * np.tanh(np.maximum(excess, CREDIT * excess) / WORST_PENALTY)
    before, after = (jax.tree.map(itemgetter(rows), views) for rows in (np.s_[:, :-1], np.s_[:, 1:]))
    new = Transitions(view=before, action=vectors, reward=REWARD_SCALE * saved - penalty, after=after)
    return Episodes(carries, parts[-1][0]), new


def merit(own: Mapping[str, float], current: Mapping[str, float]) -> float:
    """The share of the bill that a policy saves, less the price of discomfort beyond the building's own."""
    excess = reward.PLANNED_KH * (own["exposure_kh"] - current["exposure_kh"])
    return (current["bill"] - own["bill"] - max(excess, CREDIT * excess)) / max(abs(current["bill"]), 1e-9)


def _empty(view: View, handlers: int, fields: int, rows: int) -> Transitions:
    """Half precision keeps checkpoints small."""

    def blank() -> Any:
        arrays: Any = {
            "common": np.zeros((rows, *view.common.shape), np.float16),
            "handlers": np.zeros((rows, handlers, view.handlers.shape[1]), np.float16),
            "weight": np.zeros((rows, handlers), np.float32),
            "water": np.zeros(rows, np.float32),
        }
        return View(**arrays)

    vectors: Any = np.zeros((rows, 1 + handlers * fields), np.float32)
    return Transitions(view=blank(), action=vectors, reward=vectors[:, 0].copy(), after=blank())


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
    check: Check | None = None,
    checkpoint: Checkpoint | None = None,
) -> tuple[Actor, Curves]:
    """Train for `steps` decisions, a day in each world in turn. Returns the actor and the training curves.

    The actor starts as a simple rule behind the guard. With `check`, the best that it has been is
    returned, and that start competes. A run that resumes ends with the actor that it would have had unbroken.
    """
    few = any(isinstance(world.task.model.thermal, Detailed) for world in worlds)
    environments = 1 if few else min(ENVIRONMENTS, max(2, steps // (20 * DECISIONS)))
    per_visit, levers = environments * DECISIONS, worlds[0].task.actions
    visits, fields = math.ceil(steps / per_visit), len(actions.fields(levers))
    warm_up = max(visits // 50, min(len(worlds), visits // 8), 1)
    every = math.ceil(visits / max(STAGES, steps // 25_000))
    # Short runs learn more from each decision.
    blocks = math.ceil(max(steps / 8, min(steps, 3000)) / (BLOCK * sac.CRITIC_STEPS))

    def look(task: Task, series: Exogenous) -> View:
        state = reset(task, series, jax.random.PRNGKey(0), HOUR, 1)
        return new_policy(None, levers).view(situation(task, series, state))  # type: ignore[arg-type]

    view = eqx.filter_eval_shape(look, worlds[0].task, worlds[0].period.series)
    columns = len(view.common) + view.handlers.shape[1]
    learner = sac.new_learner(seed, hyper, columns, fields, start=first_output(worlds[0].task))
    first_actor = Actor(Scaling(jnp.zeros(columns), jnp.zeros(columns)), learner.actor.values)

    def fresh(number: int, visit: int) -> Episodes:
        (task, period), random = worlds[number], np.random.default_rng([seed, 0, visit, number])
        length = worlds[number].episode_days * DAY
        first, key = random.choice(period.episodes(length), environments), _key(random)
        ours, theirs = (
            _start(each, period.series, new_policy(first_actor, levers), key, first, length)
            for each in (task, lumped(task))
        )
        return Episodes(ours, theirs[0])

    run = TrainingState(
        learner=learner,
        scaling=first_actor.scaling,
        episodes=[fresh(number, 0) for number in range(len(worlds))],
        buffer=_empty(view, max(len(world.task.site.groups) for world in worlds), fields, min(BUFFER, steps)),
        best=first_actor.layers,
        best_merit=np.float64(-np.inf),
    )
    run, history = checkpoint.resume(run) if checkpoint else (run, {})
    begun = math.ceil(history["steps"][-1] / per_visit) if history else 0
    losses = []

    def judged(run: TrainingState) -> tuple[TrainingState, dict[str, float]]:
        scores = dict(check(Actor(run.scaling, run.learner.actor.values))) if check else {}
        if (found := scores.pop("merit", np.inf)) >= run.best_merit:
            run = run._replace(best=run.learner.actor.values, best_merit=np.float64(found))
        return run, scores

    with progress("Training SAC", visits - begun) as advance:
        for visit in range(begun, visits):
            number, random = visit % len(worlds), np.random.default_rng([seed, 1, visit])
            done = min(steps, (visit + 1) * per_visit)
            if run.episodes[number].current.truncated[0]:
                run.episodes[number] = fresh(number, visit)
            policy = new_policy(Actor(run.scaling, run.learner.actor.values), levers)
            run.episodes[number], new = _visit(worlds[number], policy, run.episodes[number], _key(random))
            _store(run.buffer, new, visit * per_visit, done - visit * per_visit)
            filled = min(done, len(run.buffer.reward))
            if visit + 1 == warm_up:
                run = judged(run._replace(scaling=Scaling.fit(_rows(run.buffer, slice(filled)).view)))[0]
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
                if not np.isfinite(losses).all():
                    raise ArithmeticError(f"SAC's losses stopped being finite before step {done}.")
                run, scores = judged(run)
                means = dict(zip(sac.LOSSES, np.mean(losses, 0).tolist(), strict=True))
                history, losses = extended(history, {"steps": done, **means, **scores}), []
                if checkpoint is not None:
                    checkpoint.save(run, history)
            advance(1)
    return Actor(run.scaling, run.best), history


def _key(random: np.random.Generator) -> Any:
    return random.integers(2**32, size=2, dtype=np.uint32)


def _rows(buffer: Transitions, rows: Any) -> Transitions:
    return jax.tree.map(lambda column: column[rows], buffer)
