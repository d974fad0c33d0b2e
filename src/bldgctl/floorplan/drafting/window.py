"""The part of a large sheet that holds the plan, where rooms can be found in finer pixels."""

from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from bldgctl.floorplan.corrections import DrawingCorrections
from bldgctl.floorplan.drawing import Drawing, DrawingJob
from bldgctl.floorplan.strokes.ink import WORKING_M, WORKING_PIXELS, prepared
from bldgctl.floorplan.strokes.masks import Image

MARGIN_M = 8.0


def narrowed(
    drawing: Drawing, job: DrawingJob, corrections: DrawingCorrections, scale: float
) -> tuple[Drawing, DrawingJob, DrawingCorrections, tuple[int, int]]:
    """The same three, cut to the named walls or to --crop, and the pixel at which the cut begins."""
    size, crop = np.array(drawing.size), job.settings.crop
    box = np.reshape(crop or (0, 0, *size), (2, 2))
    if size.prod() * (scale / WORKING_M) ** 2 <= WORKING_PIXELS:
        return drawing, job, corrections, (0, 0)
    if drawing.layers is not None:
        walls = prepared(drawing, job, drawing.layers)[0][..., 0] > 30
        left, top, width, height = np.array(cv2.boundingRect(walls.view(np.uint8))) * size[0] / walls.shape[1]
        box = np.array([[left, top], [left + width, top + height]]) if min(width, height) * scale > 4 else box
    margin = MARGIN_M / scale
    (left, top), (right, bottom) = (box + np.array([[-margin], [margin]])).clip(0, size).astype(int).tolist()
    if not 0 < (right - left) * (bottom - top) < 0.7 * size.prod() or (crop and (box[0] >= size).any()):
        return drawing, job, corrections, (0, 0)

    def cut(image: Image) -> Image:
        zoom = round(image.shape[1] / size[0])
        return image[top * zoom : bottom * zoom, left * zoom : right * zoom]

    def moved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: moved(part) for key, part in value.items()}
        if isinstance(value, tuple) and value and isinstance(value[0], float):
            return value[0] - left, value[1] - top
        return tuple(map(moved, value)) if isinstance(value, tuple) else value

    part = replace(
        drawing,
        image=cut(drawing.image),
        linework=None if drawing.linework is None else cut(drawing.linework),
        layers=None if drawing.layers is None else cut(drawing.layers),
        texts=tuple(
            text.model_copy(update={"x": text.x - left, "y": text.y - top}) for text in drawing.texts
        ),
    )
    if crop:
        within = (np.reshape(crop, (2, 2)) - (left, top)).clip(0).ravel().tolist()
        job = replace(job, settings=job.settings.model_copy(update={"crop": tuple(within)}))
    return part, job, DrawingCorrections.model_validate(moved(corrections.model_dump())), (left, top)
