"""The shapes and lettering of a DXF's model space. Each block is read once, however often it is placed."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bldgctl.floorplan.formats.layers import Role, role_of

MAX_NESTING = 100
_CURVES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"}
_FILLS = {"HATCH", "SOLID", "TRACE"}
_DASHED = ("DASH", "CENTER", "HIDDEN", "PHANTOM", "DOT")

Points = NDArray[np.complex128]
"""Each as x + iy."""


class BlockError(Exception):
    """Blocks that cannot be unpacked. The message follows the file's name."""


@dataclass(frozen=True)
class Shape:
    layer: str
    outlines: list[Points]
    width: float = 0.0
    filled: bool = False
    colour: tuple[int, ...] | None = None
    """Of a fill; None for the layer's."""
    solid: bool | None = None
    """Whether its line is unbroken; None for the layer's."""
    weight: int = -1
    """Of its pen, in hundredths of a millimetre; negative for the layer's."""
    swing: bool = False
    """It is a quarter of a circle."""
    words: str = ""
    """For lettering, whose one outline is its insertion point, the middle of each end, and its top."""
    role: Role = Role.UNKNOWN
    """From the name of the block that it is in."""


@dataclass(frozen=True)
class _Placed:
    name: str
    layer: str
    across: complex
    up: complex
    origins: Points
    """One for each copy of an array."""


@dataclass
class _Block:
    shapes: list[Shape] = field(default_factory=list)
    placed: list[_Placed] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    """Entities on each layer, with those of the blocks in it."""
    depth: int = 0


class ModelSpace:
    def __init__(self, document: Any) -> None:
        self.document = document
        self._blocks: dict[str, _Block] = {}
        self._hulls: dict[tuple[str, str], Points] = {}
        self._top = self._read(document.modelspace(), ())
        self.counts = self._top.counts

    def shapes(self, layers: set[str]) -> list[Shape]:
        """What is on these layers, less dashed lines, which are grid lines and things overhead."""
        return list(self._unpacked(self._top, "0", layers))

    def corners(self, layers: set[str]) -> Points:
        """Points that span the lines of these layers, found without unpacking every block."""
        self._hulls.clear()
        return self._hull(self._top, "0", layers)

    def layer(self, name: str) -> Any:
        return self.document.layers.get(name) if self.document.layers.has_entry(name) else None

    def _own(self, block: _Block, parent: str, layers: set[str]) -> Iterator[Shape]:
        solid: dict[str, bool] = {}
        for shape in block.shapes:
            if (name := parent if shape.layer == "0" else shape.layer) in layers:
                if name not in solid:
                    solid[name] = not (layer := self.layer(name)) or _is_solid(layer.dxf.linetype)
                if solid[name] if shape.solid is None else shape.solid:
                    yield shape if name == shape.layer else replace(shape, layer=name)

    def _unpacked(self, block: _Block, parent: str, layers: set[str]) -> Iterator[Shape]:
        yield from self._own(block, parent, layers)
        for placed in block.placed:
            inner, layer = self._blocks[placed.name], parent if placed.layer == "0" else placed.layer
            if not any((layer if name == "0" else name) in layers for name in inner.counts):
                continue
            named = role_of(placed.name)
            for shape in self._unpacked(inner, layer, layers):
                turned = [_turned(outline, placed) for outline in shape.outlines]
                # A block named for its walls is as often a whole plan.
                role = named if named in (Role.DOOR, Role.GLAZING) else shape.role
                for origin in placed.origins:
                    outlines = [outline + origin for outline in turned]
                    yield replace(shape, outlines=outlines, width=shape.width * abs(placed.across), role=role)

    def _hull(self, block: _Block, parent: str, layers: set[str]) -> Points:
        own = self._own(block, parent, layers)
        parts = [outline for shape in own if not shape.words for outline in shape.outlines]
        for placed in block.placed:
            key = placed.name, parent if placed.layer == "0" else placed.layer
            if key not in self._hulls:
                self._hulls[key] = self._hull(self._blocks[placed.name], key[1], layers)
            parts.append((_turned(self._hulls[key], placed) + _outermost(placed.origins)[:, None]).ravel())
        return _outermost(np.concatenate([np.zeros(0, complex), *parts]))

    def _read(self, entities: Iterable[Any], within: tuple[str, ...]) -> _Block:
        block = _Block()
        for entity in _expanded(entities):
            layer = entity.dxf.layer
            block.counts[layer] += 1
            if entity.dxftype() != "INSERT":
                block.shapes += _shapes(entity)
            elif (layout := entity.block()) is not None:
                if layout.name in within:
                    raise BlockError(f"has a block, {layout.name}, that contains itself. Audit the drawing.")
                if layout.name not in self._blocks and len(within) < MAX_NESTING:
                    self._blocks[layout.name] = self._read(layout, (*within, layout.name))
                if (inner := self._blocks.get(layout.name)) is None or inner.depth >= MAX_NESTING:
                    raise BlockError(
                        f"has blocks nested over {MAX_NESTING} deep, which is the limit. Explode them."
                    )
                block.depth = max(block.depth, inner.depth + 1)
                block.placed.append(_placed(entity, layout.name))
                for name, count in inner.counts.items():
                    block.counts[layer if name == "0" else name] += count * entity.mcount
        return block


def _expanded(entities: Iterable[Any]) -> Iterator[Any]:
    for entity in entities:
        if entity.dxf.is_supported("layer") and not entity.dxf.invisible:
            yield from entity.virtual_entities() if entity.dxftype() == "MLINE" else [entity]
            if entity.dxftype() == "INSERT":
                yield from (attribute for attribute in entity.attribs if not attribute.is_invisible)


def _placed(entity: Any, name: str) -> _Placed:
    matrix, dxf = entity.matrix44(), entity.dxf
    across, up, origin = (complex(point.x, point.y) for point in (matrix.ux, matrix.uy, matrix.origin))
    if entity.mcount > 5_000_000:
        raise BlockError(f"repeats the block {name} {entity.mcount:,} times. Export the floor plan alone.")
    columns = np.arange(max(dxf.column_count, 1) if dxf.column_spacing else 1) * dxf.column_spacing
    rows = np.arange(max(dxf.row_count, 1) if dxf.row_spacing else 1) * dxf.row_spacing
    steps = (columns + 1j * rows[:, None]).ravel() * np.exp(1j * math.radians(dxf.rotation))
    return _Placed(
        name=name,
        layer=dxf.layer,
        across=across,
        up=up,
        origins=origin + (-steps.conj() if dxf.extrusion.z < 0 else steps),
    )


def _turned(points: Points, placed: _Placed) -> Points:
    return points.real * placed.across + points.imag * placed.up


def _outermost(points: Points) -> Points:
    """The farthest point in each of 72 directions."""
    if len(points) <= 72:
        return points
    turns = np.exp(2j * np.pi * np.arange(72) / 72)
    return points[[int((points * turn).real.argmax()) for turn in turns]]


def _is_solid(linetype: str) -> bool:
    return not any(word in linetype.upper() for word in _DASHED)


def _points(vertices: Iterable[Any]) -> Points:
    return np.array([complex(point.x, point.y) for point in vertices])


def _shapes(entity: Any) -> list[Shape]:
    from ezdxf import colors, path

    kind, dxf = entity.dxftype(), entity.dxf
    if kind in ("TEXT", "MTEXT", "ATTRIB"):
        return _lettering(entity)
    mesh = kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline)
    if kind not in _CURVES | _FILLS or mesh:
        return []
    outlines = [_points([dxf.start, dxf.end])] if kind == "LINE" else []
    for curve in [] if outlines else path.from_hatch(entity) if kind == "HATCH" else [path.make_path(entity)]:
        if len(curve):
            span = float(np.ptp([point.vec2 for point in curve.control_vertices()], axis=0).max())
            outlines.append(_points(curve.flattening(max(span, 1e-9) / 500)))
    if not outlines or not all(np.isfinite(outline).all() for outline in outlines):
        return []
    solid = None if dxf.linetype.upper() == "BYLAYER" else _is_solid(dxf.linetype)
    if kind in _CURVES or (kind == "HATCH" and not dxf.solid_fill):
        widths = [vertex[2] for vertex in entity] if kind == "LWPOLYLINE" else []
        width = max([dxf.const_width, min(widths)]) if widths else 0.0
        swing = kind == "ARC" and 75 < (dxf.end_angle - dxf.start_angle) % 360 < 105
        return [Shape(dxf.layer, outlines, width, solid=solid, weight=dxf.lineweight, swing=swing)]
    colour = entity.rgb or (None if dxf.color == colors.BYLAYER else indexed_colour(dxf.color))
    return [Shape(dxf.layer, outlines, filled=True, colour=colour and tuple(colour), solid=solid)]


def indexed_colour(index: int) -> tuple[int, ...]:
    from ezdxf import colors

    return tuple(colors.aci2rgb(index)) if 0 < index < 256 and index != 7 else (0, 0, 0)


def _lettering(entity: Any) -> list[Shape]:
    """A shape for each line. Widths are estimated, as the fonts are not at hand."""
    dxf, lines = entity.dxf, [" ".join(line.split()) for line in entity.plain_text().splitlines()]
    start = anchor = complex(dxf.insert.x, dxf.insert.y)
    if entity.dxftype() == "MTEXT":
        height, angle = dxf.char_height, entity.get_rotation()
        down, side = divmod(dxf.attachment_point - 1, 3)
        first = down / 2 * (1.67 * len(lines) - 0.67) - 0.5
    else:
        height, angle = dxf.height, dxf.rotation
        side, first = {1: 1, 2: 2, 4: 1}.get(dxf.halign, 0), {2: 0, 3: -0.5}.get(dxf.valign, 0.5)
        if dxf.hasattr("align_point") and (side or dxf.valign):
            anchor = complex(dxf.align_point.x, dxf.align_point.y)
    along, shapes = height * np.exp(1j * math.radians(angle)), []
    for index, words in enumerate(lines):
        length = 0.8 * len(words)
        left = anchor + along * (-side / 2 * length + 1j * (first - 1.67 * index))
        outline = np.array([start, left, left + along * length, left + 0.5j * along])
        if words and np.isfinite(outline).all():
            shapes.append(Shape(dxf.layer, [outline], solid=True, words=words))
    return shapes
