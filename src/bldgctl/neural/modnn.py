"""ModNN: a modular neural network of a building, whose response to heat has the right sign by construction.

A step gives each new temperature as a sum of old temperatures and heat with weights that are never
negative, and the weights on temperatures add up to less than 1. So more heat never lowers any zone at any
later step, and bounded inputs give bounded temperatures for ever.
"""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.neural.modules import (
    HIDDEN,
    UNIT_W_M2,
    Adjacency,
    ByNode,
    Disturbance,
    Encoder,
    Hvac,
    Storage,
    Zoned,
)
from bldgctl.neural.normalise import NOMINAL_STEP_S, Scales, features
from bldgctl.physics.envelope.geometry import Pairs
from bldgctl.physics.signals import Drift, Inputs, PerZone, Scalar

SURPRISE_K = 1.0
"""The encoder believes no more than this of one step's error."""


class ModnnLoads(NamedTuple):
    features: Float[Array, "feature"]
    heat_w: ByNode
    """Includes the conduction from outside that a node would get at the mean zone temperature."""


class ModnnState(NamedTuple):
    """The state. Temperatures are above the mean of the training data."""

    air: PerZone
    mass: Float[Array, "mass Z"]
    unexplained_w: Float[Array, "2 Z"]
    memory: Float[Array, "hidden"]


class ModNN(eqx.Module):
    """The weights. `at` makes them a thermal model."""

    capacity: Storage
    hvac: Hvac
    disturbance: Disturbance
    adjacency: Adjacency
    encoder: Encoder

    def __init__(self, zones: int, key: Array) -> None:
        self.capacity, self.hvac, self.disturbance = Storage(zones), Hvac(zones), Disturbance(zones, key)
        self.adjacency, self.encoder = Adjacency(zones), Encoder(zones)

    def penalty(self) -> Scalar:
        """How far zones stray from the building, and the building from typical values."""
        parts = jax.tree.leaves(self, is_leaf=lambda part: isinstance(part, Zoned))
        zoned = [part for part in parts if isinstance(part, Zoned)]
        zones = len(self.adjacency.pair)
        apart = sum((part.zone**2).sum() for part in zoned) + (self.adjacency.pair**2).sum()
        untypical = sum((part.building**2).sum() for part in zoned)
        readout, cell = self.disturbance.readout.value, self.disturbance.cell
        recurrent = (cell.weight_ih**2).sum() + (cell.weight_hh**2).sum()
        return (0.02 * apart + 0.05 * (readout**2).sum()) / zones + 0.005 * (untypical + recurrent)

    def at(self, scales: Scales, step_s: float) -> "ModnnThermal":
        storage_j, coupling = self.capacity(scales)
        outside, core = self.disturbance.conductances(scales)
        storage, between = storage_j / step_s, self.adjacency(scales)
        mass_pivot = storage[1:] + outside[1:] + coupling
        held = coupling * (storage[1:] + outside[1:]) / mass_pivot
        exchange = jnp.diag(storage[0] + between.sum(1)) - between
        # The inverse of this matrix has no negative entry, but for rounding.
        mixing = jnp.maximum(jnp.linalg.inv(exchange / storage[0][:, None]), 0)
        settling, uptake, memory = self.encoder(step_s)
        return ModnnThermal(
            scales=scales,
            disturbance=self.disturbance,
            readout=UNIT_W_M2 * scales.floor_m2 * self.disturbance.readout.value,
            pace=jnp.asarray(step_s / NOMINAL_STEP_S),
            effect=self.hvac(),
            storage=storage,
            coupling=coupling,
            outside=outside,
            mixing=(mixing / mixing.sum(1, keepdims=True)).T,
            mass_pivot=mass_pivot,
            air_pivot=storage[0] + outside[0] + core + held.sum(0),
            settling=settling,
            uptake=uptake,
            lasting=memory,
        )


class ModnnThermal(eqx.Module):
    """ModNN at one step length, by implicit Euler. Conductances, and capacities over the step, are in W/K."""

    random: ClassVar[bool] = False
    needs_warm_up: ClassVar[bool] = False
    corrected_j_k: ClassVar[float] = 0.0

    scales: Scales
    disturbance: Disturbance
    readout: Float[Array, "hidden Z"]
    pace: Scalar
    effect: PerZone
    storage: ByNode
    coupling: Float[Array, "mass Z"]
    outside: ByNode
    mixing: Pairs
    """Takes air temperatures to what they are after a step of exchange between zones."""
    mass_pivot: Float[Array, "mass Z"]
    air_pivot: PerZone
    settling: Float[Array, "mass Z"]
    uptake: Float[Array, "2 Z"]
    lasting: Float[Array, "2 Z"]

    def loads(self, inputs: Inputs) -> ModnnLoads:
        outside = self.outside * (inputs.outside_c - self.scales.outside_c)
        return ModnnLoads(
            features(self.scales, inputs), self.disturbance.direct(self.scales, inputs) + outside
        )

    def start(self, zone_c: PerZone, loads: ModnnLoads) -> ModnnState:
        air = zone_c - self.scales.zone_c
        mass = (self.coupling * air + loads.heat_w[1:]) / (self.coupling + self.outside[1:])
        memory = self.disturbance.cell(loads.features, jnp.zeros(HIDDEN))
        return ModnnState(air, mass, jnp.zeros_like(self.lasting), memory)

    def free_response(self, state: ModnnState, loads: ModnnLoads) -> Drift:
        memory = state.memory + self.pace * (
            self.disturbance.cell(loads.features, state.memory) - state.memory
        )
        unexplained = self.lasting * state.unexplained_w
        mass = (self.storage[1:] * state.mass + loads.heat_w[1:]) / self.mass_pivot
        heat = loads.heat_w[0] + memory @ self.readout + unexplained.sum(0) + (self.coupling * mass).sum(0)
        air = (self.storage[0] * (state.air @ self.mixing) + heat) / self.air_pivot
        pending = ModnnState(air, mass, unexplained, memory)
        return Drift(air + self.scales.zone_c, self.effect / self.air_pivot, pending)

    def finish(self, drift: Drift, heat_w: PerZone, key: Array) -> ModnnState:
        air = drift.pending.air + drift.gain_k_w * heat_w
        return drift.pending._replace(
            air=air, mass=drift.pending.mass + self.coupling / self.mass_pivot * air
        )

    def assimilate(self, state: ModnnState, zone_c: PerZone, trust: PerZone) -> ModnnState:
        error = jnp.where(jnp.isnan(zone_c), 0, jnp.nan_to_num(zone_c) - self.temperature(state))
        surprise = trust * jnp.clip(error, -SURPRISE_K, SURPRISE_K)
        return state._replace(
            air=state.air + error,
            mass=state.mass + self.settling * surprise,
            unexplained_w=state.unexplained_w + self.uptake * self.air_pivot * surprise,
        )

    def temperature(self, state: ModnnState) -> PerZone:
        return state.air + self.scales.zone_c
