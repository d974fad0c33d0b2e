"""From the name of a policy to something that can run."""

import logging
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bldgctl.building.directory import Building
from bldgctl.control.policies.base import Policy, PolicySetup
from bldgctl.control.policies.constant import best_constant
from bldgctl.control.policies.file import FOLDER, check_fit, policy_path, read_policy
from bldgctl.control.policies.g36 import Guideline36
from bldgctl.control.policies.measures import MEASURES, TOGETHER, measure_policy, requirements_of
from bldgctl.control.policies.mpc import mpc
from bldgctl.control.policies.recorded import recorded
from bldgctl.control.policies.scheduled import Scheduled, TimeClock
from bldgctl.control.policies.user import CallbackPolicy, import_function
from bldgctl.control.results import RECOMMENDATION
from bldgctl.errors import InputError, suggest
from bldgctl.twin.backends import BACKENDS
from bldgctl.twin.model import Twin, load_twin
from bldgctl.twin.neural import neural_twin

log = logging.getLogger(__name__)

BASELINE, CURRENT = "baseline", "current"
LEARNT = ("sac", "iql")

BUILT_IN: dict[str, Callable[[PolicySetup], Policy]] = {
    BASELINE: lambda setup: TimeClock(),
    CURRENT: lambda setup: Scheduled.current(setup.task.site),
    "recorded": recorded,
    "g36": lambda setup: Guideline36(),
    "constant": best_constant,
    "mpc": mpc,
    "mpc-perfect": partial(mpc, perfect=True),
}


class Built(NamedTuple):
    policy: Policy
    record: dict[str, Any] | None = None
    """Of its training, if it had one."""
    stale: str | None = None
    """The warning that was given, if the building has changed since it was made."""


def controllable_twin(building: Building, backend: str = "reduced") -> Twin:
    network = BACKENDS[backend].network if backend in BACKENDS else None
    twin = load_twin(building, warn=network is None)
    if not twin.equipment.conditioned.any():
        raise InputError(
            f"{building.name} has no VAVs or other terminal units, so there is nothing to control. "
            f"Run `bldgctl label {building.name} --auto`, or add them to its devices."
        )
    if network:
        twin = neural_twin(twin, network)
        if twin.calibration is None:
            log.warning(
                "%s is not calibrated, so its plant has default efficiencies. Run `bldgctl calibrate %s` to "
                "fit them.",
                building.name,
                building.name,
            )
    return twin


def find(twin: Twin, name: str) -> Callable[[PolicySetup], Built]:
    """What builds the policy of that name. Looking it up is quick, and building it may not be."""
    building = twin.building
    if name in BUILT_IN:
        return lambda setup: Built(BUILT_IN[name](setup))
    if re.fullmatch(r"[\w.-]+", name) and policy_path(building, name).is_file():
        return partial(_from_file, policy_path(building, name))
    if name in (measures := saved_measures(building)):
        return lambda setup: _measure(setup, measures[name])
    if name in (*MEASURES, TOGETHER):
        raise InputError(
            f"'{name}' is not among the measures found for {building.name}. "
            f"Run `bldgctl recommend {building.name}` to see which are."
        )
    if name in LEARNT:
        raise InputError(
            f"{building.name} has no {name} policy yet. Run `bldgctl train {name} {building.name}` first."
        )
    if re.fullmatch(r"\w+(\.\w+)*:\w+", name):
        function = import_function(name)
        return lambda setup: Built(CallbackPolicy(name, function, setup.gym_levers))
    if name.endswith(".safetensors"):
        if not Path(name).is_file():
            raise InputError(f"There is no policy file {name}. Check the path.")
        return partial(_from_file, Path(name))
    saved = [path.stem for path in sorted((building.path / FOLDER).glob("[!.]*.safetensors"))]
    known = dict.fromkeys([*BUILT_IN, *LEARNT, *measures, *saved])
    raise InputError(
        f"There is no policy '{name}'. {suggest(name, known)} "
        "A policy may also be a .safetensors file, or module:function."
    )


def build(setup: PolicySetup, name: str) -> Built:
    return find(setup.twin, name)(setup)


def saved_measures(building: Building, *, ranked: bool = False) -> dict[str, Any]:
    """The numbers of what `recommend` found, the best first. `ranked` leaves out `to_check`."""
    try:
        saved = building.read_result(RECOMMENDATION) or {"measures": [], "to_check": []}
        return {
            row["name"]: row["setpoints"] for row in saved["measures"] + ([] if ranked else saved["to_check"])
        }
    except (KeyError, TypeError):
        raise _damaged(building) from None


def _measure(setup: PolicySetup, chosen: Any) -> Built:
    building = setup.twin.building
    try:
        changed = building.changed_since((building.read_result(RECOMMENDATION) or {})["provenance"])
        policy = measure_policy(requirements_of(setup), chosen)
        return Built(policy, stale=_stale(changed, "the recommendation was made", "recommend"))
    except (KeyError, TypeError):
        raise _damaged(building) from None


def _damaged(building: Building) -> InputError:
    return InputError(
        f"{building.path / RECOMMENDATION} is damaged. Run `bldgctl recommend {building.name}` again."
    )


def _from_file(path: Path, setup: PolicySetup) -> Built:
    policy, record = read_policy(path)
    check_fit(path, policy, record, setup)
    shared = record.get("zones") is None
    changed = [] if shared else setup.twin.building.changed_since(record["provenance"])
    again = f"train {record.get('algorithm', 'sac')} {setup.twin.building.name}"
    return Built(policy, record, _stale(changed, f"{path.stem} was trained", again))


def _stale(changed: Sequence[str], event: str, verb: str) -> str | None:
    if not changed:
        return None
    warning = f"{', '.join(changed)} changed after {event}. Run `bldgctl {verb}` again to update it."
    log.warning("%s", warning)
    return warning
