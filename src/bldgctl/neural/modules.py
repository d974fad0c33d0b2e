"""The modules of ModNN. Any values of their weights give a physical model.

Each zone has three nodes: its air, a light mass and a heavy one. Typical values are for a square metre of
floor, and weights are logarithms of factors on them.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.neural.normalise import FEATURES, Scales, sunshine
from bldgctl.physics.envelope.geometry import Pairs
from bldgctl.physics.signals import Inputs, PerZone, Scalar

NODES = 3
HIDDEN = 16
LOG_RANGE = 5.0
"""No factor strays further than e to this power, so no weights can overflow or cut a zone off."""
UNIT_W_M2 = 10.0

ByNode = Float[Array, "node Z"]


def factor(weight: Array) -> Array:
    return jnp.exp(LOG_RANGE * jnp.tanh(weight / LOG_RANGE))


class Zoned(eqx.Module):
    """Weights for the building, and each zone's departure from them, which training keeps small."""

    building: Float[Array, "n 1"]
    zone: Float[Array, "n Z"]

    def __init__(self, count: int, zones: int) -> None:
        self.building, self.zone = jnp.zeros((count, 1)), jnp.zeros((count, zones))

    @property
    def value(self) -> Float[Array, "n Z"]:
        return self.building + self.zone

    def times(self, *typical: float) -> Float[Array, "n Z"]:
        return jnp.array(typical)[:, None] * factor(self.value)


class Storage(eqx.Module):
    """What each node stores, and how the masses hold on to the air."""

    storage: Zoned
    coupling: Zoned

    def __init__(self, zones: int) -> None:
        self.storage, self.coupling = Zoned(NODES, zones), Zoned(NODES - 1, zones)

    def __call__(self, scales: Scales) -> tuple[ByNode, Float[Array, "mass Z"]]:
        """In J/K and W/K."""
        return (
            scales.floor_m2 * self.storage.times(20e3, 40e3, 300e3),
            scales.floor_m2 * self.coupling.times(6.0, 4.0),
        )


class Hvac(eqx.Module):
    """The share of the HVAC's heat that reaches the zone. It is positive."""

    effect: Zoned

    def __init__(self, zones: int) -> None:
        self.effect = Zoned(1, zones)

    def __call__(self) -> PerZone:
        return self.effect.times(1.0)[0]


class Disturbance(eqx.Module):
    """Heat from weather, sun, occupancy and time: direct paths with the right sign, and a GRU for the rest.

    The GRU never sees a zone temperature or the HVAC, so it cannot turn a response round.
    """

    envelope: Zoned
    core: Zoned
    sun: Zoned
    occupancy: Zoned
    base: Zoned
    shares: Float[Array, "2 node"]
    cell: eqx.nn.GRUCell
    readout: Zoned

    def __init__(self, zones: int, key: Array) -> None:
        self.envelope, self.core, self.base = Zoned(NODES, zones), Zoned(1, zones), Zoned(1, zones)
        self.sun, self.occupancy = Zoned(5, zones), Zoned(2, zones)
        self.shares = jnp.zeros((2, NODES))
        self.cell = eqx.nn.GRUCell(FEATURES, HIDDEN, key=key)
        self.readout = Zoned(HIDDEN, zones)

    def conductances(self, scales: Scales) -> tuple[ByNode, PerZone]:
        """W/K from each node to the outside, and from the air to the unmodelled rest of the building."""
        return scales.floor_m2 * self.envelope.times(0.4, 0.1, 0.1), scales.floor_m2 * self.core.times(0.5)[0]

    def direct(self, scales: Scales, inputs: Inputs) -> ByNode:
        """Watts into each node. The base load starts as what balances the HVAC's mean."""
        sun = scales.floor_m2 * (sunshine(inputs) @ self.sun.times(*[5.0] * 5))
        person, metered = self.occupancy.times(75.0, 1.0)
        internal = person * inputs.people + metered * inputs.internal_w
        internal += UNIT_W_M2 * scales.floor_m2 * self.base.value[0] - scales.mean_heat_w
        shares = jax.nn.softmax(self.shares)[..., None]
        return shares[0] * sun + shares[1] * internal


class Adjacency(eqx.Module):
    """A conductance for each pair of zones in contact, the same in both directions."""

    building: Scalar
    pair: Pairs

    def __init__(self, zones: int) -> None:
        self.building, self.pair = jnp.zeros(()), jnp.zeros((zones, zones))

    def __call__(self, scales: Scales) -> Pairs:
        return scales.contact_m2 * factor(self.building + (self.pair + self.pair.T))


class Encoder(eqx.Module):
    """Turns the errors of the steps before a forecast into hidden state.

    That is the temperatures of the masses, and two unexplained loads: one that soon fades and one that lasts.
    """

    settling: Zoned
    uptake: Zoned
    memory: Zoned

    def __init__(self, zones: int) -> None:
        self.settling, self.uptake, self.memory = Zoned(NODES - 1, zones), Zoned(2, zones), Zoned(2, zones)

    def __call__(self, step_s: float) -> tuple[Array, Array, Array]:
        """Three shares, for one step of `step_s`.

        They are of a temperature error that each mass takes, of the heat behind it that each load takes, and
        of each load that is left.
        """
        return (
            -jnp.expm1(-self.settling.times(0.2, 0.05)),
            -jnp.expm1(-step_s / self.uptake.times(6 * 3600.0, 48 * 3600.0)) / 2,
            jnp.exp(-step_s / self.memory.times(2 * 3600.0, 48 * 3600.0)),
        )
