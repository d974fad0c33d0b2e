"""The actor and critics. One small network is shared by all air handlers, so any building fits it.

Each air handler chooses its own setpoints and votes on the hot water. A critic's value is the mean of what it
gives each air handler. Arrays may have any axes in front.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.control.env.observation import View

LOG_STD = (-5.0, 0.5)
LEAST_SPREAD = 0.1
"""A column that hardly varied in training is not magnified more than this allows."""

Layers = list[dict[str, Array]]


class Transitions(NamedTuple):
    view: View
    action: Array
    reward: Array
    after: View


class Scaling(NamedTuple):
    """For the common columns, then an air handler's. A factor of 0 hides a column."""

    mean: Array
    factor: Array

    @classmethod
    def fit(cls, view: View) -> "Scaling":
        """From a series of views, in which NaN is missing. Columns that are mostly missing are hidden."""
        values = np.ma.masked_invalid(np.asarray(_joined(view), float)[np.asarray(view.weight) > 0])
        known = values.count(0) > len(values) / 2
        factor = known / np.maximum(values.std(0).filled(1), LEAST_SPREAD)
        return cls(jnp.float32(values.mean(0).filled(0)), jnp.float32(factor))

    def __call__(self, view: View) -> View:
        """The view, with everything that an air handler's network reads in `handlers`."""
        return view._replace(handlers=jnp.nan_to_num((_joined(view) - self.mean) * self.factor))


def _joined(view: View) -> Array:
    common = jnp.repeat(view.common[..., None, :], view.handlers.shape[-2], -2)
    return jnp.concatenate([common, view.handlers], -1).astype(jnp.float32)


def new_layers(random: np.random.Generator, inputs: int, width: int, outputs: int) -> Layers:
    """Two hidden layers of `width`. The last layer starts near zero."""
    layers = []
    for shape, gain in zip(pairwise((inputs, width, width, outputs)), (1, 1, 0.1), strict=True):
        weight = gain / np.sqrt(shape[0]) * random.uniform(-1, 1, shape)
        layers.append({"weight": np.float32(weight), "bias": np.zeros(shape[1], np.float32)})
    return jax.device_put(layers)


def _apply(layers: Layers, values: Array) -> Array:
    shape, values = values.shape[:-1], values.reshape(-1, values.shape[-1])
    for layer in layers[:-1]:
        values = jax.nn.relu(values @ layer["weight"] + layer["bias"])
    return (values @ layers[-1]["weight"] + layers[-1]["bias"]).reshape(*shape, -1)


def gaussian(actor: Layers, scaled: View) -> tuple[Array, Array]:
    """The mean and log standard deviation of the action vector, before it is squashed by tanh."""

    def vector(own: Array) -> Array:
        water = (scaled.weight * own[..., 0]).sum(-1, keepdims=True)
        return jnp.concatenate([water, own[..., 1:].reshape(*water.shape[:-1], -1)], -1)

    mean, spread = map(vector, jnp.split(_apply(actor, scaled.handlers), 2, -1))
    return mean, LOG_STD[0] + (LOG_STD[1] - LOG_STD[0]) * jax.nn.sigmoid(spread + 2)


def importance(view: View, width: int) -> Array:
    """How much each entry of an action vector of this width counts. Those that do nothing count for 0."""
    each = jnp.repeat(view.weight, (width - 1) // view.weight.shape[-1], -1)
    return jnp.concatenate([view.water[..., None], each], -1)


def sample(actor: Layers, scaled: View, key: Array) -> tuple[Array, Array]:
    """An action vector, and its log density with each entry weighed by its importance."""
    mean, log_std = gaussian(actor, scaled)
    noise = jax.random.normal(key, mean.shape)
    raw = mean + jnp.exp(log_std) * noise
    squash = 2 * (jnp.log(2.0) - raw - jax.nn.softplus(-2 * raw))
    density = -0.5 * (noise**2 + jnp.log(2 * jnp.pi)) - log_std - squash
    return jnp.tanh(raw), (importance(scaled, raw.shape[-1]) * density).sum(-1)


def value(critic: Layers, scaled: View, vector: Array | None = None) -> Array:
    """Of a state, or of an action in it."""
    parts = [scaled.handlers]
    if vector is not None:
        water = (scaled.water * vector[..., 0])[..., None] + jnp.zeros_like(scaled.weight)
        parts += [2 * water[..., None], 2 * vector[..., 1:].reshape(*scaled.weight.shape, -1)]
    return (scaled.weight * _apply(critic, jnp.concatenate(parts, -1))[..., 0]).sum(-1)


def lowest(critics: Sequence[Layers], scaled: View, vector: Array) -> Array:
    return jnp.stack([value(critic, scaled, vector) for critic in critics]).min(0)


class Actor(NamedTuple):
    scaling: Scaling
    layers: Layers

    def __call__(self, view: View) -> Array:
        """The most likely action vector."""
        return jnp.tanh(gaussian(self.layers, self.scaling(view))[0])
