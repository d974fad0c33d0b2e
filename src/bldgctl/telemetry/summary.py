"""What an import shows: a row for each family of columns, and doubts about what was stored."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.building.directory import Building
from bldgctl.telemetry.clock_check import clock_offsets
from bldgctl.telemetry.notes import Notes
from bldgctl.telemetry.series.convert import Series
from bldgctl.telemetry.series.quality import believable
from bldgctl.telemetry.series.resample import milliseconds, timestamp
from bldgctl.telemetry.units import FIELDS
from bldgctl.telemetry.weather.estimates import place_of_timezone
from bldgctl.telemetry.weather.files import stored_weather

MAX_ROWS = 25
_OUTSIDE = fields.column(fields.WEATHER, fields.OUTSIDE_TEMPERATURE)


def summary_rows(series: Sequence[Series], timezone: str) -> list[dict[str, Any]]:
    """Columns that differ only in their device share a row; if that leaves many, so do those of one field."""
    groups: dict[tuple[str, ...], list[Series]] = {}
    for by_name in (True, False):
        groups = {}
        for one in series:
            title, rule = one.use.trend.point.title, one.use.rule
            family = re.sub(r"[-_\s\d]+", "", title.replace(rule.device, "").lower()) if by_name else ""
            groups.setdefault((family, rule.field, one.unit.name), []).append(one)
        if len(groups) <= MAX_ROWS:
            break
    return [_row(group, timezone) for group in groups.values()]


def _row(group: Sequence[Series], timezone: str) -> dict[str, Any]:
    lead = group[0]
    typical = [float(np.median(some)) if (some := believable(one.values)).size else 0.0 for one in group]
    first = min(one.times[np.isnan(one.values).argmin()] for one in group)
    return {
        "column": lead.use.trend.point.title,
        "columns": len(group),
        "device": lead.use.rule.device,
        "devices": len({one.use.rule.device for one in group}),
        "field": lead.use.rule.field,
        "unit": lead.unit.name if lead.unit.base or lead.use.rule.field == fields.OCCUPANCY else "",
        "first": timestamp(first).tz_convert(timezone).isoformat(),
        "typical": float(f"{np.median(typical):.4g}"),
        "stored_unit": FIELDS[lead.use.rule.field],
        "guessed": any(one.use.origin == "guess" for one in group),
    }


def doubt_table(building: Building, table: pd.DataFrame, new: Sequence[str], notes: Notes) -> None:
    """Check the stored `table` against physics, and note what concerns the `new` columns."""
    config, weather = building.config(), stored_weather(building)
    longitude = (
        config.longitude if config.longitude is not None else weather and weather.place and weather.place[1]
    )
    if longitude is not None:
        offsets = clock_offsets(table, float(longitude))  # type: ignore[arg-type]
    else:
        guessed = None if "UTC" in config.timezone else place_of_timezone(config.timezone)[1]
        offsets = clock_offsets(table, guessed, tolerance_h=1.75)
    for offset in offsets:
        notes.add("", str(offset))
    outside = table[_OUTSIDE].to_numpy() if _OUTSIDE in table else np.full(len(table), np.nan)
    if weather is not None and len(
        dated := weather.table[fields.OUTSIDE_TEMPERATURE][~weather.table["typical"]].dropna()
    ):
        filed = np.interp(milliseconds(table.index), milliseconds(dated.index), dated, np.nan, np.nan)
        outside = np.where(np.isnan(outside), filed, outside)
    rows = slice(None, None, len(table) // 5000 + 1)
    day = max(round(pd.Timedelta(days=1) / (table.index[1] - table.index[0])), 1) if len(table) > 1 else 1
    for name in table:
        if name.endswith(f"@{fields.ZONE_TEMPERATURE}") and (name in new or _OUTSIDE in new):
            inside = table[name].to_numpy()
            if _follows(inside[rows], outside[rows]) or (np.isnan(outside).all() and _swings(inside, day)):
                advice = f"map it to `device: weather, field: {fields.OUTSIDE_TEMPERATURE}`, or ignore it"
                notes.add(name, f"moves like the weather, and not like a room. If it is outdoors, {advice}.")


def _follows(inside: np.ndarray, outside: np.ndarray) -> bool:
    """A building damps the weather, so a room is never this close to it for long."""
    both = np.isfinite(inside + outside)
    if both.sum() < 12 or np.std(outside[both]) < 1:
        return False
    return bool(
        np.std(inside[both] - outside[both]) < 0.45 * np.std(outside[both])
        and abs(np.mean(inside[both] - outside[both])) < 4
    )


def _swings(inside: np.ndarray, day: int) -> bool:
    days = inside[: inside.size // day * day].reshape(-1, day)[:60]
    days = days[np.isfinite(days).mean(1) > 0.8]
    return len(days) > 0 and bool(np.median(np.nanmax(days, 1) - np.nanmin(days, 1)) > 9)
