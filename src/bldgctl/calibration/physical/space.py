"""Parameters as one vector, in standard deviations from their priors."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float
from numpy.typing import NDArray

from bldgctl.physics.parameters import PARAMETERS, PLANT, VARIATIONS, Params

Vector = Float[Array, "n"] | NDArray[np.float32]

PRIOR_SHARE = 0.2
"""The standard deviation of a building-wide parameter, as a share of its range."""
VARIATION_LIMIT = 8.0
PLANT_PRIOR_WEIGHT = 0.03
"""Meters are exact and few parameters explain each, so the plant's priors need hardly pull."""


class Space(NamedTuple):
    """Entry i stands for `centre[i] + scale[i] * u[i]`, or for the exponential of that."""

    defaults: Params
    centre: Vector
    scale: Vector
    log: Vector
    low: Vector
    high: Vector
    prior_weights: Vector
    """How hard the prior pulls, against the shrinkage. North has none."""

    def decode(self, u: Vector) -> Params:
        value = self.centre + self.scale * u
        return ravel_pytree(self.defaults)[1](jnp.where(self.log > 0, jnp.exp(value * self.log), value))

    def encode(self, values: Mapping[str, float]) -> NDArray[np.float32]:
        """The vector for the defaults with some building-wide values changed."""
        u = np.zeros(len(self.centre), np.float32)
        for name, value in values.items():
            at = self.where(name).start
            u[at] = ((np.log(value) if PARAMETERS[name].log else value) - self.centre[at]) / self.scale[at]
        return u

    def where(self, name: str) -> slice:
        first = sum(np.size(value) for other, value in self.defaults.items() if other < name)
        return slice(first, first + np.size(self.defaults[name]))

    def only(self, free: Collection[str]) -> "Space":
        """The same space with every other parameter held at its default."""
        moves = np.concatenate([np.full(np.size(self.defaults[n]), n in free) for n in sorted(self.defaults)])
        return self._replace(low=self.low * moves, high=self.high * moves)


def make_space(defaults: Params) -> Space:
    rows: list[tuple[float, ...]] = []
    row: tuple[float, ...]
    for name in sorted(defaults):
        if name in VARIATIONS:
            spread, _, log = VARIATIONS[name]
            row = (0.0, spread, log, -VARIATION_LIMIT, VARIATION_LIMIT, 1)
        else:
            _, low, high, _, log = PARAMETERS[name]
            centre, low, high = (np.log if log else np.asarray)([float(defaults[name]), low, high])
            scale = PRIOR_SHARE * (high - low)
            row = (
                centre,
                scale,
                log,
                (low - centre) / scale,
                (high - centre) / scale,
                PLANT_PRIOR_WEIGHT if name in PLANT else 1,
            )
            if name == "north":
                row = (centre, 30.0, False, -12, 12, 0)
        rows += [row] * np.size(defaults[name])
    return Space(defaults, *np.array(rows, np.float32).T)
