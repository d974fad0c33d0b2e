"""What every command shares: exit codes, consoles, warnings and hints."""

import logging
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from bldgctl.building.directory import building_at
from bldgctl.cli.hints import pasteable

SAYING = """
import sys, bldgctl.cli.app as program
from bldgctl.cli.common import say, table
def speak() -> None:
    say("1 kg CO₂, 2 m², 3 °C, 4 K·h, Zürich, 東")
    table("Énergie", ["kg CO₂"], [[1]] * int(sys.argv[0] or 1))
program.app.command()(speak)
sys.argv = [sys.argv[1], "speak"]
program.main()
"""


def speak(rows="", **streams):
    environment = os.environ | streams.pop("env", {})
    streams = {"stdout": subprocess.PIPE} | streams
    return subprocess.run(
        [sys.executable, "-c", SAYING, rows], env=environment, stderr=subprocess.PIPE, **streams
    )


def failing(monkeypatch, error):
    def status(*_, **__):
        raise error

    monkeypatch.setattr("bldgctl.status.status", status)
    monkeypatch.delenv("BLDGCTL_TRACEBACK")


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (ZeroDivisionError("one\ntwo"), "Unexpected failure (ZeroDivisionError: one two). Add --traceback"),
        (EOFError(), "Unexpected failure (EOFError)"),
        (MemoryError(), "Out of memory"),
    ],
)
def test_an_unexpected_failure_is_one_line_and_exit_3(cli, monkeypatch, error, words):
    failing(monkeypatch, error)
    done = cli("status")
    assert done.code == 3 and words in done.err and done.err.count("\n") == 1
    for flags in (("status", "--traceback"), ("--traceback", "status")):
        done = cli(*flags)
        assert done.code == 3 and "Traceback" in done.err and "raise error" in done.err


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("cp1252", "1 kg CO2, 2 m², 3 °C, 4 K·h, Zürich, \\u6771"),
        ("cp1250", "1 kg CO2, 2 m2, 3 °C"),
        ("ascii", "1 kg CO2, 2 m2, 3 C, 4 K.h, Zurich, \\u6771"),
    ],
)
def test_output_survives_a_code_page(encoding, shown):
    done = speak(env={"PYTHONIOENCODING": encoding})
    assert done.returncode == 0 and shown in done.stdout.decode(encoding), done.stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_or_a_closed_pipe_is_not_a_failed_gate():
    with Path("/dev/full").open("wb") as full:
        done = speak(stdout=full)
    assert done.returncode == 3 and b"No space left" in done.stderr and done.stderr.count(b"\n") == 1
    reading, writing = os.pipe()
    os.close(reading)
    done = speak(stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_warning_is_said_once_in_each_command(cli, monkeypatch):
    def status(*_, **__):
        for _ in range(3):
            logging.getLogger("bldgctl.x").warning("same")
            logging.getLogger("bldgctl.x").warning("event", extra={"repeat": True})
        return {}

    monkeypatch.setattr("bldgctl.status.status", status)
    for _ in range(2):
        said = cli("status", "--json").err
        assert (said.count("same"), said.count("event")) == (1, 3)


def test_a_hint_runs_when_pasted_with_a_spaced_name_and_another_workspace(cli, tmp_path):
    elsewhere = tmp_path / "my buildings"
    made = cli("onboard", "--zones", "A", "--name", "Main Hall", "--timezone", "UTC", "--root", elsewhere)
    assert made.code == 0
    (building_at("Main Hall", elsewhere).path / "devices.yaml").unlink()
    refused = cli("simulate", "--start", "2023-01-09", "--days", 1, "--root", elsewhere)
    assert refused.code == 2
    hint = re.search(r"`(bldgctl label [^`]*--auto[^`]*)`", refused.err)[1]
    assert cli(*shlex.split(hint)[1:]).code == 0
    following = cli("status", f"--root={elsewhere}", "--json").json["next"]
    assert shlex.split(following)[2] == "Main Hall" and shlex.split(following)[-2:] == [
        "--root",
        str(elsewhere),
    ]


def test_hints_for_windows_have_double_quotes(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["bldgctl", "status", "Main Hall", "--root", r"C:\My work"])
    for name in ("Main Hall", "'Main Hall'", '"Main Hall"'):
        assert pasteable(f"Main Hall is new. Run `bldgctl calibrate {name}`.", windows=True) == (
            r'Main Hall is new. Run `bldgctl calibrate "Main Hall" --root "C:\My work"`.'
        )


def test_only_a_command_that_can_run_bare_gets_the_workspace(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["bldgctl", "evaluate", "--root", "elsewhere"])
    assert pasteable("Run `bldgctl recommend` again.") == "Run `bldgctl recommend --root elsewhere` again."
    assert pasteable("It waits for `bldgctl run`.") == "It waits for `bldgctl run`."


def test_an_extra_is_installed_into_this_python_from_any_folder(monkeypatch):
    monkeypatch.setenv("PATH", "")
    hint = pasteable("Run `pip install '.[minari]'` in the checkout.")
    assert shlex.split(hint.split("`")[1]) == [sys.executable, "-m", "pip", "install", "bldgctl[minari]"]
    assert hint.endswith("`.")
