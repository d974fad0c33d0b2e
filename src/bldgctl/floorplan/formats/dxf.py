"""DXF drawings. Only the geometry in the file is drawn: no fonts, plot styles, images or references."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from bldgctl.errors import InputError, suggest
from bldgctl.floorplan.drawing import RENDERED_SIDE, Drawing

log = logging.getLogger(__name__)

MAX_ENTITIES = 500_000
MAX_NESTING = 20
_CURVES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"}
_FILLS = {"HATCH", "SOLID", "TRACE"}
_MARGIN = 60


@dataclass(frozen=True)
class _Shape:
    outlines: list[NDArray[np.float64]]
    width: float = 0.0
    fill: tuple[int, ...] | None = None


def read_dxf(path: Path, layers: Sequence[str]) -> Drawing:
    """The model space, with `layers` if any are given, and else all that are switched on."""
    import ezdxf.recover  # a third of a second, which other formats need not pay

    try:
        with path.open("rb") as file:
            binary = file.read(18) == b"AutoCAD Binary DXF"
        document = ezdxf.filemanagement.readfile(path) if binary else ezdxf.recover.readfile(path)[0]
        entities = list(islice(_flattened(document.modelspace(), "0", 0), MAX_ENTITIES + 1))
        if len(entities) > MAX_ENTITIES:
            raise InputError(f"{path} has over {MAX_ENTITIES:,} entities. Export the floor plan alone.")
        chosen = _chosen_layers(path, document, {layer for _, layer in entities}, layers)
        entities = [(entity, layer) for entity, layer in entities if layer in chosen]
        shapes = [shape for entity, layer in entities if (shape := _shape(entity, layer, document))]
    except InputError:
        raise
    except (
        ezdxf.lldxf.const.DXFError,
        OSError,
        ValueError,
        ArithmeticError,
        LookupError,
        TypeError,
    ) as error:
        raise InputError(f"{path} is not a readable DXF file ({error}). Export it again.") from None
    points = np.concatenate([outline for shape in shapes for outline in shape.outlines] or [np.zeros((1, 2))])
    low, size = points.min(axis=0), np.ptp(points, axis=0)
    if not 0 < size.max() < np.inf:
        raise InputError(f"{path} has no lines in its model space. Check --layers, and bind any references.")

    unit = float(size.max()) / RENDERED_SIDE
    width, height = np.ceil(size / unit).astype(int) + 2 * _MARGIN
    image = np.full((height, width, 3), 255, np.uint8)

    def pixels(outline: NDArray[np.float64]) -> NDArray[np.int32]:
        x, y = ((outline - low) / unit + _MARGIN).T
        return np.stack([x, height - y], axis=-1).round().astype(np.int32)

    for shape in sorted(shapes, key=lambda shape: shape.fill is None):
        outlines = [pixels(outline) for outline in shape.outlines]
        if shape.fill:
            cv2.fillPoly(image, outlines, shape.fill)
        else:
            cv2.polylines(image, outlines, False, (0, 0, 0), int(np.clip(round(shape.width / unit), 1, 200)))
    for entity, _ in entities:
        if entity.dxftype() in ("TEXT", "MTEXT"):
            at = np.array(entity.dxf.insert.vec2)
            if ((at >= low) & (at <= low + size)).all():
                text = " ".join(entity.plain_text().split())[:24]
                cv2.putText(image, text, pixels(at).tolist(), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (90, 90, 90))
    log.info("%s is drawn at %.4g drawing units a pixel. --scale is metres a drawing unit.", path, unit)
    metres = _metres_a_unit(path, document.units, float(size.max()))
    return Drawing(image, path.name, scale=metres and metres * unit, unit=unit)


def _flattened(entities: Iterable[Any], parent: str, nesting: int) -> Iterator[tuple[Any, str]]:
    """Each entity with its layer, and the contents of each block. Layer 0 in a block is the block's."""
    if nesting > MAX_NESTING:
        raise ValueError("a block contains itself")
    for entity in entities:
        if not entity.dxf.is_supported("layer"):
            continue
        layer = parent if entity.dxf.layer == "0" else entity.dxf.layer
        yield entity, layer
        if entity.dxftype() == "INSERT" and entity.block() is not None:
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield copy, layer
                yield from _flattened(copy.virtual_entities(), layer, nesting + 1)
        elif entity.dxftype() == "MLINE":
            yield from _flattened(entity.virtual_entities(), layer, nesting + 1)


def _chosen_layers(path: Path, document: Any, used: set[str], patterns: Sequence[str]) -> set[str]:
    if not patterns:
        hidden = {layer.dxf.name.lower() for layer in document.layers if layer.is_off() or layer.is_frozen()}
        shown = sorted(layer for layer in used if layer.lower() not in hidden)
        if len(shown) > 1:
            names = ", ".join(shown[:40]) + (", ..." if shown[40:] else "")
            log.info("Reading every visible layer of %s: %s. Choose the walls with --layers.", path, names)
        return set(shown)
    chosen = set()
    for pattern in patterns:
        wanted = pattern.lower()
        if not (
            found := {name for name in used if name.lower() == wanted or fnmatchcase(name.lower(), wanted)}
        ):
            raise InputError(f"{path} has nothing on a layer '{pattern}'. {suggest(pattern, sorted(used))}")
        chosen |= found
    return chosen


def _shape(entity: Any, layer_name: str, document: Any) -> _Shape | None:
    from ezdxf import colors, path

    kind = entity.dxftype()
    mesh = kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline)
    if kind not in _CURVES | _FILLS or mesh or entity.dxf.invisible:
        return None
    layer = document.layers.get(layer_name) if document.layers.has_entry(layer_name) else None
    linetype = (
        layer.dxf.linetype if layer and entity.dxf.linetype.upper() == "BYLAYER" else entity.dxf.linetype
    )
    if any(word in linetype.upper() for word in ("DASH", "CENTER", "HIDDEN", "PHANTOM", "DOT")):
        return None  # grid lines, and things overhead
    outlines = []
    for curve in path.from_hatch(entity) if kind == "HATCH" else [path.make_path(entity)]:
        if len(curve):
            tolerance = max(
                float(np.ptp([point.vec2 for point in curve.control_vertices()], axis=0).max()), 1e-9
            )
            outlines.append(np.array([point.vec2 for point in curve.flattening(tolerance / 500)]))
    if not outlines or not all(np.isfinite(outline).all() for outline in outlines):
        return None
    if kind in _CURVES or (kind == "HATCH" and not entity.dxf.solid_fill):
        widths = [vertex[2] for vertex in entity] if kind == "LWPOLYLINE" else []
        return _Shape(outlines, max([entity.dxf.const_width, min(widths)]) if widths else 0.0)
    index = abs(layer.color) if layer and entity.dxf.color == colors.BYLAYER else entity.dxf.color
    fill = entity.rgb or (colors.aci2rgb(index) if 0 < index < 256 and index != 7 else (0, 0, 0))
    return _Shape(outlines, fill=tuple(fill))


def _metres_a_unit(path: Path, code: int, length: float) -> float | None:
    """From $INSUNITS, unless that makes the drawing a size that no building is."""
    metres = {1: 0.0254, 2: 0.3048, 4: 0.001, 5: 0.01, 6: 1.0, 10: 0.9144, 14: 0.1, 21: 0.3048006}.get(code)
    if metres and not 3 <= length * metres <= 1000:
        log.warning("%s states units that make it %.4g m long, so they are ignored.", path, length * metres)
        return None
    return metres
