"""Dates far from the rest: a clock that was reset, a mistyped year, or just another year's data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bldgctl.errors import InputError
from bldgctl.telemetry.notes import Notes
from bldgctl.telemetry.series.resample import DAY, Times, timestamp
from bldgctl.telemetry.timestamps.parse import NO_TIME

Period = tuple[int, int]

APART = 366 * DAY
"""Readings further apart than this belong to different periods."""
TOO_FAR = 10 * APART
_FEW = 0.02


def stray_periods(columns: Sequence[Times], stored: Period | None, files: str, notes: Notes) -> list[Period]:
    """The periods among these times that cannot be real. Others that lie apart are kept, and named.

    Raises InputError if nothing is near the `stored` period.
    """
    times = np.sort(np.concatenate([[NO_TIME], *columns]))
    times = times[times != NO_TIME]
    if not times.size:
        return []
    clusters = np.split(times, np.flatnonzero(np.diff(times) > APART) + 1)
    sizes = {(int(cluster[0]), int(cluster[-1])): cluster.size for cluster in clusters}
    main = stored or max(sizes, key=lambda period: (not _is_impossible(period), sizes[period], period))
    strays = []
    for period, size in sizes.items():
        distance = max(period[0] - main[1], main[0] - period[1])
        few = size <= max(_FEW * times.size, times.size > 10)
        if distance > APART and (few or distance > TOO_FAR or _is_impossible(period)):
            strays.append(period)
        elif distance > APART:
            doubt = f"readings of {_years(period)} are over a year from the others, of {_years(main)}."
            notes.add(files, f"{doubt} They were kept; check their year.")
        elif not stored and (timestamp(period[0]).year < 1985 or _is_future(period)):
            notes.add(files, f"the readings are dated {_years(period)}. Check the logger's clock.")
    if len(strays) == len(sizes):
        raise InputError(
            f"{files}: the readings are dated {_years(strays[0])}, and the stored ones {_years(main)}. "
            "Correct the year, import into another building, or discard the stored readings with --replace."
        )
    return strays


def _is_future(period: Period) -> bool:
    return bool(timestamp(period[0]) > pd.Timestamp.now("UTC") + pd.Timedelta(days=366))


def _is_impossible(period: Period) -> bool:
    """In the future, before trend logs, or from the New Year at which clocks start after a reset."""
    first = timestamp(period[0] + DAY)
    reset = first.year in (1990, 2000, 2001, 2010) and first.day_of_year <= 3
    return reset or first.year < 1985 or _is_future(period)


def _years(period: Period) -> str:
    first, last = (timestamp(time).year for time in period)
    return str(first) if first == last else f"{first} to {last}"
