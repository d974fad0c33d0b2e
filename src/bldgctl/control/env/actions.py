"""The setpoints that a policy may choose, and the way from its numbers to them.

A vector runs from -1 to 1: the hot water, then the `fields` of each of the site's groups in turn. Decoded, it
is a value for each lever by name. `to_setpoints` turns those into fields of the simulator's `Action`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.building import fields as f
from bldgctl.control.env.readings import Band
from bldgctl.control.env.site import Site
from bldgctl.control.settings import Actions, Range
from bldgctl.physics.signals import Action

Values = dict[str, Array]
"""By the name of a lever: one value for the hot water, and one for each group otherwise."""
Setpoints = dict[str, Array]
"""By the name of a field of `Action`. What is left out follows the building's own operation."""

DEADBAND_K = 1.0
"""Offsets leave at least this between a zone's two setpoints."""
_SWITCH = Range(low=0, high=1, change_per_hour=1e6)


class Setpoint(NamedTuple):
    """A lever. Its bounds and rate are the entry of the same name in `settings.Actions`."""

    sets: str
    """The field of `Action`."""
    scope: Literal["building", "air_handler", "zone"]
    field: str
    """Its name in telemetry, and on a controller."""
    words: str
    usual: Callable[[Site], Any]
    """Whether a site has this lever, when control.yaml lists none."""
    lean: float = -1.0
    """The end of its range, -1 or 1, that asks least of the plant."""


def _always(site: Site) -> bool:
    return True


SETPOINTS = {
    "water_c": Setpoint("water_c", "building", f.WATER_SETPOINT, "hot water", lambda site: site.boiler),
    "supply_c": Setpoint(
        "supply_c", "air_handler", f.SUPPLY_SETPOINT, "supply air", lambda site: len(site.serves), lean=1.0
    ),
    "on": Setpoint("on", "air_handler", f.RUN_COMMAND, "start and stop", _always),
    "pressure": Setpoint(
        "pressure", "air_handler", f.PRESSURE_SETPOINT, "duct pressure", lambda site: site.design_pa.any()
    ),
    "outside_air": Setpoint(
        "outside_air", "air_handler", f.OUTSIDE_AIR_DAMPER, "outside air", lambda site: False
    ),
    "heating_offset": Setpoint("heating_c", "zone", f.HEATING_SETPOINT, "zone heating setpoints", _always),
    "cooling_offset": Setpoint("cooling_c", "zone", f.COOLING_SETPOINT, "zone cooling setpoints", _always),
    "min_flow": Setpoint("min_flow", "zone", f.MIN_AIRFLOW_SETPOINT, "box minimums", lambda site: False),
}
REQUIRED = ("water_c", "supply_c")
"""The paper's two, which every vector has."""


def every_lever(actions: Actions, site: Site) -> Actions:
    """`actions`, with all the levers that the site has unless it lists its own."""
    if actions.optional is not None:
        return actions
    usual = (name for name, lever in SETPOINTS.items() if name not in REQUIRED and lever.usual(site))
    return actions.model_copy(update={"optional": tuple(usual)})


def fields(actions: Actions) -> tuple[str, ...]:
    """What a policy sets in each group."""
    return ("supply_c", *(name for name in SETPOINTS if name in (actions.optional or ())))


def in_use(actions: Actions, site: Site) -> list[str]:
    """The levers that move something."""
    return [n for n in ("water_c", *fields(actions)) if n not in REQUIRED or SETPOINTS[n].usual(site)]


def action_columns(actions: Actions, groups: Sequence[str]) -> list[str]:
    return ["water_c", *(f"{group}@{name}" for group in groups for name in fields(actions))]


def range_of(actions: Actions, name: str) -> Range:
    return _SWITCH if name == "on" else getattr(actions, name)


def split(actions: Actions, vector: Array) -> Values:
    names = fields(actions)
    return {"water_c": vector[0], **dict(zip(names, vector[1:].reshape(-1, len(names)).T, strict=True))}


def lean_vector(actions: Actions, groups: int) -> Any:
    """The vector that asks least of the plant."""
    each = [SETPOINTS[name].lean for name in fields(actions)]
    return np.array([SETPOINTS["water_c"].lean, *each * groups], np.float32)


def decode(actions: Actions, vector: Array, *, relaxed: bool = False) -> Values:
    """An air handler is on above 0. `relaxed` lets it be partly on, which gives a planner a gradient."""
    shares = split(actions, (jnp.clip(vector, -1, 1) + 1) / 2)
    if "on" in shares and not relaxed:
        shares["on"] = jnp.where(shares["on"] > 0.5, 1.0, 0.0)
    ranges = {name: range_of(actions, name) for name in shares}
    return {name: r.low + (r.high - r.low) * shares[name] for name, r in ranges.items()}


def encode(actions: Actions, values: Mapping[str, Any]) -> Array:
    """The inverse of `decode`."""

    def scaled(name: str) -> Array:
        r = range_of(actions, name)
        return 2 * (jnp.asarray(values[name]) - r.low) / (r.high - r.low) - 1

    groups = jnp.stack(jnp.broadcast_arrays(*map(scaled, fields(actions))), -1)
    return jnp.clip(jnp.concatenate([scaled("water_c")[None], groups.ravel()]), -1, 1)


def to_setpoints(site: Site, band: Band, values: Values) -> Setpoints:
    """Offsets move the zones' setpoints inwards from the edges of `band`."""
    setpoints = {
        SETPOINTS[name].sets: value if SETPOINTS[name].scope == "building" else value[: len(site.serves)]
        for name, value in values.items()
        if SETPOINTS[name].scope != "zone"
    }
    raised, lowered = (
        values[name] @ site.groups if name in values else jnp.zeros_like(site.heads)
        for name in ("heating_offset", "cooling_offset")
    )
    room = jnp.maximum(band.cooling_c - band.heating_c - DEADBAND_K, 0)
    fits = jnp.minimum(1, (room + 1e-6) / (raised + lowered + 1e-6))
    if "heating_offset" in values:
        setpoints["heating_c"] = band.heating_c + fits * raised
    if "cooling_offset" in values:
        setpoints["cooling_c"] = band.cooling_c - fits * lowered
    return setpoints


def limit(actions: Actions, last: Action, wanted: Setpoints, hours: float) -> Setpoints:
    """As much of `wanted` as the rates allow in `hours`. Bounds win where `last` was outside them.

    Zone setpoints step with the owner's band, which `to_setpoints` keeps them within.
    """
    limited = dict(wanted)
    for name, lever in SETPOINTS.items():
        if lever.scope != "zone" and lever.sets in wanted:
            r, before = range_of(actions, name), getattr(last, lever.sets)
            reach = r.change_per_hour * hours
            value = jnp.clip(wanted[lever.sets], before - reach, before + reach)
            limited[lever.sets] = jnp.where(value < r.low, r.low, jnp.where(value > r.high, r.high, value))
    return limited


def filled(site: Site, action: Action, outside_air: Array) -> Action:
    """The action with a whole array in every field. `outside_air` stands in where it sets none."""
    handlers, zones = jnp.ones(len(site.serves)), jnp.ones_like(site.heads)
    return action._replace(
        water_c=jnp.float32(action.water_c),
        supply_c=handlers * action.supply_c,
        on=handlers * action.on,
        pressure=handlers * action.pressure,
        outside_air=handlers * (outside_air if action.outside_air is None else action.outside_air),
        heating_c=zones * action.heating_c,  # type: ignore[operator]
        cooling_c=zones * action.cooling_c,  # type: ignore[operator]
        min_flow=zones * action.min_flow,
    )
