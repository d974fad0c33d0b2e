"""A trained network as a policy, and the few readings that it observes."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.control.env import actions, guard, observation
from bldgctl.control.env.actions import SETPOINTS, Setpoints, Values
from bldgctl.control.env.core import Task
from bldgctl.control.env.observation import Describe, Features, View, by_group, paper_features, view_of
from bldgctl.control.env.readings import Situation
from bldgctl.control.env.scenario import FAR_H, HOUR
from bldgctl.control.env.site import Site
from bldgctl.control.policies.base import Policy
from bldgctl.control.rl.networks import Actor
from bldgctl.control.settings import Actions, Observation

HOLD = HOUR // 2
"""Steps between a network's decisions."""
EASE = 0.4
"""The share of the way to its last decision that a policy moves in each step."""
FIRST_RISE_K = 3.0
REACH = 1.25
"""A network's output is stretched by this, so that it can rest on a bound."""


def features(seen: Situation) -> tuple[Features, Features]:
    """What nearly every building logs, and what means the same in the twin and in the building.

    So it has no meters, occupancy or sun, and no valve position, whose curve varies from coil to coil. A
    control.yaml with an `observation` section adds the common values of the paper's observation.
    """
    site, now, read, last, needs = seen.site, seen.now, seen.logged, seen.last, guard.needs(seen)
    band, hour = (
        guard.band_within(seen, now.until_comfort_h <= guard.MAX_LEAD_H),
        2 * jnp.pi * now.inputs.hour / 24,
    )
    hot_k, cold_k = read.zone_c - band.cooling_c, band.heating_c - read.zone_c
    flow = jnp.where(jnp.isnan(read.flow_m3s), seen.opening, read.flow_m3s / (site.max_flow_m3s + 1e-9))

    def mean(values: Array, weight: Array = site.floor_m2) -> Array:
        counted = site.groups * weight * ~jnp.isnan(values)
        return counted @ jnp.nan_to_num(values) / counted.sum(-1)

    def most(values: Array) -> Array:
        found = guard.worst(site.groups, values)
        return jnp.where(jnp.isinf(found), jnp.nan, jnp.clip(found, -4, 4))

    def near(error_k: Array) -> Array:
        return mean(jnp.clip(1.5 + error_k, 0, 1))

    def air(celsius: Array) -> Array:
        return (celsius - 20) / 10

    prices = seen.series.rates.usd[seen.row + HOUR * jnp.array([0, 1, 3]), 0]
    size = site.groups @ site.floor_m2
    common = {
        "outside_c": air(seen.outside_c),
        "hour_sin": jnp.sin(hour),
        "hour_cos": jnp.cos(hour),
        "workday": now.inputs.workday,
        "comfort": now.inputs.comfort,
        "until_comfort": jnp.minimum(now.until_comfort_h / guard.MAX_LEAD_H, 1.5),
        "comfort_left": now.comfort_left_h / FAR_H,
        "price_in_1h": (prices[1] - prices[0]) / (jnp.abs(prices).mean() + 1e-9),
        "price_in_3h": (prices[2] - prices[0]) / (jnp.abs(prices).mean() + 1e-9),
        "coolest_water_c": site.boiler * (needs.water_c - 60) / 25,
        "all_heating": size @ near(cold_k) / size.sum(),
        "billed_peak": seen.peak_w / (site.design_w[0] + 1e-9),
    }
    if seen.observation != Observation():
        common = paper_features(seen)[0] | common
    return common, {
        "warmest_supply_c": air(jnp.minimum(needs.supply_c, seen.actions.supply_c.high)),
        "supply_setpoint_c": air(last.supply_c),
        "on": by_group(last.on),
        "zone_c": jnp.clip(mean(cold_k - hot_k) / -4, -3, 3),
        "coldest_k": most(cold_k) / 2,
        "hottest_k": most(hot_k) / 2,
        "heating": near(cold_k),
        "cooling": near(hot_k),
        "flow": mean(flow, site.max_flow_m3s),
    }


class ActorChoice(NamedTuple):
    chosen: Array
    """The network's last vector."""
    eased: Array
    """The vector in force, which follows it."""


class Learned(Policy):
    """`kind` says what its vector means.

    - `correction`, for SAC: the supply air, the margins over the guard's edge, and how early to start.
    - `guarded`, for IQL: setpoints, which the guard then holds to that edge.
    - `direct`, in the files of release 0.1: setpoints, from the paper's observation.
    """

    actor: Actor
    bounds: Actions = eqx.field(static=True)
    """The levers, and what -1 and 1 stood for in training."""
    kind: str = eqx.field(static=True, default="correction")
    site: Site | None = None
    """The one that it was trained for; None for a policy that fits any building."""

    @property
    def describe(self) -> Describe:
        return paper_features if self.kind == "direct" else features

    def reads(self, observed: Observation) -> tuple[str, ...]:
        return observation.READS if self.kind == "direct" or observed != Observation() else guard.READS

    def sets(self, levers: Actions) -> tuple[str, ...]:
        return super().sets(self.bounds)

    def as_trained(self, seen: Situation) -> Situation:
        """With the sizes that scaled its inputs. The hours and the band are the building's of today."""
        site = seen.site if self.site is None else self.site._replace(operation=seen.site.operation)
        return replace(seen, site=site, actions=self.bounds)

    def view(self, seen: Situation) -> View:
        return view_of(self.describe, self.as_trained(seen))

    def start(self, seen: Situation) -> ActorChoice:
        vector = self.actor(self.view(seen))
        return ActorChoice(vector, vector)

    def plan(self, seen: Situation, memory: ActorChoice) -> ActorChoice:
        return memory._replace(chosen=self.actor(self.view(seen)))

    def act(self, seen: Situation, memory: ActorChoice) -> tuple[Setpoints, Any]:
        seen = self.as_trained(seen)
        if self.kind == "direct":
            return actions.to_setpoints(
                seen.site, seen.band, actions.decode(self.bounds, memory.chosen)
            ), memory
        eased = memory.eased + EASE * (memory.chosen - memory.eased)
        values = corrected(seen, eased) if self.kind == "correction" else actions.decode(self.bounds, eased)
        return guard.protect(seen, values), memory._replace(eased=eased)


def new_policy(actor: Actor, levers: Actions, kind: str = "correction", site: Site | None = None) -> Learned:
    return Learned(actor, levers, kind=kind, site=site, hold=HOLD)


def first_output(task: Task) -> Any:
    """An untrained network's output for one group, before tanh: lean, with supply air above today's."""
    levers, own_c = task.actions, np.asarray(task.site.operation.supply.setpoint_c)
    output, r = actions.lean_vector(levers, 1), levers.supply_c
    share = ((own_c.mean() if own_c.size else r.low) + FIRST_RISE_K - r.low) / (r.high - r.low)
    output[1] = np.arctanh((2 * np.clip(share, 0, 1) - 1) / REACH)
    return output


def corrected(seen: Situation, vector: Array) -> Values:
    """Water and pressure run from the guard's edge to their bound, and starts and offsets begin at 0.

    The supply air is as it is decoded. Its best value is seldom at the edge: it turns on the outside
    temperature, which decides whether a chiller or a coil must run.
    """
    levers, vector, needs = seen.actions, jnp.clip(REACH * vector, -1, 1), guard.needs(seen)._asdict()
    values = actions.decode(levers, vector)
    for name, number in actions.split(levers, vector).items():
        r = actions.range_of(levers, name)
        if name in ("water_c", "pressure"):
            edge = jnp.clip(needs[name] if name == "water_c" else by_group(needs[name]), r.low, r.high)
            values[name] = edge + (1 + number) / 2 * (r.high - edge)
        elif name == "on":
            until_h, started = seen.now.until_comfort_h, by_group(seen.last.on) > 0
            due = until_h <= guard.MAX_LEAD_H * number
            values[name] = jnp.float32(due | (started & (until_h <= guard.READY_H)))
        elif SETPOINTS[name].scope == "zone":
            values[name] = r.high * jnp.maximum(number, 0)
    return values
