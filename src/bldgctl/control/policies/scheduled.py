"""What a building's own controls can run: its present operation, a changed one, and the paper's clock."""

from collections.abc import Collection
from dataclasses import replace
from itertools import compress
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.control.env import guard
from bldgctl.control.env.actions import REQUIRED, Setpoints
from bldgctl.control.env.readings import Situation
from bldgctl.control.env.reward import excursion
from bldgctl.control.env.site import Site
from bldgctl.control.policies.base import Policy
from bldgctl.control.settings import Actions, Observation
from bldgctl.physics.operation import Operation
from bldgctl.physics.signals import Action, PerHandler, PerZone, Scalar

SCHEDULED = ("water_c", "supply_c", "on", "heating_c", "cooling_c")
DAY_WATER_C, NIGHT_WATER_C = 76.85, 41.85
DAY_SUPPLY_C, NIGHT_SUPPLY_C = 18.85, (11.85, 24.85)


class Scheduled(Policy):
    """An operation, and what else a technician can set. All have one shape, and so one compiled program."""

    limited: ClassVar[bool] = False
    operation: Operation
    start_h_per_k: Scalar
    """Optimal start: hours of lead for each kelvin that the worst zone is from its comfort band."""
    pressure: PerHandler
    """With `min_flow`: a factor on the building's own."""
    min_flow: PerZone
    changes: Array
    """For each field of `Action`, whether a controller writes it."""

    @classmethod
    def current(cls, site: Site) -> "Scheduled":
        return cls(
            operation=site.operation,
            start_h_per_k=jnp.zeros((), jnp.float32),
            pressure=jnp.ones(len(site.serves)),
            min_flow=jnp.ones(len(site.heads)),
            changes=jnp.asarray(np.isin(Action._fields, SCHEDULED)),
        )

    def changing(self, fields: Collection[str]) -> "Scheduled":
        return replace(self, changes=jnp.asarray([name in fields for name in Action._fields]))

    def reads(self, observed: Observation) -> tuple[str, ...]:
        return ("outside_c", "zone_c") if self.start_h_per_k else ("outside_c",)

    def sets(self, levers: Actions) -> tuple[str, ...]:
        return tuple(compress(Action._fields, np.asarray(self.changes)))

    def start(self, seen: Situation) -> Any:
        return jnp.zeros(len(seen.site.groups), bool)

    def act(self, seen: Situation, memory: Any) -> tuple[Setpoints, Any]:
        site, action = seen.site, self.operation.setpoints(seen.inputs)
        started = optimal_start(seen, self.start_h_per_k, guard.MAX_LEAD_H, memory)
        early, operation = started @ site.groups > 0, self.operation
        return {
            "water_c": action.water_c,
            "supply_c": action.supply_c,
            "on": jnp.maximum(action.on, started[: len(site.serves)]),
            "pressure": self.pressure * action.pressure,
            "heating_c": jnp.where(early, operation.heating_c[1], action.heating_c),  # type: ignore[arg-type]
            "cooling_c": jnp.where(early, operation.cooling_c[1], action.cooling_c),  # type: ignore[arg-type]
            "min_flow": self.min_flow * action.min_flow,
        }, started


def optimal_start(seen: Situation, hours_per_k: Scalar | float, most_h: float, started: Any) -> Any:
    """Whether each group has started ahead of comfort hours. Once started, it stays so until they begin."""
    until_h, coming = seen.now.until_comfort_h, seen.coming
    lead_h = hours_per_k * jnp.maximum(
        guard.worst(seen.site.groups, excursion(coming, seen.logged.zone_c)), 0
    )
    return (until_h > 0) & (until_h <= most_h) & (started | (until_h <= lead_h))


class TimeClock(Policy):
    """The paper's baseline: water at 350 K and air at 292 K in comfort hours, and water at 315 K otherwise.

    Its night air value, 285 K, is a lower bound. The air then goes as it is mixed, neither heated above that
    nor cooled below 298 K, unless a zone is too hot. Fans and zones keep the building's own hours.
    """

    limited: ClassVar[bool] = False

    def reads(self, observed: Observation) -> tuple[str, ...]:
        return ("outside_c", "zone_c")

    def sets(self, levers: Actions) -> tuple[str, ...]:
        return REQUIRED

    def act(self, seen: Situation, memory: Any) -> tuple[Setpoints, Any]:
        site, zone_c, day = seen.site, seen.logged.zone_c, seen.now.inputs.comfort > 0
        known = site.serves * site.floor_m2 * ~jnp.isnan(zone_c)
        return_c = (known @ jnp.nan_to_num(zone_c) + 22e-6) / (known.sum(1) + 1e-6)
        mixed_c = jnp.clip(return_c + site.min_outside_air * (seen.outside_c - return_c), *NIGHT_SUPPLY_C)
        hot = guard.worst(site.serves, zone_c - seen.band.cooling_c) > 0
        night_c = jnp.where(hot, jnp.minimum(mixed_c, DAY_SUPPLY_C), mixed_c)
        return {
            "water_c": jnp.where(day, DAY_WATER_C, NIGHT_WATER_C),
            "supply_c": jnp.where(day, DAY_SUPPLY_C, night_c),
        }, memory
