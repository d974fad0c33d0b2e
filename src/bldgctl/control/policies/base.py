"""What a policy is, and the limits that stand between every policy and the building."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from bldgctl.control.env import actions, guard
from bldgctl.control.env.actions import SETPOINTS, Setpoints
from bldgctl.control.env.core import Task, make_task
from bldgctl.control.env.readings import Situation
from bldgctl.control.env.scenario import HOUR, Scenario, make_scenario
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.control.settings import Actions, Observation, Settings
from bldgctl.physics.signals import Action, PerHandler
from bldgctl.twin.model import Twin


class Policy(eqx.Module):
    """From readings to setpoints, every five minutes. Its methods are pure, and pass a memory along."""

    limited: ClassVar[bool] = True
    """False for what a building's own controls do, which is run as it is."""
    hold: int = eqx.field(static=True, default=1, kw_only=True)
    """Steps between calls of `plan`: a divisor of an hour."""

    def reads(self, observed: Observation) -> tuple[str, ...]:
        """The fields of `Readings` that it uses."""
        return guard.READS

    def sets(self, levers: Actions) -> tuple[str, ...]:
        """The fields of `Action` that it answers with, in a building with these levers."""
        return tuple(SETPOINTS[name].sets for name in ("water_c", *actions.fields(levers)))

    def start(self, seen: Situation) -> Any:
        """The first memory."""
        return None

    def plan(self, seen: Situation, memory: Any) -> Any:
        """The slow part of its work, done before `act` in the first of every `hold` steps."""
        return memory

    def act(self, seen: Situation, memory: Any) -> tuple[Setpoints, Any]:
        raise NotImplementedError


class Steering(NamedTuple):
    """What is carried from step to step for a policy."""

    memory: Any
    steady_minutes: PerHandler
    """Since each fan last started or stopped."""


def begin(policy: Policy, seen: Situation) -> Steering:
    return Steering(policy.start(seen), jnp.full(len(seen.site.serves), jnp.inf, jnp.float32))


def steer(policy: Policy, seen: Situation, steering: Steering) -> tuple[Action, Steering]:
    """The policy's next setpoints within their limits, and the building's own for the rest."""
    wanted, memory = policy.act(seen, steering.memory)
    levers, was_on = seen.actions, seen.last.on
    if policy.limited:
        wanted = actions.limit(levers, seen.last, wanted, 1 / HOUR)
        if "on" in wanted:
            least = jnp.where(was_on > 0, levers.least_run_minutes, levers.least_rest_minutes)
            free = (steering.steady_minutes >= least) | (wanted["on"] * guard.ventilating(seen) > 0)
            wanted["on"] = jnp.where(free, wanted["on"], was_on)
    action = seen.own._replace(**wanted)
    return action, Steering(memory, jnp.where(action.on == was_on, steering.steady_minutes, 0) + 60 / HOUR)


@dataclass(frozen=True)
class PolicySetup:
    """What a policy is built from."""

    twin: Twin
    settings: Settings
    backend: str = "reduced"
    seed: int = 0
    days: Scenario | None = None
    """Those that it will run on, where they are known."""

    @cached_property
    def task(self) -> Task:
        return make_task(self.twin, self.settings, self.backend)

    @property
    def gym_levers(self) -> Actions:
        """Those of the Gymnasium environment, which has no lever that control.yaml does not list."""
        return self.settings.actions if self.task.handlers else self.task.actions

    @cached_property
    def period(self) -> Scenario:
        """`days`, or else the held-out weeks."""
        if self.days is not None:
            return self.days
        return make_scenario(
            self.twin, self.settings, default_split(self.twin).held_out, self.seed, warn=False
        )
