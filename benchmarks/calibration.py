"""Calibration and the full grid at SB1's size, against SciPy's sparse LU in the same run.

The telemetry is synthetic. With BLDGCTL_DATA the plan and the weather are SB1's; without it they are
synthetic too. Exits with 1 if a limit is passed.
"""

import os
import sys
import tempfile
from pathlib import Path

from measuring import bldgctl, generated_plan, onboard, sparse_lu_step

from bldgctl.building.directory import open_building

SCALE, STEPS_A_TRIAL = 0.1325, 576
SPLIT = ("--train", "2023-07-10/2023-07-12", "--validate", "2023-07-12/2023-07-13")
ON_THE_GRID = ("--start", "2023-07-10", "--solver", "grid", "--days")


def main(root: Path) -> bool:
    data = Path(os.environ["BLDGCTL_DATA"], "sb1") if os.environ.get("BLDGCTL_DATA") else None
    plan = data / "floorplan.npy" if data else generated_plan(root, 126, 8720, SCALE)
    for name, cell in (("SB1", 2 * SCALE), ("native", SCALE)):
        found = onboard(root, name, plan, SCALE, cell)
        if data:
            bldgctl(root, "import", name, data / "weather_2023.csv")
    bldgctl(root, "synthesize", "SB1", "--start", "2023-07-09", "--days", 4)

    before = sparse_lu_step(open_building("SB1", root))
    fit = bldgctl(root, "calibrate", "SB1", "--trials", 4000, *SPLIT)
    lu_s = (before + sparse_lu_step(open_building("SB1", root))) / 2
    grid = bldgctl(root, "simulate", "SB1", *ON_THE_GRID, 1).result
    native = bldgctl(root, "simulate", "native", *ON_THE_GRID, 0.25)

    print(f"{found['rooms']} rooms, {fit.result['grid_check']['cells']:,} cells; synthetic telemetry")
    print(
        f"sparse LU: {lu_s * 1e3:.1f} ms a step; calibrate --trials 4000: {fit.seconds:.0f} s, compiling too"
    )
    figures = (
        ("calibration, in sparse-LU trials", fit.seconds / (lu_s * STEPS_A_TRIAL), 40),
        ("calibration, GB", fit.peak_gb, 4),
        ("validation TS-MAE, °C", fit.result["ts_mae"]["validation"], 0.566),
        ("reduced against grid, °C", fit.result["reduced_vs_grid_mae"], 0.05),
        ("grid step with HVAC, in sparse-LU steps", grid["seconds_per_step"] / lu_s, 1.5),
        ("grid energy balance error", grid["energy_balance_error"], 1e-3),
        (f"native grid, GB ({native.result['seconds_per_step'] * 1e3:.0f} ms a step)", native.peak_gb, 8),
    )
    for what, value, limit in figures:
        print(f"{what:44} {value:8.3g}   limit {limit:g}")
    return all(value <= limit for _, value, limit in figures)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if main(Path(folder)) else 1)
