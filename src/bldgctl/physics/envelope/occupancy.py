"""People who arrive and leave at random within set hours, on workdays."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

Hours = tuple[float, float]


def expected_presence(hour: Array, arrival: Hours, departure: Hours) -> Array:
    """The share of people who are in at some hour of a workday."""
    arrived, left = (jnp.clip((hour - first) / (last - first), 0, 1) for first, last in (arrival, departure))
    return arrived - left


@jax.jit
def draw_people(
    key: Array,
    seats: Float[Array, "Z seat"],
    days: Int[Array, "day"],
    day: Int[Array, "T"],
    hour: Float[Array, "T"],
    arrival: Hours,
    departure: Hours,
) -> Float[Array, "T Z"]:
    """People in each zone. `seats` weighs each possible occupant, and `days[day]` numbers each step's date.

    A person's times depend on the key and the day alone, so reading them changes nothing, and spans that
    overlap agree. The caller empties days off.
    """

    def times(number: Array) -> tuple[Array, Array]:
        share = jax.random.uniform(jax.random.fold_in(key, number), (2, *seats.shape))
        return (
            arrival[0] + share[0] * (arrival[1] - arrival[0]),
            departure[0] + share[1] * (departure[1] - departure[0]),
        )

    arrives, leaves = jax.vmap(times)(days)
    now = hour[:, None]
    present = (
        ((arrives[day, :, seat] <= now) & (now < leaves[day, :, seat])) for seat in range(seats.shape[1])
    )
    return jnp.asarray(sum(weight * there for weight, there in zip(seats.T, present, strict=True)))
