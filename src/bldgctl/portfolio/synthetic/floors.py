"""Seeded synthetic floors with known rooms. Doors and windows serve tests/sketch.py, which draws them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bldgctl.building.layout.plan import AIR, INNER_WALL, OUTSIDE
from bldgctl.errors import InputError

MIN_ROOM_M2 = 8.0


class Rectangle(NamedTuple):
    """Metres from the floor's top left, along the middles of walls. A wall has no width or no height."""

    left: float
    top: float
    right: float
    bottom: float

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    def grown(self, by: float) -> "Rectangle":
        return Rectangle(self.left - by, self.top - by, self.right + by, self.bottom + by)

    def part(self, start: float, stop: float, *, across: bool) -> "Rectangle":
        """The slice between two distances from the left if `across`, and else from the top."""
        if across:
            return self._replace(left=self.left + start, right=self.left + stop)
        return self._replace(top=self.top + start, bottom=self.top + stop)


@dataclass(frozen=True)
class Floor:
    rooms: tuple[Rectangle, ...]
    corridors: frozenset[int]
    """Indices into `rooms`."""
    doors: tuple[Rectangle, ...]
    windows: tuple[Rectangle, ...]

    @property
    def size(self) -> tuple[float, float]:
        return max(room.right for room in self.rooms), max(room.bottom for room in self.rooms)

    def codes(self, scale: float) -> NDArray[np.uint8]:
        """The floor as 0 room, 1 wall and 2 outside, for `plan_from_array`, at `scale` metres an element."""
        width, height = self.size
        codes = np.full((round(height / scale) + 3, round(width / scale) + 3), OUTSIDE, np.uint8)
        for room in self.rooms:
            left, top, right, bottom = (round(edge / scale) + 1 for edge in room)
            codes[top : bottom + 1, left : right + 1] = INNER_WALL
            codes[top + 1 : bottom, left + 1 : right] = AIR
        return codes


def generate_floor(seed: int, rooms: int, area_m2: float | None = None, *, cutouts: bool = True) -> Floor:
    """Exactly `rooms` rooms, corridors included, that cover `area_m2` (by default 16 to 32 m² each).

    With `cutouts`, the floor may lack a corner or have a courtyard. Without, it is a full rectangle.
    """
    random = np.random.default_rng(seed)
    area = rooms * random.uniform(16, 32) if area_m2 is None else area_m2
    if rooms < 1 or not area >= rooms * MIN_ROOM_M2:
        raise InputError(f"Cannot fit {rooms} rooms in {area:g} m². Allow {MIN_ROOM_M2:g} m² a room or more.")
    spare = int(random.integers(3)) if cutouts and rooms >= 6 else 0
    width = math.sqrt(area * (rooms + spare) / rooms * random.uniform(1.1, 2.6))
    outline = Rectangle(0, 0, width, area * (rooms + spare) / rooms / width)
    parts = list(_divide(outline, rooms + spare, random))
    for _ in range(spare):
        parts.pop(_cutout(parts, outline, random))
    stretch = math.sqrt(area / sum(box.width * box.height for box, _ in parts))
    boxes = tuple(Rectangle(*(round(edge * stretch, 6) for edge in box)) for box, _ in parts)
    corridors = frozenset(index for index, (_, corridor) in enumerate(parts) if corridor)
    return Floor(boxes, corridors, tuple(_doors(boxes, corridors, random)), tuple(_windows(boxes, random)))


def _divide(box: Rectangle, count: int, random: np.random.Generator) -> Iterator[tuple[Rectangle, bool]]:
    """`count` boxes that tile `box`, each with whether it is a corridor."""
    across = box.width > box.height
    long, short = max(box.width, box.height), min(box.width, box.height)
    side = math.sqrt(long * short / count)
    if count == 1:
        yield box, False
    elif count >= 5 and 7.5 < short < 3.6 * side:
        passage = random.uniform(1.6, 2.6)
        first = (short - passage) * random.uniform(0.42, 0.58)
        near = round((count - 1) * first / (short - passage))
        yield from _divide(box.part(0, first, across=not across), near, random)
        yield box.part(first, first + passage, across=not across), True
        yield from _divide(box.part(first + passage, short, across=not across), count - 1 - near, random)
    else:
        if count >= 10 and short >= 3.6 * side:
            across, long = not across, short
        near = count // 2
        cut = long * near / count + random.uniform(-0.15, 0.15) * min(side, long / count * 2)
        yield from _divide(box.part(0, cut, across=across), near, random)
        yield from _divide(box.part(cut, long, across=across), count - near, random)


def _cutout(parts: list[tuple[Rectangle, bool]], outline: Rectangle, random: np.random.Generator) -> int:
    """The room to leave out: a large inner one now and then, and else one in a corner."""
    edges = np.array([np.isclose(box, outline).sum() for box, _ in parts])
    plain = np.array([not corridor for _, corridor in parts])
    wide = np.array([min(box.width, box.height) > 4 for box, _ in parts])
    inner = np.flatnonzero(plain & wide & (edges == 0))
    if len(inner) and random.random() < 0.5:
        return int(random.choice(inner))
    return int(random.choice(np.flatnonzero(plain & (edges == edges[plain].max()))))


def _shared(first: Rectangle, second: Rectangle) -> Rectangle | None:
    """The wall between two rooms."""
    wall = Rectangle(*np.maximum(first[:2], second[:2]).tolist(), *np.minimum(first[2:], second[2:]).tolist())
    return wall if min(wall.width, wall.height) == 0 < max(wall.width, wall.height) else None


def _doors(
    rooms: tuple[Rectangle, ...], corridors: frozenset[int], random: np.random.Generator
) -> Iterator[Rectangle]:
    """One door for each room, on to a corridor where it has one."""
    choices: dict[int, list[tuple[bool, float, Rectangle]]] = {}
    for first, second in combinations(range(len(rooms)), 2):
        if (wall := _shared(rooms[first], rooms[second])) and wall.width + wall.height > 1.5:
            for own, other in ((first, second), (second, first)):
                choices.setdefault(own, []).append((other in corridors, random.random(), wall))
    for wall in dict.fromkeys(max(walls)[2] for walls in choices.values()):
        length = wall.width + wall.height
        width = 1.7 if length > 3 and random.random() < 0.1 else random.uniform(0.8, 1.0)
        start = random.choice([0.2, length - width - 0.2, random.uniform(0.2, length - width - 0.2)])
        yield wall.part(start, start + width, across=wall.width > 0)


def _windows(rooms: tuple[Rectangle, ...], random: np.random.Generator) -> Iterator[Rectangle]:
    width = random.uniform(1.0, 2.6)
    for room in rooms:
        sides = [room.part(at, at, across=True) for at in (0, room.width)]
        sides += [room.part(at, at, across=False) for at in (0, room.height)]
        for side in sides:
            length = side.width + side.height
            count = int(length / (width + 0.8))
            for index in range(count):
                start = length * (index + 0.5) / count - width / 2
                window = side.part(start, start + width, across=side.width > 0)
                reach = window.grown(0.3)
                meets = sum(
                    other.left < reach.right
                    and reach.left < other.right
                    and other.top < reach.bottom
                    and reach.top < other.bottom
                    for other in rooms
                )
                if meets == 1 and random.random() < 0.8:
                    yield window
