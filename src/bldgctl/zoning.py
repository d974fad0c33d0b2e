"""The thermal zones of a building's directory."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pyarrow import parquet
from safetensors import SafetensorError, safe_open

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.building.directory import CALIBRATION, DEVICES, TELEMETRY, Building
from bldgctl.building.layout.plan import Plan
from bldgctl.building.layout.zones import Zones, divide, divide_with_boxes
from bldgctl.errors import InputError

PEAK = 0.99
"""The quantile of a box's logged airflow that stands for its size."""


def building_zones(building: Building, *, afresh: bool = False) -> Zones:
    """The zones that the building's saved models were fitted on, or with `afresh` those for a new fit.

    The two differ only where a drawn plan has devices with no place. Their places are guessed from the logs,
    and a calibration keeps its guesses, so that later logs do not move them. Release 0.1 gave each a box
    off the plan, which its calibrations and networks still get.
    """
    plan = building.plan()
    devices = building.devices() if (building.path / DEVICES).exists() else ()
    unplaced = {d.name for d in devices if d.in_zone and d.at is None and d.room is None}
    if not (unplaced and plan.drawing):
        return divide(plan, devices)
    saved: dict[str, Any] = {}
    with suppress(InputError):  # whoever needs the calibration will say that it is damaged
        saved = {} if afresh else (building.read_result(CALIBRATION) or {}).get("model", {})
    kept = saved.get("guessed")
    if kept is not None and kept.keys() == unplaced and _in_rooms(plan, kept):
        return divide(plan, devices, guessed={name: tuple(cell) for name, cell in kept.items()})
    zones = divide(plan, devices, _peak_flows(building, devices))
    if not afresh and kept is None:
        fitted = {len(saved["zones"])} if saved else set(_network_sizes(building)) - {len(zones.names)}
        if fitted and len((boxed := divide_with_boxes(plan, devices)).names) in fitted:
            return boxed
    return zones


def saved_guesses(zones: Zones) -> dict[str, list[int]] | None:
    """The `guessed` entry of a calibration's model. It is None where boxes stand beside a drawn plan."""
    boxed = zones.drawn.any() and not zones.drawn.all()
    return None if boxed else {name: list(cell) for name, cell in zones.guessed.items()}


def _in_rooms(plan: Plan, cells: Mapping[str, Sequence[int]]) -> bool:
    at = np.array(list(cells.values()))
    return bool((at < plan.room.shape).all() and (plan.room[tuple(at.T)] >= 0).all())


def _network_sizes(building: Building) -> Iterator[int]:
    for path in building.path.glob("models/*.safetensors"):
        with (
            suppress(KeyError, OSError, SafetensorError, TypeError, ValueError),
            safe_open(path, "np") as file,
        ):
            yield len(json.loads(file.metadata()["zones"]))


def _peak_flows(building: Building, devices: Sequence[Device]) -> dict[str, float]:
    names = {fields.column(d.name, fields.AIRFLOW): d.name for d in devices if d.type == "vav"}
    with suppress(OSError, ValueError), parquet.ParquetFile(building.path / TELEMETRY) as file:
        table = file.read([column for column in file.schema_arrow.names if column in names]).to_pandas()
        return {names[column]: float(peak) for column, peak in table.quantile(PEAK).items()}
    return {}
