"""Places where the rooms that were found disagree with the rest of their drawing."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from bldgctl.floorplan.rooms.naming import rivals
from bldgctl.floorplan.rooms.room_map import Doubt, Marks
from bldgctl.floorplan.rooms.spaces import Closed
from bldgctl.floorplan.strokes.ink import Ink
from bldgctl.floorplan.strokes.masks import (
    Labels,
    Mask,
    borders,
    components,
    depth,
    extents,
    grow,
    inner_rim,
    rim,
    thicker_than,
    totals,
    touching,
)
from bldgctl.floorplan.strokes.swings import Swing
from bldgctl.floorplan.text.tags import Tag

AREA_RATIO = 1.35
"""How far a room's area may be from the printed one."""


def review(
    room: Labels, closed: Closed, ink: Ink, marks: Marks, held: dict[int, list[Tag]], swings: Sequence[Swing]
) -> list[Doubt]:
    """A room that is marked indoor has been looked at, and raises no doubt."""
    settled = set(room[marks.indoor].tolist()) - {0}
    barrier = (closed.barrier & ~marks.erased) | marks.wall
    found = [
        *_of_tags(room, barrier, ink, held),
        *_sheet_outline(room, ink),
        *_doorless(room, closed, ink, marks, swings),
        *_idle_walls(room, closed.walls & ~marks.erased, ink, marks),
        *_guessed_outline(room, closed, ink, marks),
    ]
    return [doubt for doubt in found if room[int(doubt.y * ink.zoom), int(doubt.x * ink.zoom)] not in settled]


def doubt_at(kind: str, space: Mask, zoom: float, subject: str = "") -> Doubt:
    """A doubt that points well inside a part of the sheet."""
    left, top, width, height = cv2.boundingRect(space.view(np.uint8))
    depths = depth(np.pad(space[top : top + height, left : left + width], 1))[1:-1, 1:-1]
    deep = np.argwhere(depths >= 0.7 * depths.max())
    row, column = deep[np.argmin(((deep - deep.mean(axis=0)) ** 2).sum(axis=1))].tolist()
    return Doubt(kind=kind, x=(left + column + 0.5) / zoom, y=(top + row + 0.5) / zoom, subject=subject)


def _of_tags(room: Labels, barrier: Mask, ink: Ink, held: dict[int, list[Tag]]) -> Iterator[Doubt]:
    areas = totals(room, ~barrier, room.max() + 1) / ink.per_m**2
    for label, tags in held.items():
        if not label:
            continue
        indoor = [tag for tag in tags if tag.indoor]
        printed = [tag.area_m2 for tag in indoor if tag.area_m2]
        if len(named := rivals(tags)) > 1:
            subject = " and ".join(tag.name for tag in named[:3])
            yield Doubt(kind="shared", x=named[0].x, y=named[0].y, subject=subject)
        elif len(printed) == len(indoor) == 1:
            ratio = areas[label] / printed[0]
            if max(ratio, 1 / max(ratio, 1e-6)) > AREA_RATIO and abs(areas[label] - printed[0]) > 2:
                subject = f"{indoor[0].name}, {areas[label]:.0f} m² for {printed[0]:.0f}"
                yield Doubt(kind="area", x=indoor[0].x, y=indoor[0].y, subject=subject)
    # Farther off, such words are in a legend or a title.
    near = grow(room > 0, 6 * ink.per_m) if 0 in held else None
    for tag in held.get(0, []):
        if tag.indoor and near is not None and near[int(tag.y * ink.zoom), int(tag.x * ink.zoom)]:
            yield Doubt(kind="outside", x=tag.x, y=tag.y, subject=tag.name)


def _sheet_outline(room: Labels, ink: Ink) -> Iterator[Doubt]:
    """A rectangle that fills the page, with one room all round the others."""
    _, _, width, height = cv2.boundingRect((room > 0).view(np.uint8))
    areas = np.bincount(room.ravel())
    outline = totals(room, inner_rim(room > 0), room.max() + 1)
    fills = (
        min(width / room.shape[1], height / room.shape[0]) > 0.85 and areas[1:].sum() > 0.93 * width * height
    )
    if fills and np.count_nonzero(areas[1:]) > 2 and outline.max() > 0.6 * outline.sum():
        yield doubt_at("sheet", room == outline.argmax(), ink.zoom)


def _doorless(
    room: Labels, closed: Closed, ink: Ink, marks: Marks, swings: Sequence[Swing]
) -> Iterator[Doubt]:
    """Rooms that are walled all round, where nearly all the others have a way in."""
    count = room.max() + 1
    opening = borders(room) & ~grow(closed.walls & ~marks.erased, 0.06 * ink.per_m)
    entered = totals(room, grow(opening, 1), count) > 0.4 * ink.per_m
    for swing in swings:
        out = swing.ends[0] + swing.ends[1] - 2 * swing.hinge
        for point in (swing.hinge + 0.4 * out, *(2 * end - swing.hinge - 0.5 * out for end in swing.ends)):
            column, row = point.clip(0, np.array(room.shape[::-1]) - 1).astype(int)
            entered[room[row, column]] = True
    large = np.bincount(room.ravel()) > 6 * ink.per_m**2
    large[0] = False
    if large.sum() > 3 and entered[large].mean() >= 0.75:
        for label in np.flatnonzero(large & ~entered):
            yield doubt_at("doorless", room == label, ink.zoom)


def _idle_walls(room: Labels, walls: Mask, ink: Ink, marks: Marks) -> Iterator[Doubt]:
    """Long walls with the same room, or the outside, on both sides."""
    parting = grow(borders(room) | rim(room == 0) | marks.wall, 0.7 * ink.per_m)
    idle = touching(thicker_than(walls, 0.08 * ink.per_m), room > 0, 8) & ~parting
    labels, stats = components(idle, 8)
    for label in np.argsort(-extents(stats))[:4]:
        if extents(stats)[label] > 4 * ink.per_m:
            own = labels == label
            yield doubt_at("merged" if room[own].any() else "leak", own, ink.zoom)


def _guessed_outline(room: Labels, closed: Closed, ink: Ink, marks: Marks) -> Iterator[Doubt]:
    """Long stretches of the outline where nothing is drawn."""
    bare = rim(room == 0) & ~grow(closed.walls | ink.lines | marks.wall, 0.3 * ink.per_m)
    labels, stats = components(bare, 8)
    long = np.flatnonzero(extents(stats) > 2.5 * ink.per_m)
    if len(long) <= 3:  # else that is how this drawing shows its windows
        yield from (doubt_at("guessed", labels == label, ink.zoom) for label in long)
