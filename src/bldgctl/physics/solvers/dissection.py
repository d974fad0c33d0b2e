"""A direct sparse solver whose solves are pure JAX: nested dissection over square tiles.

Each level eliminates the cells inside tiles, which leaves the lines between them; the next level doubles the
tiles. Factoring happens once, on the host and in double precision. A solve is then batched dense products.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray
from scipy import sparse

FIRST_PITCH = 4
LAST_LEVEL = 600
"""This many unknowns are solved as one dense block."""


class Level(NamedTuple):
    """Tiles, padded to one size with an index past the last unknown."""

    inside: Int[Array, "tile i"]
    border: Int[Array, "tile b"]
    inverse: Float[Array, "tile i i"]
    coupling: Float[Array, "tile i b"]
    """The inverse times the block that joins inside to border."""


def factorise(matrix: sparse.csr_array, position: NDArray[np.intp]) -> tuple[Level, ...]:
    """Factor a symmetric matrix. `position` is [3, unknown]: floor, row and column, or -1 if it has none.

    Unknowns with a position may couple only to the four beside them, and to those without.
    """
    size = matrix.shape[0]
    alive = np.arange(size)
    levels = []
    pitch = FIRST_PITCH
    while len(alive):
        floor, row, column = position[:, alive]
        if len(alive) <= LAST_LEVEL or (floor < 0).all():
            tile = np.zeros(len(alive), np.intp)
        else:
            tile = (floor << 40) + (row // pitch << 20) + column // pitch
            tile[(floor < 0) | (row % pitch == 0) | (column % pitch == 0)] = -1
        if (tile >= 0).any():
            level, matrix = _eliminate(matrix, tile, np.append(alive, size))
            levels.append(level)
            alive = alive[tile < 0]
        pitch *= 2
    return tuple(levels)


def _rank(group: NDArray[np.intp]) -> NDArray[np.intp]:
    """The place of each member within its group, for sorted groups."""
    return np.arange(len(group)) - np.searchsorted(group, group)


def _eliminate(
    matrix: sparse.csr_array, tile: NDArray[np.intp], unknown: NDArray[np.intp]
) -> tuple[Level, sparse.csr_array]:
    kept = np.flatnonzero(tile < 0)
    gone = np.flatnonzero(tile >= 0)
    gone = gone[np.argsort(tile[gone], kind="stable")]
    group = np.unique(tile[gone], return_inverse=True)[1]
    place = _rank(group)
    tiles, width = group[-1] + 1, place.max() + 1
    inside = np.full((tiles, width), -1)
    inside[group, place] = gone

    rows = matrix[gone]
    own, out = rows[:, gone].tocoo(), rows[:, kept].tocoo()
    block = np.tile(np.eye(width), (tiles, 1, 1))
    block[group[own.row], place[own.row], place[own.col]] = own.data
    pairs, pair = np.unique(group[out.row] * len(tile) + out.col, return_inverse=True)
    slot = _rank(pairs // len(tile))
    border = np.full((tiles, slot.max(initial=0) + 1), -1)
    border[pairs // len(tile), slot] = pairs % len(tile)
    joins = np.zeros((tiles, width, border.shape[1]))
    joins[group[out.row], place[out.row], slot[pair]] = out.data

    inverse = np.linalg.inv(block)
    coupling = inverse @ joins
    fill = joins.transpose(0, 2, 1) @ coupling
    # Heat hardly crosses many walls in one step, so most of the fill is far below rounding error.
    at, first, second = np.nonzero(np.abs(fill) > 1e-13 * matrix.diagonal().min())
    update = sparse.csr_array(
        (fill[at, first, second], (border[at, first], border[at, second])), shape=(len(kept), len(kept))
    )
    level = Level(
        jnp.asarray(unknown[inside], jnp.int32),
        jnp.asarray(unknown[np.append(kept, -1)[border]], jnp.int32),
        jnp.asarray(inverse, jnp.float32),
        jnp.asarray(coupling, jnp.float32),
    )
    return level, matrix[kept][:, kept] - update


def solve(levels: tuple[Level, ...], right: Float[Array, "n"]) -> Float[Array, "n"]:
    value = jnp.append(right, 0)
    parts = []
    for level in levels:
        part = value.at[level.inside].get(mode="promise_in_bounds")
        parts.append(part)
        value = value.at[level.border].add(-_times(part, level.coupling), mode="promise_in_bounds")
    for level, part in zip(reversed(levels), reversed(parts), strict=True):
        border = value.at[level.border].get(mode="promise_in_bounds")
        inside = _times(part, level.inverse) - (level.coupling * border[:, None]).sum(2)
        value = value.at[level.inside].set(inside, mode="promise_in_bounds")
    return value[:-1]


def _times(vectors: Float[Array, "tile i"], blocks: Float[Array, "tile i j"]) -> Float[Array, "tile j"]:
    return (vectors[:, :, None] * blocks).sum(1)
