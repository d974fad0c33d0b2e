"""What the page draws over a drawing: zones, walls and windows as SVG paths, and where devices fall."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from bldgctl.building.devices import Device
from bldgctl.building.layout.plan import INNER_WALL, OUTER_WALL, OUTSIDE, Plan
from bldgctl.building.layout.zones import divide, locate
from bldgctl.errors import InputError
from bldgctl.floorplan.label import pixel_of, room_centres


def overlay(plan: Plan, devices: Sequence[Device]) -> dict[str, Any]:
    """The plan for the page. Paths are in cells, which each floor's `to_pixel` maps onto its drawing."""
    cells, found = {}, []
    for device in devices:
        try:
            if cell := locate(plan, device):
                cells[device.name] = cell
        except InputError as error:
            found.append({"name": device.name, "floor": device.floor, "error": str(error)})
    zones = divide(plan, [device for device in devices if device.name in cells])
    for name, cell in cells.items():
        place = {"floor": cell[0] + 1, "at": pixel_of(plan, cell), "zone": zones.names[zones.zone[cell]]}
        found.append({"name": name, **place})

    floors = [_floor(plan, index) for index in range(plan.floors)]
    centres = room_centres(replace(plan, room=zones.zone))
    for index, box in enumerate(ndimage.find_objects(zones.zone + 1)):
        inside = zones.zone[box][0] == index
        floors[box[0].start]["zones"].append(
            {
                "name": zones.names[index],
                "room": plan.room_names[plan.room[centres[index]]],
                "at": pixel_of(plan, centres[index]),
                "area_m2": float(inside.sum() * plan.cell_m**2),
                "path": svg_path(inside, box[1].start, box[2].start),
            }
        )
    return {
        "floors": floors,
        "devices": found,
        "rooms": len(plan.room_names),
        "area_m2": plan.area_m2,
        "cell_m": plan.cell_m,
    }


def _floor(plan: Plan, index: int) -> dict[str, Any]:
    to_pixel = np.linalg.inv(np.vstack([plan.to_cell[index], [0, 0, 1]]))[:2]
    return {
        "number": index + 1,
        "drawing": plan.drawing[index] + 1 if plan.drawing else 1,
        "to_pixel": to_pixel.T.ravel().tolist(),
        "footprint": svg_path(plan.kind[index] != OUTSIDE),
        "walls": svg_path(np.isin(plan.kind[index], (INNER_WALL, OUTER_WALL))),
        "windows": svg_path(plan.window[index]),
        "zones": [],
    }


def svg_path(mask: NDArray[np.bool_], top: int = 0, left: int = 0) -> str:
    """Rectangles that cover exactly the true cells: each row's runs, joined to equal runs below."""
    since: dict[tuple[int, int], int] = {}
    parts = []
    for row, steps in enumerate(np.diff(np.pad(mask, ((0, 1), (1, 1))), axis=1)):
        ends = np.flatnonzero(steps).tolist()
        runs = dict.fromkeys(zip(ends[::2], ends[1::2], strict=True), row)
        for (start, end), first in since.items():
            if (start, end) in runs:
                runs[start, end] = first
            else:
                parts.append(f"M{left + start} {top + first}h{end - start}v{row - first}h{start - end}z")
        since = runs
    return "".join(parts)
