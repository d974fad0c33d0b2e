"""`evaluate`: every policy on the same unseen days, compared with the building as it runs today."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bldgctl.building.directory import CONFIG, SETTINGS, TELEMETRY, Building, Root, open_building
from bldgctl.building.files import back_up
from bldgctl.building.times import Span
from bldgctl.control.env import actions
from bldgctl.control.env.scenario import DAY, HOUR, STEP, make_scenario
from bldgctl.control.evaluation import cautions, statistics
from bldgctl.control.evaluation.bench import Bench, Trace
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.control.evaluation.outside import run_outside
from bldgctl.control.policies.base import PolicySetup
from bldgctl.control.policies.file import FOLDER, policy_path
from bldgctl.control.policies.recorded import all_logs, logged_setpoints
from bldgctl.control.policies.registry import (
    BASELINE,
    BUILT_IN,
    CURRENT,
    LEARNT,
    build,
    controllable_twin,
    find,
    saved_measures,
)
from bldgctl.control.results import EVALUATION, RECOMMENDATION, checked, provenance
from bldgctl.control.settings import Tariff, read_settings
from bldgctl.energyplus.references import case_of
from bldgctl.errors import InputError
from bldgctl.runtime import use_device
from bldgctl.telemetry.weather.files import read_weather, store_weather
from bldgctl.twin.inputs import steps
from bldgctl.twin.model import Twin

log = logging.getLogger(__name__)

OUTSIDE = "energyplus"
RIVALS = (BASELINE, CURRENT)
"""Every evaluation runs these two."""


def evaluate(
    name: str | None = None,
    *,
    start: str | None = None,
    days: float | None = None,
    policies: Sequence[str] = (),
    backend: str = "reduced",
    confirm: bool = False,
    min_gain: float | None = None,
    min_saving: float | None = None,
    ignore_verdict: bool = False,
    weather: str | os.PathLike[str] | None = None,
    seed: int = 0,
    device: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Compare policies with the building's own operation and with the time clock, and write evaluation.json.

    Args:
        name: The building; by default, the one last worked on.
        start: The first day. With `days` left out too, the days are a held-out week in each season.
        days: How many; 7 by default.
        policies: Names as for `--policy`. By default, the rivals and whatever is trained or recommended.
        backend: The model that judges. With `energyplus`, each policy's `promised` has the twin's scores.
        confirm: Run the policies in `judged` again on the full grid.
        min_gain: List in `below_min_gain` the judged policies whose return gains less on the clock's, in %.
        min_saving: List in `below_min_saving` those that save a lower percentage of the bill of `current`.
        ignore_verdict: Let those gates pass on a twin that failed its checks. Otherwise `untrusted` is true.
        weather: An EPW or station file, in place of the building's own weather.
        seed: Draws the people and the forecast errors.
        device: `cpu` or `gpu`.
        root: The folder of buildings.
    """
    use_device(device)
    building, gated = open_building(name, root), min_gain is not None or min_saving is not None
    _check_options(building, backend, confirm, weather)
    model = "reduced" if backend == OUTSIDE else backend
    with building.writing():
        twin, settings = controllable_twin(building, model), read_settings(building)
        with _under(twin, weather) as outdoors:
            period = make_scenario(
                twin, settings, _spans(outdoors, start, days), seed, weather=outdoors.building
            )
        setup = PolicySetup(twin, settings, model, seed, period)
        names, judged = _choose(setup, policies, backend)
        if not judged and (confirm or gated):
            raise InputError(
                f"--confirm, --min-gain and --min-saving need a policy to judge. Run `bldgctl train sac "
                f"{building.name}` first, or name one with --policy."
            )
        files = [
            f"{FOLDER}/{each}.safetensors" for each in names if f"{each}.safetensors" in _stored(building)
        ]
        files += [RECOMMENDATION] * bool(set(names) & set(saved_measures(building)))
        origin, bench = provenance(twin, settings, model, seed, files), Bench(setup)
        built = {each: build(setup, each) for each in names}
        traces = {each: bench.run(policy, each) for each, (policy, *_) in built.items()}
        table = _compared(bench, traces)
        ranges = {each: cautions.outside_range(bench, own) for each, own in traces.items()}
        warnings = cautions.range_warnings(twin, {each: ranges[each] for each in names if each not in RIVALS})
        if backend == OUTSIDE:
            traces = {
                each: run_outside(bench, None if each == CURRENT else built[each].policy, each)
                for each in names
            }
            table = {each: own | {"promised": table[each]} for each, own in _compared(bench, traces).items()}
        for each, (_, record, _) in built.items():
            table[each]["outside_calibrated_range"] = ranges[each]
            if record is not None:
                table[each]["trained_on"] = record.get("backend")
                warnings += cautions.training_warnings(bench, each, record) if weather is None else []
        warnings += [
            f"{each} does not beat `current`: it costs ${-table[each]['saving_usd']:,.2f} more on these days."
            for each in judged
            if table[each]["saving_usd"] < 0
        ]
        if confirm:
            grid = Bench(replace(setup, backend="grid"))
            again = {each: grid.run(built[each].policy, f"{each} on the grid") for each in {*RIVALS, *judged}}
            for each, own in _compared(grid, again).items():
                table[each]["grid"] = own
        untrusted = gated and backend != OUTSIDE and checked(twin) and twin.verdict["level"] != "savings"
        if gated and backend != OUTSIDE and not checked(twin):
            warnings.append("The gate rests on a twin with no up-to-date check of its savings. Calibrate it.")
        for warning in warnings:
            log.warning("%s", warning)
        warnings += dict.fromkeys(filter(None, (twin.stale, *(each.stale for each in built.values()))))

        outside_c = np.asarray(bench.series.inputs.outside_c, float)
        result = {
            "name": building.name,
            "backend": backend,
            "data": origin["data"],
            "synthetic": origin["data"] == "synthetic",
            "verdict": twin.verdict,
            "weather": None if weather is None else str(weather),
            "measured_weather": float(period.measured[period.rows].mean()),
            "spans": list(map(str, period.spans)),
            "days": len(period.rows) / DAY,
            "levers": actions.in_use(setup.task.actions, setup.task.site),
            "ensemble": len(bench.members),
            "rates": assumed_rates(bench),
            "policies": table,
            "judged": judged,
            "by_outside_temperature": {
                each: statistics.by_outside_temperature(own, traces[BASELINE], outside_c, bench.day, 1 / HOUR)
                for each, own in traces.items()
                if each != BASELINE
            },
            "warnings": warnings,
        }
        back_up(building.path / EVALUATION)
        building.write_result(EVALUATION, result | {"example": _example(bench, traces)}, origin)
    for gate, key, least in (
        ("below_min_gain", "gain_pct", min_gain),
        ("below_min_saving", "saving_pct", min_saving),
    ):
        if least is not None:
            result[gate] = [each for each in judged if _below(table[each], key, least)]
    return result | ({"untrusted": untrusted and not ignore_verdict} if gated else {})


def _check_options(building: Building, backend: str, confirm: bool, weather: Any) -> None:
    if confirm and backend in ("grid", OUTSIDE):
        raise InputError(
            f"--confirm checks the reduced model on the full grid. Leave it out with --backend {backend}."
        )
    if backend == OUTSIDE:
        case_of(building)
        if weather is not None:
            raise InputError("The EnergyPlus model keeps its own climate. Leave out --weather, or --backend.")


def _stored(building: Building) -> list[str]:
    return [path.name for path in (building.path / FOLDER).glob("*.safetensors")]


def _below(score: Mapping[str, Any], key: str, least: float) -> bool:
    return any(part[key] is None or part[key] < least for part in (score, score.get("grid")) if part)


def _compared(bench: Bench, traces: Mapping[str, Trace]) -> dict[str, dict[str, Any]]:
    return {name: bench.compare(own, traces[CURRENT], traces[BASELINE]) for name, own in traces.items()}


def assumed_rates(bench: Bench) -> dict[str, Any]:
    """The lowest and the highest of each rate on the bench's days, and where they came from."""
    rates, tariff = bench.series.rates, bench.setup.settings.tariff
    columns = {
        "electricity_usd_per_kwh": rates.usd[:, 0],
        "gas_usd_per_kwh": rates.usd[:, 1],
        "electricity_kg_per_kwh": rates.kg[:, 0],
        "gas_kg_per_kwh": rates.kg[:, 1],
    }
    return {
        "source": "default" if tariff == Tariff() else SETTINGS,
        **{name: [round(float(end), 4) for end in (min(v), max(v))] for name, v in columns.items()},
        "demand_usd_per_kw": tariff.demand.usd_per_kw,
    }


@contextmanager
def _under(twin: Twin, weather: str | os.PathLike[str] | None) -> Iterator[Twin]:
    """The twin, moved to a scratch directory whose only weather is the file's."""
    if weather is None:
        yield twin
        return
    path = Path(weather)
    if not path.is_file():
        raise InputError(f"There is no weather file {path}. Check the path.")
    if (found := read_weather(path, twin.config.timezone)) is None:
        raise InputError(f"{path} is not a weather file. Give an EPW file, or a station's CSV file.")
    with tempfile.TemporaryDirectory() as scratch:
        elsewhere = Building(Path(scratch, twin.building.name))
        elsewhere.path.mkdir()
        shutil.copy(twin.building.path / CONFIG, elsewhere.path)
        store_weather(elsewhere, found)
        yield replace(twin, building=elsewhere)


def _choose(setup: PolicySetup, asked: Sequence[str], backend: str) -> tuple[list[str], list[str]]:
    """All the policies to run, and those of them that are on trial."""
    twin, building = setup.twin, setup.twin.building
    if asked:
        others = [name for name in dict.fromkeys(asked) if name not in RIVALS]
        for name in others:
            find(twin, name)
        return [*RIVALS, *others], [name for name in others if name not in BUILT_IN] or others
    learnt = [name for name in LEARNT if policy_path(building, name).exists()]
    best = list(saved_measures(building, ranked=True))[:1]
    if not learnt:
        log.warning(
            "No policy is trained, so only baselines are compared. Run `bldgctl train sac %s`.", building.name
        )
    if backend in (OUTSIDE, "grid"):
        return [*RIVALS, "g36", *best, *learnt], learnt or best
    names = [*RIVALS, "g36", "constant", *best, "mpc", "mpc-perfect", *learnt]
    if (building.path / TELEMETRY).exists():
        try:
            logged_setpoints(twin, setup.task.site, all_logs(twin))
            names.insert(len(RIVALS), "recorded")
        except InputError:
            log.info("The telemetry has no setpoints, so `recorded` is left out.")
    return names, learnt or best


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


def _example(bench: Bench, traces: Mapping[str, Trace]) -> dict[str, Any]:
    """Of the days with the most comfort hours, the one on which `current`'s return is the median."""
    period, inputs, day = bench.period, bench.period.series.inputs, bench.day
    comfort = np.bincount(day, np.asarray(inputs.comfort)[period.rows]) + np.bincount(day) / DAY
    full = np.flatnonzero(comfort >= comfort.max() - 1e-6)
    chosen = day == full[np.argsort(np.bincount(day, traces[CURRENT]["return"])[full])[len(full) // 2]]
    rows = period.rows[chosen]

    def plain(values: Any) -> list[float | None]:
        means = pd.DataFrame(np.asarray(values, float)).mean(axis=1).round(2)
        return [None if np.isnan(value) else value for value in means.tolist()]

    def curves(own: Trace) -> dict[str, list[float | None]]:
        shown = {name: own[name] for name in ("water_c", "supply_c", "zone_c", "zone_low_c", "zone_high_c")}
        shown |= {"electricity_kw": own["electricity_kwh"] * HOUR, "gas_kw": own["gas_kwh"] * HOUR}
        return {name: plain(values[chosen]) for name, values in shown.items()}

    return {
        "time": [time.isoformat() for time in period.index[rows]],
        **{name: plain(getattr(inputs, name)[rows]) for name in ("outside_c", "heating_c", "cooling_c")},
        "policies": {name: curves(own) for name, own in traces.items()},
    }
