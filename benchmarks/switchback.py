"""A switchback of g36 on EnergyPlus's medium office through BACnet, against the saving of two full runs.

It also gives the memory of the process, which holds both ends of the BACnet link, week by week.
"""

import argparse
import queue
import resource
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from bldgctl import api
from bldgctl.building import fields
from bldgctl.building.directory import Building, building_at
from bldgctl.building.times import Span, parse_time
from bldgctl.building.yaml_files.yamlfile import update_yaml
from bldgctl.energyplus.backend import open_backend
from bldgctl.field.site import BuildingCalendar
from bldgctl.field.trial.findings import findings

NAME = "DOE-MEDIUM"
SCHEDULE = {"comfort_hours": [6, 22], "comfort_band_c": [21, 24], "setback_band_c": [15.6, 26.7]}
ELECTRIC = (fields.FAN_POWER, fields.COOLING_POWER, fields.REHEAT_POWER, fields.PUMP_POWER)
KEPT = (
    *(fields.ZONE_TEMPERATURE, fields.AIRFLOW, fields.SUPPLY_TEMPERATURE, fields.SUPPLY_SETPOINT),
    *(fields.OUTSIDE_TEMPERATURE, fields.GHI, fields.GAS_POWER, *ELECTRIC),
)
"""The points of the trial. The policy so sets the supply air alone."""


def full_run(building: Building, span: Span, policy: str | None) -> float:
    """The cost with the policy on every day, or on none. There is no BACnet and no safety layer."""
    controller = policy and api.load_controller(NAME, policy, building.path.parent)
    times, kwh = [], []
    with open_backend(building, [span]) as backend:
        now, readings = backend.reset()
        while backend.steps_left:
            seen = {name: value for name, value in readings.items() if name.endswith(KEPT)}
            asked = controller.step(now, seen) if controller else {}
            now, readings = backend.step({name: value for name, value in asked.items() if name in seen})
            fuels = (ELECTRIC, fields.GAS_POWER)
            kwh.append([sum(w for name, w in readings.items() if name.endswith(f)) / 12_000 for f in fuels])
            times.append(now)
    return float((np.array(kwh) * BuildingCalendar(building).usd_per_kwh(pd.DatetimeIndex(times))).sum())


def trial(root: Path, start: str, days: int, seed: int) -> dict:
    ready: queue.Queue[Path] = queue.Queue()
    with ThreadPoolExecutor(2) as pool:
        pool.submit(api.practice, NAME, start=start, days=days, root=root, on_ready=ready.put)
        points = ready.get(timeout=600)
        lines = points.read_text().splitlines()
        kept = [line for line in lines if "@" not in line or line.split('"')[1].endswith(KEPT)]
        points.write_text("\n".join(kept))
        began = time.process_time()
        run = pool.submit(
            api.run, NAME, policy="g36", bacnet=points, write=True, switchback=True, seed=seed, root=root
        )
        peaks = {}
        while not run.done():
            week = len(list(points.parent.glob("pending/*.csv"))) // 7
            peaks[week] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
            time.sleep(1)
    result = run.result()
    each_ms = (time.process_time() - began) / result["steps"] * 1000
    print(
        f"{sum('@' in line for line in kept)} points, {result['steps']} steps, {result['writes']} writes, "
        f"{result['fallbacks']} fallbacks, {each_ms:.0f} CPU-ms a step. "
        f"Peak memory at the end of each week, MB: {list(peaks.values())}"
    )
    return api.verify(NAME, practice=True, root=root)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--root", type=Path, default=Path(tempfile.gettempdir(), "bldgctl-switchback"))
    parser.add_argument("--start", default="2023-04-17")
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    building = building_at(NAME, options.root)
    if not building.path.exists():
        api.fetch(NAME, root=options.root)
    update_yaml(building.path / "building.yaml", {"schedule": SCHEDULE})
    print(*findings(trial(options.root, options.start, options.days, options.seed)), sep="\n", flush=True)
    first = parse_time(options.start, building.config().timezone)
    span = Span(first, first + pd.Timedelta(days=options.days))
    own, policy = (full_run(building, span, name) for name in (None, "g36"))
    print(f"Two full runs: ${own:,.0f} and ${policy:,.0f}, a saving of {100 * (1 - policy / own):.1f}%.")


if __name__ == "__main__":
    main()
