"""How much of a building's telemetry is there, and which stretches suit calibration."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.building.times import Span
from bldgctl.telemetry.table import Telemetry

MAX_HOLE = pd.Timedelta(hours=2)
SHORTEST = pd.Timedelta(hours=6)


def field_coverage(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """For each field, its number of points, and their share of the rows that hold any reading."""
    present = table.notna()
    shares = present.sum() / max(int(present.any(axis=1).sum()), 1)
    return {
        str(field): {"points": len(group), "coverage": round(float(group.mean()), 4)}
        for field, group in shares.groupby(lambda name: name.rpartition("@")[2], sort=False)
    }


def best_spans(
    telemetry: Telemetry, weather: Sequence[Span], timezone: str, limit: int = 5
) -> list[dict[str, Any]]:
    """Unbroken stretches in which at least half the zones report, best first.

    They are ranked by their number of zone temperatures; one taken without measured weather counts half.
    """
    table, step = telemetry.table, telemetry.step
    zones = table[[name for name in table if name.endswith(f"@{fields.ZONE_TEMPERATURE}")]]
    share = zones.notna().mean(axis=1).fillna(0).to_numpy()
    good = np.flatnonzero((share > 0) & (share >= share.max() / 2))
    has_weather = np.zeros(len(table), bool)
    for start, end in weather:
        has_weather |= (start <= table.index) & (table.index <= end)
    runs = np.split(good, np.flatnonzero(np.diff(good) > max(MAX_HOLE / step, 1) + 1) + 1)
    stretches = [
        slice(run[0], run[-1] + 1) for run in runs if len(run) and (run[-1] - run[0]) * step >= SHORTEST
    ]
    stretches.sort(key=lambda rows: -(share[rows] * (1 + has_weather[rows])).sum())
    return [
        {
            "span": str(Span(*(t.tz_convert(timezone) for t in (times[0], times[-1] + step)))),
            "days": round(len(times) * step / pd.Timedelta(days=1), 2),
            "zone_coverage": round(float(share[rows].mean()), 4),
            "weather_coverage": round(float(has_weather[rows].mean()), 4),
        }
        for rows in stretches[:limit]
        for times in [table.index[rows]]
    ]
