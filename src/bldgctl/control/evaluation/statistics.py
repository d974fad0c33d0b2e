"""Paired comparisons of a policy with the baseline. The unit is a day, as steps are not independent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

LEAST_DAYS = 3
BREAKDOWN = ("discomfort_kh", "carbon_kg", "electricity_kwh", "gas_kwh")

Values = NDArray[Any]


def gain_pct(value: float, baseline: float) -> float | None:
    """By how much `value` is higher, as a percentage of the size of the baseline's."""
    return 100 * (value - baseline) / abs(baseline) if baseline else None


def _error(daily: Values) -> tuple[float, float]:
    """The standard error of the mean, and its degrees of freedom.

    Weather lasts, so days count for less by their lag-1 autocorrelation, corrected for its bias.
    """
    centred, days = daily - daily.mean(), len(daily)
    lag = (centred[1:] @ centred[:-1]) / max(centred @ centred, 1e-300)
    lag = np.clip(lag + (1 + 3 * lag) / days, 0, 0.95)
    effective = max(days * (1 - lag) / (1 + lag), 2)
    return float(daily.std(ddof=1) / np.sqrt(effective)), effective - 1


def interval(daily: Values) -> tuple[float, float] | None:
    """A 95% confidence interval for the mean of daily differences, in order; None for too few days."""
    if len(daily) < LEAST_DAYS:
        return None
    error, freedom = _error(daily)
    half = stats.t.ppf(0.975, freedom) * error
    return float(daily.mean() - half), float(daily.mean() + half)


def gain_interval(own: Values, baseline: Values) -> list[float] | None:
    """For `gain_pct` of daily returns, by the delta method for a ratio."""
    if (gain := gain_pct(own.sum(), baseline.sum())) is None:
        return None
    found = interval(own - baseline * (own.sum() / baseline.sum()))
    return found and [float(gain + 100 * end / abs(baseline.mean())) for end in found]  # type: ignore[return-value]


def p_value(daily: Values) -> float | None:
    """Two-sided, for a mean daily difference of 0."""
    if len(daily) < LEAST_DAYS or not daily.any():
        return None
    error, freedom = _error(daily)
    return float(2 * stats.t.sf(abs(daily.mean()) / error, freedom)) if error else 0.0


def by_outside_temperature(
    own: Mapping[str, Values],
    baseline: Mapping[str, Values],
    outside_c: Values,
    day: NDArray[np.intp],
    hours: float,
) -> list[dict[str, Any]]:
    """The paper's breakdown, in bins of a degree. Every array has a value for each step of `hours`."""
    bins, edges = [], np.floor(outside_c)
    for edge in np.unique(edges):
        rows = edges == edge
        days, which = np.unique(day[rows], return_inverse=True)
        entry: dict[str, Any] = {"outside_c": int(edge), "steps": int(rows.sum()), "days": len(days)}
        for name in BREAKDOWN:
            ours, theirs = own[name][rows] / hours, baseline[name][rows] / hours
            entry[name] = {
                "baseline": float(theirs.mean()),
                "policy": float(ours.mean()),
                "saving_pct": gain_pct(-float(ours.mean()), -float(theirs.mean())),
                "p_value": p_value(np.bincount(which, ours - theirs)),
            }
        bins.append(entry)
    return bins
