"""The files behind the paths given to `import`: folders are walked, and zips and gzips unpacked."""

import gzip
import lzma
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from bldgctl.building.directory import CONFIG
from bldgctl.errors import InputError
from bldgctl.telemetry.notes import FILES, Notes

MAX_BYTES = 4 * 10**9
MAX_FILES = 20_000
MAX_DEPTH = 3
SUFFIXES = (
    ".csv",
    ".tsv",
    ".tab",
    ".txt",
    ".dat",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".parquet",
    ".pq",
    ".epw",
    ".xml",
)
PACKED = (".zip", ".gz")


@dataclass(frozen=True)
class SourceFile:
    path: Path
    label: str
    """How messages name it."""
    parts: tuple[str, ...]
    """Its folders and its name without the suffix, which may say what it holds."""
    named: bool
    """Whether the user named this very file, so that it must be readable."""


def find_sources(paths: Iterable[Path], scratch: Path, notes: Notes) -> list[SourceFile]:
    """Every file to read, in the order given and then by name. Packed files are unpacked into `scratch`."""
    finder = _SourceFinder(scratch, notes)
    found: list[SourceFile] = []
    for path in paths:
        try:
            inside = list(finder.walk(path))
        except OSError as error:
            raise InputError(
                f"Cannot read {error.filename or path}: {error.strerror}. Check the path."
            ) from None
        if not inside:
            raise InputError(f"{path} holds no CSV, TSV, XLSX, Parquet or EPW file. Check the path.")
        found += inside
    return found


class _SourceFinder:
    def __init__(self, scratch: Path, notes: Notes) -> None:
        self.scratch, self.notes = scratch, notes
        self.bytes = self.files = 0

    def walk(self, path: Path) -> Iterator[SourceFile]:
        if not path.is_dir():
            parts = (path.absolute().parent.name, path.stem)
            if not path.is_file():  # a pipe can be read only once
                with path.open("rb") as stream:
                    copy = self._copy(stream, path.name, str(path))
            yield from self._open(
                SourceFile(path if path.is_file() else copy, str(path), parts, named=True), 0
            )
            return
        for folder, children, names in os.walk(path):
            children[:] = sorted(
                name for name in children if not _hidden(name) and not Path(folder, name, CONFIG).exists()
            )
            for file in (Path(folder, name) for name in sorted(names)):
                relative = file.relative_to(path)
                if self._wanted(relative.parts, str(file)) and file.is_file():
                    trail = (path.resolve().name, *relative.parent.parts, file.stem)
                    yield from self._open(SourceFile(file, str(file), trail, named=False), 0)

    def _wanted(self, parts: tuple[str, ...], label: str) -> bool:
        if not parts or any(map(_hidden, parts)):
            return False
        if not (wanted := parts[-1].lower().endswith(SUFFIXES + PACKED)):
            self.notes.add(label, "skipped, as not a kind of file that holds trend logs.", FILES)
        return wanted

    def _open(self, source: SourceFile, depth: int) -> Iterator[SourceFile]:
        with source.path.open("rb") as file:
            magic = file.read(4)
        try:
            if magic[:2] == b"\x1f\x8b" and depth < MAX_DEPTH:
                name = source.parts[-1]
                with gzip.open(source.path) as stream:
                    path = self._copy(stream, name, source.label)
                parts = (*source.parts[:-1], PurePosixPath(name).stem)
                yield from self._open(SourceFile(path, source.label, parts, source.named), depth + 1)
            elif magic in (b"PK\3\4", b"PK\5\6") and not _is_workbook(source.path):
                yield from self._unzip(source, depth)
            else:
                self.files += 1
                self.bytes += 0 if source.path.is_relative_to(self.scratch) else source.path.stat().st_size
                self._check(source.label)
                yield source
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeError):
            raise InputError(
                f"{source.label} is damaged or incomplete. Download or export it again."
            ) from None
        except RuntimeError:
            raise InputError(
                f"{source.label} needs a password or an unusual decompressor. Unpack it first."
            ) from None

    def _unzip(self, source: SourceFile, depth: int) -> Iterator[SourceFile]:
        if depth >= MAX_DEPTH:
            raise InputError(f"{source.label} is packed more than {MAX_DEPTH} deep. Unpack it first.")
        with zipfile.ZipFile(source.path) as archive:
            members = []
            for member in sorted(archive.infolist(), key=lambda member: member.filename):
                name = PurePosixPath(member.filename.replace("\\", "/"))
                if not member.is_dir() and self._wanted(name.parts, label := f"{source.label}/{name}"):
                    members.append((member, name, label))
            self._check(source.label, sum(member.file_size for member, _, _ in members), len(members))
            for member, name, label in members:
                with archive.open(member) as stream:
                    path = self._copy(stream, name.name, label)
                parts = (source.parts[-1], *name.parent.parts, name.stem)
                yield from self._open(SourceFile(path, label, parts, named=False), depth + 1)

    def _copy(self, stream: IO[bytes] | gzip.GzipFile, name: str, label: str) -> Path:
        path = Path(tempfile.mkdtemp(dir=self.scratch), f"_{name}"[-100:].lstrip("_") or "file")
        with path.open("wb") as file:
            while block := stream.read(1 << 24):
                self.bytes += file.write(block)
                self._check(label)
        return path

    def _check(self, label: str, more_bytes: int = 0, more_files: int = 0) -> None:
        if self.bytes + more_bytes > MAX_BYTES or self.files + more_files > MAX_FILES:
            raise InputError(
                f"{label} takes this import over the limit of {MAX_BYTES // 10**9} GB, unpacked, or "
                f"{MAX_FILES:,} files. Import the data in parts, which are merged."
            )


def _hidden(name: str) -> bool:
    """Also the station histories that the Deutscher Wetterdienst packs with its readings."""
    return name.startswith((".", "~$", "__MACOSX", "Metadaten_")) and name != ".."


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))
