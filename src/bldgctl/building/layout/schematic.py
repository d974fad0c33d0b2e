"""Stand-in geometry for zones that no drawing shows: a detached square box each."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bldgctl.building.layout.plan import AIR, OUTER_WALL, OUTSIDE, Plan

ZONE_AREA_M2 = 50.0
"""Gross area of a zone whose area is not given."""


def schematic_plan(names: Sequence[str], area_m2: float | None = None) -> Plan:
    """A plan of equal boxes whose gross areas sum to `area_m2`."""
    zone_m2 = area_m2 / len(names) if area_m2 else ZONE_AREA_M2
    side = 28  # cells, walls included
    empty = Plan(
        kind=np.full((1, 1, 1), OUTSIDE, np.uint8),
        room=np.full((1, 1, 1), -1, np.int32),
        window=np.zeros((1, 1, 1), bool),
        room_names=(),
        cell_m=math.sqrt(zone_m2) / side,
        to_cell=np.eye(2, 3)[None],
        drawing=(),
    )
    return with_boxes(empty, names, zone_m2)


def with_boxes(plan: Plan, names: Sequence[str], zone_m2: float = ZONE_AREA_M2) -> Plan:
    """`plan` with one more room for each name, set out in rows below the lowest floor's drawing."""
    if not names:
        return plan
    side = max(6, round(math.sqrt(zone_m2) / plan.cell_m))
    pitch = side + 2
    _, height, width = plan.kind.shape
    across = max(width // pitch, math.ceil(math.sqrt(len(names))))
    grow = ((0, 0), (0, pitch * math.ceil(len(names) / across)), (0, max(0, across * pitch - width)))
    kind = np.pad(plan.kind, grow, constant_values=OUTSIDE)
    room = np.pad(plan.room, grow, constant_values=-1)
    for index in range(len(names)):
        top, left = height + index // across * pitch + 1, index % across * pitch + 1
        kind[0, top : top + side, left : left + side] = OUTER_WALL
        inside = np.s_[0, top + 2 : top + side - 2, left + 2 : left + side - 2]
        kind[inside], room[inside] = AIR, len(plan.room_names) + index
    return replace(
        plan, kind=kind, room=room, window=np.pad(plan.window, grow), room_names=(*plan.room_names, *names)
    )
