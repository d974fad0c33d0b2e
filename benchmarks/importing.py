"""Import a year of 1,200 synthetic points at 5 minutes, and compare with `pandas.read_csv` on the same file.

The file is as a building exports it: local times, usual point names, no units and no map, with some blanks
and sentinels. Exits with 1 if the import takes over three times as long as pandas, or over 4 GB.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

ZONE = "America/Chicago"
MAX_RATIO, MAX_GB = 3.0, 4.0
ROWS_A_DAY = 288
# Each point of a box, with its mean, daily swing and noise.
POINTS = {
    "ZN-T": (72, 2, 0.1),
    "DA-T": (62, 6, 0.3),
    "SUPFLOW": (600, 300, 10),
    "DPR-O": (50, 30, 1),
    "HTG-O": (30, 20, 1),
    "ACTCLGSP": (75, 0, 0),
}


def write_log(path: Path, days: int, boxes: int) -> None:
    random = np.random.default_rng(0)
    times = pd.date_range("2023-01-01", periods=days * ROWS_A_DAY, freq="5min", tz=ZONE)
    with path.open("wb") as file:
        for first in range(0, len(times), 20 * ROWS_A_DAY):
            part = times[first : first + 20 * ROWS_A_DAY]
            wave = np.sin(2 * np.pi * np.arange(len(part)) / ROWS_A_DAY)
            columns = {"Timestamp": pa.array(part.strftime("%m/%d/%Y %H:%M"))}
            for box in range(1, boxes + 1):
                for name, (mean, swing, noise) in POINTS.items():
                    values = (mean + swing * wave + random.normal(0, noise, len(part))).round(2)
                    luck = random.random(len(part))
                    values[luck < 1e-4] = -9999
                    columns[f"VAV-{box}_{name}"] = pa.array(values, mask=luck > 0.999)
            options = arrow_csv.WriteOptions(include_header=first == 0, quoting_style="none")
            arrow_csv.write_csv(pa.table(columns), file, options)


def measure(code: str, *arguments: object) -> dict[str, float]:
    """Run Python in a process of its own."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"Failed: {code}")
    return {
        "seconds": round(time.perf_counter() - start, 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "peak_gb": round(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, 2),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--boxes", type=int, default=200, help=f"each has {len(POINTS)} points")
    size = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        write_log(log, size.days, size.boxes)
        pandas = measure("import sys, pandas; pandas.read_csv(sys.argv[1])", log)
        command = ("import", "B", log, "--root", folder, "--timezone", ZONE)
        ours = measure("from bldgctl.cli.app import main; main()", *command)
        stored = pd.read_parquet(Path(folder, "B", "telemetry.parquet")).shape
        megabytes = round(log.stat().st_size / 1e6)
    if stored != (size.days * ROWS_A_DAY, size.boxes * len(POINTS) + 1):
        sys.exit(f"Failed: the stored table is {stored}")
    ratio, cpu_ratio = (round(ours[key] / pandas[key], 2) for key in ("seconds", "cpu_seconds"))
    result = {
        "megabytes": megabytes,
        "pandas": pandas,
        "import": ours,
        "ratio": ratio,
        "cpu_ratio": cpu_ratio,
    }
    print(json.dumps(result, indent=1))
    sys.exit(ratio > MAX_RATIO or ours["peak_gb"] > MAX_GB)


if __name__ == "__main__":
    main()
