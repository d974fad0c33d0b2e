"""Giving each guess its device: one spelling for each, and a name for those that have none."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from bldgctl.building import fields
from bldgctl.building.devices import KINDS, Device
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
    """Give each device one spelling, that of devices.yaml if it is there, and name those that have none.

    A point that could belong to any of several air handlers or boilers is left with no device.
    """
    guesses = [replace(one, name=replace(one.name, equipment=_equipment(one))) for one in guesses]
    known = [*(column.rpartition("@")[0] for column in stored), *(device.name for device in devices)]
    spell = _speller(guesses, known)
    guesses = [one.of(spell[one.name.device]) for one in guesses]
    indoors = [one for one in guesses if one.field not in WEATHER_FIELDS]
    rooms = {
        one.name.device for one in indoors if one.name.equipment == "zone" and one.name.found_by != "number"
    } - {""}
    central = [one for one in indoors if one.name.equipment != "zone"]
    names, in_zones = {device.name for device in devices}, [device for device in devices if device.in_zone]
    result = []
    for one in guesses:
        if one.field in WEATHER_FIELDS:
            one = one.of(fields.WEATHER)
        elif one.name.device not in names and one.name.equipment == "zone":
            one = _in_its_zone(one, rooms, in_zones, known)
        elif one.name.device not in names:
            one = one.of(_central_device(one, central, devices))
        result.append(one)
    return result


def _in_its_zone(one: Guess, rooms: set[str], listed: Sequence[Device], known: Sequence[str]) -> Guess:
    """`rooms` are those that this import's names give."""
    if one.name.device:
        return one.of(
            _same_zone(one.name.device, {*rooms, *known}, listed, bare=one.name.found_by == "number")
        )
    able = [device for device in listed if one.field in KINDS[device.type].fields]
    if one.field == fields.ZONE_TEMPERATURE or len(able) != 1:
        able = list(listed)
    if len(able) == 1 and rooms <= {device.name for device in listed}:
        return one.of(able[0].name)
    if own := _files_name(one.trend):
        own = next((other for other in known if key_of(other) == key_of(own)), own)
        return replace(one, name=replace(one.name, device=own, found_by="file"))
    return one.of(next(iter(rooms)) if len(rooms) == 1 else _DEFAULTS["zone"])


def _central_device(one: Guess, guesses: Sequence[Guess], devices: Sequence[Device]) -> str:
    """The air handler, plant or meter of a point. A building's only one of a kind may go by several names."""
    name, kind = one.name.device, one.name.equipment

    def is_alike(type: str) -> bool:
        if kind != "plant" or not type:
            return True
        return type == one.name.type if one.name.type else fields.WATER_TEMPERATURE in KINDS[type].fields

    peers = [other.name for other in guesses if other.name.equipment == kind and is_alike(other.name.type)]
    logged = {peer.device: peer.found_by for peer in peers if peer.device and peer.found_by != "number"}
    listed = [device.name for device in devices if equipment_of(device) == kind and is_alike(device.type)]
    if one.name.found_by == "number":
        same = {other for other in (*logged, *listed) if number_of(other) == number_of(name)}
        unlisted = f"{_DEFAULTS[kind].partition('-')[0]}-{name}" if kind else _DEFAULTS[kind]
        return same.pop() if len(same) == 1 else unlisted
    if not kind:
        return name or (listed[0] if len(listed) == 1 and not logged else _DEFAULTS[kind])
    if len(logged) > 1 or (len(listed) > 1 and not logged):
        return name
    # A site's own tag may be on only some of an air handler's points, as in S-7_DAT-SP beside DAT.
    tagged = list(logged.values()) == ["lead"] and not all(peer.device for peer in peers)
    own = "" if tagged else next(iter(logged), "")
    if len(listed) == 1 and len({number_of(own), number_of(listed[0])} - {()}) <= 1:
        return listed[0]
    return own or (name if listed else _DEFAULTS[kind])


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
    if "water_temperature" in one.field:
        return "plant"
    if one.field.startswith(("zone", "radiator", "discharge", "slab")) or one.field == fields.OCCUPANCY:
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
