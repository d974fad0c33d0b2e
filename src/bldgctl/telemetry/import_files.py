"""`bldgctl import`: trend logs and weather files into a building."""

import codecs
import logging
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError
from tzlocal import get_localzone_name

from bldgctl.building import fields
from bldgctl.building.config import FORMAT, check_timezone
from bldgctl.building.devices import Device
from bldgctl.building.directory import (
    CONFIG,
    DEVICES,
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
from bldgctl.building.yamlfile import read_yaml, update_yaml
from bldgctl.errors import InputError, suggest
from bldgctl.progress import progress
from bldgctl.telemetry.convert import make_series
from bldgctl.telemetry.merge import assemble
from bldgctl.telemetry.notes import Notes, counted, some
from bldgctl.telemetry.points.draft import POINTS, edited_map, write_draft
from bldgctl.telemetry.points.guess import guess, key_of
from bldgctl.telemetry.points.map import PointsMap, Use, apply_map
from bldgctl.telemetry.points.unit_choice import choose_units
from bldgctl.telemetry.quality import REASONS
from bldgctl.telemetry.readers.header import NoRows, NoTable
from bldgctl.telemetry.readers.shapes import Track, find_tracks
from bldgctl.telemetry.readers.sheets import read_sheets
from bldgctl.telemetry.readers.sources import PACKED, SUFFIXES, Source, find_sources
from bldgctl.telemetry.table import store, stored_devices
from bldgctl.telemetry.timestamps.align import Trend, place_in_time, zone_named
from bldgctl.telemetry.timestamps.clock import HOME
from bldgctl.telemetry.units import Unit
from bldgctl.telemetry.weather.files import WeatherFile, read_weather, store_weather

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]


@dataclass
class _ReadFiles:
    """What the trend logs of one import come to."""

    trends: list[Trend]
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    uses: list[tuple[Use, Unit]] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)
    masked: dict[str, Counter[str]] = field(default_factory=dict)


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
) -> dict[str, Any]:
    """Merge files, folders and zips into a building, which is created if it is new. It is all or nothing.

    `dates` is mdy, dmy or ymd; `clock` is the zone or offset of stamps that name none, or "standard";
    `decimal` is point or comma. They override the map. `replace` discards the earlier telemetry.
    """
    building = open_building(None, root) if name is None else building_at(name, root)
    zone = _own_timezone(building, timezone)
    chosen = Path(points_map) if points_map else edited_map(building)
    if chosen and not points_map:
        log.info("Using the edited map %s; give --map to use another.", chosen)
    points = _with_flags(
        read_yaml(chosen, PointsMap) if chosen else PointsMap(), dates, clock, decimal, encoding
    )
    devices = building.devices() if (building.path / DEVICES).exists() else ()
    notes = Notes()
    with tempfile.TemporaryDirectory(prefix="bldgctl-") as scratch:
        given = [paths] if isinstance(paths, str | os.PathLike) else paths
        sources = find_sources(map(Path, given), Path(scratch), notes)
        tracks, weather_sources, digests = _read(sources, points, zone or "UTC", Path(scratch), notes)
        zone = zone or _new_timezone(tracks, notes)
        weather = [file for source in weather_sources if (file := _weather(source, zone))]
    logs = _ReadFiles(
        list(place_in_time(tracks, zone, notes, order=points.time.order, clock_name=points.time.clock))
    )
    stored = [] if replace else stored_devices(building)
    if uses := _choose(logs, points, devices, stored, notes, may_guess=not points_map):
        _tabulate(logs, uses, points, notes)
    if logs.table.empty and not weather:
        raise InputError(_nothing_to_import(sources, logs, notes))
    _check_devices(logs, devices, notes)
    with _all_or_nothing(building):
        if not (building.path / CONFIG).exists():
            others = building_names(root)
            update_yaml(building.path / CONFIG, {"format": FORMAT, "timezone": zone})
            near = f" {hint}" if (hint := suggest(building.name, others)).endswith("?") else ""
            notes.add(
                "", f"There was no building {building.name}, so it was created, with no plan yet.{near}"
            )
        return _store(building, logs, weather, digests, notes, replace)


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
        zone = check_timezone(HOME.get(named, named) if named else get_localzone_name())
    except (InputError, LookupError, OSError, ValueError):
        zone = "UTC"
    origin = f"the stamps say {named}" if named else "it is this machine's"
    notes.add("", f"The time zone was taken to be {zone}, as {origin}. Set it with --timezone.")
    return zone


def _with_flags(
    points: PointsMap, dates: str | None, clock: str | None, decimal: str | None, encoding: str | None
) -> PointsMap:
    given = points.model_dump()
    given["time"] |= {key: value for key, value in (("order", dates), ("clock", clock)) if value}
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


def _weather(source: Source, timezone: str) -> WeatherFile | None:
    try:
        return read_weather(source.path, timezone)
    except InputError as error:
        raise InputError(str(error).replace(str(source.path), source.label)) from None


def _read(
    sources: Sequence[Source], points: PointsMap, timezone: str, scratch: Path, notes: Notes
) -> tuple[list[Track], list[Source], dict[str, str]]:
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
                for sheet in read_sheets(source, scratch, notes, encoding=points.encoding, decimal=decimal):
                    tracks += find_tracks(sheet, points.time.column)
                digests[Path(source.label).name] = sha256(source.path)
            except NoTable as error:
                empty = isinstance(error, NoRows)
                if len(sources) == 1 or (source.named and not empty):
                    raise
                notes.add(
                    source.label, f"skipped, having no {'rows' if empty else 'table with dates and times'}."
                )
            finally:
                advance(source.path.stat().st_size)
    return tracks, weather, digests


def _choose(
    logs: _ReadFiles,
    points: PointsMap,
    devices: Sequence[Device],
    stored: Sequence[str],
    notes: Notes,
    *,
    may_guess: bool,
) -> list[Use]:
    """Decide what each trend is for, and record why the rest are unused."""
    empty = {trend for trend in logs.trends if not np.isfinite(trend.values).any()}
    mapped, left, idle = apply_map(logs.trends, points)
    uses = [use for use in mapped if use.trend not in empty]
    guessed, reasons = guess([trend for trend in left if trend not in empty], devices, stored)
    claimed = {use.column for use in uses}
    for use in guessed:
        if not may_guess:
            reasons[use.trend] = "no rule in the map matches it"
        elif use.column in claimed:
            reasons[use.trend] = f"another column gives {use.column}"
        else:
            uses.append(use)
    titles = {use.trend.point.title for use in uses}
    for trend in empty & {*left, *(use.trend for use in mapped)}:
        reasons |= {} if trend.point.title in titles else {trend: "it has no readings"}
    for trend in filter(reasons.__contains__, logs.trends):
        point = trend.point
        with_file = point.name and (point.alone or point.name in titles)
        logs.unused[f"{point.context[-1]}/{point.name}" if with_file else point.title] = reasons[trend]
    for pattern in () if may_guess else idle:
        notes.add(f"'{pattern}'", "in the map, but matching no column of these files.")
    order = {trend: index for index, trend in enumerate(logs.trends)}
    return sorted(uses, key=lambda use: order[use.trend])


def _tabulate(logs: _ReadFiles, uses: Sequence[Use], points: PointsMap, notes: Notes) -> None:
    if problem := next((use.trend.point.problem for use in uses if use.trend.point.problem), None):
        raise InputError(problem)
    if len({use.trend.point.synthetic for use in uses}) > 1:
        files = some({use.trend.point.file for use in uses if use.trend.point.synthetic})
        raise InputError(f"{files}: synthetic data cannot be imported with measured data. Use two buildings.")
    units = choose_units(uses, notes)
    logs.uses = list(zip(uses, units, strict=True))
    with progress("Checking", None):
        series = make_series(uses, units, notes)
        for one in series:
            if +one.masked:
                logs.masked.setdefault(one.use.column, Counter()).update(one.masked)
        series = [one for one in series if not np.isnan(one.values).all()]
        step = parse_duration(points.step) // pd.Timedelta(milliseconds=1) if points.step else None
        if series:
            logs.table = assemble(series, notes, step=step, stamped_at_start=points.time.stamps == "start")
    _report_masking(logs, notes)


def _report_masking(logs: _ReadFiles, notes: Notes) -> None:
    for reason, words in REASONS.items():
        counts = Counter({name: counts[reason] for name, counts in logs.masked.items() if counts[reason]})
        if counts:
            places = some(f"{name} ({count:,})" for name, count in counts.most_common())
            notes.add("", f"Masked {counted(counts.total(), 'reading')} as {words}: {places}.")
    for use, _ in logs.uses:
        if use.column not in logs.table:
            notes.add(use.column, "no reading is left, so the point was not stored.")


def _nothing_to_import(sources: Sequence[Source], logs: _ReadFiles, notes: Notes) -> str:
    files = some(source.label for source in sources)
    if logs.uses or not logs.unused:
        return f"No usable readings were found in {files}. " + " ".join(notes.sentences()[-3:])
    name, why = next(iter(logs.unused.items()))
    return (
        f"No column of {files} could be used: {some(logs.unused, 6)} ({name}: {why}). Name the columns "
        "device@field [unit], or give --map with rules such as: points: [{match: ZN1, device: VAV-1, "
        f"field: {fields.ZONE_TEMPERATURE}, unit: degF}}]"
    )


def _check_devices(logs: _ReadFiles, devices: Sequence[Device], notes: Notes) -> None:
    listed = {key_of(device.name): device.name for device in devices}
    names = {device.name for device in devices} | {fields.WEATHER}
    for name in dict.fromkeys(column.rpartition("@")[0] for column in logs.table.columns) if devices else ():
        if name not in names:
            near = f" (is it {listed[key_of(name)]}?)" if key_of(name) in listed else ""
            notes.add(
                name + near,
                f"not in {DEVICES}, so not modelled. Add the device there, or rename it in a --map.",
            )


@contextmanager
def _all_or_nothing(building: Building) -> Iterator[None]:
    """Hold the building's lock, and put its files back if the block fails. They are only ever replaced."""
    is_new = not building.path.exists()
    try:
        with building.writing(), tempfile.TemporaryDirectory(prefix=".undo", dir=building.path) as folder:
            before = set(building.path.iterdir())
            for path in before & {building.path / name for name in (TELEMETRY, WEATHER, POINTS)}:
                try:
                    Path(folder, path.name).hardlink_to(path)
                except OSError:
                    shutil.copy2(path, folder)
            try:
                yield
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
    building: Building,
    logs: _ReadFiles,
    weather: Sequence[WeatherFile],
    digests: Mapping[str, str],
    notes: Notes,
    replace: bool,
) -> dict[str, Any]:
    result: dict[str, Any] = {"name": building.name, "weather": None, "map": None}
    if weather:
        stored = store_weather(building, *weather)
        for warning in stored.pop("warnings"):
            notes.add("", warning)
        kinds = {
            name
            for file in weather
            for name, values in file.table.items()
            if name in fields.UNITS and values.notna().any()
        }
        result |= {**stored, "points": len(kinds), "data": "measured", "step_s": None, "weather": stored}
    if guesses := [(use, unit) for use, unit in logs.uses if use.origin == "guess"]:
        path = write_draft(building, guesses, logs.trends, logs.unused)
        result["map"] = str(path)
        notes.add(
            "",
            f"The device and field of {counted(len(guesses), 'column')} were guessed. "
            f"Check them in {path}, which --map takes.",
        )
    if logs.unused:
        notes.add("", f"Left {counted(len(logs.unused), 'column')} unused: {', '.join(logs.unused)}.")
        for name, why in logs.unused.items():
            if "is not a field" in why:
                notes.add(name, why.rstrip(".") + "." * (not why.endswith("?")))
    masked = {name: dict(+counts) for name, counts in logs.masked.items()}
    if not logs.table.empty:
        synthetic = logs.uses[0][0].trend.point.synthetic
        result |= store(
            building, logs.table, synthetic=synthetic, replace=replace, quality=masked, sources=digests
        )
    for warning in notes.sentences():
        log.warning("%s", warning)
    return result | {
        "warnings": [*notes.sentences(), *result.get("warnings", ())],
        "columns": list(logs.table.columns),
        "masked": masked,
        "unused": logs.unused,
    }
