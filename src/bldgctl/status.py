"""What a building holds, what is out of date, and what to run next."""

import json
import logging
import shlex
from collections import Counter
from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open

from bldgctl.building import fields
from bldgctl.building.directory import (
    CALIBRATION,
    DEVICES,
    PLAN,
    SETTINGS,
    TELEMETRY,
    Building,
    Root,
    open_building,
)
from bldgctl.building.layout.zones import Zones
from bldgctl.errors import InputError
from bldgctl.telemetry.coverage import best_spans, field_coverage
from bldgctl.telemetry.table import Telemetry, load_telemetry
from bldgctl.telemetry.weather.files import stored_weather
from bldgctl.telemetry.weather.load import weather_spans
from bldgctl.zoning import building_zones

log = logging.getLogger(__name__)

_RESULTS = ("*.json", "policies/*.safetensors", "models/*.safetensors", "export/export.json")


def status(name: str | None = None, *, root: Root = None) -> dict[str, Any]:
    """A building's plan, devices, telemetry, weather and results. A stage that has not run gives None."""
    building = open_building(name, root)
    config = building.config()
    plan = building.plan() if (building.path / PLAN).exists() else None
    devices = building.devices() if (building.path / DEVICES).exists() else None
    weather, files = weather_spans(building), stored_weather(building)
    telemetry = load_telemetry(building) if (building.path / TELEMETRY).exists() else None
    zones = _zones(building) if plan and devices is not None else None
    report = {
        "name": building.name,
        "timezone": config.timezone,
        "floors": plan and plan.floors,
        "rooms": plan and len(plan.room_names),
        "area_m2": plan and round(plan.area_m2, 1),
        "model_area_m2": zones and round(zones.plan.area_m2, 1),
        "guessed_places": zones and {name: zones.names[zones.of_device[name]] for name in zones.guessed},
        "devices": None if devices is None else dict(Counter(device.type for device in devices)),
        "telemetry": telemetry and _describe(building, telemetry, {d.name for d in devices or ()}),
        "weather": {
            "measured": [str(span) for span in weather],
            "typical_year": files is not None and bool(files.table["typical"].any()),
        },
        "split": config.split.model_dump(mode="json"),
        "best_spans": best_spans(telemetry, weather, config.timezone) if telemetry else [],
        "control_settings": (building.path / SETTINGS).exists(),
        "results": [*(_stale_plan(building) if plan else ()), *results(building)],
    }
    return report | {"next": _next(report)}


def _zones(building: Building) -> Zones | None:
    try:
        return building_zones(building)
    except InputError as error:
        log.warning("%s", error)
        return None


def _describe(building: Building, telemetry: Telemetry, devices: set[str]) -> dict[str, Any]:
    table, timezone = telemetry.table, building.config().timezone
    masked: Counter[str] = Counter()
    for counts in telemetry.quality.values():
        masked.update(counts)
    return {
        "data": building.data_kind(telemetry.synthetic),
        "rows": len(table),
        "rows_with_readings": int(table.notna().any(axis=1).sum()),
        "points": len(table.columns),
        "start": table.index[0].tz_convert(timezone).isoformat(),
        "end": table.index[-1].tz_convert(timezone).isoformat(),
        "step_s": telemetry.step.total_seconds(),
        "fields": field_coverage(table),
        "masked": dict(+masked),
        "masked_by_point": {name: dict(counts) for name, counts in telemetry.quality.items() if counts},
        "unlabelled_devices": sorted(
            {name.rpartition("@")[0] for name in table} - devices - {fields.WEATHER, fields.CONTROLLER}
        ),
    }


def results(building: Building) -> list[dict[str, Any]]:
    """Every result that records its inputs, with the reasons why it is stale."""
    found, inputs = {}, {}
    for path in (path for pattern in _RESULTS for path in sorted(building.path.glob(pattern))):
        file = path.relative_to(building.path).as_posix()
        if path.name.startswith("."):
            continue
        try:
            if (provenance := _provenance(path)) is not None:
                why = _changes(building, provenance, building.changed_since(provenance))
                found[file], inputs[file] = (provenance["data"], why), list(provenance["inputs"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError, SafetensorError):
            found[file], inputs[file] = (None, ["it cannot be read"]), []
    for _ in found:  # staleness passes down a chain of results, one link a round
        for file, (_, why) in found.items():
            if not why:
                why += [f"{used} is stale" for used in inputs[file] if used in found and found[used][1]]
    return [
        {"file": file, "data": data, "stale": bool(why), "why": why} for file, (data, why) in found.items()
    ]


def _changes(building: Building, provenance: dict[str, Any], files: list[str]) -> list[str]:
    def verb(file: str) -> str:
        if not (building.path / file).exists():
            return "has been removed"
        return "has changed" if provenance["inputs"][file] else "has been added"

    return [f"{file} {verb(file)}" for file in files]


def _stale_plan(building: Building) -> list[dict[str, Any]]:
    """The plan's row, if its corrections or drawings have been edited since it was last built."""
    provenance = building.plan_provenance()
    # A build that gives an equal plan leaves plan.npz and its hashes alone, but always redraws the preview.
    built = max(path.stat().st_mtime for path in (building.path / PLAN, *building.path.glob("preview.png")))
    edited = [
        file
        for file in building.changed_since(provenance)
        if (building.path / file).exists() and (building.path / file).stat().st_mtime >= built
    ]
    why = _changes(building, provenance, edited)
    return [{"file": PLAN, "data": provenance["data"], "stale": True, "why": why}] if why else []


def _provenance(path: Path) -> Any:
    if path.suffix == ".json":
        content = json.loads(path.read_text(encoding="utf-8"))
        return content.get("provenance") if isinstance(content, dict) else None
    with safe_open(path, framework="numpy") as file:
        return json.loads(file.metadata()["provenance"])


def _next(report: dict[str, Any]) -> str:
    name, telemetry = shlex.quote(report["name"]), report["telemetry"]
    fresh = [result["file"] for result in report["results"] if not result["stale"]]
    if report["rooms"] is None or any(result["file"] == PLAN for result in report["results"]):
        return f"bldgctl onboard PLAN --name {name}"
    if report["devices"] is None:
        return f"bldgctl label {name} --auto"
    if telemetry is None or fields.ZONE_TEMPERATURE not in telemetry["fields"]:
        return f"bldgctl import {name} FILE"
    if CALIBRATION not in fresh:
        return f"bldgctl calibrate {name}"
    if "evaluation.json" in fresh:
        return f"bldgctl report {name}"
    trained = any(file.startswith("policies/") for file in fresh)
    return f"bldgctl evaluate {name}" if trained else f"bldgctl train sac {name}"
