"""What a file says, apart from how it is written. A result goes stale only when that changes."""

import hashlib
import json
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from bldgctl.building.yaml_files.yamlfile import read_plain

NOTHING = "empty"
"""The digest of settings that set nothing, which are the same as none."""
_NAMES = ("name", "room", "air_handler", "device", "match")
"""Keys whose values are text even if they look like numbers."""


@lru_cache(maxsize=64)
def content_digest(path: Path, sha256: str) -> str:
    """A hash that comments, layout and the record of a file's making do not change.

    `sha256` is that of the file's bytes. It is the result for other kinds of file, and for damaged ones.
    """
    with suppress(
        OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError, yaml.YAMLError
    ):
        if path.suffix == ".yaml":
            settings = _settled(read_plain(path), None)
            return _digest(settings) if settings else NOTHING
        if path.suffix == ".json":
            result = json.loads(path.read_text(encoding="utf-8"))
            return _digest(result | {"provenance": result["provenance"]["data"], "seconds": None})
        if path.suffix == ".parquet":
            return _table_digest(path)
    return sha256


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _settled(value: Any, key: str | None) -> Any:
    """Settings in which 21 and 21.0 are one number."""
    if isinstance(value, dict):
        return {name: _settled(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_settled(item, key) for item in value]
    with suppress(ValueError, TypeError):
        return value if key in _NAMES else float(value)
    return value


def _table_digest(path: Path) -> str:
    import numpy as np
    import pyarrow.parquet as pq

    digest = hashlib.sha256()
    with pq.ParquetFile(path) as file:
        notes = file.schema_arrow.metadata or {}
        record = json.loads(notes.get(b"bldgctl") or notes.get(b"PANDAS_ATTRS") or "{}")
        digest.update(_digest([record.get("provenance", {}).get("data"), record.get("place")]).encode())
        for name in sorted(file.schema_arrow.names):
            values = file.read([name]).column(name).to_numpy()
            digest.update(name.encode())
            digest.update(
                repr(values.tolist()).encode() if values.dtype == object else np.asarray(values).tobytes()
            )
    return digest.hexdigest()
