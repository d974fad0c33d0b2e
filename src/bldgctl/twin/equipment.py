"""The devices of a building, arranged by zone and air handler."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bldgctl.building import fields
from bldgctl.building.devices import CHOICES, Device
from bldgctl.building.layout.zones import Zones
from bldgctl.physics.hvac.air_handler import MIN_OUTSIDE_AIR
from bldgctl.physics.hvac.base import Kind, Plant
from bldgctl.physics.hvac.kinds import KINDS, SOURCES, TERMINALS

ByZone = tuple[tuple[Device, ...], ...]


@dataclass(frozen=True)
class Equipment:
    handlers: tuple[Device, ...]
    """Those that serve a VAV, with a default for any that is missing."""
    boiler: Device
    """The source of hot water that carries its setpoint."""
    sources: tuple[Device, ...]
    """Those that are listed."""
    meters: tuple[Device, ...]
    in_zone: ByZone
    """Each zone's VAVs, then its other terminals, then its sensors."""
    thermostats: ByZone
    """Those of each zone's devices that log its setpoints."""
    labels: tuple[str, ...]
    """The name under which each zone's temperature is written: its first device's, else the room's."""
    floor: NDArray[np.intp]
    """[zone]: counted from 1."""
    plant: Plant
    """With NaN for sizes that are not given."""

    def of_type(self, *types: str) -> ByZone:
        return tuple(tuple(device for device in zone if device.type in types) for zone in self.in_zone)

    @property
    def conditioned(self) -> NDArray[np.bool_]:
        """[zone]: whether anything heats or cools it."""
        present = [ratings["present"] for ratings in self.plant.terminals.values()]
        return np.any([np.asarray(self.plant.serves).any(0), *present], 0)

    def covered_by(self, meter: Device) -> NDArray[np.bool_]:
        """The zones that a meter or an air handler measures."""
        handler = meter.name if meter.type == "air_handler" else meter.air_handler
        covered = np.ones(len(self.labels), bool)
        if handler is not None:
            named = np.array([device.name == handler for device in self.handlers], bool)
            covered &= np.asarray(self.plant.serves)[named].any(0)
        if meter.type == "meter" and meter.floor is not None:
            covered &= self.floor == meter.floor
        return covered

    def priors(self) -> dict[str, float]:
        """Parameters whose likeliest value follows from what devices.yaml declares."""
        listed = {device.type for device in (*self.sources, *(d for zone in self.in_zone for d in zone))}
        declared = {n: own for n, own in (self.plant.sources | self.plant.terminals).items() if n in listed}
        return {name: value for n, own in declared.items() for name, value in KINDS[n].priors(own).items()}


def _logs_setpoints(device: Device, logged: Collection[str]) -> bool:
    return any(
        fields.column(device.name, field) in logged
        for field in (fields.HEATING_SETPOINT, fields.COOLING_SETPOINT)
    )


def arrange(devices: Sequence[Device], zones: Zones, logged: Collection[str] = ()) -> Equipment:
    """`logged` are the telemetry's columns, which may show terminals that `devices` does not list."""
    members: list[list[Device]] = [[] for _ in zones.names]
    for device in sorted(
        (d for d in devices if d.in_zone), key=lambda d: (d.type != "vav", d.type == "sensor")
    ):
        members[zones.of_device[device.name]].append(device)
    boxes = [[device for device in zone if device.type == "vav"] for zone in members]
    taken = {device.name for device in devices}

    def unused(name: str) -> str:
        return unused(f"{name}_") if name in taken else name

    terminals = _terminals(members, logged)
    listed = {device.name: device for device in devices if device.type == "air_handler"}
    default = next(iter(listed), unused("AHU"))
    served_by = [(zone[0].air_handler or default) if zone else None for zone in boxes]
    names = [name for name in dict.fromkeys([*listed, *served_by]) if name and name in served_by]
    sources = [device for device in devices if device.type in SOURCES]
    heaters = [device for device in sources if SOURCES[device.type].heats]
    water = heaters or any(box.reheat == "hot_water" for zone in boxes for box in zone)
    unlisted = {"type": "air_handler", "heating": "hot_water" if water else "gas"}
    handlers = [listed.get(name) or Device.model_validate({"name": name, **unlisted}) for name in names]
    boiler = heaters[0] if heaters else Device(name=unused("HWS"), type="boiler")
    working = [*sources, *([] if heaters else [boiler])]
    if not any(SOURCES[device.type].cools for device in sources):
        working.append(Device(name=unused("CHILLER"), type="chiller"))

    unknown = np.full(len(boxes), np.nan)
    plant: dict[str, Any] = {
        "floor_m2": unknown,
        "max_flow_m3s": [_total([box.max_flow_m3s for box in zone]) for zone in boxes],
        "design_flow_m3s": unknown,
        "min_fraction": [_total([box.min_flow_fraction for box in zone[:1]]) for zone in boxes],
        "heating_fraction": unknown,
        "water_reheat": [bool(zone) and zone[0].reheat == "hot_water" for zone in boxes],
        "electric_reheat_w": [
            _total([box.reheat_w for box in zone]) if zone and zone[0].reheat == "electric" else 0
            for zone in boxes
        ],
        "reheat_limit_w": [np.nan_to_num(_total([box.reheat_w for box in zone]), nan=1e9) for zone in boxes],
        "serves": np.reshape(
            [[name == handler for handler in served_by] for name in names], (-1, len(boxes))
        ),
        "min_outside_air": [
            MIN_OUTSIDE_AIR if h.min_outside_air is None else h.min_outside_air for h in handlers
        ],
        "economizer": [handler.economizer for handler in handlers],
        "water_heating": [handler.heating == "hot_water" for handler in handlers],
        "gas_heating": [handler.heating == "gas" for handler in handlers],
        "electric_heating": [handler.heating == "electric" for handler in handlers],
        "night_cycling": np.zeros(len(handlers)),
        "boiler_w": _total([heater.capacity_w for heater in heaters] or [None]),
        "step_s": np.nan,
    }
    plant = {name: np.asarray(value, np.float32) for name, value in plant.items()}
    plant["sources"] = {
        name: _ratings(kind, own)
        for name, kind in SOURCES.items()
        if (own := [d for d in working if d.type == name])
    }
    floor = np.zeros(len(boxes), np.intp)
    for number, grid in enumerate(zones.zone, 1):
        floor[np.unique(grid[grid >= 0])] = number
    return Equipment(
        handlers=tuple(handlers),
        boiler=boiler,
        sources=tuple(sources),
        meters=tuple(device for device in devices if device.type == "meter"),
        in_zone=tuple(map(tuple, members)),
        thermostats=tuple(tuple(d for d in zone if _logs_setpoints(d, logged)) for zone in members),
        labels=tuple(
            zone[0].name if zone else unused(name) for zone, name in zip(members, zones.names, strict=True)
        ),
        floor=floor,
        plant=Plant(params={}, terminals=terminals, **plant),
    )


def _total(values: Sequence[float | None]) -> float:
    return sum(np.nan if value is None else value for value in values)


def _ratings(kind: Kind, units: Sequence[Device]) -> dict[str, Any]:
    """Of some devices that work as one. Sizes add up, and the first gives the other keys."""
    ratings: dict[str, Any] = {"present": bool(units)}
    for key in kind.keys:
        values = [getattr(unit, key) for unit in units]
        if key in CHOICES:
            ratings |= {f"{key}={choice}": values[:1] == [choice] for choice in CHOICES[key]}
        else:
            ratings[key] = _total(values if key.endswith(("_w", "_m3s")) else values[:1])
    return {key: np.float32(value) for key, value in ratings.items()}


def _terminals(members: Sequence[Sequence[Device]], logged: Collection[str]) -> dict[str, dict[str, Any]]:
    found = {}
    for name, kind in TERMINALS.items():
        by_zone = []
        for zone in members:
            units = [device for device in zone if device.type == name]
            if kind.implied_by and not units:
                hosts = [
                    d
                    for d in zone
                    if d.type not in TERMINALS and fields.column(d.name, kind.implied_by) in logged
                ]
                units = [Device(name=host.name, type=name) for host in hosts[:1]]
            ratings = _ratings(kind, units)
            by_zone.append(
                ratings | {"hot_water": ratings.get("heating=hot_water", ratings["present"] * kind.wet)}
            )
        if any(ratings["present"] for ratings in by_zone):
            found[name] = {key: np.float32([ratings[key] for ratings in by_zone]) for key in by_zone[0]}  # type: ignore[arg-type]
    return found
