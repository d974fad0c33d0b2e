"""Fit a building's parameters to its telemetry."""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple, get_args

import jax
import numpy as np
import optuna

from bldgctl.building.directory import CALIBRATION, MODEL_INPUTS, Root, open_building
from bldgctl.building.times import Span, parse_duration
from bldgctl.calibration import scores
from bldgctl.calibration.physical.database import Database
from bldgctl.calibration.physical.descent import Refined, overlapping, refine, steps_per_stage
from bldgctl.calibration.physical.diagnostics import confirm_on_grid, posterior_sd_ratio
from bldgctl.calibration.physical.journal import STUDIES, Journal, Study
from bldgctl.calibration.physical.objective import (
    Problem,
    make_problem,
    misfit_gradient,
    padded,
    run_all,
    spread,
    temperature_error,
)
from bldgctl.calibration.physical.search import Sampler, search
from bldgctl.calibration.physical.space import Space, Vector, make_space
from bldgctl.calibration.split import choose_split
from bldgctl.errors import InputError, suggest
from bldgctl.physics.parameters import PAPER, PARAMETERS, PLANT, Physics
from bldgctl.recipes.on_demand import ensure_fetched
from bldgctl.runtime import use_device
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.history.record import History, read_history
from bldgctl.twin.history.windows import Windows, tile
from bldgctl.twin.model import Twin, describe, uncalibrated_twin

log = logging.getLogger(__name__)

UNDETERMINED = 0.7
"""A parameter is undetermined if the fit leaves more than this share of its prior standard deviation."""
BULKY = ("model", "history", "zones", "provenance")
"""Keys that are saved but not returned."""


class Sample(NamedTuple):
    """One side of the split."""

    record: History
    windows: Windows
    problem: Problem


def calibrate(
    name: str | None = None,
    *,
    trials: int = 1000,
    train: Sequence[str] | None = None,
    validate: Sequence[str] | None = None,
    horizon: str = "24h",
    physics: Physics = "full",
    sampler: Sampler = "cmaes",
    refine_steps: int | None = None,
    storage: str | None = None,
    seed: int = 0,
    device: str | None = None,
    root: Root = None,
    fetch: bool = False,
) -> dict[str, Any]:
    """Search with Optuna, refine by gradient, confirm on the full grid, and write `calibration.json`."""
    for flag, value, choices in (("physics", physics, Physics), ("sampler", sampler, Sampler)):
        if value not in get_args(choices):
            raise InputError(f"There is no {flag} '{value}'. {suggest(value, get_args(choices))}")
    if trials < 1 or (refine_steps or 0) < 0:
        raise InputError("--trials must be at least 1, and --refine-steps at least 0.")
    use_device(device)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    database = None if storage is None else Database(storage)
    name = ensure_fetched(name, root, fetch=fetch)
    building = open_building(name, root)
    # Workers that share a study may share the directory too, so they lock it only to write the result.
    with nullcontext() if database else building.writing():
        twin, telemetry = uncalibrated_twin(building, physics, afresh=True), load_telemetry(building)
        provenance = building.provenance(MODEL_INPUTS, synthetic=telemetry.synthetic, seed=seed)
        split, length = choose_split(twin, telemetry, train, validate), parse_duration(horizon)
        length = min(length, max(span.end - span.start for span in (*split.train, *split.validation)))
        record = read_history(twin, telemetry, split.train, length, hidden=split.validation, learn=True)
        twin, space = twin.with_habits(record.habits), make_space(twin.params)
        fitted = _sample(twin, space, record, split.train, length // record.step)
        held = None
        if split.validation:
            record = read_history(twin, telemetry, split.validation, length)
            held = _sample(twin, space, record, split.validation, length // record.step)
        del telemetry
        for note in dict.fromkeys((*fitted.record.notes, *record.notes)):
            log.warning("%s", note)

        settings = {
            "physics": physics,
            "sampler": sampler,
            "horizon_h": length.total_seconds() / 3600,
            "train": list(map(str, split.train)),
            "validation": list(map(str, split.validation)),
        }
        free = _free_parameters(twin, fitted, split.train, physics)
        key = hashlib.sha256(json.dumps([settings, provenance, free]).encode()).hexdigest()[:16]
        where = f"{building.name}-{key}" if database else f"{STUDIES}/{key}.log"
        study = database.study(where) if database else Journal(building.path / where)
        fitted = fitted._replace(problem=replace(fitted.problem, space=jax.device_put(space.only(free))))
        searched = [name for name in free if name in PARAMETERS and name not in PLANT]
        best, history = _search(study, space, fitted, searched, trials, sampler, seed)
        refined = Refined(best, [], 0.0, {}, None)
        if refines := physics == "full" and refine_steps != 0:
            steps = refine_steps or steps_per_stage(fitted.problem)
            refined = refine(fitted.problem, fitted.record, split.train, best, searched, steps, seed)
        params, *others = (jax.device_get(space.decode(u)) for u in (refined.best, *refined.ensemble))
        twin = replace(twin, params=params, ensemble=tuple(others))

        result = {"name": building.name, "data": provenance["data"], "trials": len(history), **settings}
        result |= {"replay": fitted.record.mode, "study": where, "storage": database and database.address}
        result |= _judge(twin, fitted, held, best, refined)
        result |= {
            "parameters": _parameters(twin, fitted, free if refines else searched, refined.best),
            "history": history,
        }
        result |= {"setpoint_range": _setpoint_range(fitted.record, split.train), "model": describe(twin)}
        with building.writing():
            building.write_result(CALIBRATION, result, provenance)
    return {key: value for key, value in result.items() if key not in BULKY} | {"trials_run": study.ran}


def _sample(twin: Twin, space: Space, record: History, spans: Sequence[Span], rows: int) -> Sample:
    if rows < 2:
        raise InputError(
            f"--horizon must span two steps of {record.step.total_seconds() / 60:g} min or more."
        )
    windows = tile(record, spans, rows)
    if not len(windows.start):
        raise InputError(
            f"No stretch of one --horizon in {', '.join(map(str, spans))} has two zone temperatures. "
            "Lengthen the horizon, or choose other spans."
        )
    return Sample(record, windows, make_problem(twin, space, record, windows, rows))


def _free_parameters(twin: Twin, fitted: Sample, spans: Sequence[Span], physics: Physics) -> list[str]:
    """Those that can change a forecast of this building, less any that building.yaml sets."""
    if physics == "paper":
        return list(PAPER)
    problem = fitted.problem
    windows = padded(spread(overlapping(fitted.record, spans, problem.rows), problem.batch), problem.batch)
    gradient = np.asarray(misfit_gradient(problem, np.zeros_like(problem.space.centre), windows)[1])
    fixed = {"north"} if twin.config.north_deg is not None or not twin.zones.drawn.any() else set()
    return [name for name in twin.params if name not in fixed and gradient[problem.space.where(name)].any()]


def _search(
    study: Study,
    space: Space,
    fitted: Sample,
    names: Sequence[str],
    trials: int,
    sampler: Sampler,
    seed: int,
) -> tuple[Vector, list[float]]:
    problem = fitted.problem
    windows = jax.device_put(spread(fitted.windows, problem.batch))

    def objective(batch: Sequence[Mapping[str, float]]) -> list[float]:
        return [float(temperature_error(problem, space.encode(values), windows)) for values in batch]

    first = {name: float(space.defaults[name]) for name in names}
    done = search(objective, first, trials, sampler, seed, study)
    history = [round(trial.values[0], 5) for trial in done]
    return space.encode(done[int(np.argmin(history))].params), history


def _judge(
    twin: Twin, fitted: Sample, held: Sample | None, searched: Vector, refined: Refined
) -> dict[str, Any]:
    ts_mae: dict[str, float | None] = {}
    energy: dict[str, Any] = {}
    for side, sample in (("train", fitted), ("validation", held)):
        names = [side, *(f"{kind}_{side}" for kind in ("search", "uncalibrated", "persistence", "yesterday"))]
        ts_mae |= dict.fromkeys(names)
        energy[side] = {}
        if sample is not None:
            record, windows, problem = last = sample
            fit, *rivals = (run_all(problem, u, windows) for u in (refined.best, searched, 0 * searched))
            naive = scores.hold_first(record, windows), scores.repeat_yesterday(record, windows, problem.rows)
            forecasts = [*(each.predicted_c for each in (fit, *rivals)), *naive]
            ts_mae |= {n: scores.mean_error(p, fit.measured_c) for n, p in zip(names, forecasts, strict=True)}
            energy[side] = scores.energy_scores(record.meters, fit)
    naive_best = min((ts_mae[f"{kind}_validation"] or np.inf) for kind in ("persistence", "yesterday"))
    if (ts_mae["validation"] or 0) > naive_best:
        log.warning(
            "The calibrated model forecasts no better than a naive rule does. Check units, clock and device "
            "places, and import airflow and weather if there are any."
        )
    bands = None
    if refined.held_out_error is not None:
        widths = scores.band_widths(refined.held_out_error, problem.per_hour)
        measured = scores.coverage(widths, problem.per_hour, fit) if held else None
        bands = {"nominal": scores.BAND, "validation_coverage": measured, "half_width_by_hour": widths}
    longest = int(np.argmax(last.windows.end - last.windows.start))
    grid = confirm_on_grid(twin, problem, last.windows.pick([longest]), fit.predicted_c[longest])
    zones = scores.zone_scores(twin.equipment.labels, fit)
    return {
        "ts_mae": ts_mae,
        "reduced_vs_grid_mae": grid.pop("reduced_vs_grid_mae"),
        "grid_check": grid,
        "energy": energy,
        "shrinkage": refined.shrinkage or None,
        "cross_validation": [
            {"shrinkage": key, "ts_mae": value} for key, value in refined.cross_validation.items()
        ],
        "ensemble": 1 + len(refined.ensemble),
        "bands": bands,
        "worst_zones": zones[:5],
        "zones": zones,
    }


def _parameters(twin: Twin, fitted: Sample, free: Sequence[str], u: Vector) -> dict[str, Any]:
    names, (_, windows, problem) = [name for name in free if name in PARAMETERS], fitted
    days = float((windows.end - windows.start).sum()) * problem.step_s / 86400
    doubt = posterior_sd_ratio(problem, u, names, spread(windows, problem.batch), days)
    described = {}
    for name in names:
        (default, low, high, unit, by_factor), value = PARAMETERS[name], float(twin.params[name])
        value = (value + 180) % 360 - 180 if name == "north" else value
        place = np.log(value / low) / np.log(high / low) if by_factor else (value - low) / (high - low)
        described[name] = {"value": value, "unit": unit, "default": default, "low": low, "high": high} | {
            "on_bound": bool(name != "north" and not 0.01 < place < 0.99),
            "determined": doubt[name] < UNDETERMINED,
        }
    if bound := [name for name, entry in described.items() if entry["on_bound"]]:
        log.warning(
            "On a bound of its range: %s. Such a value may stand in for something that the model or the data "
            "lacks; check the plan's scale, the units and the clock.",
            ", ".join(bound),
        )
    return described


def _setpoint_range(record: History, spans: Sequence[Span]) -> dict[str, list[float] | None]:
    rows = record.within(spans)
    seen = {name: values[rows][~np.isnan(values[rows])] for name, values in record.setpoints.items()}
    return {
        name: np.quantile(values, [0.01, 0.99]).tolist() if values.size else None
        for name, values in seen.items()
    }
