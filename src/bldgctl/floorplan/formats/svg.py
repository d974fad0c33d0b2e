"""SVG drawings, cut off from every other file and address before they are rendered."""

import base64
import gzip
import io
import logging
import re
import zlib
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, tostring

import PIL.Image
import resvg_py
from defusedxml import ElementTree

from bldgctl.errors import InputError

log = logging.getLogger(__name__)

_NAMESPACE = "http://www.w3.org/2000/svg"
_PIXELS = {"": 1, "px": 1, "pt": 96 / 72, "pc": 16, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4}
_FONT = "DejaVu Sans"


@dataclass(frozen=True)
class Svg:
    path: Path
    root: Element
    width: float
    height: float
    """In CSS pixels, as a browser shows it."""

    def render(self, zoom: float) -> PIL.Image.Image:
        self.root.set("width", str(max(1, round(self.width * zoom))))
        self.root.set("height", str(max(1, round(self.height * zoom))))
        # Matplotlib's font is on every machine, so a drawing gives the same pixels everywhere.
        matplotlib = find_spec("matplotlib")
        font = Path(str(matplotlib and matplotlib.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
        try:
            png = resvg_py.svg_to_bytes(
                svg_string=tostring(self.root, encoding="unicode"),
                dpi=96,
                skip_system_fonts=True,
                font_files=[str(font)],
                font_family=_FONT,
                serif_family=_FONT,
                sans_serif_family=_FONT,
            )
        except (ValueError, RecursionError) as error:
            raise InputError(f"Cannot draw {self.path}: {error}. Export it as plain SVG or PNG.") from None
        return PIL.Image.open(io.BytesIO(bytes(png)), formats=["PNG"])


def read_svg(path: Path, max_bytes: int, max_pixels: int) -> Svg:
    root = _parse(path, max_bytes)
    if root.tag == "svg":
        root.set("xmlns", _NAMESPACE)
    elif root.tag != f"{{{_NAMESPACE}}}svg":
        raise InputError(f"{path} is XML or HTML, and not a drawing. Give an SVG, PNG, PDF or DXF file.")
    links = 0
    for element in root.iter():
        if element.tag.rpartition("}")[2] == "filter":  # a blur can take minutes, and draws no wall
            element[:] = [Element(element.tag.removesuffix("filter") + "feOffset")]
        for key in [key for key in element.attrib if key.rpartition("}")[2] == "href"]:
            if not _is_internal(element.attrib[key], max_pixels):
                links += element.tag.rpartition("}")[2] != "a"
                del element.attrib[key]
    if links:
        log.warning("%s has %d linked or unreadable picture(s), left out. Embed them as PNG.", path, links)

    try:
        box = [float(value) for value in root.get("viewBox", "").replace(",", " ").split()][2:]
    except ValueError:
        box = []
    width, height = _length(root.get("width")), _length(root.get("height"))
    if len(box) == 2 and min(box) > 0:
        zoom = width / box[0] if width else height / box[1] if height else 1
        return Svg(path, root, width or box[0] * zoom, height or box[1] * zoom)
    if not (width and height):
        raise InputError(f"{path} does not state its size. Give its <svg> a viewBox, or a width and height.")
    root.set("viewBox", f"0 0 {width} {height}")
    return Svg(path, root, width, height)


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


def _is_internal(link: str, max_pixels: int) -> bool:
    """Whether a link is to a part of this file, or holds a raster picture of a size that we accept."""
    if re.fullmatch(r"#[^/\\]*", link):
        return True
    if not (match := re.match(r"data:image/(png|jpe?g|gif|webp);base64,", link)):
        return False
    try:
        raw = base64.b64decode(link[match.end() :])
        with PIL.Image.open(io.BytesIO(raw), formats=["PNG", "JPEG", "GIF", "WEBP"]) as picture:
            return picture.width * picture.height <= max_pixels
    except (ValueError, OSError, PIL.Image.DecompressionBombError):
        return False


def _length(text: str | None) -> float | None:
    match = re.fullmatch(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*([a-z]*)\s*", (text or "").lower())
    return float(match[1]) * _PIXELS[match[2]] if match and match[2] in _PIXELS else None
