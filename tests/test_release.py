"""The program as a shell sees it, the wheel, and directories that earlier releases wrote."""

import json
import os
import pty
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bldgctl import __version__

PROJECT = Path(__file__).parents[1]
PROGRAM = str(Path(sys.executable).with_name("bldgctl"))


def run(*command, **environment):
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)


def test_help_loads_nothing_heavy():
    done = run(sys.executable, "-X", "importtime", "-m", "bldgctl", "--help")
    assert "calibrate" in done.stdout
    assert not re.search(r"\| +(jax|pandas|scipy|optuna|matplotlib)$", done.stderr, re.M)


def test_version_and_completion():
    assert run(PROGRAM, "--version").stdout == f"bldgctl {__version__}\n"
    typed = {"_BLDGCTL_COMPLETE": "complete_bash", "COMP_WORDS": "bldgctl cal", "COMP_CWORD": "1"}
    assert run(PROGRAM, **typed).stdout.split() == ["calibrate"]


@pytest.mark.parametrize(("terminal", "no_color"), [(True, ""), (True, "1"), (False, "")])
@pytest.mark.slow
def test_colour_needs_a_terminal_and_heeds_no_color(root, terminal, no_color):
    reading, writing = pty.openpty() if terminal else os.pipe()
    environment = {"BLDGCTL_ROOT": str(root), "TERM": "xterm", "NO_COLOR": no_color}
    code = subprocess.run([PROGRAM, "status", "absent"], stderr=writing, env=environment).returncode
    said = os.read(reading, 4096)
    os.close(reading), os.close(writing)
    assert code == 2 and b"no building" in said
    assert (b"\x1b[31m" in said) == (terminal and not no_color)


@pytest.mark.slow
def test_the_wheel_has_every_file_and_finds_its_recipes(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=PROJECT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = set(wheel.namelist())
    source = {path for path in PROJECT.glob("src/**/*") if path.is_file() and path.suffix != ".pyc"}
    assert {path.relative_to(PROJECT / "src").as_posix() for path in source} <= shipped
    recipes = PROJECT.glob("buildings/*/recipe/*")
    assert {f"bldgctl/recipes/data/{path.parts[-3]}/{path.name}" for path in recipes} <= shipped
    command = [sys.executable, "-m", "bldgctl", "calibrate", "SB1", "--root", "empty"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 2 and "bldgctl fetch SB1" in done.stderr


@pytest.mark.slow
def test_a_directory_of_format_1_opens_whole_and_gives_its_old_numbers(cli, root):
    """The fixture is synthetic. It stands for users' directories, so it must never be regenerated."""
    shutil.copytree(PROJECT / "tests/fixtures/format-1", root)
    state = cli("status", "old", "--json").json
    assert (state["rooms"], state["telemetry"]["data"]) == (3, "synthetic")
    assert len(state["results"]) == 4 and not any(result["stale"] for result in state["results"])
    for model in ("physics", "modnn"):
        flags = ("--start", "2023-05-03", "--hours", 6, "--model", model, "--out", root / "now.csv")
        assert cli("predict", "old", *flags).code == 0
        now, then = (pd.read_csv(root / name).filter(like="zone_air") for name in ("now.csv", f"{model}.csv"))
        np.testing.assert_allclose(now, then, atol=0.01)
    # Its fans now keep the building's hours, so its return has changed. By day it asks for what it did.
    # That release simulated without the fitted airflow and duct parameters. Its policy is held to that plant.
    saved = json.loads((root / "old/calibration.json").read_text())
    for fit in saved["model"]["fits"]:
        fit |= {"airflow_scale": 1, "zone_airflow": [1] * 3, "duct_rise": 0, "zone_duct": [0] * 3}
    (root / "old/calibration.json").write_text(json.dumps(saved))
    then = json.loads((root / "old/evaluation.json").read_text())["example"]["policies"]["sac"]
    assert cli("evaluate", "old", "--policy", "sac", "--start", "2023-05-03", "--days", 1).code == 0
    now = json.loads((root / "old/evaluation.json").read_text())["example"]["policies"]["sac"]
    for name, tolerance_k in (("supply_c", 0.5), ("water_c", 2.0)):
        np.testing.assert_allclose(
            now[name][8 * 12 : 16 * 12], then[name][8 * 12 : 16 * 12], atol=tolerance_k
        )


@pytest.mark.slow
def test_a_directory_of_format_2_opens_whole_and_gives_its_old_numbers(cli, root):
    """Synthetic, as that of format 1 is."""
    shutil.copytree(PROJECT / "tests/fixtures/format-2", root)
    assert not any(result["stale"] for result in cli("status", "office", "--json").json["results"])
    assert (
        cli("predict", "office", "--start", "2023-05-03", "--hours", 6, "--out", root / "now.csv").code == 0
    )
    now, then = (pd.read_csv(root / name).filter(like="zone_air") for name in ("now.csv", "physics.csv"))
    np.testing.assert_allclose(now, then, atol=0.01)
    assert cli("simulate", "office", "--policy", "sac", "--start", "2023-05-03", "--days", 1).code == 0
