"""Reasons to doubt a policy's score: setpoints that calibration never saw, and days that training did."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bldgctl.building.times import parse_span
from bldgctl.control.env.actions import REQUIRED, SETPOINTS
from bldgctl.control.evaluation.bench import Bench, Trace
from bldgctl.twin.model import Twin

RANGE_TOLERANCE_K = 0.5
RANGE_SHARE = 0.05
"""A policy that is outside the calibrated range in more than this share of its steps gets a warning."""


def _seen(twin: Twin) -> Mapping[str, Any]:
    return (twin.calibration or {}).get("setpoint_range") or {}


def outside_range(bench: Bench, own: Trace) -> dict[str, float | None]:
    """The share of steps with a setpoint that calibration did not see; None where it saw none."""
    shares: dict[str, float | None] = dict.fromkeys(REQUIRED)
    in_use = {"water_c": bool(bench.task.site.boiler), "supply_c": own["on"] > 0}
    for name in shares:
        if seen := _seen(bench.setup.twin).get(name):
            outside = np.maximum(seen[0] - own[name], own[name] - seen[1]) > RANGE_TOLERANCE_K
            shares[name] = float(np.atleast_2d((outside & in_use[name]).T).any(0).mean())
    return shares


def range_warnings(twin: Twin, shares: Mapping[str, Mapping[str, float | None]]) -> list[str]:
    """One for each setpoint, from the shares of each policy."""
    warnings = []
    for key in REQUIRED:
        if beyond := {name: own[key] or 0 for name, own in shares.items() if (own[key] or 0) > RANGE_SHARE}:
            low, high = _seen(twin)[key]
            warnings.append(
                f"Calibration saw the {SETPOINTS[key].words} at {low:.1f} to {high:.1f} °C. Beyond that the "
                "model rests on physics alone, as it does in this share of the steps: "
                f"{', '.join(f'{name} {share:.0%}' for name, share in beyond.items())}."
            )
    return warnings


def training_warnings(bench: Bench, name: str, record: Mapping[str, Any]) -> list[str]:
    period, building, warnings = bench.period, bench.setup.twin.building, []
    times, borrowed = period.index[period.rows], ~period.measured[period.rows]
    same, same_dates = np.zeros(len(times), bool), np.zeros(len(times), bool)
    spans = record.get("buildings", {}).get(building.name, record).get("train", [])
    for start, end in (parse_span(text, bench.setup.twin.config.timezone) for text in spans):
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
    return warnings
