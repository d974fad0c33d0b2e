"""The linear system that joins the air and the mass of all zones in one implicit step."""

from collections.abc import Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.physics.envelope.neighbours import Neighbours, PerPair
from bldgctl.physics.signals import PerZone
from bldgctl.physics.solvers import elimination
from bldgctl.physics.solvers.groups import Tables

Blend = Float[Array, "k"]
"""The weights by which a zone's unknowns make up the temperature that a conductance acts on."""
Unknowns = Float[Array, "Z k"]
Pools = Float[Array, "pool Z k"]


class Coupled(eqx.Module):
    """A symmetric positive definite matrix, in W/K, and its factors."""

    pairs: Neighbours
    entries: tuple[tuple[Tables, ...], ...]
    """[k][k]: the matrix that joins one unknown of each zone to one of its neighbours'."""
    pooled: Pools
    """The matrix is `entries` less the outer product of each pool with itself."""
    factors: elimination.Factors
    correction: tuple[Pools, Pools]
    """The inverse is that of `entries` plus the outer products of these, pool by pool (Woodbury)."""

    @classmethod
    def build(
        cls,
        pairs: Neighbours,
        own: Sequence[tuple[PerZone, Blend]],
        between: Sequence[tuple[PerPair, Blend]],
        pooled: Pools,
    ) -> Self:
        """The diagonal holds the conductances of `own`, and those of `between` are taken off the matrix.

        A pool joins every two of its zones by the product of their values, and is put on the diagonal here.
        """

        def blocks(terms: Sequence[tuple[Array, Blend]]) -> Array:
            return jnp.asarray(sum(g[:, None, None] * jnp.outer(blend, blend) for g, blend in terms))

        diagonal = blocks(own)
        if len(pooled):
            diagonal += (pooled[..., None] * pooled.sum(1)[:, None, None]).sum(0)
        entries = jnp.pad(diagonal, ((0, len(pairs.zone) - len(diagonal)), (0, 0), (0, 0))) - blocks(between)
        fixed, pools = (entries, pooled) if pairs.few else jax.lax.stop_gradient((entries, pooled))
        factors, correction = elimination.factorise(pairs.order, fixed), (pools, pools)
        if len(pooled):
            answers = jax.vmap(lambda pool: elimination.solve(pairs.order, factors, pool))(pools)
            inverse = elimination.invert(jnp.eye(len(pooled)) - jnp.einsum("pzk,qzk->pq", pools, answers))
            correction = answers, jnp.einsum("pq,qzk->pzk", inverse, answers)
        unknowns = range(0 if pairs.few else entries.shape[1])
        arranged = tuple(tuple(pairs.arrange(entries[:, i, j]) for j in unknowns) for i in unknowns)
        return cls(pairs, arranged, pooled, factors, correction)

    def solve(self, *heat_w: PerZone) -> tuple[PerZone, ...]:
        """The temperature of each unknown, for the heat that each is given.

        With many zones, a derivative solves the same system again, and never passes through the factors.
        """
        right = jnp.stack(heat_w, 1)
        if self.pairs.few:
            value = self._solve(None, right)
        else:
            value = jax.lax.custom_linear_solve(self._times, right, self._solve, symmetric=True)
        return jnp.unstack(value, axis=1)

    def _times(self, value: Unknowns) -> Unknowns:
        product = jnp.stack([sum(map(self.pairs.times, row, value.T)) for row in self.entries], 1)
        return product - _outer(self.pooled, self.pooled, value) if len(self.pooled) else product

    def _solve(self, _: object, right: Unknowns) -> Unknowns:
        value = elimination.solve(self.pairs.order, self.factors, right)
        return value + _outer(*self.correction, right) if len(self.pooled) else value


def _outer(left: Pools, right: Pools, value: Unknowns) -> Unknowns:
    return (left * (right * value).sum((1, 2), keepdims=True)).sum(0)
