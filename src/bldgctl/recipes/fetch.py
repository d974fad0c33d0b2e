"""Building a public building from its recipe."""

import logging
import shlex
import shutil
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import filter as matching
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from bldgctl.building.config import SplitConfig
from bldgctl.building.directory import CONFIG, DEVICES, ENERGYPLUS, TELEMETRY, Building, Root, building_at
from bldgctl.building.fields import ZONE_TEMPERATURE
from bldgctl.building.files import sha256, write_json
from bldgctl.building.times import parse_span
from bldgctl.building.yaml_files.yamlfile import update_yaml
from bldgctl.energyplus.references import CREDIT, DEFAULT_CLIMATE, REFERENCES, Case, case_of, climate_named
from bldgctl.errors import InputError
from bldgctl.floorplan.label import label
from bldgctl.floorplan.onboard import onboard
from bldgctl.recipes.catalogue import File, Recipe, Repair, load_recipe, public_name, suggest_public
from bldgctl.recipes.reference import build_reference
from bldgctl.recipes.smart_buildings.building import build_from_archive
from bldgctl.recipes.smart_buildings.files import PLAN
from bldgctl.recipes.sources import Source, gather
from bldgctl.status import status
from bldgctl.telemetry.import_files import import_files
from bldgctl.telemetry.table import load_telemetry, store
from bldgctl.telemetry.weather.files import read_weather, store_weather

log = logging.getLogger(__name__)

FETCHED = "fetched.json"
"""The credit for a fetched building, and the hash of each file as fetch wrote it."""
POINTS = "points.yaml"
_ROLES = ("plan", "archive", "telemetry")


def fetch(
    name: str,
    source: Source = None,
    root: Root = None,
    *,
    span: str | None = None,
    force: bool = False,
    climate: str | None = None,
    save_as: str | None = None,
) -> dict[str, Any]:
    """Make a public building ready to calibrate, and return its status.

    Args:
        name: A public or an EnergyPlus building. Any other needs a Smart Buildings archive as `source`.
        source: A local copy or a mirror's address, used in place of the published ones.
        root: The folder of buildings.
        span: `A/B`, the period to take from an archive, or to simulate.
        force: Replace files that have been changed since an earlier fetch.
        climate: Where to place an EnergyPlus building.
        save_as: Its name in the workspace.
    """
    public = public_name(name)
    building = building_at(save_as or public or name, root)
    if public in REFERENCES:
        if source is not None:
            raise InputError(
                f"{public} is simulated here, and is not copied from anywhere. Leave --from out."
            )
        case = Case(model=public, climate=climate_named(climate or DEFAULT_CLIMATE))
        return fetch_reference(case, building, span=span, force=force)
    if climate is not None:
        raise InputError(f"--climate is for {', '.join(REFERENCES)}, which are simulated. Leave it out.")
    recipe, folder = load_recipe(public) if public else (_archive_recipe(building), Path())
    unknown = InputError(
        f"There is no public building '{name}'. {suggest_public(name)} For another "
        "building in the Smart Buildings layout, give its archive with --from."
    )
    if not public and source is None:
        raise unknown
    if span is not None and not any(file.role == "archive" for file in recipe.files):
        raise InputError(
            f"--span chooses a period of an archive, and {building.name} has none. Leave it out."
        )
    period = None if span is None else parse_span(span, recipe.building.timezone)
    files = gather(recipe, source)
    if not public and not files:
        raise unknown
    paths = {role: [path for file, path in files.items() if file.role == role] for role in _ROLES}
    plans = [*(folder / plan for plan in recipe.onboard.plans), *paths["plan"]]
    if not (plans or paths["archive"] or recipe.onboard.zones):
        raise InputError(
            f"{source} has neither {' nor '.join(f.name for f in recipe.files if f.role != 'weather')}. "
            "Give --from the folder that holds one; leave --from out to download."
        )

    with _staging(building) as scratch:
        staged = Building(Path(scratch) / building.name)
        update_yaml(staged.path / CONFIG, _settings(recipe))
        if paths["archive"]:
            build_from_archive(staged, recipe, paths["archive"][0], period)
        else:
            options = recipe.onboard.model_dump(exclude={"plans"})
            onboard(plans, name=staged.name, root=scratch, text=False, **options)
            devices = folder / DEVICES if (folder / DEVICES).exists() else None
            (staged.path / DEVICES).unlink(missing_ok=True)
            label(staged.name, devices, auto=devices is None, root=scratch)
        if paths["telemetry"]:
            import_files(staged.name, paths["telemetry"], points_map=folder / POINTS, root=scratch)
            _repair(staged, recipe.repairs)
        _import_weather(staged, {file: path for file, path in files.items() if file.role == "weather"})
        _check_split(staged, recipe.building.split, source)
        _install(staged, building, recipe.credit, force)
    for note in filter(None, (*recipe.notes, recipe.credit)):
        log.info("%s", note)
    return status(building.name, root=root)


def fetch_reference(
    case: Case, building: Building, *, span: str | None = None, force: bool = False
) -> dict[str, Any]:
    """Simulate a reference building of EnergyPlus, keep what its owner would have, and return its status."""
    period = None if span is None else parse_span(span, case.timezone)
    if not force and (building.path / CONFIG).exists():
        held = case_of(building) if (building.path / ENERGYPLUS).exists() else None
        if held != case:
            other = f"{held.model} in {held.climate}" if held else "another building"
            raise InputError(
                f"{building.path} holds {other}. Add `--name {case.model}-{case.climate}` to keep both, or "
                "--force to replace it."
            )
    with _staging(building) as scratch:
        staged = Building(Path(scratch) / building.name)
        build_reference(staged, case, period)
        _install(staged, building, CREDIT, force)
    log.info("%s", CREDIT)
    return status(building.name, root=building.path.parent)


def _archive_recipe(building: Building) -> Recipe:
    name, plan = building.name, shlex.quote(str(building.path / PLAN))
    return Recipe(
        folder=name.lower(),
        files=(File(name=f"{name.lower()}.zip", role="archive", optional=True),),
        notes=(
            "An archive gives no time zone, place or scale. Set `timezone` (now UTC), `latitude` and "
            "`longitude` in building.yaml, and the scale with "
            f"`bldgctl onboard {plan} --name {shlex.quote(name)} --scale M_PER_PX`.",
        ),
    )


def _staging(building: Building) -> tempfile.TemporaryDirectory[str]:
    """A scratch workspace beside the building, so that a failed fetch changes nothing."""
    try:
        building.path.parent.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(prefix=".fetch-", dir=building.path.parent)
    except OSError as error:
        raise InputError(
            f"Cannot write in {building.path.parent}: {error.strerror}. Choose another --root."
        ) from None


def _settings(recipe: Recipe) -> dict[str, Any]:
    given = recipe.building.model_dump(mode="json", exclude_defaults=True)
    return {"format": recipe.building.format, "timezone": recipe.building.timezone, **given}


def _import_weather(building: Building, files: Mapping[File, Path]) -> None:
    timezone, read = building.config().timezone, []
    for file, path in files.items():
        weather = read_weather(path, timezone)
        if weather is None:
            raise InputError(f"{path} is not a weather file. Copy it again.")
        if file.keep is not None:
            start, end = (time.tz_convert("UTC") for time in parse_span(file.keep, timezone))
            weather = replace(weather, table=weather.table.loc[start:end])
        read.append(weather)
    if read:
        for warning in store_weather(building, *read)["warnings"]:
            log.info("%s", warning)


def _repair(building: Building, repairs: Sequence[Repair]) -> None:
    if not repairs:
        return
    telemetry = load_telemetry(building)
    table = telemetry.table.copy()
    quality = {name: Counter(counts) for name, counts in telemetry.quality.items()}
    for repair in repairs:
        rows = table[repair.where].between(repair.above, repair.below)
        total = 0
        for name in matching(table.columns, repair.columns):
            values = table[name]
            hit = rows & (values.isna() if repair.value is None else values == repair.value)
            table[name] = values.mask(hit, np.nan if repair.becomes is None else repair.becomes)
            total += int(hit.sum())
            if repair.becomes is None and hit.any():
                quality.setdefault(name, Counter())["outage"] += int(hit.sum())
        if total:
            log.info("%s (%s readings).", repair.why, f"{total:,}")
    store(building, table, synthetic=False, replace=True, quality=quality)


def _check_split(building: Building, split: SplitConfig, source: Source) -> None:
    """Drop the recipe's split if the telemetry misses it, or say how to get telemetry if there is none."""
    spans = [parse_span(text, building.config().timezone) for text in (*split.train, *split.validation)]
    if not (building.path / TELEMETRY).exists():
        log.warning(
            "%s has no archive, so %s has its plan and weather but no telemetry, and a VAV in each room. "
            "`bldgctl synthesize %s --start %s --days %d` makes synthetic telemetry to stand in for it.",
            source,
            building.name,
            building.name,
            spans[0].start.date(),
            (spans[-1].end - spans[0].start).days,
        )
        return
    table = load_telemetry(building).table.filter(like=ZONE_TEMPERATURE)
    times = table.index[table.notna().any(axis=1)]
    if not all(((start <= times) & (times < end)).any() for start, end in spans):
        log.warning(
            "The readings miss the usual split (%s), so none is set.",
            ", ".join(split.train + split.validation),
        )
        update_yaml(building.path / CONFIG, {"split": {}})


def _install(staged: Building, building: Building, credit: str, force: bool) -> None:
    """Move the files in. An edited file stays if the recipe's is unchanged; otherwise it takes `force`."""
    new = {
        path.relative_to(staged.path).as_posix(): sha256(path)
        for path in sorted(staged.path.rglob("*"))
        if path.is_file() and path.name != ".lock" and "backups" not in path.relative_to(staged.path).parts
    }
    with building.writing():
        last = (building.read_result(FETCHED) or {}).get("files", {})
        # Old telemetry and an old EnergyPlus record would not match the new devices, so they count as
        # replaced even if this fetch brings none.
        present = [
            file for file in {**new, TELEMETRY: None, ENERGYPLUS: None} if (building.path / file).exists()
        ]
        now = {file: sha256(building.path / file) for file in present}
        differing = [file for file in now if now[file] != new.get(file)]
        kept = [file for file in differing if not force and new.get(file) == last.get(file)]
        lost = [
            file
            for file in differing
            if file not in kept and (now[file] != last.get(file) or file not in new)
        ]
        if TELEMETRY in lost and not force and load_telemetry(building).synthetic:
            lost.remove(TELEMETRY)
        if lost and not force:
            raise InputError(
                f"Fetching would replace {_listed(lost)} in {building.path}. "
                "Use another --root, or add --force, which keeps a backup."
            )
        try:
            _back_up(building, lost)
            # Until building.yaml arrives, the directory is not a building.
            for file in sorted(new.keys() - kept, key=lambda file: file == CONFIG):
                (building.path / file).parent.mkdir(parents=True, exist_ok=True)
                (staged.path / file).replace(building.path / file)
        except OSError as error:
            raise InputError(
                f"Cannot write in {building.path}: {error}. Check it, then fetch again."
            ) from None
        write_json(building.path / FETCHED, {"credit": credit, "files": {**last, TELEMETRY: None, **new}})
    if _listed(kept):
        log.info("Keeping your changes to %s; --force restores the recipe's.", _listed(kept))


def _listed(files: Sequence[str]) -> str:
    return ", ".join(file for file in files if not file.startswith("."))


def _back_up(building: Building, files: Sequence[str]) -> None:
    if files:
        folders = (building.path / "backups" / f"fetch-{number}" for number in count(1))
        folder = next(folder for folder in folders if not folder.exists())
        for file in files:
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(building.path / file, folder / file)
        log.info("The files that this replaces are kept in %s.", folder)
