"""How many rooms `onboard` recovers from synthetic drawings, given only their scale and no text.

    python benchmarks/onboarding.py [--first SEED] [--plans N] [--sheets]

A room is recovered if its intersection over union with one room of the grid is 0.8 or more. Exits with 1 if
fewer than 95% are. Extraction was developed on seeds below 100.
"""

import argparse
import logging
import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import PIL.Image

from bldgctl.building.directory import open_building
from bldgctl.errors import InputError
from bldgctl.floorplan.onboard import onboard
from bldgctl.portfolio.synthetic.floors import generate_floor

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from sketch import Sketch, overlaps, random_style, sheet_style, sketch

OVERLAP, TARGET = 0.8, 0.95


def recovered(drawn: Sketch) -> int:
    with TemporaryDirectory() as folder:
        PIL.Image.fromarray(drawn.image).save(file := Path(folder) / "plan.bmp")
        try:
            onboard(file, name="B", scale=drawn.style.scale, timezone="UTC", text=False, root=folder)
        except InputError:
            return 0
        return int(np.sum(overlaps(drawn, open_building("B", folder).plan()) >= OVERLAP))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--plans", type=int, default=100)
    parser.add_argument("--sheets", action="store_true", help="draw the clutter of an architect's sheet")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    found, rooms = Counter[str](), Counter[str]()
    for seed in range(options.first, options.first + options.plans):
        style, count = (sheet_style if options.sheets else random_style)(seed), 5 + seed % 12
        good = recovered(sketch(generate_floor(seed, count), style, seed))
        for group in ("all", f"{style.walls} walls"):
            found[group] += good
            rooms[group] += count
        if good < count:
            print(
                f"seed {seed}: {good} of {count}, {style.walls} walls, {style.scale:.3f} m a pixel",
                flush=True,
            )
    print(f"Synthetic drawings: {options.plans}, in {time.process_time():.0f} s of CPU")
    for group in sorted(rooms):
        print(f"{group:15} {found[group]:5} of {rooms[group]:5} rooms, {found[group] / rooms[group]:.1%}")
    raise SystemExit(found["all"] < TARGET * rooms["all"])


if __name__ == "__main__":
    main()
