"""A learnt policy on disk: one safetensors file, with its site, its columns and its provenance."""

import json
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from bldgctl.building.config import FORMAT
from bldgctl.building.directory import SETTINGS, Building
from bldgctl.building.files import atomic
from bldgctl.building.times import Span
from bldgctl.control.env import actions
from bldgctl.control.env.core import Task, reset, situation
from bldgctl.control.env.observation import Describe, columns
from bldgctl.control.env.readings import Situation
from bldgctl.control.env.scenario import HOUR, LEAD, STEP, make_scenario
from bldgctl.control.env.site import Site
from bldgctl.control.policies.base import PolicySetup
from bldgctl.control.policies.learned import Learned
from bldgctl.control.rl.networks import Actor, Scaling
from bldgctl.control.settings import Actions, Settings
from bldgctl.errors import InputError
from bldgctl.twin.model import Twin

FOLDER = "policies"
_SIZES = tuple(name for name in Site._fields if name != "operation")


def policy_path(building: Building, name: str) -> Path:
    return building.path / FOLDER / f"{name}.safetensors"


def write_tensors(path: Path, arrays: Mapping[str, Any], records: Mapping[str, Any]) -> None:
    """Atomically, with each record as JSON in the metadata."""
    tensors = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    metadata = {name: json.dumps(record, allow_nan=False) for name, record in records.items()}
    with atomic(path) as scratch:
        scratch.write_bytes(save(tensors, metadata))


def interface(twin: Twin, task: Task, describe: Describe, levers: Actions) -> dict[str, list[str] | None]:
    """What a policy must agree with. One for any building has None for `zones` and `air_handlers`."""
    start = pd.Timestamp("2023-01-02", tz="UTC")
    series = make_scenario(twin, Settings(), [Span(start, start + STEP)], 0, warn=False).series

    def seen() -> Situation:
        return situation(task, series, reset(task, series, jax.random.PRNGKey(0), LEAD, 1))

    common, handler = columns(
        describe, replace(eqx.filter_eval_shape(seen), actions=levers), twin.equipment.labels
    )
    return {
        "zones": list(twin.equipment.labels),
        "air_handlers": [handler.name for handler in twin.equipment.handlers],
        "common_columns": common,
        "air_handler_columns": handler,
        "action_fields": ["water_c", *actions.fields(levers)],
    }


def save_policy(
    path: Path, policy: Learned, record: Mapping[str, Any], provenance: Mapping[str, Any]
) -> None:
    """`record` has the keys of `interface`, `train` (its spans), and whatever else describes the training."""
    arrays = {f"scaling.{name}": array for name, array in policy.actor.scaling._asdict().items()}
    for number, layer in enumerate(policy.actor.layers):
        arrays |= {f"layer{number}.{name}": array for name, array in layer.items()}
    if policy.site is not None:
        arrays |= {f"site.{name}": getattr(policy.site, name) for name in _SIZES}
    described = {"hold_steps": policy.hold, "bounds": policy.bounds.model_dump(), "kind": policy.kind}
    write_tensors(path, arrays, {"policy": {**record, **described}, "provenance": provenance})


def read_policy(path: Path) -> tuple[Learned, dict[str, Any]]:
    """The policy, and its record with `provenance` added."""
    try:
        with safe_open(path, "np") as file:
            record = json.loads(file.metadata()["policy"])
            record["provenance"] = json.loads(file.metadata()["provenance"])
            arrays = {name: jnp.float32(file.get_tensor(name)) for name in file.keys()}  # noqa: SIM118
        if (newer := record["provenance"]["format"] > FORMAT) is False:
            scaling = Scaling(mean=arrays["scaling.mean"], factor=arrays["scaling.factor"])
            depth = sum(name.endswith(".bias") for name in arrays)
            layers = [{n: arrays[f"layer{k}.{n}"] for n in ("weight", "bias")} for k in range(depth)]
            sizes = [len(record["common_columns"]) + len(record["air_handler_columns"])]
            sizes += [len(layer["bias"]) for layer in layers]
            if not (
                [layer["weight"].shape for layer in layers] == list(pairwise(sizes))
                and scaling.mean.shape == scaling.factor.shape == (sizes[0],)
                and sizes[-1] == 2 * len(record["action_fields"])
                and record["hold_steps"] in [n for n in range(1, HOUR + 1) if HOUR % n == 0]
                and all(np.isfinite(array).all() for array in arrays.values())
            ):
                raise ValueError("the arrays do not match the record")
            bounds = Actions.model_validate(record["bounds"])
            site = None
            if "site.serves" in arrays:
                held: Any = {name: arrays[f"site.{name}"] for name in _SIZES}
                held["boiler"] = held["boiler"].reshape(())
                site = Site(operation=None, **held)  # type: ignore[arg-type]
            kind = record.get("kind", "direct")
            policy = Learned(Actor(scaling, layers), bounds, kind=kind, site=site, hold=record["hold_steps"])
    except (SafetensorError, OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or is not a bldgctl policy. Train it again, or restore it from backups/."
        ) from None
    if newer:
        raise InputError(f"{path} was written by a newer bldgctl. Upgrade bldgctl to use it.")
    return policy, record


def check_fit(path: Path, policy: Learned, record: Mapping[str, Any], setup: PolicySetup) -> None:
    """Refuse a policy for other devices or observations, or with a lever that is not allowed."""
    twin, task, own = setup.twin, setup.task, policy.bounds
    levers = own if set(actions.fields(own)) <= set(actions.fields(task.actions)) else task.actions
    for key, here in reversed(interface(twin, task, policy.describe, levers).items()):
        if (there := record.get(key)) is None or here is None or there == here:
            continue
        pairs = zip([*there, "nothing"], [*here, "nothing"], strict=False)
        expected, found = next(pair for pair in pairs if pair[0] != pair[1])
        name, what = twin.building.name, key.replace("_", " ")
        undo = (
            ""
            if key in ("zones", "air_handlers")
            else f", or restore the {SETTINGS} that it was trained with"
        )
        raise InputError(
            f"{path} does not fit {name}: its {what} differ ({len(there)} against {len(here)}; it has "
            f"{expected} where {name} has {found}). "
            f"Run `bldgctl train {record.get('algorithm', 'sac')} {name}`{undo}."
        )
