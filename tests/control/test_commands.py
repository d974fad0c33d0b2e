import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from control_kit import DAYS, DEVICES, SAC
from safetensors.numpy import load_file

from bldgctl.building.directory import Building
from bldgctl.control.policies.file import read_policy
from bldgctl.control.rl.checkpoints import Checkpoint
from bldgctl.twin.model import describe

pytestmark = pytest.mark.slow
OWN = """
import numpy as np

def clock(observation, info):
    day = 6 <= info["time"].hour < 19
    return {"water_c": 76.85 if day else 41.85, "supply_c": 18.85 if day else 11.85}

def restless(observation, info):
    return np.random.default_rng(int(info["time"].timestamp()) // 1800).uniform(-1, 1, 3)

def short(observation):
    return [0.0]
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    (tmp_path / "own_policies.py").write_text(OWN)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def stop_after_a_checkpoint(monkeypatch):
    save = Checkpoint.save

    def interrupted(*arguments):
        save(*arguments)
        monkeypatch.setattr(Checkpoint, "save", save)
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", interrupted)


def test_simulate_conserves_energy_repeats_and_reports_what_it_writes(cli, office, tmp_path):
    first, again, other = (
        cli("simulate", *DAYS, "--seed", seed, "--out", tmp_path / f"{n}.csv", "--json").json
        for n, seed in enumerate((0, 0, 1))
    )
    assert first["steps"] == 864
    assert first["energy_balance_error"] < 1e-3
    assert first["return"] == again["return"] != other["return"]
    table = pd.read_csv(tmp_path / "0.csv", comment="#")
    assert table.filter(like="natural_gas").sum(axis=None) / 12000 == pytest.approx(
        first["gas_kwh"], rel=1e-3
    )
    assert table.filter(like="electrical").sum(axis=1).max() / 1000 == pytest.approx(
        first["peak_kw"], rel=1e-3
    )


def test_baselines_rank_as_their_knowledge_does_and_sac_beats_the_time_clock(cli, learnt):
    names = ("g36", "constant", "mpc", "mpc-perfect", "sac")
    result = cli("evaluate", *DAYS, *(f"--policy={name}" for name in names), "--json").json
    gain = {name: score["gain_pct"] for name, score in result["policies"].items()}
    assert gain["baseline"] == 0
    assert max(0, gain["g36"]) < gain["constant"] < gain["mpc-perfect"]
    assert gain["mpc"] != gain["mpc-perfect"]
    assert gain["mpc"] == pytest.approx(gain["mpc-perfect"], abs=3)
    low, high = result["policies"]["sac"]["gain_ci_pct"]
    assert low < gain["sac"] < high
    assert gain["sac"] > 10
    assert (result["judged"], result["warnings"], result["synthetic"]) == (["sac"], [], True)
    assert sum(each["steps"] for each in result["by_outside_temperature"]["sac"]) == 864
    assert json.loads((learnt / "evaluation.json").read_text())["policies"] == result["policies"]


def test_the_gain_holds_on_the_grid_and_gates_ci(cli, learnt):
    outcome = cli("evaluate", *DAYS, "--policy", "sac", "--confirm", "--min-gain", "5%", "--json")
    score = outcome.json["policies"]["sac"]
    assert score["grid"]["return"] != score["return"]
    assert score["grid"]["gain_pct"] == pytest.approx(score["gain_pct"], abs=2)
    failed = cli("evaluate", *DAYS, "--policy", "sac", "--min-gain", 99)
    assert failed.code == 1
    assert "below 99%" in failed.err
    assert "synthetic" in failed.out


def test_a_policy_reproduces_its_return_in_a_fresh_process(trained, learnt):
    command = [sys.executable, "-m", "bldgctl", "evaluate", "--policy", "sac", "--json"]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert result["spans"] == trained[1]["held_out"]
    assert result["policies"]["sac"]["return"] == pytest.approx(trained[1]["return"], rel=1e-12)


def test_broken_training_resumes_to_the_same_policy(cli, office, trained, monkeypatch):
    command = ("train", "sac", "--steps", SAC["steps"], "--train", *SAC["train"], "--json")
    stop_after_a_checkpoint(monkeypatch)
    assert cli(*command).code == 130
    assert [path.name for path in (office / "policies").iterdir()] == ["sac.checkpoint"]
    resumed = cli(*command)
    assert "Resuming from step" in resumed.err
    np.testing.assert_equal(load_file(resumed.json["file"]), load_file(trained[1]["file"]))
    assert read_policy(office / "policies/sac.safetensors")[1]["history"]["steps"][-1] == SAC["steps"]
    assert [path.name for path in (office / "policies").iterdir()] == ["sac.safetensors"]
    assert "trained already" in cli(*command).err


def test_a_checkpoint_that_is_damaged_or_of_another_run_is_not_used(tmp_path, caplog):
    path = tmp_path / "sac.checkpoint"
    Checkpoint(path, "one").save([np.ones(2)], {"steps": [5]})
    assert Checkpoint(path, "one").resume([np.zeros(2)])[1] == {"steps": [5]}
    assert Checkpoint(path, "two").resume([np.zeros(2)])[1] == {}
    path.write_bytes(path.read_bytes()[:-3])
    assert Checkpoint(path, "one").resume([np.zeros(2)])[1] == {}
    assert "other inputs" in caplog.text
    assert "damaged" in caplog.text


def test_evaluate_warns_of_overlap_and_of_setpoints_that_calibration_never_saw(cli, learnt, twin):
    fit = {
        "physics": "full",
        "model": describe(twin),
        "setpoint_range": {"water_c": [70, 80], "supply_c": None},
    }
    Building(learnt).write_result("calibration.json", fit, twin.building.provenance([], synthetic=True))
    result = cli("evaluate", "--start", "2023-04-16", "--days", 3, "--policy", "sac", "--json").json
    warnings = "\n".join(result["warnings"])
    assert "67% of these days overlap the training of sac" in warnings
    assert "sac sets the hot water outside the 70.0 to 80.0 °C" in warnings
    assert "calibration.json changed after sac was trained" in warnings
    outside = result["policies"]["baseline"]["outside_calibrated_range"]
    assert outside == {"water_c": pytest.approx(1 - 2 * 13 / 72), "supply_c": None}


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("devices.yaml", DEVICES.replace("West", "North"), "it has West where office has North"),
        ("control.yaml", "observation: {zones: sensors}", "its common columns differ"),
        ("control.yaml", "actions: {optional: [outside_air]}", "its action fields differ"),
        ("policies/sac.safetensors", "text", "is damaged"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(cli, learnt, file, text, message):
    (learnt / file).write_text(text)
    outcome = cli("evaluate", *DAYS, "--policy", "sac")
    assert outcome.code == 2
    assert message in outcome.err


def test_a_function_of_the_users_meets_the_same_days_as_the_time_clock(cli, office, own):
    limits = "actions: {water_c: {change_per_hour: 999}, supply_c: {change_per_hour: 999}}"
    (office / "control.yaml").write_text(limits)
    scores = cli("evaluate", *DAYS, "--policy", "own_policies:clock", "--json").json["policies"]
    assert scores["own_policies:clock"]["return"] == pytest.approx(scores["baseline"]["return"], rel=1e-5)


def test_iql_improves_on_the_logs_that_it_learns_from_and_resumes(cli, office, own, monkeypatch):
    logged = cli("simulate", *DAYS, "--policy", "own_policies:restless", "--out", "log.csv", "--json").json
    assert cli("import", "log.csv").code == 0
    assert "no whole day of telemetry outside" in cli("train", "iql").err
    command = ("train", "iql", "--steps", 500, "--train", "2023-04-10/2023-04-13", "--json")
    stop_after_a_checkpoint(monkeypatch)
    assert cli(*command).code == 130
    resumed = cli(*command)
    assert "Resuming from step 50." in resumed.err
    assert "144 recorded half hours" in resumed.err
    assert resumed.json["steps"] == 500
    assert cli("simulate", *DAYS, "--policy", "iql", "--json").json["return"] > 0.7 * logged["return"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (("evaluate", "--policy", "sac"), "Run `bldgctl train sac office` first"),
        (("evaluate", "--min-gain", 10), "need a policy to judge"),
        (("evaluate", "--min-gain", "nan"), "takes a percentage"),
        (("evaluate", "--policy", "g63"), "Did you mean 'g36'"),
        (("evaluate", "--policy", "absent:act"), "Cannot load the policy"),
        (("evaluate", "--backend", "modnn"), "bldgctl train modnn office"),
        (("simulate", *DAYS, "--policy", "own_policies:short"), "of shape (3,)"),
        (("simulate", *DAYS, "--policy", "recorded"), "bldgctl import"),
        (("simulate", "--start", "2023-04-10", "--days", 0), "--days must cover"),
        (("train", "iql"), "bldgctl import"),
        (("train", "sac", "--train", "2023-01-01/2023-01-01T06:00"), "must cover from 1"),
    ],
)
def test_bad_input_names_its_cure(cli, office, own, command, message):
    outcome = cli(*command)
    assert outcome.code == 2
    assert message in outcome.err
