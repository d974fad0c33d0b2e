"""What a program written against bldgctl can depend on, as plain data.

Run at a release to record it: `python tests/surface.py > tests/fixtures/surface.json`.
"""

import contextlib
import inspect
import io
import json
import shutil
import sys
import tempfile
from pathlib import Path

import gymnasium
import typer

from bldgctl import api, gym
from bldgctl.cli.app import app

FORMAT_1 = Path(__file__).parent / "fixtures/format-1"
DAY = "--start 2023-05-03 --days 1"
SCRIPT = {
    "status": "status old",
    "predict": "predict old --start 2023-05-03 --hours 6 --out {root}/forecast.csv",
    "simulate": f"simulate old {DAY} --out {{root}}/run.csv",
    "evaluate": f"evaluate old {DAY} --policy sac --policy g36",
    "export": f"export old --policy baseline {DAY} --out {{root}}/episodes",
    "report": "report old",
    "train sac": "train sac old --steps 200",
    "train modnn": "train modnn old --steps 2 --folds 2",
    "calibrate": "calibrate old --trials 2 --refine-steps 2",
    "onboard": "onboard --zones A,B --name new --timezone America/Denver --lat 39.7 --lon -105",
    "label": "label new",
    "synthesize": f"synthesize new {DAY}",
    "import": "import old {root}/run.csv",
}


def options():
    """Each command's flags, and its arguments in order."""

    def walk(command, name):
        arguments = [param for param in command.params if param.param_type_name == "argument"]
        flags = [param for param in command.params if param not in arguments]
        yield from (f"{name} argument {n}: {param.name}" for n, param in enumerate(arguments))
        yield from (f"{name} {flag}" for param in flags for flag in (*param.opts, *param.secondary_opts))
        for word, child in getattr(command, "commands", {}).items():
            yield from walk(child, f"{name} {word}")

    return sorted(walk(typer.main.get_command(app), "bldgctl"))


def signatures():
    """For each public callable: its parameters by position and by keyword, and which are required."""
    public = {f"{m.__name__}.{name}": getattr(m, name) for m in (api, gym) for name in m.__all__}
    public["bldgctl.gym.BuildingEnv options"] = gym.BuildingEnv.__mro__[1]
    del public["bldgctl.api.InputError"]
    found = {}
    for name, function in public.items():
        asked = [p for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_KEYWORD]
        found[name] = {
            "positional": [p.name for p in asked if p.kind == p.POSITIONAL_OR_KEYWORD],
            "keywords": [p.name for p in asked],
            "required": [p.name for p in asked if p.default is p.empty],
        }
    return found


def key_paths(value, path):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from key_paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from key_paths(inner, f"{path}[]")


def spaces(root):
    """The default environment of the format-1 building."""
    env = gymnasium.make("bldgctl.gym:Building-v0", building="old", root=root, start="2023-05-03", days=1)
    env.reset(seed=0)
    info = env.step(0 * env.action_space.low)[-1]
    return {
        "action_space": repr(env.action_space),
        "observation_space": repr(env.observation_space),
        "action_names": env.unwrapped.action_names,
        "observation_names": env.unwrapped.observation_names,
        "attributes": [
            name for name in ("task", "series", "starts", "state") if hasattr(env.unwrapped, name)
        ],
        "info": sorted(info),
    }


def json_keys(root):
    """Every key that `--json` prints, through SCRIPT on the format-1 building in `root`."""
    found = set()
    for name, line in SCRIPT.items():
        words = [word.format(root=root) for word in line.split()]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            app([*words, "--root", str(root), "--json"], standalone_mode=False)
        found.update(key_paths(json.loads(printed.getvalue()), name))
    return sorted(found)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(FORMAT_1, Path(folder, "root"))
        surface = {"options": options(), "signatures": signatures(), "gymnasium": spaces(copy)}
        json.dump(surface | {"json": json_keys(copy)}, sys.stdout, indent=1)
