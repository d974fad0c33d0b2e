"""Calibrate and evaluate synthetic buildings one at a time, then on two Dask workers on loopback.

    python benchmarks/portfolio.py          # the speed-up, on four presets, with nothing compiled beforehand
    python benchmarks/portfolio.py --kill   # all eleven, with one worker killed in the middle of a stage

Both runs must give the same calibration and evaluation, to the byte.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from distributed import LocalCluster

from bldgctl.portfolio.synthetic.designs import paper_designs
from bldgctl.portfolio.synthetic.generate import populate

FEW = ("synthetic-SB2", "synthetic-SB4", "synthetic-SB8", "synthetic-SB11")
DAYS = 2
STAGES = ("calibrate --trials 49 --horizon 6h --refine-steps 0", "evaluate --policy g36")
RESULTS = ("calibration.json", "evaluation.json")
KILL_AFTER_S = 8


def start(root: Path, *options: str) -> subprocess.Popen[str]:
    line = [sys.executable, "-m", "bldgctl", "portfolio", "run", "--root", str(root), "--json", *options]
    return subprocess.Popen([*line, *(f"--stage={s}" for s in STAGES)], stdout=subprocess.PIPE, text=True)


def finish(run: subprocess.Popen[str]) -> dict[str, Any]:
    printed = run.communicate()[0]
    if run.returncode:
        sys.exit(f"The portfolio ended with code {run.returncode}.")
    return json.loads(printed)


def kill_a_busy_worker(run: subprocess.Popen[str]) -> None:
    while run.poll() is None:
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                if "calibrate" in (line := child.cmdline()) and sum(child.cpu_times()[:2]) > KILL_AFTER_S:
                    child.parent().kill()
                    print(f"Killed the worker that was calibrating {line[line.index('calibrate') + 1]}.")
                    return
        time.sleep(1)
    sys.exit("The run ended before a worker could be killed.")


def results(building: Path) -> list[bytes]:
    return [(building / file).read_bytes() for file in RESULTS]


def cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main(folder: Path, kill: bool) -> None:
    serial, parallel = folder / "serial", folder / "parallel"
    designs = [design for design in paper_designs() if kill or design.name in FEW]
    populate(designs, DAYS, 2, None, serial)
    if not parallel.exists():
        shutil.copytree(serial, parallel)

    os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
    before = cpu_seconds()
    alone = finish(start(serial, "--jobs", "1"))
    used = cpu_seconds() - before

    if not kill:
        shutil.rmtree(folder / "cache")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local) as cluster:
        run = start(parallel, "--scheduler", cluster.scheduler_address)
        if kill:
            kill_a_busy_worker(run)
        together = finish(run)

    same = 0
    print("Synthetic data.\nbuilding         zones  TS-MAE °C  g36 gain %  same")
    for design in designs:
        (row,) = (row for row in together["buildings"] if row["name"] == design.name)
        gain = row["gain_pct"]["g36"]
        same += (equal := results(serial / design.name) == results(parallel / design.name))
        print(f"{design.name:16} {design.zones:5} {row['ts_mae']:10.3f} {gain:+11.1f}  {equal}")
    if not kill:
        each = used / len(designs)
        print(f"Serial: {each:.0f} CPU-seconds a building, so {each / 3.6:.0f} CPU-hours for 1,000.")
        print(
            f"Serial {alone['seconds']:.0f} s, keeping {used / alone['seconds']:.2f} cores busy; two workers "
            f"{together['seconds']:.0f} s; speed-up {alone['seconds'] / together['seconds']:.2f}."
        )
    if same < len(designs):
        sys.exit("The two runs differ.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kill", action="store_true")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="work in this folder, where --kill can resume"
    )
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(asked.keep or Path(scratch), asked.kill)
