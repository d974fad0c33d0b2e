"""Trying each pen of a drafted sheet as its walls.

The best has the most wall between rooms, the least that parts nothing, its doors in walls, and one room tag
in each room.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from bldgctl.floorplan.drafting.outline import behind_glass, enclosed
from bldgctl.floorplan.grid import FLOOR_SHARE
from bldgctl.floorplan.rooms.room_map import Marks
from bldgctl.floorplan.rooms.spaces import Closed
from bldgctl.floorplan.strokes.gaps import Gap, find_gaps, openings
from bldgctl.floorplan.strokes.masks import (
    Mask,
    beyond,
    components,
    deepest,
    depth,
    grow,
    nearest,
    rim,
    skeleton,
    thicker_than,
    totals,
    touching,
)
from bldgctl.floorplan.strokes.openings import Bridge, draw
from bldgctl.floorplan.strokes.swings import Swing, doorways
from bldgctl.floorplan.strokes.walls import longer_than

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Scene:
    """All but the walls: what every pen is tried against."""

    lines: Mask
    glass: Mask
    swings: tuple[Swing, ...]
    marks: Marks
    indoor: np.ndarray
    private: np.ndarray
    outdoor: np.ndarray
    """[x or y, tag]. The `private` ones are those indoor tags that name no open-plan space."""
    per_m: float
    door_m: float
    cluttered: bool = False
    """The pen on trial draws furniture and lettering too."""

    def within(self, box: Box) -> "Scene":
        corner, lines = np.array([[box[1].start], [box[0].start]]), self.lines[box]

        def moved(points: np.ndarray) -> np.ndarray:
            points = points - corner
            return points[:, ((points.T >= 0) & (lines.shape[::-1] > points.T)).all(axis=1)]

        return replace(
            self,
            lines=lines,
            glass=self.glass[box],
            swings=tuple(swing.moved(-corner[:, 0]) for swing in self.swings),
            marks=self.marks.each(lambda mask: mask[box]),
            indoor=moved(self.indoor),
            private=moved(self.private),
            outdoor=moved(self.outdoor),
        )

    def halved(self) -> "Scene":
        return replace(
            self,
            lines=halved(self.lines),
            glass=halved(self.glass),
            swings=tuple(swing.moved(np.zeros(2), 0.5) for swing in self.swings),
            marks=self.marks.each(halved),
            indoor=self.indoor // 2,
            private=self.private // 2,
            outdoor=self.outdoor // 2,
            per_m=self.per_m / 2,
        )


@dataclass(frozen=True)
class Trial:
    """One pen's walls, closed. The arrays cover `box` of the sheet, as `scene` does."""

    box: Box
    scene: Scene
    closed: Closed
    hung: tuple[Bridge, ...]
    """The doorways that have a swing."""
    gaps: tuple[Gap, ...]
    inside: Mask
    score: float
    """Metres of wall that part rooms, less a charge for each fault."""
    fit: float
    """The score as a share of all its wall."""
    rooms: int
    tagged: int
    """How many of its rooms have a tag."""

    def on_sheet(self, part: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        canvas = np.zeros(shape, part.dtype)
        canvas[self.box] = part
        return canvas


def halved(mask: Mask) -> Mask:
    return cv2.dilate(np.ascontiguousarray(mask).view(np.uint8), np.ones((2, 2)), anchor=(0, 0))[::2, ::2] > 0


def try_walls(bodies: Mask, scene: Scene, to_beat: float = 0.0) -> Trial | None:
    """None if these are no building's walls, or are too short to score `to_beat`."""
    per_m, tags = scene.per_m, scene.indoor.shape[1]
    bodies = _unframed(bodies, scene)
    long = longer_than(bodies, 2.2 * per_m) | scene.marks.wall | scene.glass
    left, top, width, height = cv2.boundingRect(long.view(np.uint8))
    margin = round(2 * per_m)
    box = np.s_[max(top - margin, 0) : top + height + margin, max(left - margin, 0) : left + width + margin]
    bodies, scene = bodies[box], scene.within(box)
    lumps_m2 = np.count_nonzero(thicker_than(bodies, 0.9 * per_m)) / per_m**2
    if not width or lumps_m2 > 0.3 * np.count_nonzero(bodies) / per_m**2:
        return None
    if np.count_nonzero(middles := skeleton(bodies)) / per_m < max(to_beat, 8):
        return None
    closed, hung, gaps, inside, guessed = _close(bodies, scene)

    spaces, stats = components(inside & ~closed.barrier)
    roomy = (stats[:, 4] > 1.5 * per_m**2) & (deepest(spaces, depth(spaces > 0), len(stats)) > 0.42 * per_m)
    if not roomy.any():
        return None
    inside = _buildings(inside, roomy[spaces], draw(hung, inside.shape), scene)
    spaces = np.where(inside, nearest(spaces, roomy[spaces]), 0)
    edges = cv2.morphologyEx(spaces.astype(np.float32), cv2.MORPH_GRADIENT, np.ones((3, 3))) > 0
    parting = depth(~edges) < depth(closed.walls) + 0.08 * per_m
    middles &= touching(closed.walls, inside, 8)
    good, idle = (np.count_nonzero(middles & part) / per_m for part in (parting, ~parting))
    guessed += sum(max(0.0, bridge.gap / per_m - 1.2) for bridge in closed.bridges if inside[bridge.middle])
    tagged = len(set(spaces[scene.indoor[1], scene.indoor[0]].tolist()) - {0})
    named = tagged / tags if tags >= 3 else 1.0
    placed = (len(hung) + 2) / (len(scene.swings) + 2)
    score = (good - idle - 0.3 * guessed - 2 * lumps_m2) * (0.8 + 0.2 * named) * (0.7 + 0.3 * placed)
    rooms = int(np.count_nonzero(np.bincount(spaces[inside])))
    return Trial(
        box=box,
        scene=scene,
        closed=closed,
        hung=hung,
        gaps=gaps,
        inside=inside,
        score=score,
        fit=score / (good + idle + 1),
        rooms=rooms,
        tagged=tagged,
    )


def _close(bodies: Mask, scene: Scene) -> tuple[Closed, tuple[Bridge, ...], tuple[Gap, ...], Mask, float]:
    """The walls closed, the doorways with swings, every gap, the footprint, and metres of guessed outline."""
    per_m, marks = scene.per_m, scene.marks
    hung, leaves = doorways(scene.swings if scene.door_m else (), bodies, per_m)
    bodies, doors = bodies & ~leaves, draw(hung, bodies.shape)
    long = touching(
        bodies, longer_than(bodies | doors | scene.glass, (2.2 if scene.cluttered else 0.8) * per_m), 8
    )
    piers = thicker_than(bodies & ~long, 0.09 * per_m)
    gaps = find_gaps(long | piers | marks.wall, scene.lines, per_m) if scene.door_m else []
    # What stands alone may be furniture, unless it is in line with a wall or has glazing from it.
    alone = grow(piers, 3) & ~grow(long, 3)
    gaps = [
        gap
        for gap in gaps
        if gap.faced or gap.strands or not alone[int(gap.bridge.start[1]), int(gap.bridge.start[0])]
    ]
    bridges = [*hung, *openings(gaps, doors, scene.door_m, per_m)]
    spans = draw(bridges, bodies.shape) | scene.glass | marks.wall
    barrier = long | piers | spans
    marked = np.argwhere(marks.indoor).T[::-1]
    indoor = np.hstack([scene.indoor, marked])
    inside = enclosed(barrier, gaps, indoor, scene.outdoor, per_m, seal=bool(scene.door_m))
    inside = behind_glass(inside, barrier, scene.lines, indoor, per_m)
    outline = inside & grow(~inside, 3) & ~barrier
    walls = long | touching(piers, spans | outline | rim(spans | outline), 8)
    closed = Closed(walls, walls | spans | outline, tuple(bridges))
    return closed, tuple(hung), tuple(gaps), inside, np.count_nonzero(outline) / 3 / per_m


def _unframed(bodies: Mask, scene: Scene) -> Mask:
    """Less the sheet's border: a thin, doorless ring round most of the page, with more wall inside it."""
    labels, stats = components(bodies, 8)
    for label in np.flatnonzero((stats[:, 2:4] > 0.7 * np.array(bodies.shape[::-1])).all(axis=1)):
        own = labels == label
        within = ~beyond(own)
        rest = longer_than(bodies & ~own, 3 * scene.per_m) & within
        if not rest.any() or (scene.marks.indoor & within & beyond(rest)).any():
            continue
        depths, near = depth(bodies), depth(~own)
        thin = np.percentile(depths[own], 90) <= max(0.06 * scene.per_m, np.percentile(depths[rest], 90))
        doors = sum(near[swing.row_column(near.shape)] < 0.3 * scene.per_m for swing in scene.swings)
        if thin and doors <= 0.1 * len(scene.swings) and rest.sum() > 0.3 * own.sum():
            bodies = bodies & ~own
    return bodies


def _buildings(inside: Mask, floor: Mask, doors: Mask, scene: Scene) -> Mask:
    """The outlines that are plans. Title blocks, legends, key plans and details have no doors or tags."""
    labels, stats = components(inside, 8)
    areas = totals(labels, floor, len(stats))
    tags = np.bincount(labels[scene.indoor[1], scene.indoor[0]], minlength=len(stats))
    signs = tags + totals(labels, skeleton(doors), len(stats)) / scene.per_m
    main = np.argmax(np.sqrt(areas) * (1 + signs))
    kept = (areas >= FLOOR_SHARE * areas[main]) & (signs + 0.5 >= 0.15 * signs[main])
    kept |= (areas > 0) & (tags > 0) & (signs > tags)  # an outbuilding
    kept[labels[scene.marks.indoor]] = True
    return kept[labels] & inside
