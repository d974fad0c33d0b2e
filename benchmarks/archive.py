"""Peak memory of `bldgctl fetch SB1` on a synthetic stand-in with the published archive's dimensions.

It fetches twice: the default period, and the longest `--span` that is accepted. Exits with 1 above 2 GB.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

MAX_GB = 2.0
SPANS = {"default": [], "longest": ["--span", "2023-06-15/2023-12-31"]}


def build(path: Path, plan: Path) -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    import smart_buildings

    partitions = {
        "2023_a": pd.date_range("2023-06-01", "2023-06-30 00:55", freq="5min", tz="UTC"),
        "2023_b": pd.date_range("2023-07-01", periods=52716, freq="5min", tz="UTC"),
    }
    smart_buildings.build(path, np.load(plan), partitions, widths={"observation": 1198, "reward_info": 3318})


def fetch(archive: Path, root: Path, options: list[str]) -> dict[str, float]:
    command = [Path(sys.executable).with_name("bldgctl"), "fetch", "SB1", "--from", archive, "--root", root]
    with subprocess.Popen([*command, "--json", *options], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, failed, usage = os.wait4(process.pid, 0)
    if failed:
        sys.exit("fetch failed")
    telemetry = json.loads(output)["telemetry"]
    return {
        "rows": telemetry["rows"],
        "points": telemetry["points"],
        "peak_gb": round(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, 2),
        "cpu_s": round(usage.ru_utime + usage.ru_stime, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plan", type=Path, help="SB1's floorplan.npy")
    plan = parser.parse_args().plan
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "sb1.zip")
        with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts at its parent's
            pool.submit(build, archive, plan).result()
        results = {name: fetch(archive, Path(folder, name), options) for name, options in SPANS.items()}
    print(json.dumps(results, indent=1))
    sys.exit(any(result["peak_gb"] > MAX_GB for result in results.values()))


if __name__ == "__main__":
    main()
