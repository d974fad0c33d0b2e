"""The devices that a building's telemetry names, and what each is likely to be."""

from typing import Any

from bldgctl.building import fields
from bldgctl.building.devices import KINDS, Device
from bldgctl.building.directory import TELEMETRY, Building
from bldgctl.floorplan.text.matching import key_of
from bldgctl.telemetry.table import load_telemetry


def device_kinds() -> dict[str, dict[str, Any]]:
    """What `label` and its page know of each type of device. Those that `serve` heat or cool their zone."""
    return {
        name: {
            "title": kind.label[0].upper() + kind.label[1:],
            "prefix": kind.aliases[0].upper() if kind.aliases else "T",
            "keys": Device(name=name, type=name).keys_taken,
            "heating": kind.heating,
            "in_zone": kind.place == "zone",
            "serves": kind.place == "zone" and name != "sensor",
        }
        for name, kind in KINDS.items()
    }


def logged_devices(building: Building) -> list[Device]:
    """A device, with no place, for each name in the telemetry; none if nothing has been imported."""
    if not (building.path / TELEMETRY).exists():
        return []
    logged: dict[str, set[str]] = {}
    for column in load_telemetry(building).table.columns:
        device, _, field = column.rpartition("@")
        logged.setdefault(device, set()).add(field)
    names = [name for name in logged if name not in (fields.WEATHER, fields.CONTROLLER)]
    return [_likely(name, logged[name]) for name in names]


def _likely(name: str, logged: set[str]) -> Device:
    """The kind that has most of the logged fields. Its word in the name decides a tie, and then the order."""
    words, zoned = set(key_of(name)), fields.ZONE_TEMPERATURE in logged
    controlled = bool(logged & {fields.HEATING_SETPOINT, fields.COOLING_SETPOINT})
    own = logged - set(KINDS["sensor"].fields)

    def fit(type_: str) -> float:
        kind = KINDS[type_]
        score = len(own & set(kind.fields)) + 0.7 * bool(words & set(kind.aliases))
        if (kind.place == "zone") != zoned:
            return score - (100 if zoned else 0.5)
        return score + 0.1 * (type_ in ("sensor", "meter") and not controlled)

    best = max(KINDS, key=fit)
    if "reheat" in KINDS[best].keys and fields.REHEAT_POWER in logged:
        return Device(name=name, type=best, reheat="electric")
    return Device(name=name, type=best)
