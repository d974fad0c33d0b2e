"""A direct sparse solver whose solves are pure JAX: nested dissection over square tiles.

Each level eliminates the cells inside tiles, which leaves the lines between them; the next level doubles the
tiles. Factoring happens once, on the host and in double precision. A solve is then batched dense products.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray
from scipy import sparse

from bldgctl.physics.solvers.groups import Groups, Index, narrow, rank, take

FIRST_PITCH = 4
LAST_LEVEL = 600
"""This many unknowns are solved as one dense block."""
BATCH_COST = 100_000
"""Tiles are put in two batches where that saves this many products of padding."""
NEGLIGIBLE = 1e-13
"""Heat hardly crosses many walls in one step. An entry below this share of the least diagonal is dropped."""


class Tiles(NamedTuple):
    """Tiles, padded to one size with the first unknown and with zeros."""

    inside: Int[Array, "tile i"]
    border: Int[Array, "tile b"]
    """Numbered among the unknowns that are kept."""
    inverse: Float[Array, "tile i i"]
    coupling: Float[Array, "tile i b"]
    """The inverse times the block that joins inside to border."""


class Level(NamedTuple):
    batches: tuple[Tiles, ...]
    kept: Int[Array, "kept"]
    passed: Groups
    """The places in the batches' borders of each unknown that is kept."""
    place: Int[Array, "unknown"]
    """Where each unknown lies in the batches' insides followed by `kept`."""


def factorise(matrix: sparse.csr_array, position: NDArray[np.intp]) -> tuple[Level, ...]:
    """Factor a symmetric matrix. `position` is [3, unknown]: floor, row and column, or -1 if it has none.

    Unknowns with a position may couple only to the four beside them, and to those without.
    """
    alive = np.arange(matrix.shape[0])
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
            level, matrix = _eliminate(matrix, tile)
            levels.append(level)
            alive = alive[tile < 0]
        pitch *= 2
    return jax.device_put(tuple(levels))


def _eliminate(matrix: sparse.csr_array, tile: Index) -> tuple[Level, sparse.csr_array]:
    kept, gone = np.flatnonzero(tile < 0), np.flatnonzero(tile >= 0)
    group = np.unique(tile[gone], return_inverse=True)[1]
    members = sparse.csr_array((np.ones(len(gone)), (group, gone)), shape=(group.max() + 1, len(tile)))
    borders = np.diff((members @ abs(matrix[:, kept])).indptr)
    left, batches, insides, reached = matrix[kept][:, kept], [], [], []
    for tiles in _by_size(np.bincount(group), borders, np.arange(len(borders))):
        own = np.isin(group, tiles)
        inside, border, batch, update = _batch(matrix, gone[own], group[own], kept)
        left -= update
        batches.append(batch)
        insides.append(inside.ravel())
        reached.append(border.ravel())
    order, place = np.concatenate([*insides, kept]), np.zeros(len(tile), np.intp)
    place[order[order >= 0]] = np.flatnonzero(order >= 0)
    passed = Groups.of(np.concatenate(reached), len(kept))
    return Level(batches=tuple(batches), kept=narrow(kept), passed=passed, place=narrow(place)), left


def _by_size(inside: Index, border: Index, tiles: Index) -> list[Index]:
    """Batches of tiles of like size."""

    def padded_cost(tiles: Index) -> Index:
        rows, columns = np.maximum.accumulate(inside[tiles]), np.maximum.accumulate(border[tiles])
        return np.arange(1, len(tiles) + 1) * rows * (rows + 2 * columns)

    tiles = tiles[np.argsort(inside[tiles] * (inside[tiles] + 2 * border[tiles]), kind="stable")]
    small, large = padded_cost(tiles), padded_cost(tiles[::-1])[::-1]
    saved = small[-1] - small[:-1] - large[1:]
    if saved.max(initial=0) < BATCH_COST:
        return [tiles]
    parts = np.split(tiles, [np.argmax(saved) + 1])
    return [batch for part in parts for batch in _by_size(inside, border, part)]


def _batch(
    matrix: sparse.csr_array, gone: Index, tile: Index, kept: Index
) -> tuple[Index, Index, Tiles, sparse.csr_array]:
    """The insides and borders with -1 for padding, the factors, and what they take from the kept matrix."""
    gone = gone[np.argsort(tile, kind="stable")]
    group = np.unique(np.sort(tile), return_inverse=True)[1]
    place = rank(group)
    tiles, width = group[-1] + 1, place.max() + 1
    inside = np.full((tiles, width), -1)
    inside[group, place] = gone

    rows, size = matrix[gone], matrix.shape[0]
    own, out = rows[:, gone].tocoo(), rows[:, kept].tocoo()
    block = np.tile(np.eye(width), (tiles, 1, 1))
    block[group[own.row], place[own.row], place[own.col]] = own.data
    pairs, pair = np.unique(group[out.row] * size + out.col, return_inverse=True)
    slot = rank(pairs // size)
    border = np.full((tiles, slot.max(initial=0) + 1), -1)
    border[pairs // size, slot] = pairs % size
    joins = np.zeros((tiles, width, border.shape[1]))
    joins[group[out.row], place[out.row], slot[pair]] = out.data

    inverse = np.linalg.inv(block)
    coupling = inverse @ joins
    fill = joins.transpose(0, 2, 1) @ coupling
    at, first, second = np.nonzero(np.abs(fill) > NEGLIGIBLE * matrix.diagonal().min())
    update = sparse.csr_array(
        (fill[at, first, second], (border[at, first], border[at, second])), shape=(len(kept), len(kept))
    )
    batch = Tiles(
        inside=narrow(np.maximum(inside, 0)),
        border=narrow(np.maximum(border, 0)),
        inverse=_single(inverse),
        coupling=_single(coupling),
    )
    return inside, border, batch, update


def _single(values: NDArray) -> Array:
    """In single precision, without the tiny numbers that a processor multiplies slowly."""
    return np.where(np.abs(values) < 1e-25, 0, values).astype(np.float32)  # type: ignore[return-value]


def solve(levels: tuple[Level, ...], right: Float[Array, "n"]) -> Float[Array, "n"]:
    parts = []
    for level in levels:
        parts.append([take(right, batch.inside) for batch in level.batches])
        if len(level.kept):
            passed = [_times(part, b.coupling) for part, b in zip(parts[-1], level.batches, strict=True)]
            right = take(right, level.kept) - level.passed.total(jnp.concatenate(passed))
    value = jnp.zeros(1)
    for level, own in zip(reversed(levels), reversed(parts), strict=True):
        insides = [
            _times(part, batch.inverse)
            - jnp.einsum("tb,tib->ti", take(value, batch.border), batch.coupling).ravel()
            for part, batch in zip(own, level.batches, strict=True)
        ]
        value = take(jnp.concatenate([*insides, value]), level.place)
    return value


def _times(vectors: Float[Array, "tile i"], blocks: Float[Array, "tile i j"]) -> Float[Array, "tile*j"]:
    return jnp.einsum("ti,tij->tj", vectors, blocks).ravel()
