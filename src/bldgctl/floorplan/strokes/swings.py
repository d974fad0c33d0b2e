"""Door swings: quarter circles, found by the centres that their pixels point to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from bldgctl.floorplan.strokes.masks import (
    Image,
    Mask,
    components,
    depth,
    extents,
    grow,
    rim,
    skeleton,
    thicker_than,
)
from bldgctl.floorplan.strokes.openings import Bridge
from bldgctl.floorplan.strokes.walls import longer_than

LEAF_M = (0.55, 1.3)
"""The narrowest and the widest door leaf."""
MAX_CENTRES = 1500

_STEPS = 72
_QUARTER = _STEPS // 4
_ANGLES = np.arange(_STEPS) * 2 * np.pi / _STEPS

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Swing:
    """Points are (x, y) in pixels."""

    hinge: Vector
    radius: float
    ends: tuple[Vector, Vector]
    """One is the latch, and the other the tip of the open leaf."""

    def moved(self, step: Vector, zoom: float = 1.0) -> "Swing":
        hinge, first, second = (zoom * point + step for point in (self.hinge, *self.ends))
        return Swing(hinge, zoom * self.radius, (first, second))

    def row_column(self, shape: Sequence[int]) -> tuple[int, int]:
        """Of the hinge."""
        row, column = self.hinge[::-1].clip(0, np.subtract(shape, 1)).astype(int).tolist()
        return row, column


def doorways(swings: Sequence[Swing], walls: Mask, per_m: float) -> tuple[list[Bridge], Mask]:
    """A bridge from jamb to jamb for each swing that is hung in one of these walls, and the open leaves."""
    if not swings:
        return [], np.zeros_like(walls)
    solid = thicker_than(walls, max(2, 0.07 * per_m))
    to_wall, bridges, leaves = depth(~solid), [], np.zeros(walls.shape, np.uint8)
    hinges = np.array([swing.hinge for swing in swings])
    tips = np.array([swing.ends for swing in swings])

    def jamb(point: Vector, reach: float) -> Vector | None:
        left, top = np.maximum(point - reach, 0).astype(int)
        right, bottom = np.maximum(point + reach + 1, 0).astype(int)
        near = np.argwhere(solid[top:bottom, left:right])[:, ::-1] + (left, top)
        if not len(near) or (apart := np.hypot(*(near - point).T)).min() > reach:
            return None
        return near[apart < apart.min() + 0.08 * per_m].mean(axis=0)

    for swing in swings:
        options = []
        for latch, tip in (swing.ends, swing.ends[::-1]):
            along = (latch - swing.hinge) / swing.radius
            # The two leaves of a double door meet at their latches, with their hinges in line.
            meets = np.hypot(*(tips - latch).T).min(axis=0) < 0.25 * per_m
            paired = meets & ((hinges - latch) @ along > 0.45 * per_m)
            far = hinges[paired][0] if paired.any() else latch
            start, stop = (
                jamb(swing.hinge - 0.05 * per_m * along, 0.3 * per_m),
                jamb(far + 0.05 * per_m * along, 0.3 * per_m),
            )
            if start is not None and stop is not None and (gap := math.dist(start, stop)) > 1:
                path = np.linspace(swing.hinge, latch, 9)[2:-2].clip(0, np.array(walls.shape[::-1]) - 1)
                clear = float(to_wall[path[:, 1].astype(int), path[:, 0].astype(int)].mean())
                options.append((clear, Bridge(tuple(start), tuple(stop), 0.1 * per_m, gap), tip))
        if options:
            clear, bridge, tip = max(options, key=lambda option: option[0])
            bridges += [bridge] if bridge.gap > 0.4 * per_m else []
            leaf = np.array([0.8 * swing.hinge + 0.2 * tip, tip]).round().astype(np.int32)
            cv2.polylines(leaves, [leaf], False, 1, max(3, round(0.16 * per_m)))
    thick = grow(thicker_than(walls, 0.11 * per_m), 1)
    return bridges, (leaves > 0) & ~thick & ~_along_walls(walls, leaves > 0, per_m)


def _along_walls(walls: Mask, leaves: Mask, per_m: float) -> Mask:
    """The leaves that lie along a wall: those whose removal would cut it in two."""
    labels, stats = components(walls & leaves, 8)
    contacts, _ = components(rim(labels > 0) & longer_than(walls & ~leaves, 0.4 * per_m), 8)
    owner = cv2.dilate(labels.astype(np.float32), np.ones((3, 3))).astype(int)
    pairs = np.unique(np.column_stack([owner[contacts > 0], contacts[contacts > 0]]), axis=0)
    return (np.bincount(pairs[:, 0], minlength=len(stats)) > 1)[labels]


def find_swings(ridges: Image, lines: Mask, smallest: float, largest: float) -> list[Swing]:
    """The quarter circles among `lines` with a radius in this range. `ridges` is their darkness."""
    middles = skeleton(lines)
    labels, stats = components(middles, 8)
    middles &= (extents(stats) > 0.25 * smallest)[labels]
    cos2, sin2 = _normals(ridges)
    run = round(2.6 * np.sqrt(largest)) + 2
    curved = middles & (np.hypot(cos2, sin2) > 0.5)
    for shape in ((1, run), (run, 1)):
        curved &= cv2.morphologyEx(middles.view(np.uint8), cv2.MORPH_OPEN, np.ones(shape, np.uint8)) == 0
    centres, radii = _voted(curved, np.arctan2(sin2[curved], cos2[curved]) / 2, smallest, largest)
    field = np.dstack([depth(~middles), cos2, sin2])
    fits = [
        fit for centre, radius in zip(centres, radii, strict=True) if (fit := _fit(field, centre, radius))
    ]
    fits = [fit for fit in fits if smallest <= fit[1].radius <= largest]
    found: list[Swing] = []
    taken = np.zeros((0, 2))
    for _, swing in sorted(fits, key=lambda fit: -fit[0]):
        out = (swing.ends[0] + swing.ends[1]) / 2 - swing.hinge
        middle = swing.hinge + out * swing.radius / np.hypot(*out)
        if not (np.hypot(*(taken - middle).T) < 0.3 * swing.radius).any():
            found.append(swing)
            taken = np.vstack([taken, middle])
    return found


def _normals(ridges: Image) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Cosine and sine of twice the angle of each stroke's normal, shortened where strokes cross."""
    soft = cv2.GaussianBlur(ridges.astype(np.float32), (0, 0), 0.8)
    dx, dy = cv2.Scharr(soft, -1, 1, 0), cv2.Scharr(soft, -1, 0, 1)
    xx, yy, xy = (cv2.GaussianBlur(part, (9, 9), 1.8) for part in (dx * dx, dy * dy, dx * dy))
    energy = xx + yy + 1
    return np.asarray((xx - yy) / energy, np.float32), np.asarray(2 * xy / energy, np.float32)


def _voted(curved: Mask, normals: NDArray, smallest: float, largest: float) -> tuple[Vector, Vector]:
    """Likely centres, and the radius of each. Votes are counted in squares of three pixels."""
    y, x = np.nonzero(curved)
    height, width = curved.shape[0] // 3 + 1, curved.shape[1] // 3 + 1
    best, best_radius = np.zeros((2, height, width), np.float32)
    for radius in np.geomspace(smallest, largest, 2 + int(np.log(largest / smallest) / 0.06)):
        reach = np.array([[radius], [-radius]])
        columns = ((x + reach * np.cos(normals)) / 3).astype(int).clip(0, width - 1)
        rows = ((y + reach * np.sin(normals)) / 3).astype(int).clip(0, height - 1)
        votes = np.bincount((rows * width + columns).ravel(), minlength=height * width).astype(np.float32)
        share = cv2.boxFilter(votes.reshape(height, width), -1, (3, 3), normalize=False) / np.float32(radius)
        best_radius[share > best] = radius
        np.maximum(best, share, out=best)
    rows, columns = np.nonzero((best > 0.35) & (best == cv2.dilate(best, np.ones((3, 3), np.uint8))))
    order = np.argsort(-best[rows, columns])[:MAX_CENTRES]
    return np.column_stack([columns, rows])[order] * 3.0 + 1, best_radius[rows, columns][order].astype(float)


def _fit(field: NDArray[np.float32], centre: Vector, radius: float) -> tuple[float, Swing] | None:
    """The best quarter circle near this one, with how well it fits; None if there is none."""
    for spread, least in ((2.5, 0.6), (1.0, 0.0)):
        offsets = np.mgrid[-2:3, -2:3, -2:3].reshape(3, -1, 1) * spread
        x = (centre[0] + offsets[0] + (radius + offsets[2]) * np.cos(_ANGLES)).astype(np.float32)
        y = (centre[1] + offsets[1] + (radius + offsets[2]) * np.sin(_ANGLES)).astype(np.float32)
        away, cos2, sin2 = cv2.remap(field, x, y, cv2.INTER_NEAREST).transpose(2, 0, 1)
        aligned = cos2 * np.cos(2 * _ANGLES) + sin2 * np.sin(2 * _ANGLES) > 0.88 * np.hypot(cos2, sin2) + 0.01
        hits = aligned * (away < 1.5) * (1 - 0.15 * away.clip(0, 2))
        sums = np.cumsum(np.hstack([hits[:, :1], hits, hits[:, :_QUARTER]]), axis=1)
        quarters = (sums[:, _QUARTER + 1 :] - sums[:, :_STEPS]) / (_QUARTER + 1)
        trial, first = np.unravel_index(quarters.argmax(), quarters.shape)
        if quarters[trial, first] < least:
            return None
        centre, radius = centre + offsets[:2, trial, 0], radius + offsets[2, trial, 0]
    # A whole circle is a table, a tree or the bubble of a grid line.
    others = np.roll(hits[trial], -first)[_QUARTER + 3 : -2]
    if quarters[trial, first] < 0.72 or others.mean() > 0.42:
        return None
    # The leaf is a straight line from the hinge to one end.
    angles = _ANGLES[first] + np.radians(np.arange(-12, 103, 2))[:, None]
    steps = radius * np.linspace(0.25, 0.9, 14)
    x, y = (
        (centre[axis] + steps * wave(angles)).astype(np.float32) for axis, wave in enumerate((np.cos, np.sin))
    )
    away, cos2, sin2 = cv2.remap(field, x, y, cv2.INTER_NEAREST).transpose(2, 0, 1)
    radial = (away < 3.2) & (cos2 * np.cos(2 * angles) + sin2 * np.sin(2 * angles) < -0.5)
    inked = radial.mean(axis=1) - 0.02 * away.mean(axis=1)
    inked[13:-13] = 0
    leaf = int(inked.argmax())
    if inked[leaf] < 0.62:
        return None
    sides = angles[leaf, 0] + np.array([0, np.pi / 2 if leaf < 13 else -np.pi / 2])
    start, stop = centre + radius * np.column_stack([np.cos(sides), np.sin(sides)])
    return float(quarters[trial, first] + inked[leaf] / 2), Swing(centre, float(radius), (start, stop))
