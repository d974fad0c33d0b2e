"""Fitting an archive's layout map, which lists the cells of each device's room, to its plan."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

log = logging.getLogger(__name__)

SCALES = sorted({1 / 3, 2 / 3, 1.5, 3.0, *2.0 ** (np.arange(-48, 49) / 24)})
"""Pixels of the plan for each cell of the map. The archive does not say, so these are tried."""
SAMPLE = 300
"""Cells of each patch that a scale is judged on."""
LEAST_OVERLAP = 0.35
"""A map that overlaps its rooms by less is of another plan. A mirrored or shifted one gives about 0.24."""
LEAST_INSIDE = 0.5
"""The share of a patch that must lie in one room."""

Point = tuple[float, float]
Cells = NDArray[np.int64]


class _Landing(NamedTuple):
    room: int
    """The room that holds most of a patch, or 0."""
    inside: float
    pixels: NDArray[np.float64]
    """[cell, 2]: the row and column of each cell in that room."""


def places(canvas: NDArray[Any], patches: Mapping[str, Any]) -> dict[str, Point]:
    """The `[x, y]` on the plan of each patch that lies mostly in one room."""
    listed = {key: cells for key, value in patches.items() if len(cells := _cells(value))}
    rooms, found = ndimage.label(canvas == 0)[0], {}
    if listed:
        sizes = np.bincount(rooms.ravel())
        # Whether a cell is [row, column] or [column, row] is not documented either.
        overlap, scale, order = max(
            (_overlap(rooms, sizes, [cells[:, ::order] for cells in listed.values()], scale), scale, order)
            for scale in SCALES
            for order in (1, -1)
        )
        if overlap >= LEAST_OVERLAP:
            log.info(
                "The layout map fits the plan at %.3g pixels a cell (overlap %.0f%%).", scale, 100 * overlap
            )
            landed = {key: _land(rooms, cells[:, ::order], scale) for key, cells in listed.items()}
            found = {key: _middle(each.pixels) for key, each in landed.items() if each.inside >= LEAST_INSIDE}
    if misfits := len(patches) - len(found):
        log.warning(
            "%d of the %d places in the archive's layout map fit no room of its plan.", misfits, len(patches)
        )
    return found


def _cells(value: Any) -> Cells:
    try:
        cells = np.array(value, np.int64)
    except (TypeError, ValueError, OverflowError):
        return np.empty((0, 2), np.int64)
    return cells if cells.shape[1:] == (2,) else np.empty((0, 2), np.int64)


def _land(rooms: NDArray[np.int32], cells: Cells, scale: float) -> _Landing:
    pixels = (cells + 0.5) * scale
    pixels = pixels[((pixels >= 0) & (pixels < rooms.shape)).all(axis=1)]
    under = rooms[tuple(pixels.astype(int).T)]
    room = int(np.bincount(under[under > 0], minlength=1).argmax())
    pixels = pixels[(under == room) & (room > 0)]
    return _Landing(room, len(pixels) / len(cells), pixels)


def _overlap(rooms: NDArray[np.int32], sizes: NDArray[np.intp], patches: list[Cells], scale: float) -> float:
    """The mean intersection over union of each room and the patches that land in it.

    A room counts once however many patches it holds, so shrinking the map into one room gains nothing.
    """
    inside, whole = np.zeros((2, len(sizes)))
    for cells in patches:
        landing = _land(rooms, cells[:: -(-len(cells) // SAMPLE)], scale)
        inside[landing.room] += landing.inside * len(cells) * scale**2
        whole[landing.room] += len(cells) * scale**2
    inside = np.minimum(inside, sizes)
    return float((inside / (whole + sizes - inside))[1:].sum() / len(patches))


def _middle(pixels: NDArray[np.float64]) -> Point:
    row, column = np.floor(pixels[np.argmin(((pixels - pixels.mean(0)) ** 2).sum(1))]).tolist()
    return column + 0.5, row + 0.5
