"""A sheet that holds several plans: listing them, and choosing among them."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from bldgctl.errors import InputError
from bldgctl.floorplan.drawing import Drawing
from bldgctl.floorplan.grid import outlines
from bldgctl.floorplan.rooms.room_map import RoomMap
from bldgctl.floorplan.strokes.masks import Mask
from bldgctl.floorplan.text.tags import plain

_TITLE = r"\b(plan|floor|level|storey|basement|grundriss|\w*geschoss|[eou]g|etage|niveau|planta|piano)\b"


def chosen_plans(
    drawing: Drawing, layout: RoomMap, scale: float, numbers: Sequence[int]
) -> tuple[RoomMap, list[Mask], list[str]]:
    """The layout with only the doubts of the plans in `numbers`, those plans, and a line on every plan.

    Plans count from 1 in reading order. With no numbers, all are taken.
    """
    parts = outlines(layout.room > 0)
    boxes = []
    for part in parts:
        left, top, width, height = np.array(cv2.boundingRect(part.view(np.uint8))) / layout.zoom
        boxes.append(np.array([[left, top], [left + width, top + height]]) + layout.corner)

    def owner(x: float, y: float) -> tuple[float, int]:
        """How far a point is from the nearest plan, and that plan's number."""
        return min((math.dist((x, y), np.clip((x, y), *box)), n) for n, box in enumerate(boxes, 1))

    titles = [text for text in drawing.texts if len(text.words) < 50 and re.search(_TITLE, plain(text.words))]
    nearest = {
        owner(t.x, t.y)[1]: t.words
        for t in sorted(titles, key=lambda t: -owner(t.x, t.y)[0] / (t.height + 1))
    }
    listed = []
    for n, (part, box) in enumerate(zip(parts, boxes, strict=True), 1):
        title, middle = f"'{nearest[n]}', " if n in nearest else "", box.mean(axis=0).astype(int).tolist()
        listed.append(f"{n}: {title}{part.sum() * (scale / layout.zoom) ** 2:,.0f} m² at {middle}")
    if missing := [number for number in numbers if not 1 <= number <= len(parts)]:
        raise InputError(f"{drawing.source} has no --plan {missing[0]}. Its plans are {'; '.join(listed)}.")
    if not numbers:
        return layout, parts, listed
    doubts = tuple(doubt for doubt in layout.doubts if owner(doubt.x, doubt.y)[1] in numbers)
    return replace(layout, doubts=doubts), [parts[number - 1] for number in numbers], listed
