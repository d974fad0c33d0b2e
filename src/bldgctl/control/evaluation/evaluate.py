"""`evaluate`: every policy on the same unseen days, compared with the time clock."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bldgctl.building.directory import TELEMETRY, Root, open_building
from bldgctl.building.times import Span, parse_span
from bldgctl.control.env.core import make_task
from bldgctl.control.env.scenario import DAY, HOUR, STEP, make_scenario
from bldgctl.control.evaluation import statistics
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.control.evaluation.statistics import Values
from bldgctl.control.policies.baselines import all_logs, recorded_setpoints
from bldgctl.control.policies.file import FOLDER, policy_path
from bldgctl.control.policies.registry import BASELINE, BUILT_IN, LEARNT, EvaluationSetup, build, find
from bldgctl.control.rl.train import controllable_twin, provenance
from bldgctl.control.rollout import Policy, StepResult, join, rollout, settle
from bldgctl.control.settings import read_settings
from bldgctl.errors import InputError
from bldgctl.progress import progress
from bldgctl.runtime import use_device
from bldgctl.twin.inputs import steps
from bldgctl.twin.model import Twin

log = logging.getLogger(__name__)

EVALUATION = "evaluation.json"
TOTALS = (
    "return",
    "cost_usd",
    "carbon_kg",
    "electricity_kwh",
    "gas_kwh",
    "discomfort_kh",
    "underventilated_h",
)
RANGE_TOLERANCE_K = 0.5
RANGE_SHARE = 0.05
"""A policy that is outside the calibrated range in more than this share of its steps gets a warning."""

Trace = dict[str, Values]
"""Values for each step, with the spans end to end."""


def evaluate(
    name: str | None = None,
    *,
    start: str | None = None,
    days: float | None = None,
    policies: Sequence[str] = (),
    backend: str = "reduced",
    confirm: bool = False,
    min_gain: float | None = None,
    seed: int = 0,
    device: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Compare `policies` with the time clock, and write evaluation.json.

    With none named, they are the baselines and whatever has been trained. `judged` lists those that `confirm`
    runs again on the full grid, and `below_min_gain` those of them that gain less than `min_gain` percent.
    """
    use_device(device)
    building = open_building(name, root)
    with building.writing():
        twin, settings = controllable_twin(building, backend), read_settings(building)
        names, judged = _choose(twin, policies)
        if not judged and (confirm or min_gain is not None):
            raise InputError(
                f"--confirm and --min-gain need a policy to judge. Run `bldgctl train sac {building.name}` "
                "first, or name one with --policy."
            )
        if confirm and backend == "grid":
            raise InputError("--backend grid is the full grid already. Leave out --confirm.")
        files = [
            f"{FOLDER}/{each}.safetensors"
            for each in names
            if find(twin, each) == policy_path(building, each)
        ]
        task = make_task(twin, settings, backend)
        origin = provenance(twin, settings, backend, seed, files)
        period = make_scenario(twin, settings, _spans(twin, start, days), seed)
        trial = EvaluationSetup(twin, settings, backend, task, period, settle(task, period, seed), seed)
        built = {each: build(trial, each) for each in names}
        traces = {each: trace(trial, policy, each) for each, (policy, _) in built.items()}
        day = np.unique(period.index[period.rows].date, return_inverse=True)[1]
        table = {each: compare(own, traces[BASELINE], day) for each, own in traces.items()}
        warnings = []
        for each, (_, record) in built.items():
            table[each]["outside_calibrated_range"] = outside = _outside_range(trial, traces[each])
            warnings += _range_warnings(twin, each, outside)
            if record is not None:
                table[each]["trained_on"] = record.get("backend")
                warnings += _training_warnings(trial, each, record)
        if confirm:
            grid = make_task(twin, settings, "grid")
            again = trial._replace(backend="grid", task=grid, states=settle(grid, period, seed))
            on_grid = {
                each: trace(again, build(again, each)[0], f"{each} on the grid")
                for each in (BASELINE, *judged)
            }
            for each, own in on_grid.items():
                table[each]["grid"] = compare(own, on_grid[BASELINE], day)
        for warning in warnings:
            log.warning("%s", warning)

        outside_c = np.asarray(period.series.inputs.outside_c, float)[period.rows]
        result = {
            "name": building.name,
            "backend": backend,
            "synthetic": origin["data"] == "synthetic",
            "data": origin["data"],
            "measured_weather": float(period.measured[period.rows].mean()),
            "spans": list(map(str, period.spans)),
            "days": len(period.rows) / DAY,
            "policies": table,
            "judged": judged,
            "by_outside_temperature": {
                each: statistics.by_outside_temperature(own, traces[BASELINE], outside_c, day, 1 / HOUR)
                for each, own in traces.items()
                if each != BASELINE
            },
            "warnings": warnings,
        }
        building.write_result(EVALUATION, result | {"example": _example(trial, traces, day)}, origin)
    if min_gain is not None:
        gains = {
            each: [part["gain_pct"] for part in (table[each], table[each].get("grid")) if part]
            for each in judged
        }
        result["below_min_gain"] = [
            each for each in judged if any(g is None or g < min_gain for g in gains[each])
        ]
    return result


def _choose(twin: Twin, asked: Sequence[str]) -> tuple[list[str], list[str]]:
    """All the policies to run, and those of them that are on trial."""
    building = twin.building
    if asked:
        others = [name for name in dict.fromkeys(asked) if name != BASELINE]
        return [BASELINE, *others], [name for name in others if name not in BUILT_IN] or others
    learnt = [name for name in LEARNT if policy_path(building, name).exists()]
    if not learnt:
        log.warning(
            "No policy is trained, so only baselines are compared. Run `bldgctl train sac %s`.", building.name
        )
    names = [BASELINE, "g36", "constant", "mpc", "mpc-perfect", *learnt]
    if (building.path / TELEMETRY).exists():
        try:
            recorded_setpoints(twin, all_logs(twin))
            names.insert(1, "recorded")
        except InputError:
            log.info("The telemetry has no plant setpoints, so `recorded` is left out.")
    return names, learnt


def _spans(twin: Twin, start: str | None, days: float | None) -> list[Span]:
    if start is None:
        weeks = default_split(twin).held_out
        if days is None:
            log.info("Judging on a held-out week in each season; --start and --days set other days.")
            return weeks
        start = weeks[0].start
        log.info("Judging from %s, where the first held-out week begins; --start sets it.", f"{start:%F}")
    if days is None:
        log.info("Judging on 7 days; --days sets how many.")
    index = steps(twin, start, 7 if days is None else days)
    return [Span(index[0], index[-1] + STEP)]


def trace(trial: EvaluationSetup, policy: Policy, label: str) -> Trace:
    """Run a policy, keeping only what is not for each zone."""
    task, period = trial.task, trial.period
    served = np.asarray(task.model.plant.serves).any(0)

    def reduce(records: StepResult) -> Trace:
        score, zones = records.score, records.outputs.zone_c[..., served]
        low, high = np.percentile(zones, [5, 95], axis=-1)
        return {
            "return": score.reward,
            "underventilated_h": (score.air_quality < -0.6) / HOUR,
            **{name: getattr(score, name) for name in TOTALS if name in score._fields},
            **{
                "water_c": records.action.water_c,
                "supply_c": records.action.supply_c,
                "on": records.action.on,
            },
            **{"zone_c": zones.mean(-1), "zone_low_c": low, "zone_high_c": high},
        }  # type: ignore[return-value]

    parts = []
    with progress(f"Running {label}", int(period.length[0])) as advance:
        for _, records in rollout(task, period, policy, trial.states):
            parts.append(reduce(records))
            advance(records.score.reward.shape[1])
    return {name: value.reshape(-1, *value.shape[2:]).astype(float) for name, value in join(parts, 1).items()}


def compare(own: Trace, baseline: Trace, day: Any) -> dict[str, Any]:
    """Totals, and 95% intervals for their differences from the baseline's. `day` numbers each step's date."""
    ours, theirs = ({name: np.bincount(day, each[name]) for name in TOTALS} for each in (own, baseline))
    intervals = {name: statistics.interval(ours[name] - theirs[name]) for name in TOTALS}
    totals = {name: float(ours[name].sum()) for name in TOTALS}
    return {
        **totals,
        "peak_kw": float(own["electricity_kwh"].max() * HOUR),
        "gain_pct": statistics.gain_pct(totals["return"], float(theirs["return"].sum())),
        "gain_ci_pct": statistics.gain_interval(ours["return"], theirs["return"]),
        "difference_ci": {
            name: ends and [end * len(ours[name]) for end in ends] for name, ends in intervals.items()
        },
    }


def _seen(twin: Twin) -> Mapping[str, Any]:
    return (twin.calibration or {}).get("setpoint_range") or {}


def _outside_range(trial: EvaluationSetup, own: Trace) -> dict[str, float | None]:
    """The share of steps with a setpoint that calibration did not see; None where it saw none."""
    shares: dict[str, float | None] = {"water_c": None, "supply_c": None}
    in_use = {"water_c": bool(trial.task.model.plant.boiler_w > 0), "supply_c": own["on"] > 0}
    for name in shares:
        if seen := _seen(trial.twin).get(name):
            outside = np.maximum(seen[0] - own[name], own[name] - seen[1]) > RANGE_TOLERANCE_K
            shares[name] = float((outside & in_use[name]).reshape(len(outside), -1).any(1).mean())
    return shares


def _range_warnings(twin: Twin, name: str, shares: Mapping[str, float | None]) -> list[str]:
    words = {"water_c": "hot water", "supply_c": "supply air"}
    return [
        f"{name} sets the {words[key]} outside the {_seen(twin)[key][0]:.1f} to {_seen(twin)[key][1]:.1f} °C "
        f"that calibration saw in {share:.0%} of its steps, where the model is untested."
        for key, share in shares.items()
        if share is not None and share > RANGE_SHARE
    ]


def _training_warnings(trial: EvaluationSetup, name: str, record: Mapping[str, Any]) -> list[str]:
    period, building, warnings = trial.period, trial.twin.building, []
    times, borrowed = period.index[period.rows], ~period.measured[period.rows]
    same, same_dates = np.zeros(len(times), bool), np.zeros(len(times), bool)
    spans = record.get("buildings", {}).get(building.name, record).get("train", [])
    for start, end in (parse_span(text, trial.twin.config.timezone) for text in spans):
        same |= (start <= times) & (times < end)
        trained = pd.date_range(start, end, freq="h", inclusive="left")
        same_dates |= np.isin(100 * times.month + times.day, 100 * trained.month + trained.day)
    if same.any():
        warnings.append(
            f"{same.mean():.0%} of these days overlap the training of {name}, which may flatter it. "
            "Leave out --start and --days to judge it on held-out weeks."
        )
    elif (same_dates & borrowed).any():
        warnings.append(
            "These days have no measured weather, and may borrow it from dates that overlap the "
            f"training of {name}."
        )
    if record.get("zones") is not None and (changed := building.changed_since(record["provenance"])):
        warnings.append(
            f"{', '.join(changed)} changed after {name} was trained. Run `bldgctl train` again to update it."
        )
    return warnings


def _example(trial: EvaluationSetup, traces: Mapping[str, Trace], day: Any) -> dict[str, Any]:
    """Of the days with the most comfort hours, the one on which the baseline's return is the median."""
    period, inputs = trial.period, trial.period.series.inputs
    comfort = np.bincount(day, np.asarray(inputs.comfort)[period.rows]) + np.bincount(day) / DAY
    full = np.flatnonzero(comfort >= comfort.max() - 1e-6)
    chosen = day == full[np.argsort(np.bincount(day, traces[BASELINE]["return"])[full])[len(full) // 2]]
    rows = period.rows[chosen]

    def plain(values: Any) -> list[float]:
        return np.asarray(values, float).reshape(len(rows), -1).mean(1).round(2).tolist()

    def curves(own: Trace) -> dict[str, list[float]]:
        shown = {name: own[name] for name in ("water_c", "supply_c", "zone_c", "zone_low_c", "zone_high_c")}
        shown |= {"electricity_kw": own["electricity_kwh"] * HOUR, "gas_kw": own["gas_kwh"] * HOUR}
        return {name: plain(values[chosen]) for name, values in shown.items()}

    return {
        "time": [time.isoformat() for time in period.index[rows]],
        **{name: plain(getattr(inputs, name)[rows]) for name in ("outside_c", "heating_c", "cooling_c")},
        "policies": {name: curves(own) for name, own in traces.items()},
    }
