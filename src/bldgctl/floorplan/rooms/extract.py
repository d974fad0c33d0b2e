"""From a drawing to its rooms, their names and windows, and what is doubtful about them."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from bldgctl.floorplan.corrections import DrawingCorrections
from bldgctl.floorplan.drafting.drafted import Drafted, drafted_rooms
from bldgctl.floorplan.drafting.window import narrowed
from bldgctl.floorplan.drawing import TONES, Drawing, DrawingJob
from bldgctl.floorplan.models.storeys import modelled_layout
from bldgctl.floorplan.rooms.envelope import courtyards, windows
from bldgctl.floorplan.rooms.fills import fill_colours, zoned
from bldgctl.floorplan.rooms.naming import misfit, open_air, room_names, tags_by_room
from bldgctl.floorplan.rooms.review import doubt_at, review
from bldgctl.floorplan.rooms.room_map import Doubt, Marks, RoomMap, coded_layout, paint
from bldgctl.floorplan.rooms.sketched import RoomFinder
from bldgctl.floorplan.rooms.spaces import Closed, without
from bldgctl.floorplan.strokes.ink import Ink, find_ink
from bldgctl.floorplan.strokes.masks import Labels, Mask, borders, grow, inner_rim, rim, totals
from bldgctl.floorplan.strokes.pens import PenSheet
from bldgctl.floorplan.text.tags import Tag, find_tags

log = logging.getLogger(__name__)

LARGE_PIXELS = 3_000_000
COARSEST = 1.7
"""Pens cannot be told apart in a picture that must be enlarged more than this."""


@dataclass(frozen=True)
class _Found:
    closed: Closed
    room: Labels
    unwalled: Mask
    by_pen: bool
    notes: tuple[str, ...] = ()


def extract(drawing: Drawing, job: DrawingJob, corrections: DrawingCorrections, scale: float) -> RoomMap:
    """The rooms of a drawing whose pixels are `scale` metres wide. With no closed outline, there are none."""
    if drawing.modelled:
        return modelled_layout(drawing, corrections)
    if drawing.coded:
        codes = np.zeros(256, np.uint8)
        codes[TONES] = range(3)
        return coded_layout(codes[drawing.image[..., 0]], corrections)
    part, job, corrections, (left, top) = narrowed(drawing, job, corrections, scale)
    layout = _drawn_layout(part, job, corrections, scale)
    doubts = tuple(replace(doubt, x=doubt.x + left, y=doubt.y + top) for doubt in layout.doubts)
    return replace(layout, corner=(left, top), doubts=doubts)


def _drawn_layout(
    drawing: Drawing, job: DrawingJob, corrections: DrawingCorrections, scale: float
) -> RoomMap:
    ink, tags, settings = find_ink(drawing, job, scale), find_tags(drawing.texts), job.settings
    if settings.crop:
        left, top, right, bottom = settings.crop
        tags = tuple(tag for tag in tags if left <= tag.x < right and top <= tag.y < bottom)
    marks = paint(corrections, ink.lines.shape, ink.zoom, max(2, 0.15 * ink.per_m))
    colours = fill_colours(ink) if settings.fills else None
    by_hand = settings.wall is not None or settings.threshold is not None or settings.fills
    sheet = (
        None if by_hand or (ink.finest > COARSEST and drawing.layers is None) else PenSheet(drawing, job, ink)
    )
    drafted = drafted_rooms(sheet, marks, tags, settings.door) if sheet else None
    # In coarse pixels, furniture runs together into bands that pass for walls.
    if (
        drafted
        and not drafted.layered
        and ink.finest > 1.3
        and drafted.fit < 0.8
        and sum(tag.indoor for tag in tags) < 3
    ):
        drafted = None
    found = _better(
        drafted, RoomFinder(ink, marks, settings, colours), tags, len(sheet.swings) if sheet else 0
    )
    closed, notes = found.closed, [*ink.notes, *found.notes]
    if not found.room.any():
        return RoomMap(found.room, closed.barrier, marks.window, ink.zoom)

    room, doubts = _indoors(found, ink, marks, tags)
    if colours is not None and colours[room > 0].any():
        room = zoned(room, colours)
    elif colours is not None:
        notes.append("--fills found no colour fills, so rooms come from the walls alone.")
    window, held = grow(marks.window, 0.4 * ink.per_m), tags_by_room(room, ink.zoom, tags)
    if room.any():
        if sheet and drafted and drafted.layered and sheet.named[2].any():
            glazed = _named_windows(room, sheet.named[2], ink.per_m)
        else:
            glazed = windows(room > 0, closed.walls, closed.barrier, ink, by_pen=found.by_pen)
        window |= glazed & ~grow(marks.wall & ~marks.window, 0.3 * ink.per_m)
        # The walls round a space that is known to be open air have been accounted for.
        explained = grow((found.room > 0) & (room == 0), 0.3 * ink.per_m) & (room == 0)
        kept = replace(closed, walls=closed.walls & ~explained)
        doubts = [*review(room, kept, ink, marks, held, sheet.swings if sheet else ()), *doubts]
    between = grow(borders(room), 0.2 * ink.per_m)
    areas = totals(room, ~closed.barrier, room.max() + 1) / ink.zoom**2
    spans = (b.gap for b in closed.bridges if b.gap > 2.5 * b.width and between[b.middle])
    return RoomMap(
        room,
        closed.barrier,
        window,
        ink.zoom,
        doors=tuple(span / ink.zoom for span in spans),
        notes=tuple(notes),
        doubts=tuple(doubts),
        names=room_names(held),
        printed=tuple(
            (tag.area_m2 / areas[label]) ** 0.5
            for label, tags in held.items()
            for tag in tags
            if label and tag.area_m2 and areas[label]
        ),
    )


def _better(drafted: Drafted | None, finder: RoomFinder, tags: tuple[Tag, ...], swings: int) -> _Found:
    """The rooms by one pen; or by the thickness of all strokes, if labels and doors fit those as well."""

    def by_thickness() -> _Found:
        closed, room = finder.rooms()
        return _Found(closed, room, np.zeros(room.shape, bool), by_pen=False, notes=tuple(finder.notes()))

    if drafted is None or not drafted.room.any():
        return by_thickness()
    by_pen, zoom = _Found(drafted.closed, drafted.room, drafted.unwalled, by_pen=True), finder.ink.zoom
    areas, labelled = np.bincount(drafted.room.ravel())[1:], sum(tag.indoor for tag in tags) >= 3
    witnessed = labelled or len(drafted.hung) >= 3
    if drafted.layered:
        return by_pen
    # With no door or label to speak for it, a pen must draw walls alone, and divide the floor.
    if np.count_nonzero(areas) < 3 or not (
        witnessed or (areas.max() < 0.5 * areas.sum() and not drafted.cluttered)
    ):
        return by_thickness()
    wrong = misfit(tags_by_room(drafted.room, zoom, tags))
    complete = wrong <= 0.25 and len(drafted.hung) >= 0.4 * swings - 1
    # A second reading of a large sheet takes as long again, and is seldom the better.
    if complete and (not drafted.cluttered or drafted.room.size > LARGE_PIXELS):
        return by_pen
    other = by_thickness()
    lead = misfit(tags_by_room(other.room, zoom, tags)) - wrong
    if not complete:
        return by_pen if labelled and lead > -0.15 else other
    between = grow(borders(other.room) | rim(other.room == 0), 0.3 * finder.per_m)
    unparted = sum(not between[door.middle] for door in drafted.hung)
    sprawls = np.count_nonzero(other.room) > 1.1 * np.count_nonzero((drafted.room > 0) & ~drafted.unwalled)
    return by_pen if lead > 0.05 or unparted > 1 + 0.1 * len(drafted.hung) or sprawls else other


def _indoors(found: _Found, ink: Ink, marks: Marks, tags: tuple[Tag, ...]) -> tuple[Labels, list[Doubt]]:
    """The rooms less the spaces that are open air, and a doubt for each that only its walls give away."""
    room, barrier = found.room, found.closed.barrier
    held = tags_by_room(room, ink.zoom, tags)
    outdoors = set(room[marks.outdoor].tolist()) | (
        set(open_air(room, held)) - set(room[marks.indoor].tolist())
    )
    if named := [tag.name for label, tag in open_air(room, held).items() if label in outdoors]:
        log.info("Taken for open air, by their labels: %s. Mark any that is a room indoor.", ", ".join(named))
    known = outdoors | set(room[marks.indoor].tolist())
    known |= {label for label, own in held.items() if any(tag.indoor for tag in own)}
    doubts = []
    for kind, labels in (
        ("roof", np.unique(room[found.unwalled])),
        ("courtyard", courtyards(room, barrier, ink)),
    ):
        for label in set(labels) - known - outdoors:
            doubts.append(doubt_at(kind, room == label, ink.zoom))
            outdoors.add(label)
    return without(room, np.isin(room, list(outdoors)), barrier, ink.per_m), doubts


def _named_windows(room: Labels, glazing: Mask, per_m: float) -> Mask:
    outline = inner_rim(room > 0)
    return grow(outline & grow(glazing, 0.2 * per_m), 2) & (room > 0)
