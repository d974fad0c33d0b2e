"""Creating a building from its drawings, or from the names of its zones."""

import logging
import math
import os
import re
import shlex
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from bldgctl.building.config import FORMAT, check_timezone, machine_timezone
from bldgctl.building.devices import Device
from bldgctl.building.directory import CONFIG, DEVICES, PLAN, TELEMETRY, Building, Root, building_at
from bldgctl.building.files import BACKUPS, write_json
from bldgctl.building.layout.plan import Plan
from bldgctl.building.layout.schematic import ZONE_AREA_M2, schematic_plan
from bldgctl.building.yaml_files.yamlfile import update_yaml
from bldgctl.errors import InputError
from bldgctl.floorplan.checks import DOUBTS, doubt_warnings, listed_doubts, plan_warnings
from bldgctl.floorplan.corrections import CORRECTIONS, read_corrections
from bldgctl.floorplan.drawing import (
    DOOR_M,
    DRAWINGS,
    RECORD,
    Drawing,
    DrawingJob,
    DrawingSettings,
    begins_with,
    load_job,
    save_job,
    save_picture,
)
from bldgctl.floorplan.floors import chosen_plans
from bldgctl.floorplan.formats.detect import check_codes, check_is_plan, read_drawing, read_head
from bldgctl.floorplan.formats.ocr import with_lettering
from bldgctl.floorplan.grid import build_plan, default_cell, outlines
from bldgctl.floorplan.label import displaced, write_generated
from bldgctl.floorplan.models.storeys import read_model
from bldgctl.floorplan.preview import PREVIEW, preview, walls_found
from bldgctl.floorplan.rooms.room_map import coded_layout
from bldgctl.floorplan.rooms.scale import NoOutlineError, scaled_layouts
from bldgctl.progress import progress

log = logging.getLogger(__name__)

File = str | os.PathLike[str]

MAX_FLOORS = 99
MAX_ZONES = 5000
_RANGES = {
    "scale": (1e-5, 10, "metres a pixel"),
    "area": (4, 5e6, "m² over all floors"),
    "cell": (0.02, 5, "metres"),
    "wall": (0, 1, "metres"),
    "door": (0, 10, "metres"),
    "threshold": (1, 254, "grey levels"),
    "lat": (-90, 90, "degrees north"),
    "lon": (-180, 180, "degrees east"),
    "north": (-360, 360, "degrees clockwise from up"),
}


def onboard(
    plans: File | Sequence[File] = (),
    *,
    name: str | None = None,
    scale: float | None = None,
    area: float | None = None,
    cell: float | None = None,
    timezone: str | None = None,
    lat: float | None = None,
    lon: float | None = None,
    north: float | None = None,
    zones: str | Sequence[str] | None = None,
    pages: Sequence[int] = (),
    layers: str | Sequence[str] = (),
    crop: str | Sequence[float] | None = None,
    remove: Sequence[File] = (),
    threshold: float | None = None,
    wall: float | None = None,
    door: float = DOOR_M,
    fills: bool = False,
    one_floor: bool = False,
    plan: Sequence[int] = (),
    text: bool = True,
    force: bool = False,
    root: Root = None,
) -> dict[str, Any]:
    """Create or update a building from drawings (lowest floor first), a model, or the names of its `zones`.

    Args:
        plans: Files of drawings, or one IFC or gbXML model.
        name: The building; by default the first file's name.
        scale, area: Metres for each pixel or drawing unit; or else the gross m² of all floors.
        cell: The side of a control volume, in m.
        timezone, lat, lon, north: An IANA name; degrees north and east; and degrees clockwise from up.
        zones: Names, for a building with no drawing.
        pages, plan: Which pages of a file, and which plans on a sheet, counted from 1.
        layers, crop, remove, threshold, wall, door, fills, one_floor, text: How to read the drawing; see
            docs/drawings.md. `wall` and `door` are in m.
        force: Replace a different plan, although devices or telemetry were made for it. Those are kept.
        root: The folder of buildings.

    Returns:
        `rooms`, `floors`, `area_m2`, the path of the `preview`, and the `doubts` that it marks.
    """
    paths = [Path(plans)] if isinstance(plans, str | os.PathLike) else [Path(plan) for plan in plans]
    _check_ranges(scale=scale, area=area, cell=cell, wall=wall, door=door, threshold=threshold)
    place = _place(timezone, lat, lon, north)
    if scale is not None and area is not None:
        raise InputError("--scale and --area each set the size of the building. Give one of them.")
    if bool(paths) == (zones is not None):
        raise InputError("Give either a drawing (`bldgctl onboard PLAN`), or `--zones A,B,C --name N`.")
    settings = DrawingSettings(
        scale=scale,
        area=area,
        cell=cell,
        crop=_box(crop),
        threshold=threshold,
        wall=wall,
        door=door,
        fills=fills,
        one_floor=one_floor,
        plans=tuple(plan),
    )
    if zones is not None:
        if name is None:
            raise InputError("--zones needs a name for the building. Add --name.")
        if settings != DrawingSettings(area=area) or pages or layers or remove:
            raise InputError("--zones has no drawing for those options to act on. Give its size with --area.")
        return _onboard_zones(building_at(name, root), _items(zones), area, place, force)

    building = building_at(_name_from(paths[0]) if name is None else name, root)
    if model := read_model(paths[0], read_head(paths[0])):
        if paths[1:] or pages or layers or remove or settings != DrawingSettings(cell=cell):
            raise InputError(
                f"{paths[0]} is a building model, which has its own floors, size and rooms. Give it alone, "
                "with no option for drawings but --cell."
            )
        drawings, place = model[0], {**_unset(building, paths[0], model[1], place), **place}
    else:
        drawings = _read_all(paths, pages, _items(layers), text=text)
    if plan and (len(drawings) > 1 or len(set(plan)) < len(plan)):
        raise InputError(
            "--plan chooses among the plans on one sheet, each once. For several sheets use --crop."
        )
    job = DrawingJob(drawings, settings, tuple(read_drawing(Path(file)).image for file in remove))
    if name is None:
        log.info("Naming the building %s, after the file; set another name with --name.", building.name)
    return _onboard_job(building, job, place, force)


def rebuild(building: Building) -> dict[str, Any]:
    """Extract the plan again from the stored drawings and options, and the current corrections."""
    with building.writing():
        job = load_job(building)
        return _install(building, job, *_extract(building, job))


def plan_from_array(codes: ArrayLike, scale: float, cell: float | None = None) -> Plan:
    """The plan of an array of 0 room, 1 wall and 2 outside, whose elements are `scale` metres wide.

    Each large outline is a floor, in reading order. `Plan.to_cell` maps (column, row, 1) of the array.
    """
    _check_ranges(scale=scale, cell=cell)
    layout = coded_layout(check_codes(codes, "The plan"))
    if not layout.room.any():
        raise InputError("The plan has no room. Mark rooms with 0, walls with 1 and the outside with 2.")
    return build_plan(
        [layout], [scale], cell or default_cell(layout.area_px * scale**2), parts=outlines(layout.room > 0)
    )


def _check_ranges(**values: float | None) -> None:
    for flag, value in values.items():
        low, high, unit = _RANGES[flag]
        if value is not None and not low <= value <= high:
            raise InputError(f"--{flag} is {value:g}. Give {unit}, from {low:g} to {high:,.0f}.")


def _place(timezone: str | None, lat: float | None, lon: float | None, north: float | None) -> dict[str, Any]:
    """The keys of building.yaml that were given."""
    _check_ranges(lat=lat, lon=lon, north=north)
    if (lat is None) != (lon is None):
        raise InputError("--lat and --lon go together. Give both, in degrees north and east.")
    if timezone is not None:
        check_timezone(timezone)
    given = {"timezone": timezone, "latitude": lat, "longitude": lon, "north_deg": north}
    return {key: value for key, value in given.items() if value is not None}


def _items(listed: str | Sequence[str]) -> list[str]:
    return [
        item.strip() for item in (listed.split(",") if isinstance(listed, str) else listed) if item.strip()
    ]


def _box(crop: str | Sequence[float] | None) -> tuple[float, float, float, float] | None:
    if crop is None:
        return None
    try:
        left, top, right, bottom = map(float, crop.split(",") if isinstance(crop, str) else crop)
        if 0 <= left < right < math.inf and 0 <= top < bottom < math.inf:
            return left, top, right, bottom
    except ValueError:
        pass
    raise InputError(
        f"--crop {crop} is not a box. Give LEFT,TOP,RIGHT,BOTTOM in pixels, such as 0,0,800,600."
    )


def _name_from(path: Path) -> str:
    return re.sub(r"[^\w .-]+", "_", path.stem)[:100].strip(" .-") or "building"


def _unset(
    building: Building, path: Path, site: Mapping[str, Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """What a model says of its site, less what a flag or building.yaml already does."""
    known = {*given, *(building.config().model_fields_set if (building.path / CONFIG).exists() else ())}
    if found := {key: value for key, value in site.items() if key not in known}:
        said = ", ".join(f"{key} {value:g}" for key, value in found.items())
        log.info(
            "From %s: %s. Check them in %s, as design programs fill in defaults.", path.name, said, CONFIG
        )
    return found


def _read_all(
    paths: Sequence[Path], pages: Sequence[int], layers: Sequence[str], *, text: bool
) -> tuple[Drawing, ...]:
    wanted: Sequence[int | None] = pages
    sheets = [(path, page) for path in paths for page in wanted or [None]]
    if len(sheets) > MAX_FLOORS:
        raise InputError(f"{len(sheets)} drawings are over the limit of {MAX_FLOORS}. Give one a floor.")
    drawings = [check_is_plan(read_drawing(path, page=page, layers=layers)) for path, page in sheets]
    return tuple(with_lettering(drawing) if text else replace(drawing, texts=()) for drawing in drawings)


def _onboard_job(
    building: Building, job: DrawingJob, place: Mapping[str, Any], force: bool
) -> dict[str, Any]:
    with building.writing():
        _check_config(building)
        try:
            earlier = load_job(building)
        except InputError:
            earlier = None
        same = earlier is not None and begins_with(job.drawings, earlier.drawings)
        if earlier and same and not (job.settings.scale or job.settings.area):
            size = {"scale": earlier.settings.scale, "area": earlier.settings.area}
            size["area"] = size["area"] if len(job.drawings) == len(earlier.drawings) else None
            job = replace(job, settings=job.settings.model_copy(update=size))
            for flag in filter(size.get, size):
                log.info("Keeping --%s %g from the last onboard of this drawing.", flag, size[flag])
        # Other pages, layers or files: what was placed on the old drawing may not fit the new one.
        replacing = not same and (earlier is not None or (building.path / PLAN).exists())
        if replacing:
            _check_replaceable(building, force)
        try:
            found = _extract(building, job)
        except InputError as error:
            if (building.path / PLAN).exists() or (building.path / CORRECTIONS).exists():
                raise
            save_job(building, job)
            _write_config(building, place)
            cure = f"To correct it by hand, run `bldgctl label {shlex.quote(building.name)} --web`."
            if isinstance(error, NoOutlineError):
                save_picture(building.path / PREVIEW, walls_found(error.drawing, error.layout))
                cure = f"{building.path / PREVIEW} shows the walls that were found. {cure}"
            raise InputError(f"{error} {cure}") from None
        if replacing:
            _keep_old_plan(building)
        save_job(building, job)
        _write_config(building, place)
        return _install(building, job, *found)


def _onboard_zones(
    building: Building, names: Sequence[str], area: float | None, place: Mapping[str, Any], force: bool
) -> dict[str, Any]:
    if not 0 < len(names) <= MAX_ZONES:
        raise InputError(f"--zones lists {len(names)} names. Give 1 to {MAX_ZONES:,}, such as A,B,C.")
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"--zones lists {twice[0]} more than once. Give each zone its own name.")
    try:
        vavs = [Device(name=name, type="vav", room=name) for name in names]
    except ValidationError as error:
        raise InputError(f"--zones: {error.errors()[0]['msg'].removeprefix('Value error, ')}.") from None
    plan = schematic_plan(names, area)
    with building.writing():
        _check_config(building)
        old = _old_plan(building)
        if old and (old.drawing or not set(old.room_names) <= set(names)):
            _check_replaceable(building, force)
            _keep_old_plan(building)
            shutil.rmtree(building.path / DRAWINGS, ignore_errors=True)
        if area is None:
            log.warning("No area was given, so each zone has %g m². Set the total with --area.", ZONE_AREA_M2)
        _write_config(building, place)
        write_generated(building, vavs)
        return _install(building, None, plan, {})


def _check_config(building: Building) -> None:
    if (building.path / CONFIG).exists():
        building.config()


def _check_replaceable(building: Building, force: bool) -> None:
    made = [file for file in (DEVICES, CORRECTIONS, TELEMETRY) if (building.path / file).exists()]
    if made and not force:
        raise InputError(
            f"{building.name} was onboarded from a different plan, and has {' and '.join(made)} made for "
            "it. Choose another --name, or add --force to replace the plan and keep those files."
        )


def _keep_old_plan(building: Building) -> None:
    folders = (building.path / BACKUPS / f"plan-{number}" for number in count(1))
    folder = next(folder for folder in folders if not folder.exists())
    try:
        folder.mkdir(parents=True)
        if (building.path / DRAWINGS).exists():
            shutil.copytree(building.path / DRAWINGS, folder / DRAWINGS)
        for file in (PLAN, CORRECTIONS):
            if (building.path / file).exists():
                shutil.copy2(building.path / file, folder)
    except OSError as error:
        raise InputError(f"Cannot keep the earlier plan in {folder}: {error}. Nothing is replaced.") from None
    log.warning("This replaces the plan of %s. The earlier one is kept in %s.", building.name, folder)
    if (building.path / CORRECTIONS).exists():
        log.warning("%s was made for the earlier drawing and still applies. Check it.", CORRECTIONS)


def _write_config(building: Building, place: Mapping[str, Any]) -> None:
    path, changes = building.path / CONFIG, dict(place)
    if not path.exists():
        changes = {"format": FORMAT, "timezone": place.get("timezone") or _guess_timezone(), **place}
    if changes:
        update_yaml(path, changes)
        building.config()  # reading it raises its doubts, such as a longitude with no sign


def _guess_timezone() -> str:
    zone = machine_timezone()
    log.warning("No time zone was given, so this machine's is used: %s. Set it with --timezone.", zone)
    return zone


def _extract(building: Building, job: DrawingJob) -> tuple[Plan, dict[str, Any]]:
    corrections = read_corrections(building)
    with progress("Finding rooms", None):
        layouts, scales, source = scaled_layouts(job, corrections)
    first, settings, warnings = job.drawings[0], job.settings, []
    parts: list[Any] = []
    if len(layouts) == 1 and not first.modelled and (settings.plans or not settings.one_floor):
        layouts[0], parts, listed = chosen_plans(first, layouts[0], scales[0], settings.plans)
        if settings.area and settings.plans:
            scales[0] *= math.sqrt(layouts[0].area_px * layouts[0].zoom ** 2 / np.count_nonzero(parts))
        parts = [np.any(parts, axis=0)] if settings.one_floor else parts
        if len(listed) > 1 and not settings.plans:
            said = (
                f"{first.source} has {len(listed)} plans, taken as floors from its top left "
                f"({'; '.join(listed)}). Choose or order them with --plan N, once a floor. If they are "
                "wings of one floor, add --one-floor."
            )
            if first.coded:
                log.info("%s", said)
            else:
                warnings.append(said)
    area = sum(layout.area_px * scale**2 for layout, scale in zip(layouts, scales, strict=True))
    cell = settings.cell or default_cell(area)
    plan = build_plan(layouts, scales, cell, parts=parts, aligned=first.modelled)
    if settings.cell is None:
        log.info("Using cells of %g m; set another size with --cell.", cell)
    doubts = listed_doubts(layouts)
    for drawing, layout in zip(job.drawings, layouts, strict=True):
        warnings += [f"{drawing.source}: {note}" for note in layout.notes]
    warnings += [] if first.modelled else plan_warnings(plan)
    warnings += doubt_warnings(doubts, len(layouts))
    return plan, {"scale_m_per_px": scales[0], "scale_from": source, "warnings": warnings, "doubts": doubts}


def _install(
    building: Building, job: DrawingJob | None, plan: Plan, facts: Mapping[str, Any]
) -> dict[str, Any]:
    """Write the plan and its preview, and say what is doubtful about it."""
    old = _old_plan(building)
    drawings = job.drawings if job else ()
    inputs = [RECORD, CORRECTIONS, *(f"{DRAWINGS}/{n + 1}.png" for n in range(len(drawings)))] if job else []
    # Results are stale once plan.npz changes, so an equal plan is left as it is.
    if old is None or not all(np.array_equal(value, vars(old)[key]) for key, value in vars(plan).items()):
        plan.save(building.path / PLAN, building.provenance(inputs, synthetic=False))
    doubts = facts.get("doubts", [])
    if job:
        write_json(building.path / DOUBTS, doubts)
    save_picture(building.path / PREVIEW, preview(plan, drawings, doubts))
    warnings = [*facts.get("warnings", ()), *displaced(building, old, plan)]
    for warning in warnings:
        log.warning("%s", warning)
    if warnings:
        command = f"bldgctl label {shlex.quote(building.name)} --web"
        page = f" `{command}` steps through each ? on it." if doubts else ""
        log.warning("Look at %s before going on.%s", building.path / PREVIEW, page)
    return {
        "name": building.name,
        "floors": plan.floors,
        "rooms": len(plan.room_names),
        "area_m2": round(plan.area_m2, 1),
        "cell_m": plan.cell_m,
        "scale_m_per_px": facts.get("scale_m_per_px"),
        "scale_from": facts.get("scale_from"),
        "preview": str(building.path / PREVIEW),
        "warnings": warnings,
        "doubts": doubts,
    }


def _old_plan(building: Building) -> Plan | None:
    try:
        return building.plan()
    except InputError:
        return None
