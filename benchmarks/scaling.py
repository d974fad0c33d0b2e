"""Time and memory as cells, days and zones grow, with defaults, on synthetic plans and telemetry."""

import sys
import tempfile
from pathlib import Path

from measuring import Run, bldgctl, generated_plan, onboard

SCALE, START = 0.05, ("--start", "2023-01-02")


def show(what: str, run: Run, first: Run) -> None:
    print(
        f"{what:44} {run.seconds:5.0f} s {run.cpu_s:6.0f} CPU s ({run.cpu_s / first.cpu_s:.1f}x) "
        f"{run.peak_gb:5.2f} GB ({run.peak_gb / first.peak_gb:.1f}x)",
        flush=True,
    )


def cells(root: Path) -> None:
    runs = []
    for cell in (0.35, 0.35 / 10**0.5):
        area = onboard(root, "cells", generated_plan(root, 50, 6000, SCALE), SCALE, cell)["area_m2"]
        runs.append(bldgctl(root, "simulate", "cells", *START, "--days", 1, "--solver", "grid"))
        show(f"simulate a day on {area / cell**2:,.0f} cells", runs[-1], runs[0])


def days(root: Path) -> None:
    onboard(root, "days", generated_plan(root, 50, 2000, SCALE), SCALE, 0.5)
    bldgctl(root, "simulate", "days", *START, "--days", 366, "--out", root / "year.csv")
    bldgctl(root, "import", "days", root / "year.csv")
    runs = []
    for length, end in ((36, "2023-02-07"), (360, "2023-12-28")):
        split = ("--train", f"2023-01-02/{end}", "--validate", "2023-12-28/2024-01-02")
        runs.append(bldgctl(root, "calibrate", "days", *split))
        show(f"calibrate 50 zones on {length} days", runs[-1], runs[0])


def zones(root: Path) -> None:
    runs = []
    for count in (50, 500, 1000):
        name = f"zones-{count}"
        onboard(root, name, generated_plan(root, count, 30 * count, 0.25), 0.25, 0.5)
        bldgctl(root, "synthesize", name, *START, "--days", 4)
        runs.append(bldgctl(root, "calibrate", name))
        show(f"calibrate {count} zones on 3 days", runs[-1], runs[0])


def office(root: Path) -> None:
    onboard(root, "office", generated_plan(root, 15, 600, SCALE), SCALE, 0.5)
    bldgctl(root, "synthesize", "office", *START, "--days", 28)
    run = bldgctl(root, "calibrate", "office")
    show("calibrate 15 zones on 4 weeks", run, run)


if __name__ == "__main__":
    parts = {"cells": cells, "days": days, "zones": zones, "office": office}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
