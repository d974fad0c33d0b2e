"""Closing doorways and windows, by carrying each wall on from where it stops."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.segmentation import watershed

from bldgctl.floorplan.strokes.masks import Mask, beyond, borders, components, deepest, depth, grow, skeleton

WINDOW_M = 6.0
"""The widest empty gap that is closed in an outer wall."""
GLAZING_M = 12.0
"""The widest gap that is closed along a thin line, such as a window or a glass partition."""
MAX_ENDS = 4000

Vector = NDArray[np.float64]
Point = tuple[float, float]

_FAN = np.radians(np.arange(-14, 14.1, 0.5))
_AROUND = [(-1, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)]


@dataclass(frozen=True)
class End:
    """Where a wall stops. Points are (x, y) in pixels."""

    point: Vector
    heading: Vector
    width: float
    nib: bool
    """It barely stands out from another wall, as a door jamb or a pilaster does."""


@dataclass(frozen=True)
class Bridge:
    start: Point
    stop: Point
    width: float
    gap: float

    @property
    def middle(self) -> tuple[int, int]:
        """As (row, column)."""
        return int((self.start[1] + self.stop[1]) / 2), int((self.start[0] + self.stop[0]) / 2)

    def moved(self, x: float, y: float) -> "Bridge":
        start, stop = ((point[0] + x, point[1] + y) for point in (self.start, self.stop))
        return Bridge(start, stop, self.width, self.gap)


def draw(bridges: Sequence[Bridge], shape: tuple[int, ...]) -> Mask:
    canvas = np.zeros(shape, np.uint8)
    for bridge in bridges:
        ends = (np.round(point).astype(int).tolist() for point in (bridge.start, bridge.stop))
        cv2.line(canvas, *ends, 1, max(2, round(bridge.width) - 1))  # type: ignore[call-overload]
    return canvas > 0


class Closer:
    """Finds the bridges over the gaps in one set of walls."""

    def __init__(self, walls: Mask, piers: Mask, lines: Mask, per_m: float, door_m: float) -> None:
        self.walls, self.piers, self.per_m, self.door = walls, piers, per_m, door_m * per_m
        self.solid = grow(walls | piers, 1)
        self.to_wall = depth(~walls)
        self.to_line = depth(~lines)
        self.ends = list(_wall_ends(walls, per_m))
        self.points = np.array([end.point for end in self.ends]).reshape(-1, 2)
        self.headings = np.array([end.heading for end in self.ends]).reshape(-1, 2)

    def bridges(self, words: Mask) -> list[Bridge]:
        """Doorways and glazing first; then the wider gaps through which the outside still comes in."""
        behind = self.points - self.headings * self.per_m * np.array([0, 0.3, 0.6])[:, None, None]
        x, y = behind.clip(0, np.array(words.shape[::-1]) - 1).astype(int).T
        ends = list(compress(self.ends, ~words[y, x].all(axis=1)))
        chains = [(end, chain) for end in ends if (chain := self._chain(end, None))]
        firsts = [chain[0] for _, chain in chains]
        found: list[Bridge] = []
        closed = set()
        for end, chain in sorted(chains, key=lambda item: item[1][0].gap):
            if not self._reached(end, found) and not self._is_door_leaf(end, chain[0], firsts):
                found += chain
                closed.add(id(end))
        if self.door:
            outside = beyond(self.walls | self.piers | draw(found, self.walls.shape))
            facade: list[Bridge] = []
            for end in self.ends:
                if id(end) not in closed and not self._reached(end, found + facade):
                    facade += self._chain(end, outside)
            if facade:
                # While the outside leaked in, wide openings between rooms looked like windows too.
                to_outside = depth(~beyond(self.walls | self.piers | draw(found + facade, outside.shape)))
                found += [bridge for bridge in facade if to_outside[bridge.middle] < bridge.width + 3]
        return found

    def _reached(self, end: End, found: Sequence[Bridge]) -> bool:
        point, near = end.point.tolist(), end.width + 0.15 * self.per_m
        return any(math.dist(point, bridge.stop) < near for bridge in found)

    def _is_door_leaf(self, end: End, own: Bridge, others: Sequence[Bridge]) -> bool:
        """Whether it is as long as a doorway that it is hinged on, and stands across that doorway."""
        for other in others:
            if other is not own and 0.6 <= other.gap / self.per_m <= 1.2 and end.width < 0.8 * other.width:
                hinge = end.point - end.heading * other.gap
                if math.dist(hinge, other.stop) < 0.25 * self.per_m + other.width / 2:
                    return True
        return False

    def _chain(self, end: End, outside: Mask | None) -> list[Bridge]:
        """Bridges from a wall's end, through any piers in line with it, to the next wall."""
        chain: list[Bridge] = []
        while len(chain) < 60 and (bridge := self._cast(end, outside, _FAN[20:-20] if chain else _FAN)):
            chain.append(bridge)
            x, y = np.round(bridge.stop).astype(int)
            if self.to_wall[y, x] <= 2.5:
                return chain
            heading = np.subtract(bridge.stop, bridge.start) / math.dist(bridge.start, bridge.stop)
            end = End(np.array(bridge.stop), heading, end.width, nib=False)
        return chain if outside is not None else []

    def _cast(self, end: End, outside: Mask | None, fan: Vector) -> Bridge | None:
        """The shortest and straightest acceptable gap, among rays that fan out from an end."""
        angles = math.atan2(end.heading[1], end.heading[0]) + fan
        rays = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        steps = np.arange(min(max(GLAZING_M * self.per_m, self.door + self.per_m), 2000), dtype=np.float32)
        x, y = end.point.astype(np.float32)[:, None, None] + rays.T.astype(np.float32)[:, :, None] * steps
        height, width = self.solid.shape

        def along(image: NDArray[Any]) -> NDArray[Any]:
            """[ray, step]; 0 off the page."""
            return cv2.remap(image.view(np.uint8) if image.dtype == bool else image, x, y, cv2.INTER_NEAREST)

        solid = along(self.solid) > 0
        leave = (~solid).argmax(axis=1)
        ahead = solid & (steps > leave[:, None])
        hit = ahead.argmax(axis=1)
        gap = hit - leave + 2.0
        each = np.arange(len(rays))
        stops = np.stack([x[each, hit], y[each, hit]], axis=1).round().astype(int)
        stops = stops.clip(0, [width - 1, height - 1])
        run = np.argmax(~solid & (steps > hit[:, None]), axis=1) - hit
        in_gap = (steps >= leave[:, None]) & (steps < hit[:, None])

        def share(found: Mask) -> Vector:
            return np.count_nonzero(found & in_gap, axis=1) / np.maximum(hit - leave, 1)

        nearby = np.abs(self.points - end.point).max(axis=1, initial=0) < hit.max() + self.per_m
        opposed = self.points[nearby & (self.headings @ end.heading < -0.8)]
        apart = np.linalg.norm(stops[:, None] - opposed, axis=2).min(axis=1, initial=np.inf)
        facing = apart < 1.2 * end.width + 4
        in_line = facing | (run > max(0.7 * self.per_m, 3 * end.width))
        limit = self.door * np.where(facing | (in_line & (not end.nib)), 1.05, 0.6 if end.nib else 0.95)
        beside = 1.5 + min(end.width / 2, (0.08 if outside is None else 0.3) * self.per_m)
        lined = share(along(self.to_line) <= beside) > 0.93
        # A ray that grazes a wall has that wall's own ink beside it all the way.
        lined &= share(along(self.to_wall) > beside) > 0.6
        if outside is None:
            fits = (gap <= limit) | (lined & bool(self.door))
        else:
            pier = self.to_wall[stops[:, 1], stops[:, 0]] > 2.5
            in_open = share(along(outside) > 0) > 0.8
            aimed = in_line | (pier & (np.abs(fan) < 0.08))
            fits = in_open & (lined | (aimed & (gap <= WINDOW_M * self.per_m)))
        fits &= ahead.any(axis=1)
        if not fits.any():
            return None
        cost = gap * (1 + 3 * np.abs(fan)) * np.where(in_line, 0.6, 1) + np.where(facing, apart, 0)
        best = int(np.argmin(np.where(fits, cost, np.inf)))
        stop = end.point + rays[best] * (hit[best] + 1)
        if facing[best] and gap[best] > 2 * end.width + 8:
            stop = opposed[np.linalg.norm(opposed - stop, axis=1).argmin()]
        first, last = np.clip([end.point, stop], 0, [width - 1, height - 1]).tolist()
        return Bridge(tuple(first), tuple(last), end.width, float(gap[best])) if first != last else None


def _wall_ends(walls: Mask, per_m: float) -> Iterator[End]:
    middles = np.pad(skeleton(walls), 1)
    depths = np.pad(depth(walls), 1)
    # A square end thins to a fork, whose prongs lie within the wall's own width.
    prongs = [_trace(middles, tip, round(0.4 * per_m)) for tip in _tips(middles)]
    for path, joined in prongs:
        if (
            joined
            and math.dist(path[0], path[-1]) + depths[tuple(path[0])] < 1.6 * depths[tuple(path[-1])] + 1
        ):
            middles[tuple(path[:-1].T)] = False
    middles = skeleton(middles)
    for tip in _tips(middles):
        path, joined = _until_corner(*_trace(middles, tip, round(0.9 * per_m)))
        along = depths[tuple(path.T)]
        root = float(along[-1]) if joined else 0.0
        standing = math.dist(path[0], path[-1]) + along[0] - root
        if len(path) < 3 or standing < max(0.08 * per_m, 0.6 * root):
            continue
        width = 2 * float(np.median(along[: max(2, len(path) - round(root))])) - 1
        if width > 0.62 * per_m:
            continue
        # A skeleton bends towards a corner at its very end, and where it joins another.
        trim = min(round(width / 2), len(path) // 4)
        middle = path[trim : len(path) - (trim if joined else 0), ::-1] - 1.0
        heading = np.linalg.svd(middle - middle.mean(axis=0), full_matrices=False)[2][0]
        heading *= np.sign(heading @ (middle[0] - middle[-1])) or 1
        point = middle.mean(axis=0) + heading * (heading @ (path[0, ::-1] - 1 - middle.mean(axis=0)))
        yield End(point, heading, width, nib=joined and standing < 0.35 * per_m)


def _tips(middles: Mask) -> list[tuple[int, int]]:
    free = middles & (cv2.boxFilter(middles.view(np.uint8), -1, (3, 3), normalize=False) == 2)
    return [(row, column) for row, column in np.argwhere(free)[:MAX_ENDS].tolist()]


def _trace(middles: Mask, start: tuple[int, int], limit: int) -> tuple[NDArray[np.int_], bool]:
    """The skeleton's pixels from an end, and whether they stop at a junction."""
    path, seen = [start], {start}
    while len(path) < limit:
        row, column = path[-1]
        onward = [p for r, c in _AROUND if middles[p := (row + r, column + c)] and p not in seen]
        if not onward or any(math.dist(onward[0], other) > 1 for other in onward):
            return np.array(path), bool(onward)
        path.append(onward[0])
        seen.add(onward[0])
    return np.array(path), False


def _until_corner(path: NDArray[np.int_], joined: bool) -> tuple[NDArray[np.int_], bool]:
    chord = path[-1] - path[0]
    length = max(float(np.hypot(*chord)), 1)
    off = np.abs((path - path[0]) @ [chord[1], -chord[0]]) / length
    return (path[: off.argmax() + 1], True) if off.max() > max(2.5, 0.13 * length) else (path, joined)


def necks(free: Mask, width: float) -> Mask:
    """Lines across the places where free space narrows to `width` or less, and widens on both sides."""
    depths = depth(free)
    spaces, _ = components(free)
    seeds = np.zeros(free.shape, np.int32)
    for radius in (width / 2, width / 2.6):
        cores, stats = components(depths > radius, 8)
        wide = deepest(cores, depths, len(stats)) > 1.35 * radius
        wide[cores[seeds > 0]] = wide[0] = False
        seeds = np.where(wide[cores], cores + seeds.max(), seeds)
    space_of = np.zeros(seeds.max() + 1, int)
    space_of[seeds] = spaces
    cuts = np.zeros_like(free)
    boxes = ndimage.find_objects(spaces)
    for space in np.flatnonzero(np.bincount(space_of[1:])[1:] > 1) + 1:
        box = boxes[space - 1]
        own = spaces[box] == space
        cuts[box] |= borders(watershed(-depths[box], seeds[box] * own, mask=own))
    return cuts
