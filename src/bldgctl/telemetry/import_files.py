"""`bldgctl import`: trend logs and weather files into a building."""

import codecs
import logging
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from bldgctl.building import fields
from bldgctl.building.config import FORMAT, check_timezone, machine_timezone
from bldgctl.building.directory import (
    CONFIG,
    DEVICES,
    ENERGYPLUS,
    TELEMETRY,
    WEATHER,
    Building,
    Root,
    building_at,
    building_names,
    open_building,
    workspace,
)
from bldgctl.building.files import sha256
from bldgctl.building.times import parse_duration
from bldgctl.building.yaml_files.yamlfile import read_yaml, update_yaml, warn_of_near_misses
from bldgctl.errors import InputError, suggest
from bldgctl.progress import progress
from bldgctl.telemetry.notes import FILES, GUESSES, MASKED, TIMES, Notes, counted, some
from bldgctl.telemetry.points.adopt import adopt
from bldgctl.telemetry.points.choose import Chosen, choose, note_unused, service_of, shift_of, why_nothing
from bldgctl.telemetry.points.draft import POINTS, edited_map, write_draft
from bldgctl.telemetry.points.map import MappedTrend, PointsMap
from bldgctl.telemetry.readers.header import NoRows, NoTable, Provider
from bldgctl.telemetry.readers.shapes import Track, find_tracks
from bldgctl.telemetry.readers.sheets import read_sheets
from bldgctl.telemetry.readers.sources import PACKED, SUFFIXES, SourceFile, find_sources
from bldgctl.telemetry.series.convert import Series, make_series, shifted
from bldgctl.telemetry.series.merge import assemble
from bldgctl.telemetry.series.quality import REASONS
from bldgctl.telemetry.summary import doubt_table, summary_rows
from bldgctl.telemetry.table import store, stored_columns
from bldgctl.telemetry.timestamps.align import place_in_time, zone_named
from bldgctl.telemetry.timestamps.clock import HOME
from bldgctl.telemetry.weather.files import WeatherFile, read_weather, store_weather
from bldgctl.telemetry.weather.tables import weather_file

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]
_WRITTEN = (TELEMETRY, WEATHER, POINTS, DEVICES)


@dataclass
class _Import:
    """What the files of one import come to, before anything is written."""

    timezone: str
    points: PointsMap
    chosen: Chosen
    series: list[Series]
    table: pd.DataFrame
    weather: list[WeatherFile]
    digests: dict[str, str]


def import_files(
    name: str | None,
    paths: Sequence[PathLike],
    *,
    points_map: PathLike | None = None,
    root: Root = None,
    timezone: str | None = None,
    dates: str | None = None,
    clock: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    replace: bool = False,
    year: int | None = None,
    dry_run: bool = False,
    strict: bool = False,
) -> dict[str, Any]:
    """Merge trend logs and weather files into a building, which is created if new. It is all or nothing.

    Args:
        name: The building; None for the one last worked on.
        paths: Files, folders and zips.
        points_map: A YAML file that says what each column holds. Devices and fields are then not guessed.
        root: The folder of buildings.
        timezone: The IANA zone of a new building.
        dates: The order within dates: mdy, dmy or ymd. It and the next three override the map.
        clock: The zone or offset of stamps that name none, or "standard".
        decimal: "point" or "comma".
        encoding: The code page of a file that is not Unicode.
        replace: Discard the earlier telemetry.
        year: The year of EnergyPlus's stamps, which have none.
        dry_run: Do and say everything, but store nothing.
        strict: Raise InputError, and store nothing, if anything had to be guessed.

    Returns:
        `rows`, `points`, `start`, `end` and `step_s` of the stored table; and of this import, its `table` of
        what was read, `columns`, `unused`, `masked`, `guesses`, `adopted`, `map` and `warnings`.
    """
    building = open_building(None, root) if name is None else building_at(name, root)
    warn_of_near_misses(building.path, (DEVICES, POINTS))
    zone = _own_timezone(building, timezone)
    edited = None if points_map else edited_map(building)
    if edited:
        log.info("Using the edited map %s; give --map to use another.", edited)
    points = read_yaml(Path(given), PointsMap) if (given := points_map or edited) else PointsMap()
    points = _with_flags(points, {"order": dates, "clock": clock, "year": year}, decimal, encoding)
    notes = Notes()
    files = [paths] if isinstance(paths, str | os.PathLike) else paths
    found = _gather(
        building, [*map(Path, files)], points, zone, notes, replace=replace, may_guess=not points_map
    )
    if not (building.path / CONFIG).exists():
        near = f" {hint}" if (hint := suggest(building.name, building_names(root))).endswith("?") else ""
        created = "would be created" if dry_run else "was created"
        notes.add("", f"There was no building {building.name}, so it {created}, with no plan yet.{near}")
    with _scratch_copy(building) if dry_run else _all_or_nothing(building) as target:
        result = _store(target, found, notes, replace=replace, strict=strict, dry_run=dry_run)
    for warning in notes.sentences():
        log.warning("%s", warning)
    return result | {"warnings": [*notes.sentences(), *result.get("warnings", ())], "dry_run": dry_run}


def _gather(
    building: Building,
    paths: Sequence[Path],
    points: PointsMap,
    zone: str | None,
    notes: Notes,
    *,
    replace: bool,
    may_guess: bool,
) -> _Import:
    devices = building.devices() if (building.path / DEVICES).exists() else ()
    stored, period = ([], None) if replace else stored_columns(building)
    with tempfile.TemporaryDirectory(prefix="bldgctl-") as scratch:
        sources = find_sources(paths, Path(scratch), notes)
        tracks, weather_sources, digests = _read(sources, points, zone or "UTC", Path(scratch), notes)
        zone = zone or _new_timezone(tracks, notes)
        weather = [file for source in weather_sources if (file := _weather(source, zone))]
    time = points.time
    trends = list(place_in_time(tracks, zone, notes, order=time.order, clock_name=time.clock, stored=period))
    chosen = choose(trends, points, devices, stored, notes, may_guess=may_guess)
    _refuse_mixed_data(chosen.uses)
    with progress("Checking", None):
        series = make_series(chosen.uses, chosen.units, notes, time.stamps)
        series = [shifted(one, shift_of(one.use, points)) for one in series]
        left = [one for one in series if not np.isnan(one.values).all()]
        services: dict[Provider, list[Series]] = {}
        for one in left:
            if provider := service_of(one.use):
                services.setdefault(provider, []).append(one)
        weather += [weather_file(columns, provider, zone) for provider, columns in services.items()]
        logged = [one for one in left if not service_of(one.use)]
        step = parse_duration(points.step) // pd.Timedelta(milliseconds=1) if points.step else None
        table = assemble(logged, notes, step=step) if logged else pd.DataFrame()
    _report_masking(series, table, notes)
    if table.empty and not weather:
        files = some(source.label for source in sources)
        if chosen.uses or not chosen.unused:
            raise InputError(f"No usable readings were found in {files}. " + " ".join(notes.sentences()[:3]))
        raise InputError(why_nothing(chosen, files))
    return _Import(
        timezone=zone,
        points=points,
        chosen=chosen,
        series=series,
        table=table,
        weather=weather,
        digests=digests,
    )


def split_arguments(arguments: Sequence[str], root: Root = None) -> tuple[str | None, Sequence[str]]:
    """Tell the optional NAME from the paths. It is a building, or else a word that is no file or folder."""
    first, *rest = arguments
    names = building_names(root)
    if first in names and not rest and not Path(first).exists():
        raise InputError(f"Give the files to import: `bldgctl import {first} FILE_OR_DIR`.")
    looks_like_a_path = first.lower().endswith(SUFFIXES + PACKED) or Path(first).name != first
    # With no building yet, a folder that shares the new building's name must not be taken for data.
    is_name = first in names or not (looks_like_a_path or (Path(first).exists() and names))
    if rest and is_name:
        return first, rest
    if not names and all(Path(path).exists() for path in arguments):
        raise InputError(
            f"There is no building in {workspace(root)}. Run `bldgctl onboard PLAN` first, or name a new "
            "one: `bldgctl import NAME FILE_OR_DIR`."
        )
    if missing := next((path for path in arguments if not Path(path).exists()), None):
        raise InputError(f"Cannot read {missing}: No such file or directory. Check the path.")
    return None, arguments


def _own_timezone(building: Building, given: str | None) -> str | None:
    if given:
        check_timezone(given)
    if not (building.path / CONFIG).exists():
        return given
    own = building.config().timezone
    if given and given != own:
        raise InputError(
            f"{building.name} is in {own}, and --timezone is for a new building. Change `timezone` in "
            f"{building.path / CONFIG}, or use --clock {given} if only these files keep that time."
        )
    return own


def _new_timezone(tracks: Sequence[Track], notes: Notes) -> str:
    named = zone_named(tracks)
    try:
        zone = check_timezone(HOME.get(named, named)) if named else machine_timezone()
    except InputError:
        zone = "UTC"
    origin = f"the stamps say {named}" if named else "it is this machine's"
    notes.add(
        "", f"The time zone was taken to be {zone}, as {origin}. Set it with --timezone.", TIMES, guess=True
    )
    return zone


def _with_flags(
    points: PointsMap, time: Mapping[str, str | int | None], decimal: str | None, encoding: str | None
) -> PointsMap:
    given = points.model_dump()
    given["time"] |= {key: value for key, value in time.items() if value is not None}
    given |= {key: value for key, value in (("decimal", decimal), ("encoding", encoding)) if value}
    try:
        points = PointsMap.model_validate(given)
        "".encode(codecs.lookup(points.encoding or "utf-8").name)
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][-1]).replace("order", "dates")
        raise InputError(f"--{flag}: {first['msg'].removeprefix('Value error, ')}") from None
    except LookupError:
        raise InputError(
            f"'{points.encoding}' is not an encoding. Use one such as utf-8 or cp1252."
        ) from None
    return points


def _weather(source: SourceFile, timezone: str) -> WeatherFile | None:
    try:
        return read_weather(source.path, timezone)
    except InputError as error:
        raise InputError(str(error).replace(str(source.path), source.label)) from None


def _read(
    sources: Sequence[SourceFile], points: PointsMap, timezone: str, scratch: Path, notes: Notes
) -> tuple[list[Track], list[SourceFile], dict[str, str]]:
    """The tracks in the trend logs, the weather files, and each trend log's SHA-256."""
    tracks: list[Track] = []
    weather, digests = [], {}
    decimal = {"point": ".", "comma": ",", None: None}[points.decimal]
    with progress("Reading", sum(source.path.stat().st_size for source in sources)) as advance:
        for source in sources:
            try:
                if _weather(source, timezone):
                    weather.append(source)
                    continue
                for sheet in read_sheets(
                    source, scratch, notes, encoding=points.encoding, decimal=decimal, year=points.time.year
                ):
                    tracks += find_tracks(sheet, points.time.column)
                digests[Path(source.label).name] = sha256(source.path)
            except NoTable as error:
                empty = isinstance(error, NoRows)
                if len(sources) == 1 or (source.named and not empty):
                    raise
                notes.add(
                    source.label,
                    f"skipped, having no {'rows' if empty else 'table with dates and times'}.",
                    FILES,
                )
            finally:
                advance(source.path.stat().st_size)
    return tracks, weather, digests


def _refuse_mixed_data(uses: Sequence[MappedTrend]) -> None:
    kinds: dict[str, str] = {}
    for point in (use.trend.point for use in uses if not service_of(use)):
        simulated = point.provider and point.provider.simulated
        kinds["synthetic" if point.synthetic else "simulated" if simulated else "measured"] = point.file
    if len(kinds) > 1:
        first, second = sorted(kinds, reverse=True)[:2]
        raise InputError(
            f"{kinds[first]}: {first} data cannot be imported with {second} data. Use two buildings."
        )


def _masked(series: Sequence[Series]) -> dict[str, Counter[str]]:
    masked: dict[str, Counter[str]] = {}
    for one in series:
        if +one.masked:
            masked.setdefault(one.use.column, Counter()).update(+one.masked)
    return masked


def _report_masking(series: Sequence[Series], table: pd.DataFrame, notes: Notes) -> None:
    masked = _masked(series)
    for reason, words in REASONS.items():
        if counts := +Counter({name: counts[reason] for name, counts in masked.items()}):
            places = some((f"{name} ({count:,})" for name, count in counts.most_common()), 2)
            notes.add("", f"Masked {counted(counts.total(), 'reading')} as {words}: {places}.", MASKED)
    for use in (one.use for one in series):
        if use.column not in table and not service_of(use):
            notes.add(use.column, "no reading is left, so the point was not stored.", MASKED)


@contextmanager
def _scratch_copy(building: Building) -> Iterator[Building]:
    """A copy of the building for a dry run to write in."""
    with tempfile.TemporaryDirectory(prefix="bldgctl-") as folder:
        copy = Building(Path(folder, building.name))
        copy.path.mkdir()
        for name in (CONFIG, ENERGYPLUS, *_WRITTEN):
            if (building.path / name).exists():
                shutil.copy(building.path / name, copy.path)
        try:
            yield copy
        except InputError as error:
            raise InputError(str(error).replace(str(copy.path), str(building.path))) from None


@contextmanager
def _all_or_nothing(building: Building) -> Iterator[Building]:
    """Hold the building's lock, and put its files back if the block fails.

    Files are replaced and never changed in place, so a hard link keeps the earlier content.
    """
    is_new = not building.path.exists()
    try:
        with building.writing(), tempfile.TemporaryDirectory(prefix=".undo", dir=building.path) as folder:
            before = set(building.path.iterdir())
            for path in before & {building.path / name for name in _WRITTEN}:
                try:
                    Path(folder, path.name).hardlink_to(path)
                except OSError:
                    shutil.copy2(path, folder)
            try:
                yield building
            except BaseException:
                for path in set(building.path.iterdir()) - before:
                    path.unlink()
                for path in Path(folder).iterdir():
                    path.replace(building.path / path.name)
                if is_new:
                    shutil.rmtree(building.path, ignore_errors=True)
                raise
    except OSError as error:
        raise InputError(
            f"Cannot write in {building.path}: {error.strerror}. Check its permissions."
        ) from None


def _store(
    building: Building, found: _Import, notes: Notes, *, replace: bool, strict: bool, dry_run: bool
) -> dict[str, Any]:
    if not (building.path / CONFIG).exists():
        update_yaml(building.path / CONFIG, {"format": FORMAT, "timezone": found.timezone})
    chosen, table = found.chosen, found.table
    kept = [one for one in found.series if not np.isnan(one.values).all()]
    result: dict[str, Any] = {"name": building.name, "weather": None, "map": None, "adopted": []}
    if (building.path / DEVICES).exists() and not table.empty:
        earlier = [] if replace else stored_columns(building)[0]
        uses = [use for use in chosen.uses if use.column in table]
        result["adopted"] = adopt(building, building.devices(), uses, earlier, notes)
    guesses = [one for one in found.series if one.use.origin == "guess"]
    where = "--json gives the reason for each."
    if (guesses or any(reason.loud for reason in chosen.unused.values())) and not (dry_run or strict):
        result["map"] = str(write_draft(building, guesses, chosen.trends, chosen.unused, found.points))
        where = f"{result['map']} has the reason for each, and the line that would use it."
    if guesses:
        advice = f" Check them in {result['map']}, which --map takes." if result["map"] else ""
        guessed = f"The device and field of {counted(len(guesses), 'column')} were guessed.{advice}"
        notes.add("", guessed, GUESSES, guess=True)
    note_unused(chosen, where, notes)
    if strict and notes.guesses():
        raise InputError(
            "--strict allows no guess, and nothing was stored. Import once without it, check the points.yaml "
            "that this writes, and give that to --map.\n  " + "\n  ".join(notes.guesses())
        )
    if found.weather:
        stored = store_weather(building, *found.weather)
        for warning in stored.pop("warnings"):
            notes.add("", warning)
        kinds = {
            name
            for file in found.weather
            for name in file.table
            if name in fields.UNITS and file.table[name].count()
        }
        result |= {**stored, "points": len(kinds), "data": "measured", "step_s": None, "weather": stored}
    masked = {name: dict(counts) for name, counts in _masked(found.series).items()}
    if not table.empty:
        point = next(use.trend.point for use in chosen.uses if use.column in table)
        check = partial(doubt_table, building, new=list(table), notes=notes)
        result |= store(
            building,
            table,
            synthetic=point.synthetic,
            simulated=bool(point.provider and point.provider.simulated),
            replace=replace,
            quality=masked,
            sources=found.digests,
            inspect=None if point.synthetic else check,
        )
    return result | {
        "columns": list(table.columns),
        "table": summary_rows(kept, found.timezone),
        "masked": masked,
        "unused": chosen.reasons(),
        "guesses": notes.guesses(),
    }
