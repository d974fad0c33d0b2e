"""Plans that owe nothing to the product's generator: polygons in metres, drawn by other libraries."""

import io
from dataclasses import dataclass, field, replace
from itertools import pairwise

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from PIL import Image, ImageDraw, ImageFont

MARGIN_M = 3


def box(left, top, right, bottom):
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom)], float)


@dataclass(frozen=True)
class Shape:
    rooms: list
    outlines: list
    """The outer walls, those round a courtyard included."""
    doors: list
    """The two ends of each."""
    windows: list = field(default_factory=list)
    desks: list = field(default_factory=list)

    def placed(self, degrees=0):
        """Turned, and moved clear of the page's edges."""
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        turn = np.array([[cos, sin], [-sin, cos]])
        shift = MARGIN_M - (self.outlines[0] @ turn).min(axis=0)
        parts = {key: [np.array(part) @ turn + shift for part in value] for key, value in vars(self).items()}
        return replace(self, **parts)

    @property
    def page(self):
        return self.outlines[0].max(axis=0) + np.array([3 * MARGIN_M, MARGIN_M])

    def walls(self, loops, gaps):
        """The sides of `loops`, less the `gaps` that lie along them."""
        for start, stop in (side for loop in loops for side in pairwise([*loop, loop[0]])):
            length = np.linalg.norm(stop - start)
            along = (stop - start) / length
            on_line = [gap for gap in gaps if np.abs((gap - start) @ [along[1], -along[0]]).max() < 1e-6]
            cuts = np.clip(sorted(sorted((gap - start) @ along) for gap in on_line), 0, length)
            for near, far in np.array([0, *cuts.ravel(), length]).reshape(-1, 2):
                if far - near > 1e-6:
                    yield np.array([start + near * along, start + far * along])

    def swings(self):
        angles = np.linspace(0, np.pi / 2, 12)[:, None]
        for hinge, latch in self.doors:
            x, y = latch - hinge
            yield np.vstack([hinge + np.cos(angles) * (x, y) + np.sin(angles) * (y, -x), hinge])

    def found(self, plan, scale):
        """For each room, the share of it that one room of the plan covers; 0 if that one covers another."""
        shares, owners = [], []
        for room in self.rooms:
            points = np.random.default_rng(0).uniform(room.min(axis=0), room.max(axis=0), (600, 2))
            pixels = points[Outline(room).contains_points(points)] / scale
            cells = (pixels @ plan.to_cell[0, :, :2].T + plan.to_cell[0, :, 2]).astype(int)
            column, row = cells.clip(0, np.array(plan.room.shape[:0:-1]) - 1).T
            counts = np.bincount(plan.room[0, row, column] + 1, minlength=2)[1:]
            owners.append(counts.argmax())
            shares.append(counts.max() / max(counts.sum(), len(pixels) / 2))
        return [share * (owners.count(owner) == 1) for share, owner in zip(shares, owners, strict=True)]


def _row(edges, top, bottom, door_y, offset, width=0.9):
    rooms = [box(left, top, right, bottom) for left, right in pairwise(edges)]
    doors = [[(left + offset, door_y), (left + offset + width, door_y)] for left in edges[:-1]]
    window_y = top + bottom - door_y
    windows = [[(left + 1, window_y), (right - 1, window_y)] for left, right in pairwise(edges)]
    desks = [box(right - 2.2, top + 1.2, right - 0.6, top + 2) for right in edges[1:]]
    return rooms, doors, windows, desks


def _join(outlines, halls, *rows, doors=()):
    rooms, own_doors, windows, desks = ([item for row in rows for item in row[k]] for k in range(4))
    halls, outlines = ([np.array(loop, float) for loop in loops] for loops in (halls, outlines))
    return Shape([*rooms, *halls], outlines, [*own_doors, *doors], windows, desks)


def offices(offset=0.5, width=0.9):
    """Seven rooms off a corridor that has a front door."""
    rows = _row([0, 4, 8, 13, 18], 0, 5, 5, offset, width), _row([0, 6, 13, 18], 7, 12, 7, offset, width)
    return _join([box(0, 0, 18, 12)], [box(0, 5, 18, 7)], *rows, doors=[[(0, 5.5), (0, 6.5)]])


def ell():
    outline = [(0, 0), (20, 0), (20, 6.5), (7, 6.5), (7, 16), (0, 16)]
    hall = [(0, 4.5), (20, 4.5), (20, 6.5), (7, 6.5), (7, 16), (5, 16), (5, 6.5), (0, 6.5)]
    wing = [box(0, 6.5, 5, 11), box(0, 11, 5, 16)], [[(5, 8), (5, 9)], [(5, 12), (5, 13.6)]], [], []
    return _join([outline], [hall], _row([0, 5, 10, 14, 20], 0, 4.5, 4.5, 1.5), wing)


def courtyard():
    sides = [box(0, 5, 6, 13), box(14, 5, 20, 13)]
    rows = _row([0, 6, 14, 20], 0, 5, 5, 1), _row([0, 6, 14, 20], 13, 18, 13, 1)
    shape = _join([box(0, 0, 20, 18), box(6, 5, 14, 13)], sides, *rows)
    return replace(shape, windows=[*shape.windows, [(6, 7), (6, 11)], [(14, 7), (14, 11)]])


def rotunda():
    """Six rooms round a hall."""
    ring = np.exp(1j * np.linspace(0, 2 * np.pi, 49)).view(float).reshape(-1, 2)
    rooms = [np.vstack([9 * ring[k : k + 9], 4 * ring[k : k + 9 : 4][::-1]]) for k in range(0, 48, 8)]
    doors = [
        [4 * (ring[k] + share * (ring[k + 4] - ring[k])) for share in (0.3, 0.75)] for k in range(0, 48, 8)
    ]
    return Shape([*rooms, 4 * ring[:-1:4]], [9 * ring[:-1]], doors)


def with_pillow(
    shape,
    scale,
    inner=0.15,
    outer=0.3,
    *,
    swings=False,
    desks=None,
    windows=None,
    ink="black",
    paper="white",
    fills=(),
):
    """Hard-edged lines, with names, a compass and a title block. `desks` and `windows` are colours."""
    image = Image.new("RGB", tuple((shape.page / scale).astype(int).tolist()), paper)
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(max(8, 0.4 / scale))

    def pixels(points):
        return (np.array(points) / scale).round().ravel().tolist()

    for room, colour in zip(shape.rooms, fills, strict=False):
        pen.polygon(pixels(room), colour)
    for desk in shape.desks if desks else ():
        pen.polygon(pixels(desk), desks, ink)
    for number, room in enumerate(shape.rooms[:-1]):
        pen.text(pixels(room.mean(axis=0) + np.array([0, 0.4])), f"Office {number}", ink, font, "mm")
    gaps = shape.doors + (shape.windows if windows else [])
    for loops, width in ((shape.rooms, inner), (shape.outlines, outer)):
        for wall in shape.walls(loops, gaps):
            pen.line(pixels(wall), ink, max(1, round(width / scale)))
    for window in shape.windows if windows else ():
        pen.line(pixels(window), windows, max(1, round(0.06 / scale)))
    for swing in shape.swings() if swings else ():
        pen.line(pixels(swing), ink)
    right, bottom = shape.page
    pen.ellipse(pixels([(right - 4, 1), (right - 2, 3)]), outline=ink, width=2)
    pen.rectangle(pixels([(right - 7, bottom - 4), (right - 1, bottom - 1)]), outline=ink, width=2)
    pen.text(pixels([right - 4, bottom - 2.5]), "LEVEL 1", ink, font, "mm")
    return image


def with_matplotlib(shape, scale, inner=0.15, outer=0.3, *, core=None, grid=None, form="png"):
    """Smooth lines, bold names, desks and door swings. `core` is the colour inside outlined walls."""
    figure = Figure(figsize=shape.page / scale / 72, dpi=72)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, shape.page[0]), ylim=(shape.page[1], 0))
    axes.axis("off")
    thin = max(0.8, 0.02 / scale)
    for colour, less in (("black", 0), (core, 2 * thin))[: 2 if core else 1]:
        for loops, width in ((shape.rooms, inner), (shape.outlines, outer)):
            for wall in shape.walls(loops, shape.doors):
                axes.plot(*wall.T, color=colour, linewidth=width / scale - less, solid_capstyle="projecting")
    for line in [*shape.swings(), *(desk[[0, 1, 2, 3, 0]] for desk in shape.desks)]:
        axes.plot(*line.T, color="0.25", linewidth=thin)
    for number, room in enumerate(shape.rooms[:-1]):
        x, y = room.mean(axis=0)
        axes.text(x, y + 0.8, f"ROOM 1{number:02}", size=0.5 / scale, weight="bold", ha="center")
    for x in np.arange(MARGIN_M + 2.5, shape.outlines[0][:, 0].max(), 6) if grid else ():
        axes.plot([x, x], [1, shape.page[1] - 1], color="0.3", linestyle=grid, linewidth=thin)
    figure.savefig(file := io.BytesIO(), format=form)
    return file.getvalue()


def architects_sheet(shape, form, *, note="SCALE 1:100", dimensions=True, copies=1, tags=None, dpi=110):
    """Outlined walls at 1:100, with tags, a border, a title block, a key plan, grid lines, a deck and a roof.

    `tags` replaces the lines of text in the rooms with these indices. `copies` stand side by side.
    """
    (left, top), (right, bottom) = shape.outlines[0].min(axis=0), shape.outlines[0].max(axis=0)
    pitch = right + 7
    width, height, points = pitch * copies + 7, bottom + 7, 0.72 / 0.0254  # points of paper to a metre
    figure = Figure(figsize=(width * points / 72, height * points / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    axes.axis("off")

    def line(corners, weight=0.25, colour="black", shift=0, **style):
        axes.plot(
            *(np.array(corners, float) + np.array([shift, 0])).T, color=colour, linewidth=weight, **style
        )

    def ring(*edges, **style):
        line(box(*edges)[[0, 1, 2, 3, 0]], **style)

    for copy in range(copies):
        x = copy * pitch
        for colour, less in (("black", 0), ("white", 2.4)):
            for loops, thickness in ((shape.rooms, 0.17), (shape.outlines, 0.3)):
                for wall in shape.walls(loops, shape.doors + shape.windows):
                    line(wall, thickness * points - less, colour, x, solid_capstyle="projecting", zorder=3)
        for window in shape.windows:
            for side in (-0.06, 0.06):
                line(window + np.array([0, side]), shift=x)
        for thin in [*shape.swings(), *(desk[[0, 1, 2, 3, 0]] for desk in shape.desks)]:
            line(thin, shift=x)
        for index, room in enumerate(shape.rooms):
            lines = (tags or {}).get(index, ["OFFICE", f"{copy + 1}{index + 1:02}"])
            for row, words in enumerate(lines):
                axes.text(*room.mean(axis=0) + np.array([x, 0.45 * row]), words, size=8, ha="center")
        for across in np.arange(left + 2.7, right, 6):
            line([(across, 1.8), (across, bottom + 2)], shift=x, linestyle="-.")
        line([(1, top + 3.3), (right + 5, top + 3.3)], shift=x)
        ring(right, top + 6, right + 3.5, bottom, shift=x)
        for y in np.arange(top + 6, bottom, 0.15):
            line([(right, y), (right + 3.5, y)], colour="0.7", shift=x)
        for inset in (0, 0.25):
            ring(left + 8 + inset, bottom, right - inset, bottom + 3 - inset, shift=x)
        axes.text(x + left, bottom + 4.5, f"LEVEL {copy + 1} PLAN", size=14)
    edges = sorted({edge for room in shape.rooms if room[:, 1].min() == top for edge in room[:, 0]})
    for near, far in pairwise(edges if dimensions else []):
        line([(near, top - 0.3), (near, top - 1.3), (far, top - 1.3), (far, top - 0.3)])
        axes.text((near + far) / 2, top - 1.5, f"{(far - near) * 1000:.0f}", size=7, ha="center")
    ring(0.4, 0.4, width - 0.4, height - 0.4, weight=2)
    for y in (0.4, height - 7, height - 3.5):
        ring(width - 6, y, width - 0.4, height - 0.4, weight=1.2)
    ring(width - 5, 2, width - 1.5, 4.5, weight=2.5)
    axes.text(width - 5.5, height - 5, "SYNTHETIC", size=14)
    axes.text(width - 5.5, height - 1.5, note, size=10)
    with matplotlib.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}):
        figure.savefig(file := io.BytesIO(), format=form, dpi=dpi)
    return file.getvalue()
