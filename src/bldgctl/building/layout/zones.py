"""Placing devices on the plan, and dividing its rooms into thermal zones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from skimage.graph import MCP_Geometric

from bldgctl.building.devices import Device
from bldgctl.building.layout.guessing import Cell, guess_places
from bldgctl.building.layout.plan import OUTSIDE, Plan
from bldgctl.building.layout.schematic import with_boxes
from bldgctl.errors import InputError, suggest


@dataclass(frozen=True)
class Zones:
    """A zone is a room, or the part of an open-plan room that is nearest to one of its VAVs."""

    plan: Plan
    """The building's plan. One with no drawing has a box added for each device that is not placed."""
    zone: NDArray[np.int32]
    """[floor, row, column]: the zone of each air cell, else -1."""
    names: tuple[str, ...]
    drawn: NDArray[np.bool_]
    """[zone]: false for a schematic box."""
    of_device: dict[str, int]
    """The zone of each terminal and sensor."""
    guessed: Mapping[str, Cell] = field(default_factory=dict)
    """The cell given to each device that has no place on a drawn plan."""


def locate(plan: Plan, device: Device) -> Cell | None:
    """The air cell (floor, row, column) that holds a device, or None if it is not placed."""
    if device.floor is not None and device.floor > plan.floors:
        raise InputError(
            f"{device.name} is on floor {device.floor}, but the plan has {plan.floors}. Floors count from 1."
        )
    if device.room is not None:
        if (index := plan.room_index(device.room)) is None:
            raise InputError(
                f"{device.name} is in room '{device.room}', which the plan does not have. "
                + suggest(device.room, plan.room_names)
            )
        cells = np.argwhere(plan.room == index)
        floor, row, column = cells[np.argmin(((cells - cells.mean(0)) ** 2).sum(1))].tolist()
        return floor, row, column
    if device.at is None:
        return None
    if not plan.drawing:
        raise InputError(f"{device.name} has 'at', but this building has no drawing. Use 'room' instead.")
    if device.floor is None and len(set(plan.drawing)) > 1:
        raise InputError(f"{device.name} has 'at' but no 'floor', and there are several drawings. Add it.")
    for floor in range(plan.floors) if device.floor is None else [device.floor - 1]:
        column, row = np.floor(plan.to_cell[floor] @ [*device.at, 1])
        height, width = plan.kind.shape[1:]
        if 0 <= row < height and 0 <= column < width and plan.kind[floor, int(row), int(column)] != OUTSIDE:
            return floor, *_nearest_air(plan.room[floor], int(row), int(column))
    where = f" on floor {device.floor}" if device.floor else ""
    raise InputError(
        f"{device.name} at [{device.at[0]:g}, {device.at[1]:g}] is outside the building{where}. "
        "'at' is [x, y] in pixels of the drawing, from its top left."
    )


def _nearest_air(room: NDArray[np.int32], row: int, column: int) -> tuple[int, int]:
    if room[row, column] < 0:
        air = np.argwhere(room >= 0)
        row, column = air[np.argmin(((air - [row, column]) ** 2).sum(1))].tolist()
    return row, column


def divide(
    plan: Plan,
    devices: Sequence[Device],
    peak_flow_m3s: Mapping[str, float] | None = None,
    *,
    guessed: Mapping[str, Cell] | None = None,
) -> Zones:
    """Give each room a zone, and split rooms among their VAVs.

    On a drawn plan, a device with no place adds no floor area: it goes where `guessed` says, or else where
    its airflow suggests (see `guess_places`). With no drawing, it gets a box of its own.
    """
    if not plan.drawing:
        return divide_with_boxes(plan, devices)
    placed = {d.name: cell for d in devices if d.in_zone and (cell := locate(plan, d))}
    if guessed is None:
        complete = len(placed) == sum(device.in_zone for device in devices)
        guessed = {} if complete else guess_places(plan, devices, placed, peak_flow_m3s or {})
    return _divide(plan, devices, placed | dict(guessed), guessed)


def divide_with_boxes(plan: Plan, devices: Sequence[Device]) -> Zones:
    """As `divide`, but each device with no place gets a box of its own beside the plan."""
    return _divide(plan, devices, {d.name: locate(plan, d) for d in devices if d.in_zone}, {})


def _divide(
    plan: Plan, devices: Sequence[Device], cells: Mapping[str, Cell | None], guessed: Mapping[str, Cell]
) -> Zones:
    unplaced = [name for name, cell in cells.items() if cell is None]
    rooms = len(plan.room_names)
    plan = with_boxes(plan, unplaced)
    zone, names = plan.room.copy(), list(plan.room_names)
    drawn = [bool(plan.drawing) and index < rooms for index in range(len(names))]

    outlets: dict[int, dict[Cell, None]] = {}
    for device in devices:
        if (device.type == "vav" or device.name in guessed) and (cell := cells[device.name]):
            outlets.setdefault(int(plan.room[cell]), {})[cell] = None
    for room, seeds in outlets.items():
        if len(seeds) > 1:
            floor = next(iter(seeds))[0]
            part = _nearest_seed(plan.room[floor] == room, [seed[1:] for seed in seeds])
            for index in range(1, len(seeds)):
                zone[floor][part == index] = len(names)
                names.append(f"{plan.room_names[room]}/{index + 1}")
                drawn.append(True)
            names[room] += "/1"

    of_device = {
        name: int(zone[cell]) if cell else rooms + unplaced.index(name) for name, cell in cells.items()
    }
    return Zones(
        plan=plan, zone=zone, names=tuple(names), drawn=np.array(drawn), of_device=of_device, guessed=guessed
    )


def _nearest_seed(inside: NDArray[np.bool_], seeds: Sequence[tuple[int, ...]]) -> NDArray[np.intp]:
    """For each cell of a room, the seed that is the shortest walk away; -1 elsewhere."""
    rows, columns = np.nonzero(inside)
    corner = np.array([rows.min(), columns.min()])
    box = np.s_[corner[0] : rows.max() + 1, corner[1] : columns.max() + 1]
    cost = np.where(inside[box], 1.0, np.inf)
    walks = [MCP_Geometric(cost).find_costs([tuple(seed - corner)])[0] for seed in np.array(seeds)]
    part = np.full(inside.shape, -1)
    part[box] = np.where(inside[box], np.argmin(walks, axis=0), -1)
    return part
