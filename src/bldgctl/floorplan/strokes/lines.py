"""Long straight lines: partitions that are drawn as thinly as furniture, and the structural grid."""

import math
from collections.abc import Iterator

import cv2
import numpy as np
from numpy.typing import NDArray

from bldgctl.floorplan.strokes.masks import Mask, components, extents, grow, resized, skeleton

FURNITURE_M = 2.6
"""A straight stroke that is longer than this is seldom the side of a desk or a bed."""


def straight(closed: Mask, drawn: Mask, per_m: float) -> Mask:
    """A band along each straight run of `closed` that has too much `drawn` in it to be furniture."""
    length = round(FURNITURE_M * per_m)
    runs = cv2.HoughLinesP(
        grow(skeleton(closed), 1).view(np.uint8),
        1,
        np.pi / 180,
        length // 3,
        None,
        length,
        round(0.1 * per_m),
    )
    canvas = np.zeros(closed.shape, np.uint8)
    inked = grow(drawn, 2)
    for start, stop in [] if runs is None else runs.reshape(-1, 2, 2).tolist():
        x, y = np.linspace(start, stop, round(math.dist(start, stop))).round().astype(int).T
        if inked[y, x].sum() >= length:
            pieces = [
                np.array([start, stop], np.int32),
                *_onward(inked, start, stop, per_m),
                *_onward(inked, stop, start, per_m),
            ]
            cv2.polylines(canvas, pieces, False, 1, max(3, round(0.15 * per_m)))
    return canvas > 0


def _onward(inked: Mask, start: list[float], stop: list[float], per_m: float) -> Iterator[NDArray[np.int32]]:
    """The two ends of each short stretch of wall that carries a run on, beyond a doorway."""
    steps = np.arange(round(5 * per_m))[:, None] * np.subtract(stop, start) / math.dist(start, stop)
    points = np.round(stop + steps).astype(np.int32).clip(0, np.array(inked.shape[::-1], np.int32) - 1)
    edges = np.flatnonzero(np.diff(inked[points[:, 1], points[:, 0]], prepend=False, append=False))
    reached = 0
    for near, far in edges.reshape(-1, 2):
        if far - near > 0.7 * per_m and near - reached < 1.9 * per_m:
            reached = far
            yield points[[near, far - 1]]


def lettering(lines: Mask, per_m: float) -> Mask:
    """Where edges run every way for a metre or more. A row of letters can else pass for a wall."""
    span = (round(0.25 * per_m) | 1,) * 2
    dx, dy = (cv2.Sobel(resized(lines.astype(np.float32), 0.5), -1, *order) for order in ((1, 0), (0, 1)))
    energy, upright, slanted = (cv2.blur(part, span) for part in (dx**2 + dy**2, dx**2 - dy**2, 2 * dx * dy))
    labels, stats = components((np.hypot(upright, slanted) < 0.5 * energy) & (energy > 0.5), 8)
    words = ((extents(stats) > 0.6 * per_m) & (stats[:, 4] > 0.09 * per_m**2))[labels]
    return cv2.resize(words.view(np.uint8), lines.shape[::-1], interpolation=cv2.INTER_NEAREST) > 0


def without_grid(lines: Mask, heavy: Mask, inside: Mask, per_m: float) -> Mask:
    """`lines` less those, dashed or solid, that cross the building and stick out on both sides of it."""
    thin = skeleton(lines & ~heavy)
    peaks = cv2.HoughLines(thin.view(np.uint8), 2, np.pi / 720, round(3 * per_m))
    if peaks is None:
        return lines
    points, inked = np.argwhere(thin)[:, ::-1], grow(lines, 2)
    steps = np.arange(-(reach := round(math.hypot(*lines.shape))), reach)
    canvas = np.zeros(lines.shape, np.uint8)
    for distance, angle in peaks.reshape(-1, 2)[:300].tolist():
        near = points[np.abs(points @ [math.cos(angle), math.sin(angle)] - distance) <= 2]
        dx, dy, x, y = cv2.fitLine(near.astype(np.float32), cv2.DIST_L2, 0, 0.01, 0.01).ravel()
        columns, rows = np.round([x + dx * steps, y + dy * steps]).astype(int)
        on_page = (columns >= 0) & (columns < lines.shape[1]) & (rows >= 0) & (rows < lines.shape[0])
        path = rows[on_page], columns[on_page]
        indoors, ink = np.flatnonzero(inside[path]), inked[path]
        if len(indoors) < 3 * per_m or ink[indoors].mean() < 0.65:
            continue
        beside = np.arange(round(0.12 * per_m), round(0.6 * per_m) + 1)
        tails = indoors[0] - beside, indoors[-1] + beside
        if (
            tails[0].min() >= 0
            and tails[1].max() < len(ink)
            and all(ink[tail].mean() > 0.5 for tail in tails)
        ):
            canvas[path] = 1
    band = grow(canvas > 0, 3)
    # Whatever crosses a grid line grows back over it from both sides.
    return lines & grow(lines & (heavy | ~band), 4) if band.any() else lines
