"""Making a building from a Smart Buildings archive."""

import logging
from pathlib import Path

import numpy as np

from bldgctl.building.devices import Device
from bldgctl.building.directory import DEVICES, Building
from bldgctl.building.files import atomic
from bldgctl.building.layout.plan import Plan
from bldgctl.building.layout.zones import locate
from bldgctl.building.times import Span, parse_span
from bldgctl.errors import InputError
from bldgctl.floorplan.label import write_generated
from bldgctl.floorplan.onboard import onboard
from bldgctl.recipes.catalogue import Recipe
from bldgctl.recipes.smart_buildings.devices import connect, patches
from bldgctl.recipes.smart_buildings.files import PLAN, Archive
from bldgctl.recipes.smart_buildings.layout_map import Point, places
from bldgctl.recipes.smart_buildings.origin import record_origin
from bldgctl.recipes.smart_buildings.telemetry import read_archive
from bldgctl.telemetry.table import store

log = logging.getLogger(__name__)

REWARDS = "archive_rewards.parquet"


def build_from_archive(building: Building, recipe: Recipe, path: Path, span: Span | None) -> None:
    """Write the plan, the devices, the telemetry and the archive's own rewards."""
    archive, canvas = Archive(path, building.name), building.path / PLAN
    with atomic(canvas) as scratch:
        scratch.write_bytes(archive.read(PLAN))
    options = recipe.onboard.model_dump(include={"scale", "cell"})
    try:
        onboard(canvas, name=building.name, root=building.path.parent, **options)
    except InputError as error:
        cause = str(error).replace(str(canvas), PLAN).partition(" To correct it by hand")[0]
        raise InputError(f"{path}: {cause}") from None

    train = recipe.building.split.train
    focus = parse_span(train[0], recipe.building.timezone).start if train else None
    recording = read_archive(archive, building.path.parent, span, focus)
    points, plan = places(np.load(canvas), patches(archive.layout(), recording.devices)), building.plan()
    devices = [_placed(plan, device, points.get(id_)) for id_, device in recording.devices.items()]
    devices = connect(devices, recording.table)
    write_generated(building, devices)
    _report(building, devices)

    store(building, recording.table, synthetic=recording.synthetic, quality=recording.quality)
    record_origin(building, recording.published_sb1, recording.estimated)
    with atomic(building.path / REWARDS) as scratch:
        recording.rewards.rename_axis("time").to_parquet(scratch)


def _placed(plan: Plan, device: Device, at: Point | None) -> Device:
    try:
        cell = locate(plan, device.model_copy(update={"at": at, "floor": None}))
    except InputError:
        cell = None
    if cell is not None:
        return device.model_copy(update={"at": at, "floor": cell[0] + 1})
    return device if (device.floor or 0) <= plan.floors else device.model_copy(update={"floor": None})


def _report(building: Building, devices: list[Device]) -> None:
    zoned = [device for device in devices if device.in_zone]
    if unplaced := [device.name for device in zoned if device.at is None]:
        log.warning(
            "%d of %d zone devices have no usable place in the archive (%s). Each is given a room by its "
            "airflow, which is a guess. To place them, run `bldgctl label %s --web`.",
            len(unplaced),
            len(zoned),
            ", ".join(unplaced[:3]) + ", ..." * (len(unplaced) > 3),
            building.name,
        )
    handlers = [device for device in devices if device.type == "air_handler"]
    if len(handlers) > 1:
        by_floor = [f"{handler.name} serves floor {handler.floor}" for handler in handlers if handler.floor]
        log.info(
            "The archive does not say which air handler serves each VAV, so %s. To change that, set "
            "`air_handler` in %s.",
            " and ".join(by_floor) or f"{handlers[0].name} serves all",
            DEVICES,
        )
