"""Operations on boolean images. Lengths are in pixels."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Labels = NDArray[np.int32]
Image = NDArray[np.uint8]


def components(mask: Mask, connectivity: int = 4) -> tuple[Labels, NDArray[np.int32]]:
    """Labels from 1, and for each label its left, top, width, height and area. Label 0 has no size."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(_bytes(mask), connectivity=connectivity)
    stats[0] = 0
    return np.asarray(labels, np.int32), np.asarray(stats, np.int32)


def depth(mask: Mask) -> NDArray[np.float32]:
    """How far each pixel is from the nearest one that is not in the mask."""
    distance = cv2.distanceTransform(_bytes(mask), cv2.DIST_L2, cv2.DIST_MASK_5)
    return np.asarray(np.minimum(distance, 1e6, out=distance), np.float32)


def grow(mask: Mask, radius: float) -> Mask:
    if radius > 8:
        return depth(~mask) <= radius
    offset = np.arange(-int(radius), int(radius) + 1)
    disc = np.hypot(*np.meshgrid(offset, offset)) <= radius
    return cv2.dilate(_bytes(mask), _bytes(disc)).view(bool)


def shrink(mask: Mask, radius: float) -> Mask:
    return ~grow(~mask, radius)


def rim(mask: Mask) -> Mask:
    """The pixels that touch the mask, even at a corner, and are not in it."""
    return cv2.dilate(_bytes(mask), np.ones((3, 3), np.uint8)).astype(bool) & ~mask


def inner_rim(mask: Mask) -> Mask:
    """The pixels of the mask that touch what is not in it, or the edge of the image."""
    return rim(~np.pad(mask, 1))[1:-1, 1:-1]


def thicker_than(mask: Mask, width: float) -> Mask:
    """The parts that a disc of this width fits in."""
    size = max(1, round(width))
    if size > 9:
        return mask & grow(shrink(mask, width / 2), width / 2 + 0.5)
    offset = np.arange(size) - (size - 1) / 2
    disc = (np.hypot(*np.meshgrid(offset, offset)) <= size / 2).astype(np.uint8)
    # An even kernel has no middle, so the second pass is anchored on the other side of it.
    core = cv2.erode(_bytes(mask), disc, anchor=(size // 2,) * 2)
    return cv2.dilate(core, disc, anchor=((size - 1) // 2,) * 2).astype(bool)


def touching(mask: Mask, seeds: Mask, connectivity: int = 4) -> Mask:
    """The components that hold a seed."""
    count, labels = cv2.connectedComponents(_bytes(mask), connectivity=connectivity)
    return (np.bincount(labels[seeds & mask], minlength=count) > 0).take(np.asarray(labels, np.int32))


def beyond(barrier: Mask) -> Mask:
    """What can be reached from the edge of the image without crossing the barrier."""
    canvas = np.pad(_bytes(barrier), 1)
    cv2.floodFill(canvas, None, (0, 0), 2)  # type: ignore[call-overload]
    return canvas[1:-1, 1:-1] == 2


def skeleton(mask: Mask) -> Mask:
    """The middle line of each stroke, by Guo and Hall's thinning.

    scikit-image sweeps the whole picture for each layer that it peels. This visits only the strokes' edges.
    """
    padded = np.pad(mask, 1)
    pixels, row = padded.ravel(), padded.shape[1]
    around = np.array([1, 1 - row, -row, -1 - row, -1, row - 1, row, row + 1])
    edge = np.flatnonzero(rim(~padded))
    listed = np.zeros_like(pixels)
    listed[edge] = True
    idle = 0
    for removable in cycle(_removable()):
        gone = removable[np.packbits(pixels[edge[:, None] + around], bitorder="little")]
        if (idle := 0 if gone.any() else idle + 1) == 2:
            break
        pixels[edge[gone]] = False
        parts = [edge[~gone]]
        for bared in edge[gone] + around[::2, None]:
            parts.append(bared[pixels[bared] & ~listed[bared]])
            listed[parts[-1]] = True
        edge = np.concatenate(parts)
    return padded[1:-1, 1:-1]


def _removable() -> Iterator[Mask]:
    """For each of the two passes, which of the 256 rings of neighbours let a pixel go."""
    ring = (np.arange(256) >> np.arange(8)[:, None] & 1).astype(bool)
    sides, corners, next_sides = ring[::2], ring[1::2], np.roll(ring[::2], -1, axis=0)
    crossings = (~sides & (corners | next_sides)).sum(axis=0)
    pairs = np.minimum((sides | corners).sum(axis=0), (corners | next_sides).sum(axis=0))
    for turned in (ring, np.roll(ring, 4, axis=0)):
        yield (crossings == 1) & np.isin(pairs, (2, 3)) & ~((turned[1] | turned[2] | ~turned[7]) & turned[0])


def totals(labels: Labels, mask: Mask, count: int) -> NDArray[np.intp]:
    """For each label below `count`, how many of its pixels are in the mask."""
    return np.bincount(labels[mask], minlength=count)


def extents(stats: NDArray[np.int32]) -> NDArray[np.float64]:
    """For each component, the diagonal of its box."""
    return np.hypot(stats[:, 2], stats[:, 3], dtype=np.float64)


def deepest(labels: Labels, depths: NDArray[np.float32], count: int) -> NDArray[np.float32]:
    """For each label below `count`, its greatest depth."""
    found = np.zeros(count, np.float32)
    np.maximum.at(found, labels.ravel(), depths.ravel())
    return found


def nearest(values: NDArray[Any], known: Mask) -> NDArray[Any]:
    """`values`, with each pixel that is not known taken from the nearest that is."""
    if not known.any():
        return values
    _, source = cv2.distanceTransformWithLabels(
        _bytes(~known), cv2.DIST_L2, cv2.DIST_MASK_5, labelType=cv2.DIST_LABEL_PIXEL
    )
    return values[known][np.asarray(source, np.int32) - 1]


def borders(labels: Labels) -> Mask:
    """The pixels whose neighbour to the right or below has another label, where neither label is 0."""
    found = np.zeros(labels.shape, bool)
    for here, there in ((np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:-1], np.s_[1:])):
        found[here] |= (labels[here] != labels[there]) & (labels[here] > 0) & (labels[there] > 0)
    return found


def resized(image: NDArray[Any], zoom: float) -> NDArray[Any]:
    """An image at `zoom` times the size. Shrinking averages, so thin lines fade and never break."""
    method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_LINEAR
    if min(image.shape[:2]) * zoom < 1:
        return image[:1, :1]
    return image if zoom == 1 else cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=method)


def _bytes(mask: Mask) -> Image:
    return np.ascontiguousarray(mask).view(np.uint8)
