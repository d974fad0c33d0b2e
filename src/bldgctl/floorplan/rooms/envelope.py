"""The outline of a building: what is outdoors, which spaces are courtyards, and where the windows are."""

import math

import cv2
import numpy as np
from scipy import ndimage

from bldgctl.floorplan.strokes.ink import Ink
from bldgctl.floorplan.strokes.masks import (
    Labels,
    Mask,
    beyond,
    components,
    depth,
    grow,
    inner_rim,
    nearest,
    rim,
    shrink,
    thicker_than,
    totals,
    touching,
)

COURTYARD_M2 = 12.0


def footprint(walls: Mask, lines: Mask, per_m: float) -> Mask:
    """What walls enclose, and what thin lines enclose where walls do most of the enclosing.

    That keeps a room behind a glass front, and drops the strip between a wall and its dimension line.
    """
    enclosed = thicker_than(~beyond(walls | lines), 0.3 * per_m) | walls
    labels, stats = components(enclosed & ~walls)
    exposed = totals(labels, rim(~enclosed), len(stats))
    walled = totals(labels, rim(walls), len(stats))
    return walls | ((exposed < 0.9 * walled)[labels] & enclosed)


def mouths(inside: Mask, doorways: Mask, per_m: float, widest_m: float) -> Mask:
    """Lines across the gaps, up to `widest_m`, by which the outside reaches what would else be a room."""
    radius = widest_m * per_m / 2
    step = max(1, int(per_m / 12))
    margin = math.ceil(radius / step) + 2
    coarse = np.pad(grow(inside, step / 2)[::step, ::step], margin)
    doors = np.pad(grow(doorways, 2 * step)[::step, ::step], margin)
    open_air = grow(beyond(grow(coarse, radius / step)), radius / step + 1)
    pockets, stats = components(beyond(coarse) & ~open_air)
    bodies, _ = components(coarse, 8)
    canvas = np.zeros(inside.shape, np.uint8)
    for label in np.flatnonzero(stats[:, 4] >= 3 * (per_m / step) ** 2):
        left, top, width, height, _ = stats[label]
        box = np.s_[top - 1 : top + height + 1, left - 1 : left + width + 1]
        own = pockets[box] == label
        edge = rim(own)
        mouth = edge & ~coarse[box]
        # The strip between two floors on one canvas is narrow too, but no doors open on to it.
        between = len(np.unique(bodies[box][edge & coarse[box]])) > 1
        if mouth.sum() > 0.3 * edge.sum() or (between and len(components(edge & doors[box], 8)[1]) < 3):
            continue
        chords = []
        arcs, arc_stats = components(mouth, 8)
        for arc in range(1, len(arc_stats)):
            points = np.argwhere(arcs == arc)[:, ::-1]
            first = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()]
            chords.append(np.array([first, points[np.linalg.norm(points - first, axis=1).argmax()]]))
        widest = max((math.dist(*chord) for chord in chords), default=0)
        # A wide mouth must lead into something wider still, or it is a recess in the facade.
        if widest * step <= 2.4 * per_m or depth(own | mouth).max() > 0.55 * widest:
            for chord in chords:
                ends = (chord + np.array([left, top]) - 1 - margin) * step
                cv2.polylines(canvas, [ends.astype(np.int32)], False, 1, 4 * step + 1)
    return canvas > 0


def courtyards(room: Labels, walls: Mask, ink: Ink) -> list[int]:
    """The spaces away from the outline that have outer walls all round: thick ones, or ones with windows."""
    outline = inner_rim(room != 0)
    span = round(0.25 * ink.per_m) * 2 + 1
    thickness = cv2.dilate(depth(walls), np.ones((span, span), np.uint8))
    edges = (ndimage.maximum_filter(room, 3) != ndimage.minimum_filter(room, 3)) & (room > 0)
    if not (inner := edges & ~outline).any():
        return []
    outer, usual = np.percentile(thickness[outline], 60), np.percentile(thickness[inner], 35)
    count = room.max() + 1
    length = np.maximum(totals(room, edges, count), 1)
    heavy = totals(room, edges & (thickness > 0.8 * outer), count) / length
    blue = grow(_blue_glass(ink, walls), 0.2 * ink.per_m)
    glazed = totals(room, edges & blue, count) / length
    found = ((heavy > 0.8) & (outer > 1.4 * usual)) | ((glazed > 0.2) & (blue[inner].mean() < 0.2))
    found &= totals(room, outline, count) == 0
    found &= np.bincount(room.ravel()) >= COURTYARD_M2 * ink.per_m**2
    # A corridor can run between a courtyard's walls and other heavy ones, but a courtyard holds no rooms.
    return [int(label) for label in np.flatnonzero(found) if label and _is_open(room == label, ink.per_m)]


def _is_open(space: Mask, per_m: float) -> bool:
    return bool(shrink(space, 1.4 * per_m).any() and (space | beyond(space)).all())


def _blue_glass(ink: Ink, walls: Mask) -> Mask:
    """Blue strokes, unless the walls themselves are blue."""
    mostly_blue = np.count_nonzero(ink.blue & walls) > 0.5 * np.count_nonzero(ink.tinted & walls)
    return np.zeros_like(walls) if mostly_blue else ink.blue


def windows(inside: Mask, walls: Mask, closed: Mask, ink: Ink, *, by_pen: bool = False) -> Mask:
    """The stretches of outline that are blue, or were gaps, or are hollow where the rest is solid.

    Walls found `by_pen` may be outlined. Then a window is a gap, or a short stretch with more lines.
    """
    outline = inner_rim(inside)
    band = inside & ~shrink(np.pad(inside, 1), 0.3 * ink.per_m)[1:-1, 1:-1]
    spots = np.cumsum(outline).reshape(outline.shape).astype(np.int32)
    spot = nearest(spots, outline)
    window = max(3, round(0.15 * ink.per_m)) | 1

    def amount(mask: Mask) -> np.ndarray:
        """How many pixels of the mask lie behind each pixel of the outline, on average nearby."""
        behind = np.zeros(outline.shape, np.float32)
        behind[outline] = totals(spot, mask & band, spots.max() + 1)[1:]
        weight = cv2.blur(outline.astype(np.float32), (window, window))
        return cv2.blur(behind, (window, window))[outline] / weight[outline]

    if by_pen and ink.tinted[walls].mean() < 0.8:
        thickness, lines = amount(walls), amount(walls & ink.lines)
        marked = np.zeros_like(outline)
        marked[outline] = lines > 1.3 * np.median(lines)
        labels, stats = components(marked, 8)
        marked &= (
            (stats[:, 4] > 0.7 * ink.per_m) & (stats[:, 2:4].min(axis=1) < 4) & (stats[:, 4] < 3 * ink.per_m)
        )[labels]
        marked[outline] |= thickness < 0.3 * np.percentile(thickness, 70)
        return _stretches(marked, outline, ink.per_m) & band
    blue = _blue_glass(ink, walls)
    body = amount(thicker_than(ink.tinted & ~blue, max(0.09 * ink.per_m, 3.2 * ink.finest)) & walls)
    solid = np.percentile(body, 80)
    hollow = body < 0.45 * solid if solid > 0.08 * ink.per_m else amount(closed & ~walls) > 1
    glazed = np.zeros_like(outline)
    glazed[outline] = hollow | (amount(blue) > 0.7)
    return _stretches(glazed, outline, ink.per_m) & band


def _stretches(glazed: Mask, outline: Mask, per_m: float) -> Mask:
    """What is nearest to the glazed parts of the outline that are long enough for a window."""
    labels, stats = components(glazed, 8)
    return nearest((stats[:, 4] >= 0.4 * per_m)[labels], outline)


def largest_outlines(inside: Mask, walls: Mask, keep: Mask, share: float) -> tuple[Mask, int]:
    """The outlines that are buildings, and how many others there were: title blocks, legends, a compass."""
    labels, stats = components(inside, 8)
    depths = depth(walls)
    weight = np.bincount(labels[walls], depths[walls], len(stats)) / np.maximum(
        totals(labels, walls, len(stats)), 1
    )
    main = np.argmax(stats[:, 4] * weight)
    building = (stats[:, 4] >= share * stats[main, 4]) & (weight >= 0.7 * weight[main])
    kept = building[labels] | touching(inside, keep, 8)
    return kept & inside, int(np.count_nonzero(~building & (stats[:, 4] > 0.04 * stats[main, 4])))
