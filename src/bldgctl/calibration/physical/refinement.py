"""From the search's best trials to a fit: Levenberg-Marquardt steps, cross-validation and an ensemble."""

import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bldgctl.calibration.physical.gauss_newton import Curvature, Directions, Jacobian, directions
from bldgctl.calibration.physical.misfit import Errors, Floats, Loss
from bldgctl.calibration.physical.sample import FOLDS, TrainingSet
from bldgctl.physics.parameters import DELIVERY, PARAMETERS, PLANT, VARIATIONS
from bldgctl.progress import progress

log = logging.getLogger(__name__)

SHRINKAGES = (0.3, 0.03, 0.003)
"""Strongest first. A parameter one standard deviation from its prior costs half of this many kelvin, summed
over zone-days of training data, for a model whose error is USUAL_K.
"""
WIDE_WEIGHT = 0.01
"""The priors of building-wide parameters relax no further than this share of the errors. Those parameters
trade off against each other, and would run to their bounds.
"""
USUAL_K = 0.25
FIRM_PER_DAY = 2.0
PLANT_PER_DAY = 30.0
"""With FIRM_PER_DAY: how many observations a day counts as, against priors that physics sets, and against
those of the plant, whose meters are exact and whose parameters are few.
"""
STEPS = 8
"""The most Gauss-Newton steps at each shrinkage."""
START_STEPS, FOLD_STEPS = 2, 4
SETTLED = 0.004
"""A step that lowers the errors by less than about this share is the last."""
PIN = 1e6
MEMBERS = 8
WORST_MEMBER = 0.1
"""A member of the ensemble may fit worse than the best by about this share."""


class Refined(NamedTuple):
    best: Floats
    ensemble: Sequence[Floats] = ()
    shrinkage: float = 0.0
    cross_validation: Sequence[tuple[float, float]] = ()
    """Each shrinkage that was tried, with its held-out TS-MAE. Empty if there are too few data for two folds.
    """
    held_out_error: Floats | None = None
    """[window, row, zone], at the chosen shrinkage."""
    doubt: NDArray[np.float64] | None = None
    """For each entry, its standard deviation after the fit over that before: near 1 if the data says nothing.
    """
    search_gain: float | None = None
    """About the share by which the best start's errors were below the last's, when the best was chosen."""


class _Fit(NamedTuple):
    u: Floats
    errors: Errors
    jacobian: Jacobian
    damping: float


def prior_weights(data: TrainingSet, shrinkage: float) -> NDArray[np.float64]:
    """How hard each entry's prior pulls."""
    weights, days = np.zeros(len(data.space.centre)), max(data.days, 1.0)
    for name, where in data.space.slices().items():
        by_zone = name in VARIATIONS and VARIATIONS[name].shape[0] == "zones"
        if VARIATIONS[name].firm if name in VARIATIONS else PARAMETERS[name].spread:
            weights[where] = 1 / (FIRM_PER_DAY * days * (data.zones if by_zone else 1))
        elif name in PLANT or name.startswith("other_"):
            weights[where] = 1 / (PLANT_PER_DAY * days)
        else:
            unit = 1 / (USUAL_K * data.days * data.zones)
            least = 0 if name in VARIATIONS else min(SHRINKAGES[0] * unit, WIDE_WEIGHT)
            weights[where] = max(shrinkage * unit, least) * (1e-3 if name == "north" else 1)
    return weights


def _step(data: TrainingSet, fit: _Fit, curvature: Curvature, gradient: NDArray, diagonal: NDArray) -> Floats:
    """A Newton step. Entries that would cross a bound stop on it, and the others are solved for again."""
    least, most = np.asarray(data.space.low) - fit.u, np.asarray(data.space.high) - fit.u
    pinned, step = ((least >= 0) & (gradient > 0)) | ((most <= 0) & (gradient < 0)), np.zeros_like(fit.u)
    for _ in range(3):
        step = fit.jacobian.solve(curvature, diagonal + PIN * pinned, gradient - PIN * pinned * step)
        crossed, step = ((step < least) | (step > most)) & ~pinned, np.clip(step, least, most)
        if not crossed.any():
            break
        pinned |= crossed
    return step


def _descend(
    data: TrainingSet,
    u: Floats,
    along: Directions,
    prior: NDArray,
    steps: int,
    advance: Callable[[float], None],
) -> _Fit:
    errors, damping = data.errors([u])[0], 0.003

    def cost(u: Floats, errors: Errors) -> float:
        return data.misfit.cost(errors) + float(prior @ u**2) / 2

    for number in range(steps):
        fit = _Fit(u, errors, Jacobian(data.levels, data.space, u, along, number), damping)
        if not number:
            along = along.only(fit.jacobian.felt() | (u != 0))
        weights = data.misfit.linearised(errors).squares(errors)
        curvature, gradient = (
            fit.jacobian.curvature(weights),
            fit.jacobian.gradient(weights, errors) + prior * u,
        )
        best, before = (cost(u, errors), u, errors, damping * 100), cost(u, errors)
        for _ in range(2):
            # Squares overstate the curvature of absolute errors, so a longer step is tried too.
            choices = [(best[3] / 1000, 1.0), (best[3] / 100, 1.0), (best[3] / 100, 1.8), (best[3] / 10, 1.0)]
            tries = [
                data.clip(u + reach * _step(data, fit, curvature, gradient, prior + d))
                for d, reach in choices
            ]
            scored = zip(tries, data.errors(tries), choices, strict=True)
            found = min(((cost(v, e), v, e, choice[0]) for v, e, choice in scored), key=lambda each: each[0])
            best = found if found[0] < before else (*best[:3], best[3] * 1000)
            if found[0] < before:
                break
        _, u, errors, damping = best
        damping = float(np.clip(damping, 1e-5, 1))
        log.debug(
            "cost %.4f, damping %.0e, %d+%d, errors %s",
            best[0],
            damping,
            len(along.shared),
            along.local.shape[1],
            data.misfit.means(Errors(*map(np.abs, errors))).round(3),
        )
        advance(1)
        if before - best[0] < SETTLED:
            advance(steps - number - 1)
            break
    return fit._replace(u=u, errors=errors, damping=damping)


def _held_out(data: TrainingSet, fit: _Fit, prior: NDArray, folds: NDArray[np.intp]) -> Errors:
    """Each error as it would be had its fold been left out of the fit, with the errors taken as linear."""
    whole, held = data.misfit.linearised(fit.errors), fit.errors
    for fold in folds:
        inside = Errors(*(own == fold for own in data.misfit.fold))
        loss, now = whole.scaled(Errors(*map(np.logical_not, inside))), fit
        curvature = fit.jacobian.curvature(loss.squares(fit.errors))
        for _ in range(FOLD_STEPS):
            gradient = fit.jacobian.gradient(loss.squares(now.errors), now.errors) + prior * now.u
            step = _step(data, now, curvature, gradient, prior + 1e-5)
            now = now._replace(u=now.u + step, errors=fit.jacobian.moved(now.errors, step))
        held = Errors(*map(np.where, inside, now.errors, held))
    return held


def _refits(
    data: TrainingSet,
    fit: _Fit,
    losses: Sequence[Loss],
    centres: Sequence[Floats],
    prior: NDArray,
    damping: float,
    steps: int = 3,
) -> list[tuple[Floats, Errors]]:
    """The fit again, under each loss and with each centre for the priors. All keep the fit's Jacobian."""
    curvatures = [fit.jacobian.curvature(loss.squares(fit.errors)) for loss in losses]
    now, reach = [(fit.u, fit.errors)] * len(losses), np.ones(len(losses), np.float32)

    def cost(n: int, u: Floats, errors: Errors) -> float:
        return losses[n](errors) + float(prior @ (u - centres[n]) ** 2) / 2

    for _ in range(steps):
        tries = []
        for n, (u, errors) in enumerate(now):
            gradient = fit.jacobian.gradient(losses[n].squares(errors), errors) + prior * (u - centres[n])
            step = _step(
                data,
                fit._replace(u=u),
                curvatures[n],
                gradient,
                prior + np.where(centres[n] != 0, 0, damping),
            )
            tries.append(data.clip(u + reach[n] * step))
        for n, found in enumerate(zip(tries, data.errors(tries), strict=True)):
            # A new centre leads along a curved valley, so the first step may climb its side.
            if cost(n, *found) < cost(n, *now[n]) + WORST_MEMBER * 5 * (
                centres[n].any() and now[n][0] is fit.u
            ):
                now[n] = found
            else:
                reach[n] /= 2
    return now


def _ensemble(data: TrainingSet, fit: _Fit, prior: NDArray, seed: int) -> list[Floats]:
    """Randomised maximum likelihood: each member has its own draw from the priors, and weights on the folds.

    So what the logs determine varies little, and what they leave open varies as its prior does.
    """
    random, loss = np.random.default_rng([seed, 3]), data.misfit.linearised(fit.errors)
    drawn = np.zeros(len(fit.u), bool)
    for name, where in data.space.slices().items():
        drawn[where] = name in PLANT or name == "zone_headroom" or (name in DELIVERY and name in PARAMETERS)
    draws = random.standard_normal((MEMBERS // 2, len(fit.u))).clip(-1.5, 1.5) * drawn
    centres = [data.clip(draw) for draw in (*draws, *-draws)]
    shares = FOLDS * random.dirichlet(np.full(FOLDS, 2.0), MEMBERS)
    losses = [loss.scaled(Errors(*(share[fold] for fold in data.misfit.fold))) for share in shares]
    felt, members = fit.jacobian.felt(), []
    for centre, (u, errors) in zip(centres, _refits(data, fit, losses, centres, prior, 0.01, 4), strict=True):
        excess = data.misfit.cost(errors) - data.misfit.cost(fit.errors)
        log.debug("member %.3f %.2f", excess, np.abs(u - fit.u).max())
        members.append(
            np.where(felt, fit.u + (u - fit.u) * np.sqrt(WORST_MEMBER / max(excess, WORST_MEMBER)), centre)
        )
    return [np.float32(member) for member in members]  # type: ignore[misc]


def refine(
    data: TrainingSet, starts: Sequence[Floats], searched: NDArray[np.bool_], steps: int, seed: int
) -> Refined:
    """`starts` differ in the entries `searched`. Each is refined in those, and the best in all."""
    along, prior = directions(data.space, data.zones), prior_weights(data, SHRINKAGES[0])
    folds = np.unique(data.misfit.fold.by_zone[data.misfit.share.by_zone > 0])
    stages = []
    with progress("Refining", len(starts) * START_STEPS + len(SHRINKAGES) * steps) as advance:
        begun = [_descend(data, u, along.only(searched), prior, START_STEPS, advance) for u in starts]
        costs = [data.misfit.cost(fit.errors) + float(prior @ fit.u**2) / 2 for fit in begun]
        u = begun[int(np.argmin(costs))].u
        del begun
        best: tuple[float, float, _Fit, Floats | None] | None = None
        for shrinkage in SHRINKAGES:
            prior = prior_weights(data, shrinkage)
            fit = _descend(data, u, along, prior, steps, advance)
            u = fit.u
            if len(folds) < 2:
                best = (0.0, shrinkage, fit, None)
                break
            held = _held_out(data, fit, prior, folds)
            error = data.zone_errors(u, held.by_zone - fit.errors.by_zone)
            stages.append((shrinkage, float(np.nanmean(np.abs(error)))))
            score = data.misfit.cost(held)
            log.debug("shrinkage %s: held-out cost %.4f, TS-MAE %.3f", shrinkage, score, stages[-1][1])
            if best is not None and score > best[0] - SETTLED:
                break
            best = (score, shrinkage, fit, error)
    assert best is not None
    _, shrinkage, fit, held_out_error = best
    prior = prior_weights(data, shrinkage)
    with progress("Drawing the ensemble", None):
        ensemble = _ensemble(data, fit, prior, seed)
    observations = FIRM_PER_DAY * data.days * data.zones
    curvature = fit.jacobian.curvature(data.misfit.linearised(fit.errors).squares(fit.errors))
    variance = fit.jacobian.variances(curvature, np.full(len(u), 1 / observations)) / observations
    return Refined(
        best=fit.u,
        ensemble=ensemble,
        shrinkage=shrinkage,
        cross_validation=stages,
        held_out_error=held_out_error,
        doubt=np.sqrt(np.minimum(variance, 1)),
        search_gain=float(-np.expm1(min(costs) - costs[-1])),
    )
