"""The control volumes of a plan and the faces between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from bldgctl.building.layout import plan as codes
from bldgctl.building.layout.zones import Zones

AIR, PARTITION, LINING, CLADDING = range(4)
"""Kinds of cell. An outer wall is a layer of lining inside a layer of cladding."""

GLAZED_WHERE_DRAWN = 0.6
"""Share of a wall's height that a drawn window takes."""
GLAZED_BY_DEFAULT = 0.3
"""Window-to-wall ratio when the drawing shows no window."""

Index = NDArray[np.intp]


@dataclass(frozen=True)
class Mesh:
    """Indoor cells, ordered by kind and then by zone. Directions are up, right, down and left."""

    shape: tuple[int, ...]
    cell: Index
    """[cell]: flat position in the plan."""
    kind: Index
    zone: Index
    """[cell]: its zone, or for a wall the nearest one."""
    faces: Index
    """[2, face]: the cells on either side, the lower kind first."""
    exposed: NDArray[np.bool_]
    """[cell, direction]: cladding that faces the outside."""
    glazed: NDArray[np.float64]
    """[cell, direction]: the share of an air cell's face that is window."""


def build_mesh(zones: Zones) -> Mesh:
    plan = zones.plan
    width = plan.kind.shape[2]
    steps = np.array([-width, 1, width, -1])
    cell = np.flatnonzero(plan.kind != codes.OUTSIDE)
    own, beside = plan.kind.ravel()[cell], plan.kind.ravel()[cell[:, None] + steps]
    cladding = (beside == codes.OUTSIDE).any(1) & ~(beside == codes.AIR).any(1)
    kind = np.select(
        [own == codes.AIR, own == codes.INNER_WALL, cladding], [AIR, PARTITION, CLADDING], LINING
    )
    zone = np.stack([_nearest(floor) for floor in zones.zone]).ravel()[cell].astype(np.intp)
    order = np.lexsort((zone, kind))
    cell, kind, zone, beside = cell[order], kind[order], zone[order], beside[order]

    number = np.full(plan.kind.size, -1)
    number[cell] = np.arange(len(cell))
    neighbour = number[cell[:, None] + steps]
    first, direction = np.nonzero(neighbour > np.arange(len(cell))[:, None])

    facade = (kind == AIR)[:, None] & (beside == codes.OUTER_WALL)
    drawn = zones.drawn[zone][:, None] & plan.window.any()
    share = np.where(
        drawn, plan.window.ravel()[cell[:, None] + steps] * GLAZED_WHERE_DRAWN, GLAZED_BY_DEFAULT
    )
    return Mesh(
        shape=plan.kind.shape,
        cell=cell,
        kind=kind,
        zone=zone,
        faces=np.stack([first, neighbour[first, direction]]),
        exposed=(kind == CLADDING)[:, None] & (beside == codes.OUTSIDE),
        glazed=facade * share,
    )


def _nearest(zone: NDArray[np.int32]) -> NDArray[np.int32]:
    return zone[tuple(distance_transform_edt(zone < 0, return_distances=False, return_indices=True))]
