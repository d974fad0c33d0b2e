"""From layouts to a plan: split canvases into floors, sample cells, align floors and rebuild walls."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from bldgctl.building.layout.plan import AIR, INNER_WALL, OUTER_WALL, OUTSIDE, Plan, room_number
from bldgctl.errors import InputError
from bldgctl.floorplan.rooms.room_map import RoomMap
from bldgctl.floorplan.strokes.masks import Labels, Mask, components, inner_rim, nearest

log = logging.getLogger(__name__)

CELLS_M = (0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1.0)
USUAL_CELLS = 150_000
"""The default cell is the smallest of `CELLS_M` that gives at most this many indoor cells."""
MAX_CELLS = 20_000_000
FLOOR_SHARE = 0.15
"""An outline smaller than this share of the largest on its canvas is not a floor of its own."""


@dataclass(frozen=True)
class _FloorCells:
    room: Labels
    """0 outside, else the room's label in its layout. Walls are not yet drawn."""
    wall_share: NDArray[np.float32]
    window: Mask
    corner: NDArray[np.float64]
    """The (row, column) of cell [0, 0], on a grid that starts at the drawing's top left."""
    cells_per_px: float
    drawing: int
    rooms: int
    """How many rooms the layout has on this floor."""


def default_cell(area_m2: float) -> float:
    return next((cell for cell in CELLS_M if area_m2 / cell**2 <= USUAL_CELLS), CELLS_M[-1])


def build_plan(
    layouts: Sequence[RoomMap],
    scales: Sequence[float],
    cell: float,
    *,
    parts: Sequence[Mask] = (),
    aligned: bool = False,
) -> Plan:
    """`scales` are metres a drawing pixel. Each layout is a floor, unless it is split into `parts`.

    Floors are shifted to fit on each other, unless they are `aligned` as they are drawn.
    """
    floors = [
        _sample(layout, part, scale / cell, index)
        for index, (layout, scale) in enumerate(zip(layouts, scales, strict=True))
        for part in parts or [layout.room > 0]
    ]
    places = [np.zeros(2, int)]
    for lower, upper in pairwise(floors):
        places.append(places[-1] + (_as_drawn(lower, upper) if aligned else _offset(lower, upper)))
    starts = np.array(places) - np.min(places, axis=0)
    shape = (len(floors), *np.max(starts + [floor.room.shape for floor in floors], axis=0))
    _check_size(math.prod(shape))

    kind, room = np.full(shape, OUTSIDE, np.uint8), np.full(shape, -1, np.int32)
    window, to_cell = np.zeros(shape, bool), np.zeros((len(floors), 2, 3))
    names: list[tuple[str, str | None]] = []
    for level, (floor, (top, left)) in enumerate(zip(floors, starts, strict=True)):
        box = np.s_[level, top : top + floor.room.shape[0], left : left + floor.room.shape[1]]
        kind[box] = _kinds(floor)
        number = _numbered(np.where(kind[box] == AIR, floor.room, 0), cell)
        if not (count := int(number.max())):
            raise InputError(
                f"Floor {level + 1} has no room that holds a {cell:g} m cell inside its walls. "
                "Check --scale (metres a pixel), or give a smaller --cell."
            )
        if count < floor.rooms:
            log.warning(
                "Floor %d: %d of %d rooms are too narrow for %g m cells and became wall. "
                "A smaller --cell keeps them.",
                level + 1,
                floor.rooms - count,
                floor.rooms,
                cell,
            )
        room[box] = np.where(number > 0, number - 1 + len(names), -1)
        window[box] = floor.window & (kind[box] == OUTER_WALL)
        row, column = (top, left) - floor.corner
        to_cell[level] = [[floor.cells_per_px, 0, column], [0, floor.cells_per_px, row]]
        labels = np.zeros(count + 1, int)
        labels[number] = floor.room
        printed = layouts[floor.drawing].names
        names += [(room_number(level, n), printed.get(labels[n])) for n in range(1, count + 1)]
    return Plan(
        kind=kind,
        room=room,
        window=window,
        room_names=_distinct(names),
        cell_m=cell,
        to_cell=to_cell,
        drawing=tuple(floor.drawing for floor in floors),
    )


def _distinct(rooms: Sequence[tuple[str, str | None]]) -> tuple[str, ...]:
    """Each room's printed name; else its number. A name that is not its alone has the number after it."""
    uses = Counter(name for room in rooms for name in set(room))
    return tuple(
        name if name and uses[name] == 1 else f"{name} ({number})" if name else number
        for number, name in rooms
    )


def _check_size(cells: float) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"The grid would have {cells:,.0f} cells, over the limit of {MAX_CELLS:,}. "
            "Check --scale (metres a pixel), or give a larger --cell."
        )


def outlines(inside: Mask) -> list[Mask]:
    """The floors of a canvas in reading order. A small outbuilding goes with the nearest floor."""
    labels, stats = components(inside, 8)
    large = stats[:, 4] >= FLOOR_SHARE * stats[:, 4].max()
    if large.sum() == 1:
        return [inside]
    closest = nearest(labels, large[labels])
    owner = np.zeros(len(stats), int)
    owner[labels[inside]] = closest[inside]
    rows: list[list[int]] = []
    for label in sorted(np.flatnonzero(large), key=lambda label: stats[label, 1]):
        first = stats[rows[-1][0]] if rows else None
        if first is None or stats[label, 1] + stats[label, 3] / 2 > first[1] + first[3]:
            rows.append([])
        rows[-1].append(int(label))
    return [owner[labels] == label for row in rows for label in sorted(row, key=lambda n: stats[n, 0])]


def _sample(layout: RoomMap, part: Mask, cells_per_px: float, drawing: int) -> _FloorCells:
    """Each cell takes the room at its middle. Rooms tile the floor, so no wall can fall between cells."""
    step = layout.zoom / cells_per_px
    left, top, width, height = cv2.boundingRect(part.view(np.uint8))
    _check_size(width * height / step**2)
    rows = np.arange(math.floor(top / step) - 1, math.ceil((top + height) / step) + 1)
    columns = np.arange(math.floor(left / step) - 1, math.ceil((left + width) / step) + 1)

    def at_middles(image: NDArray) -> NDArray:
        y, x = (np.floor((cells + 0.5) * step - 1e-6).astype(int) + 1 for cells in (rows, columns))
        return np.pad(image, 1)[np.ix_(y.clip(0, part.shape[0] + 1), x.clip(0, part.shape[1] + 1))]

    labels = np.where(part, layout.room, 0)
    room = at_middles(labels)
    share = ndimage.uniform_filter(layout.wall.astype(np.float32), max(1, round(step)))
    # Both layers of the outer wall take the glazing of the stretch of outline that is nearest.
    outline = inner_rim(part)
    glazed = nearest(layout.window, outline) if layout.window.any() else layout.window
    rooms = int(np.count_nonzero(np.bincount(labels.ravel())[1:]))
    corner = np.array([rows[0], columns[0]]) + np.array(layout.corner[::-1]) * cells_per_px
    return _FloorCells(
        room=room,
        wall_share=at_middles(share).round(2),
        window=at_middles(glazed),
        corner=corner,
        cells_per_px=cells_per_px,
        drawing=drawing,
        rooms=rooms,
    )


def _as_drawn(lower: _FloorCells, upper: _FloorCells) -> NDArray[np.int_]:
    return np.round(upper.corner - lower.corner).astype(int)


def _offset(lower: _FloorCells, upper: _FloorCells) -> NDArray[np.int_]:
    """Where the upper floor's first cell lies on the lower's: most overlap, then most walls in line."""
    size = np.add(lower.room.shape, upper.room.shape) - 1
    padded = [fft.next_fast_len(int(length), real=True) for length in size]

    def overlap(below: Mask, above: Mask) -> NDArray[np.float64]:
        product = fft.rfft2(below.astype(float), padded) * fft.rfft2(above[::-1, ::-1].astype(float), padded)
        return fft.irfft2(product, padded)[: size[0], : size[1]].round()

    def walls(floor: _FloorCells) -> Mask:
        return np.isin(_kinds(floor), (INNER_WALL, OUTER_WALL))

    shared = overlap(lower.room > 0, upper.room > 0)
    fits = shared >= 0.98 * shared.max()
    last = np.array(upper.room.shape) - 1
    as_drawn = _as_drawn(lower, upper) + last
    in_line = np.where(fits, overlap(walls(lower), walls(upper)), -1)
    # Sheets of one set usually share an origin. Believe it if it fits, unless the walls clearly disagree.
    separate = lower.drawing != upper.drawing and ((as_drawn >= 0) & (as_drawn < size)).all()
    if separate and in_line[tuple(as_drawn)] >= 0.7 * in_line.max():
        return as_drawn - last
    return np.array(np.unravel_index(in_line.argmax(), in_line.shape)) - last


def _kinds(floor: _FloorCells) -> NDArray[np.uint8]:
    """Two cells of wall round the outside, and one wherever two rooms meet, even at a corner."""
    gaps, stats = components(floor.room == 0, 8)
    # An enclosed speck of outside is a slip of the pen, and would chill the rooms round it.
    inside = (stats[:, 4] <= 16)[gaps] & ndimage.binary_fill_holes(floor.room > 0)
    core = ndimage.binary_erosion(inside, np.ones((3, 3)), iterations=2)
    air = np.where(core, floor.room, 0)
    every, head, tail = slice(None), slice(None, -1), slice(1, None)
    for first, second in (
        ((every, head), (every, tail)),
        ((head, every), (tail, every)),
        ((head, head), (tail, tail)),
        ((head, tail), (tail, head)),
    ):
        meet = (air[first] != air[second]) & (air[first] > 0) & (air[second] > 0)
        later = floor.wall_share[second] > floor.wall_share[first]
        air[first][meet & ~later] = 0
        air[second][meet & later] = 0
    # A crumb that the new walls cut off from its room is wall too.
    pieces, stats = components(air > 0)
    owner = np.zeros(len(stats), int)
    owner[pieces] = air
    largest = np.zeros(floor.room.max() + 1, int)
    np.maximum.at(largest, owner, stats[:, 4])
    air[(stats[:, 4] < np.minimum(largest[owner], 9))[pieces]] = 0
    return np.select([air > 0, core, inside], [AIR, INNER_WALL, OUTER_WALL], OUTSIDE).astype(np.uint8)


def _numbered(room: Labels, cell: float) -> Labels:
    """Rooms numbered from 1 in reading order: by their top edge, to within a metre, then from the left."""
    boxes = {label: box for label, box in enumerate(ndimage.find_objects(room), 1) if box}
    row_top, keys = -math.inf, {}
    for label in sorted(boxes, key=lambda label: boxes[label][0].start):
        if (boxes[label][0].start - row_top) * cell > 1:
            row_top = boxes[label][0].start
        keys[label] = (row_top, boxes[label][1].start)
    number = np.zeros(room.max() + 1, np.int32)
    number[sorted(keys, key=keys.__getitem__)] = np.arange(1, len(keys) + 1)
    return number[room]
