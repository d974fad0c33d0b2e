"""Validation TS-MAE on the measured buildings, with default settings: the physics of docs/accuracy.md."""

import argparse
import os
import tempfile
from pathlib import Path

from measuring import bldgctl

COLUMNS = ("validation", "uncalibrated_validation", "persistence_validation", "yesterday_validation")


def main(root: Path, names: list[str], seeds: int) -> None:
    source = ("--from", os.environ["BLDGCTL_DATA"]) if os.environ.get("BLDGCTL_DATA") else ()
    for name in names:
        bldgctl(root, "fetch", name, *source)
        paper = bldgctl(root, "calibrate", name, "--physics", "paper").result["ts_mae"]["validation"]
        print(f"{name}, paper physics: {paper:.3f}")
        for seed in range(seeds):
            fit = bldgctl(root, "calibrate", name, "--seed", seed).result
            figures = {key: fit["ts_mae"][key] for key in COLUMNS}
            figures |= {"grid": fit["reduced_vs_grid_mae"], "coverage": fit["bands"]["validation_coverage"]}
            for fuel, score in fit["energy"]["validation"].items():
                figures |= {f"{fuel}_{key}": score[key] for key in ("nmbe", "cv_rmse")}
            print(
                f"{name}, seed {seed}:", *(f"{key} {value:.3f}" for key, value in figures.items()), flush=True
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["FRP2", "FRP2-ON", "VAV10", "LINK", "varennes", "robod"])
    parser.add_argument("--seeds", type=int, default=1)
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), **vars(parser.parse_args()))
