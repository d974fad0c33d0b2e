"""An EnergyPlus input file, as a list of objects that can be searched and edited."""

import re
from collections.abc import Iterator
from pathlib import Path

Entry = list[str]
"""An object's type, then its fields, in capitals. Field n of the Input Output Reference is `entry[n]`."""


class Idf:
    def __init__(self, path: Path) -> None:
        text = re.sub(r"!.*", "", path.read_text("latin1")).upper()
        self.entries: list[Entry] = [
            [field.strip() for field in entry.split(",")] for entry in text.split(";") if entry.strip()
        ]

    def __str__(self) -> str:
        return "".join(",".join(entry) + ";\n" for entry in self.entries)

    def every(self, kind: str) -> list[Entry]:
        """The objects whose type matches a regular expression."""
        pattern = re.compile(kind)
        return [entry for entry in self.entries if pattern.fullmatch(entry[0])]

    def named(self, kind: str, name: str) -> Entry:
        return next(entry for entry in self.every(kind) if entry[1] == name)

    def add(self, *fields: object) -> None:
        self.entries.append([str(field).upper() for field in fields])

    def remove(self, kind: str) -> None:
        self.entries = [entry for entry in self.entries if not re.fullmatch(kind, entry[0])]

    def nodes(self, name: str) -> list[str]:
        """The nodes of a field that holds either a node or a list of them."""
        return next((entry[2:] for entry in self.every("NODELIST") if entry[1] == name), [name])

    def components(self, branch_list: str) -> Iterator[Entry]:
        """The equipment on a list of branches, in the order of flow."""
        for name in self.named("BRANCHLIST", branch_list)[2:]:
            branch = self.named("BRANCH", name)
            for kind, component in zip(branch[3::4], branch[4::4], strict=True):
                yield self.named(kind, component)


def put(entry: Entry, field: int, value: object) -> None:
    """Set a field, which may lie beyond the last one that the file gave."""
    entry += [""] * (field + 1 - len(entry))
    entry[field] = str(value).upper()
