"""The Jacobian of a fit's errors, and Gauss-Newton steps with it.

Derivatives are finite differences over a population, so one compiled program serves them all. Zones are put
in small groups, and the same parameter is nudged in every group at once: each group's errors then give its
own derivatives. So the work grows with the zones, and not with their square.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bldgctl.calibration.physical.misfit import Errors, Floats
from bldgctl.calibration.physical.space import Space
from bldgctl.physics.parameters import VARIATIONS

NUDGE = 0.05
"""In standard deviations of the prior."""
FEW_ZONES = 12
"""Up to this many zones are grouped in fours, and more in pairs. One group is exact."""


class Directions(NamedTuple):
    """Entries of the parameter vector. The index one past its end pads a group."""

    shared: NDArray[np.intp]
    local: NDArray[np.intp]
    """[group, direction]"""
    size: int
    """Zones in a group."""

    def only(self, moving: NDArray[np.bool_]) -> "Directions":
        """Without those in which no entry of `moving` lies."""
        moving = np.append(moving, False)
        local = np.where(moving[self.local], self.local, len(moving) - 1)
        return Directions(self.shared[moving[self.shared]], local[:, moving[self.local].any(0)], self.size)


def directions(space: Space, zones: int) -> Directions:
    size = min(zones, 4) if zones <= FEW_ZONES else 2
    groups, entries = -(-zones // size), np.arange(len(space.centre))
    shared, local = [], []
    for name, where in space.slices().items():
        if name in VARIATIONS and VARIATIONS[name].shape[0] == "zones":
            own = entries[where].reshape(zones, -1)
            local.append(np.pad(own, [(0, groups * size - zones), (0, 0)], constant_values=len(entries)))
        else:
            shared.append(entries[where])
    found = Directions(np.concatenate(shared), np.hstack(local).reshape(groups, -1), size)
    return found.only(np.asarray(space.low < space.high))


class Curvature(NamedTuple):
    """A symmetric matrix in which groups meet only through the shared parameters."""

    shared: NDArray[np.float64]
    across: NDArray[np.float64]
    """[group, local, shared]"""
    local: NDArray[np.float64]


class Jacobian:
    def __init__(
        self, levels: Callable[[Floats], Errors], space: Space, u: Floats, along: Directions, seed: int
    ) -> None:
        """`levels` takes a population of vectors to what their errors are differences from."""
        self.along, shared, groups = along, len(along.shared), len(along.local)
        room = np.append(np.asarray(space.high) - u, 1)
        # Signs differ between groups, so that what leaks from one to another tends to cancel.
        signs = np.random.default_rng(seed).choice([-1, 1], len(room))
        signs = np.where(
            room < NUDGE, -1, np.where(np.append(u - np.asarray(space.low), 1) < NUDGE, 1, signs)
        )
        nudges = np.zeros((1 + shared + along.local.shape[1], len(room)), np.float32)
        nudges[1 + np.arange(shared), along.shared] = NUDGE * signs[along.shared]
        nudges[1 + shared + np.arange(along.local.shape[1]), along.local] = NUDGE * signs[along.local]
        by_zone, whole = (np.nan_to_num(each[1:] - each[0]) / NUDGE for each in levels(u + nudges[:, :-1]))
        sign = np.hstack(
            [np.tile(signs[along.shared], (groups, 1)), signs[along.local] * (along.local < len(u))]
        )
        self._by_group = self._grouped(by_zone) * sign.astype(np.float32)[..., None]
        """[group, direction, error]"""
        self._whole = whole[..., 0] * sign[0, :, None].astype(np.float32)
        self._whole[shared:] *= groups == 1  # a meter cannot tell one group's share from another's
        self._entries = len(u)

    def _grouped(self, values: Floats) -> Floats:
        """From [..., row, zone] to [group, ..., error]."""
        groups, size = len(self.along.local), self.along.size
        padded = np.pad(values, [*[(0, 0)] * (values.ndim - 1), (0, groups * size - values.shape[-1])])
        split = np.moveaxis(padded.reshape(*values.shape[:-1], groups, size), -2, 0)
        return split.reshape(groups, *values.shape[:-2], -1)

    def _spread(self, by_group: NDArray) -> NDArray[np.float64]:
        """From [group, direction] to a parameter vector."""
        vector, shared = np.zeros(self._entries + 1), len(self.along.shared)
        vector[self.along.shared], vector[self.along.local] = (
            by_group[:, :shared].sum(0),
            by_group[:, shared:],
        )
        return vector[:-1]

    def felt(self) -> NDArray[np.bool_]:
        """Whether each entry changes any error."""
        moved: Any = self._by_group.any(-1)
        moved[0] |= self._whole.any(-1)
        return self._spread(moved) > 0

    def moved(self, errors: Errors, step: Floats) -> Errors:
        """The errors after a step, were they linear in the parameters."""
        groups, (rows, zones) = len(self.along.local), errors.by_zone.shape
        own = np.append(step, np.float32(0))[self.along.local]
        steps = np.hstack([np.tile(step[self.along.shared], (groups, 1)), own])
        change = (steps[:, None] @ self._by_group).reshape(groups, rows, -1).swapaxes(0, 1).reshape(rows, -1)
        return Errors(errors.by_zone + change[:, :zones], errors.shared + (steps[0] @ self._whole)[:, None])

    def gradient(self, weights: Errors, errors: Errors) -> NDArray[np.float64]:
        by_group = (self._by_group @ self._grouped(weights.by_zone * errors.by_zone)[..., None])[..., 0]
        by_group[0] += self._whole @ (weights.shared * errors.shared)[:, 0]
        return self._spread(by_group)

    def curvature(self, weights: Errors) -> Curvature:
        shared, blocks = len(self.along.shared), []
        for rows, weight in zip(self._by_group, self._grouped(weights.by_zone), strict=True):
            weighted = rows[:, weight > 0] * np.sqrt(weight[weight > 0])
            blocks.append(weighted @ weighted.T)
        whole = self._whole * np.sqrt(weights.shared[:, 0])
        stacked = np.array(blocks, float)
        stacked[0] += whole @ whole.T
        return Curvature(
            stacked[:, :shared, :shared].sum(0), stacked[:, shared:, :shared], stacked[:, shared:, shared:]
        )

    def _eliminated(self, curvature: Curvature, diagonal: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The inverse of each group's block, that times its link to the shared ones, and the Schur
        complement.
        """
        own = np.append(diagonal, 1.0)[self.along.local]
        inverse = np.linalg.inv(curvature.local + own[..., None] * np.eye(own.shape[1]))
        linked = inverse @ curvature.across
        removed = np.tensordot(curvature.across, linked, ((0, 1), (0, 1)))
        return inverse, linked, curvature.shared + np.diag(diagonal[self.along.shared]) - removed

    def solve(self, curvature: Curvature, diagonal: NDArray, gradient: NDArray) -> Floats:
        """The Newton step, with `diagonal` added to the curvature."""
        inverse, linked, complement = self._eliminated(curvature, diagonal)
        local = np.append(gradient, 0)[self.along.local]
        shared = np.linalg.solve(
            complement, gradient[self.along.shared] - np.einsum("gls,gl->s", linked, local)
        )
        step = np.zeros(self._entries + 1, np.float32)
        step[self.along.shared], step[self.along.local] = (
            shared,
            (inverse @ local[..., None])[..., 0] - linked @ shared,
        )
        return -step[:-1]

    def variances(self, curvature: Curvature, diagonal: NDArray) -> NDArray[np.float64]:
        """The diagonal of the inverse, for the shared entries, and infinite for the rest."""
        variance = np.full(self._entries, np.inf)
        variance[self.along.shared] = np.diag(np.linalg.inv(self._eliminated(curvature, diagonal)[2]))
        return variance
