"""The reduced model: the grid's heat equation summed over each zone's air, walls, mass and roof.

Each step is implicit Euler. Walls and roofs are eliminated by hand, which leaves a sparse system for air and
mass (see `coupled`).

All inner walls share one time constant, so the wall between two zones is at the mean of two filtered
temperatures, one from each side. One state a zone therefore stands for every wall between every pair.
"""

from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.physics.envelope.fabric import Fabric
from bldgctl.physics.envelope.geometry import ByFacade, Layout
from bldgctl.physics.envelope.loads import REFERENCE_C, Loads, loads
from bldgctl.physics.envelope.neighbours import PerPair
from bldgctl.physics.signals import Drift, Inputs, PerZone, Scalar
from bldgctl.physics.solvers.coupled import Coupled
from bldgctl.physics.solvers.groups import Tables

TINY = 1e-4
"""Capacity over step, in W/K, of a node that a zone does not have."""


class Nodes(NamedTuple):
    """The state: temperatures above REFERENCE_C, and the last step's HVAC heat."""

    air: PerZone
    mass: PerZone
    partition: PerZone
    lining: PerZone
    cladding: PerZone
    roof: PerZone
    heat_w: PerZone


class Network(NamedTuple):
    """Capacities over the step (`_c`) and conductances (`_g`), all in W/K."""

    air_c: PerZone
    mass_c: PerZone
    partition_c: PerZone
    lining_c: PerZone
    cladding_c: PerZone
    roof_c: PerZone
    outside_g: PerZone
    lining_g: PerZone
    joint_g: PerZone
    facade_g: ByFacade
    partition_g: PerZone
    across_g: PerPair
    """The part of `partition_g` that each neighbour faces too."""
    opening_g: PerPair
    partition_memory: Scalar
    """Share of an inner wall's temperature that outlasts a step."""


def _network(f: Fabric, layout: Layout, step_s: float) -> Network:
    # The air shuffle becomes its expected value, a diffusivity. No swap reaches past its room.
    air_m2 = layout.air_m3 / layout.height_m
    width = jnp.sqrt(air_m2)
    reach = f.swap_radius_m * width / (f.swap_radius_m + width)
    air_w_mk = f.air_w_mk + f.air_j / (layout.air_m3 * f.size) * f.swap_prob * reach**2 / (8 * step_s)

    # Air beside a wall is not at the zone's mean. These are the resistances between the two for an evenly
    # heated room that loses heat through one side (depth / 3k) or through all (about area / 2k perimeter).
    facade = jnp.maximum(layout.facade_m2, TINY)
    to_facade_r = jnp.minimum(layout.air_m3 / facade, width) / (3 * air_w_mk)
    to_partition_r = (layout.air_m3 / air_w_mk).sum() / (2 * (layout.partition_m2.sum() + facade.sum()))

    face_g = 1 / (to_partition_r + f.indoor_film_r + f.partition_r / 2)
    face_c = f.partition_j * layout.partition_bulk / step_s
    partition_m2 = layout.neighbours.total(layout.partition_m2)
    return Network(
        air_c=f.air_j / step_s,
        mass_c=f.mass_j / step_s,
        partition_c=face_c * partition_m2,
        lining_c=f.size * layout.lining_m2 * f.wall_j / (2 * step_s) + TINY,
        cladding_c=f.size * layout.cladding_m2 * f.wall_j / (2 * step_s) + TINY,
        roof_c=f.roof_j / step_s + TINY,
        outside_g=f.leak_g + f.window_g / (1 + f.window_g * to_facade_r / (f.size * facade)),
        lining_g=f.size * layout.facade_m2 / (to_facade_r + f.indoor_film_r + f.wall_r / 4),
        joint_g=f.size * layout.joint_m2 / (f.wall_r / 2),
        facade_g=layout.exposed_m2 * (f.size / (f.wall_r / 4 + f.outdoor_film_r))[:, None],
        partition_g=face_g * partition_m2,
        across_g=face_g * layout.partition_m2,
        opening_g=f.air_w_mk * layout.opening_m + f.door_g,
        partition_memory=face_c / (face_c + face_g),
    )


class Reduced(eqx.Module):
    random: ClassVar[bool] = False
    needs_warm_up: ClassVar[bool] = True

    fabric: Fabric
    network: Network
    cladding_d: PerZone
    """With `lining_d` and `roof_d`: the pivots left as each node is eliminated, from the outside in."""
    lining_d: PerZone
    roof_d: PerZone
    across_g: Tables
    coupled: Coupled
    gain_k_w: PerZone

    @classmethod
    def build(cls, f: Fabric, layout: Layout, step_s: float) -> Self:
        n = _network(f, layout, step_s)
        cladding_d = n.cladding_c + n.joint_g + n.facade_g.sum(1)
        lining_d = n.lining_c + n.lining_g + n.joint_g * (1 - n.joint_g / cladding_d)
        roof_d = n.roof_c + f.ceiling_g + f.roof_g
        surfaces = n.lining_g + f.ceiling_g + n.partition_g
        pairs, long_wave, convected = layout.neighbours, f.radiant, 1 - f.radiant
        air_g = n.air_c + n.outside_g + convected * surfaces + pairs.total(n.opening_g)
        mass_g = n.mass_c + f.ground_g + long_wave * surfaces + pairs.total(f.link_g)
        returned = n.lining_g**2 / lining_d + f.ceiling_g**2 / roof_d
        air, mass, felt = jnp.array([1.0, 0.0]), jnp.array([0.0, 1.0]), jnp.stack([convected, long_wave])
        coupled = Coupled.build(
            pairs,
            own=[(air_g, air), (mass_g, mass), (f.mass_g, air - mass), (-returned, felt)],
            between=[(n.opening_g, air), (f.link_g, mass), ((1 - n.partition_memory) * n.across_g, felt)],
            pooled=f.pooled[:, :, None] * mass,
        )
        # The answer to heat that all zones get in proportion. It bounds the true one, so thermostats that
        # each solve alone stay stable together; `drift` applies it to the change in heat only.
        gain = coupled.solve(n.air_c, jnp.zeros_like(n.air_c))[0] / n.air_c
        return cls(f, n, cladding_d, lining_d, roof_d, pairs.arrange(n.across_g), coupled, gain)

    @property
    def corrected_j_k(self) -> PerZone:
        return self.fabric.air_j + self.fabric.settling * self.fabric.mass_j

    def loads(self, inputs: Inputs) -> Loads:
        return loads(self.fabric.sources, inputs)

    def start(self, zone_c: PerZone, loads: Loads) -> Nodes:
        f, n = self.fabric, self.network
        air = zone_c - REFERENCE_C
        exposed_g = n.facade_g.sum(1) + TINY
        sol_air = (n.facade_g * loads.facade).sum(1) / exposed_g
        wall_g = 1 / (1 / (n.lining_g + TINY) + 1 / (n.joint_g + TINY) + 1 / exposed_g)
        roof_g = f.ceiling_g * f.roof_g / (f.ceiling_g + f.roof_g + TINY)
        envelope_w = wall_g * (sol_air - air) + roof_g * (loads.roof - air)
        to_air_g = f.mass_g + f.radiant * (1 - f.radiant) * (n.partition_g + n.lining_g + f.ceiling_g)
        mass_w = loads.mass_w + f.ground_g * (loads.ground - air) + f.radiant * envelope_w
        mass = air + mass_w / (to_air_g + f.ground_g + f.radiant**2 * (wall_g + roof_g) + TINY)
        felt = air + f.radiant * (mass - air)
        through_wall = wall_g * (felt - sol_air)
        return Nodes(
            air=air,
            mass=mass,
            partition=felt,
            lining=felt - through_wall / (n.lining_g + TINY),
            cladding=sol_air + through_wall / exposed_g,
            roof=felt + (loads.roof - felt) * f.roof_g / (f.ceiling_g + f.roof_g + TINY),
            heat_w=jnp.zeros_like(air),
        )

    def free_response(self, state: Nodes, loads: Loads) -> Drift:
        f, n = self.fabric, self.network
        cladding = (n.cladding_c * state.cladding + (n.facade_g * loads.facade).sum(1)) / self.cladding_d
        lining = (n.lining_c * state.lining + n.joint_g * cladding) / self.lining_d
        roof = (n.roof_c * state.roof + f.roof_g * loads.roof) / self.roof_d
        partition = n.partition_memory * state.partition
        surfaces = (
            n.lining_g * lining + f.ceiling_g * roof + self.coupled.pairs.times(self.across_g, partition)
        )
        air = n.air_c * state.air + n.outside_g * loads.outside + loads.air_w + (1 - f.radiant) * surfaces
        mass = n.mass_c * state.mass + f.ground_g * loads.ground + loads.mass_w + f.radiant * surfaces
        air, mass = self.coupled.solve(air + state.heat_w, mass)
        pending = Nodes(air, mass, partition, lining, cladding, roof, state.heat_w)
        return Drift(air + REFERENCE_C - self.gain_k_w * state.heat_w, self.gain_k_w, pending)

    def finish(self, drift: Drift, heat_w: PerZone, key: Array) -> Nodes:
        f, n, pending = self.fabric, self.network, drift.pending
        air, mass = self.coupled.solve(heat_w - pending.heat_w, jnp.zeros_like(pending.mass))
        air, mass = pending.air + air, pending.mass + mass
        felt = air + f.radiant * (mass - air)
        lining = pending.lining + n.lining_g / self.lining_d * felt
        return Nodes(
            air=air,
            mass=mass,
            partition=pending.partition + (1 - n.partition_memory) * felt,
            lining=lining,
            cladding=pending.cladding + n.joint_g / self.cladding_d * lining,
            roof=pending.roof + f.ceiling_g / self.roof_d * felt,
            heat_w=heat_w,
        )

    def assimilate(self, state: Nodes, zone_c: PerZone, trust: PerZone) -> Nodes:
        error = jnp.where(jnp.isnan(zone_c), 0, jnp.nan_to_num(zone_c) - REFERENCE_C - state.air)
        whole = (1 - trust) * error
        return state._replace(
            air=state.air + error,
            mass=state.mass + whole + trust * self.fabric.settling * error,
            partition=state.partition + whole,
            lining=state.lining + whole,
        )

    def temperature(self, state: Nodes) -> PerZone:
        return state.air + REFERENCE_C

    def balance(self, before: Nodes, after: Nodes, loads: Loads) -> tuple[Scalar, Array]:
        """The rate at which a step stored heat, and each flow that entered other than the HVAC's."""
        f, n = self.fabric, self.network
        stored = sum(
            (c * (new - old)).sum() for c, new, old in zip(n[:6], after[:6], before[:6], strict=True)
        )
        flows = [
            n.outside_g * (loads.outside - after.air),
            n.facade_g * (loads.facade - after.cladding[:, None]),
            f.roof_g * (loads.roof - after.roof),
            f.ground_g * (loads.ground - after.mass),
            loads.air_w + loads.mass_w,
        ]
        return jnp.asarray(stored), jnp.stack([flow.sum() for flow in flows])
