"""Reading a drawing's file, whatever its format. The content decides the format, never the suffix."""

import logging
import math
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import PIL.Image
import pypdfium2
from numpy.typing import ArrayLike, NDArray
from PIL import ImageOps

from bldgctl.building.files import sha256
from bldgctl.errors import InputError
from bldgctl.floorplan.drawing import RENDERED_SIDE, TONES, Drawing
from bldgctl.floorplan.formats.dxf import read_dxf
from bldgctl.floorplan.formats.layers import Role, layered
from bldgctl.floorplan.formats.pdf import Page
from bldgctl.floorplan.formats.svg import Svg, read_svg
from bldgctl.floorplan.strokes.masks import Image, components, rim

log = logging.getLogger(__name__)

MAX_BYTES = 200_000_000
MAX_PIXELS = 80_000_000
MIN_SIDE = 5
_RASTERS = ("PNG", "JPEG", "TIFF", "WEBP", "BMP", "GIF")


def read_drawing(path: Path, *, page: int | None = None, layers: Sequence[str] = ()) -> Drawing:
    """`page` chooses from a PDF or TIFF, counting from 1; `layers` from a DXF."""
    drawing = _read(path, page, layers)
    return replace(drawing, digest=f"{sha256(path)}:{page or 1}")


def _read(path: Path, page: int | None, layers: Sequence[str]) -> Drawing:
    head = read_head(path)
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    is_dxf = text.startswith(b"AutoCAD Binary DXF") or (text[:1].isdigit() and b"SECTION" in text)
    if layers and not is_dxf:
        raise InputError(f"{path} is not a DXF file, so it has no layers to choose. Leave out --layers.")
    if text.startswith(b"AC10"):
        raise InputError(f"{path} is a DWG file. Export it as DXF or PDF, and onboard that.")
    if head.startswith(b"\x93NUMPY"):
        choose_page(path, page, 1)
        return coded_drawing(_array(path), str(path))
    if b"%PDF-" in head[:1024]:
        return _pdf(path, page)
    if is_dxf or text.startswith(b"<") or head.startswith(b"\x1f\x8b"):
        choose_page(path, page, 1)
        return read_dxf(path, layers) if is_dxf else _rendered(path, read_svg(path, MAX_BYTES, MAX_PIXELS))
    return _raster(path, page)


def check_is_plan(drawing: Drawing) -> Drawing:
    """Refuse a blank sheet, a photograph or noise, before any time is spent on it."""
    image, source = drawing.image, drawing.source
    if drawing.coded:
        if not (image == TONES[0]).any():
            raise InputError(f"{source} has no room. Mark rooms with 0, walls with 1 and the outside with 2.")
        return drawing
    if (image.max(axis=0).max(axis=0) - image.min(axis=0).min(axis=0)).max() < 10:
        raise InputError(f"{source} is blank. Check --page or --layers, or export the drawing again.")
    step = max(1, max(image.shape) // 600)
    sample = image[::step, ::step, 1].astype(np.int16)
    if np.mean(np.abs(sample[:, 2:] - sample[:, :-2]) > 20) > 0.45:
        raise InputError(f"{source} has no clear paper, so it is not a floor plan. Give a line drawing.")
    return drawing


def choose_page(path: Path, page: int | None, count: int) -> int:
    """The index of the page to read."""
    if page is not None and not 1 <= page <= count:
        raise InputError(f"{path} has {count} page{'s' * (count != 1)}, so it has no --page {page}.")
    if page is None and count > 1:
        log.warning("%s has %d pages, and only the first is read. Give --page, once a floor.", path, count)
    return (page or 1) - 1


def check_codes(values: ArrayLike, source: str) -> NDArray[np.uint8]:
    """A plan of 0 room, 1 wall and 2 outside, or an error that says why it is not one."""
    codes = np.asarray(values)
    cure = "A plan is a 2-D array of 0 (room), 1 (wall) and 2 (outside)."
    if codes.ndim != 2 or codes.dtype.kind not in "biuf":
        raise InputError(f"{source} holds {codes.dtype} values of shape {codes.shape}. {cure}")
    _check_size(source, *codes.shape[::-1])
    if (stray := ~np.isin(codes, (0, 1, 2))).any():
        row, column = np.unravel_index(stray.argmax(), stray.shape)
        raise InputError(f"{source} has {codes[row, column]} at row {row}, column {column}. {cure}")
    return codes.astype(np.uint8)


def coded_drawing(values: ArrayLike, source: str) -> Drawing:
    image = TONES[check_codes(values, source)][..., None].repeat(3, axis=2)
    return Drawing(image, Path(source).name, coded=True)


def flatten(picture: PIL.Image.Image) -> Image:
    """8-bit RGB. What is transparent becomes white, or black if only light lines would show."""
    if picture.mode.startswith(("I", "F")):
        values = np.nan_to_num(np.asarray(picture, np.float32), posinf=0, neginf=0)
        values -= min(values.min(), 0)
        picture = PIL.Image.fromarray((values * (255 / (values.max() or 1))).round().astype(np.uint8))
    if not picture.has_transparency_data:
        return np.asarray(picture.convert("RGB"))
    picture = picture.convert("RGBA")
    drawn = np.asarray(picture.convert("L"))[np.asarray(picture.getchannel("A")) > 127]
    light = drawn.size > 0 and np.mean(drawn > 200) > 0.9 and drawn.size < picture.width * picture.height / 5
    paper = PIL.Image.new("RGB", picture.size, "black" if light else "white")
    paper.paste(picture, mask=picture)
    return np.asarray(paper)


def read_head(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name the drawings themselves, one a floor.")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(
                f"{path} has {size / 1e6:,.0f} MB, over the limit of {MAX_BYTES // 10**6} MB. "
                "Export the floor plan alone, or at a lower resolution."
            )
        with path.open("rb") as file:
            head = file.read(65536)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not head:
        raise InputError(f"{path} is empty. Export the drawing again.")
    return head


def _check_size(source: Path | str, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(
            f"{source} is {width} x {height} pixels, over the limit of {MAX_PIXELS // 10**6} million. "
            "Export it at a lower resolution; 0.02 m a pixel is plenty."
        )
    if min(width, height) < MIN_SIDE:
        raise InputError(f"{source} is only {width} x {height} pixels. Give a larger drawing.")


def _array(path: Path) -> NDArray[np.generic]:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, OverflowError):
        raise InputError(
            f"{path} is damaged, or holds objects. Save a 0/1/2 array with numpy.save."
        ) from None


def _raster(path: Path, page: int | None) -> Drawing:
    try:
        with warnings.catch_warnings(action="ignore"), PIL.Image.open(path, formats=_RASTERS) as picture:
            picture.seek(choose_page(path, page, picture.n_frames if picture.format == "TIFF" else 1))  # type: ignore[attr-defined]
            _check_size(path, *picture.size)
            image = flatten(ImageOps.exif_transpose(picture))
            dpi = float(picture.info.get("dpi", (0,))[0])
    except InputError:
        raise
    except PIL.Image.DecompressionBombError:
        raise InputError(
            f"{path} is over the limit of {MAX_PIXELS // 10**6} million pixels. "
            "Export it at a lower resolution; 0.02 m a pixel is plenty."
        ) from None
    except PIL.UnidentifiedImageError:
        raise InputError(
            f"{path} is not a drawing that bldgctl reads. Give a PNG, JPEG, TIFF, WebP, PDF, SVG, DXF, "
            "IFC, gbXML or 0/1/2 .npy file."
        ) from None
    except (OSError, ValueError, SyntaxError, EOFError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Export the drawing again.") from None
    if (codes := _pictured_codes(image)) is not None:
        log.info("%s has only three greys, so they are read as room, wall and outside.", path)
        return coded_drawing(codes, str(path))
    # Programs write 72 or 96 when they know nothing of the paper.
    return Drawing(image, path.name, paper_m=0.0254 / dpi if dpi > 99 else None)


def _rendered(path: Path, sheet: Page | Svg) -> Drawing:
    """A vector drawing: as it looks, and without what the file shows to be annotation."""
    longest = max(sheet.width, sheet.height)
    if not (math.isfinite(longest) and min(sheet.width, sheet.height) > longest / 200):
        raise InputError(
            f"{path} is {sheet.width:g} x {sheet.height:g} in size, which no plan is. Export it again."
        )
    if 200 <= longest <= 2 * RENDERED_SIDE:
        zoom, unit = math.ceil(RENDERED_SIDE / longest), 1.0
    else:
        zoom, unit = 1, longest / RENDERED_SIDE
        log.info(
            "%s is %g units long, so a pixel is %.4g units. --scale is metres a unit.", path, longest, unit
        )
    image = flatten(sheet.render(zoom / unit))
    texts = tuple(sheet.texts(1 / unit))

    def only(roles: set[Role]) -> Image:
        return flatten(sheet.render(zoom / unit, roles))

    linework = only(set(Role) - {Role.CLUTTER})
    return Drawing(
        image,
        path.name,
        zoom=zoom,
        unit=unit,
        paper_m=sheet.unit_m and sheet.unit_m * unit,
        texts=texts,
        # If next to nothing is left, the plan itself is on a layer with a misleading name.
        linework=linework if _edges(linework) > 0.05 * _edges(image) else None,
        layers=layered(path, sheet.layers(), only),
    )


def _edges(image: Image) -> int:
    return int(np.count_nonzero(np.abs(np.diff(image[::3, :, 1].astype(np.int16))) > 20))


def _pdf(path: Path, page: int | None) -> Drawing:
    try:
        with closing(pypdfium2.PdfDocument(path)) as document:
            return _rendered(path, Page(document[choose_page(path, page, len(document))]))
    except pypdfium2.PdfiumError as error:
        raise InputError(f"Cannot read {path}: {error} Export it again, with no password.") from None


def _pictured_codes(image: Image) -> NDArray[np.uint8] | None:
    """The codes of a 0/1/2 plan saved as a picture: white rooms, walls, and a grey outside, with no marks."""
    grey = image[..., 0]
    if len(np.unique(grey[::7, ::7])) > 3 or (image != grey[..., None]).any():
        return None
    tones = np.flatnonzero(np.bincount(grey.ravel()))
    if tones.tolist() == [0, 1, 2]:
        return grey
    if len(tones) != 3 or grey[0, 0] != tones[1]:
        return None
    wall, outside, room = (grey == tone for tone in tones)
    sizes = components(wall, 8)[1][1:, 4]
    if (rim(outside) & room).any() or sizes.min() < sizes.max() / 100:
        return None
    return (wall + 2 * outside).astype(np.uint8)
