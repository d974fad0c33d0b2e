"""Writing episodes as the four matrices of the Smart Buildings Control Suite."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bldgctl.building.files import atomic, write_json
from bldgctl.errors import InputError, suggest
from bldgctl.progress import progress
from bldgctl.telemetry.table import FORMULA_STARTS, SYNTHETIC, heading, write_csv

FORMATS = ("csv", "parquet", "minari")
METADATA = "export.json"


class Matrices(NamedTuple):
    """They share an index. A row has the observation at its time, and the rest over the step before it."""

    observation: pd.DataFrame
    action: pd.DataFrame
    reward_info: pd.DataFrame
    reward: pd.DataFrame


def check_target(folder: Path, format: str, force: bool) -> None:
    """Refuse, before any work, what could not or should not be written."""
    if format not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggest(format, FORMATS)}")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    paths = [folder / "data"] if format == "minari" else target_files(folder, format)
    taken = [path for path in paths if path.exists()]
    if taken and not force:
        raise InputError(f"{taken[0]} exists. Choose another --out, or add --force to replace it.")
    if taken and format == "minari" and not (folder / "data" / "metadata.json").exists():
        raise InputError(f"{folder / 'data'} is not a Minari dataset, so it stays. Choose another --out.")


def write_matrices(
    matrices: Matrices, folder: Path, format: str, timezone: str, metadata: Mapping[str, Any]
) -> list[Path]:
    """A CSV or Parquet file for each matrix, and the metadata beside them."""
    paths = [folder / name for name in _file_names(format)]
    with progress("Writing", sum(matrix.size for matrix in matrices)) as advance:
        for path, matrix in zip(paths, matrices, strict=True):
            if format == "csv":
                write_csv(matrix, path, timezone, synthetic=metadata["data"] != "measured")
            else:
                table = matrix.rename(columns=_with_unit).tz_convert(timezone).rename_axis("time")
                table.attrs = dict(metadata)
                with atomic(path) as scratch:
                    table.assign(**_mark(metadata)).to_parquet(scratch)
            advance(matrix.size)
    write_json(folder / METADATA, {**metadata, "files": _file_names(format)})
    return [*paths, folder / METADATA]


def target_files(folder: Path, format: str) -> list[Path]:
    return [folder / name for name in (*_file_names(format), METADATA)]


def _file_names(format: str) -> list[str]:
    return [f"{name}.{format}" for name in Matrices._fields]


def _with_unit(column: str) -> str:
    return heading(column).removeprefix("'" * column.startswith(FORMULA_STARTS))


def _mark(metadata: Mapping[str, Any]) -> dict[str, int]:
    return {f"{SYNTHETIC} [flag]": 1} if metadata["data"] != "measured" else {}
