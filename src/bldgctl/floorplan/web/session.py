"""Loading, previewing and saving what the page edits."""

import logging
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from PIL import Image
from pydantic import Field

from bldgctl.building.devices import Device, Devices
from bldgctl.building.directory import CONFIG, DEVICES, PLAN, Building
from bldgctl.building.files import BACKUPS, sha256, write_text
from bldgctl.building.layout.plan import Plan
from bldgctl.building.layout.zones import locate
from bldgctl.building.yaml_files.editing import fresh_text, revised_text
from bldgctl.building.yaml_files.yamlfile import Schema, update_yaml
from bldgctl.errors import InputError
from bldgctl.floorplan.checks import KINDS, doubt_warnings, plan_warnings, saved_doubts
from bldgctl.floorplan.corrections import CORRECTIONS, Corrections, read_corrections
from bldgctl.floorplan.drawing import DRAWINGS, RECORD
from bldgctl.floorplan.label import pixel_of, replace_keeping_backup, room_centres
from bldgctl.floorplan.logged import device_kinds, logged_devices
from bldgctl.floorplan.onboard import rebuild
from bldgctl.floorplan.web.overlay import overlay


class Draft(Devices):
    """All that the page edits."""

    corrections: Corrections
    north_deg: float | None = Field(None, ge=-360, le=360)


class Save(Schema):
    draft: Draft
    version: dict[str, str | None]
    """`Session.load` gave this; it tells whether the files have changed since."""
    renamed: dict[str, str] = Field(default_factory=dict)


@dataclass(frozen=True)
class Extraction:
    plan: Plan | None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    doubts: Sequence[Mapping[str, Any]] = ()


class Session:
    """The page's view of one building. Not thread-safe: the server calls one method at a time."""

    def __init__(self, building: Building) -> None:
        self.building = building
        self._extracted = lru_cache(maxsize=8)(self._extract)

    def drawings(self) -> dict[int, Path]:
        found = (self.building.path / DRAWINGS).glob("*.png")
        return dict(sorted((int(path.stem), path) for path in found if re.fullmatch(r"[0-9]+", path.stem)))

    def load(self) -> dict[str, Any]:
        """The saved state, with the names that telemetry offers."""
        building, version = self.building, self._version()
        draft = Draft(
            devices=self._saved_devices(),
            corrections=read_corrections(building),
            north_deg=building.config().north_deg,
        )
        self._extracted.cache_clear()
        return {
            "name": building.name,
            "version": version,
            "sheets": self._sheets(),
            "kinds": device_kinds(),
            "offered": self._offered(),
            "draft": {
                "devices": [device.model_dump(exclude_defaults=True) for device in draft.devices],
                "corrections": draft.corrections.model_dump(),
                "north_deg": draft.north_deg,
            },
        }

    def preview(self, draft: Draft) -> dict[str, Any]:
        """The rooms and zones that saving `draft` would give. Nothing is written."""
        result = self._extraction(draft.corrections)
        shown = overlay(result.plan, self._pinned(draft.devices, result.plan)) if result.plan else {}
        doubts = [{**doubt, **asdict(KINDS[doubt["kind"]])} for doubt in result.doubts]
        said = {"warnings": result.warnings, "doubts": doubts, "error": result.error}
        return {"floors": [], "devices": [], **shown, **said}

    def save(self, request: Save) -> dict[str, Any]:
        """Check everything, then write the files that differ, and extract again if corrections changed."""
        building, draft = self.building, request.draft
        with building.writing():
            self._refuse_if_changed(request)
            result = self._extraction(draft.corrections)
            if result.plan is None:
                raise InputError(str(result.error))
            devices = self._pinned(draft.devices, result.plan)
            for device in devices:
                locate(result.plan, device)
            texts = {}
            if draft.corrections != read_corrections(building):
                texts[CORRECTIONS] = revised_text(building.path / CORRECTIONS, draft.corrections)
            if devices != self._saved_devices():
                wanted = Devices(devices=devices)
                texts[DEVICES] = revised_text(building.path / DEVICES, wanted, request.renamed)
            for file, text in texts.items():
                replace_keeping_backup(building.path / file, text)
            if draft.north_deg != building.config().north_deg:
                update_yaml(building.path / CONFIG, {"north_deg": draft.north_deg})
            if not self._plan_is_current():
                rebuild(building)
            return self.load()

    def _saved_devices(self) -> tuple[Device, ...]:
        return self.building.devices() if (self.building.path / DEVICES).exists() else ()

    def _version(self) -> dict[str, str | None]:
        hashes = self.building.provenance((DEVICES, CORRECTIONS, PLAN, RECORD), synthetic=False)["inputs"]
        return {**hashes, CONFIG: str(self.building.config().north_deg)}

    def _refuse_if_changed(self, request: Save) -> None:
        changed = [file for file, mark in self._version().items() if request.version.get(file) != mark]
        if not changed:
            return
        folder, draft = self.building.path / BACKUPS, request.draft
        for stem, value in (("devices", Devices(devices=draft.devices)), ("corrections", draft.corrections)):
            scratch = folder / f"{stem}.unsaved.yaml"
            write_text(scratch, fresh_text(value))
            scratch.replace(folder / f"{stem}.unsaved.{sha256(scratch)[:8]}.yaml")
        raise InputError(
            f"{' and '.join(changed)} changed after this page was loaded. Reload the page to see the new "
            f"content; the page's own version is kept in {folder}, marked 'unsaved'."
        )

    def _sheets(self) -> list[dict[str, Any]]:
        """The drawings. A building that has none gets one blank sheet, a pixel to a cell."""
        sheets = []
        for number, path in self.drawings().items():
            try:
                with Image.open(path) as image:
                    sheets.append({"number": number, "size": image.size, "url": f"drawings/{number}.png"})
            except OSError:
                raise InputError(f"{path} is damaged. Run `bldgctl onboard` again.") from None
        if not sheets and self.building.plan().drawing:
            raise InputError(f"{self.building.path / DRAWINGS} is missing. Run `bldgctl onboard` again.")
        return sheets or [{"number": 1, "size": self.building.plan().kind.shape[:0:-1], "url": None}]

    def _offered(self) -> list[dict[str, str]]:
        return [{"name": device.name, "type": device.type} for device in logged_devices(self.building)]

    def _plan_is_current(self) -> bool:
        """False if there is no plan, or corrections.yaml has changed since it was extracted."""
        if not (self.building.path / PLAN).exists():
            return False
        if not self.building.plan().drawing:
            return True
        return CORRECTIONS not in self.building.changed_since(self.building.plan_provenance())

    def _extraction(self, corrections: Corrections) -> Extraction:
        if corrections == read_corrections(self.building) and self._plan_is_current():
            plan = self.building.plan()
            if not plan.drawing:
                return Extraction(plan)
            return Extraction(plan, tuple(plan_warnings(plan)), doubts=saved_doubts(self.building))
        return self._extracted(corrections)

    def _extract(self, corrections: Corrections) -> Extraction:
        """Run extraction on a copy of the building."""
        with TemporaryDirectory() as folder, _quietly():
            copy = Building(Path(folder) / self.building.name)
            if (self.building.path / DRAWINGS).exists():
                shutil.copytree(self.building.path / DRAWINGS, copy.path / DRAWINGS)
            write_text(copy.path / CORRECTIONS, fresh_text(corrections))
            try:
                result = rebuild(copy)
            except InputError as error:
                return Extraction(None, error=str(error).replace(str(copy.path), str(self.building.path)))
            # The page shows each doubt at its place, so it needs no sentence that lists them.
            listed = doubt_warnings(result["doubts"], len(self.drawings()))
            warnings = tuple(warning for warning in result["warnings"] if warning not in listed)
            return Extraction(copy.plan(), warnings, doubts=result["doubts"])

    def _pinned(self, devices: Sequence[Device], plan: Plan) -> tuple[Device, ...]:
        """Corrections can renumber rooms. A device placed by `room` then gets an `at`, and so stays put."""
        pinned = list(devices)
        if plan.drawing and (self.building.path / PLAN).exists() and any(device.room for device in devices):
            saved = self.building.plan()
            centres = room_centres(saved)
            for index, device in enumerate(devices):
                if device.room and (room := saved.room_index(device.room)) is not None:
                    old = centres[room]
                    place = {"room": None, "floor": old[0] + 1, "at": pixel_of(saved, old)}
                    if not _is_in(plan, moved := device.model_copy(update=place), device.room):
                        pinned[index] = moved
        return tuple(pinned)


def _is_in(plan: Plan, device: Device, room: str) -> bool:
    with suppress(InputError):
        if cell := locate(plan, device):
            return bool(plan.room[cell] == plan.room_index(room))
    return False


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep what a trial extraction says off the terminal: the page shows it."""
    logger = logging.getLogger("bldgctl.floorplan")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
