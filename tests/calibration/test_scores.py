import numpy as np
import pandas as pd
import pytest

from bldgctl.calibration.scores import band_widths, coverage, energy_scores, mean_error


def test_ts_mae_skips_missing_readings():
    assert mean_error([[20, 21], [22, 23]], np.array([[21, np.nan], [22, 26]])) == pytest.approx(4 / 3)
    assert mean_error([20], np.array([np.nan])) is None


def test_guideline_14s_statistics():
    predicted, measured = np.array([[90, 180, 330, 5.0], [100, 200, 300, np.nan]])[:, None, :, None]
    predicted, measured = (watts * [1, np.nan] for watts in (predicted, measured))
    assert energy_scores(predicted, measured, 1)["electricity"] == {
        "nmbe": pytest.approx(0),
        "cv_rmse": pytest.approx(np.sqrt((100 + 400 + 900) / 2) / 200),
        "hours": 3,
        "mean_w": 200,
        "meets_guideline_14": True,
    }
    biased = energy_scores(0.9 * measured, measured, 1)["electricity"]
    assert biased["nmbe"] == pytest.approx(0.15) and not biased["meets_guideline_14"]


def test_bands_cover_their_share_of_new_errors():
    held_out, new = np.random.default_rng(0).normal(size=(2, 300, 13, 4)) * np.linspace(0, 1, 13)[:, None]
    held_out, new = held_out[:, 1:], new[:, 1:]
    widths = band_widths(held_out, 4)
    band, starts = (
        {"half_width_by_hour": widths, "usual_mae": np.abs(held_out).mean()},
        pd.date_range(0, periods=300),
    )
    assert widths == sorted(widths) and coverage(band, 4, new, starts) == pytest.approx(0.9, abs=0.02)
    assert coverage(band, 4, 2 * new, starts) == pytest.approx(0.88, abs=0.02)
    assert coverage(band, 4, 2 * new, pd.date_range(0, periods=300, freq="5D")) < 0.65
