"""Downloads that resume, are checked, and are kept in a cache."""

import hashlib
import logging
import math
import os
import re
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

import requests
from filelock import FileLock
from platformdirs import user_cache_path

from bldgctl.building.files import sha256
from bldgctl.errors import InputError
from bldgctl.progress import progress

log = logging.getLogger(__name__)

ATTEMPTS = 5
"""Tries in a row that may bring no new bytes."""
FIRST_WAIT_S = 1.0
"""The wait doubles after each try that brings nothing."""
LONGEST_WAIT_S = 120.0
"""A server that asks for a longer wait than this is given up on."""
TIMEOUT_S = (15, 60)


class NotFound(InputError):
    """The server has no such file."""


def cache_folder() -> Path:
    return Path(os.environ.get("BLDGCTL_CACHE") or user_cache_path("bldgctl"))


def download(url: str, digest: str | None = None, name: str | None = None) -> Path:
    """The cached copy of `url`, downloaded if need be. `digest` is its SHA-256, where that is known."""
    key = digest or hashlib.sha256(url.encode()).hexdigest()
    path = cache_folder() / key[:16] / PurePosixPath(name or urlsplit(url).path).name
    part = path.with_name(f"{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.parent / ".lock"):
            if path.exists() and (digest is None or sha256(path) == digest):
                return path
            resumed = part.exists()
            _transfer(url, part)
            if digest and resumed and sha256(part) != digest:
                part.unlink()
                _transfer(url, part)
            if digest and sha256(part) != digest:
                part.unlink()
                raise InputError(
                    f"{url} does not have the expected checksum, so it was discarded. Try again, or give a "
                    "copy of the published file with --from DIR."
                )
            return part.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write in the cache, {path.parent}: {error.strerror or error}. Free some space, or set "
            "BLDGCTL_CACHE to another folder."
        ) from None


def _transfer(url: str, part: Path) -> None:
    failures, furthest = 0, _size(part)
    while True:
        try:
            return _request(url, part)
        except requests.RequestException as error:
            failures = 0 if _size(part) > furthest else failures + 1
            furthest = max(furthest, _size(part))
            wait_s = _wait_s(error, failures)
            if failures == ATTEMPTS or wait_s > LONGEST_WAIT_S:
                raise InputError(
                    f"Cannot download {url}: {_cause(error)}. Run the command again, which resumes, or give "
                    "a local copy with --from DIR."
                ) from None
            if wait_s > 2 * FIRST_WAIT_S:
                log.info(
                    "No download of %s yet: %s. Trying again in %.0f s.", part.stem, _cause(error), wait_s
                )
            time.sleep(wait_s)


def _wait_s(error: requests.RequestException, failures: int) -> float:
    """The time to leave before the next try. It is infinite where another try cannot help."""
    reply, backoff = error.response, FIRST_WAIT_S * 2 ** (failures - 1) if failures else 0.0
    if reply is None:
        return math.inf if isinstance(error, ValueError | requests.exceptions.SSLError) else backoff
    if reply.status_code < 500 and reply.status_code not in (408, 429):
        return math.inf
    asked = reply.headers.get("Retry-After", "").strip()  # seconds or a date: RFC 9110, section 10.2.3
    with suppress(OverflowError, ValueError):
        return max(
            backoff, int(asked) if asked.isdigit() else parsedate_to_datetime(asked).timestamp() - time.time()
        )
    return backoff


def _request(url: str, part: Path) -> None:
    """Add the rest of the file to `part`, or start again if the server's copy has changed."""
    version = part.with_suffix(".version")
    have = _size(part)
    headers = {"Accept-Encoding": "identity"}
    if have:
        headers["Range"] = f"bytes={have}-"
        if version.exists() and (tag := version.read_text(encoding="utf-8")):
            headers["If-Range"] = tag
    with requests.get(url, headers=headers, stream=True, timeout=TIMEOUT_S) as reply:
        resumes = reply.status_code == 206 and reply.headers.get("Content-Range", "").startswith(
            f"bytes {have}-"
        )
        if have and reply.status_code in (206, 416) and not resumes:
            part.unlink()
            return _request(url, part)
        if reply.status_code == 404:
            raise NotFound(f"There is no file at {url}. Give a local copy with --from DIR.")
        reply.raise_for_status()
        version.write_text(
            reply.headers.get("ETag") or reply.headers.get("Last-Modified", ""), encoding="utf-8"
        )
        have *= resumes
        length = reply.headers.get("Content-Length", "")
        total = have + int(length) if length.isdigit() else None
        if total and total > 50e6:
            log.info("Downloading %.0f MB from %s to %s.", (total - have) / 1e6, url, part.parent)
        with (
            progress(f"Downloading {part.stem}", total) as advance,
            part.open("ab" if have else "wb") as file,
        ):
            advance(have)
            for chunk in reply.iter_content(1 << 16):
                advance(file.write(chunk))
    version.unlink()


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _cause(error: requests.RequestException) -> str:
    if error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.Timeout):
        return "the server did not answer in time"
    if isinstance(error, requests.exceptions.SSLError):
        return "the server's certificate was not accepted"
    if isinstance(error, ValueError):
        return "that is not a valid address"
    reason = re.search(r"\[Errno -?\d+\] ([\w ]+)", str(error))
    return f"the connection failed ({reason[1].lower()})" if reason else "the connection failed"
