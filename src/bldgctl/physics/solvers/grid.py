"""The full grid: implicit finite differences on every cell, with the paper's random air shuffle."""

from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bldgctl.physics.envelope.fabric import Fabric
from bldgctl.physics.envelope.geometry import Layout
from bldgctl.physics.envelope.loads import REFERENCE_C, Loads
from bldgctl.physics.envelope.mesh import AIR, CLADDING, Mesh
from bldgctl.physics.signals import Drift, Inputs, PerZone, Scalar
from bldgctl.physics.solvers.assembly import assemble
from bldgctl.physics.solvers.dissection import Level, factorise, solve
from bldgctl.physics.solvers.groups import Groups, take
from bldgctl.physics.solvers.reduced import Nodes, Reduced

MAX_RESIDUAL = 1e-4
"""The largest residual allowed in any step, as the degrees by which it would move its cell."""


class Field(NamedTuple):
    """The state."""

    value: Float[Array, "unknown"]
    """Degrees above REFERENCE_C, in the order of `assembly`."""
    zones: Nodes
    """The reduced model, kept at the grid's zone temperatures. It tells thermostats what a step will do."""
    residual: Scalar
    """The largest so far."""


class Grid(eqx.Module):
    random: ClassVar[bool] = True
    needs_warm_up: ClassVar[bool] = True

    reduced: Reduced
    levels: tuple[Level, ...]
    capacity: Float[Array, "unknown"]
    node: Int[Array, "unknown"]
    """Where each unknown lies in the reduced state, with its fields end to end."""
    neighbour: Int[Array, "slot cell"]
    weight: Float[Array, "slot cell"]
    """With `neighbour`: the rows of the matrix for cells, over their diagonal."""
    diagonal: Float[Array, "cell"]
    zone: Int[Array, "air"]
    by_zone: Groups
    row: Int[Array, "air"]
    """Counted through all floors."""
    share: Float[Array, "air"]
    diffuser: Float[Array, "air"]
    outside_g: Float[Array, "air"]
    facade_g: Float[Array, "4 cladding"]
    cell: Int[Array, "cell"]
    air_at: Int[Array, "plan"]
    """The air cell at each flat position in the plan, or -1."""
    shape: tuple[int, ...] = eqx.field(static=True)
    cell_m: float = eqx.field(static=True)

    @classmethod
    def build(cls, fabric: Fabric, layout: Layout, mesh: Mesh, step_s: float) -> Self:
        system = assemble(mesh, fabric, layout, step_s)
        cells, zones, air = len(mesh.cell), len(fabric.size), mesh.kind == AIR
        position = np.pad(
            np.unravel_index(mesh.cell, mesh.shape), ((0, 0), (0, 2 * zones)), constant_values=-1
        )
        rows, diagonal = system.matrix[:cells].tocoo(), system.matrix.diagonal()[:cells]
        slot = np.arange(rows.nnz) - np.searchsorted(rows.row, rows.row)
        neighbour, weight = np.zeros((slot.max() + 1, cells), np.int32), np.zeros((slot.max() + 1, cells))
        neighbour[slot, rows.row], weight[slot, rows.row] = rows.col, rows.data / diagonal[rows.row]
        air_at = np.full(np.prod(mesh.shape), -1)
        air_at[mesh.cell[air]] = np.arange(air.sum())
        field = np.array([Nodes._fields.index(name) for name in ("air", "partition", "lining", "cladding")])
        hubs = [Nodes._fields.index(name) * zones + np.arange(zones) for name in ("mass", "roof")]
        arrays = {
            "capacity": system.capacity,
            "node": np.concatenate([field[mesh.kind] * zones + mesh.zone, *hubs]),
            "neighbour": neighbour,
            "weight": weight,
            "diagonal": diagonal,
            "zone": mesh.zone[air],
            "row": mesh.cell[air] // mesh.shape[2],
            "share": 1 / np.bincount(mesh.zone[air])[mesh.zone[air]],
            "diffuser": system.diffuser[air],
            "outside_g": system.outside_g[air],
            "facade_g": system.facade_g[mesh.kind == CLADDING].T,
            "cell": mesh.cell,
            "air_at": air_at,
        }
        return cls(
            reduced=_reduce(fabric, layout, step_s),
            levels=factorise(system.matrix, position),
            by_zone=jax.device_put(Groups.of(mesh.zone[air], zones)),
            shape=mesh.shape,
            cell_m=float(layout.cell_m),
            **{name: jnp.asarray(value) for name, value in arrays.items()},
        )

    @property
    def corrected_j_k(self) -> PerZone:
        return self.reduced.corrected_j_k

    def loads(self, inputs: Inputs) -> Loads:
        return self.reduced.loads(inputs)

    def lift(self, zones: Nodes) -> Field:
        """The grid's state for one of the reduced model. An inner wall takes the mean of its two sides."""
        value = jnp.concatenate(zones)[self.node]
        count = len(zones.air)
        beside = self.node[self.neighbour]
        facing = (beside < count) & (self.weight != 0)
        sides = (facing * zones.partition[beside % count]).sum(0) / jnp.maximum(facing.sum(0), 1)
        cells = len(self.cell)
        between = (self.node[:cells] // count == Nodes._fields.index("partition")) & facing.any(0)
        value = jnp.concatenate([jnp.where(between, sides, value[:cells]), value[cells:]])
        return Field(value, zones, jnp.float32(0))

    def start(self, zone_c: PerZone, loads: Loads) -> Field:
        return self.lift(self.reduced.start(zone_c, loads))

    def free_response(self, state: Field, loads: Loads) -> Drift:
        drift = self.reduced.free_response(state.zones, loads)
        return drift._replace(pending=(drift, state, loads))

    def finish(self, drift: Drift, heat_w: PerZone, key: Array) -> Field:
        lumped, state, loads = drift.pending
        f, cells, air = self.reduced.fabric, len(self.cell), len(self.zone)
        # Doors are not drawn, so their air comes from the reduced model, and is spread through each zone.
        zones, pairs = self.reduced.finish(lumped, heat_w, key), self.reduced.coupled.pairs
        doors_w = pairs.total(f.door_g * (take(zones.air, pairs.other) - take(zones.air, pairs.zone)))
        heat = [
            self.outside_g * loads.outside
            + self.share * take(loads.air_w + doors_w, self.zone)
            + self.diffuser * take(heat_w, self.zone),
            jnp.zeros(cells - air - self.facade_g.shape[1]),
            loads.facade @ self.facade_g,
            f.ground_g * loads.ground + loads.mass_w,
            f.roof_g * loads.roof,
        ]
        before = jnp.concatenate([self._shuffle(state.value[:air], key), state.value[air:]])
        right = self.capacity * before + jnp.concatenate(heat)
        value = solve(self.levels, right)
        left = sum(weight * take(value, at) for weight, at in zip(self.weight, self.neighbour, strict=True))
        residual = jnp.abs(left - right[:cells] / self.diagonal).max()
        mean = self.by_zone.total(self.share * value[:air])
        mass, roof = jnp.split(value[cells:], 2)
        zones = zones._replace(air=mean, mass=mass, roof=roof)
        return Field(value, zones, jnp.maximum(state.residual, residual))

    def _shuffle(self, air: Float[Array, "air"], key: Array) -> Float[Array, "air"]:
        """Pair cells across one random offset within the swap radius, and swap some pairs within a zone."""
        f, width, own = self.reduced.fabric, self.shape[2], jnp.arange(len(air))
        turn, reach, salt = jax.random.uniform(key, (3,))
        radius = f.swap_radius_m / self.cell_m * jnp.sqrt(reach)
        down, across = (jnp.trunc(radius * side(jnp.pi * turn)).astype(int) for side in (jnp.sin, jnp.cos))
        across = jnp.where(down == 0, jnp.abs(across), across)
        column = self.cell[: len(air)] - self.row * width
        # Bands as wide as the offset face each other in turn. Division is quicker in floats, and exact here.
        along, pitch = jnp.where(down == 0, column, self.row), jnp.where(down == 0, across, down)
        sign = 1 - 2 * (((along + 0.5) / jnp.maximum(pitch, 1)).astype(int) & 1)
        column += sign * across
        there = (self.row + sign * down) * width + column
        near = (column >= 0) & (column < width) & (there >= 0) & (there < len(self.air_at))
        partner = take(self.air_at, jnp.where(near, there, 0))  # the plan's first cell is outside
        # Both cells of a pair must draw the same number: a golden-ratio sequence, started at random.
        draw = jnp.minimum(own, partner).astype(jnp.uint32) * jnp.uint32(2654435769)
        chosen = (draw + (salt * 2.0**31).astype(jnp.uint32) * 2) / 2.0**32 < f.swap_prob
        together = (partner >= 0) & (take(self.zone, jnp.maximum(partner, 0)) == self.zone)
        return take(air, jnp.where(together & chosen, partner, own))

    def assimilate(self, state: Field, zone_c: PerZone, trust: PerZone) -> Field:
        zones = self.reduced.assimilate(state.zones, zone_c, trust)
        change = (jnp.concatenate(zones) - jnp.concatenate(state.zones))[self.node]
        return state._replace(value=state.value + change, zones=zones)

    def temperature(self, state: Field) -> PerZone:
        return self.reduced.temperature(state.zones)

    def picture(self, state: Field) -> Float[Array, "floor row column"]:
        """Every cell's temperature in °C, and NaN outside."""
        cells = state.value[: len(self.cell)] + REFERENCE_C
        return jnp.full(len(self.air_at), jnp.nan).at[self.cell].set(cells).reshape(self.shape)

    def balance(self, before: Field, after: Field, loads: Loads) -> tuple[Scalar, Array]:
        """The rate at which a step stored heat, and each flow that entered other than the HVAC's."""
        f, cells = self.reduced.fabric, len(self.cell)
        cladding = after.value[cells - self.facade_g.shape[1] : cells]
        flows = [
            self.outside_g * (loads.outside - after.value[: len(self.zone)]),
            self.facade_g * (loads.facade[:, None] - cladding),
            f.roof_g * (loads.roof - after.zones.roof),
            f.ground_g * (loads.ground - after.zones.mass),
            loads.air_w + loads.mass_w,
        ]
        return (self.capacity * (after.value - before.value)).sum(), jnp.stack([flow.sum() for flow in flows])

    @staticmethod
    def check(state: Field) -> float:
        residual = float(jnp.max(state.residual))
        if not residual <= MAX_RESIDUAL:
            raise ArithmeticError(
                f"The grid solver left a residual of {residual:.2g} K; the limit is {MAX_RESIDUAL}."
            )
        return residual


_reduce = jax.jit(Reduced.build)
