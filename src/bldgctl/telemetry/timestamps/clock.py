"""From what a logger's clock showed to UTC, across daylight-saving changes."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.errors import InputError, suggest
from bldgctl.telemetry.series.resample import HOUR, Times
from bldgctl.telemetry.timestamps.parse import NO_TIME, zone_in

STANDARD = "standard"
"""The clock of a logger that keeps the building's standard time all year."""

# The zone that an abbreviation means when the building's own zone does not use it.
_HOMES = {
    "America/New_York": "EST EDT ET",
    "America/Chicago": "CST CDT CT",
    "America/Denver": "MST MDT MT",
    "America/Los_Angeles": "PST PDT PT",
    "America/Anchorage": "AKST AKDT",
    "America/Halifax": "AST ADT",
    "America/St_Johns": "NST NDT",
    "Pacific/Honolulu": "HST",
    "Europe/London": "GMT BST",
    "Europe/Lisbon": "WET WEST",
    "Europe/Berlin": "CET CEST",
    "Europe/Helsinki": "EET EEST",
    "Africa/Johannesburg": "SAST",
    "Asia/Kolkata": "IST",
    "Asia/Singapore": "SGT",
    "Asia/Hong_Kong": "HKT",
    "Asia/Tokyo": "JST",
    "Asia/Seoul": "KST",
    "Australia/Sydney": "AEST AEDT",
    "Australia/Adelaide": "ACST ACDT",
    "Australia/Perth": "AWST",
    "Pacific/Auckland": "NZST NZDT",
}
HOME = {abbreviation: zone for zone, names in _HOMES.items() for abbreviation in names.split()}
_GERMAN = {"MEZ": "CET", "MESZ": "CEST"}
_zone_names = cache(available_timezones)


def find_clock(name: str, local: str) -> tzinfo:
    """The clock for an offset, an abbreviation or a zone's name, in a building whose zone is `local`."""
    name = _GERMAN.get(name, name)
    if name == STANDARD:
        return timezone(min(_abbreviations(local).values()))
    if name.upper() in ("UTC", "Z"):
        return UTC
    if (found := re.fullmatch(r"([+-])(0\d|1[0-4]):([0-5]\d)", zone_in(name)[0])) and "/" not in name:
        return timezone(timedelta(hours=int(found[2]), minutes=int(found[3])) * int(f"{found[1]}1"))
    for zone in (local, HOME.get(name, local)):
        if name in _abbreviations(zone):
            return timezone(_abbreviations(zone)[name])
    if (zone := HOME.get(name, name)) in _zone_names():
        return ZoneInfo(zone)
    raise InputError(
        f"'{name}' is not a known time zone. Use an offset such as -05:00, 'standard', or a zone's name. "
        + suggest(name, sorted(_zone_names()))
    )


def keeps_time_with(abbreviation: str, zone: str) -> bool:
    home = HOME[abbreviation]
    shared = set(_abbreviations(home).values()) & set(_abbreviations(zone).values())
    return (
        abbreviation in _abbreviations(zone)
        or _abbreviations(home).get(abbreviation) in shared
        or home == zone
    )


def candidates(wall: Times, clock: tzinfo) -> tuple[Times, Times]:
    """The earlier and later moments at which the clock showed each time; NO_TIME if it never did."""
    shown = pd.DatetimeIndex(wall.astype("datetime64[ms]"))
    one, other = (
        shown.tz_localize(clock, ambiguous=np.full(wall.size, summer), nonexistent="NaT").as_unit("ms").asi8
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def daylight_evidence(wall: Times, clock: tzinfo) -> str | None:
    """What a log shows at the clock changes.

    "follows": it skips or repeats an hour. "ignores": it runs through the hour that is skipped in spring.
    "unsure": it has the hour that is repeated in autumn only once. None: it crosses no change.
    """
    distinct, counts = np.unique(wall[wall != NO_TIME], return_counts=True)
    if distinct.size < 3:
        return None
    early, late = candidates(distinct, clock)
    step = np.median(np.diff(distinct))
    skipped, repeated = early == NO_TIME, early != late
    if repeated.any() and counts[repeated].mean() > 1.5 * np.median(counts):
        return "follows"
    if skipped.sum() >= max(1, HOUR / step / 2):
        return "ignores"
    shown, true = np.diff(distinct[~skipped]), np.diff(early[~skipped])
    if ((shown > true) & (true <= min(2 * step, HOUR))).any():
        return "follows"
    return "unsure" if repeated.any() and np.ptp(distinct) > HOUR else None


def choose_pass(wall: Times, early: Times, late: Times) -> Times:
    """Settle the repeated autumn hour from the order of the rows. Rows that it cannot settle get NO_TIME."""
    twice = early != late
    if not twice.any():
        return early
    moves = np.sign(np.diff(wall))
    if moves.sum() < 0:
        return choose_pass(wall[::-1], early[::-1], late[::-1])[::-1]
    rows = np.flatnonzero(twice)
    times = early.copy()
    if (moves < 0).sum() > max(0.2 * (moves > 0).sum(), 1):
        times[rows] = NO_TIME
        return times
    for block in np.split(rows, np.flatnonzero((np.diff(rows) > 1) | (np.diff(wall[rows]) > HOUR)) + 1):
        second = _second_pass(wall, block)
        times[block] = NO_TIME if second is None else np.where(second, late[block], early[block])
    return times


def _second_pass(wall: Times, block: NDArray[np.intp]) -> NDArray[np.bool_] | None:
    moves = np.diff(wall[block], prepend=wall[block[0]] - 1)
    if (moves < 0).any():
        return np.cumsum(moves < 0) > 0 if (moves < 0).sum() == 1 else None
    if (moves == 0).any():  # sorted by local time, so that the two passes alternate
        _, first, counts = np.unique(wall[block], return_index=True, return_counts=True)
        return np.arange(block.size) >= np.repeat(first + (counts + 1) // 2, counts)
    first, last = block[0], block[-1]
    if first > 0 and wall[first - 1] < wall[first]:
        return np.zeros(block.size, bool)
    if first == 0 or (last + 1 < wall.size and 0 < wall[last + 1] - wall[last] <= HOUR):
        return np.full(block.size, last + 1 < wall.size)
    return None


@cache
def _abbreviations(zone: str) -> dict[str, timedelta]:
    moments = [datetime(2024, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7)]
    found = {str(moment.tzname()): moment.utcoffset() or timedelta() for moment in moments}
    return found | ({"SGT": timedelta(hours=8)} if zone == "Asia/Singapore" else {})
