"""Splitting a point's name into its device, kept whole, and the words that say what it measures."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from bldgctl.building.devices import KINDS, Device
from bldgctl.telemetry.points.guessing.vocabulary import meaning, words
from bldgctl.telemetry.units import find_unit

Equipment = Literal["zone", "air_handler", "plant"]
Key = tuple[str, ...]
Word = re.Match[str]

_NUMBER = r"\d+(?:[A-Z](?![A-Za-z]))?"
_ID = rf"[-_ .#]*(?:[A-Z]{{1,2}}[-_]?)?{_NUMBER}(?:[-_.](?!(?:19|20)\d\d[-_]?\d\d){_NUMBER}(?![A-Z]{{2}}-))*"
_LETTER = r"[-_ ]?[A-SU-Z](?=[-_ .:/]+[A-Za-z])"
_START = r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
_HANDLER_TAGS = ("ahu", "rtu", "mau", "doas", "air[-_ ]?handler")
_TYPES = {
    **{alias: kind.name for kind in KINDS.values() for alias in (kind.name.replace("_", ""), *kind.aliases)},
    **dict.fromkeys(("vavbox", "fpvav", "fvav", "vvb", "vvt", "vma", "cav", "fpb", "atu", "tu"), "vav"),
    **dict.fromkeys(("rtu", "mau", "doas", "ac", "ah", "acu"), "air_handler"),
    "blr": "boiler",
}
"""The kind of device that each tag stands for. An RTU is an air handler, unless devices.yaml says not."""


def _tags(place: str, *, words: bool) -> str:
    """A pattern for the tags of a place: those that are also `words` of a point's name, or the rest."""
    tags = (
        tag
        for tag, kind in _TYPES.items()
        if KINDS[kind].place == place and kind not in ("air_handler", "sensor")
    )
    chosen = sorted((tag for tag in tags if bool(meaning(tag)) == words), key=len, reverse=True)
    return "|".join("[-_ ]?".join(tag) if len(tag) > 6 else tag for tag in chosen) or "(?!)"


_BOXES, _HANDLERS = _tags("zone", words=False), "|".join(_HANDLER_TAGS)
ROOM = re.compile("zone|zn|room|rm|space|raum|office", re.I)
_USUAL: list[tuple[Equipment, re.Pattern[str]]] = [
    ("zone", re.compile(rf"{_START}(?i:{_BOXES})(?:[-_ ](?:RH|CO)\b)?(?:{_ID}|{_LETTER})")),
    ("zone", re.compile(rf"{_START}(?i:{ROOM.pattern})(?:{_ID}|{_LETTER})")),
    ("air_handler", re.compile(rf"{_START}(?:(?i:{_HANDLERS})(?:{_ID}|(?![a-z]))|(?i:ac|ah|acu){_ID})")),
    ("plant", re.compile(rf"{_START}(?i:boiler|blr|heat[-_ ]?pump)(?:{_ID}|(?![a-z]))")),
    ("plant", re.compile(rf"{_START}(?i:{_tags('plant', words=False)}){_ID}")),
    ("zone", re.compile(rf"{_START}(?i:{_tags('zone', words=True)}){_ID}")),
    ("plant", re.compile(rf"{_START}(?i:{_tags('plant', words=True)}){_ID}")),
]
_KIND_ALONE: dict[Equipment, re.Pattern[str]] = {
    "zone": re.compile(rf"(?<![a-z\d])(?!box$|tu)({_BOXES})(e?s)?(?![a-z\d])|^(zones|rooms)$", re.I),
    "air_handler": re.compile(rf"({_HANDLERS})s?$", re.I),
    "plant": re.compile("boilers?$", re.I),
}
_ROOM_KINDS = re.compile("living|dining|meeting|server|conference|break|class|bed|bath|waiting|reading", re.I)
_SEPARATORS = " _-.:,/|@"
_WEAK = frozenset({"building", "zone"})


@dataclass(frozen=True)
class Name:
    device: str
    """Empty if the name gives none."""
    equipment: Equipment | None
    found_by: Literal["list", "pattern", "lead", "tail", "number", "file", ""]
    """In devices.yaml; by a usual tag, as VAV-3; as what leads or trails the known words; as a bare number
    among them; or in the name of its file."""
    phrase: str
    """The rest of the name."""
    said: frozenset[str]
    """The meanings of the phrase's words, from `vocabulary`."""
    strange: Key = ()
    """Words of the phrase that are not known."""
    prefix: str = ""
    """What comes before the device, which tells apart two devices of one name."""
    type: str = ""
    """The device's kind, as devices.yaml has it or as its tag suggests."""
    label: str = ""
    """Words between a device's tag and the phrase, as `Lobby` is in `VAV-1 Lobby Zone Temp`."""


def key_of(name: str) -> Key:
    """A name without its case, separators and leading zeros. A minus sign, as in `Level -1`, stays."""
    found = re.findall(r"((?<![^ _(\[])-)?(\d+|[^\W\d_]+)", name.lower())
    return tuple(sign * word.isdigit() + (word.lstrip("0") or "0") for sign, word in found)


def number_of(name: str) -> Key:
    return tuple(word for word in key_of(name) if word.lstrip("-").isdigit())


def equipment_of(device: Device) -> Equipment | None:
    if device.in_zone:
        return "zone"
    return "air_handler" if device.type == "air_handler" else None if device.type == "meter" else "plant"


def type_of_tag(name: str) -> str:
    """The kind of device that a name such as FCU-3 stands for, if any."""
    found = _usual(name)
    tag = re.sub(r"[-_ ]", "", found[1][0].lower()) if found else ""
    return _TYPES.get(max(filter(tag.startswith, _TYPES), key=len, default=""), "")


def kind_named(text: str) -> Equipment | None:
    """The kind of equipment that a folder or file such as `ahu` or `vav_box` is named for."""
    return next(
        (
            kind
            for kind, pattern in _KIND_ALONE.items()
            if (pattern.search if kind == "zone" else pattern.match)(text)
        ),
        None,
    )


def read_words(text: str) -> tuple[frozenset[str], Key]:
    """What the words of a text say, and those of them that are not known."""
    found = [word[0] for word in words(text)]
    said = frozenset(sense for word in found for sense in meaning(word) or ())
    return said, tuple(word.lower() for word in found if not _is_known(word) and not word.isdigit())


class NameReader:
    """Reads names. A device of devices.yaml comes first, then a usual tag, then the words that are left."""

    def __init__(self, devices: Sequence[Device]) -> None:
        self._listed: dict[Key, list[Device]] = {}
        for device in devices:
            self._listed.setdefault(key_of(device.name), []).append(device)
        self._longest = max(map(len, self._listed), default=0)
        self._lettered = sum(len(device.name) == 1 for device in devices) > 1

    def read(self, text: str) -> Name:
        if not (found := self.device_in(text)):
            return _by_what_is_left(text)
        name, start, end = found
        before, after = text[:start], text[end:]
        label = after[: _first_known(after)]
        is_room = bool(ROOM.match(name.device)) or not (name.found_by == "pattern" or _usual(name.device))
        if words(label) and "/" not in label.rstrip("/")[1:] and label != after:
            if is_room or all(len(word[0]) == 1 or word[0].isdigit() for word in words(label)):
                longer = _trimmed(text[start:end] + label)
                name = replace(name, device=longer, found_by="pattern")
            else:
                name = replace(name, label=_trimmed(label))
            after = after[len(label) :]
        elif "/" in after.strip("/") and after.startswith("/"):
            folders, _, last = after.rpartition("/")
            after = after if read_words(folders)[0] else last
        own = re.split(r"[/:.]", before.rstrip("/"))[-1]
        lead = own[_last_unknown(own) :] if read_words(after)[0] - _WEAK else own
        before = before[: before.rfind(lead)] if lead else before
        joined = re.split(r"[/:.]", before)[-1]
        # North Room 1 is not Room 1, nor Old Kitchen the Kitchen.
        qualified = is_room and words(joined) and not _usual(joined) and not lead.strip(_SEPARATORS)
        if qualified and (name.found_by == "pattern" or not number_of(f"{joined} {name.device}")):
            name = replace(name, device=_trimmed(joined + lead + name.device), found_by="pattern")
            before = before.removesuffix(joined)
        said, strange = read_words(phrase := f"{lead} {after}")
        if is_room and name.equipment == "zone" and not said & {"supply", "outside"}:
            said |= {"zone"} if ROOM.search(name.device) or name.found_by == "list" else set()
        return replace(name, phrase=phrase, said=said, strange=strange, prefix=before)

    def device_in(self, text: str) -> tuple[Name, int, int] | None:
        """The listed or usual device in a text, and where it starts and ends."""
        usual, listed = _usual(text), self._listed_in(text)
        if listed:
            device, start, end = listed
            span = usual[1].span() if usual else (start, end)
            covers = start <= span[0] and end >= span[1]
            inside = span[0] < start and end == span[1] and ROOM.match(text, span[0])
            apart = end <= span[0] or start >= span[1]
            if (
                covers
                or inside
                or (apart and device.in_zone and not device.name.isdigit() and len(device.name) > 1)
            ):
                start = span[0] if inside else start
                name = Name(
                    device=device.name,
                    equipment=equipment_of(device),
                    found_by="list",
                    phrase="",
                    said=frozenset(),
                    type=device.type,
                )
                return name, start, end
        if usual:
            tag = usual[1][0]
            name = Name(
                device=tag,
                equipment=usual[0],
                found_by="pattern",
                phrase="",
                said=frozenset(),
                type=type_of_tag(tag),
            )
            return name, *usual[1].span()
        return None

    def _listed_in(self, text: str) -> tuple[Device, int, int] | None:
        if not self._listed:
            return None
        tokens = list(re.finditer(r"(?<![^ _(\[])-\d+|\d+|[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+", text))[:40]
        hits = []
        for first in range(len(tokens)):
            for last in range(first, min(first + self._longest + 4, len(tokens))):
                start, end = tokens[first].start(), tokens[last].end()
                for device in (alike := self._listed.get(key_of(text[start:end]), ())):
                    at = text.find(device.name, max(start - 2, 0), end + 2)
                    exact = 0 <= at <= start and at + len(device.name) >= end
                    span = (at, at + len(device.name)) if exact else (start, end)
                    goes_on = re.match(r"[-_. /]?\d|[A-Z](?![A-Za-z])|[+']", text[span[1] :])
                    follows = first and tokens[first][0].isdigit() and tokens[first - 1][0].isdigit()
                    is_a_word = last == len(tokens) - 1 and all(_is_known(t[0]) for t in tokens[first:])
                    is_a_word &= not (self._lettered and len(device.name) == 1 and first > 0)
                    if (exact or len(alike) == 1) and not (goes_on or follows or is_a_word):
                        hits.append(
                            ((device.in_zone, last - first, exact, len(device.name), -first), device, span)
                        )
        if not hits:
            return None
        _, device, span = max(hits, key=lambda hit: hit[0])
        return device, span[0], span[1]


def _usual(text: str) -> tuple[Equipment, re.Match[str]] | None:
    return next(
        ((kind, hits[-1]) for kind, pattern in _USUAL if (hits := list(pattern.finditer(text)))), None
    )


def _is_known(word: str) -> bool:
    return meaning(word) is not None or (len(word) > 1 and find_unit(word) is not None)


def _first_known(text: str) -> int:
    """Where the phrase starts in what follows a device. A lone letter, but for T, is part of the device."""
    found = words(text)
    for word, following in zip(found, [*found[1:], None], strict=False):
        lone = (
            len(word[0]) == 1
            and following is not None
            and (word[0] not in "Tt" or "temperature" in read_words(text[word.end() :])[0])
        )
        if _is_known(word[0]) and not lone:
            return word.start()
    return len(text)


def _last_unknown(text: str) -> int:
    """Where the run of known words that ends a text begins."""
    pieces = re.finditer(r"[^\s_]+", text)
    unknown = [
        piece.end() for piece in pieces if not all(_is_known(w[0]) and len(w[0]) > 1 for w in words(piece[0]))
    ]
    return max(unknown, default=0)


def _trimmed(text: str) -> str:
    """Without separators at its ends, but with a minus sign, and with only the brackets that it closes."""
    text = re.sub(r"^(?:[\s_.:,/|@)\]]|-(?!\d))+", "", text).rstrip(_SEPARATORS + "([")
    if text[-1:] in ")]" and not re.search(r"[(\[]", text[1:]):
        text = text.strip("()[]")
    return text.replace("@", " ")


def _by_what_is_left(text: str) -> Name:
    """The device is what remains when known words are taken off both ends: whole pieces, if that will do."""
    head, _, last = text.rpartition("/")
    in_a_path = text.count("/") > 1 or not words(last) or _is_known(words(last)[0][0])
    head, last = (head, last) if in_a_path else ("", text)
    last = re.sub(r"^(binary_)?sensor\.", "", last)
    tokens = words(last)
    pieces: list[list[Word]] = []
    for token in tokens:
        if pieces and token.start() == pieces[-1][-1].end():
            pieces[-1].append(token)
        else:
            pieces.append([token])
    own = _unknown_middle(pieces)
    if not read_words(" ".join(t[0] for t in tokens if t not in own))[0] - _WEAK:
        own = _unknown_middle([[token] for token in tokens])
    if not own:
        parts = [part for part in head.split("/") if words(part)]
        named = [
            n
            for n, part in enumerate(parts)
            if not all(_is_known(w[0]) and len(w[0]) > 1 for w in words(part))
        ]
        at = named[-1] if named else -1
        said = read_words(" ".join([*parts[max(at, 0) :], last]))[0]
        device = _trimmed(parts[at]) if named else ""
        if device.isdigit() and at > 0 and len(parts[at - 1]) < 3:  # a floor and a room, as in 2/101
            device, at = f"{parts[at - 1]}/{device}", at - 1
        return Name(
            device=device,
            equipment=None,
            found_by="lead" if device else "",
            phrase=last,
            said=said,
            prefix="/".join(parts[: max(at, 0)]),
        )
    first, final = tokens.index(own[0]), tokens.index(own[-1])
    start = tokens[first - 1].end() if first else 0
    end = tokens[final + 1].start() if final + 1 < len(tokens) else len(last)
    phrase = f"{last[:start]} {last[end:]}"
    said = read_words(phrase)[0] | read_words(" ".join(t[0] for t in own if len(t[0]) > 2))[0]
    letters = [token for token in own if not token[0].isdigit()]
    if all(_is_known(t[0]) and len(t[0]) > 1 for t in letters) and not any(ROOM.match(t[0]) for t in letters):
        digits = [token for token in own if token[0].isdigit()]
        if digits and (letters or first):
            device = last[digits[0].start() : digits[-1].end()]
            return Name(
                device=device,
                equipment=None,
                found_by="number",
                phrase=last,
                said=read_words(last)[0],
                prefix=head,
            )
    leads = bool(read_words(last[end:])[0] - _WEAK)
    device = _trimmed(last[start:end].removeprefix("-") if first else last[start:end])
    return Name(
        device=device,
        equipment=None,
        found_by="lead" if leads else "tail",
        phrase=phrase,
        said=said,
        prefix=head,
    )


def _unknown_middle(pieces: Sequence[Sequence[Word]]) -> list[Word]:
    def senses(some: Sequence[Sequence[Word]]) -> frozenset[str]:
        return read_words(" ".join(word[0] for piece in some for word in piece))[0]

    odd = [n for n, piece in enumerate(pieces) if not all(_is_known(word[0]) for word in piece)]
    lone = [len(piece) == 1 and len(piece[0][0]) == 1 for piece in pieces]
    if (
        len(pieces) > 1
        and lone[0]
        and (
            pieces[0][0][0] not in "TtPp"
            or (odd[:1] == [1] and pieces[1][0][0].isdigit() and senses(pieces[2:]))
        )
    ):
        odd = [0, *odd]
    if not odd:
        return []
    first, last = odd[0], odd[-1]
    while (
        last + 2 < len(pieces)
        and lone[last + 1]
        and "temperature"
        in senses(pieces[last + 2 :]) | ({"temperature"} if pieces[last + 1][0][0] not in "Tt" else set())
    ):
        last += 1
    measured_after = bool(senses(pieces[last + 1 :]) - _WEAK)
    while first and (weak := senses(pieces[first - 1 : first])) <= _WEAK and (measured_after or weak):
        first -= 1
    if (
        last + 1 < len(pieces)
        and ROOM.fullmatch(pieces[last + 1][0][0])
        and (not measured_after or _ROOM_KINDS.fullmatch(pieces[last][-1][0]))
    ):
        last += 1
    return [word for piece in pieces[first : last + 1] for word in piece]
