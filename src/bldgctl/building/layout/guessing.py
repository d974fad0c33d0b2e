"""Guessing where on a drawn plan the devices with no place are."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from bldgctl.building.devices import Device
from bldgctl.building.layout.plan import Plan
from bldgctl.errors import InputError

Cell = tuple[int, int, int]

LEAST_SHARE_M2 = 5.0
"""If unserved rooms offer less than this for each device, the served rooms are shared too."""
FEWEST_KNOWN = 3
"""This many placed boxes with an airflow show how much floor an airflow serves."""


def guess_places(
    plan: Plan, devices: Sequence[Device], placed: Mapping[str, Cell], peak_flow_m3s: Mapping[str, float]
) -> dict[str, Cell]:
    """An air cell for each terminal or sensor that is not among `placed`.

    Each takes a room that holds no device, on its own floor or else its air handler's, or on any floor if
    neither has one. Airflow is about proportional to floor area, so boxes are matched to rooms by size.
    Where devices outnumber the rooms, the largest rooms are shared.
    """
    floor_of = {device.name: device.floor for device in devices}
    flow = {d.name: d.max_flow_m3s or peak_flow_m3s.get(d.name, np.nan) for d in devices if d.type == "vav"}
    area = np.bincount(plan.room[plan.room >= 0], minlength=len(plan.room_names)) * plan.cell_m**2
    boxes = ndimage.find_objects(plan.room + 1)
    room_floor = np.array([box[0].start + 1 for box in boxes])

    served = {name: plan.room[cell] for name, cell in placed.items() if name in flow}
    sharing = np.bincount(list(served.values()), minlength=len(area))
    ratios = [area[room] / sharing[room] / flow[name] for name, room in served.items() if flow[name] > 0]
    m2_per_flow = float(np.median(ratios)) if len(ratios) >= FEWEST_KNOWN else None

    waiting: dict[int | None, list[str]] = {}
    for device in devices:
        if device.in_zone and device.name not in placed:
            floor = device.floor or floor_of.get(device.air_handler or "")
            waiting.setdefault(floor if floor in room_floor else None, []).append(device.name)
    cells = dict(placed)
    for floor in sorted(waiting, key=lambda floor: floor is None):
        names, held = waiting[floor], np.bincount([plan.room[c] for c in cells.values()], minlength=len(area))
        rooms = np.flatnonzero((room_floor == floor) | (floor is None))
        if area[rooms][held[rooms] == 0].sum() >= LEAST_SHARE_M2 * len(names):
            rooms = rooms[held[rooms] == 0]
        wanted = _wanted_areas(np.array([flow.get(n, np.nan) for n in names]), m2_per_flow, area[rooms].sum())
        chosen = rooms[_match(wanted, area[rooms], held[rooms])]
        for room in np.unique(chosen):
            own = [name for name, its in zip(names, chosen, strict=True) if its == room]
            inside = np.argwhere(plan.room[boxes[room]] == room) + [side.start for side in boxes[room]]
            taken = [cell for cell in cells.values() if plan.room[cell] == room]
            if len(own) + len(taken) > len(inside):
                raise InputError(
                    f"The plan has no room left for {own[0]}. Check the plan's scale and floors."
                )
            cells |= zip(own, _spread(inside, len(own), taken), strict=True)
    return {name: cell for name, cell in cells.items() if name not in placed}


def _wanted_areas(flow: NDArray[np.float64], m2_per_flow: float | None, offered_m2: float) -> NDArray:
    """The floor that each device would serve. One with no airflow is taken to be like the others."""
    known = flow > 0
    if not known.any():
        return np.full(len(flow), offered_m2 / len(flow))
    flow = np.where(known, flow, np.median(flow[known]))
    return flow * min(m2_per_flow or np.inf, offered_m2 / flow.sum())


def _match(wanted: NDArray, area: NDArray, held: NDArray[np.intp]) -> NDArray[np.intp]:
    """The room of each device. Rooms are cut into equal shares, of which `held` are taken already."""
    shares = np.maximum(np.where(held > 0, held, area // wanted.max()), 1).astype(int)
    while (shares - held).sum() < len(wanted):
        shares[np.argmax(area / (shares + 1))] += 1
    room = np.repeat(np.arange(len(area)), shares - held)
    misfit = np.log((area / shares)[room] / wanted[:, None]) ** 2
    return room[linear_sum_assignment(misfit)[1]]


def _spread(inside: NDArray[np.intp], count: int, taken: Sequence[Cell]) -> list[Cell]:
    """Cells in the middles of equal parts of a room, leaving out the part nearest to each that is `taken`."""
    parts = _halve(inside, count + len(taken))
    for cell in taken:
        parts.pop(int(np.argmin([((part - cell) ** 2).sum(1).min() for part in parts])))
    middles = []
    for part in parts:
        by_distance = part[np.argsort(((part - part.mean(0)) ** 2).sum(1), kind="stable")]
        free = (tuple(cell.tolist()) for cell in np.concatenate([by_distance, inside]))
        middles.append(next(cell for cell in free if cell not in taken and cell not in middles))
    return middles


def _halve(cells: NDArray[np.intp], count: int) -> list[NDArray[np.intp]]:
    """`count` parts of equal area, each cut made across the longer side."""
    if count == 1:
        return [cells]
    cells = cells[np.argsort(cells[:, np.argmax(np.ptp(cells, axis=0))], kind="stable")]
    cut = len(cells) * (count // 2) // count
    return _halve(cells[:cut], count // 2) + _halve(cells[cut:], count - count // 2)
