"""A picture of the plan over its drawing, with each room's name and each doubt."""

import colorsys
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import cv2
import numpy as np
import PIL.Image
from PIL import ImageDraw, ImageFont
from scipy import ndimage

from bldgctl.building.layout.plan import AIR, INNER_WALL, OUTER_WALL, OUTSIDE, Plan
from bldgctl.floorplan.drawing import Drawing
from bldgctl.floorplan.formats.svg import font_file
from bldgctl.floorplan.label import room_centres
from bldgctl.floorplan.rooms.room_map import RoomMap
from bldgctl.floorplan.strokes.masks import Image, resized

PREVIEW = "preview.png"
_WIDTH, _HEADING = 1600, 40
_RED = (220, 0, 0)


def preview(plan: Plan, drawings: tuple[Drawing, ...], doubts: Sequence[Mapping[str, Any]] = ()) -> Image:
    """One panel a floor, lowest first. Rooms are tinted, walls dark, windows blue and doubts red."""
    spots = [_spot(plan, doubt) for doubt in doubts]
    plan, shift = _widened(plan, spots)
    floors, rows, columns = plan.kind.shape
    across = max(1, min(floors, round(math.sqrt(floors * rows / columns))))
    zoom = max(1, (_WIDTH if floors < 7 else _WIDTH // 2) // max(rows, columns))
    width, height = columns * zoom + _HEADING, rows * zoom + 2 * _HEADING
    sheet = PIL.Image.new("RGB", (max(across * width, 480), math.ceil(floors / across) * height), "white")
    pen = ImageDraw.Draw(sheet)
    size = int(np.clip(0.5 / plan.cell_m * zoom, 11, 24))
    rooms = list(zip(plan.room_names, room_centres(plan), ndimage.find_objects(plan.room + 1), strict=True))
    for floor in range(floors):
        left, top = floor % across * width + _HEADING // 2, floor // across * height + 3 * _HEADING // 2
        sheet.paste(PIL.Image.fromarray(_panel(plan, floor, drawings, zoom)), (left, top))
        here = [room for room in rooms if room[1][0] == floor]
        title = f"Floor {floor + 1}: {len(here)} room{'s' * (len(here) != 1)}, {plan.cell_m:.3g} m cells"
        pen.text((left, top - _HEADING), title if drawings else "Schematic: no drawing", "black", _font(20))
        for name, (_, row, column), box in here:
            room_px = (box[2].stop - box[2].start) * zoom
            fitted = int(np.clip(1.6 * room_px / max(map(len, name.split() or [" "])), 9, size))
            lines = textwrap.fill(
                name, max(6, int(1.6 * room_px / fitted)), break_long_words=False, break_on_hyphens=False
            )
            at = (left + (column + 0.5) * zoom, top + (row + 0.5) * zoom)
            pen.text(
                at, lines, "black", _font(fitted), "mm", 1, "center", stroke_width=2, stroke_fill="white"
            )
        for number, (own, cell) in enumerate(spots, 1):
            if own == floor:
                x, y = ((cell + shift) * zoom + (left, top)).tolist()
                pen.ellipse((x - 20, y - 20, x + 20, y + 20), outline=_RED, width=3)
                pen.text(
                    (x + 16, y - 16), f"?{number}", _RED, _font(20), "lb", stroke_width=2, stroke_fill="white"
                )
    return np.asarray(sheet)


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(font_file(), size)


def _spot(plan: Plan, doubt: Mapping[str, Any]) -> tuple[int, np.ndarray]:
    """The floor that is nearest to a doubt, and the doubt's column and row there."""

    def distance(floor: int) -> float:
        cells = np.argwhere(plan.kind[floor] == OUTER_WALL)[:, ::-1]
        return float(np.hypot(*(cells - plan.to_cell[floor] @ [*doubt["at"], 1]).T).min())

    floor = min(
        (floor for floor, own in enumerate(plan.drawing) if own + 1 == doubt["drawing"]), key=distance
    )
    return floor, plan.to_cell[floor] @ [*doubt["at"], 1]


def _widened(plan: Plan, spots: Sequence[tuple[int, np.ndarray]]) -> tuple[Plan, np.ndarray]:
    """The plan with enough outside round it to show every doubt, and the columns and rows put before it."""
    size = np.array(plan.kind.shape[:0:-1])
    cells = np.array([[4, 4], size - 4, *(cell for _, cell in spots)])
    before, after = (
        np.ceil(side).astype(int).clip(0) for side in (4 - cells.min(0), cells.max(0) + 4 - size)
    )
    pad = ((0, 0), (before[1], after[1]), (before[0], after[0]))
    to_cell = plan.to_cell.copy()
    to_cell[:, :, 2] += before
    wider = replace(
        plan,
        kind=np.pad(plan.kind, pad, constant_values=OUTSIDE),
        room=np.pad(plan.room, pad, constant_values=-1),
        window=np.pad(plan.window, pad),
        to_cell=to_cell,
    )
    return wider, before


def walls_found(drawing: Drawing, layout: RoomMap) -> Image:
    """A drawing that gave no plan, faded, with what was taken for walls in red."""
    left, top = (round(edge * drawing.zoom) for edge in layout.corner)
    height, width = (round(side * drawing.zoom / layout.zoom) for side in layout.wall.shape)
    image, walls = drawing.image[top : top + height, left : left + width], layout.wall
    picture = 160 + resized(image, min(1, _WIDTH / max(image.shape))) // 3
    shown = cv2.resize(walls.astype(np.float32), picture.shape[1::-1], interpolation=cv2.INTER_AREA)
    picture[shown > 0.2] = (200, 0, 0)
    return picture


def _panel(plan: Plan, floor: int, drawings: tuple[Drawing, ...], zoom: int) -> Image:
    tints = [colorsys.hls_to_rgb(index * 0.382 % 1, 0.82, 0.75) for index in range(len(plan.room_names))]
    kind = plan.kind[floor]
    colour = np.ones((*kind.shape, 3), np.float32)
    colour[kind == AIR] = np.array(tints)[plan.room[floor][kind == AIR]]
    colour[kind == INNER_WALL], colour[kind == OUTER_WALL] = 0.3, 0.1
    colour[plan.window[floor]] = (0.1, 0.5, 1.0)
    colour = colour.repeat(zoom, 0).repeat(zoom, 1)
    if drawings:
        drawing = drawings[plan.drawing[floor]]
        to_panel = plan.to_cell[floor] * zoom
        grey = cv2.cvtColor(drawing.image, cv2.COLOR_RGB2GRAY)
        grey = resized(grey if np.median(grey[::8, ::8]) > 127 else 255 - grey, to_panel[0, 0] / drawing.zoom)
        to_panel[:, :2] = np.eye(2)
        under = cv2.warpAffine(grey, to_panel, colour.shape[1::-1], borderValue=255)
        colour *= 0.6 + under[..., None] * np.float32(0.4 / 255)
    return (colour * 255).astype(np.uint8)
