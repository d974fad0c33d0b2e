import json

import numpy as np
import pandas as pd
import pytest

from bldgctl.building import fields
from bldgctl.calibration.calibrate import _sample, calibrate
from bldgctl.calibration.physical.objective import misfit_gradient, padded, run, spread
from bldgctl.calibration.physical.space import make_space
from bldgctl.calibration.split import choose_split
from bldgctl.telemetry.table import load_telemetry, store
from bldgctl.twin.history.record import read_history
from bldgctl.twin.model import load_twin, uncalibrated_twin
from bldgctl.twin.synthesize import hidden_params

QUICK = {"trials": 20, "refine_steps": 1}
DAY = pd.Timedelta(days=1)


def saved(building):
    return json.loads((building.path / "calibration.json").read_text())


def rewrite(building, change):
    store(building, change(load_telemetry(building).table.copy()), synthetic=True, replace=True)


def training(building):
    twin, telemetry = uncalibrated_twin(building), load_telemetry(building)
    spans = choose_split(twin, telemetry).train
    record = read_history(twin, telemetry, spans, DAY, learn=True)
    twin = twin.with_habits(record.habits)
    return _sample(twin, make_space(twin.params), record, spans, 288)


def test_hidden_parameters_are_recovered(office, cli):
    result = cli("calibrate", "office", "--trials", 200, "--refine-steps", 80, "--json").json
    scores, twin = result["ts_mae"], uncalibrated_twin(office)
    assert result["data"] == "synthetic" and result["replay"] == "recorded" and result["trials"] == 200
    assert (
        scores["validation"] < 0.15 < min(scores["uncalibrated_validation"], scores["persistence_validation"])
    )
    assert result["reduced_vs_grid_mae"] < 0.05
    assert result["energy"]["validation"]["electricity"]["meets_guideline_14"]
    truth, fitted = hidden_params(twin, 0), load_twin(office).params

    def derived(params):
        f = twin.model(params=params).thermal.fabric
        sizes = [f.air_j.sum(), (f.window_g + f.leak_g).sum(), f.sources.aperture_m2.sum()]
        return np.array([*sizes, params["cooling_cop"], params["pipe_loss"]], float)

    missed, at_first = (np.abs(np.log(derived(p) / derived(truth))) for p in (fitted, twin.params))
    assert (missed < 0.25).all() and missed.mean() < at_first.mean() / 2
    determined = {name: entry["determined"] for name, entry in result["parameters"].items()}
    assert determined["cooling_cop"] and not determined["neighbour_conductance"]


def test_a_second_run_resumes_to_the_total_of_one_that_never_stopped(office, root):
    whole = calibrate("office", **QUICK)
    first = saved(office)
    (office.path / whole["study"]).unlink()
    calibrate("office", **QUICK | {"trials": 7})
    assert calibrate("office", **QUICK) == whole | {"trials_run": 13}
    assert saved(office)["model"] == first["model"]
    other = calibrate("office", **QUICK, seed=1)
    assert saved(office)["history"] != first["history"]
    assert (office.path / whole["study"]).exists() and other["study"] != whole["study"]


def test_validation_data_never_reaches_the_fit(office):
    before, first = calibrate("office", **QUICK), saved(office)
    start = pd.Timestamp(before["validation"][0].partition("/")[0])
    rewrite(
        office, lambda table: table.mask(pd.Series(table.index >= start, table.index), table * 1.05, axis=0)
    )
    after = calibrate("office", **QUICK)
    assert saved(office)["model"] == first["model"]
    assert after["ts_mae"]["validation"] != before["ts_mae"]["validation"]


def test_the_gate_sets_the_exit_code_and_the_table_says_synthetic(office, cli):
    quick = ("calibrate", "office", "--trials", 3, "--refine-steps", 0, "--sampler", "tpe")
    failed = cli(*quick, "--max-mae", 0.001)
    assert failed.code == 1 and "--max-mae" in failed.err
    assert "synthetic" in failed.out and "Hold the first reading" in failed.out
    assert cli(*quick, "--max-mae", 50).code == 0


def test_the_papers_physics_has_its_nine_parameters(office):
    result = calibrate("office", trials=40, physics="paper")
    assert len(result["parameters"]) == 9 and result["parameters"]["swap_radius"]["high"] == 50
    assert result["ts_mae"]["train"] < result["ts_mae"]["uncalibrated_train"]


def test_gradients_match_finite_differences(office):
    _, windows, problem = training(office)
    windows = padded(spread(windows, problem.batch), problem.batch)
    u = np.zeros_like(problem.space.centre)
    gradient = misfit_gradient(problem, u, windows)[1]
    for name in (
        "mass_coupling",
        "solar_gain",
        "window_conductance",
        "zone_gain",
        "airflow_scale",
        "cooling_cop",
    ):
        nudge = 0.01 * np.eye(len(u), dtype=np.float32)[problem.space.where(name).start]
        above, below = (float(misfit_gradient(problem, u + each, windows)[0]) for each in (nudge, -nudge))
        assert (above - below) / 0.02 == pytest.approx(float(gradient @ nudge) / 0.01, rel=0.02), name


@pytest.mark.parametrize("day", [0, 1])
def test_a_forecast_sees_no_zone_temperature_after_its_start(office, day):
    def forecast():
        _, windows, problem = training(office)
        window = padded(windows.pick([day]), problem.batch)
        return np.asarray(run(problem, np.zeros_like(problem.space.centre), window).predicted_c[0])

    def spoil(table):
        table.loc[table.index[288 * day + 1 :], table.columns.str.endswith(fields.ZONE_TEMPERATURE)] += 3
        return table

    before = forecast()
    rewrite(office, spoil)
    np.testing.assert_array_equal(forecast(), before)
    assert np.ptp(before, axis=0).min() > 0.5  # on the first day too, when one reading is all the past


@pytest.mark.parametrize("kept", ["the air handler's flow", "only setpoints"])
def test_replay_with_less_than_each_boxs_flow_still_follows_the_truth(office, kept):
    def thin(table):
        flows = [name for name in table if name.endswith(fields.AIRFLOW)]
        table = table.drop(columns=[n for n in flows if n.startswith("VAV") or kept == "only setpoints"])
        table.iloc[400:450] = np.nan
        return table

    rewrite(office, thin)
    record, windows, problem = training(office)
    truth = hidden_params(uncalibrated_twin(office), 0)
    u = problem.space.encode({name: value for name, value in truth.items() if np.ndim(value) == 0})
    fit = run(problem, u, windows)
    assert record.mode == ("thermostat" if kept == "only setpoints" else "recorded")
    assert np.isnan(fit.measured_c[1, 400 - 288 : 450 - 288]).all()
    assert np.nanmean(np.abs(fit.predicted_c - fit.measured_c)) < 0.6


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--train", "2020-01-01/2020-01-02"), "They run from 2023-05-01"),
        (("--train", "2023-05-01/2023-05-04", "--validate", "2023-05-03/2023-05-05"), "overlaps"),
        (("--train", "2023-05-03/2023-05-01"), "2023-05-03"),
        (("--horizon", "5min"), "two steps"),
        (("--horizon", "soon"), "soon"),
        (("--device", "abacus"), "cpu"),
    ],
)
def test_bad_flags_are_explained(office, cli, flags, said):
    outcome = cli("calibrate", "office", *flags)
    assert outcome.code == 2 and said in outcome.err


def test_a_stage_run_too_early_names_the_one_before(office, cli):
    (office.path / "telemetry.parquet").unlink()
    assert "bldgctl import office" in cli("calibrate", "office").err
    (office.path / "devices.yaml").unlink()
    assert "bldgctl label office" in cli("calibrate", "office").err


def test_synthetic_data_never_replaces_measured_without_force(office, cli):
    store(office, load_telemetry(office).table, synthetic=False, replace=True)
    outcome = cli("synthesize", "office", "--start", "2023-05-01", "--days", 1)
    assert outcome.code == 2 and "--force" in outcome.err and not load_telemetry(office).synthetic
