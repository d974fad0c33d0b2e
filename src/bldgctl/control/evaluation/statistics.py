"""Paired comparisons of a policy with the baseline. The unit is a day, as steps are not independent."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

LEAST_DAYS = 3
BREAKDOWN = ("discomfort_kh", "carbon_kg", "electricity_kwh", "gas_kwh")
SLIGHT, SLIGHT_K = 0.01, 0.01
"""A rate under this share of its peak, or discomfort under so many kelvin, is no base for a percentage."""

Values = NDArray[Any]


def gain_pct(value: float, baseline: float, floor: float = 0.0) -> float | None:
    """By how much `value` is higher, in percent of the baseline's size; None unless that is over `floor`."""
    return 100 * (value - baseline) / abs(baseline) if abs(baseline) > floor else None


def _error(daily: Values) -> tuple[float, float]:
    """The standard error of the mean, and its degrees of freedom.

    Weather lasts, so days count for less by their lag-1 autocorrelation, corrected for its bias.
    """
    centred, days = daily - daily.mean(), len(daily)
    lag = (centred[1:] @ centred[:-1]) / max(centred @ centred, 1e-300)
    lag = np.clip(lag + (1 + 3 * lag) / days, 0, 0.95)
    effective = max(days * (1 - lag) / (1 + lag), 2)
    return float(daily.std(ddof=1) / np.sqrt(effective)), effective - 1


def interval(
    daily: Values, seasons: Values | None = None, kinds: Values | None = None
) -> tuple[float, float] | None:
    """A 95% confidence interval for the mean of daily differences, in order; None for too few days.

    Each season is a block with a mean of its own, so a gain that differs between them does not widen it. The
    degrees of freedom are Satterthwaite's. Each of the `kinds` of day, such as Sunday, has an offset of its
    own too: their mix is the calendar's, and no matter of chance.
    """
    if len(daily) < LEAST_DAYS:
        return None
    blocks, kinds = _groups(seasons, len(daily)), _groups(kinds, len(daily))
    chance = daily
    if kinds.any():
        seasonal, weekly = np.eye(blocks.max() + 1)[blocks], np.eye(kinds.max() + 1)[kinds]
        design = np.hstack([seasonal, weekly])
        fitted, _, rank, _ = np.linalg.lstsq(design, daily)
        chance = (daily - design @ fitted) * np.sqrt((len(daily) - seasonal.shape[1]) / (len(daily) - rank))
    error, freedom = _blocked_error(chance, blocks) if blocks.any() else _error(chance)
    half = stats.t.ppf(0.975, freedom) * error
    return float(daily.mean() - half), float(daily.mean() + half)


def _groups(labels: Values | None, days: int) -> Values:
    """Numbered from 0. A group with too few days joins the largest."""
    if labels is None:
        return np.zeros(days, int)
    _, groups, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    return np.unique(np.where(sizes[groups] < LEAST_DAYS, sizes.argmax(), groups), return_inverse=True)[1]


def _blocked_error(daily: Values, blocks: Values) -> tuple[float, float]:
    """As `_error`, for blocks with means of their own. They share one autocorrelation."""
    parts = [daily[blocks == block] - daily[blocks == block].mean() for block in np.unique(blocks)]
    sizes, squares = np.array([len(part) for part in parts]), np.array([part @ part for part in parts])
    if not squares.any():
        return 0.0, 1.0
    lag = sum(part[1:] @ part[:-1] for part in parts) / squares.sum()
    lag = np.clip((sizes.mean() * lag + 1) / max(sizes.mean() - 4, 1), 0, 0.8)  # undoes its bias
    inflation = np.minimum((1 + lag) / (1 - lag), sizes / 2)
    variances = sizes * squares / (sizes - 1) * inflation / len(daily) ** 2
    freedoms = np.maximum(sizes * (1 - lag**2) / (1 + lag**2) - 1, 2)
    return float(np.sqrt(variances.sum())), float(variances.sum() ** 2 / (variances**2 / freedoms).sum())


def gain_interval(
    own: Values,
    baseline: Values,
    seasons: Values | None = None,
    others: Sequence[float] = (),
    kinds: Values | None = None,
) -> list[float] | None:
    """For `gain_pct` of daily values: the weather's part by the delta method for a ratio, and the model's.

    `others` has the gain in each other fit of the ensemble. The two parts add in squares.
    """
    if (gain := gain_pct(own.sum(), baseline.sum())) is None:
        return None
    if (found := interval(own - baseline * (own.sum() / baseline.sum()), seasons, kinds)) is None:
        return None
    half = 100 * (found[1] - found[0]) / 2 / abs(baseline.mean())
    if len(others):
        spread = np.sqrt(np.mean(np.square(np.subtract(others, gain))))
        half = np.hypot(half, stats.t.ppf(0.975, len(others)) * spread)
    return [float(gain - half), float(gain + half)]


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
    floors = {name: SLIGHT * float(baseline[name].max()) / hours for name in BREAKDOWN}
    floors["discomfort_kh"] = max(floors["discomfort_kh"], SLIGHT_K)
    for edge in np.unique(edges):
        rows = edges == edge
        days, which = np.unique(day[rows], return_inverse=True)
        entry: dict[str, Any] = {"outside_c": int(edge), "steps": int(rows.sum()), "days": len(days)}
        for name in BREAKDOWN:
            ours, theirs = own[name][rows] / hours, baseline[name][rows] / hours
            entry[name] = {
                "baseline": float(theirs.mean()),
                "policy": float(ours.mean()),
                "saving_pct": gain_pct(-float(ours.mean()), -float(theirs.mean()), floors[name]),
                "p_value": p_value(np.bincount(which, ours - theirs)),
            }
        bins.append(entry)
    return bins
