"""The batched environment's speed, and SAC beside its rivals in the twin, on a calibrated building.

`speed` exits with 1 below 1,000 steps in the time of one sparse-LU step. `gain` trains a copy of the building
with each seed, and exits with 1 unless every policy gains the paper's 8% on the time clock with no more
discomfort, beats Guideline 36, and keeps its gain within two points on the full grid. For savings in
EnergyPlus, see realised.py.
"""

import argparse
import json
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
from scipy.sparse.linalg import splu

from bldgctl.building.directory import Building, open_building
from bldgctl.control.env import core as environment
from bldgctl.control.env.observation import observe
from bldgctl.control.env.scenario import DAY, Exogenous, make_scenario
from bldgctl.control.evaluation.evaluate import evaluate
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.control.recommend import recommend
from bldgctl.control.rl.train import train_sac
from bldgctl.control.settings import read_settings
from bldgctl.physics.solvers.assembly import assemble
from bldgctl.runtime import use_device
from bldgctl.twin.model import STEP_S, load_twin

MIN_STEPS, MIN_GAIN_PCT, MAX_GRID_GAP = 1000, 8, 2
SHOWN = ("return", "gain_pct", "saving_pct", "saving_ci_pct", "discomfort_kh", "cost_usd", "carbon_kg")


def cpu_seconds(work: Callable[[], object], repeats: int) -> float:
    """The median, after a first call that may compile."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        jax.block_until_ready(work())
        times.append(time.process_time() - start)
    return float(np.median(times[1:]))


@eqx.filter_jit
def run_day(task: environment.Task, series: Exogenous, states: environment.State, vectors: jax.Array) -> Any:
    """Every step has a new action, and gives a reward and an observation."""

    def one(state: environment.State, vector: jax.Array) -> tuple[environment.State, Any]:
        state, score = environment.step(task, series, state, vector)
        return state, (score.reward, observe(task, series, state).vector)

    return jax.lax.scan(jax.vmap(one), states, vectors)


def speed(building: Building, environments: int) -> dict[str, Any]:
    twin, settings, random = load_twin(building), read_settings(building), np.random.default_rng(0)
    task = environment.make_task(twin, settings, every_lever=False)
    period = make_scenario(twin, settings, default_split(twin).held_out, 0)
    first = random.choice(period.episodes(DAY), environments)
    reset = eqx.filter_jit(jax.vmap(environment.reset, (None, None, 0, 0, None)))
    states = reset(task, period.series, jax.random.split(jax.random.PRNGKey(0), environments), first, DAY)
    vectors = jax.device_put(np.float32(random.uniform(-1, 1, (DAY, environments, 1 + task.handlers))))
    step_s = cpu_seconds(lambda: run_day(task, period.series, states, vectors), 5) / (DAY * environments)

    matrix = assemble(twin.mesh, task.model.thermal.fabric, twin.layout, STEP_S).matrix.tocsc()
    factors, right = splu(matrix.astype(float), permc_spec="MMD_AT_PLUS_A"), random.random(matrix.shape[0])
    lu_s = cpu_seconds(lambda: factors.solve(right), 20)
    return {
        "zones": len(task.heads),
        "unknowns": len(right),
        "steps_per_cpu_s": round(1 / step_s),
        "sparse_lu_ms": round(1000 * lu_s, 2),
        "steps_per_lu_step": round(lu_s / step_s),
        "passed": lu_s / step_s >= MIN_STEPS,
    }


def gain(building: Building, seeds: int, grid: bool, rivals: list[str]) -> dict[str, Any]:
    """All policies meet the same weather and people, so the seeds differ in training alone."""
    with tempfile.TemporaryDirectory() as root:
        shutil.copytree(building.path, Path(root, building.name))
        began = time.process_time()
        recommend(building.name, root=root)
        learnt, seconds, recommend_s = {}, [], time.process_time() - began
        for seed in range(seeds):
            start = time.perf_counter(), time.process_time()
            file = Path(train_sac(building.name, seed=seed, root=root)["file"])
            seconds.append({"wall": time.perf_counter() - start[0], "cpu": time.process_time() - start[1]})
            learnt[seed] = file.rename(file.with_stem(f"sac-{seed}")).stem
        names = ["g36", *rivals, *learnt.values()]
        result = evaluate(building.name, policies=names, confirm=grid, seed=seeds, root=root)
    scores = result["policies"]
    passed = all(
        own["gain_pct"] >= MIN_GAIN_PCT
        and own["return"] > scores["g36"]["return"]
        and own["discomfort_kh"] <= scores["baseline"]["discomfort_kh"]
        and abs(own.get("grid", own)["gain_pct"] - own["gain_pct"]) <= MAX_GRID_GAP
        for own in map(scores.get, learnt.values())
    )
    scores |= {f"{name} (grid)": score["grid"] for name, score in scores.items() if "grid" in score}
    return {
        **{key: result[key] for key in ("synthetic", "measured_weather", "spans", "warnings")},
        "recommend_cpu_seconds": recommend_s,
        "training_seconds": seconds,
        "policies": {name: {key: score[key] for key in SHOWN} for name, score in scores.items()},
        "passed": passed,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "gain"])
    parser.add_argument("name", help="the building")
    parser.add_argument("--root", help="the folder of buildings")
    parser.add_argument("--environments", type=int, default=64)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument(
        "--no-grid", dest="grid", action="store_false", help="do not confirm on the full grid"
    )
    parser.add_argument("--rivals", nargs="*", default=["constant", "mpc", "mpc-perfect"], help="besides g36")
    asked = parser.parse_args()
    use_device()
    building = open_building(asked.name, asked.root)
    result = (
        speed(building, asked.environments)
        if asked.part == "speed"
        else gain(building, asked.seeds, asked.grid, asked.rivals)
    )
    print(json.dumps(result, indent=1))
    sys.exit(not result["passed"])


if __name__ == "__main__":
    main()
