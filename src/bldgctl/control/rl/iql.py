"""Implicit Q-learning (Kostrikov et al., 2021). It never asks the value of an action that was not taken."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from bldgctl.control.rl.checkpoints import Checkpoint, Curves, extended
from bldgctl.control.rl.networks import (
    Actor,
    Layers,
    Scaling,
    Transitions,
    gaussian,
    importance,
    lowest,
    new_layers,
    value,
)
from bldgctl.control.rl.sac import Optimised, fit_critics
from bldgctl.progress import progress

DEFAULT_STEPS = 10_000
LOSSES = ("critic_loss", "value_loss", "actor_loss")
BLOCK = 50
"""Gradient steps in one call of `_update`."""
STAGES = 10
MAX_WEIGHT = 100.0


@dataclass(frozen=True)
class IqlHyper:
    width: int = 64
    batch: int = 128
    rate: float = 1e-3
    discount: float = 0.9
    tau: float = 0.02
    expectile: float = 0.8
    sharpness: float = 3.0
    """An action is imitated with the weight exp(sharpness x its advantage in standard deviations)."""
    noise: float = 1.0
    """Added to observations, in standard deviations. Short logs would otherwise be learnt by heart."""


class IqlLearner(NamedTuple):
    actor: Optimised
    critics: Optimised
    targets: list[Layers]
    worth: Optimised
    """Of a state: an upper expectile of the values of the actions taken in it."""


@eqx.filter_jit
def _update(
    hyper: IqlHyper, learner: IqlLearner, batches: Transitions, pace: Any
) -> tuple[IqlLearner, Array]:
    """Learn from scaled batches, each at its `pace` times the learning rate. A pace of 0 skips one."""

    def one(learner: IqlLearner, step: tuple[Transitions, Array]) -> tuple[IqlLearner, Array]:
        batch, rate = step[0], step[1] * hyper.rate
        taken = lowest(learner.targets, batch.view, batch.action)

        def misjudged(layers: Layers) -> tuple[Array, Array]:
            advantage = taken - value(layers, batch.view)
            return (jnp.abs(hyper.expectile - (advantage < 0)) * advantage**2).mean(), advantage

        (value_loss, advantage), to_worth = jax.value_and_grad(misjudged, has_aux=True)(learner.worth.values)
        weight = jnp.minimum(jnp.exp(hyper.sharpness * advantage / (advantage.std() + 1e-6)), MAX_WEIGHT)

        def unlike(layers: Layers) -> Array:
            error = (jnp.tanh(gaussian(layers, batch.view)[0]) - batch.action) ** 2
            return weight @ (importance(batch.view, error.shape[-1]) * error).sum(-1) / (weight.sum() + 1e-9)

        actor_loss, to_actor = jax.value_and_grad(unlike)(learner.actor.values)
        target = batch.reward + hyper.discount * value(learner.worth.values, batch.after)
        critics, critic_loss = fit_critics(learner.critics, batch, target, rate)
        after = IqlLearner(
            learner.actor.descend(to_actor, rate),
            critics,
            optax.incremental_update(critics.values, learner.targets, hyper.tau),
            learner.worth.descend(to_worth, rate),
        )
        return after, jnp.stack([critic_loss, value_loss, actor_loss])

    learner, losses = jax.lax.scan(one, learner, (batches, pace))
    return learner, losses.mean(0)


def _new_learner(seed: int, width: int, columns: int, fields: int) -> IqlLearner:
    random = np.random.default_rng(seed)
    actor, worth = (new_layers(random, columns, width, outputs) for outputs in (2 * (1 + fields), 1))
    critics = [new_layers(random, columns + 1 + fields, width, 1) for _ in range(2)]
    return IqlLearner(Optimised.of(actor), Optimised.of(critics), critics, Optimised.of(worth))


def learn(
    recorded: Transitions,
    hyper: IqlHyper,
    steps: int,
    seed: int,
    *,
    check: Callable[[Actor], Mapping[str, float]] | None = None,
    checkpoint: Checkpoint | None = None,
) -> tuple[Actor, Curves]:
    """Take `steps` gradient steps. `check` scores the actor for the curves, and changes nothing."""
    scaling, reward = jax.device_get(Scaling.fit(recorded.view)), np.asarray(recorded.reward)
    scaled = jax.device_get(
        Transitions(
            scaling(recorded.view),
            recorded.action,
            (reward - reward.mean()) / (reward.std() + 1e-9),  # type: ignore[arg-type]
            scaling(recorded.after),
        )
    )
    columns = scaled.view.handlers.reshape(-1, len(scaling.mean)).T
    noise = np.array([hyper.noise * (len(np.unique(c)) > 2) for c in columns], np.float32)  # flags stay exact
    fields = (recorded.action.shape[1] - 1) // recorded.view.weight.shape[1]
    learner = _new_learner(seed, hyper.width, len(scaling.mean), fields)
    learner, history = checkpoint.resume(learner) if checkpoint else (learner, {})
    begun, losses = int(history["steps"][-1]) if history else 0, []
    every = BLOCK * -(-steps // (BLOCK * STAGES))
    with progress("Training IQL", steps - begun) as advance:
        for first in range(begun, steps, BLOCK):
            random = np.random.default_rng([seed, first])
            batches = jax.tree.map(
                itemgetter(random.integers(len(reward), size=(BLOCK, hyper.batch))), scaled
            )
            seen = batches.view.handlers
            seen += noise * random.standard_normal(seen.shape, np.float32)
            pace = np.clip(2 * (1 - (first + np.arange(BLOCK)) / steps), 0, 1).astype(np.float32)
            learner, loss = _update(hyper, learner, batches, pace)
            losses.append(np.asarray(loss))
            if (done := min(first + BLOCK, steps)) % every == 0 or done == steps:
                point = {"steps": done, **dict(zip(LOSSES, np.mean(losses, 0).tolist(), strict=True))}
                if check is not None:
                    point |= {
                        k: v for k, v in check(Actor(scaling, learner.actor.values)).items() if k != "merit"
                    }
                history, losses = extended(history, point), []
                if checkpoint is not None:
                    checkpoint.save(learner, history)
            advance(done - first)
    return Actor(scaling, learner.actor.values), history
