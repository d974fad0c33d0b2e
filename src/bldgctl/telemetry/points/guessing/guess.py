"""Guessing the device and field of each trend. Its name, its unit and its values must all agree."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.errors import suggest
from bldgctl.telemetry.points.guessing.evidence import is_binary, objection
from bldgctl.telemetry.points.guessing.names import (
    Equipment,
    Key,
    Name,
    NameReader,
    key_of,
    kind_named,
    number_of,
    read_words,
)
from bldgctl.telemetry.points.guessing.owners import Guess, named, told_apart
from bldgctl.telemetry.points.guessing.senses import field_for
from bldgctl.telemetry.points.map import WEATHER_FIELDS, MappedTrend, Unused, plain_rule
from bldgctl.telemetry.points.unit_choice import unit_in_name
from bldgctl.telemetry.readers.header import VALUE_WORD
from bldgctl.telemetry.timestamps.align import Trend
from bldgctl.telemetry.units import FIELDS, STATE, find_unit

_NO_FIELD = "its name matches no field"
_ROOMS = re.compile(
    "kitchen|room|office|lobby|hall|lounge|library|corridor|reception|flat|apartment|suite|lab\\b", re.I
)
_OF_WEATHER = frozenset({"temperature", "drybulb", "humidity", "rh", "dew", "wetbulb"})
_OF_SKIES = _OF_WEATHER | {"outside", "sun", "global", "direct", "diffuse", "radiation", "pressure", "other"}
_OF_BOXES = frozenset({"zone", "damper", "reheat", "radiator"})
_OF_HANDLERS = frozenset({"mixed", "return", "fan", "duct"})


def guess(
    trends: Sequence[Trend], devices: Sequence[Device], stored: Sequence[str]
) -> tuple[list[MappedTrend], dict[Trend, Unused]]:
    """The uses that names suggest, and why other trends have none. `stored` are earlier imports' columns."""
    reader = NameReader(devices)
    tables: dict[tuple[str, ...], list[Trend]] = {}
    for trend in trends:
        tables.setdefault(trend.point.context, []).append(trend)
    read: dict[Trend, tuple[Name, _Setting]] = {}
    for table in tables.values():
        names = [reader.read(_heading(trend)) for trend in table]
        setting = _Setting(table[0], names, reader)
        read |= {trend: (name, setting) for trend, name in zip(table, names, strict=True)}
    found = {trend: _misspelt(trend) or _read(trend, *read[trend], reader) for trend in trends}
    # A name with a room's temperature is a room, so that its other points are read as a room's.
    rooms = {
        key_of(column.rpartition("@")[0]) for column in stored if column.endswith(fields.ZONE_TEMPERATURE)
    }
    sensors = {
        trend
        for trend, one in found.items()
        if isinstance(one, Guess) and one.field == fields.ZONE_TEMPERATURE
    }
    rooms |= {key_of(read[trend][0].device) for trend in sensors}
    rooms -= {key_of(name.device) for name, _ in read.values() if name.said & _OF_HANDLERS}
    for trend, (name, setting) in read.items():
        if name.found_by in ("lead", "tail") and key_of(name.device) in rooms and trend not in sensors:
            found[trend] = _misspelt(trend) or _guess(trend, replace(name, equipment="zone"), setting)
        elif (name.found_by, name.equipment) == ("pattern", "plant") and key_of(name.device) in rooms:
            found[trend] = _guess(trend, replace(name, equipment="zone", type=""), setting)
    guesses = [one for one in found.values() if isinstance(one, Guess)]
    unused = {trend: why for trend, why in found.items() if isinstance(why, Unused)}
    unused |= _unsupported(guesses, devices, stored)
    guesses = named(told_apart([one for one in guesses if one.trend not in unused]), devices, stored)
    unused |= {
        one.trend: Unused("it does not say whose it is", field=one.field)
        for one in guesses
        if not one.name.device
    }
    return _without_rivals([one for one in guesses if one.name.device], unused), unused


class _Setting:
    """What a table's file, folders and other columns say of the columns that name no device."""

    def __init__(self, trend: Trend, names: Sequence[Name], reader: NameReader) -> None:
        self.device = self.prefix = self.type = ""
        self.equipment: Equipment | None = None
        point = trend.point
        for part in (point.caption, *reversed(point.context[-3:])):
            found = reader.device_in(part)
            if found and part[: found[1]][-1:].isalnum() and not part[found[1]].isupper():
                found = None  # letters inside a longer code, such as a temporary folder's
            if found and (found[0].found_by == "list" or number_of(found[0].device)):
                self.device, self.type, self.prefix = found[0].device, found[0].type, part[: found[1]]
            self.equipment = self.equipment or (found[0].equipment if found else kind_named(part))
            if self.equipment:
                break
        bare = [name.said for name in names if not name.device]
        said = frozenset().union(*bare)
        self.of_a_zone = "zone" in said and not said & _OF_HANDLERS
        self.of_a_box = self.of_a_zone and bool(said & (_OF_BOXES - {"zone"}))
        self.said = read_words(point.context[-1])[0] if not self.device else frozenset()
        everything = frozenset().union(*(name.said for name in names))
        self.has_outside = any(
            field_for(name.said, None, None) == fields.OUTSIDE_TEMPERATURE for name in names
        )
        outdoors = bool(everything & {"climate", "cloud"}) or (
            "sun" in everything and everything <= _OF_SKIES
        )
        indoors = everything & (_OF_BOXES | _OF_HANDLERS | {"supply"})
        self.of_weather = not self.equipment and ("outside" in self.said or (outdoors and not indoors))


def _heading(trend: Trend) -> str:
    point = trend.point
    return point.context[-1] if VALUE_WORD.fullmatch(point.name) else re.sub(r"#\d+$", "", point.title)


def _misspelt(trend: Trend) -> Unused | None:
    field = trend.point.title.partition("@")[2]
    if not re.fullmatch(r"[a-z0-9_]+(#\d+)?", field):
        return None
    if field.partition("#")[0] in FIELDS:
        return Unused("its name comes twice", loud=True)
    hint = suggest(field, FIELDS)
    return Unused(
        f"'{field}' is not a field" + (f". {hint}" if hint.endswith("?") else ""), loud=hint.endswith("?")
    )


def _read(trend: Trend, name: Name, setting: _Setting, reader: NameReader) -> Guess | Unused:
    """The only column of a file is read with the file's name, unless its heading says enough."""
    point = trend.point
    found = _guess(trend, name, setting)
    if point.alone and point.name and not name.device and not (isinstance(found, Guess) and not found.vague):
        whole = reader.read(point.context[-1])
        if whole.said - {"zone", "building"} and not whole.strange:
            return _guess(
                trend,
                replace(whole, said=whole.said | name.said, phrase=f"{whole.phrase} {name.phrase}"),
                setting,
            )
    return found


def _guess(trend: Trend, name: Name, setting: _Setting) -> Guess | Unused:
    point = trend.point
    text = _heading(trend)
    if exact := next((f for f in FIELDS if "_" in f and text.lower().replace(" ", "_").endswith(f)), None):
        device = name.device if name.equipment else text[: -len(exact)].strip("/_-.: @") or setting.device
        name = replace(name, device=device, found_by="list", said=frozenset({"zone", exact}), phrase="")
        return Guess(trend, exact, name, vague=False, doubt=0)
    stated = find_unit(point.unit)
    hinted = next(iter(unit_in_name(name.phrase)), None)
    name = _placed(name, setting, temperature=bool(stated and stated.base == "degC"))
    field = field_for(
        name.said, name.equipment, stated or (hinted if hinted and hinted.base != "degC" else None), name.type
    )
    if field is None:
        field = field_for(name.said, name.equipment, None, name.type)
        return Unused(f"it is in {point.unit}, which {field} is not" if field and stated else _NO_FIELD)
    if (
        field == fields.FAN_SPEED
        and "speed" not in name.said
        and is_binary(trend)
        and np.nanmax(trend.values) == 1
        and name.equipment != "zone"
    ):
        field = fields.RUN_COMMAND
    vague = field == fields.ZONE_TEMPERATURE and "zone" not in name.said
    if vague and setting.of_weather and not (setting.has_outside or name.equipment):
        return Unused("it is in a table of weather, and is not named as a room's", name.device, field)
    unit = stated or (hinted if hinted and hinted.suits(field) else None)
    if why := objection(trend, name, field, unit, vague=vague):
        return Unused(why, name.device, field)
    # Of several columns that give one field, the one with the least doubt is used.
    doubt = 3 * vague + bool(name.label) + (stated == STATE and FIELDS[field] == "%")
    doubt += len(name.said & {"occupied", "start", "heat"}) + (name.found_by == "number")
    doubt += (field in WEATHER_FIELDS and bool(name.device)) + (
        FIELDS[field] == "W" and not (stated or hinted)
    )
    doubt += field == fields.BUILDING_POWER and "building" not in name.said
    return Guess(trend, field, name, vague, doubt)


def _placed(name: Name, setting: _Setting, *, temperature: bool) -> Name:
    """Give a name the device, the kind of equipment and the meanings that its table implies."""
    said = name.said | ({"temperature"} if temperature else set())
    if name.equipment:
        return name
    if not name.device and said <= _OF_WEATHER:
        outdoors = setting.of_weather or ("drybulb" in said and not setting.equipment)
        if outdoors and not (setting.has_outside and said <= {"temperature", "drybulb"}):
            return replace(name, said=said | {"outside"})
        if said == {"temperature"} and not setting.has_outside:
            name = replace(name, said=said | (setting.said & {"supply", "return", "mixed", "water", "other"}))
    if not name.device or (name.found_by == "number" and setting.device):
        name = replace(
            name,
            device=setting.device,
            found_by="file" if setting.device else "",
            prefix=setting.prefix,
            type=setting.type,
        )
        in_zone = setting.of_a_box or (setting.of_a_zone and "supply" not in said) or bool(said & _OF_BOXES)
        metered = said & {"building", "gas", "hvac", "electric"} and not said & {"zone", "temperature"}
        in_zone = in_zone and not (metered or said & {"outside", "sun"})
        return replace(name, equipment=setting.equipment or ("zone" if in_zone else None))
    if (
        name.found_by == "number"
        and len(name.device) < 3
        and said & (_OF_HANDLERS | {"supply", "water", "pump", "cool"})
        and not said & {"zone", "setpoint"}
    ):
        return name
    if (
        said & (_OF_BOXES | {"internal"})
        or name.found_by == "number"
        or name.device.isdigit()
        or ("ambient" in said and "building" not in said)
    ):
        return replace(name, equipment="zone")
    return replace(name, equipment=setting.equipment)


def _unsupported(
    guesses: Sequence[Guess], devices: Sequence[Device], stored: Sequence[str]
) -> dict[Trend, Unused]:
    """Guesses that the other columns speak against, or that rest on a leftover word alone."""
    sensors = [
        one for one in guesses if one.field == fields.ZONE_TEMPERATURE and one.name.equipment != "air_handler"
    ]
    plain = {number_of(one.name.device) for one in sensors if not one.vague}
    real = {
        key_of(one.name.device)
        for one in guesses
        if FIELDS[one.field] == "degC" and one.name.found_by != "tail"
    }
    real |= {key_of(one.name.device) for one in sensors} | {
        key_of(column.rpartition("@")[0]) for column in stored
    }
    real |= {key_of(device.name) for device in devices}
    numbers = {
        number_of(one.name.device) for one in guesses if one.name.equipment in ("air_handler", "plant")
    }
    numbers |= {number_of(device.name) for device in devices if not device.in_zone}
    handlers = {key_of(one.name.device) for one in guesses if one.name.said & _OF_HANDLERS} - {()}
    labels = [(key_of(one.name.device), one.name.label) for one in guesses if one.name.label]
    found = {}
    for one in guesses:
        name, why = one.name, ""
        central = name.equipment == "air_handler" or (
            name.found_by == "lead" and key_of(name.device) in handlers
        )
        if one.field == fields.ZONE_TEMPERATURE and central and len(plain) > (name.equipment == "zone"):
            why = "an air handler's copy of a zone temperature"
        elif one.vague and _is_doubtful(name, plain):
            why = "its name does not say which temperature it is"
        elif (
            name.label
            and "zone" not in name.said
            and (one.vague or labels.count((key_of(name.device), name.label)) < 2)
        ):
            why = f"the word '{name.label}' in its name is not known"
        elif one.field in WEATHER_FIELDS:
            sun = FIELDS[one.field] == "W/m2" and not find_unit(one.trend.point.unit)
            why = f"the word '{name.device}' in its name is not known" * (
                name.found_by == "tail" or (sun and name.found_by == "lead")
            )
        elif name.found_by in ("lead", "tail") and key_of(name.device) not in real:
            tagged = name.found_by == "lead" and (number_of(name.device) or "zone" in name.said)
            why = "" if tagged else f"nothing shows that '{name.device}' is a device"
        elif (
            name.found_by == "number"
            and not name.equipment
            and FIELDS[one.field] != "W"
            and number_of(name.device) not in numbers
        ):
            why = f"nothing shows that {name.device} is the number of a device"
        if why:
            found[one.trend] = Unused(why, name.device, one.field)
    return found


def _is_doubtful(name: Name, plain: set[Key]) -> bool:
    """Whether a bare temperature may be no room's. `plain` are the numbers of those named as rooms."""
    if name.device.lower() == "floor":
        return True
    return bool(plain) and (
        number_of(name.device) in plain - {()} or not (name.equipment or _ROOMS.search(name.device))
    )


def _without_rivals(guesses: Sequence[Guess], unused: dict[Trend, Unused]) -> list[MappedTrend]:
    """Of the guesses at one column, keep the least doubtful, and those that add to it or continue it."""
    kept: dict[tuple[str, str], list[Guess]] = {}
    summed = set()
    for one in sorted(guesses, key=lambda one: (one.doubt, -np.count_nonzero(np.isfinite(one.trend.values)))):
        rivals = kept.setdefault(point := (one.name.device, one.field), [])
        rival = next((other for other in rivals if _competes(one, other)), None)
        if rival and not _adds_to(one, rival):
            unused[one.trend] = Unused(f"{rival.trend.point.title} gives {fields.column(*point)}", *point)
        else:
            rivals.append(one)
            summed |= {point} if rival else set()
    return [
        MappedTrend(
            one.trend,
            plain_rule(*point, combine="sum" if point in summed else None),
            "guess",
            phrase=one.name.phrase,
            by_file=one.name.found_by == "file",
        )
        for point, group in kept.items()
        for one in group
    ]


def _competes(one: Guess, other: Guess) -> bool:
    """Whether two trends are different points, and not the same one in another file."""
    first, second = one.trend.point, other.trend.point
    if first.file == second.file:
        return first.name != second.name
    differ = one.name.said != other.name.said or number_of(one.name.phrase) != number_of(other.name.phrase)
    return differ and one.trend.overlaps(other.trend)


def _adds_to(one: Guess, other: Guess) -> bool:
    """Lights add to plugs, and compressor 2 to compressor 1. A total adds to nothing."""
    numbers = [number_of(guess.name.phrase) for guess in (one, other)]
    if FIELDS[one.field] != "W" or "#" in one.trend.point.title:
        return False
    if one.field == fields.INTERNAL_HEAT:
        loads = {tuple(re.findall("light|ltg|plug", guess.name.phrase.lower())) for guess in (one, other)}
        if len(loads) == 2 and all(len(load) == 1 for load in loads):
            return True
    return one.name.said == other.name.said and all(numbers) and numbers[0] != numbers[1]
