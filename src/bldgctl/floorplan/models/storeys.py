"""A building model as a drawing for each storey, so that it is shown, corrected and labelled as any other.

In `Drawing.layers`, red and green hold the number of each pixel's space, and blue marks glazing.
"""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from scipy import ndimage

from bldgctl.building.files import sha256
from bldgctl.errors import InputError
from bldgctl.floorplan.corrections import DrawingCorrections
from bldgctl.floorplan.drawing import RENDERED_SIDE, Drawing, Text
from bldgctl.floorplan.models.gbxml import read_gbxml
from bldgctl.floorplan.models.ifc import read_ifc
from bldgctl.floorplan.models.model import BuildingModel, Face, ModelledRoom
from bldgctl.floorplan.rooms.envelope import COURTYARD_M2
from bldgctl.floorplan.rooms.room_map import RoomMap, paint
from bldgctl.floorplan.strokes.masks import (
    Labels,
    Mask,
    beyond,
    borders,
    components,
    grow,
    nearest,
    totals,
    touching,
)
from bldgctl.floorplan.text.tags import is_outdoor

log = logging.getLogger(__name__)

PIXEL_M = 0.04
STOREY_M = 1.8
"""Floors that are less than this apart are one storey."""
WALL_M = 0.8
"""Spaces that are less than this apart share a wall."""
OUTER_M = 0.15
"""How far the outline is taken to stand outside the spaces."""
MAX_SPAN_M = 1000


def read_model(path: Path, head: bytes) -> tuple[tuple[Drawing, ...], dict[str, Any]] | None:
    """The storeys, and what the model says for building.yaml; None if `head` does not begin a model."""
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if text.startswith(b"ISO-10303-21"):
        return _storeys(path, read_ifc(path))
    if text.startswith(b"<") and re.search(rb"<(\w+:)?gbXML\b", text):
        return _storeys(path, read_gbxml(path))
    return None


def modelled_layout(drawing: Drawing, corrections: DrawingCorrections) -> RoomMap:
    assert drawing.layers is not None
    room = drawing.layers[..., 0].astype(np.int32) * 256 + drawing.layers[..., 1]
    names = {number: text.words for number, text in enumerate(drawing.texts, 1) if text.words}
    marks = paint(corrections, room.shape, 1, 3)
    room[np.isin(room, room[marks.outdoor])] = 0
    room[touching(~beyond(room > 0) & (room == 0), marks.indoor)] = len(drawing.texts) + 1
    wall = (grow(borders(room), 1.5) & ~marks.erased) | marks.wall
    if marks.wall.any() or marks.erased.any():
        parts, stats = components((room > 0) & ~wall)
        largest = np.argsort(-stats[:, 4])[: np.count_nonzero(stats[:, 4])]
        owners = {int(part): int(np.bincount(room[parts == part]).argmax()) for part in largest}
        firsts = {owner: part for part, owner in reversed(owners.items())}
        names = {part: names[owner] for owner, part in firsts.items() if owner in names}
        room = np.where(room > 0, nearest(parts, parts > 0), 0).astype(np.int32)
    glazed = ((drawing.layers[..., 2] > 0) & ~grow(marks.wall, 8)) | grow(marks.window, 8)
    return RoomMap(room, wall, glazed, names=names)


def _storeys(path: Path, model: BuildingModel) -> tuple[tuple[Drawing, ...], dict[str, Any]]:
    spaces = _indoor_spaces(path, model.spaces)
    corners = np.concatenate([face for space in spaces for face in space.faces])
    low, span = corners.min(axis=0), np.ptp(corners, axis=0)
    if not 2 <= span[:2].max() <= MAX_SPAN_M:
        raise InputError(
            f"The spaces of {path} span {span[:2].max():,.4g} m, and a building spans 2 to {MAX_SPAN_M:,}. "
            "Check the model's length unit, or export one building."
        )
    pixel = max(PIXEL_M, float(span[:2].max()) / RENDERED_SIDE)
    width, height = np.ceil((span[:2] + 4) / pixel).astype(int).tolist()

    def pixels(face: Face) -> np.ndarray:
        x, y = ((face[:, :2] - low[:2] + 2) / pixel).clip(-1e5, 1e5).T
        return np.column_stack([x, height - y]).round().astype(np.int32)

    levels = _levels(spaces)
    tops = [*list(levels)[1:], np.inf]
    drawings, below, digest = [], np.zeros((height, width), bool), sha256(path)
    for (level, own), top in zip(levels.items(), tops, strict=True):
        room, glass = np.zeros((height, width), np.int32), np.zeros((height, width), np.uint8)
        own = sorted(own, key=lambda space: -np.prod(np.ptp(np.concatenate(space.faces)[:, :2], axis=0)))
        for number, space in enumerate(own, 1):
            for face in space.faces:
                cv2.fillPoly(room, [pixels(face)], number)
        for window in model.windows:
            bottom, head = window[:, 2].min(), window[:, 2].max()
            if min(head, top) - max(bottom, level) > max(0.25, min(0.5 * (head - bottom), 1)):
                cv2.fillConvexPoly(glass, cv2.convexHull(pixels(window)), 1)
        room = _tiled(room, glass > 0, below, 1 / pixel)
        below = room > 0
        drawings.append(
            _drawing(path.name, room, _glazing(below, glass > 0, 1 / pixel), own, pixel, f"{digest}:{level}")
        )
    rise = (
        np.median(np.diff(list(levels)))
        if len(levels) > 1
        else np.median([_height(space) for space in spaces])
    )
    located = (
        model.latitude is not None and model.longitude is not None and (model.latitude or model.longitude)
    )
    located = located and abs(model.latitude or 0) <= 90 and abs(model.longitude or 0) <= 180
    site = {
        "floor_height_m": round(float(rise), 2) if 1.5 <= rise <= 30 else None,
        "latitude": model.latitude if located else None,
        "longitude": model.longitude if located else None,
        "north_deg": None if model.north_deg is None else round(model.north_deg % 360, 1) % 360,
    }
    return tuple(drawings), {key: value for key, value in site.items() if value is not None}


def _indoor_spaces(path: Path, spaces: Sequence[ModelledRoom]) -> list[ModelledRoom]:
    reasons: dict[str, list[str]] = {}
    kept = []
    for space in spaces:
        if not space.faces or not all(np.isfinite(face).all() for face in space.faces):
            reasons.setdefault("no shape", []).append(space.name)
        elif space.outdoor or is_outdoor(space.name):
            reasons.setdefault("open air", []).append(space.name)
        elif re.search("plenum", space.name, re.I) or 0.05 < _height(space) < 1.5:
            reasons.setdefault("a plenum or void", []).append(space.name)
        else:
            kept.append(space)
    said = "; ".join(
        f"{', '.join(names[:5])}{', ...' * (len(names) > 5)} ({why})" for why, names in reasons.items()
    )
    if not kept:
        raise InputError(f"{path} has no space that is a room: {said}. Export its rooms with their geometry.")
    if said:
        log.warning(
            "%s: %d of %d spaces are left out: %s.", path.name, len(spaces) - len(kept), len(spaces), said
        )
    return kept


def _height(space: ModelledRoom) -> float:
    return float(np.ptp(np.concatenate(space.faces)[:, 2]))


def _levels(spaces: Sequence[ModelledRoom]) -> dict[float, list[ModelledRoom]]:
    """The spaces of each storey, by the height of its floor. A stated storey counts if it is near that."""

    def floor(space: ModelledRoom) -> float:
        lowest = float(min(face[:, 2].min() for face in space.faces))
        return space.level if space.level is not None and -1 < lowest - space.level < 2.4 else lowest

    groups: list[list[ModelledRoom]] = []
    for space in sorted(spaces, key=floor):
        if not groups or floor(space) - floor(groups[-1][0]) > STOREY_M:
            groups.append([])
        groups[-1].append(space)
    return {float(np.median([floor(space) for space in group])): group for group in groups}


def _tiled(room: Labels, glass: Mask, below: Mask, per_m: float) -> Labels:
    """The spaces, grown over the walls between them, and over shafts and voids. Courtyards stay open."""
    solid = _closed(room > 0, WALL_M * per_m)
    solid = cv2.dilate(solid.view(np.uint8), np.ones((round(OUTER_M * per_m) * 2 + 1,) * 2, np.uint8)) > 0
    # A stair or a void by the outer wall has no space upstairs. A recessed balcony has windows on to it.
    bays, stats = components(_closed(solid, 5 * per_m) & below & ~solid)
    unlit = totals(bays, grow(glass, 0.3 * per_m), len(stats)) < 0.1 * stats[:, 4]
    solid |= unlit[bays]
    holes, stats = components(~solid & ~beyond(solid))
    floored = totals(holes, below, len(stats)) > 0.5 * stats[:, 4]
    lit = totals(holes, grow(glass, 0.5 * per_m), len(stats)) > 0
    indoors = (stats[:, 4] < COURTYARD_M2 * per_m**2) | (floored & ~lit)
    return np.where(solid | ((holes > 0) & indoors[holes]), nearest(room, room > 0), 0).astype(np.int32)


def _closed(mask: Mask, width: float) -> Mask:
    """With gaps of up to this width filled."""
    side = round(width) | 1
    padded = np.pad(mask, side).view(np.uint8)
    return (
        cv2.morphologyEx(padded, cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))[side:-side, side:-side] > 0
    )


def _glazing(inside: Mask, glass: Mask, per_m: float) -> Mask:
    """The stretch of the outline that each window faces."""
    outline = inside & grow(~inside, 1.5)
    if not glass.any():
        return glass
    spots = np.arange(inside.size).reshape(inside.shape)
    faced = np.zeros(inside.size, bool)
    faced[nearest(spots, outline)[glass & grow(outline, 0.7 * per_m)]] = True
    return grow(faced.reshape(inside.shape), 2)


def _drawing(
    source: str, room: Labels, glazing: Mask, spaces: Sequence[ModelledRoom], pixel: float, digest: str
) -> Drawing:
    image = np.full((*room.shape, 3), 255, np.uint8)
    image[grow(borders(room), 1.5) | ((room > 0) & grow(room == 0, 4))] = 0
    image[glazing] = (60, 140, 240)
    boxes = ndimage.find_objects(room, len(spaces))
    texts = tuple(
        Text(
            words=" ".join(space.name.split()),
            x=(box[1].start + box[1].stop) / 2 if box else 0,
            y=(box[0].start + box[0].stop) / 2 if box else 0,
            length=0,
            height=0,
        )
        for space, box in zip(spaces, boxes, strict=True)
    )
    layers = np.dstack([room // 256, room % 256, 255 * glazing]).astype(np.uint8)
    return Drawing(
        image, source, scale=pixel, unit=pixel, texts=texts, layers=layers, modelled=True, digest=digest
    )
