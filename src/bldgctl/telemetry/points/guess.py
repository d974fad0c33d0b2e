"""Guessing the device and field of each trend from its name, its file, its unit and its values."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.errors import suggest
from bldgctl.telemetry.points.map import WEATHER_FIELDS, Use, plain_rule
from bldgctl.telemetry.points.unit_choice import fitting_scale, unit_in_name
from bldgctl.telemetry.points.vocabulary import Equipment, field_for, meaning, words
from bldgctl.telemetry.quality import believable
from bldgctl.telemetry.readers.header import VALUE_WORD
from bldgctl.telemetry.timestamps.align import Trend
from bldgctl.telemetry.units import FIELDS, STATE, find_unit

_NUMBER = r"\d+(?:[A-Z](?![A-Za-z]))?"
_ID = rf"[-_ .#]*(?:[A-Z]{{1,2}}[-_]?)?{_NUMBER}(?:[-_.](?!(?:19|20)\d\d[-_]?\d\d){_NUMBER}(?![A-Z]{{2}}-))*"
_START = r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
_EQUIPMENT: list[tuple[Equipment, re.Pattern[str]]] = [
    (
        "zone",
        re.compile(
            rf"{_START}(?i:fp?vav|vav(?:box)?|vvb|vvt|vma|cav|fpb|fcu|atu|tu|box)(?:[-_ ](?:RH|CO)\b)?{_ID}"
        ),
    ),
    ("zone", re.compile(rf"{_START}(?i:zone|zn|room|rm|space|raum|office){_ID}")),
    (
        "air_handler",
        re.compile(
            rf"{_START}(?:(?i:ahu|rtu|mau|doas|air[-_ ]?handler)(?:{_ID}|(?![a-z]))|(?i:ac|ah|acu){_ID})"
        ),
    ),
    ("boiler", re.compile(rf"{_START}(?i:boiler|blr)(?:{_ID}|(?![a-z]))")),
]
_TYPES: dict[str, Equipment] = {
    "vav": "zone",
    "sensor": "zone",
    "air_handler": "air_handler",
    "boiler": "boiler",
}
_DEFAULTS = {"zone": "zone", "air_handler": "AHU-1", "boiler": "HWS", None: "meter"}

Key = tuple[str, ...]


@dataclass(frozen=True)
class _Guess:
    trend: Trend
    field: str
    device: str
    """Empty if neither the name nor the file gives one."""
    equipment: Equipment | None
    prefix: str
    """What comes before the device, which tells apart two devices of one name."""
    sense: tuple[frozenset[str], Key]
    """What the name says, and its words that are not known."""
    doubt: int


def key_of(name: str) -> Key:
    """A name without its case, separators and leading zeros."""
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", name.lower()))


def guess(
    trends: Sequence[Trend], devices: Sequence[Device], stored: Sequence[str]
) -> tuple[list[Use], dict[Trend, str]]:
    """The uses that names suggest, and why other trends have none. `stored` are earlier imports' devices."""
    known = {key_of(device.name): device for device in devices}
    unused: dict[Trend, str] = {}
    guesses = []
    for trend in trends:
        if found := None if "@" in trend.point.title and _misspelt(trend) else _read_name(trend, known):
            guesses.append(found)
        else:
            unused[trend] = _misspelt(trend) or "its name matches no field"
    boxes = {_number(one.device) for one in guesses if _is_zone_sensor(one) and "zone" in one.sense[0]}
    for one in guesses:
        vague = _is_zone_sensor(one) and "zone" not in one.sense[0]
        if one.field == fields.ZONE_TEMPERATURE and one.equipment == "air_handler" and boxes:
            unused[one.trend] = "an air handler's copy of a zone temperature"
        elif vague and boxes and (one.equipment is None or _number(one.device) in boxes - {()}):
            unused[one.trend] = "its name does not say which temperature it is"
    guesses = _named(_told_apart([one for one in guesses if one.trend not in unused]), devices, stored)
    kept: dict[tuple[str, str], list[_Guess]] = {}
    summed = set()
    for one in sorted(guesses, key=lambda one: (one.doubt, -np.isfinite(one.trend.values).sum())):
        rivals = kept.setdefault(point := (one.device, one.field), [])
        rival = next((other for other in rivals if _competes(one, other)), None)
        if rival and not _adds_to(one, rival):
            unused[one.trend] = f"{rival.trend.point.title} gives {fields.column(*point)}"
        else:
            rivals.append(one)
            summed |= {point} if rival else set()
    return [
        Use(one.trend, plain_rule(*point, combine="sum" if point in summed else None), "guess")
        for point, group in kept.items()
        for one in group
    ], unused


def _adds_to(one: _Guess, other: _Guess) -> bool:
    """Lights add to plugs, and compressor 2 to compressor 1."""
    numbered = (
        FIELDS[one.field] == "W"
        and one.sense == other.sense
        and _number(one.trend.point.title) != _number(other.trend.point.title)
    )
    return numbered or (one.field == fields.INTERNAL_HEAT and "#" not in one.trend.point.title)


def _misspelt(trend: Trend) -> str:
    field = trend.point.title.partition("@")[2]
    if not re.fullmatch(r"[a-z0-9_]+(#\d+)?", field):
        return ""
    if field.partition("#")[0] in FIELDS:
        return "its name comes twice"
    hint = suggest(field, FIELDS)
    return f"'{field}' is not a field" + (f". {hint}" if hint.endswith("?") else "")


def _is_zone_sensor(one: _Guess) -> bool:
    return one.field == fields.ZONE_TEMPERATURE and one.equipment != "air_handler"


def _number(device: str) -> Key:
    return tuple(word for word in key_of(device) if word.isdigit())


def _competes(one: _Guess, other: _Guess) -> bool:
    """Whether two trends are different points, and not the same one in another file."""
    same_file = one.trend.point.file == other.trend.point.file
    if same_file and one.trend.point.name == other.trend.point.name:
        return False
    return same_file or (one.sense != other.sense and one.trend.overlaps(other.trend))


def _read_name(trend: Trend, known: dict[Key, Device]) -> _Guess | None:
    point = trend.point
    texts = [point.title, *([f"{point.context[-1]}/{point.name}"] if point.alone and point.name else [])]
    if VALUE_WORD.fullmatch(point.name):
        texts = [point.context[-1]]
    return next((found for text in texts if (found := _read_text(trend, text, known))), None)


def _read_text(trend: Trend, text: str, known: dict[Key, Device]) -> _Guess | None:
    point = trend.point
    device, equipment, before, after = _find_device(text, known)
    said, strange = _read_words(after)
    if device and not said - {"zone"}:  # the point comes first, as in T_Room_202
        said, strange = _read_words(f"{before.rstrip('/').rpartition('/')[2]} {after}")
        before = ""
    said |= (
        {"zone"} if re.match("zone|zn|room|rm|space|raum", device, re.I) and "supply" not in said else set()
    )
    if not device:
        said, strange = (
            _read_words(after.rpartition("/")[2])
            if "/" in after and after.count("/") > 1
            else (said, strange)
        )
        for part in reversed(point.context[-3:]):
            device, equipment, before, _ = _find_device(part, known)
            if device or (equipment := equipment or _folder_kind(part)):
                break
        own = _leftover(after)
        if own and not device:
            device, strange = own, ()
        elif own and equipment != "zone" and "zone" in said and not _is_only_a_kind(device):
            device, equipment, strange = own, "zone", ()
        elif _is_only_a_kind(device):
            device = ""
    stated = find_unit(point.unit)
    hinted = next((unit for unit in unit_in_name(text) if unit.base not in ("degC", "other")), None)
    if exact := next(
        (field for field in FIELDS if text.lower().replace(" ", "_").endswith(field) and "_" in field), None
    ):
        device = device if equipment else text[: -len(exact)].strip("/_-.: @")
        return _Guess(trend, exact, device, equipment, before, (frozenset({"zone", exact}), ()), 0)
    if (
        equipment is None
        and device.isdigit()
        and len(device) < 3
        and said & {"supply", "mixed", "return", "fan"}
    ):
        device, equipment = ("HWS-" if "water" in said else "AHU-") + device, None
    elif equipment is None and device and (said & {"zone", "damper", "reheat"} or device.isdigit()):
        equipment = "zone"
    field = field_for(said, equipment, stated or hinted)
    vague = field == fields.ZONE_TEMPERATURE and "zone" not in said
    if field is None or not _values_fit(trend, field, vague) or (vague and strange):
        return None
    doubt = (
        len(strange)
        + 3 * vague
        + 2 * (stated == STATE)
        + ("occupied" in said)
        + len(said & {"status", "heat"})
    )
    doubt += field in WEATHER_FIELDS and bool(device)
    return _Guess(trend, field, device, equipment, before, (frozenset(said), strange), doubt)


def _read_words(text: str) -> tuple[set[str], Key]:
    found = [
        (word[0].lower(), meaning(word[0]))
        for word in words(re.sub(r"kWh?|#\d+$", lambda m: m[0].upper(), text))
    ]
    said = {sense for _, senses in found for sense in senses or ()}
    return said, tuple(
        word for word, senses in found if senses is None and not word.isdigit() and not find_unit(word)
    )


def _leftover(text: str) -> str:
    """The stretch of a name that is no known word, such as `Kitchen` or `S-7`, and so may be the device."""
    head, _, last = text.rpartition("/")
    found = words(last)
    odd = [
        word
        for word, following in zip(found, [*found[1:], None], strict=False)
        if (meaning(word[0]) is None and not find_unit(word[0]))
        or (len(word[0]) == 1 and word is found[0] and following and following[0].isdigit())
    ]
    if odd:
        return last[odd[0].start() : odd[-1].end()].replace("@", " ")
    parts = [part for part in head.split("/") if any(meaning(word[0]) is None for word in words(part))]
    return parts[-1].strip().replace("@", " ") if parts else ""


def _find_device(text: str, known: dict[Key, Device]) -> tuple[str, Equipment | None, str, str]:
    """The device in a name, its kind, and the text before and after it. A listed device comes first."""
    tokens = list(re.finditer(r"\d+|[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+", text))[:40] if known else []
    keys = [key_of(token[0])[0] if key_of(token[0]) else "" for token in tokens]
    found = [
        (device.in_zone, end - start, device, tokens[start].start(), tokens[end - 1].end())
        for start in range(len(tokens))
        for end in range(start + 1, min(start + 8, len(tokens)) + 1)
        if (device := known.get(tuple(keys[start:end])))
        if not re.match(r"[-_. ]?\d|[A-Z](?![A-Za-z])", text[tokens[end - 1].end() :])
        if not (start and keys[start].isdigit() and keys[start - 1].isdigit())
        if any(meaning(key) is None for key in keys[start:end]) or end < len(tokens)
    ]
    usual = next(
        ((kind, hits[-1]) for kind, pattern in _EQUIPMENT if (hits := list(pattern.finditer(text)))), None
    )
    if found:
        in_zone, _, device, start, end = max(found, key=lambda hit: hit[:2])
        if (
            not usual
            or (start <= usual[1].start() and end >= usual[1].end())
            or (in_zone and not device.name.isdigit())
        ):
            return device.name, _TYPES.get(device.type), text[:start], text[end:]
    if usual:
        return usual[1][0], usual[0], text[: usual[1].start()], text[usual[1].end() :]
    return "", None, "", text


def _is_only_a_kind(folder: str) -> bool:
    return folder.lower() in ("ahu", "rtu", "boiler")


def _folder_kind(name: str) -> Equipment | None:
    return "zone" if name.lower() in ("vav", "vavs", "zones", "rooms") else None


def _values_fit(trend: Trend, field: str, vague: bool) -> bool:
    values = believable(trend.values)
    if field == fields.OCCUPANCY:  # a schedule's 0 and 1 are no count of people
        return bool(values.size) and values.max() > 1
    if vague:
        return fitting_scale(trend.values, field) is not None
    return field != fields.HVAC_HEAT or bool((values < 0).any())


def _told_apart(guesses: Sequence[_Guess]) -> list[_Guess]:
    """Tell apart AHU-1/VAV-1 and AHU-2/VAV-1, or kitchen.csv and hall.csv with the same headings."""
    groups: dict[tuple[Key, str], list[_Guess]] = {}
    for one in guesses:
        if one.equipment == "zone" or one.field.startswith("zone"):
            groups.setdefault((key_of(one.device), one.field), []).append(one)

    def place(one: _Guess) -> str:
        return one.prefix if one.device else one.trend.point.context[-1]

    clashing = {
        device
        for (device, _), group in groups.items()
        if any(
            key_of(place(one)) != key_of(place(group[0]))
            and one.trend.overlaps(group[0].trend)
            and one.sense == group[0].sense
            for one in group
        )
    }
    told = []
    for one in guesses:
        if key_of(one.device) in clashing and (one.device or one.field not in WEATHER_FIELDS):
            parts = [part for part in re.split(r"/|@", place(one)) if re.search(r"\d", part)] or [place(one)]
            one = replace(one, device="-".join(filter(None, (parts[-1].strip("/_-.: "), one.device))))
        told.append(one)
    return told


def _named(guesses: Sequence[_Guess], devices: Sequence[Device], stored: Sequence[str]) -> list[_Guess]:
    """Give each device one spelling, that of devices.yaml if it is there, and name those that have none."""
    guesses = [replace(one, equipment=one.equipment or _equipment_of(one)) for one in guesses]
    spellings = {
        key_of(name): name for name, _ in reversed(Counter(one.device for one in guesses).most_common())
    }
    spellings |= {key_of(name): name for name in (*stored, *(device.name for device in devices))}
    found: dict[Equipment | None, set[str]] = {}
    for one in guesses:
        if one.device and one.field not in WEATHER_FIELDS:
            found.setdefault(one.equipment, set()).add(spellings[key_of(one.device)])
    listed = {kind: [device for device in devices if _TYPES.get(device.type) == kind] for kind in _DEFAULTS}
    names = {device.name for device in devices}
    named = []
    for one in guesses:
        name, peers = spellings[key_of(one.device)], found.get(one.equipment, set())
        candidates = [device.name for device in listed[one.equipment]]
        if one.field in WEATHER_FIELDS:
            name = fields.WEATHER
        elif one.equipment == "zone" and name and name not in names:
            name = _same_zone(name, peers, listed["zone"])
        elif name not in names and (not name or (one.equipment and len(peers) == 1)):
            sole = (
                len(candidates) == 1
                and len(peers) <= 1
                and (
                    not _number(name) or _number(name) == _number(candidates[0]) or candidates[0] not in peers
                )
            )
            shared = next(iter(peers)) if len(peers) == 1 and one.equipment else _DEFAULTS[one.equipment]
            name = candidates[0] if sole else name or shared
        named.append(replace(one, device=name))
    return named


def _equipment_of(one: _Guess) -> Equipment | None:
    if "water" in one.field:
        return "boiler"
    if one.field.startswith(("zone", "radiator", "discharge")) or one.field == fields.OCCUPANCY:
        return "zone"
    return None if FIELDS[one.field] == "W" or (one.device and "flowrate" in one.field) else "air_handler"


def _same_zone(name: str, peers: set[str], listed: Sequence[Device]) -> str:
    """`Room 202` is the device in that room, or with that room's number; a bare number joins its zone."""
    number = _number(name)
    if not number or not re.match(r"\d|zone|zn|room|rm|space|raum", name, re.I):
        return name
    same = [device.name for device in listed if device.room and key_of(device.room) in (number, key_of(name))]
    if not same and (len("".join(number)) >= 3 or name.isdigit()):
        same = [device.name for device in listed if _number(device.name) == number]
    if not same and name.isdigit():
        same = [peer for peer in peers if peer != name and _number(peer) == number]
    return same[0] if len(same) == 1 else name
