"""A direct solver for the equations between zones, whose cost grows about as the zones do.

Each level eliminates tiles: small sets of zones that touch no other tile. What is left is solved as one
dense block, and for a small building that is all there is. The order depends on the plan alone, and is
chosen once on the host. The factors depend on the parameters, and are computed in JAX.

This is block Gaussian elimination in a minimum-degree order (George and Liu, SIAM Review 31, 1989).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bldgctl.physics.solvers.groups import Groups, Index, narrow, padded, take

TILE_SIZES = (4, 8, 16, 32, 64)
LEVEL_COST = 3000
"""What a level costs besides its arithmetic, in products of one zone's block with another zone's values."""
MOST_LEFT = 0.75
"""A level that leaves more of the zones than this is not worth the time that it takes to compile."""

Graph = list[set[int]]


class EliminationLevel(NamedTuple):
    """The order of one level. Padding points to the first zone, and one past the matrix's last entry."""

    inside: Int[Array, "tile i"]
    border: Int[Array, "tile b"]
    """Numbered among the zones that are kept."""
    kept: Int[Array, "kept"]
    passed: Groups
    """The places in `border` of each zone that is kept."""
    place: Int[Array, "zone"]
    """Where each zone lies in `inside` followed by `kept`."""
    own: Int[Array, "tile i i"]
    joins: Int[Array, "tile i b"]
    """With `own`: the entries of the matrix that join inside to inside, and inside to border."""
    entries: Groups
    """The next level's entries, from this level's followed by each tile's fill."""


class EliminationOrder(NamedTuple):
    stages: tuple[EliminationLevel, ...]
    last: Int[Array, "zone zone"]
    """The entries of the dense block."""


class Factors(NamedTuple):
    """Each zone's unknowns lie side by side."""

    inverses: tuple[Float[Array, "tile i i"], ...]
    couplings: tuple[Float[Array, "tile i b"], ...]
    """The inverse times the block that joins inside to border."""
    last: Float[Array, "n n"]


def choose_order(row: Index, column: Index, zones: int) -> EliminationOrder:
    """The order for a symmetric matrix with these entries, which include all of the diagonal."""
    stages = []
    while tiles := _best_tiles(row, column, zones):
        stage, row, column = _stage(row, column, zones, tiles)
        stages.append(stage)
        zones = len(stage.kept)
    every = np.arange(zones)
    return EliminationOrder(tuple(stages), narrow(_find(row, column, zones, every[:, None], every)))


def _best_tiles(row: Index, column: Index, zones: int) -> list[tuple[list[int], list[int]]]:
    """The inside and border of each tile of the cheapest level, or none if a dense block is cheaper."""
    if zones**2 < 2 * LEVEL_COST or len(row) > zones**2 / 2:
        return []
    graph: Graph = [set() for _ in range(zones)]
    for one, other in zip(row.tolist(), column.tolist(), strict=True):
        if one != other:
            graph[one].add(other)
    best, least = [], np.inf
    for size in TILE_SIZES:
        for reach in (size, 2 * size, 4 * size):
            if not (tiles := _grow(graph, size, reach)):
                continue
            inside, border = (max(len(tile[part]) for tile in tiles) for part in (0, 1))
            cost = LEVEL_COST + len(tiles) * (inside * (inside + 2 * border) + 4 * (inside + border))
            left = zones - sum(len(tile[0]) for tile in tiles)
            # Later levels make a large remainder cheaper than a dense block would be.
            ahead = min(left**2, 300 * left)
            if left <= MOST_LEFT * zones and cost + left**2 < zones**2 and cost + ahead < least:
                best, least = tiles, cost + ahead
    return best


def _grow(graph: Graph, size: int, reach: int) -> list[tuple[list[int], list[int]]]:
    """Take zones, those with fewest neighbours first, while each tile stays within `size` zones and its
    border within `reach`. A zone joins the tiles that it touches into one. The last is always kept.
    """
    tile_of: dict[int, int] = {}
    tiles: dict[int, tuple[set[int], set[int]]] = {}
    for zone in sorted(range(len(graph)), key=lambda zone: len(graph[zone]))[:-1]:
        touched = {tile_of[other] for other in graph[zone] if other in tile_of}
        inside = {zone}.union(*(tiles[tile][0] for tile in touched))
        if len(inside) > size:
            continue
        border = graph[zone].union(*(tiles[tile][1] for tile in touched)) - inside
        if len(border) <= reach:
            for tile in touched:
                del tiles[tile]
            tiles[zone] = inside, border
            tile_of |= dict.fromkeys(inside, zone)
    # Small tiles share a place, so that little is padding.
    packed: list[tuple[set[int], set[int]]] = []
    for inside, border in sorted(tiles.values(), key=lambda tile: -len(tile[0])):
        fits = (t for t in packed if len(t[0]) + len(inside) <= size and len(t[1] | border) <= reach)
        if (host := next(fits, None)) is None:
            packed.append((inside, border))
        else:
            host[0].update(inside)
            host[1].update(border)
    return [(sorted(inside), sorted(border)) for inside, border in packed]


def _find(row: Index, column: Index, zones: int, one: Index, other: Index) -> Index:
    """The number of each entry (one, other), or one past the last where the matrix has none."""
    keys, wanted = row * (zones + 1) + column, one * (zones + 1) + other
    by_key = np.argsort(keys)
    found = by_key[np.minimum(np.searchsorted(keys, wanted, sorter=by_key), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, len(keys))


def _stage(
    row: Index, column: Index, zones: int, tiles: list[tuple[list[int], list[int]]]
) -> tuple[EliminationLevel, Index, Index]:
    def table(lists: list[list[int]]) -> Index:
        width = max(1, *map(len, lists))
        return np.array([each + [zones] * (width - len(each)) for each in lists])

    inside, border = table([tile[0] for tile in tiles]), table([tile[1] for tile in tiles])
    kept = np.setdiff1d(np.arange(zones), inside)
    renumbered, place = np.full(zones + 1, -1), np.zeros(zones + 1, np.intp)
    renumbered[kept] = np.arange(len(kept))
    place[np.append(inside, kept)] = np.arange(inside.size + len(kept))

    fill = np.broadcast_arrays(border[:, :, None], border[:, None])
    one, other = renumbered[np.append(row, fill[0])], renumbered[np.append(column, fill[1])]
    lasting = (one >= 0) & (other >= 0)
    entry = np.full(len(one), -1)
    keys, entry[lasting] = np.unique((one * len(kept) + other)[lasting], return_inverse=True)
    stage = EliminationLevel(
        inside=narrow(inside % zones),
        border=narrow(np.maximum(renumbered[border], 0)),
        kept=narrow(kept),
        passed=Groups.of(renumbered[border].ravel(), len(kept)),
        place=narrow(place[:-1]),
        own=narrow(_find(row, column, zones, inside[:, :, None], inside[:, None])),
        joins=narrow(_find(row, column, zones, inside[:, :, None], border[:, None])),
        entries=Groups.of(entry, len(keys)),
    )
    return stage, keys // len(kept), keys % len(kept)


def factorise(order: EliminationOrder, entries: Float[Array, "entry k k"]) -> Factors:
    """Factor a positive definite matrix, given as a block of `k` unknowns a zone for each of its entries."""
    k = entries.shape[1]

    def blocks(at: Array) -> Array:
        rows, columns = at.shape[-2:]
        return take(padded(entries), at).swapaxes(-2, -3).reshape(*at.shape[:-2], rows * k, columns * k)

    inverses, couplings = [], []
    for stage in order.stages:
        joins, (tiles, border) = blocks(stage.joins), stage.border.shape
        inverses.append(invert(blocks(stage.own)))
        couplings.append(inverses[-1] @ joins)
        fill = (joins.mT @ couplings[-1]).reshape(tiles, border, k, border, k).swapaxes(2, 3)
        entries = stage.entries.total(jnp.concatenate([entries, -fill.reshape(-1, k, k)]))
    return Factors(tuple(inverses), tuple(couplings), invert(blocks(order.last)))


def invert(blocks: Float[Array, "... n n"]) -> Float[Array, "... n n"]:
    """Of positive definite matrices, by the sweep operator. Padding's rows of zeros are given a one.

    JAX's own inverse calls LAPACK, which waits on XLA's threads from one of them. Two such calls at once, as
    when a search and a fit overlap, can deadlock a machine with few cores.
    """
    size = blocks.shape[-1]

    def sweep(at: Array, matrix: Array) -> Array:
        row, here = jax.lax.dynamic_index_in_dim(matrix, at, matrix.ndim - 2), jnp.arange(size) == at
        pivot = jax.lax.dynamic_index_in_dim(row, at, row.ndim - 1)
        row = jnp.where(here, -1, row)
        return jnp.where(here | here[:, None], 0, matrix) - row.mT * (row / pivot)

    return -jax.lax.fori_loop(0, size, sweep, jnp.where(blocks == 0, jnp.eye(size), blocks))


def solve(order: EliminationOrder, factors: Factors, right: Float[Array, "zone k"]) -> Float[Array, "zone k"]:
    k, parts = right.shape[1], []
    for stage, coupling in zip(order.stages, factors.couplings, strict=True):
        parts.append(take(right, stage.inside).reshape(len(coupling), -1))
        passed = jnp.einsum("ti,tib->tb", parts[-1], coupling).reshape(-1, k)
        right = take(right, stage.kept) - stage.passed.total(passed)
    value = (right.ravel() @ factors.last).reshape(-1, k)
    levels = zip(order.stages, factors.inverses, factors.couplings, parts, strict=True)
    for stage, inverse, coupling, part in reversed(list(levels)):
        border = take(value, stage.border).reshape(len(coupling), -1)
        inside = jnp.einsum("ti,tij->tj", part, inverse) - jnp.einsum("tb,tib->ti", border, coupling)
        value = take(jnp.concatenate([inside.reshape(-1, k), value]), stage.place)
    return value
