"""The points that a building automation system would have on a reference model, and its equipment list."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bldgctl.building import fields
from bldgctl.building.fields import column
from bldgctl.energyplus.idf import Entry, Idf, put
from bldgctl.energyplus.prepare import STEP

AIR_KG_M3 = 1.2
"""Flow stations report standard air."""
BOILER = "HWS"
METER = "HVAC"

Source = tuple[str, str]
"""An output variable and its key, or a meter and no key."""


class Sensor(NamedTuple):
    """`scale` times the sum of `sources`, over `per` if there is one."""

    sources: tuple[Source, ...]
    scale: float = 1.0
    per: Source | None = None


class Command(NamedTuple):
    """A schedule that one setpoint has to itself, and the model's schedule that it follows by default."""

    kind: str
    schedule: str
    own: str


@dataclass
class Points:
    devices: list[dict[str, Any]] = field(default_factory=list)
    """The entries of devices.yaml: what there is and how it is connected, with no sizes."""
    sensors: dict[str, Sensor] = field(default_factory=dict)
    commands: dict[str, Command] = field(default_factory=dict)
    people: dict[str, Sensor] = field(default_factory=dict)
    """By zone. No owner has these, nor `full_scale`."""
    full_scale: dict[str, Sensor] = field(default_factory=dict)
    """For a command whose schedule is a fraction, the setpoint that 1 stands for."""


def wire(idf: Idf) -> Points:
    """Give each setpoint of the model a schedule of its own, and list the points."""
    wiring = _Wiring(idf)
    for number, loop in enumerate(idf.every("AIRLOOPHVAC"), 1):
        wiring.air_handler(loop, f"AHU-{number}")
    for boiler in idf.every("BOILER:HOTWATER"):
        wiring.boiler(boiler)
    wiring.meters()
    wiring.log(fields.WEATHER, fields.OUTSIDE_TEMPERATURE, _outdoor("Drybulb"))
    wiring.log(fields.WEATHER, fields.DEW_POINT, _outdoor("Dewpoint"))
    return wiring.points


def _variable(name: str, key: str, scale: float = 1.0) -> Sensor:
    return Sensor(((name, key),), scale)


def _outdoor(kind: str) -> Sensor:
    return _variable(f"Site Outdoor Air {kind} Temperature", "Environment")


def _temperature(node: str) -> Sensor:
    return _variable("System Node Temperature", node)


def _airflow(node: str) -> Sensor:
    return _variable("System Node Mass Flow Rate", node, 1 / AIR_KG_M3)


def _valve(node: str) -> Sensor:
    """Water flow as a percentage of the coil's greatest: a valve with a linear characteristic."""
    most = ("System Node Maximum Limit Mass Flow Rate", node)
    return Sensor((("System Node Mass Flow Rate", node),), 100, per=most)


def _energy(*meters: str) -> Sensor:
    return Sensor(tuple((meter, "") for meter in meters), 1 / STEP.total_seconds())


_HEATING = {
    "COIL:HEATING:WATER": "hot_water",
    "COIL:HEATING:FUEL": "gas",
    "COIL:HEATING:ELECTRIC": "electric",
}


class _Wiring:
    def __init__(self, idf: Idf) -> None:
        self.idf, self.points = idf, Points()

    def log(self, device: str, name: str, sensor: Sensor) -> None:
        self.points.sensors[column(device, name)] = sensor

    def command(self, device: str, name: str, own: str) -> str:
        """The name of a new copy of the schedule `own`. Sizing sees the copy as it is."""
        kind, _, *rest = self.idf.named("SCHEDULE:(COMPACT|CONSTANT)", own)
        key = column(device, name)
        if key not in self.points.commands:
            self.points.commands[key] = Command(kind=kind, schedule=key.upper(), own=own)
            self.idf.add(kind, key, *rest)
        return key.upper()

    def air_handler(self, loop: Entry, name: str) -> None:
        idf, inlet, demand, outlet = self.idf, loop[7], loop[9], loop[10]
        parts = list(idf.components(loop[5]))
        fan = next(part for part in parts if part[0].startswith("FAN:"))
        fan[2] = self.command(name, fields.RUN_COMMAND, fan[2])
        managers = idf.named("AVAILABILITYMANAGERASSIGNMENTLIST", loop[3])
        idf.named(managers[2], managers[3])[3] = fan[2]
        manager = next(entry for entry in idf.every("SETPOINTMANAGER:SCHEDULED") if entry[4] == outlet)
        manager[3] = self.command(name, fields.SUPPLY_SETPOINT, manager[3])
        outside = next(entry for entry in idf.every("CONTROLLER:OUTDOORAIR") if entry[3] == inlet)
        self.points.devices.append(
            {
                "name": name,
                "type": "air_handler",
                "heating": next((_HEATING[part[0]] for part in parts if part[0] in _HEATING), "none"),
                "economizer": outside[8] != "NOECONOMIZER",
            }
        )
        self.log(name, fields.SUPPLY_TEMPERATURE, _temperature(outlet))
        self.log(name, fields.MIXED_TEMPERATURE, _temperature(outside[4]))
        self.log(name, fields.RETURN_TEMPERATURE, _temperature(inlet))
        self.log(name, fields.AIRFLOW, _airflow(outlet))
        served = next(entry[3:] for entry in idf.every("AIRLOOPHVAC:ZONESPLITTER") if entry[2] == demand)
        for box in idf.every("AIRTERMINAL:SINGLEDUCT:VAV:REHEAT"):
            if box[4] in served:
                self.box(box, name)

    def box(self, box: Entry, handler: str) -> None:
        idf, inlet, outlet = self.idf, box[4], box[14]
        zone = self.zone(outlet)
        self.points.devices.append(
            {"name": zone, "type": "vav", "room": zone, "air_handler": handler, "reheat": _HEATING[box[10]]}
        )
        self.log(zone, fields.AIRFLOW, _airflow(outlet))
        self.log(zone, fields.DAMPER, _variable("Zone Air Terminal VAV Damper Position", box[1], 100))
        self.log(zone, fields.DISCHARGE_TEMPERATURE, _temperature(outlet))
        if box[10] == "COIL:HEATING:WATER":
            self.log(zone, fields.REHEAT_VALVE, _valve(idf.named(box[10], box[11])[5]))
        idf.add("Schedule:Constant", f"{zone} least flow", "", box[7])
        put(box, 6, "Scheduled")
        put(box, 7, "")  # beside a schedule, EnergyPlus would size the coil as if this fraction were 0
        put(box, 9, self.command(zone, fields.MIN_AIRFLOW_SETPOINT, f"{zone} LEAST FLOW"))
        self.points.full_scale[column(zone, fields.MIN_AIRFLOW_SETPOINT)] = _variable(
            "System Node Maximum Limit Mass Flow Rate", inlet, 1 / AIR_KG_M3
        )

    def zone(self, inlet: str) -> str:
        """Wire the thermostat of the zone that a node supplies, and return the zone's name."""
        idf = self.idf
        zone = next(e[1] for e in idf.every("ZONEHVAC:EQUIPMENTCONNECTIONS") if inlet in idf.nodes(e[3]))
        thermostat = next(entry for entry in idf.every("ZONECONTROL:THERMOSTAT") if entry[2] == zone)
        kind, _, heating, cooling = idf.named(thermostat[4], thermostat[5])
        thermostat[5] = f"{zone} SETPOINTS"
        heating = self.command(zone, fields.HEATING_SETPOINT, heating)
        cooling = self.command(zone, fields.COOLING_SETPOINT, cooling)
        idf.add(kind, thermostat[5], heating, cooling)
        self.log(zone, fields.ZONE_TEMPERATURE, _variable("Zone Air Temperature", zone))
        occupied = any(entry[2] == zone for entry in idf.every("PEOPLE"))
        self.points.people[zone] = _variable("Zone People Occupant Count", zone) if occupied else Sensor(())
        return zone

    def boiler(self, boiler: Entry) -> None:
        """The boiler and its loop follow one setpoint."""
        loop = next(e for e in self.idf.every("PLANTLOOP") if boiler in self.idf.components(e[13]))
        for manager in self.idf.every("SETPOINTMANAGER:SCHEDULED"):
            if manager[4] in (boiler[12], loop[5]):
                manager[3] = self.command(BOILER, fields.WATER_SETPOINT, manager[3])
        self.points.devices.append({"name": BOILER, "type": "boiler"})
        self.log(BOILER, fields.WATER_TEMPERATURE, _temperature(boiler[12]))

    def meters(self) -> None:
        """One for each end use of the HVAC that the model has. Service hot water is left out."""
        idf = self.idf
        self.points.devices.append({"name": METER, "type": "meter"})
        self.log(METER, fields.FAN_POWER, _energy("Fans:Electricity"))
        tower = ["HeatRejection:Electricity"] if idf.every("COOLINGTOWER:.*") else []
        self.log(METER, fields.COOLING_POWER, _energy("Cooling:Electricity", *tower))
        if pumps := [pump[1] for pump in idf.every("PUMP:.*") if not re.match("SWH|SHW", pump[1])]:
            self.log(METER, fields.PUMP_POWER, Sensor(tuple(("Pump Electricity Rate", p) for p in pumps)))
        if idf.every("COIL:HEATING:ELECTRIC"):
            self.log(METER, fields.REHEAT_POWER, _energy("Heating:Electricity"))
        if idf.every("BOILER:HOTWATER|COIL:HEATING:FUEL"):
            self.log(METER, fields.GAS_POWER, _energy("Heating:NaturalGas"))
