"""The manual's commands run, and its links lead somewhere."""

import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from bldgctl import api
from bldgctl.building.config import Config, Schedule
from bldgctl.demo.office import SITE, write_office

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
LESS_EFFORT = {
    "calibrate": "--trials 5 --refine-steps 0",
    "train": "--steps 500",
    "evaluate": "--policy sac --days 1",
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (PROJECT / "docs" / page).read_text(), re.S)


@pytest.mark.slow
def test_the_tutorial_and_then_the_ci_script(cli, root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawings, devices = write_office(tmp_path)
    api.onboard(drawings, name="source", **SITE)
    api.label("source", devices)
    api.simulate("source", start="2023-05-01", days=3, out="trend-logs.csv")

    lines = [line for line in "".join(blocks("tutorial.md", "sh")).splitlines() if "--web" not in line]
    for line in lines:
        _, *words = shlex.split(line)
        outcome = cli(*words, *LESS_EFFORT.get(words[0], "").split())
        assert outcome.code == 0, (line, outcome.err)
    assert len(Path("forecast.csv").read_text().splitlines()) > 280
    assert "Evaluation" in (root / "HQ/report.html").read_text()

    def job(**gates):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "TRIALS": "5", "REFINE_STEPS": "0", "STEPS": "500"} | gates
        command = [PROJECT / "examples/ci.sh", "HQ", "trend-logs.csv"]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    done = job(MAX_MAE="5", MIN_GAIN="99")
    assert done.returncode == 1 and "--min-gain" in done.stderr, done.stderr
    assert json.loads(Path("results/calibrate.json").read_text())["trials"] == 5
    assert "sac" in json.loads(Path("results/evaluate.json").read_text())["policies"]
    assert Path("results/report.html").exists()


@pytest.mark.slow
def test_the_worked_example(cli, data):
    effort = LESS_EFFORT | {"fetch": f"--from {shlex.quote(str(data))}", "evaluate": "--days 1"}
    for line in re.findall(r"^\$ bldgctl (.*)", "".join(blocks("example.md", "console")), re.M):
        words = shlex.split(line)
        outcome = cli(*words, *shlex.split(effort.get(words[0], "")))
        assert outcome.code == 0, (line, outcome.err)
        assert words[0] in ("fetch", "report") or "Verdict:" in outcome.out


def test_the_table_of_parameters_is_up_to_date():
    made = runpy.run_path(str(PROJECT / "docs/parameter_table.py"))["page"]()
    assert (PROJECT / "docs/parameters.md").read_text(encoding="utf-8") == made


def test_the_operation_shown_is_valid():
    assert Config(**yaml.safe_load(blocks("calibration.md", "yaml")[0])).operation.water_c.setpoint_c == (
        82,
        82,
    )


def test_the_schedule_shown_is_the_default():
    assert Config(**yaml.safe_load(blocks("files.md", "yaml")[0])).schedule == Schedule()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
