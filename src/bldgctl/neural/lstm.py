"""The baseline for ModNN: one LSTM that sees everything and knows no physics."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.neural.normalise import FEATURES, NOMINAL_STEP_S, Scales, features
from bldgctl.physics.signals import Drift, Inputs, PerZone, Scalar

HIDDEN = 32
UNIT_K = 3.0
AIR_J_M2K = 30e3
"""An LSTM has no gain of its own to offer, so airflow and thermostats are solved as if for this capacity."""


class LstmState(NamedTuple):
    zone_c: PerZone
    heat_w: PerZone
    memory: tuple[Float[Array, "hidden"], Float[Array, "hidden"]]


class Lstm(eqx.Module):
    """The weights. `at` makes them a thermal model."""

    cell: eqx.nn.LSTMCell
    readout: eqx.nn.Linear
    inertia: PerZone
    """Log-odds of the share of its temperature that a zone keeps over a nominal step."""

    def __init__(self, zones: int, key: Array) -> None:
        first, second = jax.random.split(key)
        self.cell = eqx.nn.LSTMCell(FEATURES + 2 * zones, HIDDEN, key=first)
        self.readout = eqx.nn.Linear(HIDDEN, zones, key=second)
        self.inertia = jnp.full(zones, 2.0, jnp.float32)

    def penalty(self) -> Scalar:
        return 0.005 * ((self.cell.weight_ih**2).sum() + (self.cell.weight_hh**2).sum())

    def at(self, scales: Scales, step_s: float) -> "LstmThermal":
        return LstmThermal(self, scales, jnp.asarray(step_s / NOMINAL_STEP_S))


class LstmThermal(eqx.Module):
    random: ClassVar[bool] = False
    needs_warm_up: ClassVar[bool] = False
    corrected_j_k: ClassVar[float] = 0.0

    weights: Lstm
    scales: Scales
    pace: Scalar

    def loads(self, inputs: Inputs) -> Array:
        return features(self.scales, inputs)

    def start(self, zone_c: PerZone, loads: Array) -> LstmState:
        return LstmState(zone_c, self.scales.mean_heat_w, (jnp.zeros(HIDDEN), jnp.zeros(HIDDEN)))

    def free_response(self, state: LstmState, loads: Array) -> Drift:
        gain = self.pace * NOMINAL_STEP_S / (AIR_J_M2K * self.scales.floor_m2)
        return Drift(state.zone_c - gain * state.heat_w, gain, (state, loads))

    def finish(self, drift: Drift, heat_w: PerZone, key: Array) -> LstmState:
        (state, loads), scales = drift.pending, self.scales
        heat = 2 * (heat_w - scales.mean_heat_w) / scales.peak_heat_w
        seen = jnp.concatenate([loads, (state.zone_c - scales.zone_c) / UNIT_K, heat])
        memory = jax.tree.map(
            lambda old, new: old + self.pace * (new - old),
            state.memory,
            self.weights.cell(seen, state.memory),
        )
        target = scales.zone_c + UNIT_K * self.weights.readout(memory[0])
        moved = self.pace * jax.nn.sigmoid(-self.weights.inertia)
        return LstmState(state.zone_c + moved * (target - state.zone_c), heat_w, memory)

    def assimilate(self, state: LstmState, zone_c: PerZone, trust: PerZone) -> LstmState:
        return state._replace(zone_c=jnp.where(jnp.isnan(zone_c), state.zone_c, jnp.nan_to_num(zone_c)))

    def temperature(self, state: LstmState) -> PerZone:
        return state.zone_c
