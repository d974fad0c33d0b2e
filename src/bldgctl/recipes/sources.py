"""Finding a recipe's files: at their published addresses, on a mirror, or in a local copy."""

import logging
import os
from pathlib import Path
from urllib.parse import quote, urljoin

from bldgctl.building.files import sha256
from bldgctl.errors import InputError
from bldgctl.progress import progress
from bldgctl.recipes.catalogue import File, Recipe
from bldgctl.recipes.download import NotFound, download
from bldgctl.recipes.smart_buildings.files import is_archive

log = logging.getLogger(__name__)

Source = str | os.PathLike[str] | None


def gather(recipe: Recipe, source: Source) -> dict[File, Path]:
    """The checked path of each file that there is. With a `source`, nothing else is contacted."""
    remote = source is None or str(source).lower().startswith(("http://", "https://"))
    local = Path(source or "").expanduser()
    if not remote and not local.exists():
        raise InputError(f"--from {local} does not exist. Give the folder that holds the files.")
    found, absent = {}, []
    with progress("Getting files", len(recipe.files)) as advance:
        for file in recipe.files:
            path = _remote_if_there(recipe, file, source) if remote else _local(recipe, file, local)
            if path is not None:
                found[file] = path
            elif not file.optional:
                absent.append(file.name)
            advance(1)
    if absent:
        more = f" or {len(absent) - 1} more of the files" if absent[1:] else ""
        raise InputError(
            f"{source} has no {absent[0]}{more}. Give --from the folder that holds it, or the one above "
            f"{recipe.folder}/; leave --from out to download."
        )
    return found


def _remote_if_there(recipe: Recipe, file: File, mirror: Source) -> Path | None:
    """An optional file that cannot be had is left out. An archive is optional only beside a local plan."""
    try:
        return _remote(recipe, file, mirror)
    except InputError as error:
        if not file.optional or file.role == "archive":
            raise
        log.warning("Going on without %s, which is optional. %s", file.name, error)
        return None


def _remote(recipe: Recipe, file: File, mirror: Source) -> Path | None:
    if mirror is None:
        if file.url is None:
            return None
        return download(urljoin(recipe.address, quote(file.url, safe=":/")), file.sha256, file.name)
    address = str(mirror).rstrip("/")
    if address.lower().endswith(".zip"):
        return download(address, file.sha256, file.name) if file.role == "archive" else None
    for path in (f"{recipe.folder}/{file.name}", file.name):
        try:
            return download(f"{address}/{quote(path)}", file.sha256, file.name)
        except NotFound:
            continue
    return None


def _local(recipe: Recipe, file: File, source: Path) -> Path | None:
    if source.is_file():
        if file.role == "archive":
            return source
        source = source.parent
    folders = [source / recipe.folder, source / recipe.folder.upper(), source]
    if file.role == "archive" and (unpacked := next(filter(is_archive, folders), None)):
        return unpacked
    names = [file.name, *([file.url, Path(file.url).name] if file.url and "://" not in file.url else [])]
    path = next((folder / name for name in names for folder in folders if (folder / name).is_file()), None)
    try:
        if path is not None and file.sha256 and sha256(path) != file.sha256:
            raise InputError(
                f"{path} is not the published file: its checksum differs. Copy it again, or leave --from "
                "out to download it. `bldgctl import` takes files that you have changed."
            )
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    return path
