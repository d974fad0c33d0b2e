"""Between `device@field` names, which logs and buildings use, and the arrays that policies use."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bldgctl.building import fields as f
from bldgctl.control.env.actions import SETPOINTS, range_of
from bldgctl.control.env.readings import Readings
from bldgctl.control.env.site import Site
from bldgctl.control.settings import Actions
from bldgctl.twin.model import Twin

ELECTRIC = (f.FAN_POWER, f.COOLING_POWER, f.REHEAT_POWER, f.PUMP_POWER)
_BUILDING = ("outside_c", "ghi", "electricity_w", "gas_w", "water_c")
"""What has one value, with no axis for zones or air handlers."""

Floats = NDArray[np.float32]


class NamedValue(NamedTuple):
    """A named value, of which `scale` times its number goes to one place in an array."""

    name: str
    place: int
    scale: float = 1.0


class ArrayFiller(NamedTuple):
    """How to fill one array. Points at one place are averaged, or added."""

    points: list[NamedValue]
    size: int
    add: bool = False

    def among(self, logged: Iterable[str]) -> list[NamedValue]:
        """The points, less those that are not logged where another stands for the same value.

        A zone with a box and a fan coil has one thermostat, which is logged under either name.
        """
        names = set() if self.add else set(logged)
        known = {point.place for point in self.points if point.name in names}
        return [point for point in self.points if point.name in names or point.place not in known]

    def gather(self, get: Callable[[str], Any], shape: tuple[int, ...] = ()) -> Floats:
        """`get` gives a name's value, or its series of `shape`; NaN is missing, and so is a sum with one."""
        total, count = np.zeros((2, self.size, *shape))
        for point in self.points:
            value = get(point.name) * point.scale
            known = self.add or value == value
            total[point.place] += np.where(known, value, 0) if shape else value if known else 0
            count[point.place] += known
        found = np.where(count > 0, total / (1 if self.add else np.maximum(count, 1)), np.nan)
        return np.moveaxis(found, 0, -1).astype(np.float32)


class Limits(NamedTuple):
    """Of a setpoint that a controller writes, in the stored unit of its field."""

    low: float
    high: float
    change_per_hour: float
    """Infinite for one that steps: a run command, and the zones' setpoints."""


class PointMap:
    """The names of one building's readings and setpoints."""

    def __init__(self, twin: Twin, site: Site, meters: Iterable[str] = ()) -> None:
        """`meters` has the names of its energy readings, among any others."""
        self._site = site
        equipment = twin.equipment
        zones, handlers = equipment.in_zone, [(handler,) for handler in equipment.handlers]
        # Setpoints go where the logs have them; else to the terminals, or to the sensor of an implied one.
        thermostats = [
            logged or [device for device in zone if device.type != "sensor"] or zone[: int(conditioned)]
            for logged, zone, conditioned in zip(
                equipment.thermostats, zones, equipment.conditioned, strict=True
            )
        ]
        boxes = equipment.of_type("vav")
        coils = [[box for box in zone if box.reheat != "none"] for zone in boxes]

        def source(places: Any, field: str, scale: Any = 1.0, *, add: bool = False) -> ArrayFiller:
            scales = np.broadcast_to(scale, len(places))
            points = [
                NamedValue(f.column(getattr(device, "name", device), field), place, float(scales[place]))
                for place, devices in enumerate(places)
                for device in devices
                if scales[place]
            ]
            return ArrayFiller(points, len(places), add)

        def per(design: Any) -> Any:
            return np.divide(1, design, out=np.zeros(len(design)), where=np.asarray(design) > 0)

        electricity, gas = _meters(meters, [handler.name for handler in equipment.handlers])
        self.sensors = {
            "outside_c": source([[f.WEATHER]], f.OUTSIDE_TEMPERATURE),
            "ghi": source([[f.WEATHER]], f.GHI),
            "people": source([zone[:1] for zone in zones], f.OCCUPANCY, add=True),
            "zone_c": source(zones, f.ZONE_TEMPERATURE),
            "flow_m3s": source(boxes, f.AIRFLOW, add=True),
            "damper": source(boxes, f.DAMPER, 0.01),
            "valve": source(coils, f.REHEAT_VALVE, 0.01),
            "discharge_c": source(boxes, f.DISCHARGE_TEMPERATURE),
            "supply_c": source(handlers, f.SUPPLY_TEMPERATURE),
            "mixed_c": source(handlers, f.MIXED_TEMPERATURE),
            "return_c": source(handlers, f.RETURN_TEMPERATURE),
            "outside_air_m3s": source(handlers, f.OUTSIDE_AIRFLOW),
            "electricity_w": ArrayFiller([NamedValue(name, 0) for name in electricity], 1, add=True),
            "gas_w": ArrayFiller([NamedValue(name, 0) for name in gas], 1, add=True),
        }
        """By field of `Readings`."""
        places = {
            "building": [[equipment.boiler] * bool(site.boiler)],
            "air_handler": handlers,
            "zone": thermostats,
        }
        count = np.array([max(len(zone), 1) for zone in boxes])
        scales = {
            "pressure": per(site.design_pa),
            "outside_air": 0.01,
            "min_flow": count * per(site.min_flow_m3s),
        }
        self.setpoints = {
            lever.sets: source(
                boxes if name == "min_flow" else places[lever.scope], lever.field, scales.get(name, 1.0)
            )
            for name, lever in SETPOINTS.items()
        }
        """By field of `Action`."""

    def names(self, readings: Iterable[str]) -> list[str]:
        return [point.name for reading in readings for point in self.sensors[reading].points]

    def read(self, get: Callable[[str], Any], shape: tuple[int, ...] = ()) -> Readings:
        """The readings of a time, or of a series of `shape`. A fuel that nothing burns reads 0."""
        found: Any = _gathered(self.sensors, get, shape)
        for fuel, design_w in zip(("electricity_w", "gas_w"), np.asarray(self._site.design_w), strict=True):
            if not design_w and not self.sensors[fuel].points:
                found[fuel] = np.zeros(shape, np.float32)
        return Readings(**found)

    def read_setpoints(self, get: Callable[[str], Any], shape: tuple[int, ...] = ()) -> dict[str, Floats]:
        return _gathered(self.setpoints, get, shape)

    def name_readings(self, readings: Readings) -> dict[str, Any]:
        """The named values of a series of readings, but for meters. The boxes of a zone share its airflow."""
        named: dict[str, Any] = {}
        for name, source in self.sensors.items():
            if name not in ("electricity_w", "gas_w"):
                values = np.asarray(getattr(readings, name), float).reshape(len(readings.ghi), source.size)
                sharing = np.bincount([point.place for point in source.points], minlength=source.size)
                values = values / np.maximum(sharing, 1) if source.add else values
                named |= {point.name: values[:, point.place] / point.scale for point in source.points}
        return named

    def write(self, setpoints: Mapping[str, Any]) -> dict[str, Any]:
        """The named values of fields of `Action`, which may have time as a first axis."""
        named: dict[str, Any] = {}
        for name, values in setpoints.items():
            values = np.asarray(values, float)[..., None] if name in _BUILDING else np.asarray(values, float)
            named |= {
                point.name: values[..., point.place] / point.scale for point in self.setpoints[name].points
            }
        return named

    def limits(self, levers: Actions, sets: Iterable[str]) -> dict[str, Limits]:
        """The bounds of control.yaml. A zone's setpoints lie between those of its setback."""
        operation, found = self._site.operation, {}
        coldest, warmest = np.min(operation.heating_c, 0), np.max(operation.cooling_c, 0)
        for name, lever in SETPOINTS.items():
            for point in self.setpoints[lever.sets].points if lever.sets in sets else ():
                if name == "min_flow":
                    low, high, rate = 0.0, 1.0, np.inf
                elif lever.scope == "zone":
                    low, high, rate = coldest[point.place], warmest[point.place], np.inf
                else:
                    r = range_of(levers, name)
                    low, high, rate = r.low, r.high, np.inf if name == "on" else r.change_per_hour
                found[point.name] = Limits(
                    float(low) / point.scale, float(high) / point.scale, rate / point.scale
                )
        return found


def _gathered(
    sources: Mapping[str, ArrayFiller], get: Callable[[str], Any], shape: tuple[int, ...]
) -> dict[str, Floats]:
    found = {name: source.gather(get, shape) for name, source in sources.items()}
    return {name: values[..., 0] if name in _BUILDING else values for name, values in found.items()}


def _meters(names: Iterable[str], handlers: list[str]) -> tuple[list[str], list[str]]:
    """The electricity and the gas readings that add up to all the HVAC's, with none counted twice."""
    points = [(name, *name.rsplit("@", 1)) for name in names if "@" in name]
    totals = {device: name for name, device, field in points if field == f.HVAC_POWER}
    whole = [name for device, name in totals.items() if device not in handlers]
    parts = [name for name, device, field in points if field in ELECTRIC and device not in totals]
    return whole or [*totals.values(), *parts], [name for name, _, field in points if field == f.GAS_POWER]
