"""A building model, whichever format it came from. Lengths are metres, with y and z up."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bldgctl.errors import InputError

MAX_SPACES = 5000

Face = NDArray[np.float64]
"""[corner, xyz]."""


@dataclass(frozen=True)
class ModelledRoom:
    name: str
    faces: list[Face]
    """Any of its surfaces that, seen from above, cover its floor."""
    level: float | None = None
    """The elevation of its storey, if the model gives it one."""
    outdoor: bool = False


@dataclass(frozen=True)
class BuildingModel:
    spaces: list[ModelledRoom]
    windows: list[Face]
    """The corners of each window or pane."""
    latitude: float | None = None
    longitude: float | None = None
    north_deg: float | None = None
    """Where north points, clockwise from +y."""


def check_count(path: Path, spaces: int, cure: str) -> None:
    """`cure` says how to export the spaces."""
    if not spaces:
        raise InputError(f"{path} has no spaces, so it has no rooms to read. {cure}")
    if spaces > MAX_SPACES:
        raise InputError(
            f"{path} has {spaces:,} spaces, over the limit of {MAX_SPACES:,}. Export one building or wing."
        )
