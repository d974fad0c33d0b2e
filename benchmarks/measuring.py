"""What the benchmarks of the physics and the calibration share."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.sparse.linalg import splu

from bldgctl.building.directory import Building
from bldgctl.physics.solvers.assembly import assemble
from bldgctl.portfolio.synthetic.floors import generate_floor
from bldgctl.twin.model import STEP_S, load_twin

MOFFETT_FIELD = ("--timezone", "America/Los_Angeles", "--lat", 37.41, "--lon", -122.05)


class Run(NamedTuple):
    result: dict[str, Any]
    seconds: float
    cpu_s: float
    peak_gb: float


def bldgctl(root: Path, *arguments: object) -> Run:
    """One command in a process of its own. The compilation cache is in `root`, so it starts empty."""
    command = [sys.executable, "-m", "bldgctl", *map(str, arguments), "--root", str(root), "--json"]
    environment = os.environ | {"XDG_CACHE_HOME": str(root.resolve() / ".cache")}
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"bldgctl {arguments[0]} failed.")
    seconds, cpu_s = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    return Run(json.loads(printed), seconds, cpu_s, usage.ru_maxrss / 1e6)


def seconds(
    work: Callable[[], object], repeats: int, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The median, after a first call that may compile."""
    times = []
    for _ in range(repeats + 1):
        start = clock()
        jax.block_until_ready(work())
        times.append(clock() - start)
    return float(np.median(times[1:]))


def sparse_lu_step(building: Building, clock: Callable[[], float] = time.perf_counter) -> float:
    """Seconds for SciPy to solve one step of the full grid, with the matrix already factored."""
    twin = load_twin(building, warn=False)
    system = assemble(twin.mesh, twin.model().thermal.fabric, twin.layout, STEP_S)
    factors = splu(system.matrix.tocsc(), permc_spec="MMD_AT_PLUS_A")
    return seconds(lambda: factors.solve(system.capacity), 100, clock)


def onboard(root: Path, name: str, plan: Path, scale: float, cell: float) -> dict[str, Any]:
    """A building at Moffett Field with a VAV in each room."""
    found = bldgctl(root, "onboard", plan, "--name", name, "--scale", scale, "--cell", cell, *MOFFETT_FIELD)
    bldgctl(root, "label", name, "--auto")
    return found.result


def generated_plan(root: Path, rooms: int, area_m2: float, scale: float) -> Path:
    """A synthetic plan of one floor."""
    path = root / f"plan-{rooms}.npy"
    np.save(path, generate_floor(0, rooms, area_m2, cutouts=False).codes(scale))
    return path
