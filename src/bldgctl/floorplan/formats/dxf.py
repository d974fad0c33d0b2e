"""DXF drawings. Only the geometry in the file is drawn: no fonts, plot styles, images or references."""

import io
import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from bldgctl.errors import InputError, suggest
from bldgctl.floorplan.drawing import RENDERED_SIDE, Drawing, Text
from bldgctl.floorplan.formats.dxf_blocks import BlockError, ModelSpace, Points, Shape, indexed_colour
from bldgctl.floorplan.formats.layers import Role, layered, role_of
from bldgctl.floorplan.strokes.masks import Image

log = logging.getLogger(__name__)

MAX_ENTITIES = 500_000
_MARGIN = 60
_STATED_M = {1: 0.0254, 2: 0.3048, 4: 0.001, 5: 0.01, 6: 1.0, 10: 0.9144, 14: 0.1, 21: 0.3048006}
_USUAL_UNITS = {0.001: "millimetres", 0.01: "centimetres", 0.0254: "inches", 0.3048: "feet", 1.0: "metres"}


@dataclass(frozen=True)
class _Frame:
    """The picture of the model space. It spans every visible layer, whichever of them are read."""

    low: complex
    size: complex

    @property
    def unit(self) -> float:
        return max(self.size.real, self.size.imag) / RENDERED_SIDE

    @property
    def shape(self) -> tuple[int, int]:
        height, width = (
            math.ceil(side / self.unit) + 2 * _MARGIN for side in (self.size.imag, self.size.real)
        )
        return height, width

    def pixels(self, points: Points) -> NDArray[np.float64]:
        placed = (points - self.low) / self.unit
        return np.stack([placed.real + _MARGIN, self.shape[0] - placed.imag - _MARGIN], axis=-1).clip(
            -1e6, 1e6
        )


def read_dxf(path: Path, layers: Sequence[str]) -> Drawing:
    """The model space, with `layers` if any are given, and else all that are switched on."""
    import ezdxf  # a third of a second, which other formats need not pay

    try:
        document = _load(path, layers)
        space = ModelSpace(document)
        hidden = {layer.dxf.name.lower() for layer in document.layers if layer.is_off() or layer.is_frozen()}
        visible = {layer for layer in space.counts if layer.lower() not in hidden}
        chosen = _matching(path, set(space.counts), layers) if layers else visible
        _check_count(path, sum(space.counts[layer] for layer in chosen))
        corners = space.corners(visible)
        corners = corners if len(corners) else space.corners(chosen)
        few = sum(space.counts[layer] for layer in visible | chosen) <= MAX_ENTITIES
        shown = space.shapes(visible | chosen if few else chosen)
    except InputError:
        raise
    except BlockError as error:
        raise InputError(f"{path} {error}") from None
    except (
        ezdxf.lldxf.const.DXFError,
        OSError,
        ValueError,
        ArithmeticError,
        LookupError,
        TypeError,
    ) as error:
        raise InputError(f"{path} is not a readable DXF file ({error}). Export it again.") from None
    read = [shape for shape in shown if shape.layer in chosen and not shape.words]
    if not read or not 0 < _span(corners) < np.inf:
        raise InputError(f"{path} has no lines in its model space. Check --layers, and bind any references.")
    low = complex(corners.real.min(), corners.imag.min())
    frame = _Frame(low, complex(corners.real.max(), corners.imag.max()) - low)
    log.info("%s is drawn at %.4g drawing units a pixel. --scale is metres a drawing unit.", path, frame.unit)

    roles = _roles({shape.layer for shape in read}, given=bool(layers))
    parts = [(shape, roles[shape.layer] if shape.role == Role.UNKNOWN else shape.role) for shape in read]
    if all(role == Role.CLUTTER for _, role in parts):
        parts = [(shape, Role.UNKNOWN) for shape in read]
    metres = _metres_a_unit(path, document.units, RENDERED_SIDE * frame.unit, parts)
    zoom = 1 if metres and metres * frame.unit < 0.02 else 2

    def only(wanted: set[Role]) -> Image:
        return _drawn([shape for shape, role in parts if role in wanted], space, frame, zoom, weighed=True)

    if Role.WALL not in roles.values() and len(roles) > 1 and not layers:
        names = ", ".join(sorted(roles)[:40]) + ", ..." * (len(roles) > 40)
        log.info("No layer of %s is named for walls: %s. Choose them with --layers.", path, names)
    return Drawing(
        _lettered(_drawn([shape for shape in shown if not shape.words], space, frame, 1), shown, frame),
        path.name,
        scale=metres and metres * frame.unit,
        unit=frame.unit,
        texts=tuple(_text(shape, frame) for shape in shown if shape.words),
        linework=only(set(Role) - {Role.CLUTTER}),
        layers=layered(path, roles, only),
    )


def _load(path: Path, layers: Sequence[str]) -> Any:
    import ezdxf.recover

    raw = path.read_bytes()
    if raw.startswith(b"AutoCAD Binary DXF"):
        return ezdxf.filemanagement.readfile(path)
    logger = logging.getLogger("ezdxf")  # it reports each flaw that it mends
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        return ezdxf.recover.read(io.BytesIO(_within_limit(path, raw, layers)))[0]
    finally:
        logger.setLevel(level)


def _within_limit(path: Path, raw: bytes, layers: Sequence[str]) -> bytes:
    """Parsing takes a minute for half a million entities, so they are first counted, and thinned, as text."""
    section = re.search(rb"\n *2\r?\nENTITIES\r?(?=\n)", raw)
    if not section or raw.count(b"\n") < 4 * MAX_ENTITIES:
        return raw
    start, stop = section.end(), raw.find(b"\nENDSEC", section.end()) + len(b"\nENDSEC")
    marks = re.compile(rb"\n *0\r?\n(?!VERTEX|SEQEND|ATTRIB)(?=[A-Z])").finditer(raw, start, stop)
    edges = [mark.start() for mark in marks]
    if len(edges) - 1 <= MAX_ENTITIES:
        return raw
    if not layers:
        _check_count(path, len(edges) - 1)
    layer = re.compile(rb"\n *8\r?\n([^\r\n]*)")
    entities = [raw[near:far] for near, far in pairwise(edges)]
    names = [found[1].decode(errors="replace") if (found := layer.search(e)) else "0" for e in entities]
    chosen = {name for name in set(names) if any(_fits(name, pattern) for pattern in layers)}
    kept = [e for e, name in zip(entities, names, strict=True) if name in chosen or b"\nINSERT" in e[:16]]
    _check_count(path, len(kept))
    return raw[: edges[0]] + b"".join(kept) + raw[edges[-1] :]


def _check_count(path: Path, count: int) -> None:
    if count > MAX_ENTITIES:
        raise InputError(
            f"{path} has over {MAX_ENTITIES:,} entities. Choose fewer with --layers, or export less."
        )


def _fits(name: str, pattern: str) -> bool:
    return name.lower() == pattern.lower() or fnmatchcase(name.lower(), pattern.lower())


def _matching(path: Path, used: set[str], patterns: Sequence[str]) -> set[str]:
    chosen = set()
    for pattern in patterns:
        if not (found := {name for name in used if _fits(name, pattern)}):
            raise InputError(f"{path} has nothing on a layer '{pattern}'. {suggest(pattern, sorted(used))}")
        chosen |= found
    return chosen


def _roles(layers: set[str], *, given: bool) -> dict[str, Role]:
    """A layer that was asked for is never left out. Beside one named for walls, it holds walls too."""
    roles = {layer: role_of(layer) for layer in layers}
    if not given:
        return roles
    other = Role.WALL if Role.WALL in roles.values() else Role.UNKNOWN
    return {layer: other if role in (Role.CLUTTER, Role.UNKNOWN) else role for layer, role in roles.items()}


def _span(points: Points) -> float:
    return float(max(np.ptp(points.real), np.ptp(points.imag))) if len(points) else 0.0


def _drawn(
    shapes: Sequence[Shape], space: ModelSpace, frame: _Frame, zoom: int, weighed: bool = False
) -> Image:
    """Black lines over coloured fills. If `weighed`, pens of 0.35 mm and of 0.6 mm are wider."""
    image = np.full((*np.multiply(frame.shape, zoom), 3), 255, np.uint8)
    layers = {name: space.layer(name) for name in {shape.layer for shape in shapes}}

    def width(shape: Shape) -> int:
        layer = layers[shape.layer]
        weight = layer.dxf.lineweight if layer and shape.weight < 0 else shape.weight
        pen = 1 + (weight >= 35) + (weight >= 60) if weighed else 1
        return min(max(round(shape.width / frame.unit * zoom), pen), 200)

    def pixels(shape: Shape) -> list[NDArray[np.int32]]:
        return [(frame.pixels(outline) * zoom).round().astype(np.int32) for outline in shape.outlines]

    for shape in (shape for shape in shapes if shape.filled):
        layer = layers[shape.layer]
        cv2.fillPoly(image, pixels(shape), shape.colour or indexed_colour(abs(layer.color) if layer else 7))
    for thickness, lines in groupby((shape for shape in shapes if not shape.filled), width):
        cv2.polylines(image, [line for shape in lines for line in pixels(shape)], False, (0, 0, 0), thickness)
    return image


def _lettered(image: Image, shapes: Sequence[Shape], frame: _Frame) -> Image:
    """The start of each text, small enough to leave the walls clear."""
    for at, lines in groupby((shape for shape in shapes if shape.words), lambda shape: shape.outlines[0][0]):
        offset = at - frame.low
        if 0 <= offset.real <= frame.size.real and 0 <= offset.imag <= frame.size.imag:
            words, corner = " ".join(line.words for line in lines)[:24], frame.pixels(np.array(at)).round()
            cv2.putText(
                image, words, corner.astype(int).tolist(), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (90, 90, 90)
            )
    return image


def _text(shape: Shape, frame: _Frame) -> Text:
    _, left, right, top = frame.pixels(shape.outlines[0])
    (x, y), (across, down) = (left + right) / 2, np.abs(right - left)
    length, height = math.dist(left, right), 2 * math.dist(left, top)
    return Text(words=shape.words, x=x, y=y, length=length, height=height, upright=bool(down > across))


def _metres_a_unit(path: Path, code: int, length: float, parts: Sequence[tuple[Shape, Role]]) -> float | None:
    """From $INSUNITS, unless the door swings or the drawing's size say otherwise."""
    stated = _STATED_M.get(code)
    swings = [(shape, role) for shape, role in parts if shape.swing and role != Role.CLUTTER]
    doors = [shape for shape, role in swings if role in (Role.DOOR, Role.OPENING)] or [s for s, _ in swings]
    radii = np.array([abs(shape.outlines[0][0] - shape.outlines[0][-1]) / math.sqrt(2) for shape in doors])

    def support(metres: float) -> int:
        fits = 3 <= length * metres <= 1000
        return int(np.count_nonzero((radii * metres > 0.55) & (radii * metres < 1.25))) if fits else -1

    best = max(_USUAL_UNITS, key=support)
    if support(best) >= max(2, len(radii) / 3) and support(best) > 3 * (support(stated) if stated else 0):
        (log.warning if stated else log.info)(
            "%s %s, but its %d door swings fit %s, so those are used. Set another unit with --scale.",
            path.name,
            f"states {_USUAL_UNITS.get(stated, 'other units')}" if stated else "states no unit",
            support(best),
            _USUAL_UNITS[best],
        )
        return best
    if stated and support(stated) < 0:
        log.warning("%s states units that make it %.4g m long, so they are ignored.", path, length * stated)
        return None
    return stated
