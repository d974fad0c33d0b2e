"""One quick demo, which is also the test of the report with every stage."""

import json
import logging
import shlex
import shutil
from pathlib import Path

import pytest
from PIL import Image
from report_page import Page
from typer.main import get_command

from bldgctl.building.directory import open_building
from bldgctl.cli.app import app
from bldgctl.demo import demo as running
from bldgctl.status import status


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The workspace, the result, and the commands that were shown."""
    root, records = tmp_path_factory.mktemp("demo"), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            logging.getLogger(running.__name__), "info", lambda text, *words: records.append(text % words)
        )
        result = running.demo(quick=True, root=root)
    return root, result, [shlex.split(line)[2:] for line in records if line.startswith("$")]


@pytest.mark.slow
def test_every_stage_runs_on_the_office_as_drawn(finished):
    root, result, _ = finished
    state = status("demo", root=root)
    assert (state["floors"], state["rooms"], state["devices"]["vav"]) == (2, 13, 12)
    assert state["area_m2"] == pytest.approx(2 * 24.35 * 14.35, rel=0.03)
    assert state["telemetry"]["data"] == "synthetic"
    assert {(each["file"], each["data"], each["stale"]) for each in state["results"]} >= {
        (file, "synthetic", False)
        for file in (
            "calibration.json",
            "evaluation.json",
            "policies/sac.safetensors",
            "models/modnn.safetensors",
        )
    }
    assert result["ts_mae"]["calibrated"] < result["ts_mae"]["uncalibrated"]
    with Image.open(result["heat_maps"][1]) as moving:
        assert moving.n_frames == 3


@pytest.mark.slow
def test_the_commands_that_it_shows_are_valid(finished):
    commands = finished[2]
    assert len(commands) == 11
    for words in commands:
        command = get_command(app)
        while hasattr(command, "commands"):
            command, words = command.commands[words[0]], words[1:]
        assert command.make_context(command.name, list(words)).args == []


@pytest.mark.slow
def test_the_report_shows_the_saved_figures_and_marks_them_synthetic(finished):
    root, result, _ = finished
    page = Page(result["report"])
    assert page.is_self_contained
    assert {Path(file).stem for file in result["pictures"]} >= {
        *(
            "plan",
            "data",
            "drift",
            "error-1h",
            "error-24h",
            "error-48h",
            "zones",
            "energy",
            "parameters",
            "search",
        ),
        *("modnn-day", "modnn-response", "policy-sac", "evaluation", "policy-day", "by-temperature"),
    }
    scores = json.loads((root / "demo/calibration.json").read_text())["ts_mae"]
    assert page.row("calibration", "Calibrated") == [f"{scores['train']:.3f}", f"{scores['validation']:.3f}"]
    assert page.row("modnn", "ModNN")[-1] == f"{result['ts_mae']['modnn']:.3f}"
    assert page.row("evaluation", "sac")[0] == f"{result['policies']['sac']['return']:,.2f}"
    for section in ("data", "calibration", "modnn", "policy-sac", "evaluation"):
        assert "synthetic data" in page.text[section] and "stale" not in page.text[section]
    assert "not-run" not in page.text


@pytest.mark.slow
def test_the_report_opens_with_the_verdict_the_measures_and_the_savings(finished):
    _, result, _ = finished
    page, measures = Page(result["report"]), result["recommendation"]["measures"]
    top = page.text["top"]
    assert top.index("Can this be trusted?") < top.index("What to change") < top.index("What it saves")
    assert all(reason in top for reason in result["verdict"]["reasons"])
    assert measures and all(measure["words"] in top for measure in measures)
    assert page.row("top", "sac")[0] == f"{result['policies']['sac']['saving_pct']:+.1f}%"


@pytest.mark.slow
def test_results_for_other_zones_are_marked_stale_and_not_drawn(finished, cli, root):
    shutil.copytree(finished[0], root)
    shutil.rmtree(root / "demo/models")
    (root / "demo/evaluation.json").unlink()
    devices = root / "demo/devices.yaml"
    devices.write_text(devices.read_text().replace("VAV-101", "VAV-999"))
    outcome = cli("report", "demo", "--json")
    assert outcome.json["stale"] == ["calibration", "policy-sac"]
    assert "Calibration is stale: devices.yaml has changed" in outcome.err
    assert "Forecasts cannot be drawn" in Page(outcome.json["out"]).text["calibration"]
    assert not (root / "demo/report-pictures/drift.png").exists()
    with Image.open(root / "demo/report-pictures/search.png") as picture:
        assert picture.info["Description"] == "demo · synthetic data · stale"


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def interrupted(monkeypatch):
    """Run a demo as far as its labels, and return the name that it took."""

    def stop(*_, **__):
        raise KeyboardInterrupt

    def run():
        with pytest.raises(KeyboardInterrupt):
            running.demo()
        return open_building().name

    monkeypatch.setattr(running, "synthesize", stop)
    return run


@pytest.mark.slow
def test_an_untouched_demo_is_replaced_whether_or_not_it_finished(finished, root, interrupted):
    shutil.copytree(finished[0], root)
    assert interrupted() == "demo"
    assert not (root / "demo/calibration.json").exists()
    assert interrupted() == "demo"


@pytest.mark.slow
def test_a_users_building_and_a_changed_demo_are_left_alone(cli, root, interrupted):
    assert cli("onboard", "--zones", "A", "--name", "demo").code == 0
    own = files_of(root / "demo")
    assert interrupted() == "demo-2"
    (root / "demo-2/notes.txt").write_text("mine")
    changed = files_of(root / "demo-2")
    assert interrupted() == "demo-3"
    assert (files_of(root / "demo"), files_of(root / "demo-2")) == (own, changed)
