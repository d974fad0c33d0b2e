"""Changing lists inside a YAML file that people edit, while keeping their comments, order and style."""

import io
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from bldgctl.building.yaml_files.yamlfile import Schema, read_text, read_yaml
from bldgctl.errors import InputError


def fresh_text(wanted: Schema) -> str:
    """A new file that reads as `wanted`."""
    return _dump(_node(wanted), offset=2)


def revised_text(path: Path, wanted: Schema, renamed: Mapping[str, str] | None = None) -> str:
    """The text of `path`, changed only where it differs from `wanted`. `renamed` maps old names to new."""
    if not path.exists():
        return fresh_text(wanted)
    text, current, renamed = read_text(path), read_yaml(path, type(wanted)), renamed or {}
    if current == wanted:
        return text
    dash = re.search(r"^( *)- ", text, re.MULTILINE)
    # Entries are removed in a pass of their own, which leaves no doubt where their neighbours' comments go.
    # Changing an entry that others merge with `<<` changes them too; the later passes put them back.
    passes = [(_survivors(current, wanted, renamed), {}), (wanted, renamed), (wanted, {}), (wanted, {})]
    with TemporaryDirectory() as folder, suppress(YAMLError, ValueError):
        draft = Path(folder) / path.name
        for target, names in passes:
            if target is not wanted and target == current:
                continue
            document = _editor().load(text) or CommentedMap()
            if not _merge(document, current, target, names):
                return text
            text = _with_lost_comments(text, _dump(document, len(dash[1]) if dash else 2))
            draft.write_text(text, encoding="utf-8")
            current = read_yaml(draft, type(wanted))
    raise InputError(f"{path} uses YAML that cannot be changed safely. Write out its aliases and tags.")


def _survivors(current: Schema, wanted: Schema, renamed: Mapping[str, str]) -> Schema:
    """`current` without the entries that `wanted` drops."""
    kept = {}
    for key, entries in current:
        if _holds_entries(entries):
            staying = {_identity(entry) for entry in getattr(wanted, key)} | set(renamed)
            kept[key] = tuple(entry for entry in entries if _identity(entry) in staying)
    return current.model_copy(update=kept)


def _editor() -> YAML:
    editor = YAML()
    editor.preserve_quotes = True
    editor.width = 100_000
    return editor


def _dump(document: Any, offset: int) -> str:
    editor, text = _editor(), io.StringIO()
    editor.indent(mapping=2, sequence=offset + 2, offset=offset)
    editor.dump(document, text)
    return text.getvalue()


def _holds_entries(value: Any) -> bool:
    return isinstance(value, tuple) and any(isinstance(item, Schema) for item in value)


def _node(value: Any) -> Any:
    """`value` for the editor: an entry a line, without its defaults."""
    if isinstance(value, Schema):
        given = value.model_fields_set & {"drawing"} | set(value.model_dump(exclude_defaults=True))
        entry = CommentedMap((key, _node(item)) for key, item in value if key in given)
        if not any(_holds_entries(item) for _, item in value) and not {"drawing", "devices"} & given:
            entry.fa.set_flow_style()
        return entry
    if isinstance(value, tuple):
        items = CommentedSeq(map(_node, value))
        if not _holds_entries(value):
            items.fa.set_flow_style()
        return items
    if isinstance(value, str) and not re.fullmatch(r"\w[\w ./-]*", value):
        return DoubleQuotedScalarString(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _merge(node: CommentedMap, old: Schema, new: Schema, renamed: Mapping[str, str]) -> bool:
    """Make `node`, which reads as `old`, read as `new`. Returns whether anything changed."""
    changed = False
    for key, value in new:
        before = getattr(old, key)
        if before == value:
            continue
        if _holds_entries(before) and _holds_entries(value):
            changed |= _merge_entries(node[key], before, value, renamed)
            continue
        changed = True
        if value == type(new).model_fields[key].default and not node.merge:
            del node[key]
        elif node and key not in node and not node.fa.flow_style() and not node.merge:
            # Comments after the last key belong to whatever follows, so that key stays last.
            node.insert(len(node) - 1, key, _node(value))
        else:
            node[key] = _node(value)
    return changed


def _identity(entry: Schema) -> Any:
    return getattr(entry, "name", None) or getattr(entry, "drawing", None) or entry


def _merge_entries(
    node: CommentedSeq, old: Sequence[Schema], new: Sequence[Schema], renamed: Mapping[str, str]
) -> bool:
    waiting = {_identity(entry): entry for entry in new}
    changed = False
    # An entry that was renamed has first claim on its new name.
    for index in sorted(range(len(old)), key=lambda index: _identity(old[index]) not in renamed):
        identity = _identity(old[index])
        if match := waiting.pop(renamed.get(identity, identity), None):
            changed |= _merge(node[index], old[index], match, {})
        else:
            node[index], changed = None, True
    for index in reversed(range(len(node))):
        if node[index] is None:
            del node[index]
    node.extend(map(_node, waiting.values()))
    return changed or bool(waiting)


def _with_lost_comments(before: str, after: str) -> str:
    """The editor ties a comment line to the value above it, and drops it with that value. Put it back."""
    old, new = before.splitlines(), after.splitlines()
    old_bare, new_bare = ([line.strip() for line in lines] for lines in (old, new))
    lost = Counter(line for line in old_bare if line.startswith("#")) - Counter(new_bare)
    if not lost:
        return after
    lines = []
    for change, start, end, new_start, new_end in SequenceMatcher(None, old_bare, new_bare).get_opcodes():
        lines += new[new_start:new_end]
        for index in range(start, end):
            if change != "equal" and lost[old_bare[index]] > 0:
                lost[old_bare[index]] -= 1
                lines.append(old[index])
    return "\n".join(lines) + "\n"
