"""The gaps in clean walls. Each face is carried on from where it stops, and each gap is then judged."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from bldgctl.floorplan.strokes.masks import Mask, grow
from bldgctl.floorplan.strokes.openings import GLAZING_M, Bridge

MAX_FACES = 6000

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Gap:
    """From the end of a wall to the next wall."""

    bridge: Bridge
    length_m: float
    free: bool
    """It carries on a wall that ends there, and not one that turns a corner."""
    faced: bool
    """The wall at its far side ends too, in line with it."""
    strands: int
    """How many unbroken thin lines run along it. Glazing and sliding doors have two or more."""

    def is_opening(self, door_m: float) -> bool:
        """Whether it parts two rooms."""
        if self.strands > 1:
            return self.free or self.faced or self.length_m < 3.5
        if self.free and self.faced:
            return self.length_m <= door_m * (2.5 if self.strands else 1.05)
        return self.free and self.length_m <= 0.7 * door_m

    @property
    def cost(self) -> float:
        """How unlikely a metre of it is as a part of the outline."""
        if self.strands > 1:
            return 0.15
        if self.strands:
            return 0.3 if self.free else 0.7
        return (0.4 if self.free and self.faced else 0.7 if self.free else 1.0) * (1 + self.length_m / 8)


@dataclass(frozen=True)
class _Ray:
    start: Vector
    heading: Vector
    inward: Vector
    """Across the ray, into the wall that it leaves."""
    along: bool
    """It follows its wall. The others stand square to it, and count only along a line."""


def find_gaps(walls: Mask, lines: Mask, per_m: float) -> list[Gap]:
    """`lines` are all thin strokes: walls, glazing and clutter."""
    solid, inked = walls.view(np.uint8), (lines & ~walls).view(np.uint8)
    target = grow(walls, max(1, 0.05 * per_m)).view(np.uint8)
    steps = np.arange(round(GLAZING_M * per_m))
    found = []
    for ray in _rays(walls, per_m):
        leave = int(_along(solid, ray.start, ray.heading, steps[: round(0.7 * per_m)]).argmin())
        hits = _along(target, ray.start, ray.heading, steps)
        clear = leave + int(hits[leave : leave + round(0.5 * per_m)].argmin())
        if hits[clear] or not hits[clear:].any():
            continue
        hit = clear + int(hits[clear:].argmax()) + round(0.05 * per_m)
        start, stop = ray.start + ray.heading * leave, ray.start + ray.heading * hit
        strands = _strands(inked, ray, steps[clear:hit][2:-4], per_m)
        if ray.along or strands:
            free = ray.along and _is_end(solid, start, -ray.heading, per_m)
            faced = _is_end(solid, stop, ray.heading, per_m)
            beyond = np.arange(round(0.6 * per_m), round(2 * per_m))
            if (
                strands
                and not (free and faced)
                and (
                    (_strands(inked, ray, hit + beyond, per_m, least=0.6) and not faced)
                    or (not ray.along and _strands(inked, ray, -beyond, per_m, least=0.6))
                )
            ):
                strands = 0  # a grid or section line, which goes on through the wall
            if not (ray.along or strands):
                continue
            ends = np.clip(
                [start - 2 * ray.heading, stop + 2 * ray.heading], 0, np.array(walls.shape[::-1]) - 1
            )
            if math.dist(*ends) < 1:
                continue
            bridge = Bridge(tuple(ends[0]), tuple(ends[1]), max(4, 0.14 * per_m), hit - leave)
            found.append(
                Gap(bridge=bridge, length_m=(hit - leave) / per_m, free=free, faced=faced, strands=strands)
            )
    return found


def openings(gaps: Sequence[Gap], closed: Mask, door_m: float, per_m: float) -> list[Bridge]:
    """The doors and glazing, surest first. None crosses another, or starts where another ends."""
    taken, found = grow(closed, 0.12 * per_m).astype(np.uint8), []
    for gap in sorted(gaps, key=lambda gap: (gap.strands < 2, not gap.faced, gap.length_m)):
        start, stop = np.array(gap.bridge.start), np.array(gap.bridge.stop)
        steps = np.arange(max(1, round(gap.bridge.gap - 0.25 * per_m)))
        crossed = _along(taken, start, (stop - start) / math.dist(start, stop), steps)
        # Beside a line that is already drawn, glazing goes on from one mullion to the next.
        if gap.length_m < 0.35 or (
            gap.is_opening(door_m) and (crossed.mean() < 0.5 if gap.strands > 1 else not crossed.any())
        ):
            found.append(gap.bridge)
            if gap.length_m >= 0.35:
                cv2.polylines(taken, [np.array([start, stop], np.int32)], False, 1, round(0.36 * per_m))
    return found


def _along(image: NDArray[np.uint8], start: Vector, heading: Vector, steps: NDArray) -> NDArray[np.uint8]:
    """The image at these distances from one point, or from each of several; 0 off the page."""
    points = (np.reshape(start, (-1, 1, 2)) + steps[:, None] * heading).astype(np.float32)
    values = np.asarray(cv2.remap(image, points, None, cv2.INTER_NEAREST), np.uint8)  # type: ignore[call-overload]
    return values[0] if np.ndim(start) == 1 else values


def _is_end(solid: NDArray[np.uint8], tip: Vector, into: Vector, per_m: float) -> bool:
    """Whether the wall just behind this point is no broader than a wall is thick."""
    reach, depths = round(0.8 * per_m), np.arange(max(2, round(0.08 * per_m)) + 1)[:, None]
    widths = _along(solid, tip + depths * into, into[::-1] * (1, -1), np.arange(-reach, reach)).sum(axis=1)
    return bool(0 < widths.max() <= 0.68 * per_m)


def _strands(inked: NDArray[np.uint8], ray: _Ray, steps: NDArray, per_m: float, least: float = 0.94) -> int:
    """The number of lines along a gap; 0 where lines are everywhere, as on floorboards and stairs."""
    if len(steps) < 0.3 * per_m:
        return 0
    offsets = np.arange(-round(0.9 * per_m), round(1.1 * per_m))
    ink = _along(inked, ray.start + offsets[:, None] * ray.inward, ray.heading, steps) > 0
    whole = (ink[:-2] | ink[1:-1] | ink[2:]).mean(axis=1) > least
    metres = offsets[1:-1] / per_m
    near = (metres > -0.2) & (metres < 0.36)
    first = whole & ~np.roll(whole, 1)
    ruled = [whole[side].mean() > 0.35 for side in (metres <= -0.2, metres >= 0.36)]
    if any(ruled) or not whole[near].any():
        return int(whole[near].any() and not all(ruled) and ray.along)
    # Two lines that are a pixel or two apart show as one broad one.
    broad = ink[1:-1][whole & near].sum(axis=0).mean() >= max(3.2, 0.08 * per_m)
    return max(int(np.count_nonzero(first & near)), 1 + int(broad))


def _rays(walls: Mask, per_m: float) -> Iterator[_Ray]:
    faces = sorted(_faces(walls, per_m), key=lambda face: -math.dist(*face))[:MAX_FACES]
    if not faces:
        return
    runs = np.array([stop - start for start, stop in faces])
    lengths, angles = np.hypot(*runs.T), np.arctan2(runs[:, 1], runs[:, 0])
    solid, inset = walls.view(np.uint8), max(1.0, 0.035 * per_m)
    for (start, stop), length, angle in zip(faces, lengths, angles, strict=True):
        # A short face shows its direction poorly, so it takes that of the long ones that it nearly has.
        off = (angles - angle + np.pi / 4) % (np.pi / 2) - np.pi / 4
        alike = np.abs(off) <= 0.01 + 2.5 / length
        angle += np.average(off[alike], weights=lengths[alike] ** 3)
        heading = np.array([math.cos(angle), math.sin(angle)])
        inward = np.array([heading[1], -heading[0]])
        if _along(solid, (start + stop) / 2, inward, np.array([-2, 2])).argmax() == 0:
            inward = -inward
        for end, onward in ((stop, heading), (start, -heading)):
            corner = end + inset * (inward - onward)
            ahead = _along(
                solid, corner - inset * inward - 2 * inward, onward, np.arange(round(0.15 * per_m) + 3)
            )
            if ahead[2:].any():
                continue  # the face ends against another wall
            thickness = _along(
                solid, (start + stop) / 2 + inset * inward, inward, np.arange(round(0.7 * per_m))
            )
            yield _Ray(
                corner,
                onward,
                inward,
                along=bool(length > min(thickness.sum(), 0.3 * per_m) or thickness.all()),
            )
            if length > 0.3 * per_m:
                yield _Ray(corner, -inward, -onward, along=False)


def _faces(walls: Mask, per_m: float) -> Iterator[tuple[Vector, Vector]]:
    """The two ends of each straight stretch of the walls' outlines."""
    for contour in cv2.findContours(walls.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
        corners = cv2.approxPolyDP(contour, max(1.3, 0.035 * per_m), True)[:, 0].astype(float)
        for start, stop in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            if math.dist(start, stop) >= 0.1 * per_m:
                yield start, stop
