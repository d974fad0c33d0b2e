"""From the spaces between strokes to rooms: slivers and furniture join the room that they are in."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bldgctl.floorplan.rooms.room_map import Marks
from bldgctl.floorplan.strokes.masks import (
    Labels,
    Mask,
    beyond,
    components,
    deepest,
    depth,
    grow,
    nearest,
    thicker_than,
)
from bldgctl.floorplan.strokes.openings import Bridge

SMALLEST_ROOM = (0.9, 0.65)
"""Area in m² and width in metres. Anything less is a sliver, and joins a neighbour."""
SMALLEST_AMONG_SYMBOLS = (2.4, 1.0)
"""The same, where door swings and furniture are drawn like the walls."""
NOOK_M2 = 8.0
"""The largest corner of a room that its furniture cuts off."""


@dataclass(frozen=True)
class Closed:
    """Walls, and the same with their openings closed."""

    walls: Mask
    barrier: Mask
    bridges: tuple[Bridge, ...] = ()


@dataclass(frozen=True)
class WallEvidence:
    """What tells a wall from furniture."""

    straight: Mask
    """Runs that are too long for furniture, doorways in them included."""
    sturdy: Mask
    """Strokes that are as thick as walls are."""
    symbols: Mask
    """Lettering, chairs and lumps, which count as empty floor."""
    smallest: tuple[float, float]
    tagged: NDArray[np.uint8] | None = None
    """1 at each open-plan tag and 2 at any other. Tagged spaces stay apart, unless both are open plan."""


def find_rooms(closed: Closed, inside: Mask, marks: Marks, per_m: float, evidence: WallEvidence) -> Labels:
    """Each pixel of `inside` given to a room."""
    free = inside & ~((closed.barrier & ~marks.erased) | marks.wall)
    labels, stats = components(free)
    areas = stats[:, 4] / per_m**2
    widths = 2 * deepest(labels, depth(np.pad(free, 1))[1:-1, 1:-1], len(stats)) / per_m
    is_room = (areas >= evidence.smallest[0]) & (widths >= evidence.smallest[1])
    is_room[labels[marks.indoor | marks.outdoor]] = True
    tagged = np.zeros(len(stats), int)
    if evidence.tagged is not None:
        np.maximum.at(tagged, labels[evidence.tagged > 0], evidence.tagged[evidence.tagged > 0])
    is_room |= (tagged > 0) & (areas > 0.5)
    is_room[0] = False
    tiles = np.where(inside, nearest(labels, (is_room | (areas > 0.1))[labels]), 0)

    first, second, at = meetings(tiles)
    ruled = evidence.straight[at]
    drawn = grow(closed.walls, 1)[at] & (ruled | ~evidence.symbols[at])
    strong = ruled | (evidence.sturdy[at] & drawn) | grow(marks.wall, 0.2 * per_m)[at]
    # Spaces are joined by long borders and thin strokes, and hardly at all through a doorway.
    bond = np.where(drawn | ~ruled, 1 / (1 + depth(~free)[at]) ** 2, 0.05) / np.where(ruled, 8, 1)
    bond[~drawn & ~ruled] = 1
    graph = _Graph(
        _pairs(first, second),
        [np.ones_like(bond), bond, strong, ~strong & ~drawn, evidence.sturdy[at]],
        areas,
    )
    graph.absorb_slivers(is_room)
    graph.join_unwalled(set(labels[marks.indoor | marks.outdoor].tolist()), tagged, per_m)
    room = np.where(is_room[graph.owner], graph.owner, 0)[tiles]

    # Whatever is far from every room is not part of the building: a stub, a tick or a solid block.
    near = grow(free & (room > 0), 0.6 * per_m) & inside
    body = ~beyond(thicker_than(near, 0.6 * per_m)) & inside
    return np.where(body, nearest(room, room > 0), 0).astype(np.int32)


def partitions(room: Labels, barrier: Mask, lines: Mask, straight: Mask, per_m: float) -> Mask:
    """The borders between rooms that `barrier` misses: thin straight lines, and doors that it left open."""
    unwalled = ~grow(barrier, 0.15 * per_m)
    first, second, at = meetings(room)
    roomy = np.bincount(room.ravel()) >= 6 * per_m**2
    roomy[0] = False
    _, pair = np.unique(_pairs(first, second), return_inverse=True)
    counted = unwalled[at] & roomy[first] & roomy[second]
    length, inked, ruled = (np.bincount(pair, counted & found) for found in (True, lines[at], straight[at]))
    kept = (inked > 1.2 * per_m) & (inked > 0.5 * length) & (ruled > 0.5 * length)
    spaces = components((room > 0) & ~barrier)[0]
    space_of = np.zeros(len(roomy), int)
    for label in np.flatnonzero(roomy):
        space_of[label] = np.bincount(spaces[::4, ::4][room[::4, ::4] == label], minlength=2)[1:].argmax()
    walled = np.bincount(pair, ~unwalled[at] & straight[at] & (space_of[first] == space_of[second]))
    kept |= (length > 1.2 * per_m) & (inked > 0.6 * length) & (walled > 1.5 * per_m)
    found = np.zeros_like(unwalled)
    found[at] = kept[pair]
    return grow(found, 1.5)


def without(room: Labels, outdoors: Mask, barrier: Mask, per_m: float) -> Labels:
    """`room` less its open-air spaces. The walls round those go to the rooms on their other side."""
    if not (outdoors & (room > 0)).any():
        return room
    indoors = (room > 0) & ~outdoors
    kept = indoors | ((room > 0) & barrier & grow(indoors, 0.3 * per_m))
    return np.where(kept, nearest(room, indoors), 0).astype(np.int32)


def meetings(tiles: Labels) -> tuple[Labels, Labels, tuple[NDArray[np.intp], ...]]:
    """For each pair of neighbouring pixels that differ: their two labels, and where the first one is."""
    across, down = np.argwhere(tiles[:, :-1] != tiles[:, 1:]), np.argwhere(tiles[:-1] != tiles[1:])
    at = tuple(np.concatenate([across, down]).T)
    others = np.concatenate([np.add(across, (0, 1)), np.add(down, (1, 0))])
    return tiles[at], tiles[tuple(others.T)], at


def _pairs(first: Labels, second: Labels) -> NDArray[np.int64]:
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


class _Graph:
    """Spaces and their borders. A border has a length, a bond, and strong, empty and sturdy lengths."""

    def __init__(self, pairs: NDArray[np.int64], values: list[NDArray], areas: NDArray[np.float64]) -> None:
        self.owner, self.areas = np.arange(len(areas), dtype=np.int32), areas.copy()
        self.borders: dict[int, dict[int, NDArray[np.float64]]] = defaultdict(dict)
        keys, index = np.unique(pairs, return_inverse=True)
        sums = np.column_stack([np.bincount(index, value) for value in values])
        for key, border in zip(keys.tolist(), sums, strict=True):
            low, high = divmod(key, 1 << 32)
            if low:
                self.borders[low][high] = self.borders[high][low] = border

    def absorb_slivers(self, is_room: Mask) -> None:
        for label in sorted(
            (label for label in self.borders if not is_room[label]), key=self.areas.__getitem__
        ):
            if bonds := {other: border[1] for other, border in self.borders[label].items()}:
                self._join(label, max(bonds, key=bonds.__getitem__))

    def join_unwalled(self, fixed: set[int], tagged: NDArray[np.int_], per_m: float) -> None:
        """Undo the cuts that furniture and door leaves made: first those across empty floor."""
        while True:
            weak = [
                (empty < 0.5 * length, self.areas[label], strong - length - 2 * empty, label, other)
                for label, others in self.borders.items()
                for other, (length, _, strong, empty, sturdy) in others.items()
                if label not in fixed
                and tagged[label] + tagged[other] < 3
                and length > 0.4 * per_m
                and strong < 0.4 * length
                and sturdy < 0.85 * length
                and (empty > 0.4 * length or self.areas[label] < NOOK_M2)
            ]
            if not weak:
                return
            label, host = min(weak)[3:]
            tagged[host] = max(tagged[host], tagged[label])
            self._join(label, host)

    def _join(self, label: int, host: int) -> None:
        self.owner[self.owner == label] = host
        self.areas[host] += self.areas[label]
        for other, border in self.borders.pop(label).items():
            del self.borders[other][label]
            if other != host:
                joined = border + self.borders[host].get(other, 0)
                self.borders[host][other] = self.borders[other][host] = joined
