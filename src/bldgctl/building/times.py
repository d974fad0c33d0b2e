"""Times, spans and durations as people type them."""

import re
from datetime import datetime
from typing import NamedTuple

import pandas as pd

from bldgctl.errors import InputError

YEARS = range(1900, 2201)


class Span(NamedTuple):
    """The half-open span from `start` to `end`."""

    start: pd.Timestamp
    end: pd.Timestamp

    def __str__(self) -> str:
        return f"{self.start.isoformat()}/{self.end.isoformat()}"

    def overlaps(self, other: "Span") -> bool:
        return bool(self.start < other.end and other.start < self.end)


def parse_time(text: str | datetime, timezone: str) -> pd.Timestamp:
    """An ISO 8601 time, local to the building unless it carries an offset."""
    try:
        time = pd.Timestamp(datetime.fromisoformat(_padded(text)) if isinstance(text, str) else text)
    except ValueError:
        raise InputError(f"'{text}' is not a time. Write it as 2023-07-10 or 2023-07-10T06:30.") from None
    if time.year not in YEARS:
        raise InputError(f"'{text}' is not in the years {YEARS[0]} to {YEARS[-1]}. Check the year.")
    if time.tz is not None:
        return time.tz_convert(timezone)
    # Where clocks change at midnight, a day still has a first moment.
    midnight = time == time.normalize()
    try:
        if midnight:
            return time.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
        return time.tz_localize(timezone)
    except ValueError:
        raise InputError(
            f"{text} is skipped or repeated by the clock change in {timezone}. Add an offset, such as -05:00."
        ) from None


def _padded(text: str) -> str:
    """2023-7-1 9:00 with two digits for each part."""
    return re.sub(r"(?<=[-T ])\d(?=[-T :]|$)", r"0\g<0>", text.strip())


def parse_span(text: str, timezone: str) -> Span:
    parts = re.split(r"/| to |\.\.", text)
    if len(parts) != 2:
        raise InputError(f"'{text}' is not a span. Write it as START/END, such as 2023-07-10/2023-07-12.")
    span = Span(*(parse_time(part, timezone) for part in parts))
    if span.end <= span.start:
        raise InputError(f"The span {text} does not end after it starts. Put the earlier time first.")
    return span


def parse_duration(text: str) -> pd.Timedelta:
    match = re.fullmatch(
        r"\s*(\d{1,5}(?:\.\d+)?)\s*(m|h|d)(?:in(?:ute)?s?|(?:ou)?rs?|ays?)?\s*", text.lower()
    )
    if not match or float(match[1]) == 0:
        raise InputError(f"'{text}' is not a duration. Write it as 90min, 24h or 2d.")
    return pd.Timedelta(minutes=float(match[1]) * {"m": 1, "h": 60, "d": 1440}[match[2]])
