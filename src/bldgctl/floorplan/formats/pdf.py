"""A page of a PDF: its lettering, its layers and the weight of its lines."""

import ctypes
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import PIL.Image
import pypdfium2
from pypdfium2 import raw

from bldgctl.floorplan.drawing import Text
from bldgctl.floorplan.formats.layers import Role, role_of

MAX_LETTERS = 100_000
HEAVY_PX = 2.2
"""Lines are widened until the heaviest common pen is this wide, so that the lighter ones differ from it."""


@dataclass
class _Part:
    handle: Any
    kind: int
    layer: str
    role: Role
    width: float = 0.0
    """Of a stroke, in points of the page."""
    stretch: float = 1.0
    """Points of the page to a unit of the stroke's width."""


class Page:
    unit_m: float | None = 0.0254 / 72

    def __init__(self, page: pypdfium2.PdfPage) -> None:
        self.page = page
        self.width, self.height = page.get_size()
        self.parts: list[_Part] = []
        self._collect(page.raw, raw.FPDFPage_CountObjects, raw.FPDFPage_GetObject, "", 1.0)
        self._prepared = False

    def render(self, zoom: float, roles: set[Role] | None = None) -> PIL.Image.Image:
        """The page as it looks, which must be asked for first; or only the parts that have these roles."""
        if roles is not None:
            if not self._prepared:
                self._prepared = True
                self._drop_overlay(zoom)
                self._weigh(zoom)
            self._show([part.role in roles for part in self.parts])
        return self.page.render(zoom, may_draw_forms=False, draw_annots=False).to_pil()

    def layers(self) -> dict[str, Role]:
        return {part.layer: role_of(part.layer) for part in self.parts if part.layer}

    def texts(self, zoom: float) -> list[Text]:
        """Each line of text, in pixels of which `zoom` make a point."""
        letters, to_pixel = self.page.get_textpage(), self._to_pixel(zoom)
        lines: list[list[tuple[str, Any]]] = []
        inked: list[list[Any]] = []

        def box(index: int, *, loose: bool) -> Any:
            left, bottom, right, top = letters.get_charbox(index, loose=loose)
            return np.sort(np.array([[left, bottom, 1], [right, top, 1]]) @ to_pixel, axis=0)

        space = ""
        for index in range(min(letters.count_chars(), MAX_LETTERS)):
            letter = chr(min(raw.FPDFText_GetUnicode(letters, index), 0x10FFFF))
            if letter.isspace() or not letter.isprintable():
                space = " "
                continue
            corners = box(index, loose=True)
            if lines and _follows(lines[-1], corners):
                lines[-1].append((space + letter, corners))
            else:
                lines.append([(letter, corners)])
                inked.append([])
            inked[-1].append(box(index, loose=False))
            space = ""
        texts = (_text(line, boxes) for line, boxes in zip(lines, inked, strict=True))
        return [
            t for t in texts if 0 <= t.x < self.width * zoom and 0 <= t.y < self.height * zoom and t.height
        ]

    def _to_pixel(self, zoom: float) -> Any:
        """[x, y, 1] of the page times this is a pixel, whatever the page's rotation and crop."""
        corners = []
        for across, down in ((0, 0), (1000, 0), (0, 1000)):
            x, y = ctypes.c_double(), ctypes.c_double()
            raw.FPDF_DeviceToPage(self.page, 0, 0, 1000, 1000, 0, across, down, x, y)
            corners.append([x.value, y.value, 1])
        return np.linalg.solve(corners, np.array([[0, 0], [self.width, 0], [0, self.height]]) * zoom)

    def _collect(self, parent: Any, count: Any, get: Any, outer: str, stretch: float, level: int = 0) -> None:
        matrix, width = raw.FS_MATRIX(), ctypes.c_float()
        fill, stroke = ctypes.c_int(), ctypes.c_int()
        for index in range(count(parent)):
            handle = get(parent, index)
            kind, layer = raw.FPDFPageObj_GetType(handle), _layer(handle) or outer
            raw.FPDFPageObj_GetMatrix(handle, matrix)
            own = stretch * math.sqrt(abs(matrix.a * matrix.d - matrix.b * matrix.c))
            if kind == raw.FPDF_PAGEOBJ_FORM:
                if level < 30:
                    inner = raw.FPDFFormObj_CountObjects, raw.FPDFFormObj_GetObject
                    self._collect(handle, *inner, layer, own, level + 1)
                continue
            part = _Part(handle, kind, layer, role_of(layer), stretch=own)
            if kind == raw.FPDF_PAGEOBJ_PATH:
                raw.FPDFPath_GetDrawMode(handle, fill, stroke)
                raw.FPDFPageObj_GetStrokeWidth(handle, width)
                part.width = max(width.value * own, 0.05) if stroke.value and own else 0.0
            dashed = part.width and not fill.value and raw.FPDFPageObj_GetDashCount(handle) > 1
            if dashed or kind == raw.FPDF_PAGEOBJ_TEXT:
                part.role = Role.CLUTTER
            self.parts.append(part)

    def _show(self, shown: list[bool]) -> None:
        for part, active in zip(self.parts, shown, strict=True):
            raw.FPDFPageObj_SetIsActive(part.handle, active)

    def _drop_overlay(self, zoom: float) -> None:
        """Where the plan is a picture, as in a scan or a shaded view, the lines over it are annotation."""
        if not any(part.kind == raw.FPDF_PAGEOBJ_IMAGE for part in self.parts):
            return
        spread = {}
        for kind in (raw.FPDF_PAGEOBJ_IMAGE, raw.FPDF_PAGEOBJ_PATH):
            self._show([part.kind == kind for part in self.parts])
            grey = np.asarray(self.page.render(zoom / 2, draw_annots=False).to_pil().convert("L"), np.int16)
            # Logos and key plans stand round the edge of a sheet.
            middle = grey[len(grey) // 8 : -len(grey) // 8, grey.shape[1] // 8 : -grey.shape[1] // 6]
            spread[kind] = sum(
                np.count_nonzero(np.minimum(side[4:], side[:-4]) - side[2:-2] > 100)
                for side in (middle, middle.T)
            )
        if spread[raw.FPDF_PAGEOBJ_IMAGE] > spread[raw.FPDF_PAGEOBJ_PATH]:
            for part in self.parts:
                if part.kind == raw.FPDF_PAGEOBJ_PATH and part.role == Role.UNKNOWN:
                    part.role = Role.CLUTTER

    def _weigh(self, zoom: float) -> None:
        """The renderer draws no line under a pixel wide, so finer pens are made paler instead."""
        strokes = [part for part in self.parts if part.width and part.role != Role.CLUTTER]
        if not strokes:
            return
        gain = float(np.clip(HEAVY_PX / zoom / np.percentile([part.width for part in strokes], 97), 1, 4))
        red, green, blue, alpha = (ctypes.c_uint() for _ in range(4))
        for part in strokes:
            if gain > 1:
                raw.FPDFPageObj_SetStrokeWidth(part.handle, part.width * gain / part.stretch)
            share = max(part.width * gain * zoom, 0.5)
            if share < 1 and raw.FPDFPageObj_GetStrokeColor(part.handle, red, green, blue, alpha):
                paler = round(alpha.value * share)
                raw.FPDFPageObj_SetStrokeColor(part.handle, red.value, green.value, blue.value, paler)


def _layer(handle: Any) -> str:
    """The name of the optional content group that an object is in."""
    for index in range(raw.FPDFPageObj_CountMarks(handle)):
        name, length = (ctypes.c_ushort * 200)(), ctypes.c_ulong()
        mark = raw.FPDFPageObj_GetMark(handle, index)
        if raw.FPDFPageObjMark_GetParamStringValue(mark, b"Name", name, 400, length):
            return bytes(name)[: length.value].decode("utf-16-le", "replace").rstrip("\0")
    return ""


def _follows(line: list[tuple[str, Any]], corners: Any) -> bool:
    """Whether a letter's box stands next to the last of a line, and in line with it."""
    last = line[-1][1]
    gap = np.maximum(corners[0] - last[1], last[0] - corners[1])
    step = np.abs(corners.mean(axis=0) - last.mean(axis=0))
    axis = int(np.abs(last.mean(axis=0) - line[0][1].mean(axis=0)).argmax() if line[1:] else step.argmax())
    height = max(np.ptp(box, axis=0)[1 - axis] for box in (last, corners))
    return bool(gap[axis] < 0.6 * height and step[1 - axis] < 0.4 * height)


def _text(line: list[tuple[str, Any]], inked: list[Any]) -> Text:
    corners = np.concatenate(inked)
    (x, y), size = (corners.min(axis=0) + corners.max(axis=0)) / 2, np.ptp(corners, axis=0)
    upright = int(np.abs(line[-1][1].mean(axis=0) - line[0][1].mean(axis=0)).argmax())
    words = "".join(letter for letter, _ in line)
    height = np.ptp(inked, axis=1)[:, 1 - upright].max()
    return Text(words=words, x=x, y=y, length=size[upright], height=height, upright=bool(upright))
