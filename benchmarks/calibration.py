"""Calibration and the full grid at SB1's size, against SciPy's sparse LU in the same run.

The telemetry is synthetic. With BLDGCTL_DATA the plan and the weather are SB1's; without it they are
synthetic too. Each figure is the median of `--runs`, with nothing cached. Exits with 1 if a limit is passed.
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import median

from measuring import bldgctl, generated_plan, onboard, sparse_lu_step

from bldgctl.building.directory import open_building

SCALE, STEPS_A_TRIAL = 0.1325, 576
SPLIT = ("--train", "2023-07-10/2023-07-12", "--validate", "2023-07-12/2023-07-13")
ON_THE_GRID = ("--start", "2023-07-10", "--solver", "grid", "--days")
LIMITS = {
    "sparse LU, ms a step": None,
    "calibrate --trials 4000, s": None,
    "the same, in sparse-LU trials": 10,
    "its memory, GB": 2,
    "validation TS-MAE, °C": 0.566,
    "reduced against grid, °C": 0.05,
    "grid step with HVAC, ms": None,
    "the same, in sparse-LU steps": 0.7,
    "grid energy balance error": 1e-3,
}


def one_run(root: Path) -> tuple[float, ...]:
    """The figures of LIMITS. The yardstick is timed before and after, and the faster counts."""
    for kept in (".cache", "SB1/studies"):
        shutil.rmtree(root / kept, ignore_errors=True)
    building = open_building("SB1", root)
    before = sparse_lu_step(building)
    fit = bldgctl(root, "calibrate", "SB1", "--trials", 4000, *SPLIT)
    grid = bldgctl(root, "simulate", "SB1", *ON_THE_GRID, 1).result
    lu_s = min(before, sparse_lu_step(building))
    return (
        1000 * lu_s,
        fit.seconds,
        fit.seconds / (lu_s * STEPS_A_TRIAL),
        fit.peak_gb,
        fit.result["ts_mae"]["validation"],
        fit.result["reduced_vs_grid_mae"],
        1000 * grid["seconds_per_step"],
        grid["seconds_per_step"] / lu_s,
        grid["energy_balance_error"],
    )


def main(root: Path, runs: int) -> bool:
    data = Path(os.environ["BLDGCTL_DATA"], "sb1") if os.environ.get("BLDGCTL_DATA") else None
    plan = data / "floorplan.npy" if data else generated_plan(root, 126, 8720, SCALE)
    found = onboard(root, "SB1", plan, SCALE, 2 * SCALE)
    if data:
        bldgctl(root, "import", "SB1", data / "weather_2023.csv")
    bldgctl(root, "synthesize", "SB1", "--start", "2023-07-09", "--days", 4)
    figures, passed = zip(*(one_run(root) for _ in range(runs)), strict=True), True
    print(f"{found['rooms']} rooms; synthetic telemetry")
    for (what, limit), values in zip(LIMITS.items(), figures, strict=True):
        each = ", ".join(f"{value:.3g}" for value in values)
        print(f"{what:32} {median(values):8.3g}   ({each})" + (f"   limit {limit:g}" if limit else ""))
        passed &= limit is None or median(values) <= limit
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not main(Path(folder), parser.parse_args().runs))
