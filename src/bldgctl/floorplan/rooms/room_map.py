"""Rooms at the resolution of a drawing, before they become control volumes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np
from numpy.typing import NDArray

from bldgctl.building.layout.plan import AIR, INNER_WALL, OUTSIDE
from bldgctl.floorplan.corrections import DrawingCorrections, Point, Stroke
from bldgctl.floorplan.strokes.masks import Labels, Mask, beyond, components, nearest, touching


@dataclass(frozen=True)
class Doubt:
    """A place to look at. `checks.KINDS` says what each kind means; the point is in pixels of the drawing."""

    kind: str
    x: float
    y: float
    subject: str = ""
    """The names that it concerns."""


@dataclass(frozen=True)
class RoomMap:
    room: Labels
    """0 outside, else a room's label. Each wall is shared out between the rooms on its two sides."""
    wall: Mask
    window: Mask
    zoom: float = 1.0
    """Pixels of these arrays to a pixel of the drawing."""
    doors: tuple[float, ...] = ()
    """The width of each doorway that was closed, in pixels of the drawing."""
    notes: tuple[str, ...] = ()
    """What was guessed, each with the way to overrule it."""
    corner: tuple[int, int] = (0, 0)
    """The pixel of the drawing, as (x, y), at which the arrays begin."""
    doubts: tuple[Doubt, ...] = ()
    names: Mapping[int, str] = field(default_factory=dict)
    """The printed name of each label that has one."""
    printed: tuple[float, ...] = ()
    """The scale, in metres a pixel of the drawing, that each printed area implies."""

    @property
    def area_px(self) -> float:
        """Gross area in square pixels of the drawing."""
        return np.count_nonzero(self.room) / self.zoom**2


@dataclass(frozen=True)
class Marks:
    """A drawing's corrections, painted at the size of a layout."""

    wall: Mask
    """Walls and windows that were drawn."""
    window: Mask
    erased: Mask
    outdoor: Mask
    indoor: Mask

    def each(self, change: Callable[[Mask], Mask]) -> "Marks":
        return Marks(
            wall=change(self.wall),
            window=change(self.window),
            erased=change(self.erased),
            outdoor=change(self.outdoor),
            indoor=change(self.indoor),
        )


def paint(corrections: DrawingCorrections, shape: Sequence[int], zoom: float, wall_px: float) -> Marks:
    """`wall_px` is the width, in pixels of the layout, of a stroke that gives none."""

    def corners(points: Sequence[Point]) -> NDArray[np.int32]:
        return np.floor(np.array(points) * zoom).astype(np.int32)

    def lines(strokes: Sequence[Stroke], usual: float) -> Mask:
        canvas = np.zeros(shape, np.uint8)
        for stroke in strokes:
            width = usual if stroke.width_px is None else stroke.width_px * zoom
            cv2.polylines(canvas, [corners(stroke.points)], False, 1, max(1, round(width)), cv2.LINE_4)
        return canvas > 0

    def dots(points: Sequence[Point]) -> Mask:
        return lines([Stroke(points=(point, point)) for point in points], 1)

    areas = np.zeros(shape, np.uint8)
    for area in corrections.erase_areas:
        cv2.fillPoly(areas, [corners(area.points)], 1)
    window = lines(corrections.windows, wall_px)
    return Marks(
        wall=lines(corrections.walls, wall_px) | window,
        window=window,
        erased=lines(corrections.erase_strokes, 4 * wall_px) | (areas > 0),
        outdoor=dots(corrections.outdoor),
        indoor=dots(corrections.indoor),
    )


def coded_layout(codes: NDArray[np.integer], corrections: DrawingCorrections | None = None) -> RoomMap:
    """The layout of a plan of 0 room, 1 wall and 2 outside. Every four-connected room is kept."""
    marks = paint(corrections or DrawingCorrections(), codes.shape, 1, 2)
    wall = ((codes == INNER_WALL) & ~marks.erased) | marks.wall
    outside = codes == OUTSIDE if (codes == OUTSIDE).any() else beyond(wall)
    outside &= ~(touching(outside & ~wall, marks.indoor) & ~beyond(wall))
    air = ~wall & ~outside
    air &= ~touching(air, marks.outdoor)
    inside = air | (wall & ((codes == AIR) | ~outside | marks.wall))
    inside = touching(inside, air)
    room = nearest(components(air)[0], air)
    return RoomMap(np.where(inside, room, 0).astype(np.int32), wall, marks.window)
