import json

import gymnasium
import jax
import numpy as np
import pandas as pd
import pytest
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

from bldgctl.building.directory import open_building
from bldgctl.building.times import parse_span
from bldgctl.calibration.neural.fit import HORIZON, batches
from bldgctl.calibration.split import fold_of_rows
from bldgctl.errors import InputError
from bldgctl.neural.modnn import ModnnThermal
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.history.coarsen import coarsened
from bldgctl.twin.history.record import read_history
from bldgctl.twin.model import load_twin, uncalibrated_twin
from bldgctl.twin.neural import neural_model, read_learnt

SPLIT = ("--train", "2023-05-01/2023-05-09", "--validate", "2023-05-09/2023-05-12")


def twin_of(rooms):
    return uncalibrated_twin(open_building("T", rooms.root))


@pytest.mark.slow
def test_modnn_learns_an_independent_model_through_gaps(rooms):
    scores = rooms.result["ts_mae"]
    readings = rooms.logs.filter(like="zone_air").loc["2023-05-09":].to_numpy().reshape(3, 96, 2)
    assert scores["persistence_validation"] == pytest.approx(
        np.abs(readings[:, 1:] - readings[:, :1]).mean(), abs=1e-4
    )
    assert scores["validation"] < 0.15 < 1 < scores["persistence_validation"]
    assert rooms.result["trv"] == 0
    assert rooms.result["mmd"] < 0.05


def test_the_figures_show_the_logged_day_between_the_extremes(rooms):
    day = read_learnt(open_building("T", rooms.root), "modnn")["figures"]["example_day"]
    logged = rooms.logs.filter(like=f"{day['zone']}@zone_air").loc[pd.Timestamp(day["start"]) :]
    np.testing.assert_allclose(day["measured_c"], logged.iloc[:96, 0], atol=1e-3)
    runs = np.array([day[run] for run in ("full_cooling_c", "predicted_c", "full_heating_c")])
    assert np.ptp(runs[:, 0]) < 2e-3
    assert (np.diff(runs[:, 4:], axis=0) > 0).all()


@pytest.mark.slow
def test_validation_data_changes_no_weight_or_scale(rooms):
    before = load_file(rooms.file)
    later = rooms.logs.index >= "2023-05-09"
    rooms.logs[later] = rooms.logs[later].to_numpy()[::-1] * 1.2
    rooms.log(rooms.logs)
    assert rooms.train()["ts_mae"]["validation"] > 2 * rooms.result["ts_mae"]["validation"]
    np.testing.assert_equal(load_file(rooms.file), before)


def test_no_reading_of_a_fold_reaches_the_copy_that_is_scored_on_it(rooms):
    twin, spans = twin_of(rooms), [parse_span("2023-05-01/2023-05-09", "UTC")]
    record = read_history(twin, load_telemetry(twin.building), spans, HORIZON)
    inside = record.within(spans)
    held = [inside & (fold_of_rows(record, spans, 3) == fold) for fold in range(3)]
    np.testing.assert_array_equal(np.sum(held, 0), inside)
    record.recorded.zone_c[inside] = np.flatnonzero(inside)[:, None]  # each reading names its row
    record.recorded.zone_c[~inside] = np.nan
    seen = np.zeros((4, len(inside)), bool)
    for _, batch in zip(range(100), batches(record, inside, held, 0), strict=False):
        for copy, rows in enumerate(np.concatenate([batch.recorded.zone_c, batch.measured_c], 2)):
            seen[copy, rows[~np.isnan(rows)].astype(int)] = True
    np.testing.assert_array_equal(seen, [inside & ~rows for rows in held] + [inside])


@pytest.mark.slow
def test_the_learning_curve_runs_from_two_days_to_all(rooms, cli):
    result = cli("train", "modnn", *SPLIT, "--steps", 25, "--learning-curve", "--seed", 1, "--json").json
    days, scores = zip(*(point.values() for point in result["learning_curve"]), strict=True)
    assert days == (2, 4, pytest.approx(8, abs=0.05))
    assert len(set(scores)) == 3
    assert scores[-1] == result["ts_mae"]["validation"]


@pytest.mark.slow
def test_the_lstm_trains_and_predicts(rooms, cli, tmp_path):
    trained = cli("train", "lstm", *SPLIT, "--steps", 75)
    assert trained.code == 0
    result = read_learnt(open_building("T", rooms.root), "lstm")["result"]
    assert f"{result['ts_mae']['validation']:.3f}" in trained.out
    assert result["ts_mae"]["validation"] < result["ts_mae"]["persistence_validation"]
    flags = ("--start", "2023-05-09", "--hours", 24, "--out", tmp_path / "out.csv")
    assert cli("predict", "--model", "lstm", *flags, "--json").json["steps"] == 96


@pytest.mark.slow
def test_gymnasium_runs_the_learnt_rooms_under_their_thermostats(rooms):
    options = {"building": "T", "root": rooms.root, "start": "2023-05-09T06:00", "days": 0.5}
    environment = gymnasium.make("bldgctl.gym:Building-v0", backend="modnn", **options).unwrapped
    assert isinstance(environment.task.model.thermal, ModnnThermal)
    environment.reset(seed=0)
    for _ in range(100):
        environment.step(np.array([1, 0], np.float32))
    outputs = environment.state.outputs
    assert (outputs.heat_w > 0).all()
    np.testing.assert_allclose(outputs.zone_c, twin_of(rooms).config.schedule.comfort_band_c[0], atol=0.6)


def test_a_calibration_sets_the_energy_use_and_not_the_temperatures(rooms):
    before = neural_model(twin_of(rooms), "modnn")
    rooms.calibrate(cooling_cop=5.0, mass_capacity=1e6, reheat_effectiveness=0.1)
    after = neural_model(load_twin(open_building("T", rooms.root)), "modnn")
    assert after.plant.params["cooling_cop"] == 5
    assert after.plant.params["reheat_effectiveness"] == before.plant.params["reheat_effectiveness"]
    jax.tree.map(np.testing.assert_array_equal, after.thermal, before.thermal)


def test_five_minute_logs_train_on_mean_heat_and_the_latest_reading(rooms):
    logs = rooms.logs.resample("5min").interpolate()
    logs.loc["2023-05-02 06:00", "A@zone_air_temperature_sensor [degC]"] = np.nan
    rooms.log(logs)
    twin, spans = twin_of(rooms), [parse_span("2023-05-02/2023-05-03", "UTC")]
    record = coarsened(read_history(twin, load_telemetry(twin.building), spans, HORIZON), 900)
    assert record.warm_up == 96
    steps, rows = logs.resample("15min", closed="right", label="right"), record.index[1:]
    np.testing.assert_allclose(
        record.recorded.heat_w[1:], steps.mean().filter(like="heat").loc[rows], atol=0.01
    )
    np.testing.assert_allclose(
        record.recorded.zone_c[1:], steps.last().filter(like="zone").loc[rows], atol=1e-4
    )


@pytest.mark.slow
def test_idle_hvac_is_warned_of(rooms, caplog):
    rooms.logs[list(rooms.logs.filter(like="heat_rate"))] = 0.0
    rooms.log(rooms.logs)
    assert rooms.train(steps=1)["trv"] == 0
    assert "The HVAC never ran in training" in caplog.text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--steps", 0), "--steps must be at least 1"),
        (("--folds", 1), "--folds must be from 2"),
        (("--validate", "none", "--learning-curve"), "needs days to score on"),
        (("--train", "2023-05-01T00:00/2023-05-01T01:00"), "too few zone temperatures"),
        (("--train", "2023-05-01/2023-05-10", "--validate", "2023-05-09/2023-05-12"), "overlaps"),
    ],
)
@pytest.mark.slow
def test_bad_options_leave_the_model_as_it_was(rooms, cli, flags, message):
    before = rooms.file.read_bytes()
    outcome = cli("train", "modnn", *flags)
    assert outcome.code == 2
    assert message in " ".join(outcome.err.split())
    assert rooms.file.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda tensors, notes: tensors.pop("scales.floor_m2"), "is damaged"),
        (lambda tensors, notes: tensors["scales.floor_m2"].fill(np.nan), "is damaged"),
        (lambda tensors, notes: notes.pop("result"), "is damaged"),
        (lambda tensors, notes: notes.update(zones='["B", "A"]'), "zones of T have changed"),
        (lambda tensors, notes: notes.update(provenance=json.dumps({"format": 99})), "Upgrade bldgctl"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(rooms, change, message):
    with safe_open(rooms.file, "np") as file:
        notes = file.metadata()
    tensors = {name: tensor.copy() for name, tensor in load_file(rooms.file).items()}
    change(tensors, notes)
    save_file(tensors, rooms.file, notes)
    with pytest.raises(InputError, match=message):
        neural_model(twin_of(rooms), "modnn")


def test_a_cut_file_is_refused(rooms):
    rooms.file.write_bytes(rooms.file.read_bytes()[:-100])
    with pytest.raises(InputError, match="is damaged"):
        neural_model(twin_of(rooms), "modnn")
