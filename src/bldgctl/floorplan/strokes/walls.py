"""Which strokes can be walls: large ones, with the space inside outlined walls filled."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from bldgctl.floorplan.strokes.masks import (
    Mask,
    beyond,
    components,
    deepest,
    depth,
    extents,
    grow,
    shrink,
    thicker_than,
    totals,
    touching,
)

SYMBOL_M = 2.2
"""A detached mark that is shorter than this is a letter, a dash, furniture or a pier."""
THICKEST_M = 0.55
"""The widest space between the two outlines of one wall."""


@dataclass(frozen=True)
class Strokes:
    large: Mask
    small: Mask
    per_m: float
    frame: Mask
    """The page frame, which is left out of `large`."""

    def walls(self, thinnest: float) -> tuple[Mask, Mask]:
        """The long walls that are at least `thinnest` pixels thick, and the detached piers."""
        thick = thicker_than(self.large, thinnest)
        long = longer_than(thick, SYMBOL_M * self.per_m)
        piers = thicker_than((thick & ~long) | self.small, max(thinnest, 0.09 * self.per_m))
        # A short wall may be parted from the long one that it belongs to by a crack.
        long |= touching(longer_than(piers, 0.45 * self.per_m), grow(long, 3), 8)
        return long, piers & ~long


def find_strokes(lines: Mask, per_m: float, indoor: Mask) -> Strokes:
    large = longer_than(lines, SYMBOL_M * per_m)
    small = lines & ~large
    # Letters come in groups, and a pier stands alone.
    marks, stats = components(small, 8)
    groups, group_stats = components(grow(small, 0.1 * per_m), 8)
    group_of = np.zeros(len(stats), int)
    group_of[marks[small]] = groups[small]
    sizeable = stats[:, 4] > (0.06 * per_m) ** 2
    alone = np.bincount(group_of[sizeable], minlength=len(group_stats)) == 1
    small = (alone[group_of] | (extents(stats) > 0.9 * per_m))[marks] & small
    small |= _narrow_holes(small, per_m)
    filled = filled_in(large, per_m)
    frame = _frame(large, filled, indoor)
    return Strokes(filled & ~touching(filled, frame, 8), small, per_m, frame)


def survivors(mask: Mask, middles: Sequence[Mask], widest: int) -> NDArray[np.float64]:
    """[set, width - 1]: the share of each set of stroke middles that lies in a stroke at least that wide."""
    counts = np.zeros((len(middles), widest))
    for width in range(1, widest + 1):
        kept = thicker_than(mask, width)
        counts[:, width - 1] = [np.count_nonzero(kept & each) for each in middles]
    return counts / np.maximum(counts[:, :1], 1)


def longer_than(mask: Mask, length: float) -> Mask:
    labels, stats = components(mask, 8)
    return (extents(stats) >= length)[labels]


def _narrow_holes(mask: Mask, per_m: float) -> Mask:
    """Enclosed spaces that are as narrow as a wall. The wider one is, the longer it must be."""
    labels, stats = components(~mask)
    width = 2 * deepest(labels, depth(~mask), len(stats)) / per_m
    length = stats[:, 4] / per_m**2 / np.maximum(width, 1e-6)
    narrow = (
        (width <= 0.2)
        | ((width <= 0.36) & (length >= 1.2 * width))
        | ((width <= THICKEST_M) & (length >= 3.5 * width))
    )
    # A pier between two windows is as short as it is thick.
    exposed = totals(labels, grow(beyond(mask), 0.1 * per_m), len(stats)) > 0
    narrow |= exposed & (width <= THICKEST_M) & (length >= 0.95 * width)
    return narrow[labels] & ~mask


def filled_in(lines: Mask, per_m: float) -> Mask:
    """Lines, with outlined and hatched walls made solid. Stairs and shelving stay as lines."""
    between, stats = components(shrink(grow(lines, 0.15 * per_m), 0.15 * per_m + 0.5) & ~lines)
    gaps = (extents(stats) >= 0.9 * per_m)[between] | _narrow_holes(lines, per_m)
    labels, stats = components(gaps)
    in_block = totals(labels, thicker_than(lines | gaps, 0.8 * per_m), len(stats)) > stats[:, 4] / 2
    crack = deepest(labels, depth(gaps), len(stats)) <= 0.05 * per_m
    keep = ~in_block | crack | (extents(stats) >= SYMBOL_M * per_m)
    return lines | (gaps & keep[labels])


def _frame(lines: Mask, filled: Mask, indoor: Mask) -> Mask:
    """Rectangles round the page, with any title block joined to them, if a building stands free inside."""
    labels, stats = components(lines, 8)
    boxes = stats[:, 2].astype(float) * stats[:, 3]
    frame = np.zeros_like(lines)
    for label in np.argsort(-boxes)[:3]:
        left, top, width, height, _ = stats[label]
        if width < 0.8 * lines.shape[1] or height < 0.8 * lines.shape[0]:
            break
        own = labels == label
        rest = lines & ~own & ~frame & ~beyond(own)
        if not rest.any() or np.count_nonzero(~beyond(own)) < 0.93 * width * height:
            break
        # An open-plan floor round a core also surrounds something, but is itself most of what is drawn.
        spread = np.prod(cv2.boundingRect(rest.view(np.uint8))[2:]) / boxes[label]
        heavier = np.percentile(depth(filled)[touching(filled, rest, 8)], 90) / np.percentile(
            depth(own)[own], 90
        )
        spaces = components(~own[top : top + height, left : left + width])[1][:, 4]
        if spaces.max() < 0.65 * boxes[label] or spread * min(heavier, 2) ** 2 < 0.25:
            break
        inner = boxes[np.unique(labels[rest])].max() / boxes[label]
        at_edge = width > 0.92 * lines.shape[1] and height > 0.92 * lines.shape[0]
        if heavier < 1.5 and (inner * heavier**2 < 0.05 or not at_edge):
            break
        if (indoor & ~beyond(own) & beyond(rest)).any():
            break
        frame |= own
    return frame
