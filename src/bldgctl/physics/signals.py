"""What passes into and out of one step, and what a thermal model must offer.

Temperatures are in °C, heat and power in W, and airflow in m³/s. In shapes, Z counts zones and A air
handlers. A series is the same tuple with time as the first axis of every field.
"""

from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

AIR_J_M3K = 1.2 * 1006.0
"""Density times specific heat of room air."""

Scalar = Float[Array, ""]
PerZone = Float[Array, "Z"]
PerHandler = Float[Array, "A"]


class Inputs(NamedTuple):
    """All that acts on the building and that no policy chooses. `#Z` may be 1 when all zones agree."""

    hour: Scalar
    """Local time of day, 0 to 24."""
    weekday: Scalar
    """0 is Monday."""
    workday: Scalar
    """1, or 0 on weekends and holidays."""
    comfort: Scalar
    """1 in comfort hours, else 0."""
    season: Scalar
    """From -1 when the ground is coldest to 1 when it is warmest, at 45° of latitude; less in the tropics."""
    outside_c: Scalar
    dew_point_c: Scalar
    sky_c: Scalar
    ghi: Scalar
    dni: Scalar
    dhi: Scalar
    sun_zenith_deg: Scalar
    sun_azimuth_deg: Scalar
    people: PerZone
    internal_w: Float[Array, "#Z"]
    """Metered lights and plugs."""
    heating_c: Float[Array, "#Z"]
    cooling_c: Float[Array, "#Z"]


class Action(NamedTuple):
    """The plant's setpoints. The defaults of the optional ones leave the plant to its own controls."""

    water_c: Scalar
    supply_c: PerHandler
    on: PerHandler | float = 1.0
    """1 runs the air handler. 0 stops it, but for night cycling where the building has that."""
    pressure: PerHandler | float = 1.0
    """Duct static pressure, as a fraction of its design value."""
    outside_air: PerHandler | None = None
    """Outside air as a fraction of the supply. It overrides the economiser and the minimum."""
    heating_c: PerZone | None = None
    """With `cooling_c`: the thermostats' setpoints, in place of the band in `Inputs`."""
    cooling_c: PerZone | None = None
    min_flow: PerZone | float = 1.0
    """A factor on each box's least airflow."""


class Air(NamedTuple):
    """What the terminal units deliver in one step."""

    flow_m3s: PerZone
    reheat_w: PerZone
    discharge_c: PerZone
    damper: PerZone
    """0 to 1."""
    valve: PerZone
    """Reheat in use, as a fraction of what is available."""


class Use(NamedTuple):
    """Watts by end use: electricity in the first four, then gas, then heat carried by water."""

    fan_w: Any = 0.0
    cooling_w: Any = 0.0
    heating_w: Any = 0.0
    pump_w: Any = 0.0
    gas_w: Any = 0.0
    hot_water_w: Any = 0.0
    chilled_water_w: Any = 0.0

    def plus(self, other: "Use") -> "Use":
        return jax.tree.map(jnp.add, self, other)

    def spread(self, places: int) -> "Use":
        """With an array of this length in every field."""
        return jax.tree.map(lambda watts: jnp.broadcast_to(jnp.float32(watts), (places,)), self)


class Power(NamedTuple):
    """What the plant does and draws in one step."""

    return_c: PerHandler
    mixed_c: PerHandler
    outside_air: PerHandler
    """Fraction of the supply."""
    handlers: Use
    zones: Use
    central: Use
    """With `handlers` and `zones`: by place, in the last axis. The plant room is one place."""

    @property
    def total(self) -> Use:
        return jax.tree.map(
            lambda *places: sum(w.sum(-1) for w in places), self.handlers, self.zones, self.central
        )

    @property
    def electricity_w(self) -> Array:
        total = self.total
        return total.fan_w + total.cooling_w + total.heating_w + total.pump_w

    @property
    def gas_w(self) -> Array:
        return self.total.gas_w


class Outputs(NamedTuple):
    """Temperatures at the end of a step, and rates over it."""

    zone_c: PerZone
    heat_w: PerZone
    """Heat that the HVAC gave each zone; negative cools."""
    supply_c: PerHandler
    running: PerHandler
    """1 while the fan turns, whether by command or by night cycling."""
    air: Air
    power: Power
    terminal_w: dict[str, PerZone]
    """For each kind of terminal: the heat from its coils; negative cools."""


class Drift(NamedTuple):
    """A step half taken: with `heat` watts of HVAC, zones will end it at `free_c + gain_k_w * heat`."""

    free_c: PerZone
    gain_k_w: PerZone
    pending: Any
    """Whatever the model needs to finish the step."""


class Thermal(Protocol):
    """How zones answer to weather, occupants and HVAC heat, at a fixed step. It is a pytree, as its state is.

    A step has two halves so that thermostats and airflow can be solved implicitly between them, which
    keeps any airflow stable at any step.
    """

    random: ClassVar[bool]
    """Whether `finish` needs a new key each step."""
    needs_warm_up: ClassVar[bool]
    """See `replay.warm_up_rows`."""

    @property
    def corrected_j_k(self) -> PerZone | float:
        """The heat that `assimilate` adds to each zone for a kelvin of error; 0 if that has no meaning."""

    def loads(self, inputs: Inputs) -> Any:
        """The part of a step that needs no state: loads, which can be averaged over time."""

    def start(self, zone_c: PerZone, loads: Any) -> Any:
        """The state after zones have long been held at `zone_c` under `loads`."""

    def free_response(self, state: Any, loads: Any) -> Drift: ...

    def finish(self, drift: Drift, heat_w: PerZone, key: Array) -> Any:
        """The state at the end of the step."""

    def assimilate(self, state: Any, zone_c: PerZone, trust: PerZone) -> Any:
        """The state set to readings, which are NaN where a zone has none. `trust` is 1 where the step's
        error says something about hidden state, and 0 up to a zone's first reading.
        """

    def temperature(self, state: Any) -> PerZone: ...


@runtime_checkable
class Detailed(Protocol):
    """What a `Thermal` offers besides if its steps are costly. It then runs one episode at a time."""

    @property
    def reduced(self) -> Thermal:
        """A quick model of the same building, on which runs settle."""

    def lift(self, zones: Any) -> Any:
        """The state that stands for one of `reduced`."""

    def check(self, state: Any) -> float:
        """The largest error of its solver in a run. One past its limit raises ArithmeticError."""

    def picture(self, state: Any) -> Float[Array, "floor row column"]:
        """The temperature of each cell of the plan."""
