"""What every kind of equipment declares, and the arrays that describe a building's own."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.building import fields
from bldgctl.physics.prior import Params, Table
from bldgctl.physics.signals import Inputs, PerHandler, PerZone, Scalar, Use

Ratings = dict[str, Array]
"""A kind's keys in devices.yaml, by zone for a terminal. A number that is not given is NaN, a flag is 0 or 1,
and a choice is a flag such as `heating=gas`. `present` is 1 where there is one, `hot_water` is 1 where it
uses any, and `floor_m2` is what it serves.
"""


class Plant(NamedTuple):
    """The equipment. Flags are 0 or 1, and a zone with no VAV has no flow. Flows are as sensors read them."""

    floor_m2: PerZone
    max_flow_m3s: PerZone
    design_flow_m3s: PerZone
    """Declared, or the most that was logged. A box whose size is not declared may open further."""
    min_fraction: PerZone
    heating_fraction: PerZone
    """With `min_fraction`: the flow at full heating, as a share of `max_flow_m3s`."""
    water_reheat: PerZone
    electric_reheat_w: PerZone
    reheat_limit_w: PerZone
    serves: Float[Array, "A Z"]
    min_outside_air: PerHandler
    economizer: PerHandler
    water_heating: PerHandler
    gas_heating: PerHandler
    electric_heating: PerHandler
    night_cycling: PerHandler
    boiler_w: Scalar
    """Hot water that all sources can deliver; 0 if nothing uses any."""
    terminals: dict[str, Ratings]
    sources: dict[str, Ratings]
    """With `terminals`: by kind."""
    step_s: Scalar
    params: Params


class Conditions(NamedTuple):
    """What a terminal or a source meets in one step."""

    zone_c: PerZone
    water_c: Scalar
    inputs: Inputs
    set_back: PerZone | float = 0.0
    """1 where the thermostat is in its unoccupied mode, though these may be comfort hours."""

    @property
    def occupied(self) -> Array:
        return self.inputs.comfort * (1 - self.set_back)


class Capacity(NamedTuple):
    """A terminal's sensible output at full demand, both positive, and the heat it brings at none."""

    heating_w: PerZone | float = 0.0
    cooling_w: PerZone | float = 0.0
    idle_w: PerZone | float = 0.0


class Duty(NamedTuple):
    """What a terminal's coils do in one step, both positive, and how hard its fan runs, from 0 to 1."""

    heating_w: PerZone
    cooling_w: PerZone
    fan: PerZone


class Kind:
    """A `type` of devices.yaml."""

    name: ClassVar[str]
    label: ClassVar[str]
    place: ClassVar[Literal["zone", "plant", "meter"]]
    keys: ClassVar[tuple[str, ...]] = ()
    """Those of `building.devices.Device` that it takes, besides its name, type and place."""
    heating: ClassVar[tuple[str, ...]] = ("hot_water",)
    """What its `heating` key may be, with the default first."""
    fields: ClassVar[tuple[str, ...]] = ()
    """The telemetry that it can log, meters and setpoints included."""
    aliases: ClassVar[tuple[str, ...]] = ()
    """Words for it in the names of logged points."""
    parameters: ClassVar[Table] = {}

    def priors(self, ratings: Mapping[str, Any]) -> dict[str, float]:
        """Parameters whose likeliest value follows from what devices.yaml declares."""
        return {}


class Terminal(Kind):
    """Heats or cools one zone, under the zone's thermostat. A zone may have several kinds."""

    place = "zone"
    heating_signals: ClassVar[tuple[str, ...]] = ()
    cooling_signals: ClassVar[tuple[str, ...]] = ()
    """With `heating_signals`: fields that give the share of capacity in use, in %."""
    implied_by: ClassVar[str | None] = None
    """A field that shows a zone to have one, though devices.yaml lists none."""
    wet: ClassVar[bool] = True
    """Whether it uses hot water, if it has no `heating` key to say."""
    lag: ClassVar[str | None] = None
    """The parameter that is the time constant between its coil and the room, in hours."""

    def capacity(self, ratings: Ratings, p: Params, now: Conditions) -> Capacity:
        raise NotImplementedError

    def fan(self, p: Params, now: Conditions, demand: PerZone) -> PerZone:
        """How hard its fan runs for a demand, both from 0 to 1."""
        return demand

    def use(self, ratings: Ratings, p: Params, now: Conditions, duty: Duty) -> Use:
        """What each zone's unit draws."""
        raise NotImplementedError

    def duty(self, ratings: Ratings, p: Params, now: Conditions, asked: Duty, logged: Params) -> Duty:
        """`asked`, but for what `logged` shows: readings by field, with NaN where there is none."""
        most = self.capacity(ratings, p, now)
        heating_w, cooling_w = asked.heating_w, asked.cooling_w
        for field in reversed(self.heating_signals):
            heating_w = overridden(heating_w, logged.get(field), most.heating_w / 100)
        for field in reversed(self.cooling_signals):
            cooling_w = overridden(cooling_w, logged.get(field), most.cooling_w / 100)
        heating_w = overridden(heating_w, logged.get(fields.HOT_WATER_HEAT))
        if (heat_w := logged.get(fields.HVAC_HEAT)) is not None:
            heating_w = jnp.maximum(overridden(heating_w, heat_w), 0)
            cooling_w = jnp.maximum(overridden(cooling_w, -heat_w), 0)
        return Duty(heating_w, cooling_w, fan=overridden(asked.fan, logged.get(fields.FAN_SPEED), 0.01))

    def stored(
        self, ratings: Ratings, p: Params, zone_c: PerZone, emitted_w: PerZone, logged: Params
    ) -> PerZone:
        """What it gives off, corrected by any sensor inside it. This is used only before a forecast."""
        return emitted_w


class Source(Kind):
    """Makes hot water, chilled water or both. Those of lower `rank` are loaded first, up to their rating."""

    place = "plant"
    rank: ClassVar[int] = 1
    heats: ClassVar[bool] = False
    cools: ClassVar[bool] = False

    def heat(self, ratings: Ratings, p: Params, now: Conditions, load_w: Scalar) -> Use:
        """What it draws to make this much hot water."""
        raise NotImplementedError

    def cool(self, ratings: Ratings, p: Params, now: Conditions, load_w: Scalar) -> Use:
        """What it draws to take this much heat, sensible and latent, from the coils."""
        raise NotImplementedError


def overridden(value: Any, reading: Array | None, factor: Any = 1.0) -> Array:
    """`reading` times `factor`, and `value` where there is no reading."""
    return (
        value if reading is None else jnp.where(jnp.isnan(reading), value, jnp.nan_to_num(reading) * factor)
    )


def rated(ratings: Ratings, key: str, per_m2: Any) -> Array:
    """A declared rating, or else an estimate from the area served; 0 where there is no unit."""
    return ratings["present"] * overridden(per_m2 * ratings["floor_m2"], ratings[key])


def running(load_w: Array, start_w: Array | float) -> Array:
    """The share of a step for which plant runs: it cycles at loads below about `start_w`."""
    return -jnp.expm1(-load_w / (start_w + 1e-6))


def to_zones(plant: Plant, values: PerHandler | float) -> PerZone:
    """The value of each zone's air handler."""
    return (plant.serves * jnp.asarray(values)[..., None]).sum(-2)


def to_handlers(plant: Plant, values: PerZone) -> PerHandler:
    """The sum over each air handler's zones."""
    return (plant.serves * values).sum(-1)
