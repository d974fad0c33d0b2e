import numpy as np
import pandas as pd
import pytest

TEMPERATURES = [f"{zone}@zone_air_temperature_sensor [degC]" for zone in "AB"]


@pytest.fixture
def predict(rooms, cli, tmp_path):
    def run(*flags, model="modnn", start="2023-05-09", hours=24):
        out = tmp_path / "forecast.csv"
        outcome = cli("predict", "--model", model, "--start", start, "--hours", hours, "--out", out, *flags)
        outcome.err = " ".join(outcome.err.split())
        return outcome, pd.read_csv(out, index_col="time", parse_dates=True) if out.exists() else None

    return run


@pytest.mark.slow
def test_daily_forecasts_give_the_score_that_training_reported(rooms, predict):
    errors = []
    for day in ("2023-05-09", "2023-05-10", "2023-05-11"):
        outcome, table = predict("--json", start=day)
        error = (table[TEMPERATURES] - rooms.logs.loc[day, TEMPERATURES]).abs().to_numpy()
        assert error.shape == (outcome.json["steps"], 2) == (96, 2)
        assert error[0].max() < 1e-4
        assert outcome.json["ts_mae"] == pytest.approx(error[1:].mean(), abs=1e-4)
        errors.append(error[1:].mean())
    assert np.mean(errors) == pytest.approx(rooms.result["ts_mae"]["validation"], abs=1e-4)


@pytest.mark.parametrize("model", ["physics", "modnn"])
@pytest.mark.slow
def test_no_zone_temperature_after_the_start_changes_a_forecast(rooms, predict, model):
    before = predict(model=model)[1]
    later = rooms.logs.index > "2023-05-09 00:00"
    for other in (29.0 + np.random.default_rng(0).random((later.sum(), 2)), np.nan):
        rooms.logs.loc[later, TEMPERATURES] = other
        rooms.log(rooms.logs)
        pd.testing.assert_frame_equal(predict(model=model)[1], before, check_exact=True)
    rooms.logs.loc["2023-05-08 12:00":"2023-05-08 23:45", TEMPERATURES] += 1
    rooms.log(rooms.logs)
    assert not predict(model=model)[1].equals(before)


def test_new_telemetry_and_a_silent_zone_are_warned_of(rooms, predict):
    rooms.logs.loc["2023-05-07":, TEMPERATURES[1]] = np.nan
    rooms.log(rooms.logs)
    outcome, table = predict()
    assert "changed after the modnn model was trained" in outcome.err
    assert "no reading in the 24 hours before: B." in outcome.err
    assert table[TEMPERATURES].notna().all(axis=None)


@pytest.mark.slow
def test_a_forecast_past_the_logs_says_what_drives_it(predict):
    outcome, table = predict(start="2023-05-11T18:00")
    assert "The telemetry ends at 2023-05-11T23:45" in outcome.err
    assert len(table) == 96
    assert table[TEMPERATURES].stack().between(10, 35).all()


def test_bands_lie_round_the_forecast_as_far_as_they_were_measured(rooms, predict):
    rooms.calibrate()
    table = predict("--bands", model="physics")[1]
    widths = np.array([0, *[0.1] * 4, *[0.3] * 4, *[np.nan] * 87])
    for side, sign in (("low", -1), ("high", 1)):
        edge = table[f"A@zone_air_temperature_sensor_{side} [degC]"]
        np.testing.assert_allclose(edge - table[TEMPERATURES[0]], sign * widths, atol=1e-4)


@pytest.mark.parametrize(
    ("flags", "options", "message"),
    [
        ((), {"model": "lstm"}, "bldgctl train lstm T"),
        ((), {"hours": 0}, "--hours must be above 0"),
        ((), {"hours": "nan"}, "--hours must be above 0"),
        ((), {"start": "2023-04-30"}, "no zone temperature in the 24 hours"),
        ((), {"start": "2030-01-01"}, "no zone temperature in the 24 hours"),
        ((), {"start": "2023-05-09T00:01", "hours": 0.1}, "Ask for more --hours"),
        (("--bands",), {}, "--bands needs --model physics"),
    ],
)
def test_bad_requests_write_nothing(predict, flags, options, message):
    outcome, table = predict(*flags, **options)
    assert (outcome.code, table) == (2, None)
    assert message in outcome.err
