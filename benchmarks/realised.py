"""Do promised savings appear? Policies made on the twin alone, run in the office that it stands for.

    python benchmarks/realised.py LARGE-chicago MEDIUM-miami --root /tmp/offices --seeds 3

Each argument is a building that was fetched from a reference office, and calibrated. It is given measures and
a SAC policy if it lacks them, and judged on its four held-out weeks. Each policy's scores are kept in its
folder `realised`, so a second run only prints. It exits with 1 if a case misses a mark. All is simulated.
"""

import argparse
import json
import shutil
import sys
from pathlib import Path
from statistics import mean
from typing import Any

from bldgctl import api
from bldgctl.building.directory import SETTINGS, Building, open_building
from bldgctl.building.files import write_json
from bldgctl.control.evaluation.bench import Bench
from bldgctl.control.evaluation.outside import run_outside
from bldgctl.control.policies.base import PolicySetup
from bldgctl.control.policies.file import policy_path
from bldgctl.control.policies.registry import CURRENT, build, controllable_twin, saved_measures
from bldgctl.control.results import RECOMMENDATION
from bldgctl.control.settings import read_settings
from bldgctl.runtime import use_device

AHEAD_OF_G36, MORE_DISCOMFORT_KH, PROMISE_ERROR = 2.0, 0.5, 5.0


def scores(building: Building, names: list[str]) -> dict[str, dict[str, Any]]:
    """What `evaluate --backend energyplus` gives, a policy at a time."""
    bench, found, current = None, {}, None
    for name in (CURRENT, *names):
        file = building.path / "realised" / f"{name}.json"
        if not file.exists():
            bench = bench or Bench(PolicySetup(controllable_twin(building), read_settings(building)))
            current = current or bench.run(build(bench.setup, CURRENT).policy, CURRENT)
            policy = build(bench.setup, name).policy
            promised = bench.saving(bench.run(policy, name), current)
            outside = run_outside(bench, None if name == CURRENT else policy, name)
            write_json(
                file, promised | {key: float(outside[key].sum()) for key in ("cost_usd", "discomfort_kh")}
            )
        found[name] = own = json.loads(file.read_text())
        own["realised_pct"] = 100 * (1 - own["cost_usd"] / found[CURRENT]["cost_usd"])
    return found


def prepared(name: str, asked: argparse.Namespace) -> tuple[Building, list[str]]:
    """The building with its policies, and their names. Fewer levers get a copy of the building."""
    building = open_building(name, asked.root)
    if asked.levers is not None:
        copy = building.path.with_name("-".join([name, "levers", *asked.levers]))
        if not copy.exists():
            made = shutil.ignore_patterns("policies", "realised", RECOMMENDATION)
            shutil.copytree(building.path, copy, ignore=made)
            (copy / SETTINGS).write_text(json.dumps({"actions": {"optional": asked.levers}}))
        building = Building(copy)
    if asked.measures and not (building.path / RECOMMENDATION).exists():
        api.recommend(building.name, root=asked.root)
    learnt = [f"sac-{seed}" for seed in range(asked.seeds)]
    for seed, each in enumerate(learnt):
        if not policy_path(building, each).exists():
            trained = api.train_sac(building.name, seed=seed, steps=asked.steps, root=asked.root)
            Path(trained["file"]).rename(policy_path(building, each))
    measures = list(saved_measures(building, ranked=True))[: asked.measures]
    return building, ["g36", *measures, *learnt, *["mpc"] * asked.mpc]


def misses(found: dict[str, dict[str, Any]]) -> list[str]:
    missed = []
    for name, own in found.items():
        if (
            name not in (CURRENT, "g36", "mpc")
            and abs(own["saving_pct"] - own["realised_pct"]) > PROMISE_ERROR
        ):
            missed.append(f"the promise of {name} is over {PROMISE_ERROR:g} points out")
        if name.startswith("sac") and own["realised_pct"] < found["g36"]["realised_pct"] + AHEAD_OF_G36:
            missed.append(f"{name} is not {AHEAD_OF_G36:g} points ahead of g36")
        if (
            name.startswith("sac")
            and own["discomfort_kh"] > found[CURRENT]["discomfort_kh"] + MORE_DISCOMFORT_KH
        ):
            missed.append(f"{name} adds over {MORE_DISCOMFORT_KH:g} K·h")
    return missed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--root", help="the folder of buildings")
    parser.add_argument("--seeds", type=int, default=1, help="SAC policies for each building")
    parser.add_argument("--steps", type=int, help="of SAC, in place of its default")
    parser.add_argument("--measures", type=int, default=3, help="how many of the best")
    parser.add_argument("--levers", nargs="*", help="besides supply air and hot water, such as: on")
    parser.add_argument("--no-mpc", dest="mpc", action="store_false")
    asked = parser.parse_args()
    use_device()
    print("| building | policy | $ | promised, % | 95% interval | realised, % | discomfort, K·h |")
    print("|---|---|---|---|---|---|---|")
    missed, learnt = [], []
    for name in asked.names:
        building, names = prepared(name, asked)
        found = scores(building, names)
        for policy, own in found.items():
            low, high = own["saving_ci_pct"]
            saved = f"{own['saving_pct']:.1f} | {low:.1f} to {high:.1f} | {own['realised_pct']:.1f}"
            saved = "| |" if policy == CURRENT else saved
            cells = f"{own['cost_usd']:,.0f} | {saved} | {own['discomfort_kh']:.2f}"
            print(f"| {building.name} | `{policy}` | {cells} |", flush=True)
        missed += [f"{building.name}: {miss}." for miss in misses(found)]
        learnt += [found["sac-0"]] if asked.seeds else []
    if learnt:
        held = sum(
            own["saving_ci_pct"][0] <= own["realised_pct"] <= own["saving_ci_pct"][1] for own in learnt
        )
        realised = mean(own["realised_pct"] for own in learnt)
        print(
            f"\nSAC realises a mean of {realised:.1f}%, within its interval in {held} of {len(learnt)} cases."
        )
    print(*missed, sep="\n")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
