"""A user's own function as a policy: `--policy module:function`."""

import inspect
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

    def reads(self, observed: Observation) -> tuple[str, ...]:
        return READS

    def sets(self, levers: Actions) -> tuple[str, ...]:
        return super().sets(self.listed)

    def ask(self, seen: Situation, time: pd.Timestamp) -> Asked:
        """Call the function for the step that ends at `time`."""
        observation, info = jax.tree.map(np.array, observation_and_info(replace(seen, actions=self.listed)))
        arguments = (observation, info | {"time": time}) if _wants_info(self.function) else (observation,)
        try:
            return Asked(_values(self.listed, max(len(seen.site.serves), 1), self.function(*arguments)))
        except Exception as error:  # the user's function may raise anything
            raise InputError(
                f"The policy {self.name} failed at {time.isoformat()}: {type(error).__name__}: {error}"
            ) from error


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


def _values(levers: Actions, groups: int, answer: Any) -> Values:
    names = ("water_c", *actions.fields(levers))
    if not isinstance(answer, Mapping):
        return _decode(levers, checked_vector(answer, 1 + groups * (len(names) - 1)))
    if not set(REQUIRED) <= set(answer) <= set(names):
        raise ValueError(f"it returned the keys {list(answer)}. Return {', '.join(names)}.")
    values: Any = {}
    for name, value in answer.items():
        shape = () if SETPOINTS[name].scope == "building" else (groups,)
        values[name] = np.broadcast_to(np.asarray(value, np.float32), shape)
        if not np.isfinite(values[name]).all():
            raise ValueError(f"it returned {dict(answer)}. Return finite numbers.")
        if SETPOINTS[name].scope == "zone":
            values[name] = np.asarray(values[name].clip(0, actions.range_of(levers, name).high))
    return values


def checked_vector(answer: Any, *shape: int) -> Any:
    vector = np.asarray(answer, np.float32)
    if vector.shape != shape or not np.isfinite(vector).all():
        raise ValueError(
            f"an action must be finite numbers from -1 to 1, of shape {shape}, not {answer!r:.80}."
        )
    return vector
