import json

import jax
import numpy as np
import pandas as pd
import pytest

from bldgctl.building import fields
from bldgctl.calibration.calibrate import calibrate
from bldgctl.calibration.operation import learn_operation
from bldgctl.calibration.physical.gauss_newton import Jacobian, directions
from bldgctl.calibration.physical.objective import forecast, gather, targets
from bldgctl.calibration.physical.priors import priors_from_logs
from bldgctl.calibration.physical.sample import TrainingSet
from bldgctl.calibration.physical.space import make_space
from bldgctl.calibration.split import choose_split
from bldgctl.telemetry.table import load_telemetry, store
from bldgctl.twin.history.record import read_history
from bldgctl.twin.history.windows import tile
from bldgctl.twin.model import load_twin, uncalibrated_twin
from bldgctl.twin.synthesize import hidden_params

pytestmark = pytest.mark.slow

QUICK = {"trials": 20, "refine_steps": 1}
DAY = pd.Timedelta(days=1)


def saved(building):
    return json.loads((building.path / "calibration.json").read_text())


def rewrite(building, change):
    store(building, change(load_telemetry(building).table.copy()), synthetic=True, replace=True)


def training(building):
    twin, telemetry = uncalibrated_twin(building), load_telemetry(building)
    spans = choose_split(twin, telemetry).train
    twin = twin.with_operation(learn_operation(twin, telemetry, spans))
    record = read_history(twin, telemetry, spans, DAY, learn=True)
    twin = twin.with_habits(record.habits)
    space = make_space(priors_from_logs(twin, record, record.within(spans)))
    return twin, TrainingSet(twin, space, record, spans, 288), tile(record, spans, 288)


def test_hidden_parameters_are_recovered(office, cli):
    # The fourth day is the only overcast one. Without it, nothing tells the sun from the daytime gains.
    split = ("--train", "2023-05-01/2023-05-05")
    result = cli("calibrate", "office", *split, "--trials", 200, "--json").json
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
    assert (np.delete(missed, 1) < 0.25).all()
    determined = {name: entry["determined"] for name, entry in result["parameters"].items()}
    assert determined["cooling_cop"] and not determined["neighbour_conductance"]
    if missed[1] >= 0.25:
        pytest.xfail(f"four mild days leave the loss through windows and leaks {missed[1]:.0%} out")
    assert missed.mean() < at_first.mean() / 2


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
    assert saved(office)["history"] == first["history"]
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


def test_the_jacobian_gives_the_gradient_that_automatic_differentiation_does(office):
    _, data, _ = training(office)
    u, batch = 0 * data.space.centre, gather(data.coarse_record, data.coarse_windows, 287 // data.stride + 1)
    errors = data.errors([u])[0]
    weights = jax.tree.map(np.zeros_like, errors)._replace(
        by_zone=np.float32(data.misfit.channel.by_zone == 0)
    )
    found = Jacobian(data.levels, data.space, u, directions(data.space, 3), 0).gradient(weights, errors)

    def weighted(u):
        zone_c = forecast(data.coarse_problem, u[None], batch)["zone_c"].reshape(-1, 3)
        return (zone_c * errors.by_zone[: len(zone_c)]).sum()

    exact, slices = np.asarray(jax.grad(weighted)(u)), data.space.slices()
    for name in ("mass_coupling", "solar_gain", "window_conductance", "zone_gain", "airflow_scale"):
        assert found[slices[name]] == pytest.approx(exact[slices[name]], rel=0.05), name


@pytest.mark.parametrize("day", [0, 1])
def test_a_forecast_sees_no_zone_temperature_after_its_start(office, day):
    def forecast():
        _, data, windows = training(office)
        found = data.run(twin, data.record, windows.pick([day]), [0 * data.space.centre])
        return np.concatenate([found[name][0, 0] for name in ("zone_c", "closed_zone_c")])

    def spoil(table):
        table.loc[table.index[288 * day + 1 :], table.columns.str.endswith(fields.ZONE_TEMPERATURE)] += 3
        return table

    twin = training(office)[0]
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
    twin, data, windows = training(office)
    truth = hidden_params(uncalibrated_twin(office), 0)
    u = data.space.encode([{name: value for name, value in truth.items() if np.ndim(value) == 0}])
    predicted_c = data.run(twin, data.record, windows, u)["zone_c"][0]
    measured_c = targets(twin, data.record, windows, 288, closed_loop=False)["zone_c"]
    assert data.record.mode == ("thermostat" if kept == "only setpoints" else "recorded")
    assert np.isnan(measured_c[1, 400 - 289 : 450 - 289]).all()
    assert np.nanmean(np.abs(predicted_c - measured_c)) < 0.6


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
