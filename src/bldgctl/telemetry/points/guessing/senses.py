"""The field that a name describes. Every word of the name must belong to that field."""

import re
from collections.abc import Set
from typing import NamedTuple

from bldgctl.building import fields as f
from bldgctl.building.devices import KINDS
from bldgctl.telemetry.points.guessing.names import Equipment
from bldgctl.telemetry.points.guessing.vocabulary import meaning
from bldgctl.telemetry.units import FIELDS, Unit

_BY_UNIT = {
    "degC": "temperature",
    "m3/s": "flow",
    "W": "power",
    "J": "power",
    "gas": "power",
    "W/m2": "sun",
    "Pa": "pressure",
}
_BARE = frozenset({"zone", "power", "temperature", "supply", "return", "setpoint"})
_ANYWHERE = frozenset({"building", "hvac"})


class _Sense(NamedTuple):
    field: str
    on: tuple[Equipment | None, ...]
    needs: list[frozenset[str]]
    """A name has all the meanings of one of these."""
    may: frozenset[str]

    def is_named_by(self, said: Set[str]) -> bool:
        return any(need <= said for need in self.needs)


def _sense(field: str, on: str, names: str, may: str = "") -> _Sense:
    """`on` has a letter for each place: zone, air handler, plant, or none that the name gives."""
    places: dict[str, Equipment | None] = {"z": "zone", "a": "air_handler", "p": "plant", "n": None}
    needs = [_meanings(name) for name in names.split(",")]
    return _Sense(field, tuple(places[letter] for letter in on), needs, _meanings(may).union(*needs))


def _meanings(phrase: str) -> frozenset[str]:
    own = {"output", "status", "sun", "electric", "start", "climate"}
    return frozenset().union(*({word} if word in own else meaning(word) or () for word in phrase.split()))


_SENSES = [
    _sense(f.OUTSIDE_TEMPERATURE, "zapn", "outside temp", "dry"),
    _sense(f.DEW_POINT, "zapn", "outside dew", "temp"),
    _sense("outside_air_wetbulb_temperature_sensor", "zapn", "outside wet", "temp"),
    _sense(f.HUMIDITY, "zapn", "outside humidity"),
    _sense(f.CLOUD_COVER, "n", "cloud", "outside"),
    _sense(f.GHI, "apn", "sun", "outside global"),
    _sense(f.DNI, "apn", "sun direct", "outside"),
    _sense(f.DHI, "apn", "sun diffuse", "outside"),
    _sense(f.ZONE_TEMPERATURE, "zn", "temp", "zone dry"),
    _sense(f.ZONE_TEMPERATURE, "ap", "zone temp", "dry"),
    _sense(f.HEATING_SETPOINT, "zn", "heat setpoint", "zone temp occ"),
    _sense(f.COOLING_SETPOINT, "zn", "cool setpoint", "zone temp occ"),
    _sense(f.HEATING_SETPOINT, "a", "zone heat setpoint", "temp occ"),
    _sense(f.COOLING_SETPOINT, "a", "zone cool setpoint", "temp occ"),
    _sense(f.WATER_TEMPERATURE, "pn", "water supply temp", "heat"),
    _sense(f.WATER_TEMPERATURE, "p", "supply temp"),
    _sense(f.WATER_SETPOINT, "pn", "water setpoint", "supply temp heat"),
    _sense(f.WATER_SETPOINT, "p", "setpoint", "supply temp"),
    _sense("return_water_temperature_sensor", "pn", "water return temp", "heat"),
    _sense("return_water_temperature_sensor", "p", "return temp"),
    _sense(f.DISCHARGE_TEMPERATURE, "z", "supply temp", "zone duct"),
    _sense("discharge_air_temperature_setpoint", "z", "supply temp setpoint", "zone"),
    _sense(f.SUPPLY_TEMPERATURE, "an", "supply temp", "duct dry"),
    _sense(f.SUPPLY_SETPOINT, "an", "supply temp setpoint"),
    _sense(f.MIXED_TEMPERATURE, "an", "mixed temp", "dry"),
    _sense(f.RETURN_TEMPERATURE, "an", "return temp", "duct dry"),
    _sense(f.AIRFLOW, "zan", "flow", "supply zone fan duct"),
    _sense("supply_air_flowrate_setpoint", "zan", "flow setpoint", "supply zone"),
    _sense(f.MIN_AIRFLOW_SETPOINT, "z", "min flow setpoint", "supply zone"),
    _sense("outside_air_flowrate_sensor", "an", "outside flow"),
    _sense(f.DUCT_PRESSURE, "an", "duct pressure, supply pressure"),
    _sense(f.PRESSURE_SETPOINT, "an", "duct pressure setpoint, supply pressure setpoint"),
    _sense(f.DAMPER, "z", "damper", "output supply zone"),
    _sense(f.RADIATOR_VALVE, "z", "radiator, radiation output, radiation valve", "heat zone water"),
    _sense(f.REHEAT_VALVE, "z", "reheat, heat output, heat valve, water valve", "zone"),
    _sense(f.COOLING_VALVE, "z", "cool valve, chilled valve", "output water zone"),
    _sense(f.HEATING_STAGE, "", "heat output, heat stage, heat status", "electric"),
    _sense(f.COOLING_STAGE, "", "cool output, cool stage, cool status", "electric"),
    _sense(f.SLAB_TEMPERATURE, "zn", "slab temp"),
    _sense(f.FAN_SPEED, "an", "fan output, supply speed"),
    _sense(f.RUN_COMMAND, "an", "fan status, fan start", "supply output"),
    _sense(f.OCCUPANCY, "zn", "people, occ", "zone"),
    _sense(f.CO2, "zn", "co2", "zone"),
    _sense("zone_air_co2_concentration_setpoint", "zn", "co2 setpoint", "zone"),
    _sense(f.HVAC_HEAT, "z", "hvac power", "zone thermal"),
    _sense(f.INTERNAL_HEAT, "z", "internal power", "zone electric"),
    _sense(f.REHEAT_POWER, "z", "reheat power, heat electric power", "zone"),
    _sense(f.HOT_WATER_HEAT, "zapn", "heat water power, heat thermal power"),
    _sense(f.CHILLED_WATER_COLD, "zapn", "chilled power, cool thermal power", "water"),
    _sense(f.GAS_POWER, "apn", "gas", "power heat thermal"),
    _sense(f.FAN_POWER, "an", "fan power", "supply electric"),
    _sense(f.PUMP_POWER, "pn", "pump power", "electric water heat"),
    _sense(f.COOLING_POWER, "apn", "cool electric power"),
    _sense(f.HVAC_POWER, "an", "hvac power", "electric"),
    _sense(f.HVAC_POWER, "a", "power", "electric"),
    _sense(f.BUILDING_POWER, "n", "building power, electric power"),
]


def field_for(said: Set[str], equipment: Equipment | None, unit: Unit | None, type: str = "") -> str | None:
    """The field that a name's meanings and its unit describe, on a device of this place and `type`.

    The fields that a type declares come first. If only one of them fits, the name need not say it all.
    """
    said = _in_context(set(said), equipment, unit)
    suited = [sense for sense in _SENSES if unit is None or unit.suits(sense.field)]
    # A radiator's valve need not say `radiator`, nor a chiller's power `cooling`.
    implied = _meanings(" ".join(KINDS[type].aliases[:1] if type and "zone" not in said else ()))
    own = [
        sense
        for sense in suited
        if type and sense.field in KINDS[type].fields
        if said <= sense.may | _ANYWHERE | ({"zone"} if FIELDS[sense.field] != "degC" else set())
    ]
    general = [sense for sense in suited if equipment in sense.on and said <= sense.may | _ANYWHERE]
    choices = {sense.field for sense in own}
    found = [
        *(
            s.field
            for s in own
            if said and s.is_named_by(said | implied) and (equipment in s.on or said - _BARE)
        ),
        *(s.field for s in general if s.is_named_by(said) and not (implied and said == {"temperature"})),
        *([f.HVAC_POWER] if f.HVAC_POWER in choices and "power" in said else ()),
        *(choices if len(choices) == 1 and said & {"valve", "power"} else ()),
    ]
    return found[0] if found else None


def _in_context(said: set[str], equipment: Equipment | None, unit: Unit | None) -> set[str]:
    """Add what the unit says, and settle the words that have two meanings."""

    def settle(word: str, sense: str) -> None:
        if word in said:
            said.remove(word)
            said.add(sense)

    said |= {_BY_UNIT[unit.base]} if unit and unit.base in _BY_UNIT else set()
    if unit and re.search("btu|ton", unit.name, re.I) and said & {"heat", "cool"}:
        said.add("thermal")
    if "temperature" in said:
        said -= {"start", "status"}  # the C of Temp_C
    if said & {"valve", "damper"}:
        said -= {"start"}
    measured = said & {"temperature", "rh", "humidity"}
    settle("out", "output" if not measured else "other" if equipment else "outside")
    settle("ambient", "zone" if equipment == "zone" else "outside")
    settle("rh", "reheat" if said & {"valve", "output", "power"} else "humidity")
    if equipment != "zone":
        settle("radiation", "sun")
    if unit and unit.base in ("%", "state") and said & {"heat", "cool", "fan"} and "status" not in said:
        said.add("output")
    return said
