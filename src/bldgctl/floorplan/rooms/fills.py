"""Zones that a drawing shows as colour fills."""

import numpy as np

from bldgctl.floorplan.strokes.ink import Ink
from bldgctl.floorplan.strokes.masks import Labels, Mask, nearest, thicker_than, totals

SAME_COLOUR = 24
"""Fills that differ by no more than this in each of red, green and blue are one colour."""
SMALLEST_M2 = 4.0


def fill_colours(ink: Ink) -> Labels:
    """A label for each colour that fills a room's worth of floor; 0 for paper, greys and strokes."""
    ground = ink.ground.astype(np.int16)
    paper = np.median(np.concatenate([ground[0], ground[-1], ground[:, 0], ground[:, -1]]), axis=0)
    left = (np.ptp(ground, axis=2) > SAME_COLOUR / 2) & (np.abs(ground - paper).max(axis=2) > SAME_COLOUR)
    left &= ~ink.tinted
    labels = np.zeros(left.shape, np.int32)
    smallest = SMALLEST_M2 * ink.per_m**2
    for label in range(1, 65):
        colours = ground[left]
        bins = (colours // 8) @ [1024, 32, 1]
        if len(bins) < smallest or (counts := np.bincount(bins)).max() < smallest / 8:
            break
        same = (
            np.abs(colours - np.median(colours[bins == counts.argmax()], axis=0)).max(axis=1) <= SAME_COLOUR
        )
        patch = np.zeros_like(left)
        patch[left] = same
        left &= ~patch
        patch = thicker_than(patch, 0.4 * ink.per_m)
        if np.count_nonzero(patch) >= smallest:
            labels[patch] = label
    return labels


def zoned(room: Labels, colours: Labels) -> Labels:
    """`room` with one label for each colour. A room that is mostly unfilled stays as it is."""
    count = room.max() + 1
    filled = totals(room, colours > 0, count) > 0.3 * np.bincount(room.ravel())
    filled[0] = False
    within: Mask = filled[room]
    return np.where(within, count + nearest(colours, within & (colours > 0)), room).astype(np.int32)
