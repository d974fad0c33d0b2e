"""A picture of the plan over its drawing, with each room's number."""

import colorsys
import math

import cv2
import numpy as np
import PIL.Image
from PIL import ImageDraw, ImageFont

from bldgctl.building.plan import AIR, INNER_WALL, OUTER_WALL, Plan
from bldgctl.floorplan.drawing import Drawing
from bldgctl.floorplan.label import room_centres
from bldgctl.floorplan.strokes.masks import Image, Mask, resized

PREVIEW = "preview.png"
_WIDTH, _HEADING = 1600, 40


def preview(plan: Plan, drawings: tuple[Drawing, ...]) -> Image:
    """One panel a floor, lowest first. Rooms are tinted, walls dark and windows blue."""
    floors, rows, columns = plan.kind.shape
    across = max(1, min(floors, round(math.sqrt(floors * rows / columns))))
    zoom = max(1, (_WIDTH if floors < 7 else _WIDTH // 2) // max(rows, columns))
    width, height = columns * zoom + _HEADING, rows * zoom + 2 * _HEADING
    sheet = PIL.Image.new("RGB", (max(across * width, 480), math.ceil(floors / across) * height), "white")
    pen = ImageDraw.Draw(sheet)
    heading = ImageFont.load_default(20)
    small = ImageFont.load_default(int(np.clip(0.6 / plan.cell_m * zoom, 11, 26)))
    centres = room_centres(plan)
    for floor in range(floors):
        left, top = floor % across * width + _HEADING // 2, floor // across * height + 3 * _HEADING // 2
        sheet.paste(PIL.Image.fromarray(_panel(plan, floor, drawings, zoom)), (left, top))
        here = [(name, at) for name, at in zip(plan.room_names, centres, strict=True) if at[0] == floor]
        title = f"Floor {floor + 1}: {len(here)} room{'s' * (len(here) != 1)}, {plan.cell_m:.3g} m cells"
        pen.text((left, top - _HEADING), title if drawings else "Schematic: no drawing", "black", heading)
        for name, (_, row, column) in here:
            at = (left + (column + 0.5) * zoom, top + (row + 0.5) * zoom)
            pen.text(at, name, "black", small, anchor="mm", stroke_width=2, stroke_fill="white")
    return np.asarray(sheet)


def walls_found(drawing: Drawing, walls: Mask) -> Image:
    """A drawing that gave no plan, faded, with what was taken for walls in red."""
    picture = 160 + resized(drawing.image, min(1, _WIDTH / max(drawing.image.shape))) // 3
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
