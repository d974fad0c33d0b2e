"""An archive's devices: their names, their kinds, their floors and their air handlers."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.recipes.smart_buildings.files import Archive, Partition

UNKNOWN_MISFIT_K = 10.0
_CODE = re.compile(r"\b([1-9]\d?)-\d+-\d+")
"""The number in a code such as `VAV RH 2-2-68`, which begins with the floor."""
_VAV_TYPE = 4
_ZONE_FIELDS = {
    fields.ZONE_TEMPERATURE,
    fields.HEATING_SETPOINT,
    fields.COOLING_SETPOINT,
    fields.AIRFLOW,
    fields.DAMPER,
    fields.REHEAT_VALVE,
    fields.DISCHARGE_TEMPERATURE,
}
FIELDS = {
    "vav": _ZONE_FIELDS,
    "sensor": _ZONE_FIELDS,
    "air_handler": {
        fields.SUPPLY_TEMPERATURE,
        fields.SUPPLY_SETPOINT,
        fields.MIXED_TEMPERATURE,
        fields.AIRFLOW,
        fields.RETURN_TEMPERATURE,
        fields.FAN_SPEED,
        fields.FAN_POWER,
        fields.COOLING_POWER,
    },
    "boiler": {fields.WATER_TEMPERATURE, fields.WATER_SETPOINT, fields.GAS_POWER, fields.PUMP_POWER},
    fields.WEATHER: {fields.OUTSIDE_TEMPERATURE, fields.DEW_POINT, fields.HUMIDITY},
}
"""The fields that are kept for each kind of device."""


def identify(archive: Archive, partitions: Sequence[Partition]) -> tuple[dict[str, Device], str | None]:
    """The devices that the partitions have readings for, by id, and the id of the weather station."""
    seen: dict[str, set[str]] = {}
    for partition in partitions:
        # Devices that take actions come first: the first air handler serves VAVs that name none.
        for matrix in (partition.actions, partition.observations, partition.reward_info):
            for column in matrix.columns:
                device_id, _, field = column.rpartition("@")
                seen.setdefault(device_id, set()).add(field)
    infos = _records(archive.pickled("device_info_dicts.pickle") or partitions[0].device_infos)
    info_of = {str(info.get("device_id")): info for info in infos}
    zones = _records(archive.pickled("zone_info_dicts.pickle") or partitions[0].zone_infos)
    floors = {
        str(device_id): zone["floor"]
        for zone in zones
        if isinstance(zone.get("floor"), int) and zone["floor"] > 0 and isinstance(zone.get("devices"), list)
        for device_id in zone["devices"]
    }
    kinds = {id_: kind for id_, found in seen.items() if (kind := _kind(found, info_of.get(id_, {})))}
    codes = {id_: _plain(info_of.get(id_, {}).get("code") or "") for id_ in kinds}
    uses = Counter([*codes.values(), *map(_plain, kinds), "", fields.WEATHER])

    devices = {}
    for id_, kind in kinds.items():
        name = codes[id_] if uses[codes[id_]] == 1 else _plain(f"{codes[id_]} {id_}")
        floor = floors.get(id_) or (int(coded[1]) if (coded := _CODE.search(codes[id_])) else None)
        keys: dict[str, Any] = {"floor": floor} if kind in ("vav", "sensor") else {}
        if kind == "vav" and fields.REHEAT_VALVE not in seen[id_]:
            keys["reheat"] = "none"
        devices[id_] = Device.model_validate({"name": name, "type": kind, **keys})
    stations = [id_ for id_, found in seen.items() if fields.OUTSIDE_TEMPERATURE in found]
    return devices, max(stations, key=lambda id_: len(seen[id_] & FIELDS[fields.WEATHER]), default=None)


def _records(value: Any) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list | tuple) else []


def _plain(text: Any) -> str:
    return "".join(c for c in " ".join(str(text).replace("@", "-").split()) if c.isprintable())


def _kind(found: set[str], info: Mapping[str, Any]) -> str | None:
    if fields.ZONE_TEMPERATURE in found:
        has_air = info.get("device_type") == _VAV_TYPE or found & {fields.AIRFLOW, fields.DAMPER}
        return "vav" if has_air else "sensor"
    if found & {fields.SUPPLY_TEMPERATURE, fields.SUPPLY_SETPOINT, fields.FAN_POWER}:
        return "air_handler"
    return "boiler" if found & {fields.WATER_SETPOINT, fields.GAS_POWER} else None


def patches(layout: Mapping[str, Any], devices: Mapping[str, Device]) -> dict[str, Any]:
    """The layout map's entry for each zone device that has one, by id."""
    by_name = {_plain(key): cells for key, cells in layout.items()}
    return {
        id_: by_name.get(device.name, by_name.get(id_))
        for id_, device in devices.items()
        if device.in_zone and (device.name in by_name or id_ in by_name)
    }


def connect(devices: Sequence[Device], table: pd.DataFrame) -> list[Device]:
    """The devices with one air handler for each floor, as in google/sbsim's model of SB1.

    The archive does not say which. A floor takes the one whose supply temperature its boxes' coolest
    discharge follows best. Where that is not logged, handlers and floors are paired in order.
    """

    def logged(device: Device, field: str) -> bool:
        return (column := fields.column(device.name, field)) in table and bool(table[column].notna().any())

    boxes = [device for device in devices if device.type == "vav"]
    floors = sorted({box.floor for box in boxes if box.floor})
    handlers = [device for device in devices if device.type == "air_handler"]
    commanded = [handler for handler in handlers if logged(handler, fields.SUPPLY_SETPOINT)]
    handlers = commanded if len(commanded) >= len(floors) else handlers
    if not 1 < len(floors) <= len(handlers):
        return list(devices)
    supply = table.reindex(columns=[fields.column(h.name, fields.SUPPLY_TEMPERATURE) for h in handlers])
    misfit = 1e-3 * np.abs(np.arange(len(floors))[:, None] - np.arange(len(handlers)))
    for row, floor in enumerate(floors):
        own = [box for box in boxes if box.floor == floor and logged(box, fields.DISCHARGE_TEMPERATURE)]
        coolest = table[[fields.column(box.name, fields.DISCHARGE_TEMPERATURE) for box in own]].min(axis=1)
        misfit[row] += supply.sub(coolest, axis=0).abs().median().fillna(UNKNOWN_MISFIT_K).to_numpy()
    serving = {floors[row]: handlers[at].name for row, at in np.transpose(linear_sum_assignment(misfit))}
    floor_of = {name: floor for floor, name in serving.items()}

    def connected(device: Device) -> Device:
        if device.type == "vav" and device.floor in serving:
            return device.model_copy(update={"air_handler": serving[device.floor]})
        return device.model_copy(update={"floor": floor_of.get(device.name, device.floor)})

    return [connected(device) for device in devices]
