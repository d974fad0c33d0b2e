"""The rooms of a drafted sheet, where one pen or one layer draws the walls and the rest is clutter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from bldgctl.floorplan.drafting.trials import Scene, Trial, halved, try_walls
from bldgctl.floorplan.rooms.room_map import Marks
from bldgctl.floorplan.rooms.spaces import SMALLEST_ROOM, Closed, WallEvidence, find_rooms
from bldgctl.floorplan.strokes.lines import straight
from bldgctl.floorplan.strokes.masks import (
    Labels,
    Mask,
    components,
    grow,
    nearest,
    rim,
    thicker_than,
    totals,
    touching,
)
from bldgctl.floorplan.strokes.openings import Bridge, draw, necks
from bldgctl.floorplan.strokes.pens import PenSheet
from bldgctl.floorplan.strokes.walls import longer_than
from bldgctl.floorplan.text.tags import Tag

MARGIN = 1.15
"""A more generous pen must do this many times better than a surer one."""
CLEAN = 0.45
"""The least `Trial.fit` of a pen that draws the walls."""
QUICK_PIXELS = 1_500_000
"""On a larger sheet, pens are compared at half the size."""


@dataclass(frozen=True)
class Drafted:
    closed: Closed
    room: Labels
    hung: tuple[Bridge, ...]
    """The doorways that have a swing."""
    unwalled: Mask
    """Spaces on the outline that only a lighter pen than the walls' encloses: lower roofs and decks."""
    fit: float
    cluttered: bool
    """The walls' pen draws the furniture too."""
    layered: bool
    """The walls are those that the file names."""


def drafted_rooms(sheet: PenSheet, marks: Marks, tags: Sequence[Tag], door_m: float) -> Drafted | None:
    """None if no pen draws a clean set of walls."""
    shape, per_m = sheet.lines.shape, sheet.per_m

    def points(chosen: list[Tag]) -> np.ndarray:
        pixels = np.array([(tag.x, tag.y) for tag in chosen]).reshape(-1, 2) * sheet.zoom
        return pixels[((pixels >= 0) & (pixels < shape[::-1])).all(axis=1)].astype(int).T

    scene = Scene(
        lines=sheet.lines,
        glass=sheet.named[2] if sheet.named else np.zeros(shape, bool),
        swings=tuple(sheet.swings),
        marks=marks,
        indoor=points([tag for tag in tags if tag.indoor]),
        private=points([tag for tag in tags if tag.indoor and not tag.open_plan]),
        outdoor=points([tag for tag in tags if tag.outdoor]),
        per_m=per_m,
        door_m=door_m,
    )
    trial = try_walls(sheet.named_walls(), scene) if sheet.named else None
    layered, surer = bool(trial and trial.fit > 0.3), None
    if not layered:
        trial, surer = _best_pen(sheet, scene)
    if trial is None:
        return None
    closed, room = _rooms(trial)
    corner = trial.box[1].start, trial.box[0].start
    bridges, hung = (tuple(bridge.moved(*corner) for bridge in some) for some in (closed.bridges, trial.hung))
    closed = Closed(trial.on_sheet(closed.walls, shape), trial.on_sheet(closed.barrier, shape), bridges)
    numbered = points([tag for tag in tags if tag.indoor and tag.number and not tag.open_plan])
    room = _partitioned(
        trial.on_sheet(room, shape), closed.barrier | (sheet.lines & ~marks.erased), numbered, per_m
    )
    unwalled = np.zeros(shape, bool) if surer is None else _unwalled(room, surer, scene)
    return Drafted(
        closed=closed,
        room=room,
        hung=hung,
        unwalled=unwalled,
        fit=trial.fit,
        cluttered=trial.scene.cluttered,
        layered=layered,
    )


def _best_pen(sheet: PenSheet, scene: Scene) -> tuple[Trial | None, Mask | None]:
    """The best pen's trial, and the floor and walls by a heavier pen or a fill that did nearly as well."""
    quick = sheet.lines.size > QUICK_PIXELS
    small = scene.halved() if quick else scene
    leaders: list[tuple[Trial, Mask, bool]] = []
    tried: list[Mask] = []
    for pen in sheet.pens():
        if pen.ruled and leaders and leaders[-1][0].fit > 0.55:
            continue
        walls = pen.walls(sheet.per_m, sheet.finest)
        bodies = halved(walls) if quick else walls
        if any(np.count_nonzero(bodies ^ other) < 0.08 * np.count_nonzero(bodies) for other in tried):
            continue
        if (
            leaders
            and leaders[-1][0].fit > 0.6
            and walls.sum() > 2.5 * leaders[-1][1].sum()
            and leaders[-1][0].rooms > 5
        ):
            continue  # what it adds to a clean set of walls is floor patterns and shadows
        tried.append(bodies)
        to_beat = MARGIN * leaders[-1][0].score * leaders[-1][0].fit if leaders else 0.0
        trial = try_walls(bodies, replace(small, cluttered=not pen.cuts), to_beat)
        if (
            trial
            and trial.score > 0
            and trial.score * trial.fit > to_beat
            and (not leaders or _adds(trial, leaders[-1][0]))
        ):
            leaders.append((trial, walls, pen.cuts))
    if not leaders or leaders[-1][0].fit < CLEAN:
        return None, None
    (best, walls, _), surer = leaders[-1], None
    if (
        leaders[:-1]
        and leaders[-2][2]
        and (second := leaders[-2][0]).score > 0.45 * best.score
        and second.fit > 0.6
    ):
        surer = second.on_sheet(second.inside | second.closed.walls, small.lines.shape)
        if quick:
            surer = surer.repeat(2, axis=0).repeat(2, axis=1)[: walls.shape[0], : walls.shape[1]]
    final = try_walls(walls, replace(scene, cluttered=best.scene.cluttered)) if quick else best
    return final if final and final.fit >= CLEAN - 0.05 else None, surer


def _adds(trial: Trial, surer: Trial) -> bool:
    """Whether a pen's extra walls are real. Furniture and grid lines enclose spaces, but have no doors."""
    doors, tags = len(trial.hung) - len(surer.hung), trial.tagged - surer.tagged
    witnessed = doors > 1 + 0.1 * len(surer.hung) or tags > 1 + 0.1 * surer.tagged
    cleaner = trial.fit > surer.fit + (-0.02 if trial.score > 1.3 * surer.score else 0.03)
    complete = max(len(surer.hung), surer.tagged) >= 3 and trial.scene.cluttered
    return surer.fit < 0.6 or witnessed or (cleaner and not complete)


def _rooms(trial: Trial) -> tuple[Closed, Labels]:
    scene, walls = trial.scene, trial.closed.walls
    per_m, parted = scene.per_m, _between_tags(trial)
    barrier = trial.closed.barrier | draw(parted, walls.shape)
    cuts = np.zeros_like(barrier)
    if scene.door_m:
        cuts = necks(trial.inside & ~barrier, min(1.15, scene.door_m) * per_m)
        # A corridor may be as narrow as a door, but for longer.
        narrow = trial.inside & ~barrier & ~thicker_than(trial.inside & ~barrier, 1.25 * per_m)
        passages = longer_than(thicker_than(narrow, 0.6 * per_m), 2.2 * per_m)
        cuts &= ~longer_than(cuts, 1.3 * per_m) & ~touching(cuts, passages, 8)
    doors = draw([*trial.hung, *parted], walls.shape) | (cuts & (not scene.cluttered))
    ruled = straight(barrier, walls | scene.glass, per_m) | grow(doors, 0.12 * per_m)
    tagged = np.zeros(ruled.shape, np.uint8)
    tagged[scene.indoor[1], scene.indoor[0]] = 1
    tagged[scene.private[1], scene.private[0]] = 2
    # A pen's walls come out a pixel fat. On a layer of openings, each door's swing closes a little floor.
    smallest = SMALLEST_ROOM if scene.glass.any() else (0.8 * SMALLEST_ROOM[0], 0.85 * SMALLEST_ROOM[1])
    evidence = WallEvidence(
        straight=ruled, sturdy=grow(walls, 1), symbols=np.zeros_like(ruled), smallest=smallest, tagged=tagged
    )
    room = find_rooms(Closed(walls, barrier | cuts), trial.inside, scene.marks, per_m, evidence)
    return Closed(walls, barrier, (*trial.closed.bridges, *parted)), room


def _between_tags(trial: Trial) -> list[Bridge]:
    """The doubtful gaps that have a room tag on each side."""
    (x, y), door_m = trial.scene.indoor, trial.scene.door_m
    spaces, stats = components(trial.inside & ~trial.closed.barrier)
    likely = [gap for gap in trial.gaps if gap.length_m <= door_m * (1.75 if gap.strands else gap.free)]
    found, tries, private = [], 0, set(spaces[tuple(trial.scene.private[::-1])].tolist()) - {0}
    for gap in sorted(likely, key=lambda gap: (not gap.strands, gap.length_m)):
        space = spaces[tuple(np.clip(gap.bridge.middle, 0, np.array(spaces.shape) - 1))]
        if (
            space not in private
            or np.count_nonzero(held := spaces[y, x] == space) < 2
            or (tries := tries + 1) > 60
        ):
            continue
        left, top, width, height, _ = stats[space]
        own = spaces[top : top + height, left : left + width]
        cut, at = draw([gap.bridge.moved(-left, -top)], own.shape), (y[held] - top, x[held] - left)
        before, after = (
            set(components(part)[0][at].tolist()) for part in (own == space, (own == space) & ~cut)
        )
        if 0 not in after and len(after) > len(before):
            own[cut] = 0
            found.append(gap.bridge)
    return found


def _partitioned(room: Labels, lines: Mask, numbers: np.ndarray, per_m: float) -> Labels:
    """`room`, split wherever a line of any pen runs from wall to wall between two room numbers."""
    x, y = numbers
    for label in np.flatnonzero(np.bincount(room[y, x], minlength=1)[1:] > 1) + 1:
        left, top, width, height = cv2.boundingRect((room == label).view(np.uint8))
        box, held = np.s_[top : top + height, left : left + width], room[y, x] == label
        own = room[box] == label
        parts, stats = components(own & ~lines[box])
        found = [part for part in set(parts[y[held] - top, x[held] - left]) if stats[part, 4] > 3 * per_m**2]
        if len(found) > 1 and stats[found, 4].sum() > 0.6 * own.sum():
            room[box][own] = (room.max() + nearest(parts, np.isin(parts, found)))[own]
    return room


def _unwalled(room: Labels, surer: Mask, scene: Scene) -> Mask:
    count, areas = room.max() + 1, np.bincount(room.ravel())
    if np.count_nonzero(surer & (room > 0)) < 0.55 * areas[1:].sum():
        return np.zeros_like(surer)
    outline = rim(room == 0)
    exposed, walled = (
        totals(room, part, count) for part in (outline, outline & grow(surer, 0.15 * scene.per_m))
    )
    found = (
        (totals(room, surer, count) < 0.25 * areas) & (walled < 0.25 * exposed) & (areas > 6 * scene.per_m**2)
    )
    found[room[scene.indoor[1], scene.indoor[0]]] = found[0] = False
    return found[room]
