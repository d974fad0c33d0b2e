"""Putting a building's devices on its plan."""

import logging
import os
from collections import Counter
from collections.abc import Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from bldgctl.building.devices import Device, Devices
from bldgctl.building.directory import DEVICES, Building, Root, open_building
from bldgctl.building.files import atomic, sha256, write_text
from bldgctl.building.plan import Plan
from bldgctl.building.yaml_edit import fresh_text, revised_text
from bldgctl.building.yamlfile import read_text, read_yaml
from bldgctl.building.zones import Cell, locate
from bldgctl.errors import InputError

log = logging.getLogger(__name__)

GENERATED = ".devices.sha256"
"""The hash of `devices.yaml` as bldgctl last wrote it, while it holds nothing that was typed into it."""


def label(
    name: str | None = None,
    devices: str | os.PathLike[str] | None = None,
    *,
    auto: bool = False,
    force: bool = False,
    root: Root = None,
) -> dict[str, Any]:
    """Set a building's devices from a YAML file, or fill them in, and say which room each is in.

    `auto` adds a VAV to each room that has none, and air handlers and a boiler if none are listed. With
    neither `devices` nor `auto`, nothing changes. `force` lets `devices` replace an edited devices.yaml.
    """
    building = open_building(name, root)
    if devices is None and not auto:
        return describe(building)
    with building.writing():
        plan, own = building.plan(), building.path / DEVICES
        source = own if devices is None else Path(devices)
        listed = read_yaml(source, Devices).devices if devices is not None or own.exists() else ()
        cells = _locate_all(plan, listed, source)
        wanted = Devices(devices=_completed(plan, listed, cells) if auto else listed)
        in_place = devices is None or (own.exists() and source.samefile(own))
        text = revised_text(source, wanted)
        if not (in_place or force or _may_replace(building, text)):
            raise InputError(
                f"{own} has been edited, and {source} would replace it. Make the changes in that file, "
                "or add --force, which keeps a backup."
            )
        _write(building, text, generated=not (in_place and _edited(building)))
        return describe(building)


def write_generated(building: Building, devices: Sequence[Device], *, force: bool = False) -> bool:
    """Write a devices.yaml that later commands may replace. An edited one stays, and False is returned."""
    text = fresh_text(Devices(devices=tuple(devices)))
    if not (force or _may_replace(building, text)):
        log.warning("%s has been edited, so it is left as it is.", building.path / DEVICES)
        return False
    _write(building, text, generated=True)
    return True


def describe(building: Building) -> dict[str, Any]:
    """The result of `label`: each device with its room, and the rooms that no VAV serves."""
    plan, devices = building.plan(), building.devices()
    cells = _locate_all(plan, devices, building.path / DEVICES)
    rows = [
        {
            "name": device.name,
            "type": device.type,
            "floor": cell[0] + 1 if cell else device.floor,
            "room": plan.room_names[plan.room[cell]] if cell else None,
            "air_handler": device.air_handler,
        }
        for device, cell in zip(devices, cells, strict=True)
    ]
    if unplaced := [d.name for d, cell in zip(devices, cells, strict=True) if d.in_zone and not cell]:
        log.warning(
            "Not placed, so each gets %s: %s. Give them 'at' or 'room'.",
            "a room that is guessed from its airflow" if plan.drawing else "a zone of its own",
            ", ".join(unplaced[:8]) + (f" and {len(unplaced) - 8} more" if len(unplaced) > 8 else ""),
        )
    served = {row["room"] for row in rows if row["type"] == "vav"}
    return {
        "name": building.name,
        "devices": rows,
        "rooms_without_vav": [room for room in plan.room_names if room not in served],
    }


def room_centres(plan: Plan) -> list[Cell]:
    """For each room, a cell near its middle that is well clear of its walls."""
    centres = []
    for index, box in enumerate(ndimage.find_objects(plan.room + 1)):
        inside = plan.room[box] == index
        clearance = ndimage.distance_transform_edt(np.pad(inside, ((0, 0), (1, 1), (1, 1))))[:, 1:-1, 1:-1]
        clear = np.argwhere(clearance >= 0.7 * clearance.max())
        best = clear[np.argmin(((clear - np.argwhere(inside).mean(0)) ** 2).sum(1))]
        floor, row, column = (best + [axis.start for axis in box]).tolist()
        centres.append((floor, row, column))
    return centres


def pixel_of(plan: Plan, cell: Cell) -> tuple[float, float]:
    """The point of the drawing at the middle of a cell."""
    floor, row, column = cell
    matrix = plan.to_cell[floor]
    x, y = np.linalg.solve(matrix[:, :2], [column + 0.5, row + 0.5] - matrix[:, 2]).tolist()
    return round(x, 1), round(y, 1)


def replace_keeping_backup(path: Path, text: str) -> None:
    """Write `text` to a file that people edit. What it held before is kept in `backups/`."""
    if path.exists():
        if _holds(path, text):
            return
        backup = path.parent / "backups" / f"{path.stem}.{sha256(path)[:8]}{path.suffix}"
        with atomic(backup) as scratch:
            scratch.write_bytes(path.read_bytes())
        log.info("The earlier %s is kept as %s.", path.name, backup)
    write_text(path, text)


def _holds(path: Path, text: str) -> bool:
    try:
        return read_text(path).splitlines() == text.splitlines()
    except InputError:
        return False


def _edited(building: Building) -> bool:
    own, mark = building.path / DEVICES, building.path / GENERATED
    return own.exists() and not (mark.exists() and mark.read_bytes() == sha256(own).encode())


def _may_replace(building: Building, text: str) -> bool:
    return not _edited(building) or _holds(building.path / DEVICES, text)


def _write(building: Building, text: str, *, generated: bool) -> None:
    replace_keeping_backup(building.path / DEVICES, text)
    if generated:
        write_text(building.path / GENERATED, sha256(building.path / DEVICES))


def _locate_all(plan: Plan, devices: Sequence[Device], source: Path) -> list[Cell | None]:
    cells, faults = [], {}
    for device in devices:
        try:
            cells.append(locate(plan, device))
        except InputError as error:
            faults[device.name] = error
    if faults:
        first, *others = faults
        more = f" Also misplaced: {', '.join(others[:12])}{', ...' if others[12:] else '.'}" if others else ""
        raise InputError(f"{source}: {faults[first]}{more}")
    return cells


def _completed(plan: Plan, listed: Sequence[Device], cells: Sequence[Cell | None]) -> tuple[Device, ...]:
    """`listed`, with a VAV in every room and the plant to serve them."""
    taken = {name for device in listed for name in (device.name, device.air_handler) if name}

    def unused(stem: str) -> str:
        name = next(n for n in chain([stem], (f"{stem}-{k}" for k in count(2))) if n not in taken)
        taken.add(name)
        return name

    vavs = [(device, cell) for device, cell in zip(listed, cells, strict=True) if device.type == "vav"]
    served = {plan.room[cell] for _, cell in vavs if cell}
    for room, cell in zip(plan.room_names, room_centres(plan), strict=True):
        if plan.room[cell] not in served:
            # A point on the drawing stays in its room when a correction renumbers the rooms.
            place = {"floor": cell[0] + 1, "at": pixel_of(plan, cell)} if plan.drawing else {"room": room}
            name = unused(f"VAV-{room}".replace("@", "-"))
            vavs.append((Device.model_validate({"name": name, "type": "vav", **place}), cell))

    handlers = [device for device in listed if device.type == "air_handler"]
    floors = {device.name: cell[0] + 1 if cell else device.floor or 1 for device, cell in vavs}
    new = [device for device, _ in vavs if device not in listed]
    to_connect, plant = new, []
    if not handlers:
        named = dict.fromkeys(device.air_handler for device in listed if device.air_handler)
        connected = {floors[device.name] for device, _ in vavs if device.air_handler}
        plant = [Device(name=name, type="air_handler") for name in named] + [
            Device(name=unused(f"AHU-{floor}"), type="air_handler", floor=floor)
            for floor in sorted(set(floors.values()) - connected)
        ]
        handlers, to_connect = plant, [device for device, _ in vavs if not device.air_handler]
    if not any(device.type == "boiler" for device in listed):
        plant = [*plant, Device(name=unused("HWS"), type="boiler")]

    def handler_for(floor: int) -> str:
        """The air handler with most VAVs on that floor; else one that stands there; else the first."""
        use = Counter(device.air_handler for device, _ in vavs if floors[device.name] == floor)
        return max(handlers, key=lambda handler: (use[handler.name], handler.floor == floor)).name

    chosen = {floor: handler_for(floor) for floor in set(floors.values())}
    joined = {d.name: d.model_copy(update={"air_handler": chosen[floors[d.name]]}) for d in to_connect}
    if plant or new:
        log.info("Added %s.", ", ".join([f"{len(new)} VAV{'s' * (len(new) != 1)}", *(d.name for d in plant)]))
    return tuple(joined.get(device.name, device) for device in (*listed, *plant, *new))
