"""Finding each drawing's scale, and its layout at that scale."""

import logging
import math
from collections.abc import Callable, Sequence

import numpy as np

from bldgctl.errors import InputError
from bldgctl.floorplan.corrections import Corrections
from bldgctl.floorplan.drawing import Drawing, DrawingJob
from bldgctl.floorplan.rooms.extract import extract
from bldgctl.floorplan.rooms.room_map import RoomMap
from bldgctl.floorplan.strokes.pens import swing_radius
from bldgctl.floorplan.text.measures import dimensioned_scale, printed_ratios

log = logging.getLogger(__name__)

DOORWAY_M = 0.9
LEAF_M = 0.85
ROOM_M2 = 20.0


class NoOutlineError(InputError):
    def __init__(self, drawing: Drawing, layout: RoomMap, scale: float) -> None:
        width, height = (side * scale for side in drawing.size)
        super().__init__(
            f"{drawing.source} has no closed outline with a room in it. Check --scale, which makes the sheet "
            f"{width:.3g} x {height:.3g} m; try --door 6 for wide gaps, or --threshold 245 for faint lines."
        )
        self.drawing, self.layout = drawing, layout


def scaled_layouts(job: DrawingJob, corrections: Corrections) -> tuple[list[RoomMap], list[float], str]:
    """The layouts, metres a pixel for each, and where the first of those came from."""
    known = [_known_scale(job, corrections, index) for index in range(len(job.drawings))]

    def layouts_at(scales: Sequence[float]) -> list[RoomMap]:
        layouts = []
        for number, (drawing, scale) in enumerate(zip(job.drawings, scales, strict=True), 1):
            layouts.append(extract(drawing, job, corrections.of(number), scale))
            if not layouts[-1].room.any():
                raise NoOutlineError(drawing, layouts[-1], scale)
        return layouts

    if first := next(filter(None, known), None):
        scales = [(entry or first)[0] for entry in known]
        return layouts_at(scales), scales, first[1]
    count = len(job.drawings)
    layouts, scale, source = _settle(lambda scale: layouts_at([scale] * count), job)
    return layouts, [scale] * count, source


def _known_scale(job: DrawingJob, corrections: Corrections, index: int) -> tuple[float, str] | None:
    drawing, settings = job.drawings[index], job.settings
    given = settings.scale and settings.scale * drawing.unit
    if measured := corrections.of(index + 1).scale:
        if settings.area or (given and not math.isclose(given, measured.m_per_px, rel_tol=0.01)):
            log.warning(
                "%s: using %.4g m a pixel, as measured in corrections.yaml. Remove `scale` there to use %s.",
                drawing.source,
                measured.m_per_px,
                "--area" if settings.area else "--scale",
            )
        return measured.m_per_px, "corrections"
    if given:
        return given, "given"
    if settings.area:
        return None
    return (drawing.scale, "file") if drawing.scale else _read_scale(drawing, job)


def _read_scale(drawing: Drawing, job: DrawingJob) -> tuple[float, str] | None:
    """From the sheet's dimensions; else from a printed scale, unless the doors show it was resized."""
    if found := dimensioned_scale(drawing.texts):
        log.info("%s: %.4g m a pixel, from %d pairs of its dimensions.", drawing.source, *found)
        return found[0], "dimensions"
    if not (drawing.paper_m and (ratios := printed_ratios(drawing.texts))):
        return None
    doors = swing_radius(drawing, job)
    for ratio in ratios:
        if not doors or 0.65 < doors[0] * ratio * drawing.paper_m < 1.15:
            log.info(
                "%s: %.4g m a pixel, from its scale of 1:%g.", drawing.source, ratio * drawing.paper_m, ratio
            )
            return ratio * drawing.paper_m, "printed"
    log.warning(
        "%s says 1:%g, which its doors do not fit. It may have been resized.", drawing.source, ratios[0]
    )
    return None


def _settle(
    layouts_at: Callable[[float], list[RoomMap]], job: DrawingJob
) -> tuple[list[RoomMap], float, str]:
    """Cleaning needs a scale and a scale needs clean rooms, so alternate until the two agree."""
    first = job.drawings[0]
    longest, doors = max(first.size), None if first.coded else swing_radius(first, job)
    scale = float(np.clip(0.04, 20 / longest, 70 / longest))  # most sheets show 20 to 70 m
    scale = float(f"{LEAF_M / doors[0]:.3g}") if doors else scale
    for _ in range(3):
        layouts, tried = layouts_at(scale), scale
        printed = np.array([value for layout in layouts for value in layout.printed])
        source, how = "estimated", ""
        if job.settings.area:
            scale, source = math.sqrt(job.settings.area / sum(layout.area_px for layout in layouts)), "area"
        elif len(printed) >= 3 and np.mean(np.abs(printed / np.median(printed) - 1) < 0.06) >= 0.5:
            scale, source = float(np.median(printed)), "areas"
        elif doors:
            how = f"the median of {doors[1]} swings in doorways to be {LEAF_M} m"
        else:
            scale, how = _estimate(layouts)
        if abs(math.log(scale / tried)) < 0.15:
            break
    if source == "areas":
        log.info("%s: %.4g m a pixel, from the printed areas of %d rooms.", first.source, scale, len(printed))
    if how:
        log.warning(
            "No scale was given, and none could be read. Estimated %.3g m a pixel, by taking %s; every "
            "area and energy figure depends on it. Set it with --scale or --area, or measure it in "
            "`bldgctl label --web`.",
            scale,
            how,
        )
    return layouts, scale, source


def _estimate(layouts: Sequence[RoomMap]) -> tuple[float, str]:
    areas = np.concatenate([np.bincount(layout.room.ravel())[1:] / layout.zoom**2 for layout in layouts])
    areas = areas[areas > 0]
    doors = [width for layout in layouts for width in layout.doors]
    if len(doors) >= max(3, len(areas) / 3):
        scale = DOORWAY_M / float(np.median(doors))
        how = f"the median of {len(doors)} doorways to be {DOORWAY_M} m"
    else:
        scale, how = math.sqrt(ROOM_M2 / np.median(areas)), f"the median room to be {ROOM_M2:g} m²"
    return float(f"{scale:.3g}"), how
