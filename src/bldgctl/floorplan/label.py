"""Putting a building's devices on its plan."""

import logging
import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from bldgctl.building.devices import Device, Devices
from bldgctl.building.directory import DEVICES, Building, Root, open_building
from bldgctl.building.files import back_up, sha256, write_text
from bldgctl.building.layout.plan import Plan
from bldgctl.building.layout.zones import Cell, locate
from bldgctl.building.yaml_files.editing import fresh_text, revised_text
from bldgctl.building.yaml_files.yamlfile import read_text, read_yaml
from bldgctl.errors import InputError
from bldgctl.floorplan.logged import device_kinds, logged_devices
from bldgctl.floorplan.text.matching import RoomIndex, contains, key_of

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

    Args:
        name: The building; by default the one last worked on.
        devices: A YAML file to take the devices from. With neither this nor `auto`, nothing changes.
        auto: Place each device whose name holds a room's number or name. If zones have been logged, the
            logged devices are listed first. If not, each room with no terminal gets a VAV, and the air
            handlers and boiler that those lack are added.
        force: Let `devices` replace an edited devices.yaml.
        root: The folder of buildings.

    Returns:
        Each of the `devices` with its room, those `unplaced`, and the `rooms_without_vav`.
    """
    building = open_building(name, root)
    if devices is None and not auto:
        return describe(building)
    with building.writing():
        plan, own = building.plan(), building.path / DEVICES
        source = own if devices is None else Path(devices)
        listed = read_yaml(source, Devices).devices if devices is not None or own.exists() else ()
        _locate_all(plan, listed, source)
        logged = logged_devices(building) if auto else []
        if any(device.in_zone for device in logged):
            listed = _from_logs(plan, listed, logged, untouched=devices is None and not _edited(building))
        elif auto:
            listed = _placed_by_name(plan, listed)
            listed = _completed(plan, listed, _locate_all(plan, listed, source))
        wanted = Devices(devices=listed)
        in_place = devices is None or (own.exists() and source.samefile(own))
        text = revised_text(source, wanted)
        if not (in_place or force or _may_replace(building, text)):
            raise InputError(
                f"{own} has been edited, and {source} would replace it. Make the changes in that file, "
                "or add --force, which keeps a backup."
            )
        _write(building, text, generated=not (in_place and _edited(building)))
        return describe(building)


def write_generated(building: Building, devices: Sequence[Device]) -> bool:
    """Write a devices.yaml that later commands may replace. An edited one stays, and False is returned."""
    text = fresh_text(Devices(devices=tuple(devices)))
    if not _may_replace(building, text):
        log.warning("%s has been edited, so it is left as it is.", building.path / DEVICES)
        return False
    _write(building, text, generated=True)
    return True


def describe(building: Building) -> dict[str, Any]:
    """The result of `label`: each device with its room, and the rooms that no equipment serves."""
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
            "Not placed, so each gets %s: %s. Give them 'at' or 'room', or use `bldgctl label --web`.",
            "a room that is guessed from its airflow" if plan.drawing else "a zone of its own",
            ", ".join(unplaced[:8]) + (f" and {len(unplaced) - 8} more" if len(unplaced) > 8 else ""),
        )
    kinds = device_kinds()
    served = {row["room"] for row in rows if kinds[str(row["type"])]["serves"]}
    return {
        "name": building.name,
        "devices": rows,
        "unplaced": unplaced,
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
    if not (path.exists() and _holds(path, text)):
        back_up(path)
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


def _place(plan: Plan, cell: Cell) -> dict[str, Any]:
    """A point on the drawing stays in its room when a correction renames the rooms."""
    if plan.drawing:
        return {"floor": cell[0] + 1, "at": pixel_of(plan, cell)}
    return {"room": plan.room_names[plan.room[cell]]}


def _placed_by_name(plan: Plan, devices: Sequence[Device]) -> tuple[Device, ...]:
    """`devices`, with a place for each that has none and is named for a room."""
    # The number of a room whose drawing gives it no name means nothing to anyone else.
    numbers = plan.room_numbers
    printed = ["" if numbers.get(name) == index else name for index, name in enumerate(plan.room_names)]
    index, centres = RoomIndex(printed), room_centres(plan)
    waiting = [d for d in devices if d.in_zone and d.at is None and d.room is None]
    rooms: dict[int, list[Device]] = {}
    for device in waiting:
        room = index.find(device.name)
        if room is not None and device.floor in (None, centres[room][0] + 1):
            rooms.setdefault(room, []).append(device)
    placed = {}
    for room, own in rooms.items():
        for kind in {device.type for device in own}:
            alike = [device for device in own if device.type == kind]
            for device, cell in zip(alike, _spread(plan, centres[room], len(alike)), strict=True):
                placed[device.name] = device.model_copy(update=_place(plan, cell))
    if waiting:
        log.info("Placed %d of %d devices by their names.", len(placed), len(waiting))
    return tuple(placed.get(device.name, device) for device in devices)


def _spread(plan: Plan, centre: Cell, count: int) -> list[Cell]:
    """Cells along the length of a room, one in each of its equal parts."""
    if count == 1:
        return [centre]
    cells = np.argwhere(plan.room == plan.room[centre])
    cells = cells[np.argsort(cells[:, np.ptp(cells, axis=0).argmax()], kind="stable")]
    parts = [part if len(part) else cells for part in np.array_split(cells, count)]
    return [tuple(part[np.argmin(((part - part.mean(0)) ** 2).sum(1))].tolist()) for part in parts]


def _from_logs(
    plan: Plan, listed: Sequence[Device], logged: Sequence[Device], *, untouched: bool
) -> tuple[Device, ...]:
    """`listed` and the logged devices. In an `untouched` file, what an earlier `auto` made up makes way."""
    names = {device.name for device in logged}
    if untouched:
        stand_ins = {f"VAV-{room}".replace("@", "-") for room in plan.room_names}
        if made_up := {d.name for d in listed if d.name in stand_ins and d.name not in names}:
            made_up |= {
                d.name for d in listed if re.fullmatch(r"AHU-\d+|HWS", d.name) and d.name not in names
            }
            log.info(
                "Dropped %d devices that an earlier --auto added, as the logs do not have them.", len(made_up)
            )
            kept = [device for device in listed if device.name not in made_up]
            listed = [
                d.model_copy(update={"air_handler": None}) if d.air_handler in made_up else d for d in kept
            ]
    known = {device.name for device in listed}
    new = [device for device in logged if device.name not in known]
    if any(device.type == "air_handler" for device in new):  # once one is listed, all must be
        implied = {device.air_handler for device in listed if device.air_handler} - known - names
        new += [Device(name=name, type="air_handler") for name in sorted(implied)]
    if new:
        log.info(
            "Added %d devices from the logs, with types guessed from their readings. Check %s.",
            len(new),
            DEVICES,
        )
    devices = _placed_by_name(plan, [*listed, *new])
    handlers = [device.name for device in devices if device.type == "air_handler"]
    joined, unsure = [], []
    for device in devices:
        if handlers and device.in_zone and "air_handler" in device.keys_taken and not device.air_handler:
            named = [
                name for name in handlers if contains(key_of(device.name), key_of(name)) or len(handlers) == 1
            ]
            if len(named) == 1:
                device = device.model_copy(update={"air_handler": named[0]})
            else:
                unsure.append(device.name)
        joined.append(device)
    if unsure:
        log.warning(
            "The names of %d devices, such as %s, do not say which air handler feeds them, so %s is assumed. "
            "Assign them in `bldgctl label --web`.",
            len(unsure),
            unsure[0],
            handlers[0],
        )
    return tuple(joined)


def _completed(plan: Plan, listed: Sequence[Device], cells: Sequence[Cell | None]) -> tuple[Device, ...]:
    """`listed`, with a VAV in every room and the plant to serve them."""
    taken = {name for device in listed for name in (device.name, device.air_handler) if name}

    def unused(stem: str) -> str:
        name = next(n for n in chain([stem], (f"{stem}-{k}" for k in count(2))) if n not in taken)
        taken.add(name)
        return name

    vavs = [(device, cell) for device, cell in zip(listed, cells, strict=True) if device.type == "vav"]
    kinds = device_kinds()
    served = {
        plan.room[cell] for d, cell in zip(listed, cells, strict=True) if cell and kinds[d.type]["serves"]
    }
    for room, cell in zip(plan.room_names, room_centres(plan), strict=True):
        if plan.room[cell] not in served:
            name = unused(f"VAV-{room}".replace("@", "-"))
            vavs.append((Device.model_validate({"name": name, "type": "vav", **_place(plan, cell)}), cell))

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
    if vavs and not any(device.makes_hot_water for device in listed):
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


def displaced(building: Building, old: Plan | None, plan: Plan) -> list[str]:
    """Warnings for the devices that the new plan leaves outside, or whose room's name now means another."""
    try:
        devices = building.devices()
    except InputError:
        return []
    named = {device.room for device in devices if device.room}
    renamed = _renamed(old, plan, named) if old and old.drawing and plan.drawing else set()
    lost = []
    for device in devices:
        try:
            locate(plan, device)
        except InputError:
            lost.append(device.name)
    moved = [device.name for device in devices if device.room in renamed and device.name not in lost]
    return [
        f"{', '.join(names[:8])}{', ...' if names[8:] else ''} in {DEVICES}: {fault}. Place them again."
        for names, fault in ((lost, "no longer on the plan"), (moved, "`room` now names another room"))
        if names
    ]


def _renamed(old: Plan, plan: Plan, used: set[str]) -> set[str]:
    """Of the room names that are `used`, those whose place on the drawing now has another name."""
    names, centres = set(), room_centres(old)
    for name in used:
        if (index := old.room_index(name)) is None:
            continue
        centre = centres[index]
        try:
            cell = locate(
                plan, Device(name="-", type="sensor", floor=centre[0] + 1, at=pixel_of(old, centre))
            )
        except InputError:
            cell = None
        if cell is None or plan.room[cell] != plan.room_index(name):
            names.add(name)
    return names
