"""`portfolio generate`: synthetic buildings."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bldgctl.building.directory import CONFIG, TELEMETRY, Building, Root, building_at
from bldgctl.building.files import write_text
from bldgctl.building.yaml_files.yamlfile import read_text, update_yaml
from bldgctl.errors import InputError
from bldgctl.floorplan.label import write_generated
from bldgctl.floorplan.onboard import onboard
from bldgctl.portfolio.jobs.stages import Stage
from bldgctl.portfolio.run import run_plan
from bldgctl.portfolio.synthetic.designs import Design, paper_designs, random_design
from bldgctl.portfolio.synthetic.floors import generate_floor
from bldgctl.progress import progress

CELL_M = 0.5
SCALE_M = CELL_M / 4
START = "2023-04-03"
"""A Monday in spring, when most places both heat and cool."""
MOST = 100_000


def generate(
    count: int = 0,
    *,
    paper: bool = False,
    days: float = 8,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Add synthetic buildings to the workspace. A building or telemetry that exists is left as it is.

    Args:
        count: How many to draw at random.
        paper: Also add eleven that have the sizes of the Smart Buildings Control Suite's.
        days: Of synthetic telemetry for each; 0 for none.
        seed: Of the first building. Each further one has the next.
        jobs, scheduler, root: As for `run_portfolio`.

    Returns:
        A row in `buildings` for each, with its size and whether it is `new`.
    """
    if not 0 <= count <= MOST or not (count or paper):
        raise InputError(f"Say how many buildings to generate, from 1 to {MOST:,}, or give --paper.")
    if not 0 <= days <= 366:
        raise InputError(f"--days is {days:g}. Give up to 366, or 0 for no telemetry.")
    designs = [*(paper_designs() if paper else ()), *map(random_design, range(seed, seed + count))]
    return {"data": "synthetic", "buildings": populate(designs, days, jobs, scheduler, root)}


def populate(
    designs: Sequence[Design], days: float, jobs: int | None, scheduler: str | None, root: Root
) -> list[dict[str, Any]]:
    rows, plan = [], {}
    with progress("Generating", len(designs)) as advance:
        for design in designs:
            building = building_at(design.name, root)
            rows.append({"name": design.name, "new": create(building, design), **_describe(building)})
            if days and not (building.path / TELEMETRY).exists():
                options = "--start", START, "--days", str(days), "--seed", str(design.seed % 2**31)
                plan[design.name] = [Stage("synthesize", options)]
            advance(1)
    ran = run_plan(plan, jobs=jobs, scheduler=scheduler, root=root)
    if failed := [row for row in ran["buildings"] if row["state"] == "failed"]:
        raise InputError(
            f"{failed[0]['name']} has no telemetry. {failed[0]['stages'][0]['reason']} "
            f"The same command again completes the {len(failed)} that failed."
        )
    return rows


def create(building: Building, design: Design) -> bool:
    """Build it aside and move it in, so that it appears whole or not at all. False if it exists."""
    if (building.path / CONFIG).exists():
        return False
    try:
        building.path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".generating-", dir=building.path.parent) as aside:
            _build(Building(Path(aside, building.name)), design).path.rename(building.path)
    except OSError as error:
        raise InputError(
            f"Cannot create {building.path}: {error.strerror}. Check what is there, and the free space."
        ) from None
    return True


def _build(draft: Building, design: Design) -> Building:
    aside, config, files = draft.path.parent, design.config(), []
    for number, rooms in enumerate(np.array_split(range(design.zones), design.floors), 1):
        files.append(aside / f"synthetic-floor-{number}.npy")
        floor = generate_floor(design.seed, len(rooms), design.area_m2 / design.floors)
        np.save(files[-1], floor.codes(SCALE_M))
    onboard(files, name=draft.name, area=design.area_m2, cell=CELL_M, timezone=config["timezone"], root=aside)
    write_generated(draft, design.devices(draft.plan().room_names))
    update_yaml(draft.path / CONFIG, config)
    note = "# A synthetic building, from `bldgctl portfolio generate`. It describes no real one.\n"
    write_text(draft.path / CONFIG, note + read_text(draft.path / CONFIG))
    return draft


def _describe(building: Building) -> dict[str, Any]:
    plan, kinds = building.plan(), Counter(device.type for device in building.devices())
    return {
        "floors": plan.floors,
        "area_m2": round(plan.area_m2, 1),
        "zones": kinds["vav"],
        "air_handlers": kinds["air_handler"],
        "devices": kinds.total(),
        "latitude": building.config().latitude,
    }
