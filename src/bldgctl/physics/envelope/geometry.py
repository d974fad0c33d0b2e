"""The geometry of a mesh, summed by zone. It is all that the reduced model knows of the plan."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray
from scipy import sparse

from bldgctl.building.layout.zones import Zones
from bldgctl.physics.envelope.mesh import AIR, CLADDING, LINING, PARTITION, Index, Mesh
from bldgctl.physics.envelope.neighbours import Neighbours, PerPair
from bldgctl.physics.signals import PerZone, Scalar

ByFacade = Float[Array, "Z 4"]
Pairs = Float[Array, "Z Z"]

FEW_BOXES = 32
"""Up to this many schematic boxes are listed pair by pair, which is then quicker than pooling them."""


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
    neighbours: Neighbours
    partition_m2: PerPair
    """Inner wall that the pair's first zone faces, shared among the zones that face the same cells."""
    partition_bulk: Scalar
    """Area of inner wall for each unit of its surface; about a half."""
    opening_m: PerPair
    """Area of the open boundary between two parts of a room, over the distance between their centres."""
    stacked_m2: PerPair
    """Floor of one zone that is ceiling of the other."""
    contact_m2: PerPair
    """Wall between two zones. A schematic box shares its floor area equally among all other zones."""
    pooled_m: Float[Array, "pool Z"]
    """Many boxes that all touch, in place of a list of their pairs: the wall between two of them is the
    product of their values, summed over the pools."""

    def contact_matrix(self) -> NDArray[np.float32]:
        """[zone, zone]: all wall between two zones, listed or pooled."""
        pooled = np.asarray(self.pooled_m).T @ np.asarray(self.pooled_m)
        np.fill_diagonal(pooled, 0)
        return self.neighbours.dense(self.contact_m2) + pooled


def summarise(mesh: Mesh, zones: Zones, height_m: float) -> Layout:
    count, cell_m = len(zones.names), zones.plan.cell_m
    face_m2, cell_m2 = cell_m * height_m, cell_m**2

    def total(weight: NDArray) -> NDArray:
        return np.bincount(mesh.zone, weight, count)

    def pairs(first: Index, second: Index, weight: NDArray | float) -> sparse.csr_array:
        """A symmetric matrix with an empty diagonal."""
        apart = sparse.csr_array(((first != second) * weight, (first, second)), shape=(count, count))
        return apart + apart.T

    def between(low: int, high: int) -> Index:
        return mesh.faces[:, (mesh.kind[mesh.faces[0]] == low) & (mesh.kind[mesh.faces[1]] == high)]

    air, wall = between(AIR, PARTITION)
    facing = sparse.csr_array((np.ones(len(air)), (wall, mesh.zone[air])), shape=(len(mesh.cell), count))
    shared = (facing.T @ sparse.diags_array(1 / np.maximum(facing.sum(1), 1)) @ facing).tocsr() * face_m2

    air_cells = total(mesh.kind == AIR)
    _, row, column = np.unravel_index(mesh.cell, mesh.shape)
    centre = np.stack([total(axis * (mesh.kind == AIR)) / air_cells for axis in (row, column)], 1)
    one, other = mesh.zone[between(AIR, AIR)]
    distance = np.maximum(np.linalg.norm(centre[one] - centre[other], axis=1), 1) * cell_m
    opening = pairs(one, other, face_m2 / distance)

    plane = mesh.shape[1] * mesh.shape[2]
    owner = np.full((mesh.shape[0] + 2) * plane, -1)
    owner[mesh.cell + plane] = mesh.zone
    below, above = owner[mesh.cell], owner[mesh.cell + 2 * plane]
    stacked = pairs(mesh.zone[above >= 0], above[above >= 0], cell_m2)

    floor = total(np.ones(len(mesh.cell))) * cell_m2
    one, other, pooled = _box_contacts(floor, zones.drawn)
    contact = 2 * (shared - sparse.diags_array(shared.diagonal()))
    contact += pairs(one, other, np.minimum(floor[one], floor[other]) / count)
    touching = (contact + opening + stacked).nonzero()
    neighbours = Neighbours.of(touching[0], touching[1], count)

    def listed(matrix: sparse.csr_array) -> NDArray:
        return matrix[neighbours.zone, neighbours.other]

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
        "partition_m2": listed(shared),
        "partition_bulk": np.count_nonzero(mesh.kind == PARTITION) / max(len(air), 1),
        "opening_m": listed(opening),
        "stacked_m2": listed(stacked),
        "contact_m2": listed(contact),
        "pooled_m": pooled,
    }
    arrays: dict[str, Any] = {name: np.asarray(value, np.float32) for name, value in layout.items()}
    return Layout(neighbours=neighbours, **arrays)


def _box_contacts(floor_m2: NDArray, drawn: NDArray[np.bool_]) -> tuple[Index, Index, NDArray]:
    """The pairs with a schematic box that are listed, once each, and the pools that stand for the others.

    The smaller of two areas is the sum of the steps between sizes that both reach. So each size is a pool.
    """
    boxes = np.flatnonzero(~drawn)
    many = len(boxes) > FEW_BOXES
    box, other = (each.ravel() for each in np.meshgrid(boxes, np.flatnonzero(drawn | (not many))))
    once = drawn[other] | (box < other)
    sizes = np.unique(floor_m2[boxes if many else []])[:, None]
    pooled = np.sqrt(np.diff(sizes, axis=0, prepend=0) / len(drawn)) * (~drawn & (floor_m2 >= sizes))
    return box[once], other[once], pooled
