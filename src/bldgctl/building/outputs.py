"""Files that a user names with `--out`. What is there already is kept, unless we wrote it ourselves."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from bldgctl.building.directory import CONFIG, Building
from bldgctl.building.files import back_up, sha256, write_text
from bldgctl.errors import InputError

WRITTEN = ".written"
"""In a building's directory: the hashes of its latest outputs."""
_REMEMBERED = 2000
_FORMATS = """.csv .tsv .xlsx .xls .xlsm .ods .parquet .feather .json .yaml .yml .npz .npy .h5 .hdf5
    .safetensors .html .htm .png .jpg .svg .pdf .epw .py .docx"""


def _check(path: Path, suffix: str) -> None:
    """Refuse a name that promises another format, or a folder. That covers a building's own files."""
    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        raise InputError(f"--out {path} is a folder. Name a file in it, such as {path / f'out{suffix}'}.")
    given = path.suffix.lower()
    if given != suffix and given in _FORMATS.split() and (given, suffix) != (".htm", ".html"):
        inside = any(map(os.path.isfile, (folder / CONFIG for folder in path.absolute().parents[:2])))
        if inside and path.exists():
            raise InputError(f"--out {path} is one of the building's own files. Choose a new {suffix} file.")
        raise InputError(
            f"--out {path}: this writes {suffix}, not {given}. Name it {path.with_suffix(suffix)}."
        )


@contextmanager
def replacing(building: Building, out: str | os.PathLike[str], suffix: str) -> Iterator[Path]:
    """Write a `suffix` file to the path that this yields, with `keeping`."""
    _check(Path(out), suffix)
    with keeping(building, [Path(out)]):
        yield Path(out)


@contextmanager
def keeping(building: Building, paths: Sequence[Path]) -> Iterator[None]:
    """Write `paths` within this. Any that is there, and is not as we left it, is backed up first."""
    ledger, known = building.path / WRITTEN, []
    with suppress(OSError, ValueError):
        known = ledger.read_text(encoding="ascii").split()
    for path in paths:
        if _hash(path) not in known:
            back_up(path)
    yield
    if fresh := [digest for digest in map(_hash, paths) if digest and digest not in known]:
        with suppress(InputError):  # without the record, a file is only backed up needlessly
            write_text(ledger, "\n".join([*known, *fresh][-_REMEMBERED:]))


def _hash(path: Path) -> str | None:
    try:
        return sha256(path) if path.is_file() else None
    except OSError:
        return None
