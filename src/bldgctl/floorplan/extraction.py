import numpy as np

from bldgctl.floorplan.corrections import DrawingCorrections
from bldgctl.floorplan.drawing import TONES, Drawing, Job
from bldgctl.floorplan.layout import Layout, coded_layout, paint
from bldgctl.floorplan.masks import beyond, components, grow, nearest


def extract(drawing: Drawing, job: Job, corrections: DrawingCorrections, scale: float) -> Layout:
    if drawing.coded:
        codes = np.zeros(256, np.uint8)
        codes[TONES] = range(3)
        return coded_layout(codes[drawing.image[..., 0]], corrections)
    image = drawing.image.astype(int)
    marks = paint(corrections, image.shape[:2], 1, 0.1 / scale)
    wall = (image.min(axis=2) < 160) & ~marks.erased | marks.wall
    inside = ~beyond(wall)
    labels, stats = components(inside & ~wall)
    air = (stats[:, 4] * scale**2 > 1)[labels]
    parts, _ = components(inside)
    inside = np.isin(parts, np.unique(parts[air]))
    blue = grow(image[..., 2] - image[..., 0] > 60, 3)
    return Layout(np.where(inside, nearest(labels, air), 0), wall, blue | marks.window)
