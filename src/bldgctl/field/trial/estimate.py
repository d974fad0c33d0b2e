"""The saving that a trial shows, from its days' costs.

Each part of the day has its own regression. It predicts each day's cost with the policy and without, and the
saving compares the two sums. The regression is one of two kinds:

    E[cost] = exp(calendar terms + a curve of the mean temperature + effect x policy)
    E[cost] = the usual cost of that kind of day x (a + b x heating degrees + c x cooling degrees)

In the second, the policy adds a constant, or has its own a, or its own a, b and c. The first is fitted by
Poisson quasi-likelihood and the second by least squares. Leave-one-out error chooses among them. With days
drawn by lot, the first stays consistent even if its weather terms are wrong (Rosenblum and van der Laan,
2010, doi:10.2202/1557-4679.1138).
"""

from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Floats = NDArray[np.float64]

LEVEL = 0.95
POWER = 0.8
MOST_CORRELATION = 0.9
BASES_C = ((13.0, 13.0), (10.0, 17.0), (17.0, 17.0))
"""Below the first a building may need heat, and above the second cooling."""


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
    degrees: Sequence[tuple[Floats, Floats]] = ()
    """Mean heating and cooling degrees, from each of BASES_C."""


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


class _Candidate(NamedTuple):
    without: Floats
    """[day, term]: the design matrix if the building had had every day."""
    acted: Floats
    """The same if the policy had."""
    log_link: bool
    names: list[str]


class _Regression(NamedTuple):
    costs: Floats
    """[side, day]: the predicted cost without the policy, and with it."""
    weights: Floats
    """[side, day used]: a day's influence. Times its residual, it is what the side's sum loses without it."""
    residuals: Floats
    """Of each day, from the fit to the others."""
    size: int
    names: list[str]


def cost_ratio(days: TrialDays, parts: Sequence[Floats]) -> CostRatio:
    """`parts` are each day's cost in each part of the day, and NaN where that part is left out.

    The last part has every day. The others have too few to bear more than the calendar and the temperature.
    """
    chosen = [_choose(days, cost, extras=cost is parts[-1]) for cost in parts]
    totals = np.maximum(sum(best.costs.sum(1) for best, _, _ in chosen), 1e-6 * parts[-1].sum())
    gradient = np.array([-1, 1]) / totals  # of the log of their ratio
    weights, residuals = (np.zeros((len(parts), len(days.number))) for _ in range(2))
    doubt = 0.0
    for index, (cost, (best, spread, rivals)) in enumerate(zip(parts, chosen, strict=True)):
        weights[index, np.isfinite(cost)] = gradient @ best.weights * spread
        residuals[index, np.isfinite(cost)] = best.residuals / spread
        # Terms that fit nearly as well give other answers, and the interval must allow for the choice.
        apart = [(gradient @ (other.costs - best.costs).sum(1)) ** 2 for _, other in rivals]
        doubt += np.sqrt(np.average(apart, weights=[support for support, _ in rivals]))
    main = chosen[-1][0]
    variance = _variance(days.number, weights, residuals, main.size) + doubt**2
    freedom = int(min(len(days.number) - main.size, 2 * min(days.policy.sum(), (~days.policy).sum()) - 2))
    ratio = Estimate(float(np.log(totals[1] / totals[0])), float(np.sqrt(variance)), max(freedom, 1))
    return CostRatio(ratio, np.array([best.costs[0] for best, _, _ in chosen]), main.names)


def _choose(
    days: TrialDays, cost: Floats, *, extras: bool
) -> tuple[_Regression, Floats, list[tuple[float, _Regression]]]:
    """The regression that predicts best, each day's expected error, and all of them with their support."""
    used = np.isfinite(cost)
    plain = [
        (kinds, _fit(candidate, days.policy, cost))
        for kinds in _kinds(days, used)
        for candidate in islice(_curves(days, used, kinds, extras=False), 2)
    ]
    spread = np.sqrt(np.median([fit.costs.mean(0)[used] for _, fit in plain], 0) + 0.1 * cost[used].mean())

    def loss(fit: _Regression) -> float:
        return float(((fit.residuals / spread) ** 2).sum()) + 1e-300

    kinds, _ = min(plain, key=lambda pair: loss(pair[1]))
    candidates = [
        *_curves(days, used, kinds, extras=extras),
        *_lines(days, cost),
    ]
    # A side that used nothing has no logarithm.
    if min(cost[used & (days.policy == side)].mean() for side in (False, True)) < 0.02 * cost[used].mean():
        candidates = [each for each in candidates if not each.log_link]
    fits = [_fit(candidate, days.policy, cost) for candidate in candidates]
    # With few days, a curve can fit them all and run away on the side that it did not see.
    reach = [max(fit.costs.max() / 3, -4 * fit.costs.min()) for fit in fits]
    fits = [fit for fit, far in zip(fits, reach, strict=True) if far <= max(cost[used].max(), min(reach))]
    best = min(fits, key=loss)
    return best, spread, [((loss(best) / loss(fit)) ** (used.sum() / 8), fit) for fit in fits]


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
            variance = _variance(days.number[used], inverse[-1:], residuals[None], matrix.shape[1])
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


def _curves(
    days: TrialDays, used: NDArray[np.bool_], kinds: list[Floats], *, extras: bool = True
) -> Iterator[_Candidate]:
    for design, names in _designs(days, used, kinds, extras=extras):
        without, acted = (np.column_stack([design, np.full(len(used), side)]) for side in (0.0, 1.0))
        yield _Candidate(without=without, acted=acted, log_link=True, names=names)


def _lines(days: TrialDays, cost: Floats) -> Iterator[_Candidate]:
    """Regressions on degrees, in which each kind of day scales the whole load."""
    used, sides = np.isfinite(cost), (days.policy, ~days.policy)
    for number, kinds in enumerate(islice(_kinds(days, used), 2)):
        calendar = np.column_stack([np.ones(len(used)), *kinds])
        usual = np.maximum(calendar @ np.linalg.lstsq(calendar[used], cost[used])[0], 0) / cost[used].mean()
        loads = [[usual]] * (not number) + [
            [usual, *(usual * k for k in pair if (k[used] > 0.1).sum() >= 4)] for pair in days.degrees
        ]
        for place, load in enumerate(loads):
            # The policy can have its own slope only in weather that both sides have met.
            shared = [k for k in load[1:] if min((k[side & used] > 0.5).sum() for side in sides) >= 4]
            for own in ([calendar[:, 0]], [usual], *[[usual, *shared]] * bool(shared)):
                design = np.column_stack([calendar, *load[1:]])
                if (number, place) == (0, 0) or 3 * (design.shape[1] + len(own)) <= used.sum():
                    without, acted = (np.column_stack([design, *(side * k for k in own)]) for side in (0, 1))
                    names = ["kind of day"] * bool(kinds) + ["heating and cooling degrees"] * (len(load) > 1)
                    yield _Candidate(without=without, acted=acted, log_link=False, names=names)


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


def _fit(candidate: _Candidate, policy: NDArray[np.bool_], cost: Floats) -> _Regression:
    used, sides = np.isfinite(cost), np.stack([candidate.without, candidate.acted])
    matrix, scale = np.where(policy[:, None], sides[1], sides[0])[used], cost[used].mean()
    y, ridge = cost[used] / scale, 1e-8 * np.eye(matrix.shape[1])
    if candidate.log_link:
        mean = (y + 0.2) / 1.2
        for _ in range(30):  # iteratively reweighted least squares
            solve = np.linalg.inv((matrix.T * mean) @ matrix + ridge) @ matrix.T
            coefficients = solve @ (mean * np.log(mean) + y - mean)
            mean, before = np.exp(np.clip(matrix @ coefficients, -14, 14)), mean
            if np.abs(mean - before).max() < 1e-4:
                break
        predicted = slopes = np.exp(np.clip(sides @ coefficients, -14, 14))
        leverage = (matrix * solve.T).sum(1) * mean
    else:
        solve = np.linalg.inv(matrix.T @ matrix + ridge) @ matrix.T
        mean, predicted, slopes = matrix @ solve @ y, sides @ solve @ y, np.ones(sides.shape[:2])
        leverage = (matrix * solve.T).sum(1)
    # On a day that is left out, the weather may lie beyond what the fit saw.
    predicted = np.where(used, predicted, np.clip(predicted, 0, predicted[:, used].max()))
    linear = (y - mean) / (1 - np.minimum(leverage, 0.98))
    # Under the log link, a day's pull on its own prediction is a factor.
    left_out = y - mean * np.exp(np.clip((y - mean - linear) / np.maximum(mean, 1e-6), -5, 5))
    return _Regression(
        costs=scale * predicted,
        weights=np.einsum("sd,sdt->st", np.minimum(slopes, slopes[:, used].max()), sides) @ solve,
        residuals=scale * np.where(candidate.log_link, left_out, linear),
        size=matrix.shape[1],
        names=candidate.names,
    )


def _variance(number: NDArray[np.int64], weights: Floats, residuals: Floats, size: int) -> float:
    """The jackknife's variance, widened where one day's error carries into the next.

    The errors are taken to be autoregressive. With days drawn by lot that changes little; with whole weeks on
    each side it matters. The last part of the day gives the correlation.
    """
    variance = float(((weights * residuals).sum(0) ** 2).sum())
    errors, adjacent = residuals[-1], np.diff(number) == 1
    if not adjacent.any() or not variance:
        return variance
    seen = (errors[1:] * errors[:-1])[adjacent].mean() / max((errors**2).mean(), 1e-300)
    # Fitted terms absorb part of the correlation.
    correlation = np.clip(seen + (1 + size * max(seen, 0) + 3 * seen) / len(number), 0, MOST_CORRELATION)
    own = weights[-1]
    widening = own @ correlation ** np.abs(number[:, None] - number) @ own / max(own @ own, 1e-300)
    return variance * max(float(widening), 1.0)
