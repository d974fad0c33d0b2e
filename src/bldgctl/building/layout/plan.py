"""The floor plan as a stack of grids of square control volumes."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bldgctl.building.files import atomic

AIR, INNER_WALL, OUTSIDE, OUTER_WALL = 0, 1, 2, 3


def room_number(floor: int, nth: int) -> str:
    """What the nth room of a floor is called if its drawing names it no better. `floor` counts from 0."""
    return f"{floor + 1}-{nth:02d}"


@dataclass(frozen=True)
class Plan:
    """Floors, lowest first, aligned so that cell [f, r, c] lies under [f + 1, r, c].

    Inner walls are one cell thick and outer walls two, no air cell touches the outside, and the border
    of every floor is outside.
    """

    kind: NDArray[np.uint8]
    """[floor, row, column]: AIR, INNER_WALL, OUTSIDE or OUTER_WALL."""
    room: NDArray[np.int32]
    """[floor, row, column]: index into `room_names` for air, else -1."""
    window: NDArray[np.bool_]
    """[floor, row, column]: outer wall cells, of both layers, that the drawing shows as glazed."""
    room_names: tuple[str, ...]
    cell_m: float
    to_cell: NDArray[np.float64]
    """[floor, 2, 3]: maps a drawing's (x, y, 1) to (column, row); rounding down gives the cell."""
    drawing: tuple[int, ...]
    """The drawing that each floor came from. Empty for a schematic plan, whose layout means nothing."""

    @property
    def floors(self) -> int:
        return len(self.kind)

    @property
    def area_m2(self) -> float:
        """Gross floor area: rooms and walls."""
        return float(np.count_nonzero(self.kind != OUTSIDE) * self.cell_m**2)

    @property
    def room_numbers(self) -> dict[str, int]:
        """The index of each room of a drawn plan, by its `room_number`."""
        return {
            room_number(floor, nth): int(index)
            for floor, rooms in enumerate(self.room if self.drawing else ())
            for nth, index in enumerate(np.unique(rooms[rooms >= 0]), 1)
        }

    def room_index(self, name: str) -> int | None:
        """The room with this name. A room with a printed name answers to its number too."""
        return self.room_names.index(name) if name in self.room_names else self.room_numbers.get(name)

    def save(self, path: Path, provenance: Mapping[str, Any]) -> None:
        arrays = {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}
        with atomic(path) as scratch:
            np.savez_compressed(scratch, allow_pickle=False, provenance=json.dumps(provenance), **arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as saved:
            return cls(
                kind=saved["kind"],
                room=saved["room"],
                window=saved["window"],
                room_names=tuple(saved["room_names"].tolist()),
                cell_m=float(saved["cell_m"]),
                to_cell=saved["to_cell"],
                drawing=tuple(saved["drawing"].tolist()),
            )
