"""Logged equipment that devices.yaml does not list: added if what it serves is plain, else asked about."""

import json
from collections.abc import Sequence

from bldgctl.building import fields
from bldgctl.building.devices import KINDS, Device, Devices
from bldgctl.building.directory import DEVICES, Building
from bldgctl.building.files import write_text
from bldgctl.building.yaml_files.editing import revised_text
from bldgctl.errors import InputError
from bldgctl.telemetry.notes import Notes, some
from bldgctl.telemetry.points.guessing.names import key_of, type_of_tag
from bldgctl.telemetry.points.map import MappedTrend
from bldgctl.telemetry.units import FIELDS

_OF_HANDLERS = {
    fields.SUPPLY_TEMPERATURE,
    fields.SUPPLY_SETPOINT,
    fields.MIXED_TEMPERATURE,
    fields.RETURN_TEMPERATURE,
    fields.FAN_SPEED,
    fields.RUN_COMMAND,
    fields.DUCT_PRESSURE,
    fields.PRESSURE_SETPOINT,
}
_OF_BOILERS = {fields.WATER_TEMPERATURE, fields.WATER_SETPOINT}


def adopt(
    building: Building,
    devices: Sequence[Device],
    uses: Sequence[MappedTrend],
    stored: Sequence[str],
    notes: Notes,
) -> list[str]:
    """Add the air handlers and the heating plant of this import to devices.yaml, and name the rest.

    `stored` are the columns of earlier imports. Returns the names that were added.
    """
    logged: dict[str, set[str]] = {}
    for column in (*stored, *(use.column for use in uses)):
        device, _, field = column.rpartition("@")
        logged.setdefault(device, set()).add(field)
    listed = {device.name for device in devices} | {device.air_handler for device in devices}
    unlisted = [name for name in logged if name not in {*listed, fields.WEATHER, fields.CONTROLLER}]
    central = [name for name in unlisted if fields.ZONE_TEMPERATURE not in logged[name]]
    zones = {name for name in logged if fields.ZONE_TEMPERATURE in logged[name]}
    revised = list(devices)
    if not zones or zones & listed:  # else devices.yaml has yet to be given the logged names
        handlers = [
            name
            for name in central
            if logged[name] & _OF_HANDLERS and type_of_tag(name) in ("", "air_handler")
        ]
        revised = _with_handlers(building, revised, handlers, set(logged), uses)
        boilers = [name for name in central if logged[name] & _OF_BOILERS and name not in handlers]
        if len(boilers) == 1 and not any(device.makes_hot_water for device in devices):
            kind = type_of_tag(boilers[0]) or "boiler"
            if fields.WATER_TEMPERATURE in KINDS[kind].fields:
                revised = [*revised, Device(name=boilers[0], type=kind)]
    added = revised[len(devices) :]
    if added:
        path = building.path / DEVICES
        write_text(path, revised_text(path, Devices(devices=tuple(revised))))
        kinds = some(f"{device.name} ({device.type.replace('_', ' ')})" for device in added)
        notes.add("", f"Added {kinds} to {DEVICES}, as the logs show what each serves.", guess=True)
    near = {key_of(device.name): f" (is it {device.name}?)" for device in devices}
    now = {use.rule.device for use in uses} - {device.name for device in added}
    for name in unlisted:
        # A meter that is not listed sees the whole building.
        metered = (
            all(FIELDS.get(field) == "W" for field in logged[name])
            and fields.INTERNAL_HEAT not in logged[name]
        )
        if name in now and not metered:
            advice = f"not in {DEVICES}, so not modelled. Add the device there, or rename it in a --map."
            notes.add(name + near.get(key_of(name), ""), advice)
    return [device.name for device in added]


def _with_handlers(
    building: Building,
    devices: list[Device],
    handlers: Sequence[str],
    logged: set[str],
    uses: Sequence[MappedTrend],
) -> list[Device]:
    """One air handler serves every box. Of several, each serves the boxes whose points are filed under it."""
    boxes = [device for device in devices if device.type == "vav"]
    named = {device.name for device in devices if device.type == "air_handler"}
    named |= {box.air_handler for box in boxes if box.air_handler}
    if not handlers or not boxes or named & logged:
        return devices
    served: dict[str, set[str]] = {box.name: set() for box in boxes}
    for use in uses if len(handlers) > 1 else ():
        path = f" {' '.join(key_of(use.trend.point.path))} "
        served.get(use.rule.device, set()).update(
            name for name in handlers if f" {' '.join(key_of(name))} " in path
        )
    if named or (len(handlers) > 1 and any(len(names) != 1 for names in served.values())):
        listed = f"lists {some(sorted(named))} instead" if named else "does not say which boxes each serves"
        name = json.dumps(handlers[0], ensure_ascii=False)
        raise InputError(
            f"The logs have the air handler{'s' * (len(handlers) > 1)} {some(handlers, 6)}, and "
            f"{building.path / DEVICES} {listed}. Without them the model would assume the supply air. List "
            f"each there, as `- {{name: {name}, type: air_handler}}`, give each of its boxes "
            f"`air_handler: {name}`, and import again."
        )
    water = any(
        device.makes_hot_water or (device in boxes and device.reheat == "hot_water") for device in devices
    )
    devices = [
        device.model_copy(update={"air_handler": min(served[device.name])})
        if served.get(device.name)
        else device
        for device in devices
    ]
    return devices + [
        Device(name=name, type="air_handler", heating="hot_water" if water else "gas") for name in handlers
    ]
