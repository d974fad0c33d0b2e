"""Sums by group that only read memory. A scatter is slow on a CPU, and on a GPU its order varies."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

Index = NDArray[np.intp]
Tables = tuple[Array, Array]
"""Values laid out as `Groups.first` and `Groups.rest` are."""


class Groups(NamedTuple):
    """The members of each group, padded with an index past the last value.

    Most groups are small and a few are large, as a corridor has more neighbours than an office. So each
    group's first members are in one table, and the rest of the large groups in another.
    """

    first: Int[Array, "member group"]
    rest: Int[Array, "large member"]
    row: Int[Array, "group"]
    """The group's row in `rest`, or one past the last."""

    @classmethod
    def of(cls, group: Index, count: int) -> "Groups":
        """`group` gives each value's group, from 0 to `count` - 1, or -1 to leave the value out."""
        member = np.flatnonzero(group >= 0)
        member = member[np.argsort(group[member], kind="stable")]
        owner, size = group[member], np.bincount(group[member], minlength=count)
        place, most = rank(owner), size.max(initial=1)
        widths = np.arange(1, most + 1)
        larger = count - np.cumsum(np.bincount(size, minlength=most + 1))[1:]
        width = widths[np.argmin(widths * count + (larger > 0) * 2 * count + larger * (most - widths))]
        large, early = size > width, place < width
        row = np.where(large, np.cumsum(large) - 1, large.sum())
        first, rest = np.full((width, count), len(group)), np.full((large.sum(), most - width), len(group))
        first[place[early], owner[early]] = member[early]
        rest[row[owner[~early]], place[~early] - width] = member[~early]
        return cls(first=narrow(first), rest=narrow(rest), row=narrow(row))

    def arrange(self, values: Float[Array, "value ..."]) -> Tables:
        """The values in the places of their members, and zero in the padding."""
        values = padded(values)
        return take(values, self.first), take(values, self.rest)

    def add(self, tables: Tables) -> Float[Array, "group ..."]:
        first, rest = tables
        total = first.sum(0)
        return total + take(padded(rest.sum(1)), self.row) if len(self.rest) else total

    def total(self, values: Float[Array, "value ..."]) -> Float[Array, "group ..."]:
        return self.add(self.arrange(values))


def rank(group: Index) -> Index:
    """The place of each member within its group, for sorted groups."""
    return np.arange(len(group)) - np.searchsorted(group, group)


def narrow(index: NDArray) -> Array:
    """Indices as the device will hold them."""
    return np.asarray(index, np.int32)  # type: ignore[return-value]


def take(values: Array, index: Array) -> Array:
    """`values[index]`, for indices that are known to be in range and not negative."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def padded(values: Array) -> Array:
    """`values` and then a zero, for padding to point to."""
    return jnp.concatenate([values, jnp.zeros((1, *values.shape[1:]), values.dtype)])
