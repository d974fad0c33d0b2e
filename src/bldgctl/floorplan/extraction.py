"""From a drawing to its rooms.

A first pass takes every large stroke for a wall. It shows how thick the strokes between rooms are, and how
thick the others are. If the two differ, a second pass keeps only the thick ones.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from skimage.morphology import skeletonize

from bldgctl.floorplan.corrections import DrawingCorrections
from bldgctl.floorplan.drawing import TONES, Drawing, Job, Settings
from bldgctl.floorplan.envelope import courtyards, footprint, largest_outlines, mouths, windows
from bldgctl.floorplan.fills import fill_colours, zoned
from bldgctl.floorplan.grid import FLOOR_SHARE
from bldgctl.floorplan.ink import Ink, find_ink
from bldgctl.floorplan.layout import Layout, Marks, coded_layout, paint
from bldgctl.floorplan.masks import (
    Labels,
    Mask,
    beyond,
    borders,
    components,
    deepest,
    depth,
    grow,
    nearest,
    rim,
    shrink,
    thicker_than,
    touching,
)
from bldgctl.floorplan.openings import Bridge, Closer, draw, necks
from bldgctl.floorplan.walls import Strokes, find_strokes, survivors

SMALLEST_ROOM = (0.9, 0.65)
"""Area in m² and width in metres. Anything less is a sliver, and joins a neighbour."""
SMALLEST_AMONG_FURNITURE = (3.0, 1.0)
"""The same, on a drawing whose furniture is drawn like its walls."""
PARTITION_M = 0.07
"""A stroke that is thinner than this is a wall only on a drawing that has no thicker ones."""


@dataclass(frozen=True)
class _Closed:
    """Walls of one thickness and more, with their openings closed."""

    walls: Mask
    barrier: Mask
    bridges: list[Bridge]


def extract(drawing: Drawing, job: Job, corrections: DrawingCorrections, scale: float) -> Layout:
    """The rooms of a drawing whose pixels are `scale` metres wide. With no closed outline, there are none."""
    if drawing.coded:
        codes = np.zeros(256, np.uint8)
        codes[TONES] = range(3)
        return coded_layout(codes[drawing.image[..., 0]], corrections)
    settings = job.settings
    ink = find_ink(drawing, job, scale)
    marks = paint(corrections, ink.lines.shape, ink.zoom, max(2, 0.15 * ink.per_m))
    strokes = find_strokes(ink, marks.indoor)
    colours = fill_colours(ink) if settings.fills else None
    notes = list(ink.notes)
    if strokes.framed:
        notes.append("the outermost rectangle is taken for a page frame. If it is a wall, mark it indoor.")

    closed, inside, alike = _walls_and_outline(strokes, ink, marks, settings)
    if colours is not None:
        inside |= ~beyond(inside | grow(colours > 0, 0.3 * ink.per_m))
    inside, others = largest_outlines(inside, closed.barrier, marks.indoor, FLOOR_SHARE)
    if others:
        notes.append(f"{others} small outline(s) apart from the building are left out. Mark any room indoor.")
    room = _rooms(closed, inside, marks, ink.per_m, settings.door, alike=alike)
    if not room.any():
        return Layout(room, closed.barrier, marks.window, ink.zoom)

    for label in courtyards(room, closed.barrier, ink):
        if not (room[marks.indoor] == label).any():
            y, x = np.unravel_index(depth(room == label).argmax(), room.shape)
            if not (room[marks.outdoor] == label).any():
                notes.append(
                    f"the space at [{x / ink.zoom:.0f}, {y / ink.zoom:.0f}] has outer walls all round, so it "
                    "is taken for a courtyard. If it is a room, mark it indoor in `bldgctl label --web`."
                )
            marks.outdoor[y, x] = True
    room = _without(room, np.isin(room, room[marks.outdoor]), closed.barrier, ink.per_m)
    if colours is not None and colours[room > 0].any():
        room = zoned(room, colours)
    elif colours is not None:
        notes.append("--fills found no colour fills, so rooms come from the walls alone.")
    window = grow(marks.window, 0.4 * ink.per_m)
    if room.any():
        window |= windows(room > 0, closed.walls, closed.barrier, ink) & ~grow(
            marks.wall & ~marks.window, 0.3 * ink.per_m
        )
    between = grow(borders(room), 0.2 * ink.per_m)
    doors = [
        bridge.gap / ink.zoom
        for bridge in closed.bridges
        if bridge.gap > 2.5 * bridge.width and between[bridge.middle]
    ]
    return Layout(room, closed.barrier, window, ink.zoom, tuple(doors), tuple(notes))


def _close(strokes: Strokes, thinnest: float, ink: Ink, marks: Marks, door: float) -> _Closed:
    walls, piers = strokes.walls(thinnest)
    bridges = Closer(walls, piers, strokes.large, ink.per_m, door).bridges()
    spans = draw(bridges, walls.shape)
    walls |= touching(piers, spans, 8)
    return _Closed(walls, walls | spans | marks.wall, bridges)


def _outline(closed: _Closed, lines: Mask, per_m: float, door: float) -> Mask:
    inside = footprint(closed.barrier, lines, per_m)
    for widest in (2.4, 5.0) if door else ():
        seals = mouths(inside, closed.barrier & ~closed.walls, per_m, widest)
        closed.barrier[seals] = True
        inside = ~beyond(inside | seals)
    return inside


def _walls_and_outline(
    strokes: Strokes, ink: Ink, marks: Marks, settings: Settings
) -> tuple[_Closed, Mask, bool]:
    """The walls, the footprint, and whether the walls look no different from the furniture."""
    per_m, door = ink.per_m, settings.door
    lines = strokes.large & ~marks.erased
    if settings.wall:
        closed = _close(strokes, settings.wall * per_m, ink, marks, door)
        return closed, _outline(closed, lines, per_m, door), False
    every = _close(strokes, 1, ink, marks, door)
    middles = skeletonize(strokes.large)
    widest = max(4, round(0.25 * per_m))
    finest = np.count_nonzero(survivors(strokes.large, [middles], widest) > 0.85)
    bold = max(round(PARTITION_M * per_m), min(round(1.5 * finest) + 1, round(0.14 * per_m)), 2)
    heavy = _close(strokes, bold, ink, marks, door)
    inside = _outline(heavy, lines, per_m, door)
    if np.count_nonzero(inside & ~heavy.barrier) < 0.35 * np.count_nonzero(~beyond(every.barrier) & ~lines):
        heavy, inside = every, _outline(every, lines, per_m, door)

    parting, others = _sort_strokes(every, inside, middles, per_m)
    walls, clutter = survivors(strokes.large, [parting, others], widest)
    thinnest = _best_cut(walls, clutter) if settings.wall is None and others.sum() > 2 * per_m else 1
    if thinnest == bold and heavy is not every:
        return heavy, inside, False
    closed = every if thinnest == 1 else _close(strokes, thinnest, ink, marks, door)
    closed.barrier[heavy.barrier & ~shrink(inside, 0.6 * per_m)] = True
    hairlines = np.count_nonzero(walls > 0.5) < max(0.09 * per_m, 1.8 * ink.finest)
    return closed, inside, thinnest == 1 and (hairlines or others.sum() > 0.3 * parting.sum())


def _sort_strokes(every: _Closed, inside: Mask, middles: Mask, per_m: float) -> tuple[Mask, Mask]:
    """The middles of the strokes that part one room from another, and of those that part none."""
    free = inside & ~every.barrier
    labels, stats = components(free)
    roomy = (stats[:, 4] >= 4 * per_m**2) & (deepest(labels, depth(free), len(stats)) > 0.5 * per_m)
    to_parting = depth(~borders(np.where(inside, nearest(labels, roomy[labels]), 0)))
    middles = middles & ~grow(rim(inside), 0.6 * per_m)
    return middles & (to_parting < 0.12 * per_m), middles & (to_parting > 0.3 * per_m)


def _best_cut(walls: NDArray[np.float64], clutter: NDArray[np.float64]) -> int:
    """The width that drops most clutter and keeps most walls. A lost wall counts for more."""
    gain = (1 - clutter) - 1.6 * (1 - walls)
    if gain.max() < 0.15:
        return 1
    good = np.flatnonzero(gain >= gain.max() - 0.06) + 1
    return int(good[(len(good) - 1) // 3])


def _rooms(closed: _Closed, inside: Mask, marks: Marks, per_m: float, door: float, *, alike: bool) -> Labels:
    """Every pixel of the footprint given to a room."""
    barrier = closed.barrier
    if door and not alike:
        barrier = barrier | necks(inside & ~barrier, min(1.1, door) * per_m)
    free = inside & ~((barrier & ~marks.erased) | marks.wall)
    labels, stats = components(free)
    area, width = SMALLEST_AMONG_FURNITURE if alike else SMALLEST_ROOM
    areas = stats[:, 4] / per_m**2
    is_room = (areas >= area) & (
        2 * deepest(labels, depth(np.pad(free, 1))[1:-1, 1:-1], len(stats)) >= width * per_m
    )
    is_room[labels[marks.indoor]] = True
    is_room[0] = False
    if not is_room.any():
        return np.zeros_like(labels)
    tiles = np.where(inside, nearest(labels, (is_room | (areas > 0.1))[labels]), 0)
    contact = _contacts(tiles, depth(~free), barrier & ~closed.walls)
    if alike:  # a table stands in one room and touches nothing else
        for label, others in contact.items():
            if label and len(others) == 1 and 0 not in others and areas[label] < 15:
                is_room[label] = label in labels[marks.indoor]
    room = _absorb(contact, is_room, areas)[tiles]
    # Whatever is far from every room is not part of the building: a stub, a tick or a solid block.
    near = grow(free & (room > 0), 0.6 * per_m) & inside
    body = ~beyond(thicker_than(near, 0.6 * per_m)) & inside
    return np.where(body, nearest(room, room > 0), 0).astype(np.int32)


def _contacts(tiles: Labels, thickness: np.ndarray, bridged: Mask) -> dict[int, Counter[int]]:
    """How strongly each space is joined to each neighbour: by long borders and thin strokes."""
    contact: dict[int, Counter[int]] = defaultdict(Counter)
    count = int(tiles.max()) + 1
    for here, there in ((np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:-1], np.s_[1:])):
        differ = tiles[here] != tiles[there]
        pairs, index = np.unique(
            tiles[here][differ].astype(int) * count + tiles[there][differ], return_inverse=True
        )
        weights = np.bincount(
            index, np.where(bridged[here][differ], 50, 1000 / (1 + thickness[here][differ]) ** 2)
        )
        for pair, weight in zip(pairs.tolist(), weights.tolist(), strict=True):
            first, second = divmod(pair, count)
            contact[first][second] += int(weight) + 1
            contact[second][first] += int(weight) + 1
    return contact


def _absorb(contact: dict[int, Counter[int]], is_room: Mask, areas: np.ndarray) -> Labels:
    """For each space, the room that it is part of; 0 if it reaches none. Slivers go smallest first."""
    owner = np.arange(len(is_room), dtype=np.int32)
    for label in sorted((label for label in contact if label and not is_room[label]), key=areas.__getitem__):
        others = contact.pop(label)
        for other in others:
            del contact[other][label]
        others.pop(0, None)
        host = max(others, key=others.__getitem__, default=0)
        owner[owner == label] = host
        for other, weight in others.items():
            if other != host:
                contact[host][other] += weight
                contact[other][host] += weight
    return owner


def _without(room: Labels, outdoors: Mask, barrier: Mask, per_m: float) -> Labels:
    """`room` less its open-air spaces. The walls round those go to the rooms on their other side."""
    if not (outdoors & (room > 0)).any():
        return room
    indoors = (room > 0) & ~outdoors
    kept = indoors | ((room > 0) & barrier & grow(indoors, 0.3 * per_m))
    return np.where(kept, nearest(room, indoors), 0).astype(np.int32)
