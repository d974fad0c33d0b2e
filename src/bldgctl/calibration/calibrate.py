"""Fit a building's parameters to its telemetry."""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import optuna

from bldgctl.building import fields
from bldgctl.building.directory import CALIBRATION, MODEL_INPUTS, Root, open_building
from bldgctl.building.times import parse_duration
from bldgctl.calibration.operation import learn_operation, with_shifts
from bldgctl.calibration.physical.diagnostics import describe_parameters
from bldgctl.calibration.physical.judging import judge
from bldgctl.calibration.physical.misfit import Floats
from bldgctl.calibration.physical.priors import priors_from_logs
from bldgctl.calibration.physical.refinement import STEPS, Refined, refine
from bldgctl.calibration.physical.sample import TrainingSet
from bldgctl.calibration.physical.search import Sampler, basins, search
from bldgctl.calibration.physical.space import make_space
from bldgctl.calibration.physical.studies.database import Database
from bldgctl.calibration.physical.studies.journal import STUDIES, Journal, Study
from bldgctl.calibration.split import choose_split
from bldgctl.calibration.verdict import verdict
from bldgctl.errors import InputError, suggest
from bldgctl.physics.parameters import PARAMETERS, PLANT, Physics
from bldgctl.recipes.on_demand import ensure_fetched
from bldgctl.recipes.smart_buildings.origin import PAPER_TS_MAE_C, read_origin
from bldgctl.runtime import use_device
from bldgctl.telemetry.clock_check import clock_offsets
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.history.record import gravest_notes, read_history
from bldgctl.twin.model import describe, uncalibrated_twin

log = logging.getLogger(__name__)

Replay = Literal["recorded", "thermostat"]
BULKY = ("model", "history", "zones", "provenance")
"""Keys that are saved but not returned."""


def calibrate(
    name: str | None = None,
    *,
    trials: int = 1000,
    train: Sequence[str] | None = None,
    validate: Sequence[str] | None = None,
    horizon: str = "24h",
    replay: Replay | None = None,
    physics: Physics = "full",
    sampler: Sampler = "cmaes",
    refine_steps: int | None = None,
    storage: str | None = None,
    seed: int = 0,
    device: str | None = None,
    root: Root = None,
    fetch: bool = False,
) -> dict[str, Any]:
    """Learn how a building is run, fit its twin to its telemetry, and write `calibration.json`.

    Args:
        name: The building; by default the one last worked on.
        trials: Trials of the search in all, counting earlier runs.
        train, validate: Spans such as "2023-07-10/2023-07-13". `validate=["none"]` holds nothing out.
        horizon: The length of each forecast.
        replay: Which scores are the headline: "recorded" for the replay of logged airflow and heat, or
            "thermostat" for the closed loop. By default the first, if those are logged.
        physics: "paper" fits the nine parameters of the Smart Buildings Control Suite alone.
        sampler: "cmaes" or "tpe".
        refine_steps: The most Gauss-Newton steps at each shrinkage; 0 keeps the search's result.
        storage: A database URL, through which workers share the search.
        fetch: Download a public building that is not there yet.
        seed, device, root: As for every command.

    Returns:
        The scores (`ts_mae` in °C, and `energy`), the same for the `closed_loop`, the `operation` that was
        learnt, the `parameters`, and the `verdict`.
    """
    for flag, value, choices in (
        ("physics", physics, Physics),
        ("sampler", sampler, Sampler),
        ("replay", replay or "recorded", Replay),
    ):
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
        twin = twin.with_operation(learn_operation(twin, telemetry, split.train))
        record = read_history(twin, telemetry, split.train, length, hidden=split.validation, learn=True)
        twin, sides = twin.with_habits(record.habits), {"train": (record, split.train)}
        if split.validation:
            sides["validation"] = read_history(twin, telemetry, split.validation, length), split.validation
        faults = tuple(map(str, clock_offsets(telemetry.table, twin.config.longitude)))
        del telemetry
        for note in (*faults, *gravest_notes(each for each, _ in sides.values())):
            log.warning("%s", note)
        if replay == "recorded" != record.mode:
            raise InputError(
                f"{building.name} logs no airflow or heat to replay. Import {fields.AIRFLOW} or "
                f"{fields.HVAC_HEAT}, or leave out --replay."
            )
        space = make_space(priors_from_logs(twin, record, record.within(split.train)))
        data = TrainingSet(twin, space, record, split.train, length // record.step)

        settings = {
            "physics": physics,
            "sampler": sampler,
            "horizon_h": length.total_seconds() / 3600,
            "train": list(map(str, split.train)),
            "validation": list(map(str, split.validation)),
        }
        slices, moves = space.slices(), np.asarray(space.low < space.high)
        free = [name for name in PARAMETERS if name in slices and moves[slices[name]].any()]
        refines = physics == "full" and refine_steps != 0
        compiler = ThreadPoolExecutor(1)
        if refines:
            data.compile(compiler)
        searched = _searched(data, free) if physics == "full" else free
        key = hashlib.sha256(json.dumps([settings, provenance, searched]).encode()).hexdigest()[:16]
        where = f"{building.name}-{key}" if database else f"{STUDIES}/{key}.log"
        study = database.study(where) if database else Journal(building.path / where)
        starts, history = _search(study, data, searched, trials, sampler, seed)
        refined = Refined(best=starts[0])
        compiler.shutdown()
        if refines:
            wide = np.isin(np.arange(len(moves)), [slices[name].start for name in free])
            refined = refine(data, [*starts, 0 * starts[0]], wide, refine_steps or STEPS, seed)
        params, *others = (space.values(u) for u in (refined.best, *refined.ensemble))
        twin = replace(twin, params=params, ensemble=tuple(others))

        scores, evidence = judge(twin, data, sides, starts[0], refined)
        origin = read_origin(building)
        evidence = evidence._replace(faults=faults, estimated_meters=bool(origin.estimated_energy))
        twin, mode = with_shifts(twin), replay or record.mode
        model = describe(twin)
        result = {"name": building.name, "data": provenance["data"], "trials": len(history), **settings}
        result |= {"replay": mode, "study": where, "storage": database and database.address}
        result |= scores["replayed" if mode == "recorded" else "closed_loop"] | scores
        result |= {
            "search_gain": refined.search_gain,
            "verdict": verdict(evidence),
            "operation": model["operation"],
            "parameters": describe_parameters(twin, space, free, refined.doubt),
            "paper_ts_mae": PAPER_TS_MAE_C if origin.published_sb1 and not (train or validate) else None,
            "history": history,
            "model": model,
        }
        with building.writing():
            building.write_result(CALIBRATION, result, provenance)
    return {key: value for key, value in result.items() if key not in BULKY} | {"trials_run": study.ran}


def _searched(data: TrainingSet, free: Sequence[str]) -> list[str]:
    """The building-wide parameters that can change a replayed temperature, and have no physical prior."""
    names, slices = (
        [name for name in free if name not in PLANT and not PARAMETERS[name].spread],
        data.space.slices(),
    )
    nudged = np.zeros((len(names) + 1, len(data.space.centre)), np.float32)
    nudged[np.arange(len(names)), [slices[name].start for name in names]] = 0.5
    *errors, unchanged = data.temperature_errors(nudged)
    return [name for name, error in zip(names, errors, strict=True) if error != unchanged]


def _search(
    study: Study, data: TrainingSet, names: Sequence[str], trials: int, sampler: Sampler, seed: int
) -> tuple[list[Floats], list[float]]:
    """The best trial of each basin, best first, and every trial's score."""
    space = data.space

    def objective(batch: Sequence[Mapping[str, float]]) -> list[float]:
        return data.temperature_errors(space.encode(batch)).tolist()

    done = search(
        objective, {name: float(space.defaults[name]) for name in names}, trials, sampler, seed, study
    )
    starts = space.encode([trial.params for trial in basins(done)])
    return list(data.clip(starts)), [round(trial.values[0], 5) for trial in done]
