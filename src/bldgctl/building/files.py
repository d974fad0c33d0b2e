"""Atomic writes, backups, content hashes and text encodings."""

import hashlib
import json
import logging
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bldgctl.errors import InputError

log = logging.getLogger(__name__)

BACKUPS = "backups"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` only if the block succeeds."""
    scratch = path.with_name(f".{path.stem}.{secrets.token_hex(4)}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        _replace(scratch, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check the path, its permissions and the "
            "free space, and close any program that has it open. Any earlier file is unchanged."
        ) from error
    finally:
        if scratch.exists():
            scratch.unlink()


def _replace(scratch: Path, path: Path) -> None:
    """Windows refuses while a virus scanner or an indexer has either file open, which is never for long."""
    for wait_s in (0.05, 0.2, 0.75):
        with suppress(PermissionError):
            scratch.replace(path)
            return
        time.sleep(wait_s)
    scratch.replace(path)


def remove_scratch(folder: Path) -> None:
    """Remove what `atomic` left when its process was killed."""
    for path in folder.rglob(".*.????????.part*"):
        if path.is_file():
            path.unlink(missing_ok=True)


def back_up(path: Path, beside: Path | None = None) -> Path | None:
    """Keep a copy of a file that is about to be replaced, and say where. None if there is no such file.

    The copy goes in the folder `backups` of `beside`, by default the file's own folder. It is named for its
    content, so the same file is kept only once.
    """
    if not os.path.isfile(path):  # noqa: PTH113 (never raises)
        return None
    try:
        backup = (beside or path.parent) / BACKUPS / f"{path.stem}.{sha256(path)[:8]}{path.suffix}"
    except OSError as error:
        raise InputError(
            f"Cannot keep a backup of {path}: {error.strerror}. Check its permissions."
        ) from None
    with atomic(backup) as scratch:
        shutil.copyfile(path, scratch)
    log.info("The earlier %s is kept as %s.", path.name, backup)
    return backup


def unicode_encoding(raw: bytes) -> str:
    """The encoding that a text's byte-order mark or zero bytes show; UTF-8 if it has neither."""
    if raw[:4] in (b"\xff\xfe\0\0", b"\0\0\xfe\xff"):
        return "utf-32"
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")  # the same bytes on every system


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1, allow_nan=False) + "\n")


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
