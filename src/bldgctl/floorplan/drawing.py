"""A drawing as it was read, and the settings that turn it into a plan. Both are kept with the building."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import PIL.Image
from pydantic import BaseModel, ConfigDict, ValidationError

from bldgctl.building.directory import Building
from bldgctl.building.files import atomic, write_json
from bldgctl.errors import InputError
from bldgctl.floorplan.strokes.masks import Image, resized

DRAWINGS = "drawings"
RECORD = "drawings/onboarding.json"

TONES = np.array([255, 0, 200], np.uint8)
"""The greys that show a coded plan's room, wall and outside."""

RENDERED_SIDE = 3000
"""Vector drawings are rendered with at least this many pixels along their longer side."""

DOOR_M = 2.0
"""The widest opening that is closed between two rooms: a double door."""

_PARTS = ("linework", "layers")


class Text(BaseModel):
    """One line of lettering. Lengths are pixels of the drawing."""

    model_config = ConfigDict(frozen=True)

    words: str
    x: float
    y: float
    """Its middle."""
    length: float
    height: float
    """Of a capital letter."""
    upright: bool = False
    """It runs up or down the sheet."""


@dataclass(frozen=True)
class Drawing:
    image: Image
    """[row, column, RGB]."""
    source: str
    """The name of its file."""
    zoom: float = 1.0
    """Pixels of `image` to a pixel of the drawing. Vector drawings are rendered larger than they say."""
    coded: bool = False
    """It is a 0/1/2 plan shown in `TONES`, so it needs no cleaning."""
    scale: float | None = None
    """Metres a pixel, if the file states its units."""
    unit: float = 1.0
    """What a given scale is multiplied by: the file's own units to a pixel."""
    paper_m: float | None = None
    """Metres of paper to a pixel, if the file states its printed size."""
    texts: tuple[Text, ...] = ()
    linework: Image | None = None
    """The same area as `image`, at any size, less what the file shows to be lettering or annotation."""
    layers: Image | None = None
    """The same area again, if the file names its walls: how much wall, door and glazing each pixel has."""
    modelled: bool = False
    """It is a storey of a building model: `layers` holds its walls, rooms and glazing, and `texts` names."""
    digest: str | None = None
    """Of the file and page, so that the same sheet is known again whatever its layers."""

    @property
    def size(self) -> tuple[int, int]:
        return round(self.image.shape[1] / self.zoom), round(self.image.shape[0] / self.zoom)


class DrawingSettings(BaseModel):
    """The options of `onboard` that shape the plan."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    scale: float | None = None
    area: float | None = None
    cell: float | None = None
    crop: tuple[float, float, float, float] | None = None
    threshold: float | None = None
    wall: float | None = None
    door: float = DOOR_M
    fills: bool = False
    one_floor: bool = False
    plans: tuple[int, ...] = ()


@dataclass(frozen=True)
class DrawingJob:
    """All that an extraction needs, besides the corrections."""

    drawings: tuple[Drawing, ...]
    settings: DrawingSettings
    templates: tuple[Image, ...] = ()
    """Pictures of symbols to find and remove, in pixels of the drawings."""


class _Entry(BaseModel):
    source: str
    zoom: float
    coded: bool
    scale: float | None
    unit: float
    paper_m: float | None = None
    texts: tuple[Text, ...] = ()
    modelled: bool = False
    digest: str | None = None


class _DrawingInfo(BaseModel):
    format: Literal[1] = 1
    drawings: list[_Entry]
    settings: DrawingSettings
    templates: int


def detail_path(building: Building, number: int) -> Path:
    """The sharpest picture of a drawing, counted from 1. It spans the same area as `drawings/<n>.png`."""
    detail = building.path / DRAWINGS / f"{number}.detail.png"
    return detail if detail.exists() else detail.with_name(f"{number}.png")


def save_job(building: Building, job: DrawingJob) -> None:
    folder = building.path / DRAWINGS
    pictures = {f"remove-{number}.png": image for number, image in enumerate(job.templates, 1)}
    for number, drawing in enumerate(job.drawings, 1):
        pictures[f"{number}.png"] = resized(drawing.image, 1 / drawing.zoom)
        if drawing.zoom != 1:
            pictures[f"{number}.detail.png"] = drawing.image
        for part in _PARTS:
            if (picture := getattr(drawing, part)) is not None:
                pictures[f"{number}.{part}.png"] = picture
    for file, image in pictures.items():
        save_picture(folder / file, image)
    entries = [_Entry.model_validate(drawing, from_attributes=True) for drawing in job.drawings]
    record = _DrawingInfo(drawings=entries, settings=job.settings, templates=len(job.templates))
    write_json(building.path / RECORD, record.model_dump())
    for pattern in ("[0-9].png", "[0-9][0-9].png", "[0-9]*.*.png", "remove-[0-9]*.png"):
        for path in folder.glob(pattern):
            if path.name not in pictures:
                path.unlink()


def load_job(building: Building) -> DrawingJob:
    command = f"bldgctl onboard PLAN --name {building.name}"
    try:
        record = _DrawingInfo.model_validate_json(building.require(RECORD, "drawing", command).read_bytes())
        drawings = [_load_drawing(building, number, entry) for number, entry in enumerate(record.drawings, 1)]
        folder = building.path / DRAWINGS
        templates = [_load_picture(folder / f"remove-{n + 1}.png") for n in range(record.templates)]
    except (OSError, ValidationError):
        raise InputError(f"{building.path / DRAWINGS} is damaged. Run `{command}` again.") from None
    return DrawingJob(tuple(drawings), record.settings, tuple(templates))


def begins_with(drawings: Sequence[Drawing], earlier: Sequence[Drawing]) -> bool:
    """Whether every earlier drawing is still there, in its place and unchanged."""
    return len(drawings) >= len(earlier) and all(map(_is_same, drawings, earlier))


def _is_same(new: Drawing, old: Drawing) -> bool:
    if new.image.shape != old.image.shape:
        return False
    if new.digest and new.digest == old.digest:
        return True
    # A DXF that an earlier release stored differs from today's picture by a few rounded pixels.
    return bool(
        np.mean(new.image != old.image) <= (1e-4 if new.linework is not None and not old.digest else 0)
    )


def save_picture(path: Path, image: Image) -> None:
    with atomic(path) as scratch:
        PIL.Image.fromarray(image).save(scratch, compress_level=1 if image.size > 2e7 else 3)


def _load_drawing(building: Building, number: int, entry: _Entry) -> Drawing:
    paths = {part: building.path / DRAWINGS / f"{number}.{part}.png" for part in _PARTS}
    parts = {part: _load_picture(path) if path.exists() else None for part, path in paths.items()}
    image = _load_picture(detail_path(building, number))
    return Drawing(image, linework=parts["linework"], layers=parts["layers"], **dict(entry))


def _load_picture(path: Path) -> Image:
    with PIL.Image.open(path) as picture:
        return np.asarray(picture.convert("RGB"))
