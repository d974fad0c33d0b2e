"""Which days a policy trains on, and which are kept for judging it."""

from typing import NamedTuple

import pandas as pd

from bldgctl.building.times import Span, parse_time
from bldgctl.telemetry.weather.load import weather_spans
from bldgctl.twin.model import Twin

HELD_OUT_MONTHS = (1, 4, 7, 10)
DEFAULT_YEAR = 2023
"""For a building with no measured weather."""
WEEK = pd.Timedelta(days=7)


class HeldOut(NamedTuple):
    train: list[Span]
    held_out: list[Span]


def default_split(twin: Twin) -> HeldOut:
    """The twelve months with the most measured weather, less a week from Monday in each season."""
    timezone = twin.config.timezone
    measured = weather_spans(twin.building)

    def local(day: pd.Timestamp) -> pd.Timestamp:
        return parse_time(day.isoformat(), timezone)

    def covered(start: pd.Timestamp, end: pd.Timestamp) -> int:
        """Days of measured weather."""
        start, end = local(start), local(end)
        overlaps = ((min(end, b) - max(start, a)).total_seconds() for a, b in measured)
        return round(sum(max(seconds, 0) for seconds in overlaps) / 86400)

    year = pd.DateOffset(years=1)
    first = pd.Timestamp(DEFAULT_YEAR, 1, 1)
    if measured:
        ends = (measured[0].start, measured[-1].end)
        months = pd.period_range(*(time.tz_localize(None) for time in ends), freq="M").to_timestamp()
        first = max(months, key=lambda month: covered(month, month + year))

    held_out = []
    for month in pd.date_range(first, periods=12, freq="MS"):
        if month.month in HELD_OUT_MONTHS:
            mondays = pd.date_range(month + pd.Timedelta(days=3), periods=3, freq="W-MON")
            monday = local(max(mondays, key=lambda day: (covered(day, day + WEEK), -abs(day.day - 11))))
            held_out.append(Span(monday, monday + WEEK))
    return HeldOut(without(Span(local(first), local(first + year)), held_out), held_out)


def without(whole: Span, weeks: list[Span]) -> list[Span]:
    """What is left of a span round these weeks, which are in order, in pieces of a day or more."""
    edges = [whole.start, *(time for week in weeks for time in week), whole.end]
    pieces = (
        Span(max(a, whole.start), min(b, whole.end)) for a, b in zip(edges[::2], edges[1::2], strict=True)
    )
    return [piece for piece in pieces if piece.end - piece.start >= WEEK / 7]
