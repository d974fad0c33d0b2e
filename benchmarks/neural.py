"""The neural models' accuracy, their cost, and a policy trained in one.

`accuracy` trains on the measured buildings with three seeds, and exits with 1 if ModNN's mean error is over
0.40 °C on LINK or 0.22 °C on VAV10, or its TRV is not 0. `cost` times one training run with nothing compiled
beforehand, and exits with 1 over 4 GB. `control` trains SAC in ModNN, judges it in both models, and exits
with 1 unless it beats the time clock in the physical one. The last two work on a copy of a building.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bldgctl.building.directory import open_building
from bldgctl.calibration.neural.train import train_neural
from bldgctl.control.evaluation.evaluate import evaluate
from bldgctl.control.rl.train import train_sac
from bldgctl.recipes.fetch import fetch
from bldgctl.telemetry.table import load_telemetry, store

MEASURED = ("LINK", "VAV10", "FRP2", "FRP2-ON")
MAX_MAE = {"LINK": 0.40, "VAV10": 0.22}
MAX_GB = 4.0


def show(figures: dict[str, Any]) -> None:
    print(json.dumps(figures), flush=True)


def accuracy(options: argparse.Namespace, root: Path) -> bool:
    passed = True
    for name in options.buildings:
        fetch(name, source=options.data, root=root)
        for kind in options.kinds:
            runs = [train_neural(name, kind=kind, seed=seed, root=root) for seed in range(options.seeds)]
            each = {key: [run["ts_mae"][key] for run in runs] for key in runs[0]["ts_mae"]}
            each |= {key: [run[key] for run in runs] for key in ("trv", "mmd", "steps")}
            means = {key: round(float(np.mean(values)), 3) for key, values in each.items()}
            show({"name": name, "kind": kind, **means, "seeds": np.round(each["validation"], 3).tolist()})
            if kind == "modnn":
                passed &= means["validation"] <= MAX_MAE.get(name, np.inf) and not any(each["trv"])
    return passed


def copied(folder: Path, root: Path) -> str:
    shutil.copytree(folder, root / folder.name)
    return folder.name


def cost(options: argparse.Namespace, root: Path) -> bool:
    name, flags = copied(options.building, root), ["--steps", str(options.steps)] * bool(options.steps)
    if options.days:
        building = open_building(name, root)
        logged = load_telemetry(building)
        rows = pd.Timedelta(days=options.days) // logged.step
        table = logged.table.iloc[np.arange(rows) % len(logged.table)]
        table.index = pd.date_range(logged.table.index[0], periods=rows, freq=logged.step)
        store(building, table, synthetic=True, replace=True)
        flags += ["--train", f"{table.index[0].isoformat()}/{table.index[-1].isoformat()}"]
    command = [Path(sys.executable).with_name("bldgctl"), "train", "modnn", name, "--root", root, "--json"]
    environment, began = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}, time.perf_counter()
    with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, env=environment) as process:
        output = process.stdout.read()
        _, failed, usage = os.wait4(process.pid, 0)
    if failed:
        sys.exit("training failed")
    peak_gb = round(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, 2)
    seconds = {"wall_s": round(time.perf_counter() - began), "cpu_s": round(usage.ru_utime + usage.ru_stime)}
    show({"name": name, "kept_step": json.loads(output)["steps"], **seconds, "peak_gb": peak_gb})
    return peak_gb <= MAX_GB


def control(options: argparse.Namespace, root: Path) -> bool:
    name = copied(options.building, root)
    show(train_neural(name, root=root)["ts_mae"])
    train_sac(name, backend="modnn", steps=options.steps, root=root)
    for backend in ("modnn", "reduced"):
        policies = evaluate(name, policies=["sac"], backend=backend, root=root)["policies"]
        for policy, scores in policies.items():
            shown = ("return", "gain_pct", "gain_ci_pct", "cost_usd", "discomfort_kh")
            show({"judged_in": backend, "policy": policy, **{key: scores.get(key) for key in shown}})
    return policies["sac"]["return"] > policies["baseline"]["return"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    parsers = {run: commands.add_parser(run.__name__) for run in (accuracy, cost, control)}
    for run, own in parsers.items():
        own.set_defaults(run=run)
        if run is not accuracy:
            own.add_argument("building", type=lambda text: Path(text).resolve(), help="its directory")
            own.add_argument("--steps", type=int, help="for `train modnn` in cost, `train sac` in control")
    parsers[cost].add_argument(
        "--days", type=int, help="repeat the telemetry to this length, and train on all"
    )
    parsers[accuracy].add_argument("--data", type=Path, help="as for `fetch --from`; else it downloads")
    parsers[accuracy].add_argument("--buildings", nargs="+", default=MEASURED)
    parsers[accuracy].add_argument("--kinds", nargs="+", default=("modnn", "lstm"))
    parsers[accuracy].add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        sys.exit(not options.run(options, Path(root)))


if __name__ == "__main__":
    main()
