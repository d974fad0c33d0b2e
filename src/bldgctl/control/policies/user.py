"""A user's own function as a policy: `--policy module:function`."""

import inspect
import logging
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from bldgctl.control.env import actions
from bldgctl.control.env.actions import REQUIRED, SETPOINTS, Setpoints, Values
from bldgctl.control.env.observation import READS, paper_features, view_of
from bldgctl.control.env.readings import Situation
from bldgctl.control.policies.base import Policy
from bldgctl.control.settings import Actions, Observation
from bldgctl.errors import InputError

log = logging.getLogger(__name__)

SLACK = 1e-3
"""A value may pass its bound by this share of its range, unremarked."""


class Clipping:
    """Counts the answers that were out of range, so that one warning can speak for them all."""

    def __init__(self) -> None:
        self.answers, self.clipped, self.first, self.said = 0, 0, "", False

    def count(self, fault: str | None) -> None:
        self.answers += 1
        self.clipped += fault is not None
        self.first = self.first or fault or ""

    def warn(self, who: str) -> None:
        if self.clipped and not self.said:
            share = f"in {self.clipped / self.answers:.0%} of {self.answers:,} steps"
            log.warning("%s was out of range %s, and was clipped: %s", who, share, self.first)
            self.said = True


class Asked(Policy):
    """Values that were chosen outside JAX."""

    values: Values

    def act(self, seen: Situation, memory: Any) -> tuple[Setpoints, Any]:
        return actions.to_setpoints(seen.site, seen.band, self.values), memory


class CallbackPolicy(Policy):
    """It has the Gymnasium environment's observation and action vector, whose levers are `listed`."""

    name: str = eqx.field(static=True)
    function: Callable[..., Any] = eqx.field(static=True)
    listed: Actions = eqx.field(static=True)
    clipping: Clipping = eqx.field(static=True, default_factory=Clipping)

    def reads(self, observed: Observation) -> tuple[str, ...]:
        return READS

    def sets(self, levers: Actions) -> tuple[str, ...]:
        return super().sets(self.listed)

    def ask(self, seen: Situation, time: pd.Timestamp) -> Asked:
        """Call the function for the step that ends at `time`."""
        observation, info = jax.tree.map(np.array, observation_and_info(replace(seen, actions=self.listed)))
        arguments = (observation, info | {"time": time}) if _wants_info(self.function) else (observation,)
        try:
            values, fault = _values(self.listed, max(len(seen.site.serves), 1), self.function(*arguments))
        except Exception as error:  # the user's function may raise anything
            raise InputError(
                f"The policy {self.name} failed at {time.isoformat()}: {type(error).__name__}: {error}"
            ) from error
        self.clipping.count(fault)
        return Asked(values)

    def warn_if_clipped(self) -> None:
        self.clipping.warn(f"The policy {self.name}")


@eqx.filter_jit
def observation_and_info(seen: Situation) -> tuple[Any, dict[str, Any]]:
    """The observation as a vector, and the main readings in their own units."""
    read = seen.readings
    info = {
        name: getattr(read, name) for name in ("outside_c", "people", "zone_c", "damper", "valve", "supply_c")
    }
    info |= {"comfort": seen.now.inputs.comfort, "water_c": seen.last.water_c, **seen.band._asdict()}
    return view_of(paper_features, seen).vector, info


def import_function(name: str) -> Callable[..., Any]:
    module, _, attribute = name.partition(":")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        function = getattr(import_module(module), attribute)
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"Cannot load the policy {name}: {type(error).__name__}: {error}. Put {module}.py in the current "
            f"folder or on PYTHONPATH, with a function {attribute}(observation)."
        ) from error
    if not callable(function):
        raise InputError(f"The policy {name} is not a function. Define {attribute}(observation).")
    return function


def _wants_info(function: Callable[..., Any]) -> bool:
    try:
        asked = inspect.signature(function).parameters
    except ValueError:
        return False
    return "info" in asked or sum(parameter.default is parameter.empty for parameter in asked.values()) == 2


_decode = eqx.filter_jit(actions.decode)


def _values(levers: Actions, groups: int, answer: Any) -> tuple[Values, str | None]:
    """The values of an answer, and what is out of range in it."""
    names = ("water_c", *actions.fields(levers))
    if not isinstance(answer, Mapping):
        vector = checked_vector(answer, 1 + groups * (len(names) - 1))
        return _decode(levers, vector), vector_fault(vector)
    if not set(REQUIRED) <= set(answer) <= set(names):
        raise ValueError(f"it returned the keys {list(answer)}. Return {', '.join(names)}.")
    values: Any = {}
    fault = None
    for name, value in answer.items():
        shape, r = () if SETPOINTS[name].scope == "building" else (groups,), actions.range_of(levers, name)
        values[name] = own = np.broadcast_to(np.asarray(value, np.float32), shape)
        if not np.isfinite(own).all():
            raise ValueError(f"it returned {dict(answer)}. Return finite numbers.")
        beyond = own[np.abs(own - own.clip(r.low, r.high)) > SLACK * (r.high - r.low)]
        if beyond.size and fault is None:
            fahrenheit = name.endswith("_c") and r.low <= (beyond[0] - 32) / 1.8 <= r.high
            cure = "Give °C, not °F." if fahrenheit else f"actions.{name} in control.yaml sets that range."
            fault = f"{name} was {beyond[0]:g}, and runs from {r.low:g} to {r.high:g}. {cure}"
        if SETPOINTS[name].scope == "zone":
            values[name] = np.asarray(own.clip(0, r.high))
    return values, fault


def vector_fault(vector: Any) -> str | None:
    if (furthest := vector.flat[np.abs(vector).argmax()]) ** 2 <= (1 + 2 * SLACK) ** 2:
        return None
    return f"it held {furthest:g}. An action vector runs from -1 to 1, and is not in °C."


def checked_vector(answer: Any, *shape: int) -> Any:
    vector = np.asarray(answer, np.float32)
    if vector.shape != shape or not np.isfinite(vector).all():
        raise ValueError(
            f"an action must be finite numbers from -1 to 1, of shape {shape}, not {answer!r:.80}."
        )
    return vector
