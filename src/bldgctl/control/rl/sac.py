"""Soft actor-critic (Haarnoja et al., 2018), with twin critics and a learnt temperature."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from bldgctl.control.rl.networks import (
    Layers,
    Scaling,
    Transitions,
    importance,
    lowest,
    new_layers,
    sample,
    value,
)

LOSSES = ("critic_loss", "actor_loss", "alpha_loss", "alpha")
CRITIC_STEPS = 2
"""For each step of the actor."""
ADAM = optax.scale_by_adam()


@dataclass(frozen=True)
class SacHyper:
    """The first six are those that the paper tunes."""

    actor_width: int = 64
    critic_width: int = 128
    batch: int = 128
    actor_rate: float = 1e-3
    critic_rate: float = 2e-3
    discount: float = 0.9
    tau: float = 0.02
    entropy: float = -2.0
    """The target, for each setpoint."""
    alpha: float = 0.03
    """The temperature at the start."""


class Optimised(NamedTuple):
    """Values under gradient descent, and Adam's moments for them."""

    values: Any
    moments: Any

    @classmethod
    def of(cls, values: Any) -> "Optimised":
        return cls(values, jax.jit(ADAM.init)(values))

    def descend(self, gradient: Any, rate: Array | float) -> "Optimised":
        direction, moments = ADAM.update(gradient, self.moments)
        return Optimised(jax.tree.map(lambda old, step: old - rate * step, self.values, direction), moments)


class SacLearner(NamedTuple):
    actor: Optimised
    critics: Optimised
    targets: list[Layers]
    log_alpha: Optimised


def new_learner(seed: int, hyper: SacHyper, columns: int, fields: int, start: Any = 0.0) -> SacLearner:
    """For air handlers that each read `columns` values, common ones included, and set `fields`.

    `start` is the actor's first output before tanh: for the hot water, then for each field.
    """
    random = np.random.default_rng(seed)
    actor = new_layers(random, columns, hyper.actor_width, 2 * (1 + fields))
    actor[-1]["bias"] = actor[-1]["bias"].at[: 1 + fields].set(start)
    critics = [new_layers(random, columns + 1 + fields, hyper.critic_width, 1) for _ in range(2)]
    return SacLearner(
        Optimised.of(actor),
        Optimised.of(critics),
        critics,
        Optimised.of(np.log(np.float32(hyper.alpha))),
    )


def fit_critics(
    critics: Optimised, batch: Transitions, target: Array, rate: Array
) -> tuple[Optimised, Array]:
    def error(layers: list[Layers]) -> Array:
        return jnp.stack(
            [(value(critic, batch.view, batch.action) - target) ** 2 for critic in layers]
        ).mean()

    loss, gradient = jax.value_and_grad(error)(critics.values)
    return critics.descend(gradient, rate), loss


@eqx.filter_jit
def update(
    hyper: SacHyper, learner: SacLearner, scaling: Scaling, batches: Transitions, key: Array, pace: Array
) -> tuple[SacLearner, Array]:
    """Learn from `batches`, shaped [step, CRITIC_STEPS, batch], at `pace` times the learning rates.

    Returns the means of LOSSES. No transition is terminal: a time limit only truncates.
    """

    def improve_critics(learner: SacLearner, step: tuple[Transitions, Array]) -> tuple[SacLearner, Array]:
        batch, key = step
        action, density = sample(learner.actor.values, batch.after, key)
        later = lowest(learner.targets, batch.after, action) - jnp.exp(learner.log_alpha.values) * density
        target = batch.reward + hyper.discount * later
        critics, loss = fit_critics(learner.critics, batch, target, pace * hyper.critic_rate)
        targets = optax.incremental_update(critics.values, learner.targets, hyper.tau)
        return learner._replace(critics=critics, targets=targets), loss

    def one(learner: SacLearner, step: tuple[Transitions, Array]) -> tuple[SacLearner, Array]:
        batches, keys = step
        batches = batches._replace(view=scaling(batches.view), after=scaling(batches.after))
        learner, critic_loss = jax.lax.scan(improve_critics, learner, (batches, keys[1:]))
        view, alpha = jax.tree.map(lambda part: part[0], batches.view), jnp.exp(learner.log_alpha.values)

        def regret(actor: Layers) -> tuple[Array, Array]:
            action, density = sample(actor, view, keys[0])
            return (alpha * density - lowest(learner.critics.values, view, action)).mean(), density

        (actor_loss, density), gradient = jax.value_and_grad(regret, has_aux=True)(learner.actor.values)
        surplus = -(density + hyper.entropy * importance(view, batches.action.shape[-1]).sum(-1)).mean()
        learner = learner._replace(
            actor=learner.actor.descend(gradient, pace * hyper.actor_rate),
            log_alpha=learner.log_alpha.descend(surplus, pace * 3 * hyper.actor_rate),
        )
        return learner, jnp.stack([critic_loss.mean(), actor_loss, alpha * surplus, alpha])

    keys = jax.random.split(key, (len(batches.reward), 1 + CRITIC_STEPS))
    learner, losses = jax.lax.scan(one, learner, (batches, keys))
    return learner, losses.mean(0)
