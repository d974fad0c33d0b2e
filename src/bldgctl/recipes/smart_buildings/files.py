"""The members of a Smart Buildings archive, zipped or unpacked, read without unpacking it.

A member's name never becomes a path that is written to.
"""

import io
import json
import logging
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy
from numpy.typing import NDArray

from bldgctl.errors import InputError
from bldgctl.recipes.smart_buildings.pickles import load_plain

log = logging.getLogger(__name__)

PLAN = "floorplan.npy"
MAX_SMALL_BYTES = 100_000_000
"""Limit on the plan, the layout map and each pickle."""
MAX_MATRICES_BYTES = 8_000_000_000
_CHUNK_BYTES = 16_000_000
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)
_PARTITION = re.compile(r"(?:^|/)tabular/([^/]+)/([^/]+)/metadata\.pickle$")


@dataclass(frozen=True)
class Matrix:
    """What a partition's metadata says of one matrix."""

    member: str
    columns: Mapping[str, int]
    times: pd.DatetimeIndex


@dataclass(frozen=True)
class Partition:
    folder: str
    observations: Matrix
    actions: Matrix
    reward_info: Matrix
    rewards: Matrix
    device_infos: Sequence[Any]
    zone_infos: Sequence[Any]
    synthetic: bool
    """Set by a stand-in, so that its numbers are never taken for measurements."""


REWARD_COLUMNS = (
    "agent_reward_value",
    "productivity_reward",
    "electricity_energy_cost",
    "natural_gas_energy_cost",
    "carbon_emitted",
    "carbon_cost",
    "productivity_weight",
    "energy_cost_weight",
    "carbon_emission_weight",
    "person_productivity",
    "total_occupancy",
    "reward_scale",
    "reward_shift",
    "productivity_regret",
    "normalized_productivity_regret",
    "normalized_energy_cost",
    "normalized_carbon_emission",
)


def is_archive(path: Path) -> bool:
    """Whether a zip or a folder has the archive's layout."""
    try:
        return any(_PARTITION.search(name) for name in _sizes(path))
    except (OSError, *_DAMAGE):
        return False


def _sizes(path: Path) -> dict[str, int]:
    if path.is_dir():
        found = [file for pattern in ("tabular/*", "tabular/*/*/*") for file in path.glob(pattern)]
        return {file.relative_to(path).as_posix(): file.stat().st_size for file in found if file.is_file()}
    with zipfile.ZipFile(path) as archive:
        return {member.filename: member.file_size for member in archive.infolist()}


class Archive:
    def __init__(self, path: Path, building: str = "") -> None:
        """`building` chooses among several in one archive."""
        self.path = path
        with self._explained("its list of members"):
            self._sizes = _sizes(path)
        found = [match for name in sorted(self._sizes) if (match := _PARTITION.search(name))]
        if not found:
            raise InputError(
                f"{path} is not a Smart Buildings archive: it has no tabular/*/*/metadata.pickle. "
                "Check the path."
            )
        names = sorted({match[1].lower() for match in found})
        if len(names) > 1 and building.lower() not in names:
            raise InputError(f"{path} holds several buildings: {', '.join(names)}. Give one of them as NAME.")
        found = [match for match in found if len(names) == 1 or match[1].lower() == building.lower()]
        self._folders = [match.string.rpartition("/")[0] for match in found]
        self._top = found[0].string[: found[0].start(1)]

    def read(self, name: str) -> bytes:
        """A file that lies directly under tabular/."""
        return self._small(self._top + name)

    def pickled(self, name: str) -> Any:
        """A pickle under tabular/, or None if there is none."""
        return self._pickled(self._top + name) if self._top + name in self._sizes else None

    def layout(self) -> dict[str, Any]:
        name = "device_layout_map.json"
        try:
            layout = json.loads(self.read(name)) if self._top + name in self._sizes else {}
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
            layout = None
        if not isinstance(layout, dict):
            log.warning("%s: %s is not a JSON object, and is ignored.", self.path, name)
            return {}
        return layout

    def partitions(self) -> list[Partition]:
        """The partitions that have rows, earliest first."""
        partitions = [self._partition(folder) for folder in self._folders]
        if not (partitions := [partition for partition in partitions if len(partition.observations.times)]):
            raise InputError(f"{self.path} has no observations. Check that it is the right archive.")
        return sorted(partitions, key=lambda partition: partition.observations.times.min())

    def _partition(self, folder: str) -> Partition:
        metadata = self._pickled(f"{folder}/metadata.pickle")

        def matrix(kind: str, ids: Any) -> Matrix:
            ids = ids.items() if isinstance(ids, dict) else ((name, at) for at, name in enumerate(ids))
            columns = {str(name): int(at) for name, at in ids}
            return Matrix(f"{kind}_value_matrix.npy", columns, _times(metadata.get(f"{kind}_timestamps", ())))

        try:
            return Partition(
                folder,
                observations=matrix("observation", metadata["observation_ids"]),
                actions=matrix("action", metadata.get("action_ids", {})),
                reward_info=matrix("reward_info", metadata.get("reward_ids", {})),
                rewards=matrix("reward", REWARD_COLUMNS),
                device_infos=list(metadata.get("device_infos") or ()),
                zone_infos=list(metadata.get("zone_infos") or ()),
                synthetic=metadata.get("synthetic") is True,
            )
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            raise InputError(
                f"{self.path}: {folder}/metadata.pickle does not hold observation_ids and timestamps. "
                "Download the archive again."
            ) from None

    @contextmanager
    def matrices(self, partition: Partition, scratch: Path) -> Iterator[zipfile.ZipFile]:
        """A partition's data.npy.npz. It is a zip too, and is copied under `scratch` so that it can seek."""
        member = f"{partition.folder}/data.npy.npz"
        with self._open(member, MAX_MATRICES_BYTES) as source, tempfile.TemporaryFile(dir=scratch) as copy:
            if not self.path.is_dir():
                shutil.copyfileobj(source, copy, _CHUNK_BYTES)
            with zipfile.ZipFile(source if self.path.is_dir() else copy) as matrices:
                try:
                    yield matrices
                except (KeyError, ValueError) as error:
                    raise InputError(
                        f"{self.path}: cannot read {member}: {error.args[0]}. Download the archive again."
                    ) from None

    def _pickled(self, member: str) -> Any:
        return load_plain(io.BytesIO(self._small(member)), f"{self.path}: {member}")

    def _small(self, member: str) -> bytes:
        with self._open(member, MAX_SMALL_BYTES) as file:
            return file.read()

    @contextmanager
    def _open(self, member: str, limit: int) -> Iterator[IO[bytes]]:
        if member not in self._sizes:
            raise InputError(f"{self.path} has no {member}. Download the archive again.")
        if self._sizes[member] > limit:
            raise InputError(
                f"{self.path}: {member} is over the limit of {limit // 10**6:,} MB. Check the file."
            )
        with self._explained(member):
            if self.path.is_dir():
                with (self.path / member).open("rb") as plain:
                    yield plain
            else:
                with zipfile.ZipFile(self.path) as archive, archive.open(member) as packed:
                    yield packed

    @contextmanager
    def _explained(self, what: str) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise InputError(
                f"{self.path} is damaged or incomplete: cannot read {what} ({error}). "
                "Delete it and fetch again."
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot read {what}: {error.strerror or error}. "
                "Check the path and the free space."
            ) from None


def _times(stamps: Sequence[Any]) -> pd.DatetimeIndex:
    plain = [
        s.astimezone(UTC).replace(tzinfo=None) if isinstance(s, datetime) and s.tzinfo else s for s in stamps
    ]
    if not all(isinstance(stamp, np.datetime64 | datetime) for stamp in plain):
        raise TypeError
    return pd.DatetimeIndex(np.array(plain, "datetime64[us]"), tz="UTC")


def read_columns(matrices: zipfile.ZipFile, matrix: Matrix, names: Sequence[str]) -> NDArray[np.float32]:
    """[name, row], read in chunks, so that the rest of the matrix is never in memory.

    The published values are single precision, though stored as double.
    """
    wanted = np.array([matrix.columns[name] for name in names], int)
    with matrices.open(matrix.member) as file:
        header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, by_column, dtype = header(file)
        fits = (
            len(shape) == 2 and shape[0] == len(matrix.times) and 0 <= wanted.min() <= wanted.max() < shape[1]
        )
        if not fits or dtype.kind not in "fiu":
            raise ValueError(
                f"{matrix.member} is {shape} of {dtype}, but its metadata has {len(matrix.times):,} times "
                f"and {len(matrix.columns):,} names"
            )
        lines, width = shape[::-1] if by_column else shape
        values = np.empty((len(names), shape[0]), np.float32)
        step = max(1, _CHUNK_BYTES // (width * dtype.itemsize))
        for first in range(0, lines, step):
            count = min(step, lines - first)
            chunk = np.frombuffer(file.read(count * width * dtype.itemsize), dtype).reshape(count, width)
            if by_column:
                here = (first <= wanted) & (wanted < first + count)
                values[here] = chunk[wanted[here] - first]
            else:
                values[:, first : first + count] = chunk[:, wanted].T
    return values
