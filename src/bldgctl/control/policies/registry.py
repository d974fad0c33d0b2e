"""From the name of a policy to something that can run."""

import inspect
import re
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from bldgctl.control.env import actions
from bldgctl.control.env.core import State, Task, make_task, shifted
from bldgctl.control.env.observation import observe
from bldgctl.control.env.scenario import Exogenous, Scenario, at
from bldgctl.control.policies.baselines import Guideline36, recorded
from bldgctl.control.policies.file import FOLDER, check_fit, policy_path, read_policy
from bldgctl.control.policies.planning import STRIDE, Mpc, best_constant
from bldgctl.control.rollout import CallbackPolicy, Policy, TimeClock
from bldgctl.control.settings import Settings
from bldgctl.errors import InputError, suggest
from bldgctl.physics.signals import Action
from bldgctl.twin.model import Twin

BASELINE = "baseline"
BUILT_IN = (BASELINE, "g36", "recorded", "constant", "mpc", "mpc-perfect")
LEARNT = ("sac", "iql")


class EvaluationSetup(NamedTuple):
    """What every policy is given."""

    twin: Twin
    settings: Settings
    backend: str
    task: Task
    period: Scenario
    states: State
    seed: int


def find(twin: Twin, name: str) -> Path | Callable[..., Any] | None:
    """The file or the function that a name stands for; None for one that is BUILT_IN."""
    building = twin.building
    if name in BUILT_IN:
        return None
    if re.fullmatch(r"[\w.-]+", name) and policy_path(building, name).is_file():
        return policy_path(building, name)
    if name in LEARNT:
        raise InputError(
            f"{building.name} has no {name} policy yet. Run `bldgctl train {name} {building.name}` first."
        )
    if re.fullmatch(r"\w+(\.\w+)*:\w+", name):
        return _function(name)
    if name.endswith(".safetensors"):
        if not Path(name).is_file():
            raise InputError(f"There is no policy file {name}. Check the path.")
        return Path(name)
    saved = [path.stem for path in sorted((building.path / FOLDER).glob("[!.]*.safetensors"))]
    raise InputError(
        f"There is no policy '{name}'. {suggest(name, dict.fromkeys([*BUILT_IN, *LEARNT, *saved]))} "
        "A policy may also be a .safetensors file, or module:function."
    )


def build(trial: EvaluationSetup, name: str) -> tuple[Policy, dict[str, Any] | None]:
    """The policy, and the record of its training if it has one."""
    twin, settings, backend, task, period, states, seed = trial
    source = find(twin, name)
    if isinstance(source, Path):
        policy, record = read_policy(source)
        check_fit(source, record, twin, task, period.series)
        return policy, record
    if source is not None:
        return CallbackPolicy(_chooser(name, source)), None
    if name == "recorded":
        return recorded(twin, task, period), None
    if name in (BASELINE, "g36"):
        return (TimeClock() if name == BASELINE else Guideline36()), None
    planner = (
        make_task(twin, settings, backend, stride=STRIDE // 2)
        if backend == "modnn"
        else make_task(twin, settings, stride=STRIDE)
    )
    if name == "constant":
        return best_constant(planner, period, states, seed), None
    return Mpc(planner, jax.device_put(np.bool_(name == "mpc-perfect")), hold=STRIDE), None


@eqx.filter_jit
def observation_and_info(task: Task, series: Exogenous, state: State) -> tuple[Any, dict[str, Any]]:
    """The observation as a vector, and the main readings in their own units."""
    now, last = shifted(at(series, state.row).inputs, state.shift_k), state.outputs
    readings = {
        name: getattr(now, name) for name in ("outside_c", "comfort", "people", "heating_c", "cooling_c")
    }
    readings |= {"zone_c": last.zone_c, "damper": last.air.damper, "valve": last.air.valve}
    return observe(task, series, state).vector, readings | {
        "water_c": state.action.water_c,
        "supply_c": last.supply_c,
    }


def _function(name: str) -> Callable[..., Any]:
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


def _chooser(name: str, function: Callable[..., Any]) -> Callable[[Task, Scenario, State], Action]:
    try:
        wants_info = "info" in (asked := inspect.signature(function).parameters) or (
            sum(parameter.default is parameter.empty for parameter in asked.values()) == 2
        )
    except ValueError:
        wants_info = False

    def choose(task: Task, period: Scenario, state: State) -> Action:
        observation, info = jax.tree.map(np.array, observation_and_info(task, period.series, state))
        time = period.index[int(state.row)]
        try:
            answer = function(observation, info | {"time": time}) if wants_info else function(observation)
            return _action(task, answer)
        except Exception as error:  # the user's function may raise anything
            raise InputError(
                f"The policy {name} failed at {time.isoformat()}: {type(error).__name__}: {error}"
            ) from error

    return choose


_decode = eqx.filter_jit(actions.decode)


def _action(task: Task, answer: Any) -> Action:
    names = actions.fields(task.actions)
    if not isinstance(answer, Mapping):
        return _decode(task.actions, checked_vector(answer, 1 + task.handlers * len(names)))
    if not {"water_c", "supply_c"} <= set(answer) <= {"water_c", *names}:
        raise ValueError(f"it returned the keys {list(answer)}. Return {', '.join(['water_c', *names])}.")
    shapes = {key: () if key == "water_c" else (task.handlers,) for key in answer}
    values = {
        key: np.broadcast_to(np.asarray(answer[key], np.float32), shape) for key, shape in shapes.items()
    }
    if not all(np.isfinite(value).all() for value in values.values()):
        raise ValueError(f"it returned {dict(answer)}. Return finite numbers.")
    return Action(**values)  # type: ignore[arg-type]


def checked_vector(answer: Any, *shape: int) -> Any:
    vector = np.asarray(answer, np.float32)
    if vector.shape != shape or not np.isfinite(vector).all():
        raise ValueError(
            f"an action must be finite numbers from -1 to 1, of shape {shape}, not {answer!r:.80}."
        )
    return vector
