"""Gradient descent, stopped early by k-fold validation.

k + 1 copies of a network train side by side from the same start. Each of the first k is denied one fold,
and is scored on it. The last sees everything, and is kept as it was when the others scored best.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

LEARNING_RATE = 0.02
AVERAGING = 0.97
"""Weights are scored and kept as a moving average with this decay, which evens out the noise of batches."""
ROUND = 25
"""Steps between two scores."""
PATIENCE = 6
"""Rounds without a better score after which training stops."""
BETTER = 0.998
"""A score is better when it is below this share of the best."""

Loss = Callable[[Any, Any, Any], Array]
"""Of (weights, data that all copies share, one copy's batch)."""

_optimiser = optax.chain(
    optax.zero_nans(), optax.clip_by_global_norm(1.0), optax.adam(LEARNING_RATE, b2=0.99)
)


class StoppedFit(NamedTuple):
    weights: Any
    steps: int
    folds: list[float]
    """Each fold's score at that step."""


@partial(jax.jit, static_argnums=0)
def _step(loss: Loss, like: Any, state: Any, shared: Any, batches: Any) -> Any:
    """Each copy's weights are one vector, which compiles much sooner than the tree that they are `like`."""
    unravel = ravel_pytree(like)[1]

    def step(state: Any, batch: Any) -> Any:
        vector, average, moments = state
        slope = jax.grad(lambda vector: loss(unravel(vector), shared, batch))(vector)
        update, moments = _optimiser.update(slope, moments)
        return vector + update, average + (1 - AVERAGING) * (vector + update - average), moments

    return jax.vmap(step)(state, batches)


def fit(
    weights: Any,
    loss: Loss,
    shared: Any,
    batches: Iterator[Any],
    scorers: Sequence[Callable[[Any], float]],
    steps: int,
    advance: Callable[[float], None],
) -> StoppedFit:
    """Train for at most `steps`, and return the weights of the copy that saw every fold.

    Args:
        weights: Where every copy starts.
        loss: What is minimised.
        shared: The data that `loss` gets for every copy.
        batches: Each item has the k + 1 copies along its first axis.
        scorers: For each of the k folds, the error of some weights on it.
        steps: The most gradient steps.
        advance: Called with 1 after each step.
    """
    leaves, tree = jax.tree.flatten(jax.device_get(weights))
    vector, ends = np.concatenate(leaves, None), np.cumsum([leaf.size for leaf in leaves])

    def unravel(vector: Any) -> Any:
        parts = zip(np.split(vector, ends[:-1]), leaves, strict=True)
        return jax.tree.unflatten(tree, [part.reshape(leaf.shape) for part, leaf in parts])

    start = (vector, vector, _optimiser.init(vector))
    state = jax.tree.map(lambda leaf: np.stack([leaf] * (len(scorers) + 1)), start)
    best, to_beat, waited = StoppedFit(weights=weights, steps=0, folds=[]), np.inf, 0
    for done in range(1, steps + 1):
        # Waiting keeps batches from piling up in memory.
        state = jax.block_until_ready(_step(loss, weights, state, shared, next(batches)))
        advance(1)
        if done % ROUND and done < steps:
            continue
        *denied, whole = map(unravel, np.asarray(state[1]))
        scores = [score(own) for score, own in zip(scorers, denied, strict=True)]
        waited += 1
        if np.mean(scores) < to_beat:
            best = StoppedFit(weights=whole, steps=done, folds=scores)
            to_beat, waited = BETTER * float(np.mean(scores)), 0
        if waited == PATIENCE:
            break
    return best
