"""Synthetic drawings of generated floors, in varied styles and with the clutter of real plans."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from bldgctl.building.layout.plan import Plan
from bldgctl.floorplan.strokes.masks import Image, Labels, grow, resized, shrink
from bldgctl.portfolio.synthetic.floors import Floor, Rectangle

Colour = tuple[int, int, int]

_FINER = 2  # drawn at twice the size and then averaged, which smooths the edges
_WHITE = (255, 255, 255)
_INKS = ((0, 0, 0), (60, 60, 60), (20, 30, 90), (90, 50, 30), (110, 110, 110))
_FILLS = ((255, 224, 178), (200, 230, 201), (255, 205, 210), (225, 215, 240), (255, 249, 196))
_LABELS = ("OFFICE", "Meeting", "Store", "LAB", "Kitchen", "Room")


@dataclass(frozen=True)
class Style:
    scale: float = 0.025
    """Metres a pixel."""
    walls: str = "solid"
    """solid, pale, outlined, hatched, or line for partitions as thin as the furniture."""
    inner_m: float = 0.15
    outer_m: float = 0.3
    line_m: float = 0.025
    ink: Colour = (0, 0, 0)
    doors: str = "swing"
    """swing, leaf, gap or none."""
    windows: str = "blue"
    """blue, lines, gap or none."""
    turn_deg: float = 0.0
    shear: float = 0.0
    bend: float = 0.0
    """Radians by which the long walls curve from end to end."""
    fills: bool = False
    furniture: bool = True
    dimensions: bool = True
    grid_lines: bool = False
    frame: bool = False
    sheet: bool = False
    """An architect's sheet: walls in a heavier pen, among section lines, a deck, paving and a key plan."""
    negative: bool = False
    scanned: bool = False
    jpeg_quality: int | None = None


@dataclass(frozen=True)
class Sketch:
    image: Image
    truth: Labels
    """For each pixel, 1 + the index of the room whose floor it shows; else 0."""
    style: Style


def random_style(seed: int) -> Style:
    random = np.random.default_rng([seed, 1])

    def pick(*choices: Any) -> Any:
        return choices[random.integers(len(choices))]

    scale = math.exp(random.uniform(math.log(0.012), math.log(0.06)))
    walls = pick("solid", "solid", "solid", "pale", "outlined", "outlined", "hatched", "line")
    inner = max(random.uniform(0.1, 0.22), 3 * scale)
    return Style(
        scale=scale,
        walls=walls,
        inner_m=inner,
        outer_m=max(inner, random.uniform(0.18, 0.5)),
        line_m=max(scale, random.uniform(0.012, 0.035)),
        ink=pick(*_INKS),
        doors=pick("swing", "swing", "swing", "leaf", "gap", "gap", "none"),
        windows=pick("blue", "lines", "lines", "gap", "none"),
        turn_deg=pick(0, 0, 90, random.uniform(-3, 3), random.uniform(-45, 45)),
        shear=pick(0, 0, 0, random.uniform(-0.25, 0.25)),
        bend=pick(0, 0, 0, 0, random.uniform(0.2, 0.6)),
        fills=random.random() < 0.25,
        furniture=random.random() < 0.85,
        dimensions=random.random() < 0.5,
        grid_lines=random.random() < 0.2,
        frame=random.random() < 0.35,
        negative=random.random() < 0.1,
        scanned=random.random() < 0.25,
        jpeg_quality=pick(None, None, 85, 60, 40),
    )


def sheet_style(seed: int) -> Style:
    """A drafted sheet, printed at 150 to 250 dots an inch."""
    random = np.random.default_rng([seed, 3])
    scale = random.uniform(0.01, 0.017)
    return replace(
        random_style(seed),
        scale=scale,
        line_m=scale,
        inner_m=random.uniform(0.11, 0.2),
        outer_m=random.uniform(0.2, 0.4),
        walls=random.choice(["outlined", "outlined", "solid", "hatched"]),
        ink=(0, 0, 0),
        doors="swing",
        windows="lines",
        turn_deg=random.choice([0, 0, 90, random.uniform(-30, 30)]),
        shear=0,
        bend=0,
        dimensions=True,
        grid_lines=True,
        frame=True,
        sheet=True,
        negative=False,
    )


class _Pen:
    """Draws in a floor's metres, through the style's shear, bend and turn."""

    def __init__(self, floor: Floor, style: Style) -> None:
        self.style, self.size = style, np.array(floor.size)
        self.per_m = _FINER / style.scale
        corners = self._warp(_around(Rectangle(0, 0, *floor.size).grown(5 if style.sheet else 2.5)))
        self.origin = corners.min(axis=0) - 1.5
        width, height = np.ceil(np.add(np.ptp(corners, axis=0), (8, 3)) / style.scale).astype(int) * _FINER
        self.image = np.full((height, width, 3), 255, np.uint8)
        self.thin = max(1, round(style.line_m * self.per_m))

    def _warp(self, points: ArrayLike) -> NDArray[np.float64]:
        x, y = (np.asarray(points, float) - self.size / 2).T
        z = x + self.style.shear * y + 1j * y
        if self.style.bend:
            radius = self.size[0] / self.style.bend
            z = -1j * (radius - y) * np.exp(1j * z.real / radius)
        z = z * np.exp(1j * math.radians(self.style.turn_deg))
        return np.stack([z.real, z.imag], axis=-1)

    def pixels(self, points: ArrayLike) -> NDArray[np.int32]:
        return ((self._warp(points) - self.origin) * self.per_m).round().astype(np.int32)

    def line(self, points: ArrayLike, colour: Colour | None = None) -> None:
        cv2.polylines(self.image, [self.pixels(points)], False, colour or self.style.ink, self.thin)

    def mask(self, boxes: Sequence[Rectangle]) -> NDArray[np.bool_]:
        canvas = np.zeros(self.image.shape[:2], np.uint8)
        for box in boxes:
            self.fill(box, 1, canvas)
        return canvas > 0

    def fill(self, box: Rectangle, value: Any, canvas: NDArray[Any] | None = None) -> None:
        cv2.fillPoly(self.image if canvas is None else canvas, [self.pixels(_around(box))], value)

    def text(self, words: str, middle: ArrayLike, height_m: float) -> None:
        size = cv2.getFontScaleFromHeight(cv2.FONT_HERSHEY_SIMPLEX, round(height_m * self.per_m))
        width = cv2.getTextSize(words, cv2.FONT_HERSHEY_SIMPLEX, size, 1)[0][0]
        corner = (np.asarray(middle) - (width / 2, 0)).astype(int).tolist()
        cv2.putText(self.image, words, corner, cv2.FONT_HERSHEY_SIMPLEX, size, self.style.ink, 1)


def sketch(floor: Floor, style: Style, seed: int = 0) -> Sketch:
    """Draw a floor. `seed` places the furniture and the noise."""
    random = np.random.default_rng([seed, 2])
    pen = _Pen(floor, style)
    truth = np.zeros(pen.image.shape[:2], np.int32)
    for index, room in enumerate(floor.rooms):
        pen.fill(room, index + 1, truth)
        if style.fills:
            pen.fill(room, _FILLS[random.integers(len(_FILLS))])
        if index not in floor.corridors:
            if style.furniture:
                _furnish(pen, room.grown(-style.outer_m / 2), random)
            middle = pen.pixels([(room.left + room.width / 2, room.top + room.height / 2)])[0]
            pen.text(f"{random.choice(_LABELS)} {101 + index}", middle, random.uniform(0.25, 0.4))
    _annotate(pen, floor)
    if style.sheet:
        _clutter(pen, floor, random)
    truth[_draw_walls(pen, floor, truth > 0)] = 0
    if style.doors in ("swing", "leaf"):
        for door in floor.doors:
            _draw_door(pen, door, random)
    return Sketch(_degraded(resized(pen.image, 1 / _FINER), style, random), truth[::_FINER, ::_FINER], style)


def overlaps(drawn: Sketch, plan: Plan) -> NDArray[np.float64]:
    """For each true room, its best intersection over union with the air cells of one room of the plan."""
    rooms = int(drawn.truth.max()) + 1
    best = np.zeros(rooms)
    y, x = np.indices(drawn.truth.shape) + 0.5
    for cells, to_cell in zip(plan.room, plan.to_cell, strict=True):
        column, row = np.floor(np.tensordot(to_cell, [x, y, np.ones_like(x)], 1)).astype(int)
        found = cells[row.clip(0, cells.shape[0] - 1), column.clip(0, cells.shape[1] - 1)] + 1
        count = len(plan.room_names) + 1
        both = np.bincount((drawn.truth * count + found).ravel(), minlength=rooms * count).reshape(rooms, -1)
        either = both.sum(axis=0) + both.sum(axis=1, keepdims=True) - both
        best = np.maximum(best, (both / np.maximum(either, 1))[:, 1:].max(axis=1))
    return best[1:]


def _around(box: Rectangle) -> NDArray[np.float64]:
    """A box's outline, in steps short enough to bend."""
    left, top, right, bottom = box
    corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    steps = 2 + int(max(box.width, box.height))
    return np.concatenate([np.linspace(corners[index], corners[index + 1], steps) for index in range(4)])


def _arc(x: float, y: float, radius: float) -> NDArray[np.float64]:
    angles = np.linspace(0, 2 * np.pi, 25)
    return np.stack([x + radius * np.cos(angles), y + radius * np.sin(angles)], axis=1)


def _through(opening: Rectangle, reach: float) -> Rectangle:
    """An opening widened to cut through its wall."""
    across = opening.width == 0
    return opening.part(-reach, reach, across=across)


def _draw_walls(pen: _Pen, floor: Floor, inside: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Draw the walls and windows, and return the walls as they would be with no openings."""
    style = pen.style
    half = (style.line_m if style.walls == "line" else style.inner_m) / 2
    whole = pen.mask([room.grown(half) for room in floor.rooms])
    whole &= ~pen.mask([room.grown(-half - 0.5 / pen.per_m) for room in floor.rooms])
    reach = style.outer_m / 2 * pen.per_m
    whole |= grow(inside, reach) & ~shrink(inside, reach)
    doors = floor.doors if style.doors != "none" else ()
    windows = floor.windows if style.windows != "none" else ()
    walls = whole & ~pen.mask(
        [_through(door, half + 0.05) for door in doors]
        + [_through(window, style.outer_m / 2 + 0.06) for window in windows]
    )
    if style.walls in ("solid", "line"):
        pen.image[walls] = style.ink
    else:
        pen.image[walls] = (218, 209, 174) if style.walls == "pale" else _WHITE
        if style.walls == "hatched":
            y, x = np.nonzero(walls)
            stripe = (x + y) % max(round(0.2 * pen.per_m), 4 * pen.thin) < pen.thin
            pen.image[y[stripe], x[stripe]] = style.ink
        pen.image[walls & ~shrink(walls, pen.thin * (2.5 if style.sheet else 1))] = style.ink
    for window in windows:
        if style.windows == "blue":
            pen.fill(_through(window, style.outer_m / 4), (90, 160, 230))
        if style.windows != "gap":
            pen.line(_around(_through(window, style.outer_m / 4)))
    return whole


def _draw_door(pen: _Pen, door: Rectangle, random: np.random.Generator) -> None:
    ends = np.array([door[:2], door[2:]])[:: random.choice([1, -1])]
    width = door.width + door.height
    along = (ends[1] - ends[0]) / width
    out = along[::-1] * random.choice([1, -1])
    leaves = [(ends[0], along), (ends[1], -along)] if width > 1.3 else [(ends[0], along)]
    angles = np.linspace(0, np.pi / 2 if pen.style.doors == "swing" else np.pi / 4, 12)[:, None]
    for hinge, towards in leaves:
        swing = hinge + width / len(leaves) * (np.cos(angles) * towards + np.sin(angles) * out)
        pen.line([hinge, swing[-1]])
        if pen.style.doors == "swing":
            pen.line(swing)


def _furnish(pen: _Pen, room: Rectangle, random: np.random.Generator) -> None:
    """Desks, beds and cupboards, some against a wall, each with a chair."""
    for _ in range(random.integers(1, 4)):
        size = random.permutation([(1.6, 0.8), (2.0, 1.4), (1.2, 0.45), (2.4, 1.1)][random.integers(4)])
        play = np.array([room.width, room.height]) - size
        if play.min() < 1.2:
            continue
        left, top = room[:2] + play * random.uniform(-0.3, 1.3, 2).clip(0, 1)
        piece = Rectangle(left, top, left + size[0], top + size[1])
        if random.random() < 0.2:
            pen.fill(piece, (205, 205, 205))
        pen.line(_around(piece))
        beside = piece.right + 0.3 if left - room.left < play[0] / 2 else left - 0.3
        pen.line(_arc(beside, top + size[1] / 2, 0.23))


def _annotate(pen: _Pen, floor: Floor) -> None:
    """Dimension lines, a structural grid, a compass, a title and a frame."""
    style, (width, height) = pen.style, floor.size
    if style.dimensions:
        pen.line(np.linspace((-0.3, -1.5), (width + 0.3, -1.5), 30))
        pen.line([(-1.5, -0.3), (-1.5, height + 0.3)])
        for x in {0, width, *(room.right for room in floor.rooms if room.top == 0)}:
            pen.line([(x, -1.8), (x, 0)])
        for y in (0, height):
            pen.line([(-1.8, y), (0, y)])
        pen.text(f"{width * 1000:.0f}", pen.pixels([(width / 2, -2.1)])[0], 0.3)
    if style.grid_lines:
        for x in np.arange(2, width, 6):
            pen.line(_arc(x, height + 2.4, 0.4))
            for y in np.arange(-1, height + 1, 1.6):
                pen.line([(x, y), (x, y + 1.1)])
                pen.line([(x, y + 1.3), (x, y + 1.4)])
    rows, columns = pen.image.shape[:2]
    metre = round(pen.per_m)
    x, y = columns - 3 * metre, 3 * metre
    cv2.circle(pen.image, (x, y), metre, style.ink, pen.thin)
    needle = np.array([(x, y - metre), (x + metre // 3, y + metre // 2), (x - metre // 3, y + metre // 2)])
    cv2.fillPoly(pen.image, [needle], style.ink)
    pen.text("SYNTHETIC", (x, rows - 3 * metre), 0.6)
    pen.text("floor plan", (x, rows - 1.3 * metre), 0.4)
    if style.frame:
        corner = (columns - metre // 2, rows - metre // 2)
        cv2.rectangle(pen.image, (metre // 2, metre // 2), corner, style.ink, 3 * pen.thin)
        for top in (2.3, 4.5):
            cv2.rectangle(
                pen.image, (x - 5 * metre // 2, rows - int(top * metre)), corner, style.ink, pen.thin
            )


def _clutter(pen: _Pen, floor: Floor, random: np.random.Generator) -> None:
    """What an architect's sheet has besides its plan."""
    width, height = floor.size
    deck = Rectangle(width, height * 0.2, width + 3.5, height * 0.8)
    pen.line(_around(deck))
    for y in np.arange(deck.top, deck.bottom, 0.14):
        pen.line([(deck.left, y), (deck.right, y)], (170, 170, 170))
    roof = Rectangle(width * 0.1, -4.5, width * 0.5, 0)
    pen.line(_around(roof))
    pen.line(_around(roof.grown(-0.25)))
    pen.fill(Rectangle(width * 0.55, height + 0.3, width, height + 4.5), (215, 215, 215))
    x, y = random.uniform(0.2, 0.8, 2) * floor.size
    for start, stop in (((x, -4), (x, height + 4)), ((-4, y), (width + 4.2, y))):
        pen.line([start, stop])
        pen.line(_arc(*start, 0.6))
    rows, columns = pen.image.shape[:2]
    metre = round(pen.per_m)
    for top in (rows // 3, rows // 3 + 3 * metre):  # a key plan, and a legend's sample of wall
        corner = np.array([columns - 9 * metre // 2, top])
        cv2.rectangle(pen.image, corner, corner + np.array([3, 2]) * metre, pen.style.ink, 3 * pen.thin)


def _degraded(image: Image, style: Style, random: np.random.Generator) -> Image:
    if style.scanned:
        shade = cv2.resize(
            random.uniform(0.82, 1, (3, 3)), image.shape[1::-1], interpolation=cv2.INTER_LINEAR
        )
        values = cv2.GaussianBlur(image, (0, 0), 0.6) * shade[..., None] * (1, 0.98, 0.93)
        values += random.normal(0, 4, (*image.shape[:2], 1))
        values[random.random(image.shape[:2]) < 2e-4] = 70
        image = values.clip(0, 255).astype(np.uint8)
    if style.negative:
        image = ~image
    if style.jpeg_quality:
        jpeg = cv2.imencode(".jpg", image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, style.jpeg_quality])[1]
        image = np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR_RGB), np.uint8)
    return image
