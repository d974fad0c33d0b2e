"""The geometry of a mesh, summed by zone. It is all that the reduced model knows of the plan."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray
from scipy import sparse

from bldgctl.building.zones import Zones
from bldgctl.physics.envelope.mesh import AIR, CLADDING, LINING, PARTITION, Index, Mesh
from bldgctl.physics.signals import PerZone, Scalar

ByFacade = Float[Array, "Z 4"]
Pairs = Float[Array, "Z Z"]


class Layout(NamedTuple):
    cell_m: Scalar
    height_m: Scalar
    drawn: PerZone
    """1, or 0 for a schematic box, whose size and exposure are unknown."""
    floor_m2: PerZone
    air_m3: PerZone
    roof_m2: PerZone
    ground_m2: PerZone
    facade_m2: PerZone
    """Outer wall, seen from inside."""
    glazed_m2: ByFacade
    exposed_m2: ByFacade
    """Outer wall, seen from outside."""
    joint_m2: PerZone
    """Between the outer wall's two layers."""
    lining_m2: PerZone
    cladding_m2: PerZone
    partition_m2: Pairs
    """Inner wall that the row's zone faces, shared among the zones that face the same cells."""
    partition_bulk: Scalar
    """Area of inner wall for each unit of its surface; about a half."""
    opening_m: Pairs
    """Area of the open boundary between two parts of a room, over the distance between their centres."""
    stacked_m2: Pairs
    """Floor of one zone that is ceiling of the other."""
    contact_m2: Pairs
    """Wall between two zones. A schematic box shares its floor area equally among all other zones."""


def summarise(mesh: Mesh, zones: Zones, height_m: float) -> Layout:
    count, cell_m = len(zones.names), zones.plan.cell_m
    face_m2, cell_m2 = cell_m * height_m, cell_m**2

    def total(weight: NDArray) -> NDArray:
        return np.bincount(mesh.zone, weight, count)

    def pairs(first: Index, second: Index) -> NDArray:
        return np.bincount(first * count + second, minlength=count**2).reshape(count, count).astype(float)

    def between(low: int, high: int) -> Index:
        return mesh.faces[:, (mesh.kind[mesh.faces[0]] == low) & (mesh.kind[mesh.faces[1]] == high)]

    air, wall = between(AIR, PARTITION)
    facing = sparse.csr_array((np.ones(len(air)), (wall, mesh.zone[air])), shape=(len(mesh.cell), count))
    shared = (facing.T @ sparse.diags_array(1 / np.maximum(facing.sum(1), 1)) @ facing).toarray() * face_m2

    air_cells = total(mesh.kind == AIR)
    _, row, column = np.unravel_index(mesh.cell, mesh.shape)
    centre = np.stack([total(axis * (mesh.kind == AIR)) / air_cells for axis in (row, column)], 1)
    distance = np.maximum(np.linalg.norm(centre[:, None] - centre, axis=2), 1) * cell_m
    apart = 1 - np.eye(count)
    opening = pairs(*mesh.zone[between(AIR, AIR)]) * apart * face_m2 / distance

    plane = mesh.shape[1] * mesh.shape[2]
    owner = np.full((mesh.shape[0] + 2) * plane, -1)
    owner[mesh.cell + plane] = mesh.zone
    below, above = owner[mesh.cell], owner[mesh.cell + 2 * plane]
    stacked = pairs(mesh.zone[above >= 0], above[above >= 0]) * cell_m2

    floor = total(np.ones(len(mesh.cell))) * cell_m2
    unplaced = ~(zones.drawn[:, None] & zones.drawn)
    layout = {
        "cell_m": cell_m,
        "height_m": height_m,
        "drawn": zones.drawn,
        "floor_m2": floor,
        "air_m3": air_cells * cell_m2 * height_m,
        "roof_m2": total(above < 0) * cell_m2,
        "ground_m2": total(below < 0) * cell_m2,
        "facade_m2": np.bincount(mesh.zone[between(AIR, LINING)[0]], minlength=count) * face_m2,
        "glazed_m2": np.stack([total(side) for side in mesh.glazed.T], 1) * face_m2,
        "exposed_m2": np.stack([total(side) for side in mesh.exposed.T], 1) * face_m2,
        "joint_m2": np.bincount(mesh.zone[between(LINING, CLADDING)[0]], minlength=count) * face_m2,
        "lining_m2": total(mesh.kind == LINING) * face_m2,
        "cladding_m2": total(mesh.kind == CLADDING) * face_m2,
        "partition_m2": shared,
        "partition_bulk": np.count_nonzero(mesh.kind == PARTITION) / max(len(air), 1),
        "opening_m": opening + opening.T,
        "stacked_m2": stacked + stacked.T,
        "contact_m2": apart * np.where(unplaced, np.minimum.outer(floor, floor) / count, 2 * shared),
    }
    return Layout(**{name: np.asarray(value, np.float32) for name, value in layout.items()})  # type: ignore[arg-type]
