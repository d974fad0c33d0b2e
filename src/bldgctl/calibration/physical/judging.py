"""A finished fit's scores on each side of the split, replayed and in the closed loop, and its verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bldgctl.building.times import Span
from bldgctl.calibration import scores
from bldgctl.calibration.physical.diagnostics import confirm_on_grid
from bldgctl.calibration.physical.misfit import Floats
from bldgctl.calibration.physical.objective import resized, targets
from bldgctl.calibration.physical.refinement import Refined
from bldgctl.calibration.physical.sample import TrainingSet, scored_windows
from bldgctl.calibration.verdict import Evidence
from bldgctl.twin.history.meters import FUELS
from bldgctl.twin.history.record import History
from bldgctl.twin.model import Twin

SIDES = ("train", "validation")
RIVALS = ("", "search_", "uncalibrated_", "persistence_", "yesterday_")
Sides = Mapping[str, tuple[History, Sequence[Span]]]


def judge(
    twin: Twin, data: TrainingSet, sides: Sides, searched: Floats, refined: Refined
) -> tuple[dict[str, Any], Evidence]:
    """`twin` is as it was before the fit, but for its parameters, and `sides` has those of SIDES that
    exist.
    """
    modes: dict[str, Any] = {
        mode: {
            "ts_mae": {rival + side: None for side in SIDES for rival in RIVALS},
            "energy": {side: {} for side in SIDES},
        }
        for mode in ("replayed", "closed_loop")
    }
    per_hour, use_w, seen_w = data.problem.per_hour, np.zeros(len(FUELS)), np.zeros(len(FUELS))
    for side, (record, spans) in sides.items():
        windows = scored_windows(record, spans, data.rows)
        measured = targets(twin, record, windows, data.rows, closed_loop=False)
        found = data.run(twin, record, windows, [refined.best, searched, 0 * searched])
        naive = scores.hold_first(record, windows), scores.repeat_yesterday(record, windows, data.rows)[:, 1:]
        for mode, prefix in (
            ("replayed", ""),
            ("closed_loop", "closed_" if data.problem.closed_loop else ""),
        ):
            for rival, forecast in zip(RIVALS, (*found[f"{prefix}zone_c"], *naive), strict=True):
                modes[mode]["ts_mae"][rival + side] = scores.mean_error(forecast, measured["zone_c"])
            if record.meters is not None:
                totals = found[f"{prefix}totals"][0]
                modes[mode]["energy"][side] = scores.energy_scores(totals, measured["totals"], per_hour)
        if side == "train":
            inside = ~np.isnan(measured["zone_c"]).all(-1)
            use_w = found["use"][0][inside].mean(0)
            seen_w = seen_w if record.meters is None else totals[inside].mean(0)

    error, bands = found["zone_c"][0] - measured["zone_c"], None
    if refined.held_out_error is not None:
        bands = {
            "nominal": scores.BAND,
            "half_width_by_hour": scores.band_widths(refined.held_out_error, per_hour),
            "usual_mae": scores.mean_error(refined.held_out_error, 0),
        }
        covered = scores.coverage(bands, per_hour, error, record.index[windows.start])
        bands["validation_coverage"] = covered if "validation" in sides else None
    at = int(np.argmax(windows.end - windows.start))
    as_fitted = replace(record, inputs=resized(data.problem, twin.params, record.inputs))
    grid = confirm_on_grid(
        twin, as_fitted, windows.pick([at]), found["zone_c"][0, at], measured["zone_c"][at]
    )
    zones, ranges = scores.zone_scores(twin.equipment.labels, error), _setpoint_range(*sides["train"])
    result = {
        **modes,
        "reduced_vs_grid_mae": grid.pop("reduced_vs_grid_mae"),
        "grid_check": grid,
        "shrinkage": refined.shrinkage or None,
        "cross_validation": [{"shrinkage": key, "ts_mae": value} for key, value in refined.cross_validation],
        "ensemble": 1 + len(refined.ensemble),
        "bands": bands,
        "worst_zones": zones[:5],
        "zones": zones,
        "setpoint_range": ranges,
    }
    meters, plant = data.record.meters, jax.device_get(twin.model().plant)
    has = {"water_c": plant.boiler_w > 0, "supply_c": len(plant.serves)}
    evidence = Evidence(
        ts_mae=modes["replayed"]["ts_mae"],
        closed_loop=modes["closed_loop"],
        days=data.logged_days,
        metered=dict(zip(FUELS, np.minimum(seen_w / np.maximum(use_w, 1e-6), 1).tolist(), strict=True)),
        use_w=dict(zip(FUELS, use_w.tolist(), strict=True)),
        setpoint_range={name: seen for name, seen in ranges.items() if has[name]},
        whole_building_only=meters is not None and bool(meters.totals[0] @ meters.whole_building),
    )
    return result, evidence


def _setpoint_range(record: History, spans: Sequence[Span]) -> dict[str, list[float] | None]:
    rows = record.within(spans)
    seen = {name: values[rows][~np.isnan(values[rows])] for name, values in record.setpoints.items()}
    return {
        name: np.quantile(values, [0.01, 0.99]).tolist() if values.size else None
        for name, values in seen.items()
    }
