"""Signs that a plan is not what its drawing shows, and what to do about each."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bldgctl.building.directory import Building
from bldgctl.building.layout.plan import OUTSIDE, Plan
from bldgctl.floorplan.drawing import DRAWINGS
from bldgctl.floorplan.rooms.room_map import RoomMap

DOUBTS = f"{DRAWINGS}/doubts.json"
_PAGE = "`bldgctl label --web`"


@dataclass(frozen=True)
class DoubtKind:
    says: str
    cure: str
    tool: str
    """The tool of the labelling page that mends it."""


KINDS = {
    "sheet": DoubtKind(
        "the outline may be the sheet's border", "Mark that space outdoor, or use --crop.", "outdoor"
    ),
    "outside": DoubtKind("a room's label is outdoors", "Draw the missing wall or window.", "wall"),
    "shared": DoubtKind(
        "one room has several labels", "Draw the missing wall; if it is open plan, mark it indoor.", "wall"
    ),
    "area": DoubtKind("a room's area is far from the printed one", "Check the scale and its walls.", "wall"),
    "leak": DoubtKind(
        "some walls enclose no room, so the outside may have leaked in",
        "Draw the missing wall or window, or try --door 6.",
        "wall",
    ),
    "merged": DoubtKind(
        "a long wall has the same room on both sides", "If they are two rooms, draw the rest of it.", "wall"
    ),
    "guessed": DoubtKind(
        "the outline is a guess, as nothing is drawn there", "Draw the wall or window where it is.", "window"
    ),
    "doorless": DoubtKind(
        "a room has no door", "Erase a false wall, or mark the space outdoor or indoor.", "outdoor"
    ),
    "roof": DoubtKind(
        "a space has lighter lines round it than walls have, so it is taken for a roof or deck",
        "If it is a room, mark it indoor.",
        "indoor",
    ),
    "courtyard": DoubtKind(
        "a space has outer walls all round, so it is taken for a courtyard",
        "If it is a room, mark it indoor.",
        "indoor",
    ),
}


def listed_doubts(layouts: Sequence[RoomMap]) -> list[dict[str, Any]]:
    """The doubts as `--json` prints them, the gravest first. The preview numbers them in this order."""
    found = [(number, doubt) for number, layout in enumerate(layouts, 1) for doubt in layout.doubts]
    return [
        {
            "kind": doubt.kind,
            "drawing": number,
            "at": [round(doubt.x), round(doubt.y)],
            "subject": doubt.subject,
        }
        for number, doubt in sorted(found, key=lambda entry: list(KINDS).index(entry[1].kind))
    ]


def saved_doubts(building: Building) -> list[dict[str, Any]]:
    try:
        return [
            doubt for doubt in json.loads((building.path / DOUBTS).read_bytes()) if doubt["kind"] in KINDS
        ]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def doubt_warnings(doubts: Sequence[Mapping[str, Any]], drawings: int) -> list[str]:
    """One sentence for each kind, with the first few places and their numbers on the preview."""
    places: dict[str, list[str]] = {}
    for number, doubt in enumerate(doubts, 1):
        sheet = f" of drawing {doubt['drawing']}" * (drawings > 1)
        subject = f" ({doubt['subject']})" * bool(doubt["subject"])
        places.setdefault(doubt["kind"], []).append(f"?{number} at {doubt['at']}{sheet}{subject}")
    return [
        f"{KINDS[kind].says[0].upper()}{KINDS[kind].says[1:]}: {'; '.join(where[:4])}"
        f"{f'; and {len(where) - 4} more' * (len(where) > 4)}. {KINDS[kind].cure}"
        for kind, where in places.items()
    ]


def plan_warnings(plan: Plan) -> list[str]:
    """A sentence for each floor that is unlikely as a whole, with the flag or correction that helps."""
    found = []
    for floor in range(plan.floors):
        gross = np.count_nonzero(plan.kind[floor] != OUTSIDE) * plan.cell_m**2
        cells = np.bincount(plan.room[floor][plan.room[floor] >= 0])
        areas = cells[cells > 0] * plan.cell_m**2
        where = f"Floor {floor + 1}"
        if not 15 <= gross <= 60_000:
            found.append(f"{where} has {gross:,.0f} m², which is unlikely. Check --scale (metres a pixel).")
        if areas.max() > max(0.8 * areas.sum(), 100):
            found.append(
                f"{where} is nearly all one room, of {areas.max():,.0f} m². If it is not open plan, try "
                f"--wall 0 for thin walls, --door 3 for wide openings, or draw the walls in {_PAGE}."
            )
        if (slivers := np.count_nonzero(areas < 2)) > max(10, len(areas) / 3):
            found.append(
                f"{where} has {slivers} rooms under 2 m², of {len(areas)}. Check --scale; if they are "
                f"furniture or hatching, raise --wall, use --remove, or erase them in {_PAGE}."
            )
    return found
