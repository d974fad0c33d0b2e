"""From a policy's numbers to setpoints, within bounds and rates of change.

A vector runs from -1 to 1: the hot water, then the `fields` of each air handler in turn.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.control.settings import Actions, Range
from bldgctl.physics.signals import Action

_SWITCH = Range(low=0, high=1, change_per_hour=1e6)


def fields(actions: Actions) -> tuple[str, ...]:
    """What a policy sets on each air handler."""
    return ("supply_c", *(name for name in Action._fields if name in actions.optional))


def action_columns(actions: Actions, handlers: Sequence[str]) -> list[str]:
    return ["water_c", *(f"{handler}@{name}" for handler in handlers for name in fields(actions))]


def range_of(actions: Actions, name: str) -> Range:
    return _SWITCH if name == "on" else getattr(actions, name)


def decode(actions: Actions, vector: Array, *, relaxed: bool = False) -> Action:
    """An air handler is on above 0. `relaxed` lets it be partly on, which gives a planner a gradient."""
    share = (jnp.clip(vector, -1, 1) + 1) / 2
    names = fields(actions)
    shares = {"water_c": share[0], **dict(zip(names, share[1:].reshape(-1, len(names)).T, strict=True))}
    if "on" in shares and not relaxed:
        shares["on"] = jnp.where(shares["on"] > 0.5, 1.0, 0.0)
    ranges = {name: range_of(actions, name) for name in shares}
    return Action(**{name: r.low + (r.high - r.low) * shares[name] for name, r in ranges.items()})


def encode(actions: Actions, action: Action) -> Array:
    """The inverse of `decode`, for an action that has a value in each of the `fields`."""

    def scaled(name: str) -> Array:
        r = range_of(actions, name)
        return 2 * (jnp.asarray(getattr(action, name)) - r.low) / (r.high - r.low) - 1

    handlers = jnp.stack(jnp.broadcast_arrays(*map(scaled, fields(actions))), -1)
    return jnp.clip(jnp.concatenate([scaled("water_c")[None], handlers.ravel()]), -1, 1)


def limit(actions: Actions, last: Action, wanted: Action, hours: float) -> Action:
    """As much of `wanted` as the rates allow in `hours`. Bounds win where `last` was outside them."""
    changes = {}
    for name in ("water_c", *fields(actions)):
        if (value := getattr(wanted, name)) is not None:
            r, before = range_of(actions, name), getattr(last, name)
            value = jnp.clip(value, before - r.change_per_hour * hours, before + r.change_per_hour * hours)
            changes[name] = jnp.where(value < r.low, r.low, jnp.where(value > r.high, r.high, value))
    return wanted._replace(**changes)
