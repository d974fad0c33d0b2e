"""Does a GPU give the CPU's numbers, and how much quicker is it? On a synthetic building of SB1's size.

    python benchmarks/gpu.py [--device gpu:1] [--batch 64] [PROGRAM ...]

It exits with 1 if a program's numbers differ by more than its limit. `--device cpu` compares the CPU with
itself, which only shows that the script runs.
"""

import argparse
import logging
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import jax
import numpy as np
from measuring import seconds

from bldgctl.errors import InputError
from bldgctl.runtime import use_device

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from hot_programs import PROGRAMS, jitted, synthetic_twin

LIMIT = 0.01
"""On the mean difference: in K for temperatures, and otherwise in the program's own numbers."""
PLAN_LIMIT = 0.1
"""MPC takes the best of ten plans, so rounding may make it choose a neighbour."""


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("programs", nargs="*", metavar="PROGRAM", help=", ".join(PROGRAMS))
    parser.add_argument("--device", default="gpu")
    parser.add_argument("--batch", type=int, default=64, help="environments or trials at once")
    parser.add_argument("--rooms", type=int, default=126)
    asked = parser.parse_args()
    if unknown := set(asked.programs) - set(PROGRAMS):
        parser.error(f"there is no program {unknown.pop()}")
    try:
        use_device(asked.device)
    except InputError as error:
        parser.error(str(error))
    logging.disable(logging.WARNING)
    devices, agree = (jax.devices("cpu")[0], jax.config.jax_default_device), True
    print(f"| Program | CPU, ms | {devices[1].device_kind}, ms | Speed-up | Mean difference | Limit |")
    print("|---|---|---|---|---|---|")
    with TemporaryDirectory() as folder:
        twin = synthetic_twin(Path(folder), asked.rooms, 69 * asked.rooms, 0.265)
        for name in asked.programs or PROGRAMS:
            program, arrays = jitted(*PROGRAMS[name](twin, asked.batch))
            times, answers = [], []
            for device in devices:
                placed = jax.device_put(arrays, device)
                times.append(1000 * seconds(lambda run=program, given=placed: run(given), 3))
                answers.append(np.concatenate([np.ravel(each) for each in jax.tree.leaves(program(placed))]))
            difference, limit = np.abs(answers[0] - answers[1]).mean(), PLAN_LIMIT if "mpc" in name else LIMIT
            agree &= bool(difference <= limit)
            speed = f"{times[0]:.1f} | {times[1]:.1f} | {times[0] / times[1]:.1f}"
            print(f"| {name} | {speed} | {difference:.1e} | {limit:g} |", flush=True)
    return agree


if __name__ == "__main__":
    sys.exit(not main())
