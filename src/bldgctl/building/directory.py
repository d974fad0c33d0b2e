"""A building's directory, and the workspace that holds it."""

import json
import logging
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pyarrow.parquet as pq
from filelock import FileLock, Timeout
from pydantic import BaseModel

from bldgctl import __version__
from bldgctl.building.config import FORMAT, Config
from bldgctl.building.content import NOTHING, content_digest
from bldgctl.building.devices import Device, Devices
from bldgctl.building.files import remove_scratch, sha256, write_json, write_text
from bldgctl.building.layout.plan import Plan
from bldgctl.building.yaml_files.yamlfile import read_yaml, warn_of_near_misses
from bldgctl.errors import InputError, suggest

log = logging.getLogger(__name__)

CONFIG = "building.yaml"
SETTINGS = "control.yaml"
DEVICES = "devices.yaml"
PLAN = "plan.npz"
TELEMETRY = "telemetry.parquet"
WEATHER = "weather.parquet"
CALIBRATION = "calibration.json"
ENERGYPLUS = "energyplus.json"
"""Names the EnergyPlus model of a building that is simulated."""
MODEL_INPUTS = (CONFIG, DEVICES, PLAN, TELEMETRY, WEATHER)
LIBRARIES = ("jax", "jaxlib", "numpy", "optuna")
"""Those whose version can change a result's numbers."""

Root = str | os.PathLike[str] | None


class _Version(BaseModel):
    format: int = FORMAT


@dataclass(frozen=True)
class Building:
    path: Path

    @property
    def name(self) -> str:
        return self.path.name

    def config(self) -> Config:
        found = read_yaml(self.path / CONFIG, _Version).format
        if found > FORMAT:
            raise InputError(
                f"{self.path} has format {found}, and bldgctl {__version__} reads up to {FORMAT}. "
                "Upgrade bldgctl to open it."
            )
        config = read_yaml(self.path / CONFIG, Config)
        if "timezone" not in config.model_fields_set:
            raise InputError(
                f"{self.path / CONFIG} has no time zone. Add a line such as `timezone: America/Chicago`."
            )
        return config

    def plan(self) -> Plan:
        command = f"bldgctl onboard PLAN --name {self.name}"
        path = self.require(PLAN, "plan", command)
        try:
            return Plan.load(path)
        except (BadZipFile, EOFError, KeyError, ValueError):
            raise InputError(f"{path} is damaged. Run `{command}` again.") from None

    def plan_provenance(self) -> dict[str, Any]:
        with np.load(self.path / PLAN) as saved:
            return json.loads(saved["provenance"].item())

    def devices(self) -> tuple[Device, ...]:
        command = f"bldgctl label {self.name} DEVICES.yaml` or `bldgctl label {self.name} --auto"
        return read_yaml(self.require(DEVICES, "devices", command), Devices).devices

    def require(self, file: str, what: str, command: str) -> Path:
        """The path of a file that an earlier stage writes, or an error that names that stage."""
        if not (self.path / file).exists():
            raise InputError(f"{self.name} has no {what} yet. Run `{command}` first.")
        return self.path / file

    def provenance(
        self, inputs: Iterable[str], *, synthetic: bool, seed: int | None = None
    ) -> dict[str, Any]:
        """What every written result records. Take it before the work starts, and embed it in the file."""
        hashes = {file: self._hash(file) for file in inputs}
        return {
            "format": FORMAT,
            "version": __version__,
            "libraries": {name: _installed(name) for name in LIBRARIES},
            "inputs": hashes,
            "contents": {file: self._content(file, digest) for file, digest in hashes.items()},
            "seed": seed,
            "data": self.data_kind(synthetic),
        }

    def data_kind(self, synthetic: bool) -> str:
        """`synthetic` for what our own model made up; else `simulated` by EnergyPlus, or `measured`."""
        if synthetic:
            return "synthetic"
        return (
            "simulated" if (self.path / ENERGYPLUS).exists() or self._imported_as_simulated() else "measured"
        )

    def _imported_as_simulated(self) -> bool:
        try:
            record = json.loads(pq.read_schema(self.path / TELEMETRY).metadata[b"bldgctl"])
            return bool(record["provenance"]["data"] == "simulated")
        except (OSError, ValueError, KeyError, TypeError):
            return False

    def changed_since(self, provenance: Mapping[str, Any]) -> list[str]:
        """The input files of a result whose content has changed since it was made.

        A comment is no change. A result that records no `contents` is judged by its files' bytes.
        """
        contents = provenance.get("contents", {})
        return [
            file
            for file, digest in provenance["inputs"].items()
            if (now := self._hash(file)) != digest and self._content(file, now) != contents.get(file)
        ]

    def _content(self, file: str, digest: str | None) -> str:
        return NOTHING if digest is None else content_digest(self.path / file, digest)

    def _hash(self, file: str) -> str | None:
        return sha256(self.path / file) if (self.path / file).exists() else None

    def read_result(self, file: str) -> dict[str, Any] | None:
        """A JSON result, or None if its stage has not run."""
        path = self.path / file
        try:
            return json.loads(path.read_text(encoding="utf-8")) if path.exists() else None
        except ValueError:
            raise InputError(f"{path} is damaged. Delete it and run its stage again.") from None

    def write_result(self, file: str, result: Mapping[str, Any], provenance: Mapping[str, Any]) -> None:
        write_json(self.path / file, {**result, "provenance": provenance})

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Be the only process that changes this building. Re-entrant; a killed holder leaves no lock."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path.resolve() / ".lock", is_singleton=True)
            lock.acquire(timeout=2)
        except Timeout:
            raise InputError(
                f"Another bldgctl command is changing {self.name}. Wait for it to end, then try again."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot write in {self.path}: {error.strerror}. Choose a writable workspace with --root."
            ) from None
        try:
            if lock.lock_counter == 1:
                remove_scratch(self.path)
            yield
            self.remember()
        finally:
            lock.release()

    def remember(self) -> None:
        """Make this the building that commands use when NAME is left out."""
        with suppress(InputError):  # a read-only workspace can still be read
            write_text(self.path.parent / ".last", self.name)


@cache
def _installed(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None


def workspace(root: Root = None) -> Path:
    return Path(root or os.environ.get("BLDGCTL_ROOT") or "buildings")


def building_names(root: Root = None) -> list[str]:
    return sorted(path.parent.name for path in workspace(root).glob(f"*/{CONFIG}"))


def building_at(name: str, root: Root = None) -> Building:
    """The directory for a name, whether or not it exists yet."""
    unmarked = "".join(letter for letter in name if unicodedata.category(letter)[0] != "M")
    if not re.fullmatch(r"\w(?:[\w .-]{0,98}\w)?", unmarked):
        raise InputError(
            f"{name!r} cannot name a building. Use letters, digits and _, with spaces, dots or - inside."
        )
    return Building(workspace(root) / name)


def open_building(name: str | None = None, root: Root = None) -> Building:
    """An existing building; with no name, the one last worked on."""
    names = building_names(root)
    if name is None:
        marker = workspace(root) / ".last"
        last = marker.read_text(encoding="utf-8").strip() if marker.exists() else None
        name = last if last in names else names[0] if len(names) == 1 else None
        if name is None and names:
            raise InputError(f"Name a building. {suggest('', names)}")
        if name is None:
            raise InputError(f"There is no building in {workspace(root)}. Run `bldgctl onboard PLAN` first.")
        log.info("Using %s, the building last worked on; give NAME to choose another.", name)
    building = building_at(name, root)
    if not (building.path / CONFIG).exists():
        hint = f" {suggest(name, names)}" if names else ""
        raise InputError(
            f"There is no building '{name}' in {workspace(root)}.{hint} "
            f"To create it, run `bldgctl onboard PLAN --name {name}`."
        )
    building.config()
    warn_of_near_misses(building.path, (CONFIG, DEVICES, SETTINGS, "points.yaml"))
    return building
