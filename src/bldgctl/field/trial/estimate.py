"""The saving that a trial shows, from its days' costs.

Each part of the day has its own regression, with a log link so that the saving is a share of the load:

    E[cost] = exp(weather and calendar terms + effect x policy)

It is fitted by Poisson quasi-likelihood. That weighs days by their cost, so the estimate is the share of the
whole bill, and with days drawn by lot it stays consistent if the weather terms are wrong (Rosenblum and van
der Laan, 2010, doi:10.2202/1557-4679.1138). Leave-one-out error chooses how many terms the days can bear.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Floats = NDArray[np.float64]

LEVEL = 0.95
POWER = 0.8
MOST_CORRELATION = 0.9


class TrialDays(NamedTuple):
    """One entry for each day, in order. A weather series is None if it is not known."""

    number: NDArray[np.int64]
    """Days since the first, which shows the gaps."""
    policy: NDArray[np.bool_]
    weekday: NDArray[np.int64]
    workday: NDArray[np.bool_]
    after_day_off: NDArray[np.bool_]
    outside_c: Floats | None
    yesterday_c: Floats | None = None
    sun_w_m2: Floats | None = None


class Estimate(NamedTuple):
    value: float
    error: float
    """The standard error."""
    freedom: int
    """Degrees of freedom."""

    @property
    def interval(self) -> tuple[float, float]:
        half = float(stats.t.ppf((1 + LEVEL) / 2, self.freedom)) * self.error
        return self.value - half, self.value + half


class CostRatio(NamedTuple):
    log_ratio: Estimate
    """Of the cost with the policy on all days to the cost with it on none."""
    without: Floats
    """[part, day]: the cost under the building's own control, by the regression."""
    terms: list[str]

    @property
    def saving_pct(self) -> float:
        return float(-100 * np.expm1(self.log_ratio.value))

    @property
    def interval_pct(self) -> list[float]:
        return [float(-100 * np.expm1(min(end, 50))) for end in reversed(self.log_ratio.interval)]


class _PoissonFit(NamedTuple):
    effect: float
    without: Floats
    weights: Floats
    """Times `residuals`: what the effect would lose if each day were left out."""
    residuals: Floats
    loss: float
    size: int


def cost_ratio(days: TrialDays, parts: Sequence[Floats]) -> CostRatio:
    """`parts` are each day's cost in each part of the day, and NaN where that part is left out."""
    count = len(days.number)
    without, acted, weights, residuals = (np.zeros((len(parts), count)) for _ in range(4))
    size, terms, doubt = 0, [], np.zeros(len(parts))
    for index, cost in enumerate(parts):
        used = np.isfinite(cost)
        kinds = min(_kinds(days, used), key=partial(_loss_with, days, cost, used))
        fits = [(_fit(each, days.policy, cost, used), names) for each, names in _designs(days, used, kinds)]
        fit, names = min(fits, key=lambda pair: pair[0].loss)
        # Terms that fit nearly as well give other answers, and the interval must allow for the choice.
        support = np.array([(fit.loss + 1e-300) / (other.loss + 1e-300) for other, _ in fits]) ** (
            used.sum() / 8
        )
        doubt[index] = np.sqrt(
            np.average([(other.effect - fit.effect) ** 2 for other, _ in fits], weights=support)
        )
        # Where the part is left out, the weather may lie beyond what the fit saw.
        without[index] = np.minimum(fit.without, fit.without[used].max())
        acted[index] = without[index] * np.exp(fit.effect)
        weights[index, used], residuals[index, used] = fit.weights, fit.residuals
        if used.all():
            size, terms = max(size, fit.size), names
    share = acted.sum(1) / acted.sum()
    variance = _variance(days.number, share[:, None] * weights, residuals, int(share.argmax()), size)
    variance += float(share @ doubt) ** 2
    freedom = int(min(count - size, 2 * min(days.policy.sum(), (~days.policy).sum()) - 2))
    ratio = Estimate(float(np.log(acted.sum() / without.sum())), float(np.sqrt(variance)), max(freedom, 1))
    return CostRatio(ratio, without, terms)


def difference(days: TrialDays, values: Floats) -> Estimate | None:
    """The policy's effect on a daily figure that may be 0, by least squares. NaN leaves a day out."""
    used = np.isfinite(values)
    if min((used & days.policy).sum(), (used & ~days.policy).sum()) < 3:
        return None
    best = None
    for design, _ in _designs(days, used, next(_kinds(days, used))):
        matrix = np.column_stack([design, days.policy])[used]
        inverse = np.linalg.pinv(matrix)
        coefficients = inverse @ values[used]
        leverage = np.minimum((matrix * inverse.T).sum(1), 0.95)
        residuals = (values[used] - matrix @ coefficients) / (1 - leverage)
        if best is None or (residuals**2).sum() < best[0]:
            variance = _variance(days.number[used], inverse[-1:], residuals[None], 0, matrix.shape[1])
            found = Estimate(float(coefficients[-1]), float(np.sqrt(variance)), len(matrix) - matrix.shape[1])
            best = (residuals**2).sum(), found
    return None if best is None else best[1]


def days_to_settle(found: CostRatio, days: int, least_pct: float) -> int:
    """How many more days would give an interval clear of 0, four times in five, if the saving is as found.

    A saving below `least_pct` is taken to be that large. It is 0 if the interval is clear already.
    """
    low, high = found.log_ratio.interval
    if low > 0 or high < 0:
        return 0
    effect = max(abs(found.log_ratio.value), -np.log1p(-least_pct / 100))
    errors = stats.norm.ppf((1 + LEVEL) / 2) + stats.norm.ppf(POWER)
    return max(int(np.ceil(days * ((errors * found.log_ratio.error / effect) ** 2 - 1))), 0)


def _kinds(days: TrialDays, used: NDArray[np.bool_]) -> Iterator[list[Floats]]:
    """Ways to tell kinds of day apart. A building may open on Saturdays, whatever its settings say."""
    off = [days.weekday == day for day in np.unique(days.weekday[~days.workday])[1:]]
    work = [days.weekday == day for day in np.unique(days.weekday[days.workday])[1:]]
    for number, more in enumerate(([], off, off + work)):
        flags = [flag for flag in (days.workday, *more) if 0 < flag[used].sum() < used.sum()]
        if not number or (more and 3.5 * (len(flags) + 2) <= used.sum()):
            yield [flag.astype(float) for flag in flags]


def _loss_with(days: TrialDays, cost: Floats, used: NDArray[np.bool_], kinds: list[Floats]) -> float:
    plain = islice(_designs(days, used, kinds, extras=False), 2)
    return min(_fit(design, days.policy, cost, used).loss for design, _ in plain)


def _designs(
    days: TrialDays, used: NDArray[np.bool_], kinds: list[Floats], *, extras: bool = True
) -> Iterator[tuple[Floats, list[str]]]:
    """The sets of terms to choose from. Each has the kind of day and the temperature, where they vary."""
    names = ["kind of day"] * bool(kinds)
    shapes: list[list[Floats]] = [[]]
    if days.outside_c is not None and np.ptp(days.outside_c[used]) > 0.5:
        names.append("outside temperature")
        shapes = [_spline(days.outside_c, used, knots) for knots in (2, 3, 4, 5)]
        if kinds and 8 <= kinds[0][used].sum() <= used.sum() - 8:
            shapes += [[*shape, *(kinds[0] * column for column in shape[:2])] for shape in shapes]
    found = _extras(days, used) if extras else []
    choices = [[], *([extra] for extra in found), *[found] * (len(found) > 1)]
    for number, (shape, chosen) in enumerate(product(shapes, choices)):
        columns = [np.ones(len(used)), *kinds, *shape, *(values for _, values in chosen)]
        if not number or 3.5 * len(columns) <= used.sum():
            yield np.column_stack(columns), names + [name for name, _ in chosen]


def _extras(days: TrialDays, used: NDArray[np.bool_]) -> list[tuple[str, Floats]]:
    extras = []
    if days.after_day_off[used].sum() >= 4:
        extras.append(("the first day after a break", days.after_day_off.astype(float)))
    for name, values in (("sun", days.sun_w_m2), ("the day before's temperature", days.yesterday_c)):
        if values is not None and np.ptp(values[used]) > 0.5:
            extras.append((name, _standard(values, used)))
    if np.count_nonzero(np.diff(days.policy[used])) >= 4:
        extras.append(("drift", _standard(days.number.astype(float), used)))
    return extras


def _standard(values: Floats, used: NDArray[np.bool_]) -> Floats:
    return (values - values[used].mean()) / values[used].std()


def _spline(values: Floats, used: NDArray[np.bool_], count: int) -> list[Floats]:
    """A natural cubic spline with `count` knots, which is straight beyond the outer ones."""
    x = _standard(values, used)
    knots = np.unique(np.quantile(x[used], np.linspace(0.05, 0.95, count)))
    cubes = [
        (np.maximum(x - knot, 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / (knots[-1] - knot)
        for knot in knots[:-1]
    ]
    return [x, *(cube - cubes[-1] for cube in cubes[:-1])]


def _fit(design: Floats, policy: NDArray[np.bool_], cost: Floats, used: NDArray[np.bool_]) -> _PoissonFit:
    matrix, scale = np.column_stack([design, policy])[used], cost[used].mean()
    y = cost[used] / scale
    mean, ridge = (y + 0.2) / 1.2, 1e-8 * np.eye(matrix.shape[1])
    for _ in range(30):  # iteratively reweighted least squares
        solve = np.linalg.inv((matrix.T * mean) @ matrix + ridge) @ matrix.T
        coefficients = solve @ (mean * np.log(mean) + y - mean)
        mean, before = np.exp(np.clip(matrix @ coefficients, -14, 14)), mean
        if np.abs(mean - before).max() < 1e-4:
            break
    leverage = np.minimum((matrix * solve.T).sum(1) * mean, 0.95)
    left_out = (y - mean) / (1 - leverage)
    return _PoissonFit(
        effect=float(coefficients[-1]),
        without=scale * np.exp(np.clip(design @ coefficients[:-1], -14, 14)),
        weights=solve[-1] * np.sqrt(mean),
        residuals=left_out / np.sqrt(mean),
        loss=float((left_out**2).sum()),
        size=matrix.shape[1],
    )


def _variance(number: NDArray[np.int64], weights: Floats, residuals: Floats, main: int, size: int) -> float:
    """The jackknife's variance, widened where one day's error carries into the next.

    The errors are taken to be autoregressive. With days drawn by lot that changes little; with whole weeks on
    each side it matters. `main` is the part of the day whose errors give the correlation.
    """
    variance = float(((weights * residuals).sum(0) ** 2).sum())
    errors, adjacent = residuals[main], np.diff(number) == 1
    if not adjacent.any() or not variance:
        return variance
    seen = (errors[1:] * errors[:-1])[adjacent].mean() / max((errors**2).mean(), 1e-300)
    # Fitted terms absorb part of the correlation.
    correlation = np.clip(seen + (1 + size * max(seen, 0) + 3 * seen) / len(number), 0, MOST_CORRELATION)
    own = weights[main]
    widening = own @ correlation ** np.abs(number[:, None] - number) @ own / max(own @ own, 1e-300)
    return variance * max(float(widening), 1.0)
