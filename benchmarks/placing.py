"""What do guessed places cost? The stand-in archive on SB1's plan, beside the same building fully placed.

    python benchmarks/placing.py DIR    # the folder with SB1's floorplan.npy and weather_2023.csv

Both are calibrated on the same synthetic telemetry, from the full grid of the placed one under hidden
parameters. Exits with 1 if a mapped box is in another room, or the area or the score is too far off.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from measuring import bldgctl

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from smart_buildings import build

AREA_M2, MOST_AREA_ERROR, MOST_LOSS_K = 8717, 0.05, 0.1


def main(root: Path, data: Path) -> bool:
    (source := root / ".source").mkdir()
    for file in data.glob("weather_*.csv"):
        shutil.copy(file, source)
    stand_in = build(source / "sb1.zip", np.load(data / "floorplan.npy"))
    bldgctl(root, "fetch", "SB1", "--from", source)

    listed = Path(shutil.copytree(root / "SB1", root / "placed"), "devices.yaml")
    devices = yaml.safe_load(listed.read_text(encoding="utf-8"))["devices"]
    for device in devices:
        if device["name"] in stand_in.true_places:
            device.pop("floor", None)
            device["at"] = stand_in.true_places[device["name"]]
    listed.write_text(yaml.safe_dump({"devices": devices}), encoding="utf-8")
    bldgctl(root, "synthesize", "placed", "--start", "2023-07-09", "--days", 4, "--force")
    shutil.copy(root / "placed/telemetry.parquet", root / "SB1")

    rooms, scores = {}, {}
    for name in ("SB1", "placed"):
        rooms[name] = {row["name"]: row["room"] for row in bldgctl(root, "label", name).result["devices"]}
        fit = bldgctl(root, "calibrate", name).result
        scores[name] = [fit[mode]["ts_mae"]["validation"] for mode in ("replayed", "closed_loop")]
        print(f"{name}: validation TS-MAE {scores[name][0]:.3f} °C, {scores[name][1]:.3f} in the closed loop")
    right = sum(rooms["SB1"][name] == rooms["placed"][name] for name in stand_in.mapped)
    area_m2 = bldgctl(root, "status", "SB1").result["model_area_m2"]
    print(
        f"{right} of {len(stand_in.mapped)} mapped boxes are in their rooms. The model has {area_m2:,.0f} m²."
    )
    close = np.subtract(scores["SB1"], scores["placed"]).max() <= MOST_LOSS_K
    return right == len(stand_in.mapped) and abs(area_m2 / AREA_M2 - 1) <= MOST_AREA_ERROR and close


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not main(Path(folder), Path(sys.argv[1])))
