"""Whether a column's unit and values bear out what its name suggests."""

import re

import numpy as np

from bldgctl.building import fields
from bldgctl.telemetry.points.guessing.names import Name, number_of
from bldgctl.telemetry.points.unit_choice import possible_scales
from bldgctl.telemetry.series.quality import believable
from bldgctl.telemetry.series.resample import DAY, Values
from bldgctl.telemetry.timestamps.align import Trend
from bldgctl.telemetry.units import FIELDS, NO_UNIT, Unit, find_unit

ROOM_C = (10.0, 34.0)
"""Where the median must lie for a temperature with no word such as `zone` to be taken for a room's."""
ROOM_SWING_K = 8.0
"""The same, for its usual range within a day."""


def objection(trend: Trend, name: Name, field: str, unit: Unit | None, *, vague: bool) -> str:
    """Why a trend cannot be taken for `field`, or nothing."""
    written = trend.point.unit
    if name.strange:
        return f"the word '{name.strange[0]}' in its name is not known"
    if not find_unit(written) and written.lower() not in NO_UNIT:
        return f"its unit, '{written}', is not known"
    if "electrical" in field and unit and re.search("btu|ton|therm", unit.name, re.I):
        return f"{unit.name} is a unit of heat, and not of electricity"
    if "stage" in name.said and number_of(name.phrase):
        return "it is one stage, and the field is the share of all stages"
    if field == fields.OCCUPANCY and "people" not in name.said and is_binary(trend):
        return "it is a schedule, and no count of people"
    if field == fields.RUN_COMMAND and not is_binary(trend):
        return "its values are not 0 and 1"
    return _against_values(trend, field, unit, vague=vague)


def _against_values(trend: Trend, field: str, unit: Unit | None, *, vague: bool) -> str:
    values = believable(trend.values)
    base = FIELDS[field]
    if base == "degC" and values.size:
        scales = [unit] if unit else possible_scales(values, field)
        if not scales:
            return "its values fit no temperature scale"
        median = float(np.median(scales[0].convert(values)))
        if vague and not (
            ROOM_C[0] <= median <= ROOM_C[1] and _swing(trend) * scales[0].factor <= ROOM_SWING_K
        ):
            return "its name does not say that it is a room's temperature, and its values do not look so"
        if field.startswith("zone") and unit and unit.name == "degF" and median < 2:
            return "its values are too low for a room in degF"
    if field == fields.OCCUPANCY and (values < 0).any():
        return "its values are no count of people"
    if field == fields.HVAC_HEAT and not (values < 0).any():
        return "it never cools, so it may be electricity and not heat"
    if base == "ppm" and values.size and not 250 <= np.median(values) <= 5000:
        return "its values are not those of CO2 in ppm"
    if base == "%" and not unit and values.size and np.quantile(abs(values), 0.9) > 105:
        return "its values are not percentages"
    if base == "W/m2" and _never_dark(trend):
        return "it is not dark at night"
    if base in ("W", "m3/s") and unit and not unit.is_amount and only_rises(trend.values, 48):
        return f"it rises like a running total, which {unit.name} is no unit of"
    return ""


def is_binary(trend: Trend) -> bool:
    return bool((believable(trend.values) == 1).all())


def only_rises(raw: Values, times: int) -> bool:
    """Whether readings never fall, and rise at least this many times."""
    moves = np.diff(believable(raw))
    return bool(not (moves < 0).any() and np.count_nonzero(moves) >= times)


def _swing(trend: Trend) -> float:
    """The median, over some days, of the range of the middle 90% of a day's readings."""
    starts = np.searchsorted(trend.times, np.arange(trend.times[0], trend.times[-1] + 1, DAY))
    days = np.split(trend.values, starts[1:])
    filled = (found for day in days[:: len(days) // 20 + 1] if (found := believable(day)).size)
    return float(np.median([float(np.ptp(np.quantile(day, [0.05, 0.95]))) for day in filled] or [0.0]))


def _never_dark(trend: Trend) -> bool:
    known = np.isfinite(trend.values)
    hours = np.unique(trend.times[known] % DAY * 24 // DAY)
    return hours.size > 21 and bool(trend.values[known].min() > 0.1 * trend.values[known].max())
