"""Reading and updating the YAML files that people edit."""

import io
import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from ruamel.yaml import YAML

from bldgctl.building.files import unicode_encoding, write_text
from bldgctl.building.yaml_files.typed import Usual, as_keyword, as_typed
from bldgctl.errors import InputError, suggest

log = logging.getLogger(__name__)

MAX_BYTES = 20_000_000
MAX_NODES = 2_000_000  # aliases can make a small file expand without limit
_CUT_NAME = re.compile(
    r"[ -]*(?:name|room|device|match|air_handler|serves|source|series|drawing): +"
    r"([^\s\"'\[{#](?:[^#]*[^\s#])?)( #(?:\d.*| \d\S*|[A-Z]{1,2}\d*) *)"
)


class Schema(BaseModel):
    """Base of every YAML schema: immutable, and strict about unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, given: Any) -> Any:
        """Take values as people type them. A section or a list that is left empty keeps its defaults."""
        if not isinstance(given, dict):
            return given
        typed = {}
        for key, value in given.items():
            if (field := cls.model_fields.get(key)) is None:
                typed[key] = value
            elif value is not None or not isinstance(field.default, Schema | tuple):
                typed[key] = as_typed(field.annotation, value)
        return typed

    def doubts(self) -> Iterator[tuple[str, str]]:
        """Keys whose values are allowed but implausible, each with what to tell the user."""
        for key in sorted(self.model_fields_set):
            for usual in type(self).model_fields[key].metadata:
                if isinstance(usual, Usual) and (doubt := usual.doubt(getattr(self, key))):
                    yield key, doubt


S = TypeVar("S", bound=BaseModel)


def read_yaml(path: Path, schema: type[S]) -> S:
    """Validate a file against `schema`. Scalars reach it as text, so `101`, `NO` and `1-09` stay names."""
    text = read_text(path)
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        value = {} if root is None else _plain(path, root, [MAX_NODES])
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: not valid YAML ({error.problem}). Check the quotes and brackets, "
            "indent with spaces, and put quotes round a name that holds # or a colon."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path} is not a YAML text file. Save it as plain UTF-8 text.") from None
    try:
        found = schema.model_validate(value)
    except ValidationError as error:
        # A misspelt key also makes the right one missing; the misspelling is the cause.
        first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        raise InputError(f"{path}, line {_line(root, first['loc'])}: {_explain(schema, first)}") from None
    doubts: dict[str, list[tuple[int, str]]] = {}
    for location, doubt in _doubts(found, ()):
        doubts.setdefault(str(location[-1]), []).append((_line(root, location), f"{location[-1]}: {doubt}"))
    for alike in filter(None, (*doubts.values(), list(_cut_names(text)))):
        more = f" The same goes for {len(alike) - 1} more." * (len(alike) > 1)
        _warn_once(f"{path}, line {alike[0][0]}: {alike[0][1]}{more}")
    return found


def read_plain(path: Path) -> Any:
    """A file's mappings, lists and text, with no schema."""
    root = yaml.compose(read_text(path), Loader=yaml.BaseLoader)
    return None if root is None else _plain(path, root, [MAX_NODES])


def warn_of_near_misses(folder: Path, names: Iterable[str]) -> None:
    """Name the files in `folder` that look meant for one of `names`, as control.yml does, and go unread."""
    present = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    for name in names:
        wanted, absent = name.partition(".")[0], not (folder / name).exists()
        for other in present:
            stem, _, suffix = other.lower().partition(".")
            if not re.fullmatch(r"(ya?ml|yam|yalm)?(\.?(txt|ya?ml))?", suffix) or (folder / other).is_dir():
                continue
            near = stem.startswith(wanted) or SequenceMatcher(None, stem, wanted).ratio() >= 0.8
            if absent and near and not re.fullmatch(rf"{wanted}-\d+", stem):
                _warn_once(f"{folder / other} is not read. Rename it to {name} if it is meant to be.")
            elif not absent and stem == wanted and other.lower() != name:
                _warn_once(f"{folder / other} is not read, and {name} is. Move its settings there.")


@lru_cache(maxsize=1000)
def _warn_once(message: str) -> None:
    """A command reads its settings many times."""
    log.warning("%s", message)


def _doubts(value: Any, location: tuple[int | str, ...]) -> Iterator[tuple[tuple[int | str, ...], str]]:
    if isinstance(value, Schema):
        yield from (((*location, key), doubt) for key, doubt in value.doubts())
        for key in sorted(value.model_fields_set):
            yield from _doubts(getattr(value, key), (*location, key))
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from _doubts(item, (*location, index))


def _cut_names(text: str) -> Iterator[tuple[int, str]]:
    """Lines on which YAML takes the end of a name, as in `VAV #1`, for a comment."""
    for number, line in enumerate(text.splitlines(), 1):
        if "#" in line and (found := _CUT_NAME.fullmatch(line)):
            whole = found[1] + found[2].rstrip()
            yield number, f"'{whole}' is read as '{found[1]}', as # starts a comment. Write \"{whole}\"."


def update_yaml(path: Path, changes: Mapping[str, Any]) -> None:
    """Set top-level keys, keeping the file's comments and other keys. A missing file is created."""
    editor = YAML()
    editor.preserve_quotes = True
    editor.width = 200
    editor.indent(mapping=2, sequence=4, offset=2)
    document = (editor.load(read_text(path)) if path.exists() else None) or {}
    document.update(changes)
    text = io.StringIO()
    editor.dump(document, text)
    write_text(path, text.getvalue())


def read_text(path: Path) -> str:
    """The text, with the accents of macOS and the no-break spaces of web pages in their usual form."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is over the {MAX_BYTES // 10**6} MB limit for YAML. Check the path.")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        return unicodedata.normalize("NFC", raw.decode(unicode_encoding(raw))).replace("\xa0", " ")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8 or UTF-16. Save it as UTF-8.") from None


def _plain(path: Path, node: yaml.Node, budget: list[int]) -> Any:
    budget[0] -= 1
    if budget[0] < 0:
        raise InputError(f"{path} expands to more than {MAX_NODES:,} values. Use fewer aliases.")
    if isinstance(node, yaml.ScalarNode):
        return None if not node.style and node.value in ("", "~", "null") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(path, item, budget) for item in node.value]
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, item in node.value:
        place = f"{path}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{place}: a key must be plain text. Put it in quotes.")
        if key.value in own:
            raise InputError(f"{place}: '{key.value}' is given twice. Keep one.")
        parts = item.value if isinstance(item, yaml.SequenceNode) else [item]
        if key.value == "<<" and all(isinstance(part, yaml.MappingNode) for part in parts):
            for part in reversed(parts):  # the first of several wins
                merged |= _plain(path, part, budget)
        else:
            own[key.value] = _plain(path, item, budget)
    if isinstance(own.get("type"), str):  # a keyword, though its choices come from a table and not a Literal
        own["type"] = as_keyword(own["type"])
    return merged | own


def _line(node: yaml.Node | None, location: Sequence[int | str]) -> int:
    line = 0
    for part in location:
        if isinstance(node, yaml.SequenceNode) and isinstance(part, int) and part < len(node.value):
            node = node.value[part]
            line = node.start_mark.line
        elif isinstance(node, yaml.MappingNode):
            for key, item in node.value:
                if key.value == part:
                    node, line = item, key.start_mark.line
    return line + 1


def _explain(schema: type[BaseModel], error: Mapping[str, Any]) -> str:
    keys = [part for part in error["loc"] if isinstance(part, str)]
    if error["type"] == "extra_forbidden":
        return f"unknown key '{keys[-1]}'. {suggest(keys[-1], _keys_under(schema, keys[:-1]))}"
    if error["type"] == "missing" and error["loc"] and isinstance(error["loc"][-1], str):
        return f"'{keys[-1]}' is missing. Add it."
    if error["type"] == "model_type":
        return f"expected keys and values, such as '{_keys_under(schema, keys)[0]}: ...'."
    message = error["msg"].removeprefix("Value error, ").rstrip(".?")
    if error["type"] != "value_error" and isinstance(error["input"], str):
        message += f", not '{error['input']}'"
    if error["type"] == "less_than_equal" and any(key.endswith("_c") for key in keys):
        given = float(error["input"])
        scale, celsius = ("K", given - 273.15) if given > 250 else ("°F", (given - 32) / 1.8)
        message += f". Temperatures are in °C: for {given:g} {scale}, write {celsius:.1f}"
    elif error["type"] == "float_parsing":
        message += ". Write a bare number, with a point for decimals and no unit"
    end = "?" if error["msg"].endswith("?") else "."
    return f"{keys[-1]}: {message}{end}" if keys else f"{message}{end}"


def _keys_under(schema: type[BaseModel], keys: Sequence[str]) -> list[str]:
    for key in keys:
        if key in schema.model_fields:
            schema = _nested_schema(schema.model_fields[key].annotation) or schema
    return [field.alias or name for name, field in schema.model_fields.items()]


def _nested_schema(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_nested_schema, get_args(annotation))), None)
