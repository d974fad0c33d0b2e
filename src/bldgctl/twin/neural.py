"""A trained network in a building's directory: `models/<kind>.safetensors`."""

import json
import logging
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import load_file, save

from bldgctl import __version__
from bldgctl.building.config import FORMAT
from bldgctl.building.directory import Building
from bldgctl.building.files import atomic
from bldgctl.errors import InputError, suggest
from bldgctl.neural.delivery import Shifts, no_shifts, shifted
from bldgctl.neural.lstm import Lstm
from bldgctl.neural.modnn import ModNN
from bldgctl.neural.normalise import NOMINAL_STEP_S, Scales
from bldgctl.physics.hvac import Plant
from bldgctl.physics.parameters import PARAMETERS, PLANT, as_released, default_params
from bldgctl.physics.simulator import Model
from bldgctl.physics.sizing import size_plant
from bldgctl.twin.model import STEP_S, Twin, UsageProfile

log = logging.getLogger(__name__)

NETWORKS: dict[str, type[ModNN | Lstm]] = {"modnn": ModNN, "lstm": Lstm}
NOTES = ("provenance", "result", "figures", "zones")
"""The file's metadata keys. Each value is JSON."""


class NetworkWeights(NamedTuple):
    """All that gradient descent changes."""

    network: ModNN | Lstm
    delivery: Shifts


class Learnt(NamedTuple):
    """The file's tensors, each named by its path through this tree."""

    weights: NetworkWeights
    scales: Scales
    habits: UsageProfile


def model_file(kind: str) -> str:
    if kind not in NETWORKS:
        raise InputError(f"There is no neural model '{kind}'. {suggest(kind, NETWORKS)}")
    return f"models/{kind}.safetensors"


@partial(jax.jit, static_argnums=(0, 1, 2))
def first_weights(kind: str, zones: int, terminals: tuple[str, ...], key: jax.Array) -> NetworkWeights:
    return NetworkWeights(NETWORKS[kind](zones, key), no_shifts(zones, terminals))


@jax.jit
def assemble(weights: NetworkWeights, scales: Scales, plant: Plant, step_s: float) -> Model:
    """Pure and differentiable in `weights`."""
    return Model(weights.network.at(scales, step_s), shifted(plant, weights.delivery, step_s))


def default_plant(twin: Twin, floor_m2: Any) -> Plant:
    """The plant with default parameters, for zones of these areas. It owes nothing to a calibration."""
    params = as_released(default_params(len(floor_m2), len(twin.equipment.handlers)))
    params["zone_size"] = floor_m2 / twin.layout.floor_m2
    return _size_plant(twin.structure.plant, twin.layout, params, STEP_S)


def listed_terminals(twin: Twin) -> tuple[str, ...]:
    return tuple(name for name in twin.equipment.plant.terminals if any(twin.equipment.of_type(name)))


_size_plant = jax.jit(size_plant)


def _names(learnt: Learnt) -> list[str]:
    return [
        jax.tree_util.keystr(path, simple=True, separator=".")
        for path, _ in jax.tree.leaves_with_path(learnt)
    ]


def save_learnt(building: Building, kind: str, learnt: Learnt, notes: Mapping[str, Any]) -> None:
    arrays = (np.array(leaf, np.float32, order="C") for leaf in jax.tree.leaves(learnt))
    metadata = {key: json.dumps(notes[key], allow_nan=False) for key in NOTES}
    with atomic(building.path / model_file(kind)) as scratch:
        scratch.write_bytes(save(dict(zip(_names(learnt), arrays, strict=True)), metadata))


def _damaged(building: Building, kind: str) -> InputError:
    path = building.path / model_file(kind)
    return InputError(f"{path} is damaged. Run `bldgctl train {kind} {building.name}` again.")


def read_learnt(building: Building, kind: str) -> dict[str, Any] | None:
    """The NOTES of a trained model, or None if there is none."""
    path = building.path / model_file(kind)
    if not path.exists():
        return None
    try:
        with safe_open(path, "np") as file:
            metadata = file.metadata() or {}
        if (found := json.loads(metadata["provenance"])["format"]) <= FORMAT:
            return {key: json.loads(metadata[key]) for key in NOTES}
    except (KeyError, OSError, SafetensorError, TypeError, ValueError):
        raise _damaged(building, kind) from None
    raise InputError(
        f"{path} has format {found}, and bldgctl {__version__} reads up to {FORMAT}. Upgrade bldgctl."
    )


def _load(twin: Twin, kind: str) -> tuple[Learnt, dict[str, Any]]:
    building, zones = twin.building, len(twin.equipment.labels)
    command = f"bldgctl train {kind} {building.name}"
    path = building.require(model_file(kind), f"{kind} model", command)
    notes = read_learnt(building, kind) or {}
    if notes["zones"] != list(twin.equipment.labels):
        raise InputError(
            f"The zones of {building.name} have changed since {path} was made. Run `{command}` again."
        )
    weights = jax.eval_shape(lambda: first_weights(kind, zones, listed_terminals(twin), jax.random.key(0)))
    like, tensors = Learnt(weights, Scales.blank(zones), UsageProfile.unknown(zones)), load_file(path)
    arrays = [tensors.get(name) for name in _names(like)]
    for array, wanted in zip(arrays, jax.tree.leaves(like), strict=True):
        if array is None or array.shape != wanted.shape or not np.isfinite(array).all():
            raise _damaged(building, kind)
    return jax.tree.unflatten(jax.tree.structure(like), arrays), notes


def neural_twin(twin: Twin, kind: str) -> Twin:
    """The twin with the habits and headcount that a network was trained with. Make its inputs from this."""
    return twin.with_habits(_load(twin, kind)[0].habits)


def neural_model(twin: Twin, kind: str, step_s: float = STEP_S) -> Model:
    """A trained network, with the HVAC that it was trained behind. Energy use is as calibrated, if it is."""
    if not 0 < step_s <= NOMINAL_STEP_S:
        raise InputError(f"A neural model takes steps of up to {NOMINAL_STEP_S:g} s, not {step_s:g} s.")
    (weights, scales, habits), notes = _load(twin, kind)
    if changed := twin.building.changed_since(notes["provenance"]):
        log.warning(
            "%s changed after the %s model was trained. Run `bldgctl train %s %s` to bring it up to date.",
            *(", ".join(changed), kind, kind, twin.building.name),
        )
    thermal, plant = assemble(
        weights, scales, default_plant(twin.with_habits(habits), scales.floor_m2), step_s
    )
    if twin.calibration is None:
        return Model(thermal, plant)
    # The calibration may have sized undrawn zones otherwise. What it gives for a square metre is scaled, so
    # that the building's totals are kept.
    area = (
        _size_plant(twin.structure.plant, twin.layout, twin.params, step_s).floor_m2.sum()
        / plant.floor_m2.sum()
    )
    params = {name: jnp.asarray(twin.params[name]) for name in PLANT}
    params |= {
        n: params[n] * area for n in params if n in PARAMETERS and PARAMETERS[n].unit.startswith("W/m2")
    }
    return Model(thermal, plant._replace(params=plant.params | params))
