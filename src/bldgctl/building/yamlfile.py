"""Reading and updating the YAML files that people edit."""

import io
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from ruamel.yaml import YAML

from bldgctl.building.files import write_text
from bldgctl.errors import InputError, suggest

MAX_BYTES = 20_000_000
MAX_NODES = 2_000_000  # aliases can make a small file expand without limit


class Schema(BaseModel):
    """Base of every YAML schema: immutable, and strict about unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True)

    @field_validator("*", mode="before")
    @classmethod
    def _keyword_in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[str(info.field_name)].annotation
        words = [
            word for part in (kind, *get_args(kind)) if get_origin(part) is Literal for word in get_args(part)
        ]
        return value.lower() if isinstance(value, str) and value.lower() in words else value


S = TypeVar("S", bound=BaseModel)


def read_yaml(path: Path, schema: type[S]) -> S:
    """Validate a file against `schema`. Scalars reach it as text, so `101`, `NO` and `1-09` stay names."""
    try:
        root = yaml.compose(read_text(path), Loader=yaml.BaseLoader)
        value = {} if root is None else _plain(path, root, [MAX_NODES])
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: not valid YAML ({error.problem}). Check the quotes and brackets, and "
            "indent with spaces."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path} is not a YAML text file. Save it as plain UTF-8 text.") from None
    try:
        return schema.model_validate(value)
    except ValidationError as error:
        # A misspelt key also makes the right one missing; the misspelling is the cause.
        first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        raise InputError(f"{path}, line {_line(root, first['loc'])}: {_explain(schema, first)}") from None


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
    if raw[:4] in (b"\xff\xfe\0\0", b"\0\0\xfe\xff"):
        encoding = "utf-32"
    elif raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return unicodedata.normalize("NFC", raw.decode(encoding)).replace("\xa0", " ")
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
        if key.value == "<<" and isinstance(item, yaml.MappingNode):
            merged |= _plain(path, item, budget)
        else:
            own[key.value] = _plain(path, item, budget)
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
