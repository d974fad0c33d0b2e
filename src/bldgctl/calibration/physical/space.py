"""Parameters as one vector, in standard deviations from their priors."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from bldgctl.calibration.physical.priors import Priors
from bldgctl.physics.parameters import PARAMETERS, VARIATIONS
from bldgctl.physics.prior import Params

Vector = Float[Array, "n"] | NDArray[np.float32]

PRIOR_SHARE = 0.2
"""The standard deviation of a building-wide parameter, as a share of its range."""
VARIATION_LIMIT = 8.0


class Space(NamedTuple):
    """Entry i stands for `centre[i] + scale[i] * u[i]`, or for the exponential of that."""

    defaults: Params
    centre: Vector
    scale: Vector
    log: Vector
    low: Vector
    high: Vector
    """With `low`: bounds on u. They are equal for an entry that is held."""

    def decode(self, u: Vector) -> Params:
        value = self.centre + self.scale * u
        value = jnp.where(self.log > 0, jnp.exp(value * self.log), value)
        return {name: value[own].reshape(self.defaults[name].shape) for name, own in self.slices().items()}

    def values(self, u: Vector) -> Params:
        """`decode`, on the host."""
        return jax.device_get(_decode(self, u))

    def encode(self, population: Sequence[Mapping[str, float]]) -> NDArray[np.float32]:
        """A vector for each set of building-wide values, with the defaults for the rest."""
        u, slices = np.zeros((len(population), len(self.centre)), np.float32), self.slices()
        for name in population[0]:
            at, values = slices[name].start, np.array([each[name] for each in population])
            u[:, at] = ((np.log(values) if PARAMETERS[name].log else values) - self.centre[at]) / self.scale[
                at
            ]
        return u

    def slices(self) -> dict[str, slice]:
        names = sorted(self.defaults)
        ends = np.cumsum([self.defaults[name].size for name in names]).tolist()
        return {
            name: slice(end - self.defaults[name].size, end) for name, end in zip(names, ends, strict=True)
        }


_decode = jax.jit(Space.decode)


def make_space(priors: Priors) -> Space:
    columns = []
    for name in sorted(priors.centre):
        value, entry = np.asarray(priors.centre[name], float), PARAMETERS.get(name) or VARIATIONS[name]
        warp = np.log if entry.log else np.asarray
        centre, width = warp(value), np.asarray(priors.widths.get(name, 1.0), float)
        if name in VARIATIONS:
            scale, low, high = VARIATIONS[name].spread, -VARIATION_LIMIT, VARIATION_LIMIT
        elif name == "north":
            scale, low, high = 30.0, -12, 12
        else:
            ends = warp([PARAMETERS[name].low, PARAMETERS[name].high])
            scale = PARAMETERS[name].spread or PRIOR_SHARE * (ends[1] - ends[0]) or 1.0
            low, high = min((ends[0] - centre) / scale, 0), max((ends[1] - centre) / scale, 0)
            low, high = low / np.maximum(width, 1), high / np.maximum(width, 1)
        free = width > 0
        parts = np.broadcast_arrays(
            centre, scale * np.where(free, width, 1), entry.log, low * free, high * free
        )
        columns.append(np.reshape(parts, (len(parts), -1)))
    centre, scale, log, low, high = np.concatenate(columns, 1, dtype=np.float32)
    return Space(defaults=priors.centre, centre=centre, scale=scale, log=log, low=low, high=high)
