"""Slips that a new user makes, on a building of one zone. Each must be said aloud."""

import multiprocessing
import sys
from types import SimpleNamespace

import gymnasium
import numpy as np
import pandas as pd
import pytest

from bldgctl.building.directory import open_building
from bldgctl.calibration.split import choose_split
from bldgctl.errors import InputError
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.history.record import gravest_notes, read_history
from bldgctl.twin.model import uncalibrated_twin

SITE = ("--zones", "Z1", "--area", 50, "--timezone", "America/Chicago", "--lat", 41.9)
DAY = ("simulate", "--start", "2023-01-09", "--days", 1)


@pytest.fixture
def tiny(cli, root):
    assert cli("onboard", "--name", "T", *SITE, "--lon", -87.7).code == 0
    return root / "T"


def test_a_longitude_with_no_sign_is_doubted_at_once(cli):
    assert "did you mean -87.7" in cli("onboard", "--name", "U", *SITE, "--lon", 87.7).err


def test_status_says_that_the_tariff_is_assumed_and_why_a_file_is_not_read(cli, tiny):
    (tiny / "control.yml").write_text("tariff: {gas_usd_per_kwh: 0.05}")
    outcome = cli("status")
    assert "Tariff: no control.yaml" in outcome.out and "Rename it to control.yaml" in outcome.err
    (tiny / "control.yml").rename(tiny / "control.yaml")
    assert "Tariff" not in cli("status").out


def test_months_between_blocks_of_logs_are_not_missing_airflow(cli, tiny, root, tmp_path):
    (tiny / "devices.yaml").write_text(
        "devices: [{name: AHU-1, type: air_handler}, {name: Z1, type: vav, room: Z1}]"
    )
    times = np.concatenate(
        [pd.date_range(f"2023-0{month}-01", periods=192, freq="15min") for month in (5, 6, 7)]
    )
    wave = np.sin(np.arange(len(times)) * 2 * np.pi / 96)
    columns = {
        "Z1@zone_air_temperature_sensor [degC]": 22 + wave,
        "Z1@supply_air_flowrate_sensor [m3/s]": 0.15 + 0.05 * wave,
        "AHU-1@supply_air_temperature_sensor [degC]": 14 + wave,
    }
    pd.DataFrame(columns, pd.Index(times, name="time")).round(3).to_csv(tmp_path / "blocks.csv")
    assert cli("import", "T", tmp_path / "blocks.csv").code == 0
    building = open_building("T", root)
    twin, telemetry = uncalibrated_twin(building), load_telemetry(building)
    record = read_history(twin, telemetry, choose_split(twin, telemetry).train, pd.Timedelta(days=1))
    assert record.mode == "recorded" and not [note for note in record.notes if "missing" in note]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("answer", "said"),
    [('{"water_c": 160, "supply_c": 55}', "Give °C, not °F"), ("[60, 13]", "held 60"), ("[1, 1]", None)],
)
def test_a_policy_out_of_range_gets_one_warning_with_its_share(
    cli, tiny, tmp_path, monkeypatch, answer, said
):
    (tmp_path / "slips.py").write_text(f"def policy(observation):\n    return {answer}\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "slips", raising=False)
    outcome = cli(*DAY, "--policy", "slips:policy")
    assert outcome.code == 0 and outcome.err.count("out of range in 100%") == bool(said)
    assert (said or "") in " ".join(outcome.err.split())


@pytest.mark.slow
def test_a_stale_policy_is_named_by_each_command_that_loads_it_but_a_comment_is_no_change(cli, tiny):
    assert cli("train", "sac", "--steps", 200, "--train", "2023-01-16/2023-01-18").code == 0
    config, stale = tiny / "building.yaml", "building.yaml changed after sac was trained"
    config.write_text(config.read_text() + "# a note\n")
    assert stale not in cli(*DAY, "--policy", "sac").err
    config.write_text(config.read_text() + "schedule: {comfort_band_c: [18, 20]}\n")
    for verb in ("simulate", "export"):
        assert stale in cli(verb, *DAY[1:], "--policy", "sac").err
    outcome = cli("evaluate", *DAY[1:], "--policy", "sac", "--json")
    assert outcome.err.count(stale) == 1 and stale in " ".join(outcome.json["warnings"])


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:os.fork")
def test_a_forked_environment_fails_at_once_with_the_cure(tiny):
    def make():
        return gymnasium.make("bldgctl.gym:Building-v0", building="T", start="2023-01-09", days=1)

    def child(pipe):
        with pytest.raises(InputError) as refusal:
            make()
        pipe.send(str(refusal.value))

    make()
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=child, args=(theirs,), daemon=True)
    process.start()
    try:
        assert ours.poll(60) and '"context": "spawn"' in ours.recv()
    finally:
        process.kill()


def test_training_and_validation_share_each_warning():
    train = ("Airflow is missing for 0.1% of zone steps.", "The period has no sun.", "In 9 steps it is off.")
    later = ("Airflow is missing for 20.5% of zone steps.", "99% of the period has no sun.", "It is new.")
    found = gravest_notes(SimpleNamespace(notes=notes) for notes in (train, later))
    assert found == [later[0], train[1], train[2], later[2]]
