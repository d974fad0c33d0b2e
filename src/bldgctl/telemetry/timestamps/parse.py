"""Reading time stamps as they are spelt. `clock` then works out which moments they mean."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bldgctl.errors import InputError
from bldgctl.telemetry.series.resample import DAY, HOUR, MINUTE, SECOND, Times

NO_TIME = np.iinfo(np.int64).min
ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}

# English, German, French, Spanish, Italian, Dutch, Portuguese and Scandinavian; any start of three letters.
_MONTHS = (
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_MONTH = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_FILLER = re.compile(
    r"t|at|of|de|um|uhr|h|st|nd|rd|th|er|mo|di|mi|do|fr|sa|so|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    r"|[a-z]+tag|mittwoch|[a-z]+di|dimanche"
)
_HALF = r"[ap]\.? ?m\b\.?"
_TIMES = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"(?<![\d+])(\d{{1,2}})[:h](\d\d?)(?::(\d\d?)(?:[.,:](\d+))?)?\s*({_HALF}|[ap]\b)?",
        rf"(?<=\d[ T_])(\d{{1,2}})[.-](\d\d)(?:[.-](\d\d)(?:[.,](\d+))?)?(?![\d./])\s*({_HALF})?",
        r"(?:(?<=^\d{8})[ T_-]?|(?<=[-/.]\d\d)[ T_]|(?<=[-/.]\d{4})[ T_])"
        r"(\d\d)(\d\d)(\d\d)?(?:\.(\d+))?()(?!\d)",
        rf"(?<= )(\d{{1,2}})()()() ?({_HALF})",
        r"(?:(?<=[-/.]\d\d)|(?<=[-/.]\d{4})|(?<=^\d{8}))[ T](\d{1,2})()()()()$",
    )
]
_COMPACT = re.compile(r"\d{8}[ T_-]?\d{4,6}(?:\.\d+)?(?:Z|[+-][\d:]+)?")
_PERIOD = re.compile(r"(.{8,}?\d:\d\d.*?)(?: (?:to|bis|until|[-–]) |/(?=\d{4}-))\S.*\d:\d\d.*", re.I)
_OFFSET = re.compile(
    r"(?:UTC|GMT)?\s*([+-])(\d{1,2}):?(\d\d)?(?::00)?(?![\d/.-])(?:\s*[\[(]?[A-Za-z][\w/ ]*[\])]?)?"
)
_NAMED_ZONE = re.compile(
    r"\b(?:[A-Z][a-z]+(?:/[A-Za-z_-]+)+|(?:[A-Z][a-z]+ )+Time|[A-Z]{1,4}T|UTC|utc|MES?Z|Z|z)\b"
)
_MORNING, _AFTERNOON = re.compile("上午|午前|오전"), re.compile("下午|午後|오후")
_EPOCH = date(1970, 1, 1)


class Day(NamedTuple):
    """Days since 1970 under each of ORDERS (None where that reading is impossible), and the stamp's zone."""

    readings: tuple[int | None, ...]
    zone: str


@dataclass(frozen=True)
class Stamps:
    """A column of times as written. Row `i` has the stamp `codes[i]`; the last stamp is the blank one."""

    codes: NDArray[np.int32]
    texts: Sequence[str]
    days: Sequence[Day | None]
    within: Times
    """Milliseconds after midnight."""

    def orders(self, place: str) -> tuple[list[str], bool]:
        """The date orders that remain possible, and whether it took the run of days to narrow them."""
        days = list({day for day in self.days if day and len(set(day.readings)) > 1})
        if not days:
            return list(ORDERS), False
        dates = {order: [day.readings[index] for day in days] for index, order in enumerate(ORDERS)}
        possible = [order for order in ORDERS if None not in dates[order]]
        if not possible:
            examples = [self._example(day) for day in _disagreeing(days)]
            raise InputError(
                f"{place}: '{examples[0]}' and '{examples[1]}' put day and month in different orders. "
                "Export the file again with one date format, such as 2023-07-10."
            )
        if len({tuple(dates[order]) for order in possible}) == 1:
            return (possible if len(possible) == 1 else possible[:2]), False
        if np.unique(self.within[:-1]).size > 1:
            runs = {order: _consecutive(dates[order]) for order in possible}
            best, second = sorted(possible, key=runs.__getitem__, reverse=True)[:2]
            if runs[best] > 2 * runs[second]:
                return [best], True
        return possible, False

    def doubt(self, orders: Sequence[str]) -> str | None:
        """A stamp that these orders read differently, with its readings."""
        places = [list(ORDERS).index(order) for order in orders]
        for day in dict.fromkeys(self.days):
            if day and len(readings := {day.readings[place] for place in places} - {None}) > 1:
                dates = [_EPOCH + timedelta(days=number or 0) for number in sorted(readings, key=str)]
                return f"'{self._example(day)}' may be " + " or ".join(f"{d.day} {d:%B %Y}" for d in dates)
        return None

    def wall_times(self, order: str) -> Times:
        """What the logger's clock showed at each distinct stamp."""
        place = list(ORDERS).index(order)
        days = np.array([day.readings[place] if day else None for day in self.days], dtype=float)
        return np.where(np.isnan(days), NO_TIME, np.nan_to_num(days).astype(np.int64) * DAY + self.within)

    def _example(self, day: Day) -> str:
        return self.texts[self.days.index(day)]


def read_stamps(codes: NDArray[np.int32], texts: Sequence[str]) -> Stamps:
    parts = [split_stamp(text) for text in texts]
    within = np.array([*(time or 0 for _, time in parts), 0], dtype=np.int64)
    return Stamps(codes, [*texts, ""], [*(day for day, _ in parts), None], within)


def split_stamp(text: str) -> tuple[Day | None, int | None]:
    """The date in a stamp and its time of day. Either is None if it is absent or impossible."""
    text = text.strip()[:100]
    if len(text) > 20 and (found := _PERIOD.fullmatch(text)) and (start := split_stamp(found[1]))[0]:
        return start
    if text[:8].isdigit() and ":" in text[8:11]:
        text = re.sub(r"^(\d{8}):?(\d\d):?(\d\d)$", r"\1 \2:\3", text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        half = " PM" if _AFTERNOON.search(text) else " AM" if _MORNING.search(text) else ""
        text = re.sub("[时時](?=\\d)", ":", text).rstrip("分") + half
    for pattern in _TIMES[2:3] if text[:8].isdigit() and _COMPACT.fullmatch(text) else _TIMES:
        if found := pattern.search(text):
            time = _time_of_day(*found.groups())
            return (None if time is None else _day(text[: found.start()], text[found.end() :])), time
    return _day(text, ""), None


def is_month(word: str) -> bool:
    return re.sub(r"\d+$", "", word.lower()) in _MONTH


def is_period(text: str) -> bool:
    """Whether a cell gives a start and an end, of which `split_stamp` reads the start."""
    return bool(_PERIOD.fullmatch(text))


def is_time_of_day(text: str) -> bool:
    return bool(re.fullmatch(rf"\s*\d{{1,2}}([:h]\d\d\S*(\s*\S+){{0,2}}|\s*{_HALF})\s*", text, re.I))


def number_as_stamp(number: float) -> str:
    """A spreadsheet's day number, a Unix time in any usual unit, or digits such as 202307100630, as text."""
    if not 0 < number < 1e19:
        return ""
    digits = f"{number:.0f}"
    if len(digits) in (8, 12, 14) and digits[:2] in ("19", "20"):
        return digits
    if 25_569 < number < 73_000:
        return str(np.datetime64(round((number - 25_569) * 86_400), "s"))
    seconds = next((number / unit for unit in (1, 1e3, 1e6, 1e9) if 3e8 < number / unit < 4e9), None)
    return f"{np.datetime64(round(seconds * 1000), 'ms')}Z" if seconds else ""


def zone_in(text: str) -> tuple[str, str]:
    """The zone named in a text, as an offset such as -05:00 or as its name, and the rest of the text."""
    if found := _OFFSET.search(text):
        zone = f"{found[1]}{int(found[2]):02}:{found[3] or '00'}"
    elif (found := _NAMED_ZONE.search(text)) and found[0] not in ("OCT", "OKT", "SEPT", "SAT", "AT"):
        zone = found[0]
        if zone.endswith(" Time"):
            zone = "".join(word[0] for word in zone.split())
    else:
        return "", text
    return ("UTC" if zone.upper() in ("Z", "UTC", "CUT") else zone), text.replace(found[0], " ")


@lru_cache(maxsize=100_000)
def _time_of_day(
    hour: str, minute: str, second: str | None, fraction: str | None, half: str | None
) -> int | None:
    hours, minutes, seconds = int(hour), int(minute or 0), int(second or 0)
    if half and hours <= 12:
        hours = hours % 12 + 12 * (half[0] in "pP")
    time = hours * HOUR + minutes * MINUTE + seconds * SECOND + round(float(f"0.{fraction or 0}") * SECOND)
    return time if time <= DAY and minutes < 60 and seconds <= 60 else None


@lru_cache(maxsize=100_000)
def _day(before: str, after: str) -> Day | None:
    zone, after = zone_in(after) if re.search(r"\d", before) else ("", after)
    if not zone and (found := re.search(r" ([A-Z]{2,4}T|UTC)$", after)):
        zone, after = found[1], after[: found.start()]
    text = unicodedata.normalize("NFKD", f"{before} {after}".lower())
    if re.search(r"[@%]|\d,\d{3}\b", text):
        return None
    numbers, months = re.findall("[0-9]+", text), []
    for word in re.findall("[a-z]+", re.sub("[\u0300-\u036f]", "", text)):
        if word in _MONTH:
            months.append(_MONTH[word])
        elif not _FILLER.fullmatch(word):
            return None
    if len(numbers) == 1 and len(numbers[0]) == 8 and not months:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if months and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        readings = (_days(year, str(months[-1]), day),) * 3
    elif months or len(numbers) != 3:
        return None
    else:
        a, b, c = numbers
        first = _days(a, b, c)
        readings = (first,) * 3 if len(a) == 4 else (_days(c, a, b), _days(c, b, a), first)
    return None if readings == (None,) * 3 else Day(readings, zone)


def _days(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    try:
        return (date(number, int(month), int(day)) - _EPOCH).days if 1899 <= number <= 2200 else None
    except ValueError:
        return None


def _consecutive(days: Iterable[int | None]) -> int:
    present = set(days)
    return sum(day is not None and day + 1 in present for day in present)


def _disagreeing(days: Sequence[Day]) -> list[Day]:
    """One date that cannot be month first, and one that cannot be day first."""
    return [min((day for day in days if day.readings[place] is None), key=str) for place in (0, 1)]
