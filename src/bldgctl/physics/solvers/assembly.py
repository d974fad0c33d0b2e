"""The full grid's heat equation as a sparse matrix, in double precision on the host.

The unknowns are the mesh's cells, then each zone's mass, then each zone's roof.
"""

from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bldgctl.physics.envelope.fabric import Fabric
from bldgctl.physics.envelope.geometry import Layout
from bldgctl.physics.envelope.mesh import AIR, PARTITION, Mesh
from bldgctl.physics.solvers.reduced import TINY

DIFFUSER_PITCH_M = 2.5

Vector = NDArray[np.float64]


class System(NamedTuple):
    """`matrix @ new = capacity * old + boundary conductances * their temperatures + heat`, all in W."""

    matrix: sparse.csr_array
    capacity: Vector
    """[unknown]: over the step."""
    outside_g: Vector
    """[cell]"""
    facade_g: Vector
    """[cell, direction]"""
    diffuser: Vector
    """[cell]: its share of its zone's HVAC heat."""


def assemble(mesh: Mesh, fabric: Fabric, layout: Layout, step_s: float) -> System:
    f = jax.tree.map(lambda value: np.asarray(value, np.float64), fabric)
    cells, zones, cell_m = len(mesh.cell), len(f.size), float(layout.cell_m)
    zone, air = mesh.zone, mesh.kind == AIR

    def shares(weight: NDArray) -> Vector:
        return weight / np.maximum(np.bincount(zone, weight, zones), 1e-30)[zone]

    even = shares(air)
    face_m2 = cell_m * float(layout.height_m) * f.size[zone]
    kinds = [air, mesh.kind == PARTITION]
    half_r = np.select(kinds, [cell_m / (2 * f.air_w_mk), f.partition_r / 2], f.wall_r[zone] / 4)
    capacity = np.select(kinds, [even * f.air_j[zone], face_m2 * f.partition_j], face_m2 * f.wall_j / 2)
    capacity = np.concatenate([capacity, f.mass_j, f.roof_j]) / step_s
    capacity[capacity == 0] = TINY

    # A face is two half-cells in series, so what leaves one cell enters the other.
    first, second = mesh.faces
    surface = air[first] & ~air[second]
    face_g = face_m2[first] / (half_r[first] + half_r[second] + surface * f.indoor_film_r)
    rooms, mass, roof = np.flatnonzero(air), cells + np.arange(zones), cells + zones + np.arange(zones)
    link_g = np.triu(layout.neighbours.dense(f.link_g) + f.pooled.T @ f.pooled, 1)
    lower, upper = np.nonzero(link_g)
    edges = [
        (first, second, face_g * (1 - surface * f.radiant)),
        (second[surface], mass[zone[first[surface]]], face_g[surface] * f.radiant),
        (rooms, mass[zone[rooms]], (even * f.mass_g[zone])[rooms]),
        (rooms, roof[zone[rooms]], (even * f.ceiling_g[zone])[rooms] * (1 - f.radiant)),
        (mass, roof, f.ceiling_g * f.radiant),
        (mass[lower], mass[upper], link_g[lower, upper]),
    ]
    one, other, conductance = map(np.concatenate, zip(*edges, strict=True))
    links = sparse.csr_array((conductance, (one, other)), shape=(len(capacity),) * 2)
    links += links.T
    links.eliminate_zeros()

    outside_g = even * f.leak_g[zone] + shares(mesh.glazed.sum(1)) * f.window_g[zone]
    facade_g = mesh.exposed * (face_m2 / (half_r + f.outdoor_film_r))[:, None]
    boundary = np.concatenate([outside_g + facade_g.sum(1), f.ground_g, f.roof_g])
    matrix = sparse.diags_array(capacity + boundary + links.sum(1)) - links
    return System(matrix.tocsr(), capacity, outside_g, facade_g, shares(_diffusers(mesh, cell_m)))


def _diffusers(mesh: Mesh, cell_m: float) -> NDArray[np.intp]:
    """For each cell, the number of air cells that it supplies: it is the middle one of its zone's cells in
    a square of the ceiling grid, or it supplies none. So every zone has a diffuser, whatever its shape.
    """
    air = np.flatnonzero(mesh.kind == AIR)
    _, row, column = np.unravel_index(mesh.cell[air], mesh.shape)
    pitch = max(1, round(DIFFUSER_PITCH_M / cell_m))
    square = (mesh.zone[air] << 40) + (row // pitch << 20) + column // pitch
    _, group, count = np.unique(square, return_inverse=True, return_counts=True)
    away = np.hypot(*(axis - (np.bincount(group, axis) / count)[group] for axis in (row, column)))
    served = np.zeros(len(mesh.cell), np.intp)
    served[air[np.lexsort((away, group))[np.cumsum(count) - count]]] = count
    return served
