"""The devices of a building, arranged by zone and air handler."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bldgctl.building.devices import Device
from bldgctl.building.zones import Zones
from bldgctl.physics.hvac import Plant

MIN_FLOW_FRACTION = 0.2
MIN_OUTSIDE_AIR = 0.2


@dataclass(frozen=True)
class Equipment:
    handlers: tuple[Device, ...]
    """Those that serve a VAV, with a default for any that is missing."""
    boiler: Device
    meters: tuple[Device, ...]
    in_zone: tuple[tuple[Device, ...], ...]
    """Each zone's VAVs, then its sensors."""
    labels: tuple[str, ...]
    """The name under which each zone's temperature is written: its first device's, else the room's."""
    floor: NDArray[np.intp]
    """[zone]: counted from 1."""
    plant: Plant
    """With NaN for sizes that are not given."""

    def covered_by(self, meter: Device) -> NDArray[np.bool_]:
        """The zones that a meter or an air handler measures."""
        handler = meter.name if meter.type == "air_handler" else meter.air_handler
        covered = np.ones(len(self.labels), bool)
        if handler is not None:
            named = np.array([device.name == handler for device in self.handlers])
            covered &= np.asarray(self.plant.serves)[named].any(0)
        if meter.type == "meter" and meter.floor is not None:
            covered &= self.floor == meter.floor
        return covered


def arrange(devices: Sequence[Device], zones: Zones) -> Equipment:
    members: list[list[Device]] = [[] for _ in zones.names]
    for device in sorted((d for d in devices if d.in_zone), key=lambda d: d.type != "vav"):
        members[zones.of_device[device.name]].append(device)
    boxes = [[device for device in zone if device.type == "vav"] for zone in members]
    taken = {device.name for device in devices}

    def unused(name: str) -> str:
        return unused(f"{name}_") if name in taken else name

    listed = {device.name: device for device in devices if device.type == "air_handler"}
    default = next(iter(listed), unused("AHU"))
    served_by = [(zone[0].air_handler or default) if zone else None for zone in boxes]
    names = [name for name in dict.fromkeys([*listed, *served_by]) if name and name in served_by] or [default]
    water = any(box.reheat == "hot_water" for zone in boxes for box in zone)
    boilers = [device for device in devices if device.type == "boiler"]
    heating = "hot_water" if water or boilers else "gas"
    handlers = [listed.get(name) or Device(name=name, type="air_handler", heating=heating) for name in names]  # type: ignore[arg-type]

    def total(values: Sequence[float | None]) -> float:
        return sum(np.nan if value is None else value for value in values)

    def first(value: float | None, otherwise: float) -> float:
        return otherwise if value is None else value

    plant: dict[str, Any] = {
        "floor_m2": np.zeros(len(boxes)),
        "max_flow_m3s": [total([box.max_flow_m3s for box in zone]) for zone in boxes],
        "min_fraction": [
            first(zone[0].min_flow_fraction, MIN_FLOW_FRACTION) if zone else 0 for zone in boxes
        ],
        "water_reheat": [bool(zone) and zone[0].reheat == "hot_water" for zone in boxes],
        "electric_reheat_w": [
            total([box.reheat_w for box in zone]) if zone and zone[0].reheat == "electric" else 0
            for zone in boxes
        ],
        "reheat_limit_w": [np.nan_to_num(total([box.reheat_w for box in zone]), nan=1e9) for zone in boxes],
        "serves": [[name == handler for handler in served_by] for name in names],
        "min_outside_air": [first(handler.min_outside_air, MIN_OUTSIDE_AIR) for handler in handlers],
        "economizer": [handler.economizer for handler in handlers],
        "water_heating": [handler.heating == "hot_water" for handler in handlers],
        "gas_heating": [handler.heating == "gas" for handler in handlers],
        "electric_heating": [handler.heating == "electric" for handler in handlers],
        "boiler_w": total([boiler.capacity_w for boiler in boilers] or [None]),
    }
    floor = np.zeros(len(boxes), np.intp)
    for number, grid in enumerate(zones.zone, 1):
        floor[np.unique(grid[grid >= 0])] = number
    return Equipment(
        handlers=tuple(handlers),
        boiler=boilers[0] if boilers else Device(name=unused("HWS"), type="boiler"),
        meters=tuple(device for device in devices if device.type == "meter"),
        in_zone=tuple(map(tuple, members)),
        labels=tuple(
            zone[0].name if zone else unused(name) for zone, name in zip(members, zones.names, strict=True)
        ),
        floor=floor,
        plant=Plant(params={}, **{name: np.asarray(value, np.float32) for name, value in plant.items()}),  # type: ignore[arg-type]
    )
