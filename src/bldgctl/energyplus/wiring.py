"""Finding a reference model's equipment, and connecting its sensors and setpoints to named points."""

import re
from typing import Any

from bldgctl.building import fields
from bldgctl.building.fields import column
from bldgctl.energyplus.idf import Entry, Idf, put
from bldgctl.energyplus.points import (
    AIR_KG_M3,
    BOILER,
    METER,
    Actuator,
    OutputVariable,
    Points,
    airflow,
    energy,
    outdoor,
    percent_open,
    temperature,
    variable,
)

_HEATING = {
    "COIL:HEATING:WATER": "hot_water",
    "COIL:HEATING:FUEL": "gas",
    "COIL:HEATING:ELECTRIC": "electric",
    "COIL:HEATING:DX:SINGLESPEED": "heat_pump",
}
_VAV = "AIRTERMINAL:SINGLEDUCT:VAV:REHEAT"
_DIFFUSER = "AIRTERMINAL:SINGLEDUCT:CONSTANTVOLUME:NOREHEAT"


def wire(idf: Idf) -> Points:
    """Give each setpoint of the model a schedule of its own, and list the points."""
    wiring = _Wiring(idf)
    for number, loop in enumerate(idf.every("AIRLOOPHVAC"), 1):
        inlets = next(entry[3:] for entry in idf.every("AIRLOOPHVAC:ZONESPLITTER") if entry[2] == loop[9])
        terminals = [box for box in idf.every(_VAV) if box[4] in inlets]
        terminals += [diffuser for diffuser in idf.every(_DIFFUSER) if diffuser[3] in inlets]
        if len(terminals) == 1 and terminals[0][0] == _DIFFUSER:
            wiring.rooftop_unit(loop, terminals[0])
        else:
            wiring.air_handler(loop, f"AHU-{number}", terminals)
    for unit in idf.every("ZONEHVAC:FOURPIPEFANCOIL"):
        wiring.fan_coil(unit)
    for unit in idf.every("ZONEHVAC:UNITHEATER"):
        zone = wiring.zone_of(unit[4])
        wiring.add(f"{zone}-HEATER", "electric_heater", room=zone)
    for boiler in idf.every("BOILER:HOTWATER"):
        wiring.boiler(boiler)
    if idf.every("CHILLER:.*"):
        wiring.add("CHILLER", "chiller")
    wiring.meters()
    wiring.log(fields.WEATHER, fields.OUTSIDE_TEMPERATURE, outdoor("Drybulb"))
    wiring.log(fields.WEATHER, fields.DEW_POINT, outdoor("Dewpoint"))
    return wiring.points


class _Wiring:
    def __init__(self, idf: Idf) -> None:
        self.idf, self.points = idf, Points()

    def add(self, name: str, kind: str, **keys: Any) -> None:
        self.points.devices.append({"name": name, "type": kind, **keys})

    def log(self, device: str, field: str, sensor: OutputVariable) -> None:
        self.points.sensors[column(device, field)] = sensor

    def command(self, device: str, field: str, own: str) -> str:
        """The name of a new copy of the schedule `own`. Sizing sees the copy as it is."""
        key = column(device, field)
        if key not in self.points.commands:
            kind, _, *rest = self.idf.named("SCHEDULE:(COMPACT|CONSTANT)", own)
            self.points.commands[key] = Actuator(kind=kind, schedule=key.upper(), own=("Schedule Value", own))
            self.idf.add(kind, key, *rest)
        return key.upper()

    def run_command(self, name: str, loop: Entry, fan: Entry) -> str:
        fan[2] = self.command(name, fields.RUN_COMMAND, fan[2])
        _, _, kind, manager = self.idf.named("AVAILABILITYMANAGERASSIGNMENTLIST", loop[3])
        self.idf.named(kind, manager)[3 if kind.endswith("NIGHTCYCLE") else 2] = fan[2]
        return fan[2]

    def supply_setpoint(self, name: str, outlet: str) -> None:
        manager = next(
            e for e in self.idf.every("SETPOINTMANAGER:(SCHEDULED|OUTDOORAIRRESET)") if outlet in e
        )
        if manager[0].endswith("SCHEDULED"):
            manager[3] = self.command(name, fields.SUPPLY_SETPOINT, manager[3])
            return
        at_low, low, at_high, high = map(float, manager[3:7])
        key = column(name, fields.SUPPLY_SETPOINT)
        self.idf.add("Schedule:Constant", key, "", at_high)
        manager[:] = ["SETPOINTMANAGER:SCHEDULED", manager[1], "TEMPERATURE", key.upper(), outlet]
        self.points.commands[key] = Actuator(
            kind="SCHEDULE:CONSTANT",
            schedule=key.upper(),
            own=outdoor("Drybulb").sources[0],
            reset=(low, at_low, high, at_high),
        )

    def outside_air(self, loop: Entry) -> Entry:
        return next(entry for entry in self.idf.every("CONTROLLER:OUTDOORAIR") if entry[3] == loop[7])

    def air_handler(self, loop: Entry, name: str, terminals: list[Entry]) -> None:
        inlet, outlet, outside = loop[7], loop[10], self.outside_air(loop)
        parts = list(self.idf.components(loop[5]))
        self.run_command(name, loop, next(part for part in parts if part[0].startswith("FAN:")))
        self.supply_setpoint(name, outlet)
        heating = next((_HEATING[part[0]] for part in parts if part[0] in _HEATING), "none")
        self.add(name, "air_handler", heating=heating, economizer=outside[8] != "NOECONOMIZER")
        if outside[6] == loop[4] != "AUTOSIZE":  # a dedicated outside air unit
            self.points.devices[-1]["min_outside_air"] = 1
        self.log(name, fields.SUPPLY_TEMPERATURE, temperature(outlet))
        self.log(name, fields.MIXED_TEMPERATURE, temperature(outside[4]))
        self.log(name, fields.RETURN_TEMPERATURE, temperature(inlet))
        self.log(name, fields.AIRFLOW, airflow(outlet))
        for terminal in terminals:
            if terminal[0] == _VAV:
                self.box(terminal, name)
            else:
                zone = self.thermostat(terminal[4])
                self.add(zone, "vav", room=zone, air_handler=name, reheat="none")
                self.log(zone, fields.AIRFLOW, airflow(terminal[4]))

    def box(self, box: Entry, handler: str) -> None:
        idf, inlet, outlet = self.idf, box[4], box[14]
        zone = self.thermostat(outlet)
        self.add(zone, "vav", room=zone, air_handler=handler, reheat=_HEATING[box[10]])
        self.log(zone, fields.AIRFLOW, airflow(outlet))
        self.log(zone, fields.DAMPER, variable("Zone Air Terminal VAV Damper Position", box[1], 100))
        self.log(zone, fields.DISCHARGE_TEMPERATURE, temperature(outlet))
        if box[10] == "COIL:HEATING:WATER":
            self.log(zone, fields.REHEAT_VALVE, percent_open(idf.named(box[10], box[11])[5]))
        if box[6] != "CONSTANT" or box[7] == "AUTOSIZE":  # then it stays EnergyPlus's to choose
            return
        idf.add("Schedule:Constant", f"{zone} least flow", "", box[7])
        put(box, 6, "Scheduled")
        put(box, 7, "")  # beside a schedule, EnergyPlus would size the coil as if this fraction were 0
        put(box, 9, self.command(zone, fields.MIN_AIRFLOW_SETPOINT, f"{zone} LEAST FLOW"))
        self.points.full_scale[column(zone, fields.MIN_AIRFLOW_SETPOINT)] = variable(
            "System Node Maximum Limit Mass Flow Rate", inlet, 1 / AIR_KG_M3
        )

    def rooftop_unit(self, loop: Entry, diffuser: Entry) -> None:
        zone = self.thermostat(diffuser[4])
        _, *parts = self.idf.components(loop[5])
        if parts[0][0] == "AIRLOOPHVAC:UNITARYHEATPUMP:AIRTOAIR":
            unit = parts[0]
            fan, heater, cooler = (self.idf.named(unit[field], unit[field + 1]) for field in (9, 11, 13))
            unit[20] = self.run_command(zone, loop, fan)  # off, its fan cycles with the compressor
        else:
            system, heater, fan = parts
            cooler = self.idf.named(system[6], system[7])
            self.run_command(zone, loop, fan)
        economizer = self.outside_air(loop)[8] != "NOECONOMIZER"
        self.add(zone, "rooftop_unit", room=zone, heating=_HEATING[heater[0]], economizer=economizer)
        self.log(zone, fields.HEATING_STAGE, variable("Heating Coil Runtime Fraction", heater[1], 100))
        self.log(zone, fields.COOLING_STAGE, variable("Cooling Coil Runtime Fraction", cooler[1], 100))
        self.log(zone, fields.FAN_SPEED, percent_open(diffuser[3]))
        self.log(zone, fields.DISCHARGE_TEMPERATURE, temperature(loop[10]))

    def fan_coil(self, unit: Entry) -> None:
        zone = self.zone_of(unit[10])
        name, cooler, heater = f"{zone}-FCU", self.idf.named(*unit[15:17]), self.idf.named(*unit[20:22])
        self.add(name, "fan_coil", room=zone)
        self.log(name, fields.REHEAT_VALVE, percent_open(heater[5]))
        self.log(name, fields.COOLING_VALVE, percent_open(cooler[10]))
        self.log(name, fields.FAN_SPEED, percent_open(unit[9]))
        self.log(name, fields.DISCHARGE_TEMPERATURE, temperature(unit[10]))

    def zone_of(self, inlet: str) -> str:
        connections = self.idf.every("ZONEHVAC:EQUIPMENTCONNECTIONS")
        return next(entry[1] for entry in connections if inlet in self.idf.nodes(entry[3]))

    def thermostat(self, inlet: str) -> str:
        """Wire the thermostat of the zone that a node supplies, and return the zone's name."""
        idf, zone = self.idf, self.zone_of(inlet)
        thermostat = next(entry for entry in idf.every("ZONECONTROL:THERMOSTAT") if entry[2] == zone)
        kind, _, heating, cooling = idf.named(thermostat[4], thermostat[5])
        thermostat[5] = f"{zone} SETPOINTS"
        heating = self.command(zone, fields.HEATING_SETPOINT, heating)
        cooling = self.command(zone, fields.COOLING_SETPOINT, cooling)
        idf.add(kind, thermostat[5], heating, cooling)
        self.log(zone, fields.ZONE_TEMPERATURE, variable("Zone Air Temperature", zone))
        people = variable("Zone People Occupant Count", zone, float(idf.named("ZONE", zone)[7]))
        self.points.people[zone] = (
            people if any(e[2] == zone for e in idf.every("PEOPLE")) else OutputVariable(())
        )
        return zone

    def boiler(self, boiler: Entry) -> None:
        """The boiler and its loop follow one setpoint."""
        loop = next(e for e in self.idf.every("PLANTLOOP") if boiler in self.idf.components(e[13]))
        for manager in self.idf.every("SETPOINTMANAGER:SCHEDULED"):
            if manager[4] in (boiler[12], loop[5]):
                manager[3] = self.command(BOILER, fields.WATER_SETPOINT, manager[3])
        self.add(BOILER, "boiler")
        self.log(BOILER, fields.WATER_TEMPERATURE, temperature(boiler[12]))

    def meters(self) -> None:
        """One for each end use of the HVAC that the model has. Service hot water is left out."""
        idf = self.idf
        self.add(METER, "meter")
        self.log(METER, fields.FAN_POWER, energy("Fans:Electricity"))
        tower = ["HeatRejection:Electricity"] if idf.every("COOLINGTOWER:.*") else []
        self.log(METER, fields.COOLING_POWER, energy("Cooling:Electricity", *tower))
        if pumps := [pump[1] for pump in idf.every("PUMP:.*") if not re.match("SWH|SHW", pump[1])]:
            self.log(
                METER, fields.PUMP_POWER, OutputVariable(tuple(("Pump Electricity Rate", p) for p in pumps))
            )
        if idf.every("COIL:HEATING:(ELECTRIC|DX:.*)"):
            self.log(METER, fields.REHEAT_POWER, energy("Heating:Electricity"))
        if idf.every("BOILER:HOTWATER|COIL:HEATING:FUEL"):
            self.log(METER, fields.GAS_POWER, energy("Heating:NaturalGas"))
