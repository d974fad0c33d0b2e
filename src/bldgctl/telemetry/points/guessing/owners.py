"""Giving each guess its device: one spelling for each, and a name for those that have none."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.telemetry.points.guessing.names import (
    ROOM,
    Equipment,
    Key,
    Name,
    equipment_of,
    key_of,
    number_of,
)
from bldgctl.telemetry.points.guessing.vocabulary import meaning
from bldgctl.telemetry.points.map import WEATHER_FIELDS
from bldgctl.telemetry.timestamps.align import Trend
from bldgctl.telemetry.timestamps.parse import is_month
from bldgctl.telemetry.units import FIELDS

_DEFAULTS = {"zone": "zone", "air_handler": "AHU-1", "plant": "HWS", None: "meter"}
_FILE_WORD = re.compile(
    r"(log(ger)?|data(set)?|export(ed)?|trend|report|file|sheet|table|book|reading|download|output|result|part"
    r"|week|day|month|copy|new|old|final|raw|all|test|v|q|bms|bas|telemetry|csv)s?\d*|",
    re.I,
)


@dataclass(frozen=True)
class Guess:
    trend: Trend
    field: str
    name: Name
    vague: bool
    """Whether it is taken for a room's temperature with no word that says so."""
    doubt: int

    def of(self, device: str) -> "Guess":
        return replace(self, name=replace(self.name, device=device))


def told_apart(guesses: Sequence[Guess]) -> list[Guess]:
    """Tell apart AHU-1/VAV-1 and AHU-2/VAV-1, or kitchen.csv and hall.csv with the same headings."""
    groups: dict[tuple[Key, str], list[Guess]] = {}
    for one in guesses:
        if one.field not in WEATHER_FIELDS and (one.name.device or FIELDS[one.field] != "W"):
            groups.setdefault((key_of(one.name.device), one.field), []).append(one)

    def place(one: Guess) -> str:
        context = one.trend.point.context
        return one.name.prefix or "/".join(context[-2:-1]) if one.name.device else "/".join(context[-2:])

    clashing = {
        device
        for (device, _), group in groups.items()
        if any(
            key_of(place(one)) != key_of(place(other))
            and one.name.said == other.name.said
            and one.trend.overlaps(other.trend)
            and not _is_a_copy(one.trend, other.trend)
            for other in group[:20]
            for one in group
        )
    }
    told = []
    for one in guesses:
        if key_of(one.name.device) in clashing and one.field not in WEATHER_FIELDS:
            others = [
                place(other)
                for (key, _), group in groups.items()
                if key == key_of(one.name.device)
                for other in group
            ]
            parts = [
                part
                for part in re.split(r"/|@", place(one))
                if not all(part in other.split("/") for other in others)
            ]
            device = "-".join(filter(None, (*(part.strip("_-.: ") for part in parts), one.name.device)))
            found_by = "file" if not (one.name.device and one.name.prefix) else one.name.found_by
            one = replace(one, name=replace(one.name, device=device, found_by=found_by))
        told.append(one)
    return told


def _is_a_copy(one: Trend, other: Trend) -> bool:
    """Two exports of one point agree wherever they overlap."""
    _, here, there = np.intersect1d(one.times, other.times, assume_unique=True, return_indices=True)
    first, second = one.values[here], other.values[there]
    both = np.isfinite(first + second)
    return one.point.file != other.point.file and bool(
        both.any() and (first == second)[both].mean() > 0.95 and np.ptp(first[both]) > 0
    )


def named(guesses: Sequence[Guess], devices: Sequence[Device], stored: Sequence[str]) -> list[Guess]:
    """Give each device one spelling, that of devices.yaml if it is there, and name those that have none."""
    guesses = [replace(one, name=replace(one.name, equipment=_equipment(one))) for one in guesses]
    known = [*(column.rpartition("@")[0] for column in stored), *(device.name for device in devices)]
    spell = _speller(guesses, known)
    peers: dict[Equipment | None, dict[str, str]] = {}
    for one in guesses:
        if one.name.device and one.field not in WEATHER_FIELDS and one.name.found_by != "number":
            peers.setdefault(one.name.equipment, {})[spell[one.name.device]] = one.name.found_by
    listed = {kind: [device for device in devices if equipment_of(device) == kind] for kind in _DEFAULTS}
    unnamed = {
        one.name.equipment for one in guesses if not one.name.device and one.field not in WEATHER_FIELDS
    }
    names = {device.name for device in devices}
    result = []
    for one in guesses:
        name, kind = spell[one.name.device], one.name.equipment
        others, candidates = peers.get(kind, {}), [device.name for device in listed[kind]]
        if one.field in WEATHER_FIELDS:
            name = fields.WEATHER
        elif name in names:
            pass
        elif kind == "zone" and name:
            name = _same_zone(name, {*others, *known}, listed["zone"], bare=one.name.found_by == "number")
        elif kind == "zone" and (len(candidates) != 1 or others) and (own := _files_name(one.trend)):
            name = next((other for other in known if key_of(other) == key_of(own)), own)
            one = replace(one, name=replace(one.name, found_by="file"))
        elif one.name.found_by == "number":
            same = {other for other in (*others, *candidates) if number_of(other) == number_of(name)}
            unlisted = f"{_DEFAULTS[kind].partition('-')[0]}-{name}" if kind else _DEFAULTS[kind]
            name = same.pop() if len(same) == 1 else unlisted
        elif not name or (kind and len(others) == 1):
            # A site's own tag on some of one air handler's points, as in S-7_DAT-SP beside DAT.
            tagged = kind in unnamed and list(others.values()) == ["lead"]
            own = "" if tagged or not kind or len(others) != 1 else next(iter(others))
            numbers = {number_of(own), *map(number_of, candidates)} - {()}
            sole = len(candidates) == 1 and len(others) <= 1 and len(numbers) <= 1 and (kind or not name)
            name = candidates[0] if sole and (kind != "zone" or not own) else own or _DEFAULTS[kind]
        result.append(one.of(name))
    return result


def _speller(guesses: Sequence[Guess], known: Sequence[str]) -> dict[str, str]:
    """Each name's usual spelling. Names logged side by side, such as 1-1 and 1-01, stay apart."""
    counts = Counter(one.name.device for one in guesses)
    usual = {key_of(name): name for name in (*reversed([name for name, _ in counts.most_common()]), *known)}
    seen: dict[tuple[Key, str], dict[str, Trend]] = {}
    for one in guesses:
        seen.setdefault((key_of(one.name.device), one.field), {})[one.name.device] = one.trend
    apart = {*known} | {
        name
        for trends in seen.values()
        for (name, one), (_, other) in permutations(trends.items(), 2)
        if one.overlaps(other) and not _is_a_copy(one, other)
    }
    return {name: name if name in apart or not name else usual[key_of(name)] for name in counts}


def _equipment(one: Guess) -> Equipment | None:
    if one.name.equipment or one.field in WEATHER_FIELDS:
        return one.name.equipment
    if "water" in one.field:
        return "plant"
    if one.field.startswith(("zone", "radiator", "discharge")) or one.field == fields.OCCUPANCY:
        return "zone"
    return (
        None if FIELDS[one.field] == "W" or (one.name.device and "flowrate" in one.field) else "air_handler"
    )


def _files_name(trend: Trend) -> str:
    """What a logger's title or file is called, without dates and words such as `export`."""
    point = trend.point
    for text in (point.caption, *reversed(point.context[1:][-2:])):
        text = re.sub(
            r"(?<!\d)(19|20)\d\d([-_.]?\d\d){0,5}(?!\d)|\d\d?[-_.]\d\d?[-_.]\d{2,4}|\(\d+\)|@", " ", text
        )
        pieces = re.split(r"([\s_.-]+)", text)
        own = [
            index
            for index, piece in enumerate(pieces)
            if index % 2 == 0
            and not (
                piece.isdigit()
                or _FILE_WORD.fullmatch(piece)
                or is_month(piece)
                or meaning(piece) is not None
            )
        ]
        if own:
            last = own[-1] + 2 * (
                own[-1] + 2 < len(pieces)
                and (pieces[own[-1] + 2].isdigit() or bool(ROOM.fullmatch(pieces[own[-1] + 2])))
            )
            return "".join(pieces[own[0] : last + 1])
    return ""


def _same_zone(name: str, peers: set[str], listed: Sequence[Device], *, bare: bool) -> str:
    """`Room 202` is the device in that room, or with that room's number; a bare number joins its zone."""
    number = number_of(name)
    same = [device.name for device in listed if device.room and key_of(device.room) == key_of(name)]
    plain = len(key_of(name)) - len(number) == bool(ROOM.match(name))
    if number and plain:
        same = same or [device.name for device in listed if device.room and key_of(device.room) == number]
        if not same and (len("".join(number)) >= 3 or bare or name.isdigit()):
            same = [device.name for device in listed if number_of(device.name) == number]
        if not same and (bare or name.isdigit()):
            same = [peer for peer in peers if peer != name and number_of(peer) == number]
    return same[0] if len(same) == 1 else name
