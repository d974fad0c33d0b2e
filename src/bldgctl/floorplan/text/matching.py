"""Which room a device's name points to: `VAV-312` to room 312, and `Kitchen stat` to the kitchen."""

import re
from collections.abc import Sequence

from bldgctl.floorplan.text.tags import plain

Key = tuple[str, ...]


def key_of(name: str) -> Key:
    """Runs of letters and of digits, whatever their case, leading zeros and punctuation."""
    runs = re.findall(r"[^\W\d_]+|\d+", plain(name.replace(".", " ")))
    return tuple(run.lstrip("0") or "0" for run in runs)


def contains(whole: Key, part: Key) -> bool:
    return bool(part) and any(whole[start : start + len(part)] == part for start in range(len(whole)))


class RoomIndex:
    """`names` are a plan's printed room names, with "" for each room that has none."""

    def __init__(self, names: Sequence[str]) -> None:
        self._rooms: dict[Key, set[int]] = {}
        self._numbers: set[Key] = set()
        for index, name in enumerate(names):
            for tag in re.sub(r" \(\d+-\d+\)$", "", name).split(" + "):
                first, _, rest = tag.partition(" ")
                numbered = any(map(str.isdigit, first))
                # Boxes are often just counted, so VAV-3 is no sign of room 3.
                numbers = [word for word in tag.split() if any(map(str.isdigit, word)) and len(word) > 2]
                self._numbers.update(map(key_of, numbers))
                texts = [*numbers, *([tag] if rest or not numbered else []), *([rest] if numbered else [])]
                texts += [f"{word} {first}" for word in ("room", "rm", "space") if numbered]
                for text in texts:
                    self._rooms.setdefault(key_of(text), set()).add(index)

    def find(self, device: str) -> int | None:
        """The one room that fits best. A number counts for more than a word."""
        key = key_of(re.sub(r"(?i)(?<![a-z])(ahu|rtu|ac)[ _.-]?\d+", " ", device))
        parts = {key[start:stop] for start in range(len(key)) for stop in range(start + 1, len(key) + 1)}
        ranks = {
            part: (any(contains(part, own) for own in parts & self._numbers), len(part))
            for part in parts & set(self._rooms)
        }
        if not ranks:
            return None
        best = max(ranks.values())
        if not best[0] and any(run.isdigit() and len(run) > 2 for run in key):
            return None  # it has a room's number, which is not on the plan
        rooms = set().union(*(self._rooms[part] for part, rank in ranks.items() if rank == best))
        return rooms.pop() if len(rooms) == 1 else None
