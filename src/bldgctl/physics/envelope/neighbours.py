"""Which zones exchange heat with which."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from bldgctl.physics.signals import PerZone
from bldgctl.physics.solvers.elimination import EliminationOrder, choose_order
from bldgctl.physics.solvers.groups import Groups, Index, Tables, narrow, take

FEW_ZONES = 64

PerPair = Float[Array, "pair"]
"""A symmetric matrix over zones, as a value for each pair of `Neighbours`."""


class Neighbours(NamedTuple):
    """Pairs of zones: first each zone with itself, then each two that touch, in both directions."""

    zone: Int[Array, "pair"]
    other: Int[Array, "pair"]
    by_zone: Groups
    others: Tables | None
    """`other`, arranged by zone. It is None for a small building, where dense matrices are quicker."""
    order: EliminationOrder

    @classmethod
    def of(cls, zone: Index, other: Index, zones: int) -> "Neighbours":
        """From the pairs of different zones that touch, each listed once in each direction."""
        zone, other = np.append(np.arange(zones), zone), np.append(np.arange(zones), other)
        by_zone, beyond = Groups.of(zone, zones), narrow(np.append(other, 0))
        if zones <= FEW_ZONES:
            square = np.full((zones, zones), len(zone))
            square[other, zone] = np.arange(len(zone))
            by_zone = Groups(first=narrow(square), rest=narrow(square[:0]), row=narrow(np.zeros(zones)))
        return cls(
            zone=narrow(zone),
            other=narrow(other),
            by_zone=by_zone,
            others=(beyond[by_zone.first], beyond[by_zone.rest]) if zones > FEW_ZONES else None,
            order=choose_order(zone, other, zones),
        )

    @property
    def few(self) -> bool:
        return self.others is None

    def total(self, values: PerPair) -> PerZone:
        return self.by_zone.total(values)

    def arrange(self, values: PerPair) -> Tables:
        """A matrix in the form that `times` takes."""
        return self.by_zone.arrange(values)

    def times(self, matrix: Tables, vector: PerZone) -> PerZone:
        if self.others is None:
            return vector @ matrix[0]
        first, rest = (values * take(vector, at) for values, at in zip(matrix, self.others, strict=True))
        return self.by_zone.add((first, rest))

    def dense(self, values: PerPair) -> NDArray[np.float32]:
        """[zone, zone], on the host."""
        matrix = np.zeros((len(self.by_zone.row),) * 2, np.float32)
        matrix[self.zone, self.other] = values
        return matrix
