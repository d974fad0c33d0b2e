"""The schema of `corrections.yaml`: what a person knows that extraction missed.

Every point is [x, y] in pixels of a stored drawing, from its top left. Erasures act on the walls that
extraction finds; walls and windows drawn here are added afterwards, so the order in the file never matters.
"""

import math
from collections import Counter
from typing import Annotated, Self

from pydantic import Field, model_validator

from bldgctl.building.directory import Building
from bldgctl.building.yaml_files.yamlfile import Schema, read_yaml

CORRECTIONS = "corrections.yaml"

Pixel = Annotated[float, Field(ge=-100_000, le=100_000)]
Point = tuple[Pixel, Pixel]


class Stroke(Schema):
    """A line through `points`."""

    points: tuple[Point, ...] = Field(min_length=2)
    width_px: float | None = Field(default=None, gt=0, le=1000)
    """Left out, it suits the drawing's own walls."""


class Area(Schema):
    """The inside of the polygon with these corners."""

    points: tuple[Point, ...] = Field(min_length=3)


class Scale(Schema):
    """Two points, and the real distance between them."""

    points: tuple[Point, Point]
    length_m: float = Field(gt=0, le=10_000)

    @model_validator(mode="after")
    def _apart(self) -> Self:
        if math.dist(*self.points) < 1:
            raise ValueError("the two points are less than a pixel apart. Choose the ends of a known length")
        return self

    @property
    def m_per_px(self) -> float:
        return self.length_m / math.dist(*self.points)


class DrawingCorrections(Schema):
    drawing: int = Field(default=1, ge=1)
    """The n of `drawings/<n>.png`."""
    scale: Scale | None = None
    walls: tuple[Stroke, ...] = ()
    windows: tuple[Stroke, ...] = ()
    """Each seals the wall along it, and marks it as glazed."""
    erase_strokes: tuple[Stroke, ...] = ()
    erase_areas: tuple[Area, ...] = ()
    outdoor: tuple[Point, ...] = ()
    """The enclosed space around each point is open air, such as a courtyard."""
    indoor: tuple[Point, ...] = ()
    """The enclosed space around each point is a room, whatever it looks like."""


class Corrections(Schema):
    drawings: tuple[DrawingCorrections, ...] = ()

    @model_validator(mode="after")
    def _one_entry_each(self) -> Self:
        for number, count in Counter(entry.drawing for entry in self.drawings).items():
            if count > 1:
                raise ValueError(f"drawing {number} has {count} entries. Merge them into one")
        return self

    def of(self, number: int) -> DrawingCorrections:
        """The corrections to `drawings/<number>.png`, which may be none. Drawings count from 1."""
        found = (entry for entry in self.drawings if entry.drawing == number)
        return next(found, DrawingCorrections(drawing=number))


def read_corrections(building: Building) -> Corrections:
    """A building's corrections; empty if it has no such file."""
    path = building.path / CORRECTIONS
    return read_yaml(path, Corrections) if path.exists() else Corrections()
