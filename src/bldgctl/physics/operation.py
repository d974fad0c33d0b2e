"""How a building's own controls run it: hours, zone setpoints and resets."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.physics.signals import Action, Inputs, PerHandler, Scalar


class Reset(NamedTuple):
    """A setpoint that follows a straight line between two outside temperatures, and is level beyond them."""

    outside_c: Float[Array, "*device 2"]
    """Ascending."""
    setpoint_c: Float[Array, "*device 2"]
    """At those two temperatures. They are equal for a constant setpoint."""
    unoccupied_k: Float[Array, "*device"]
    """Added outside the occupied hours."""

    def at(self, outside_c: Scalar, occupied: Scalar) -> Array:
        cold, warm = self.outside_c[..., 0], self.outside_c[..., 1]
        share = jnp.clip((outside_c - cold) / (warm - cold), 0, 1)
        line = (1 - share) * self.setpoint_c[..., 0] + share * self.setpoint_c[..., 1]
        return line + (1 - occupied) * self.unoccupied_k


class Operation(NamedTuple):
    """Hours are a local start and stop for [day off or workday, weekday]; a holiday is a day off.

    They run over midnight if the stop is before the start. (0, 0) is never, and (0, 24) always.
    """

    occupied_hours: Float[Array, "2 7 2"]
    """When the zones have their occupied setpoints."""
    fan_hours: Float[Array, "A 2 7 2"]
    heating_c: Float[Array, "2 Z"]
    """With `cooling_c`: unoccupied, then occupied."""
    cooling_c: Float[Array, "2 Z"]
    supply: Reset
    """Of each air handler."""
    water: Reset
    night_cycling: PerHandler
    """1 where a stopped fan starts by itself for a zone that has left its setpoints."""

    def occupied(self, inputs: Inputs) -> Scalar:
        return within(self.occupied_hours, inputs)

    def setpoints(self, inputs: Inputs) -> Action:
        """What the building asks of its plant in one step. It reads the calendar and `outside_c` alone."""
        occupied = self.occupied(inputs)
        return Action(
            water_c=self.water.at(inputs.outside_c, occupied),
            supply_c=self.supply.at(inputs.outside_c, occupied),
            on=within(self.fan_hours, inputs),
            heating_c=jnp.where(occupied > 0, self.heating_c[1], self.heating_c[0]),
            cooling_c=jnp.where(occupied > 0, self.cooling_c[1], self.cooling_c[0]),
        )


def within(hours: Float[Array, "*device 2 7 2"], inputs: Inputs) -> Float[Array, "*device"]:
    """1 if the time of `inputs` lies within the hours, else 0."""
    today = jnp.asarray(hours)[..., jnp.int32(inputs.workday), jnp.int32(inputs.weekday), :]
    return jnp.float32(covers(today, inputs.hour))


def covers(span: Any, hour: Any) -> Any:
    """Whether an hour lies in a [..., start or stop] span. It takes NumPy's arrays and JAX's."""
    started, running = span[..., 0] <= hour, hour < span[..., 1]
    return (started & running) | ((span[..., 0] > span[..., 1]) & (started | running))
