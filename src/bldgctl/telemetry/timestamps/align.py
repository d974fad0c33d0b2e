"""Giving each reading its moment: the date order, the clock, and rows that are unsorted or repeated."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from bldgctl.errors import InputError
from bldgctl.telemetry.notes import TIMES, Notes, counted, some
from bldgctl.telemetry.readers.header import Provider
from bldgctl.telemetry.readers.shapes import Point, Track
from bldgctl.telemetry.series.resample import DAY, HOUR, Times, Values
from bldgctl.telemetry.timestamps import clock
from bldgctl.telemetry.timestamps.parse import NO_TIME, ORDERS, Stamps
from bldgctl.telemetry.timestamps.periods import Period, stray_periods


@dataclass(frozen=True, eq=False)
class Trend:
    """One point's readings at sorted, distinct times. Blanks are NaN, and unreadable cells infinite."""

    point: Point
    times: Times
    values: Values
    conflicts: int = 0
    """Rows that gave a time again with another value, which won."""

    def overlaps(self, other: "Trend") -> bool:
        """Whether the two cover more than half of the shorter one's period."""
        shared = min(self.times[-1], other.times[-1]) - max(self.times[0], other.times[0])
        return bool(shared >= min(np.ptp(self.times), np.ptp(other.times)) / 2)


def zone_named(tracks: Sequence[Track]) -> str | None:
    """The time zone that the stamps' own abbreviations, such as CDT, point to."""
    columns = {id(track.time): track.time for track in tracks}.values()
    zones = Counter(
        zone for time in columns for zone in {time.zone, *(day.zone for day in time.stamps.days if day)}
    )
    return next(
        (zone for zone, _ in zones.most_common() if zone != "GMT" and (zone in clock.HOME or "/" in zone)),
        None,
    )


def place_in_time(
    tracks: list[Track],
    timezone: str,
    notes: Notes,
    *,
    order: str | None,
    clock_name: str | None,
    stored: Period | None = None,
) -> Iterator[Trend]:
    """Empty `tracks` into trends. `clock_name` is the clock of stamps that name no zone.

    `stored` is the period of the telemetry that they will join.
    """
    firsts = {id(track.time): track for track in reversed(tracks)}
    walls = _wall_times(firsts, order, notes)
    clocks = _clocks(tracks, walls, timezone, clock_name, notes)
    moments = {
        key: _moments(track, walls[key], clocks[key], timezone, notes) for key, track in firsts.items()
    }
    logged = {key: track.file for key, track in firsts.items() if not _is_weather(track)}
    strays = stray_periods([moments[key][0] for key in logged], stored, some(set(logged.values())), notes)
    del firsts
    tracks.reverse()
    while tracks:
        track = tracks.pop()
        key, codes = id(track.time), track.time.stamps.codes[track.rows]
        wall, (early, late) = walls[key][codes], (times[codes] for times in moments[key])
        _refuse_partial_stamps(track.file, wall[wall != NO_TIME])
        rows = np.flatnonzero(early != NO_TIME)
        times = np.full(codes.size, NO_TIME)
        times[rows] = clock.choose_pass(wall[rows], early[rows], late[rows])
        stray = np.zeros(times.size, bool)
        for first, last in strays if key in logged else ():
            stray |= (first <= times) & (times <= last + HOUR)
        for lost, why in (
            (wall == NO_TIME, "no readable time"),
            (
                (wall != NO_TIME) & (early == NO_TIME),
                "a time that the spring clock change skips (see --clock)",
            ),
            (
                (early != NO_TIME) & (times == NO_TIME),
                "a time in the repeated autumn hour, in no telling order",
            ),
            (stray, "a date years from the others, as after a clock's reset"),
        ):
            _report(track, lost, why, notes)
        yield from _sorted(track, np.where(stray, NO_TIME, times))


def _provider(track: Track) -> Provider | None:
    return track.points[0][0].provider if track.points else None


def _is_weather(track: Track) -> bool:
    return bool((provider := _provider(track)) and provider.weather)


def _wall_times(tracks: dict[int, Track], order: str | None, notes: Notes) -> dict[int, Times]:
    """Settle each column's date order by its own dates, else by the other files', else ask."""
    found = {key: track.time.stamps.orders(track.file) for key, track in tracks.items()}
    settled = {orders[0] for orders, _ in found.values() if len(orders) == 1}
    walls = {}
    for key, track in tracks.items():
        stamps, (orders, by_run) = track.time.stamps, found[key]
        doubt = stamps.doubt(orders)
        if track.time.order in orders and (not order or _is_weather(track)):
            chosen = track.time.order
        elif order and (order in orders or by_run or not stamps.doubt(list(ORDERS))):
            chosen = order if order in orders or by_run else orders[0]
        elif order and not _is_weather(track):
            raise InputError(
                f"{track.file}: its dates cannot be {ORDERS[order]}. "
                f"Leave the order out, or use --dates {orders[0]}."
            )
        elif not doubt:
            chosen = orders[0]
            if by_run:
                notes.add(
                    track.file,
                    f"dates were read {ORDERS[chosen]}, as the days then follow on (--dates).",
                    TIMES,
                    guess=True,
                )
        elif len(shared := settled & set(orders)) == 1:
            chosen = shared.pop()
            notes.add(
                track.file,
                f"dates were read {ORDERS[chosen]}, as in the other files (--dates).",
                TIMES,
                guess=True,
            )
        else:
            flags = " or ".join(f"--dates {order} ({ORDERS[order]})" for order in orders)
            raise InputError(f"{track.file}: {doubt}. Say which with {flags}.")
        walls[key] = stamps.wall_times(chosen)
    return walls


def _refuse_partial_stamps(file: str, wall: Times) -> None:
    """Stamps that have lost their time of day, or AM and PM, would put readings on top of each other."""
    hours = wall % DAY / HOUR
    if wall.size < 6 or hours.max() >= 13:
        return
    repeats = wall.size / np.unique(wall).size
    if not hours.any() and repeats >= 3:
        lost = "have no time of day, and each comes several times"
    elif 1 <= hours.min() < 2 and hours.max() >= 12 and repeats > 1.3:
        lost = "run from 1 to 12 o'clock twice a day, with no AM or PM"
    else:
        return
    raise InputError(f"{file}: the stamps {lost}. Export them in full, such as 2023-07-10 18:30.")


def _is_zoned(track: Track) -> bool:
    return all(day.zone for day in track.time.stamps.days if day)


def _clocks(
    tracks: Sequence[Track], walls: dict[int, Times], timezone: str, stated: str | None, notes: Notes
) -> dict[int, tzinfo]:
    """The clock of each time column's plain stamps."""
    local = timezone
    own = {id(track.time): _providers_clock(track, stated, notes) for track in tracks}
    plain = [track for track in tracks if not (_is_zoned(track) or track.time.zone or own[id(track.time)])]
    named = zone_named(tracks)
    if named in clock.HOME and not stated and not clock.keeps_time_with(named, timezone):
        local = clock.HOME[named] if timezone in ("UTC", "Etc/UTC") else timezone
        notes.add(
            "",
            f"The stamps say {named}, but the building's time zone is {timezone}. "
            + f"Stamps with no zone were read as {local} (--clock). " * bool(plain)
            + "Check `timezone` in building.yaml.",
        )
    clocks = {
        id(track.time): clock.find_clock(own[id(track.time)] or stated or track.time.zone or local, timezone)
        for track in tracks
    }
    evidence: dict[int, set[str | None]] = {id(track.time): set() for track in plain}
    for track in plain:
        key = id(track.time)
        if not stated and not evidence[key] & {"follows", "ignores"}:
            wall = walls[key][track.time.stamps.codes[track.rows]]
            evidence[key].add(clock.daylight_evidence(wall[_has_readings(track)], clocks[key]))
    ignored = any("ignores" in seen for seen in evidence.values())
    for track in plain:
        seen = evidence[id(track.time)]
        if ignored and "follows" not in seen:
            clocks[id(track.time)] = clock.find_clock(clock.STANDARD, local)
            notes.add(
                track.file,
                "read as standard time all year, because the log runs through the hour that clocks skip in "
                "spring. Give --clock standard for this logger's other files, or "
                "--clock UTC if it keeps UTC.",
                TIMES,
                guess=True,
            )
        elif "unsure" in seen and not any("follows" in seen for seen in evidence.values()):
            notes.add(
                track.file,
                "read as local time, but the hour that clocks repeat in autumn is there only once. If the "
                "logger ignores daylight saving, import again with --clock standard --replace.",
                TIMES,
                guess=True,
            )
    return clocks


def _providers_clock(track: Track, stated: str | None, notes: Notes) -> str:
    """The clock that a known format keeps. --clock is for other files, unless that clock is only usual."""
    if not (provider := _provider(track)) or (provider.clock_is_usual and (stated or _is_zoned(track))):
        return ""
    if provider.clock_is_usual:
        doubt = (
            f"read as {provider.clock}, the default of {provider.name}. If it is local, give --clock ZONE."
        )
        notes.add(track.file, doubt, TIMES, guess=True)
    return provider.clock


def _has_readings(track: Track) -> NDArray[np.bool_]:
    found = np.zeros(len(track.time.stamps.codes[track.rows]), bool)
    for _, values in track.points:
        if (found := found | np.isfinite(values)).all():
            break
    return found


def _moments(track: Track, wall: Times, plain: tzinfo, timezone: str, notes: Notes) -> tuple[Times, Times]:
    """The earlier and later moment that each distinct stamp can mean."""
    stamps: Stamps = track.time.stamps
    numbers: dict[str, int] = {}
    zones = np.array([numbers.setdefault(day.zone if day else "", len(numbers)) for day in stamps.days])
    early, late = wall.copy(), wall.copy()
    for zone, number in numbers.items():
        try:
            found = clock.find_clock(zone, timezone) if zone else plain
        except InputError:
            example = stamps.texts[int(np.argmax(zones == number))]
            raise InputError(
                f"{track.file}: the time zone in '{example}' is not known. "
                "Set the building's own zone in building.yaml, or export the times with an offset."
            ) from None
        early[zones == number], late[zones == number] = clock.candidates(wall[zones == number], found)
    if "" in {day.zone for day in stamps.days if day} and len(numbers) > 1:
        notes.add(
            track.file,
            "some stamps name a zone and some do not; the latter were read as local (--clock).",
            TIMES,
        )
    return early, late


def _report(track: Track, lost: NDArray[np.bool_], why: str, notes: Notes) -> None:
    if not lost.any() or not (lost := lost & (filled := _has_readings(track))).any():
        return
    stamps = track.time.stamps
    row = np.arange(stamps.codes.size)[track.rows][lost.argmax()]
    example = f"line {track.first_line + row}, '{stamps.texts[stamps.codes[row]].removesuffix(' ?x')[:40]}'"
    if why == "no readable time" and lost.sum() > max(0.2 * filled.sum(), 5):
        raise InputError(
            f"{track.file}: {lost.sum():,} rows have readings but {why}, the first on {example}. "
            "Give every row a stamp such as 2023-07-10 06:30."
        )
    if isinstance(track.rows, slice):
        notes.add(
            track.file, f"left out {counted(lost.sum(), 'row')} with {why}, the first on {example}.", TIMES
        )
    else:
        notes.add(f"{track.file} ({example})", f"left out rows with {why}.", TIMES)


def _sorted(track: Track, times: Times) -> Iterator[Trend]:
    rows: NDArray[np.intp] | None = None
    if (times == NO_TIME).any() or (np.diff(times) <= 0).any():
        rows = np.argsort(times, kind="stable")[np.count_nonzero(times == NO_TIME) :]
        times = times[rows]
    distinct, slot = np.unique(times, return_inverse=True)
    track.points.reverse()
    while track.points:
        point, values = track.points.pop()
        values, conflicts = values if rows is None else values[rows], 0
        if distinct.size < times.size:
            latest = np.full(distinct.size, np.nan)
            finite = np.isfinite(values)
            for wanted in (np.isinf(values), finite):
                latest[slot[wanted]] = values[wanted]
            values, conflicts = latest, int((latest[slot[finite]] != values[finite]).sum())
        yield Trend(point, distinct, values, conflicts)
