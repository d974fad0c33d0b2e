"""An archive's devices: their names, their kinds, and their places on the plan."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.recipes.smart_buildings.files import Archive, Partition

log = logging.getLogger(__name__)

_VAV_TYPE = 4
_ZONE_FIELDS = {
    *(fields.ZONE_TEMPERATURE, fields.HEATING_SETPOINT, fields.COOLING_SETPOINT, fields.AIRFLOW),
    *(fields.DAMPER, fields.REHEAT_VALVE, fields.DISCHARGE_TEMPERATURE),
}
FIELDS = {
    "vav": _ZONE_FIELDS,
    "sensor": _ZONE_FIELDS,
    "air_handler": {
        *(fields.SUPPLY_TEMPERATURE, fields.SUPPLY_SETPOINT, fields.MIXED_TEMPERATURE, fields.AIRFLOW),
        *(fields.RETURN_TEMPERATURE, fields.FAN_SPEED, fields.FAN_POWER, fields.COOLING_POWER),
    },
    "boiler": {fields.WATER_TEMPERATURE, fields.WATER_SETPOINT, fields.GAS_POWER, fields.PUMP_POWER},
    fields.WEATHER: {fields.OUTSIDE_TEMPERATURE, fields.DEW_POINT, fields.HUMIDITY},
}
"""The fields that are kept for each kind of device."""

Point = tuple[float, float]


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
        keys: dict[str, Any] = {"floor": floors.get(id_)} if kind in ("vav", "sensor") else {}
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


def places(
    canvas: NDArray[Any], layout: Mapping[str, Any], devices: Mapping[str, Device]
) -> dict[str, Point]:
    """The `[x, y]` of each device, by id, whose cells in the layout map make a room of the plan."""
    by_name = {_plain(key): cells for key, cells in layout.items()}
    listed = {
        id_: _cells(by_name.get(device.name, by_name.get(id_)))
        for id_, device in devices.items()
        if device.in_zone and (device.name in by_name or id_ in by_name)
    }
    rooms = ndimage.label(canvas == 0)[0]
    # Whether a cell is [row, column] or [column, row] is not documented.
    turned = {id_: cells[:, ::-1] for id_, cells in listed.items()}
    fitting = max(_fitting(rooms, listed), _fitting(rooms, turned), key=len)
    if misfits := len(listed) - len(fitting):
        log.warning(
            "%d of the %d places in the archive's layout map fit no room of its plan.", misfits, len(listed)
        )
    return fitting


def _cells(value: Any) -> NDArray[np.int64]:
    try:
        cells = np.array(value, np.int64)
    except (TypeError, ValueError, OverflowError):
        return np.empty((0, 2), np.int64)
    return cells if cells.shape[1:] == (2,) else np.empty((0, 2), np.int64)


def _fitting(rooms: NDArray[np.int32], listed: Mapping[str, NDArray[np.int64]]) -> dict[str, Point]:
    sizes = np.bincount(rooms.ravel())
    inside, filling = {}, {}
    for id_, cells in listed.items():
        on_plan = cells[((cells >= 0) & (cells < rooms.shape)).all(axis=1)]
        under = rooms[on_plan[:, 0], on_plan[:, 1]]
        room = np.bincount(under[under > 0], minlength=1).argmax()
        within = on_plan[under == room]
        if room and len(within) >= 0.9 * len(cells):
            row, column = within[np.argmin(((within - within.mean(0)) ** 2).sum(1))].tolist()
            inside[id_] = (column + 0.5, row + 0.5)
            if len(within) >= 0.7 * sizes[room]:
                filling[id_] = inside[id_]
    # In a map made for another canvas, some patches land inside a large room by chance.
    return inside if 2 * len(inside) >= len(listed) else filling
