"""SVG drawings, cut off from every other file and address before they are rendered."""

import base64
import copy
import gzip
import io
import logging
import re
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, tostring

import PIL.Image
import resvg_py
from defusedxml import ElementTree

from bldgctl.errors import InputError
from bldgctl.floorplan.drawing import Text
from bldgctl.floorplan.formats.layers import Role, role_of
from bldgctl.floorplan.formats.svg_text import local_name, styled, svg_texts

log = logging.getLogger(__name__)

_NAMESPACE = "http://www.w3.org/2000/svg"
_PIXELS = {"": 1, "px": 1, "pt": 96 / 72, "pc": 16, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4}
_FONT = "DejaVu Sans"
_SHAPES = {"path", "line", "polyline", "polygon", "rect", "circle", "ellipse", "use", "image"}
_NAMES = ("{http://www.inkscape.org/namespaces/inkscape}label", "data-name", "class", "id")
MAX_NESTING = 100
"""The renderer overflows its stack somewhere past 200 levels."""


@dataclass(frozen=True)
class Svg:
    path: Path
    root: Element
    width: float
    height: float
    """In CSS pixels, as a browser shows it."""
    unit_m: float | None
    """Metres of paper to a CSS pixel, if the size is stated in units of paper."""

    def render(self, zoom: float, roles: set[Role] | None = None) -> PIL.Image.Image:
        """All of it, or only the shapes that have these roles."""
        root = self.root
        if roles is not None:
            root = copy.deepcopy(root)
            for parent, element, _, role in list(_parts(root)):
                if role not in roles:
                    element.clear()
                    element.tag = parent.tag.removesuffix(local_name(parent)) + "g"
        root.set("width", str(max(1, round(self.width * zoom))))
        root.set("height", str(max(1, round(self.height * zoom))))
        try:
            png = resvg_py.svg_to_bytes(
                svg_string=tostring(root, encoding="unicode"),
                dpi=96,
                skip_system_fonts=True,
                font_files=[str(font_file())],
                font_family=_FONT,
                serif_family=_FONT,
                sans_serif_family=_FONT,
            )
        except (ValueError, RecursionError) as error:
            raise InputError(f"Cannot draw {self.path}: {error}. Export it as plain SVG or PNG.") from None
        return PIL.Image.open(io.BytesIO(bytes(png)), formats=["PNG"])

    def layers(self) -> dict[str, Role]:
        return {name: role for _, _, name, role in _parts(self.root) if name}

    def texts(self, zoom: float) -> list[Text]:
        return svg_texts(self.root, self.width * zoom, self.height * zoom)


def font_file() -> Path:
    """Matplotlib's font. It is on every machine, and has the Latin, Greek and Cyrillic scripts."""
    matplotlib = find_spec("matplotlib")
    return Path(str(matplotlib and matplotlib.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"


def _parts(
    parent: Element, name: str = "", role: Role = Role.UNKNOWN
) -> Iterator[tuple[Element, Element, str, Role]]:
    """Each shape and text, after its parent, and with the name and role of the nearest group that has one."""
    for element in parent:
        # A shape's own id names a room or a thing, and not a layer.
        names = (element.get(key, "") for key in _NAMES if key != "id" or len(element))
        own = next(
            ((text, found) for text in names if (found := role_of(text)) != Role.UNKNOWN), (name, role)
        )
        tag = local_name(element)
        if tag in ("g", "a", "svg", "switch"):
            yield from _parts(element, *own)
        elif tag == "text" or re.search(r"[1-9]", styled(element, "stroke-dasharray") or ""):
            yield parent, element, "", Role.CLUTTER
        elif tag in _SHAPES:
            yield parent, element, *own


def _flatten_groups(path: Path, root: Element) -> None:
    """Dissolve groups that only wrap another, and refuse what is still nested too deeply to draw."""
    waiting = [(root, 0)]
    while waiting:
        element, level = waiting.pop()
        if level > MAX_NESTING:
            raise InputError(
                f"{path} has groups nested over {MAX_NESTING} deep, which is the limit. "
                "Ungroup them, or export the drawing as PDF or PNG."
            )
        while len(element) == 1 and local_name(element[0]) == "g" and not element[0].attrib:
            element[:] = list(element[0])
        waiting += [(child, level + 1) for child in element]


def _check_references(path: Path, root: Element) -> None:
    """A chain of <use>, masks or patterns nests as groups do."""
    named = {element.get("id"): element for element in root.iter() if element.get("id")}
    depths: dict[Element, int] = {}

    def depth(element: Element, level: int) -> int:
        if element not in depths and level <= MAX_NESTING:
            depths[element] = 0
            links = re.findall(r"(?:^|url\(['\"]?)#([^)'\"\n]+)", "\n".join(element.attrib.values()), re.M)
            inner = [*element, *(named[link] for link in links if link in named)]
            depths[element] = max((1 + depth(child, level + 1) for child in inner), default=0)
        return depths.get(element, 0)

    if depth(root, 0) > MAX_NESTING:
        raise InputError(
            f"{path} has clones nested over {MAX_NESTING} deep, which is the limit. "
            "Unlink them, or export the drawing as PDF or PNG."
        )


def read_svg(path: Path, max_bytes: int, max_pixels: int) -> Svg:
    root = _parse(path, max_bytes)
    if root.tag == "svg":
        root.set("xmlns", _NAMESPACE)
    elif root.tag != f"{{{_NAMESPACE}}}svg":
        raise InputError(f"{path} is XML or HTML, and not a drawing. Give an SVG, PNG, PDF or DXF file.")
    _flatten_groups(path, root)
    links = 0
    for element in root.iter():
        if element.tag.rpartition("}")[2] == "filter":  # a blur can take minutes, and draws no wall
            element[:] = [Element(element.tag.removesuffix("filter") + "feOffset")]
        for key in [key for key in element.attrib if key.rpartition("}")[2] == "href"]:
            if not _is_internal(path, element.attrib[key], max_pixels):
                links += element.tag.rpartition("}")[2] != "a"
                del element.attrib[key]
    _check_references(path, root)
    if links:
        log.warning("%s has %d linked or unreadable picture(s), left out. Embed them as PNG.", path, links)

    try:
        box = [float(value) for value in root.get("viewBox", "").replace(",", " ").split()][2:]
    except ValueError:
        box = []
    width, height = _length(root.get("width")), _length(root.get("height"))
    unit_m = 0.0254 / 96 if re.search(r"(pt|pc|in|cm|mm)\s*$", root.get("width", "")) else None
    if len(box) == 2 and min(box) > 0:
        zoom = width / box[0] if width else height / box[1] if height else 1
        return Svg(path, root, width or box[0] * zoom, height or box[1] * zoom, unit_m)
    if not (width and height):
        raise InputError(f"{path} does not state its size. Give its <svg> a viewBox, or a width and height.")
    root.set("viewBox", f"0 0 {width} {height}")
    return Svg(path, root, width, height, unit_m)


def _parse(path: Path, max_bytes: int) -> Element:
    try:
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(max_bytes + 1)
        if len(raw) > max_bytes:
            raise InputError(f"{path} unpacks to over {max_bytes // 10**6} MB. Export the floor plan alone.")
        raw = raw.lstrip(b" \t\r\n")
        declared = re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", raw)  # Expat reads no Asian code page
        text = raw.decode(declared[1].decode()) if declared else raw
        # Illustrator declares entities for its namespaces. Expat itself limits how far they can expand.
        return ElementTree.fromstring(text, forbid_entities=False, forbid_external=True)
    except InputError:
        raise
    except (ParseError, ValueError, LookupError, OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is not a self-contained SVG drawing ({error}). Export it again.") from None


def _is_internal(path: Path, link: str, max_pixels: int) -> bool:
    """Whether a link is to a part of this file, or holds a raster picture. A huge one is refused."""
    if re.fullmatch(r"#[^/\\]*", link):
        return True
    if not (match := re.match(r"data:image/(png|jpe?g|gif|webp);base64,", link)):
        return False
    try:
        raw = base64.b64decode(link[match.end() :])
        with (
            warnings.catch_warnings(action="ignore"),
            PIL.Image.open(io.BytesIO(raw), formats=["PNG", "JPEG", "GIF", "WEBP"]) as picture,
        ):
            if picture.width * picture.height <= max_pixels:
                return True
    except PIL.Image.DecompressionBombError:
        pass
    except (ValueError, OSError):
        return False
    raise InputError(
        f"{path} holds a picture that is over the limit of {max_pixels // 10**6} million pixels. "
        "Export it at a lower resolution; 0.02 m a pixel is plenty."
    )


def _length(text: str | None) -> float | None:
    match = re.fullmatch(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*([a-z]*)\s*", (text or "").lower())
    return float(match[1]) * _PIXELS[match[2]] if match and match[2] in _PIXELS else None
