"""The rooms of a drawing that has no pen of its own for walls, such as a sketch, a map or a coarse scan.

A first pass takes every large stroke for a wall. It shows how thick the strokes between rooms are, and how
thick the others are. If the two differ, a second pass keeps the thick ones, and the long straight partitions.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bldgctl.floorplan.drawing import DrawingSettings
from bldgctl.floorplan.grid import FLOOR_SHARE
from bldgctl.floorplan.rooms.envelope import footprint, largest_outlines, mouths
from bldgctl.floorplan.rooms.room_map import Marks
from bldgctl.floorplan.rooms.spaces import (
    SMALLEST_AMONG_SYMBOLS,
    SMALLEST_ROOM,
    Closed,
    WallEvidence,
    find_rooms,
    partitions,
)
from bldgctl.floorplan.strokes.ink import Ink
from bldgctl.floorplan.strokes.lines import lettering, straight, without_grid
from bldgctl.floorplan.strokes.masks import (
    Labels,
    Mask,
    beyond,
    borders,
    depth,
    grow,
    shrink,
    skeleton,
    thicker_than,
    touching,
)
from bldgctl.floorplan.strokes.openings import Closer, draw, necks
from bldgctl.floorplan.strokes.walls import Strokes, find_strokes, survivors

PARTITION_M = 0.07
"""A stroke that is thinner than this is not a wall for its thickness alone."""
CROWDED = 0.17
"""Where lettering and symbols cover this share of a floor, they hide the walls too, and are no guide."""


class RoomFinder:
    """Chooses which strokes of one drawing are its walls."""

    def __init__(self, ink: Ink, marks: Marks, settings: DrawingSettings, colours: Labels | None) -> None:
        self.ink, self.marks, self.settings, self.colours = ink, marks, settings, colours
        self.per_m = ink.per_m
        self.widest = max(4, round(0.3 * ink.per_m))
        self.left_out = 0

    def notes(self) -> list[str]:
        frame = "the outermost rectangle is taken for a page frame. If it is a wall, mark it indoor."
        apart = (
            f"{self.left_out} small outline(s) apart from the building are left out. Mark any room indoor."
        )
        return [frame] * bool(self.strokes.frame.any()) + [apart] * bool(self.left_out)

    def rooms(self) -> tuple[Closed, Labels]:
        self.strokes: Strokes = find_strokes(self.ink.lines, self.per_m, self.marks.indoor)
        self.words = lettering(self.ink.lines, self.per_m)
        if self.settings.wall:
            closed = self._close(self.settings.wall * self.per_m)
            return closed, self._rooms(closed, self._outline(closed), self._evidence(closed))
        every, inside, outer = self._first_pass()
        ruled = straight(every.barrier, every.walls & ~self.words, self.per_m)
        evidence = WallEvidence(ruled, np.zeros_like(ruled), self.words, SMALLEST_AMONG_SYMBOLS)
        first = find_rooms(every, inside, self.marks, self.per_m, evidence)

        middles = skeleton(self.strokes.large) & shrink(inside, 0.6 * self.per_m)
        to_border = depth(~borders(first))
        parting, others = middles & (to_border < 0.12 * self.per_m), middles & (to_border > 0.3 * self.per_m)
        walls, clutter = survivors(self.strokes.large, [parting, others], self.widest)
        furnished = others.sum() > 2 * self.per_m
        thinnest = self._thinnest(walls, clutter if furnished else None)
        inked = grow(self.strokes.large, 1.5) & ~self.words
        width = thinnest if thinnest > 1 else max(1, round(0.1 * self.per_m))
        unfilled = furnished and clutter[width - 1] < 0.7 and self._unfill(inside, parting, width)
        closed = self._close(thinnest) if thinnest > 1 or unfilled else every
        closed.barrier[outer] = True
        if thinnest == 1:
            ruled |= straight(closed.barrier, closed.walls & ~self.words, self.per_m)
            bare = others.sum() < 0.05 * parting.sum() or self.settings.wall == 0
            sturdy = thicker_than(closed.walls, 1 if bare else max(0.09 * self.per_m, 2.5 * self.ink.finest))
            return closed, self._rooms(closed, inside, replace(evidence, sturdy=grow(sturdy, 1)))
        thin = partitions(first, closed.barrier, inked, ruled, self.per_m)
        closed.barrier[thin] = closed.walls[thin] = True
        evidence = self._evidence(closed)
        if clutter[thinnest - 1] * others.sum() > 0.35 * parting.sum():
            evidence = replace(evidence, smallest=SMALLEST_AMONG_SYMBOLS)
        return closed, self._rooms(closed, inside, evidence)

    def _first_pass(self) -> tuple[Closed, Mask, Mask]:
        """Every large stroke but the grid lines, closed; the footprint; and the outer walls."""
        heavy = self._close(self._bold())
        inside = self._outline(heavy)
        unframed = self.ink.lines & ~self.strokes.frame
        if (lines := without_grid(unframed, heavy.walls, inside, self.per_m)) is not unframed:
            self.strokes = replace(
                find_strokes(lines, self.per_m, self.marks.indoor), frame=self.strokes.frame
            )
        every = self._close(1)
        enclosed = np.count_nonzero(~beyond(every.barrier) & ~every.barrier)
        if np.count_nonzero(inside & ~heavy.barrier) < 0.35 * enclosed:
            heavy, inside = every, self._outline(every)
        if self.words[inside].sum() > CROWDED * inside.sum():
            self.words[:] = False
        outer = heavy.barrier & ~shrink(inside, 0.6 * self.per_m)
        every.barrier[outer] = True
        return every, inside, outer

    def _unfill(self, inside: Mask, parting: Mask, width: int) -> bool:
        """Unless the walls are outlined, what was filled in lay between pieces of furniture. Undo that."""
        filled, solid = self.strokes.large, self.strokes.large & self.ink.lines
        if (thicker_than(filled, width) & ~thicker_than(solid, width))[parting].sum() >= 0.2 * parting.sum():
            return False
        self.strokes = replace(self.strokes, large=np.where(shrink(inside, 0.6 * self.per_m), solid, filled))
        return True

    def _evidence(self, closed: Closed) -> WallEvidence:
        """For walls that were chosen by their thickness."""
        halves = depth(closed.walls)[skeleton(closed.walls)]
        lumps = thicker_than(closed.walls, 3.6 * float(np.median(halves)) if halves.size else 1)
        ruled = straight(closed.barrier, closed.walls & ~self.words, self.per_m)
        return WallEvidence(ruled, grow(closed.walls, 1), self.words | grow(lumps, 2), SMALLEST_ROOM)

    def _rooms(self, closed: Closed, inside: Mask, evidence: WallEvidence) -> Labels:
        if self.settings.door:
            cuts = necks(inside & ~closed.barrier, min(1.1, self.settings.door) * self.per_m)
            closed = replace(closed, barrier=closed.barrier | cuts)
        return find_rooms(closed, inside, self.marks, self.per_m, evidence)

    def _bold(self) -> int:
        """A width that outer walls have and dimension lines lack; 1 if all strokes are alike."""
        shares = survivors(self.strokes.large, [skeleton(self.strokes.large)], self.widest)[0]
        finest, heavy = np.count_nonzero(shares > 0.85), np.count_nonzero(shares > 0.15)
        wanted = max(PARTITION_M * self.per_m, min(round(1.5 * finest) + 1, 0.14 * self.per_m), 2)
        return max(1, round(min(wanted, 0.7 * heavy)))

    def _thinnest(self, walls: NDArray[np.float64], clutter: NDArray[np.float64] | None) -> int:
        """The width that drops most clutter and keeps most walls, from the share of each at every width."""
        if self.settings.wall == 0:
            return 1
        sturdy = walls[max(round(0.1 * self.per_m), round(2 * self.ink.finest)) - 1 :][:1].sum()
        loss = 1.6 * (1 - walls) + 2 * (sturdy - walls).clip(0)
        if clutter is not None and (gain := 1 - clutter - loss).max() >= 0.15:
            good = np.flatnonzero(gain >= gain.max() - 0.06) + 1
            return max(1, min(int(good[(len(good) - 1) // 3]), round(0.72 * np.count_nonzero(walls > 0.5))))
        # With nothing to compare them with, walls still differ from a line of one pixel.
        safe = min(round(0.7 * np.count_nonzero(walls > 0.6)), round(PARTITION_M * self.per_m))
        return safe if safe > self.ink.finest else 1

    def _close(self, thinnest: float) -> Closed:
        walls, piers = self.strokes.walls(thinnest)
        bridges = Closer(walls, piers, self.strokes.large, self.per_m, self.settings.door).bridges(self.words)
        spans = draw(bridges, walls.shape)
        walls |= touching(piers, spans, 8)
        return Closed(walls, walls | spans | self.marks.wall, tuple(bridges))

    def _outline(self, closed: Closed) -> Mask:
        """The buildings' footprint. The gaps that it takes to close it are added to `closed`."""
        inside = footprint(closed.barrier, self.strokes.large & ~self.marks.erased, self.per_m)
        for widest in (2.4, 5.0) if self.settings.door else ():
            seals = mouths(inside, closed.barrier & ~closed.walls, self.per_m, widest)
            closed.barrier[seals] = True
            inside = ~beyond(inside | seals)
        if self.colours is not None:
            inside = ~beyond(inside | (self.colours > 0))
        inside, self.left_out = largest_outlines(inside, closed.barrier, self.marks.indoor, FLOOR_SHARE)
        return inside
