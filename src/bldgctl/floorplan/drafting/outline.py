"""The outline that clean walls imply: the cheapest line across their gaps that keeps most wall inside."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from bldgctl.floorplan.rooms.envelope import mouths
from bldgctl.floorplan.rooms.spaces import meetings
from bldgctl.floorplan.strokes.gaps import Gap
from bldgctl.floorplan.strokes.masks import Mask, beyond, components, grow, nearest, rim, thicker_than, totals

WALL_WORTH = 0.3
"""What a metre of wall along a space says for its being indoors, against `Gap.cost`."""
TAG_WORTH = 6.0
MOUTH_COST = 2.0
"""Of a metre of a gap that follows no wall."""


def enclosed(
    barrier: Mask, gaps: Sequence[Gap], indoor: np.ndarray, outdoor: np.ndarray, per_m: float, *, seal: bool
) -> Mask:
    """The footprint, as a minimum cut between the spaces that the gaps would close, and the sheet's edge.

    `indoor` and `outdoor` are [x or y, tag]. With `seal`, gaps that follow no wall may be closed too.
    """
    sure = ~beyond(barrier)
    cost = np.zeros(barrier.shape, np.float32)
    if seal:
        cost[mouths(sure, np.zeros_like(sure), per_m, 5.0)] = MOUTH_COST
    for gap in sorted(gaps, key=lambda gap: -gap.cost):
        ends = np.array([gap.bridge.start, gap.bridge.stop]).round().astype(np.int32)
        cv2.polylines(cost, [ends], False, gap.cost, max(3, round(gap.bridge.width) - 1))
    spaces, stats = components(~sure & (cost == 0))
    if (count := len(stats)) < 3:
        return sure
    first, second, at = meetings(np.where(sure, 0, nearest(spaces, spaces > 0)))
    walled, source = (first == 0) | (second == 0), count
    worth = WALL_WORTH * np.bincount((first + second)[walled], minlength=count) / per_m
    worth += TAG_WORTH * np.bincount(spaces[indoor[1], indoor[0]], minlength=count)
    worth -= 3 * TAG_WORTH * np.bincount(spaces[outdoor[1], outdoor[0]], minlength=count)
    worth[np.concatenate([spaces[0], spaces[-1], spaces[:, 0], spaces[:, -1]])] = -1e5
    worth[0] = 0  # node 0 is the sink
    crossing, every = cost[at][~walled] / per_m, np.arange(count)
    starts = np.concatenate([first[~walled], second[~walled], np.full(count, source), every])
    stops = np.concatenate([second[~walled], first[~walled], every, np.zeros(count, int)])
    weights = np.concatenate([crossing, crossing, worth.clip(0), (-worth).clip(0)])
    graph = sparse.csr_array((weights * 1000, (starts, stops)), shape=(count + 1,) * 2).astype(np.int32)
    left = graph - maximum_flow(graph, source, 0).flow
    kept = np.zeros(count + 1, bool)
    kept[breadth_first_order(left > 0, source, return_predecessors=False)] = True
    floor = kept[spaces]
    # The lines that were drawn across its gaps belong to the floor that they close.
    return ~beyond(sure | thicker_than(floor | (grow(floor, 0.16 * per_m + 1) & (cost > 0)), 3))


def behind_glass(inside: Mask, barrier: Mask, lines: Mask, indoor: np.ndarray, per_m: float) -> Mask:
    """`inside`, with the tagged rooms that thin lines close where walls do not, as round a glass corner."""
    if inside[indoor[1], indoor[0]].all():
        return inside
    cells, stats = components(~inside & ~lines & ~barrier & ~beyond(lines | barrier))
    edges = rim(grow(cells == 0, 1))
    walled, around = (totals(cells, part, len(stats)) for part in (edges & grow(barrier, 5), edges))
    tagged = np.bincount(cells[indoor[1], indoor[0]], minlength=len(stats)) > 0
    kept = tagged & (stats[:, 4] > 4 * per_m**2) & (walled > 0.3 * around)
    return ~beyond(inside | grow(kept[cells], 5))
