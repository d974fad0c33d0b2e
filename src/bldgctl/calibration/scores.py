"""The figures that judge a fit: naive forecasts, energy statistics, bands and the worst zones."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.twin.history.meters import FUELS
from bldgctl.twin.history.record import History
from bldgctl.twin.history.windows import Windows

Values = NDArray[np.floating[Any]]

GUIDELINE_14 = {"nmbe": 0.10, "cv_rmse": 0.30}
"""ASHRAE Guideline 14's limits for hourly data."""
BAND = 0.9
RECENT = pd.Timedelta(days=4)
USUAL_WEIGHT = 0.5
"""Beside the forecasts of the RECENT past, the calibration's own error counts as this many."""


def mean_error(predicted: Any, measured: Any) -> float | None:
    """TS-MAE where both exist, or None if they never do."""
    error = np.abs(np.asarray(predicted, float) - measured)
    return None if np.isnan(error).all() else float(np.nanmean(error))


def hold_first(record: History, windows: Windows) -> Values:
    """[window, 1, zone]: the last reading at or before each start, within the warm-up."""
    held = []
    for start in windows.start:
        past = np.asarray(record.recorded.zone_c[start - record.warm_up : start + 1])[::-1]
        held.append(np.take_along_axis(past, np.argmax(~np.isnan(past), 0)[None], 0))
    return np.stack(held)


def repeat_yesterday(record: History, windows: Windows, rows: int) -> Values:
    """[window, row, zone]: the day before each start, repeated, and shifted to the first reading."""
    day = record.warm_up
    curves = np.asarray(record.recorded.zone_c)[windows.start[:, None] - day + np.arange(rows) % day]
    first = np.take_along_axis(curves, np.argmax(~np.isnan(curves), 1)[:, None], 1)
    return curves - first + hold_first(record, windows)


def energy_scores(predicted_w: Values, measured_w: Values, per_hour: int) -> dict[str, Any]:
    """For each fuel that is metered and used: NMBE and CV(RMSE) of its hourly total, as fractions.

    The watts are [window, row, fuel]. NMBE is positive when the model uses less than was measured.
    """
    scores = {}
    rows = min(per_hour, measured_w.shape[1])
    hours = measured_w.shape[1] // rows
    for number, fuel in enumerate(FUELS):
        predicted, measured = (
            watts[:, : hours * rows, number].reshape(-1, rows).mean(1, dtype=float)
            for watts in (predicted_w, measured_w)
        )
        predicted, measured = predicted[~np.isnan(measured)], measured[~np.isnan(measured)]
        if len(measured) > 1 and (mean := measured.mean()) > 0:
            error, freedom = measured - predicted, len(measured) - 1
            figures = {
                "nmbe": float(error.sum() / freedom / mean),
                "cv_rmse": float(np.sqrt((error**2).sum() / freedom) / mean),
            }
            meets = all(abs(figures[name]) <= limit for name, limit in GUIDELINE_14.items())
            scores[fuel] = figures | {
                "hours": len(measured),
                "mean_w": float(mean),
                "meets_guideline_14": meets,
            }
    return scores


def band_widths(error: Values, per_hour: int) -> list[float]:
    """For each hour of lead, the half-width that holds BAND of errors that begin a row after the start."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        firsts = range(0, error.shape[1], per_hour)
        widths = [np.nanquantile(np.abs(error[:, first : first + per_hour]), BAND) for first in firsts]
    return np.nan_to_num(np.fmax.accumulate(widths)).tolist()


def widths_by_row(widths: Sequence[float], per_hour: int, rows: int) -> Values:
    """The band at each row of a forecast: 0 at its start, and NaN past the horizon that was measured."""
    by_row = np.concatenate([[0], np.repeat(widths, per_hour), np.full(rows, np.nan)])
    return by_row[:rows]


def band_factor(usual: float, recent: Values) -> float:
    """How much wider the band is for the errors, as [window, ...], of forecasts that have just ended.

    A twin that has been worse than `usual`, its held-out TS-MAE, tends to stay so; and likewise if better.
    """
    maes = [mae for each in recent if (mae := mean_error(each, 0)) is not None]
    return (USUAL_WEIGHT + sum(maes) / max(usual, 1e-6)) / (USUAL_WEIGHT + len(maes))


def coverage(band: Mapping[str, Any], per_hour: int, error: Values, starts: pd.DatetimeIndex) -> float:
    """The share of errors in the band. Forecasts lie end to end, and each learns from those before."""
    widths, inside = widths_by_row(band["half_width_by_hour"], per_hour, error.shape[1] + 1)[1:, None], 0
    for start, own in zip(starts, error, strict=True):
        factor = band_factor(band["usual_mae"], error[(start - RECENT <= starts) & (starts < start)])
        inside += (np.abs(own) <= factor * widths).sum()
    return float(inside / (~np.isnan(error)).sum())


def zone_scores(labels: Sequence[str], error: Values) -> list[dict[str, Any]]:
    """Every zone that has readings, worst first."""
    error = np.asarray(error, float).reshape(-1, len(labels)).T
    scores: list[dict[str, Any]] = [
        {"name": label, "mae": float(np.nanmean(np.abs(own))), "bias": float(np.nanmean(own))}
        for label, own in zip(labels, error, strict=True)
        if not np.isnan(own).all()
    ]
    return sorted(scores, key=lambda zone: -zone["mae"])
