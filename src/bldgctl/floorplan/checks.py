"""Signs that a plan is not what its drawing shows."""

import numpy as np

from bldgctl.building.plan import OUTSIDE, Plan

_PAGE = "`bldgctl label --web`"


def doubts(plan: Plan) -> list[str]:
    """A sentence for each doubt, with the flag or correction that helps."""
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
