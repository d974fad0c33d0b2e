"""The pens of a drafted sheet. What the plan cuts through is drawn with the heaviest, or is filled in."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from bldgctl.floorplan.drawing import Drawing, DrawingJob, Text
from bldgctl.floorplan.strokes.ink import STROKE_M, WORKING_PIXELS, Ink, prepared
from bldgctl.floorplan.strokes.masks import Image, Mask, components, grow, resized, skeleton, thicker_than
from bldgctl.floorplan.strokes.swings import LEAF_M, find_swings
from bldgctl.floorplan.strokes.walls import filled_in

FINE_M = 0.012
"""Pens are told apart by their width in pixels of this size, or in the picture's own if those are larger."""
FINE_PIXELS = 20_000_000
BODY_M = 0.075
"""The thinnest wall that is known by its two faces or its fill, and not by its pen."""


@dataclass(frozen=True)
class Pen:
    name: str
    strokes: Mask
    cuts: bool
    """It draws walls and nothing else, so even one line of it is a wall."""
    ruled: bool = False
    """It draws the furniture too, so only its long straight runs are walls."""

    def walls(self, per_m: float, finest: float) -> Mask:
        filled = filled_in(self.strokes, per_m)
        if self.cuts:
            return filled
        bodies = thicker_than(filled, max(4, BODY_M * per_m, 3 * finest))
        return _long_runs(bodies, per_m) if self.ruled else bodies


class PenSheet:
    """A drawing's strokes, pen by pen, at the size of its `ink`."""

    def __init__(self, drawing: Drawing, job: DrawingJob, ink: Ink) -> None:
        image, scale = prepared(drawing, job)[0], ink.zoom / ink.per_m
        zoom = drawing.zoom * image.shape[1] / drawing.image.shape[1]
        size = min(2 * scale / zoom / FINE_M, (FINE_PIXELS / image[..., 0].size) ** 0.5)
        size = 1 if size > 0.8 else size
        image, zoom = resized(image, size), zoom * size
        if np.median(image[::8, ::8, 1]) < 115:
            image = ~image
        self.zoom, self.per_m, self._shape, self._size = ink.zoom, ink.per_m, ink.lines.shape, ink.zoom / zoom

        self.finest = ink.finest
        self._blur = 1.2 * max(1.0, FINE_M * zoom / scale)
        span = min(max(round(STROKE_M * zoom / scale), 7), 151) | 1
        grey = np.asarray(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), np.uint8)
        self._dark = _darkness(grey, span)
        self._black = _darkness(np.maximum(np.maximum(image[..., 0], image[..., 1]), image[..., 2]), span)
        ridges = _ridges(grey)
        if drawing.texts:
            letters = _letters(self._dark > 70, drawing.texts, zoom)
            ridges[letters] = self._dark[letters] = self._black[letters] = 0
        self.thin = self._reduced(_crests(ridges))
        self.lines = self.thin | self._reduced(self._dark > 128)
        self.swings = find_swings(self._resized(ridges), self.thin, *(self.per_m * leaf for leaf in LEAF_M))
        self.named: list[Mask] = []
        """Walls, doors and glazing, if the file names them."""
        if drawing.layers is not None:
            layers = resized(prepared(drawing, job, drawing.layers)[0], size)
            self.named = [self._reduced(layers[..., index] > 30) for index in range(3)]

    def named_walls(self) -> Mask:
        """A wall that is one line is given some thickness, so that doors can be hung in it."""
        filled = filled_in(self.named[0], self.per_m)
        return filled | grow(filled & ~grow(thicker_than(filled, 4), 2), 1.5)

    def pens(self) -> Iterator[Pen]:
        """The strokes that may be the walls, from the surest to the most generous."""
        drawn = self._dark[::2, ::2][self._dark[::2, ::2] > 40]
        darkest = float(np.percentile(drawn, 97)) if drawn.size else 255.0
        dark = self._dark > 0.55 * darkest
        weight = cv2.GaussianBlur(
            cv2.subtract(self._black, np.full_like(self._black, 0.3 * darkest)), (0, 0), self._blur
        )
        for name, level in (("heaviest", 0.68), ("heavy", 0.42)):
            yield Pen(name, self._reduced(dark & grow(weight > level * 0.7 * darkest, 1)), cuts=True)
        yield Pen("black", self._reduced(self._black > 0.72 * darkest), cuts=False)
        yield Pen("dark", self._reduced(dark), cuts=False)
        yield Pen(
            "filled",
            thicker_than(self._reduced(self._dark > 28, 0.6), max(3, BODY_M * self.per_m, 2.5 * self.finest)),
            cuts=True,
        )
        yield Pen("any", self.thin | self._reduced(self._dark > 28), cuts=False)
        yield Pen("ruled", self._reduced(dark), cuts=False, ruled=True)

    def _reduced(self, mask: Mask, share: float = 0.4) -> Mask:
        """A line of one fine pixel stays unbroken, unless `share` is over a half."""
        level = 255 * share * (min(self._size, 1) if share < 0.5 else 1)
        return self._resized(mask.view(np.uint8) * np.uint8(255)) > level

    def _resized(self, image: Image) -> Image:
        method = cv2.INTER_AREA if self._size < 1 else cv2.INTER_LINEAR
        return np.asarray(cv2.resize(image, self._shape[::-1], interpolation=method), np.uint8)


def swing_radius(drawing: Drawing, job: DrawingJob) -> tuple[float, int] | None:
    """The usual radius of the door swings, in pixels of a drawing of unknown scale; and their number."""
    image = prepared(drawing, job)[0]
    grey = np.asarray(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), np.uint8)
    grey = grey if np.median(grey[::8, ::8]) > 115 else ~grey
    size, found = min(1.0, (WORKING_PIXELS / grey.size) ** 0.5), []
    # Arcs are drawn as a few straight pieces, which pass for a circle only while they are small.
    while max(grey.shape) * size > 350:
        ridges = _ridges(resized(grey, size))
        swings = find_swings(ridges, _crests(ridges), 20, 44)
        found.append(np.array([swing.radius for swing in swings]) * drawing.size[0] / ridges.shape[1])
        size *= 0.6
    groups = [radii[np.abs(np.log(radii / radius)) < 0.14] for radii in found for radius in radii]
    # Chairs and basins have rounded corners too, so of two groups of like number the larger is doors.
    if not (groups := [group for group in groups if len(group) >= 3]):
        return None
    alike = max(groups, key=lambda group: len(group) * np.median(group) ** 0.7)
    return float(np.median(alike)), len(alike)


def _long_runs(bodies: Mask, per_m: float) -> Mask:
    """The straight bands of 2.3 m or more, and those of 0.7 m in line with them, in each main direction."""
    segments = cv2.HoughLinesP(
        skeleton(bodies).view(np.uint8), 1, np.pi / 180, 30, None, 1.5 * per_m, 0.2 * per_m
    )
    if segments is None:
        return np.zeros_like(bodies)
    dx, dy = np.diff(segments.reshape(-1, 2, 2), axis=1)[:, 0].T
    lengths = np.bincount(np.degrees(np.arctan2(dy, dx)).round().astype(int) % 180, np.hypot(dx, dy), 180)
    kept = np.zeros_like(bodies)
    for angle in [angle for angle in np.argsort(-lengths)[:8] if lengths[angle] > 2.3 * per_m]:
        long, short = (_opened(bodies, angle, length * per_m) for length in (2.3, 0.7))
        in_line = cv2.dilate(long.view(np.uint8), _bar(angle, 5 * per_m)) > 0
        kept |= long | (short & in_line)
    return kept


def _opened(mask: Mask, angle: int, length: float) -> Mask:
    return cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, _bar(angle, length), borderValue=0) > 0


def _bar(angle: int, length: float) -> Image:
    """A straight line through the middle of a kernel, at this many degrees."""
    x, y = (round(length / 2 * wave(np.radians(angle))) for wave in (np.cos, np.sin))
    kernel = np.zeros((2 * abs(y) + 1, 2 * abs(x) + 1), np.uint8)
    cv2.line(kernel, (abs(x) - x, abs(y) - y), (abs(x) + x, abs(y) + y), 1)
    return kernel


def _ridges(grey: Image) -> Image:
    """How dark each thin line is."""
    return np.asarray(cv2.morphologyEx(grey, cv2.MORPH_BLACKHAT, np.ones((7, 7), np.uint8)), np.uint8)


def _crests(ridges: Image) -> Mask:
    floor = 14 + 3 * float(np.median(ridges[::4, ::4]))
    return (ridges > floor) & (ridges > cv2.dilate(ridges, np.ones((3, 3))) // 2)


def _darkness(grey: Image, span: int) -> Image:
    """0 for paper and floor fills, to 255 for black, whatever it is drawn on."""
    ground = cv2.morphologyEx(cv2.blur(grey, (3, 3)), cv2.MORPH_CLOSE, np.ones((span, span), np.uint8))
    ground[ground < 70] = 255
    return np.asarray(255 - cv2.divide(np.minimum(grey, ground), ground, scale=255), np.uint8)


def _letters(ink: Mask, texts: tuple[Text, ...], zoom: float) -> Mask:
    """The marks that lie wholly within a line of text."""
    found = np.zeros_like(ink)
    for text in texts:
        half = np.array([text.length / 2 + 0.5 * text.height, 1.1 * text.height]) * zoom + 2
        across, down = half[::-1] if text.upright else half
        x, y = text.x * zoom, text.y * zoom
        box = np.s_[
            max(0, round(y - down)) : max(0, round(y + down)),
            max(0, round(x - across)) : max(0, round(x + across)),
        ]
        if ink[box].size:
            labels, stats = components(ink[box], 8)
            starts, stops = stats[:, :2], stats[:, :2] + stats[:, 2:4]
            within = (starts > 0).all(axis=1) & (stops < labels.shape[::-1]).all(axis=1)
            found[box] |= grow(np.asarray(within)[labels], 1)
    return found
