"""Telling ink from paper and from colour fills."""

from dataclasses import dataclass

import cv2
import numpy as np

from bldgctl.errors import InputError
from bldgctl.floorplan.drawing import Drawing, DrawingJob
from bldgctl.floorplan.strokes.masks import Image, Mask, grow, resized, shrink, skeleton, thicker_than

WORKING_M = 0.025
"""Extraction works on pixels of this size, as far as `WORKING_PIXELS` allows."""
WORKING_PIXELS = 6_000_000
STROKE_M = 0.65
"""A dark patch that is wider than this is a fill, and a narrower one is a stroke."""
FAINTEST = 20
"""Grey levels by which ink differs from what is round it, on a clean drawing."""
MATCH = 0.7
"""The correlation at which a template has been found."""


@dataclass(frozen=True)
class Ink:
    lines: Mask
    """Strokes, trimmed to half their contrast so that their width is true, and the edges of fills."""
    tinted: Mask
    """All that is darker than its surroundings, the pale fill of an outlined wall included."""
    blue: Mask
    ground: Image
    """The picture with its strokes removed: paper and fills."""
    zoom: float
    """Pixels here to a pixel of the drawing."""
    per_m: float
    """Pixels here to a metre."""
    finest: float
    """The width here of one pixel of the picture that was read, or 1."""
    notes: tuple[str, ...]


def find_ink(drawing: Drawing, job: DrawingJob, scale: float) -> Ink:
    """`scale` is metres a pixel of the drawing."""
    image, notes = prepared(drawing, job)
    zoom = drawing.zoom * image.shape[1] / drawing.image.shape[1]
    size = min(scale / zoom / WORKING_M, 3, (WORKING_PIXELS / image[..., 0].size) ** 0.5)
    # Resampling blurs, so it is not worth a small change.
    size = 1 if 0.8 < size < 1.2 else size
    image = resized(image, size)
    per_m = size * zoom / scale
    if dark_paper := np.median(cv2.cvtColor(image[::4, ::4], cv2.COLOR_RGB2GRAY)) < 115:
        image = ~image
    paper = np.percentile(image[::4, ::4].reshape(-1, 3), 75, axis=0).tolist()

    span = min(max(round(STROKE_M * per_m), 7), 151) | 1
    padded = cv2.copyMakeBorder(image, span, span, span, span, cv2.BORDER_CONSTANT, value=paper)
    ground = _ground(np.asarray(padded, np.uint8), span)[span:-span, span:-span]
    grey, ground_grey = (cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY) for picture in (image, ground))
    # JPEG keeps brightness sharp and smears colour, so a difference in colour counts for less.
    contrast = np.maximum(cv2.subtract(ground_grey, grey), _largest(ground - np.minimum(ground, image)) // 3)
    floor = FAINTEST + 2 * float(np.median(contrast[::4, ::4]))
    tinted = contrast > floor
    reach = 2 * round(2 * max(size, 1)) + 1
    lines = _trimmed(contrast, tinted, reach)
    # A thin line is blurred as wide as a thicker one, but never gets as dark. Only its middle is kept.
    darkest = np.percentile(contrast[lines], 95) if lines.any() else 0
    wide = max(0.1 * per_m, 3.5 * size)
    lines = (lines & (contrast > 0.62 * darkest)) | thicker_than(lines, wide) | skeleton(lines)
    solid = thicker_than(_wall_coloured(image, tinted, paper, per_m), wide)
    solid |= _largest(ground) < 0.3 * max(paper)
    tinted |= solid
    lines |= solid
    lines |= _fill_edges(ground, lines, reach)
    if job.settings.threshold is not None:
        lines = tinted = grey < (255 - job.settings.threshold if dark_paper else job.settings.threshold)
    blueness = [(p[..., 2].astype(np.int16) - p[..., 0]) * (-1 if dark_paper else 1) for p in (image, ground)]
    blue = tinted & (blueness[0] > 45 + blueness[1].clip(0))
    return Ink(
        lines=lines,
        tinted=tinted,
        blue=blue,
        ground=ground,
        zoom=size * zoom,
        per_m=per_m,
        finest=max(size, 1),
        notes=notes,
    )


def _ground(image: Image, span: int) -> Image:
    smooth = cv2.blur(image, (3, 3))
    return np.asarray(cv2.morphologyEx(smooth, cv2.MORPH_CLOSE, np.ones((span, span), np.uint8)), np.uint8)


def _largest(image: Image) -> Image:
    return np.maximum(np.maximum(image[..., 0], image[..., 1]), image[..., 2])


def _trimmed(contrast: Image, tinted: Mask, reach: int) -> Mask:
    """Each stroke without its blur. A faint line still reaches the dark one that it runs into."""
    square = np.ones((reach, reach), np.uint8)
    darkest = cv2.dilate(contrast, square)
    lines = tinted & (contrast > darkest * np.float32(0.45))
    # A hairline fades where it straddles two pixels, but is still a ridge there.
    for shape in ((1, 3), (3, 1)):
        ridge = cv2.morphologyEx(contrast, cv2.MORPH_TOPHAT, np.ones(shape, np.uint8)) > contrast // 2
        lines |= tinted & ridge & (contrast > darkest // 4)
    faint = lines & (contrast < cv2.dilate(darkest, square) * np.float32(0.45))
    return lines | (tinted & (cv2.dilate(faint.view(np.uint8), square) > 0))


def _wall_coloured(image: Image, tinted: Mask, paper: list[float], per_m: float) -> Mask:
    """Bands of the colour that thick strokes have, even if they are too wide or too pale for strokes."""
    cores = shrink(tinted, max(0.06 * per_m, 2))
    colour = np.median(image[cores], axis=0) if np.count_nonzero(cores) > per_m**2 / 2 else np.zeros(3)
    tolerance = min(40, np.abs(colour - paper).max() / 4)
    if tolerance < FAINTEST / 2:
        return np.zeros_like(tinted)
    alike = cv2.inRange(image, colour - tolerance, colour + tolerance) > 0
    return alike & ~grow(shrink(alike, 0.75 * per_m), 1.1 * per_m)


def _fill_edges(ground: Image, lines: Mask, reach: int) -> Mask:
    """Where one fill meets another with no stroke between them."""
    edges = cv2.Canny(ground, 5 * FAINTEST, 7 * FAINTEST) > 0
    return edges & grow(edges & ~grow(lines, reach), reach + 2)


def prepared(
    drawing: Drawing, job: DrawingJob, picture: Image | None = None
) -> tuple[Image, tuple[str, ...]]:
    """The linework, or another `picture` of the sheet, with paper in place of what is cropped or removed."""
    if picture is None:
        picture = drawing.image if drawing.linework is None else drawing.linework
    if job.settings.crop is None and not job.templates:
        return picture, ()
    image, zoom = picture.copy(), drawing.zoom * picture.shape[1] / drawing.image.shape[1]
    paper = np.median(image[::4, ::4].reshape(-1, 3), axis=0)
    notes = []
    for number, template in enumerate(job.templates, 1):
        found = (
            cv2.resize(_matches(drawing, template), image.shape[1::-1], interpolation=cv2.INTER_NEAREST) > 0
        )
        image[found] = paper
        if not found.any():
            notes.append(f"symbol {number} of --remove was not found. Cut it from this drawing, unscaled.")
    if job.settings.crop:
        left, top, right, bottom = (round(edge * zoom) for edge in job.settings.crop)
        if not image[top:bottom, left:right].size:
            raise InputError(
                f"--crop is outside {drawing.source}, which is {drawing.size[0]} x {drawing.size[1]} pixels."
            )
        image[:top] = image[bottom:] = image[:, :left] = image[:, right:] = paper
    return image, tuple(notes)


def _matches(drawing: Drawing, template: Image) -> Image:
    """The strokes of every copy of a symbol, at quarter turns and mirrored."""
    size = min(1.0, 3000 / max(drawing.size))
    grey = cv2.cvtColor(resized(drawing.image, size / drawing.zoom), cv2.COLOR_RGB2GRAY)
    symbol = cv2.cvtColor(resized(template, size), cv2.COLOR_RGB2GRAY)
    soft = cv2.GaussianBlur(grey, (0, 0), 1)
    found = np.zeros(grey.shape, np.uint8)
    for turned in (np.rot90(side, turns).copy() for side in (symbol, symbol[::-1]) for turns in range(4)):
        strokes = np.abs(turned - np.median(turned)) > FAINTEST
        if not strokes.any() or np.greater(turned.shape, grey.shape).any():
            continue
        score = cv2.matchTemplate(soft, cv2.GaussianBlur(turned, (0, 0), 1), cv2.TM_CCOEFF_NORMED)
        best = cv2.dilate(score, np.ones(turned.shape, np.uint8))
        for top, left in np.argwhere((score >= MATCH) & (score == best)):
            found[top : top + turned.shape[0], left : left + turned.shape[1]] |= strokes
    return np.asarray(cv2.dilate(found, np.ones((3, 3), np.uint8)), np.uint8)
