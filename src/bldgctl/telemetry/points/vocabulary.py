"""What usual point names mean: `ZN-T`, `SUPFLOW`, `Discharge Air Temp`, `OAT`."""

import re
import unicodedata
from collections.abc import Set
from functools import lru_cache
from typing import Literal

from bldgctl.building import fields
from bldgctl.telemetry.units import FIELDS, Unit

Equipment = Literal["zone", "air_handler", "boiler"]

# Each meaning, or several joined by +, and the words for it.
_WORDS = {
    "temperature": "t temp tmp temps temperature temperatur temperatura drybulb db te",
    "zone": "zone zn zon room rm space spc spce indoor inside interior raum ambiente stat tstat thermostat",
    "zone+temperature": "zt znt zat rmt tz tin iat",
    "outside": "oa osa outside outdoor outdoors ext exterior external exterieure ambient amb aussen weather",
    "outside+temperature": "oat osat odt tout toa tamb text",
    "out": "out",
    "supply": "sa sup supp supply sply zuluft da disch dischg discharge dis leaving lvg",
    "supply+temperature": "sat dat lat",
    "mixed": "ma mix mixed",
    "mixed+temperature": "mat",
    "return": "ra ret rtn return abluft entering",
    "return+temperature": "rat",
    "water": "water wtr hw hhw",
    "water+supply+temperature": "hws hwst hhws hhwst swt lwt vorlauf",
    "water+return+temperature": "hwr hwrt hhwr hhwrt rwt ewt rucklauf",
    "setpoint": "sp spt stp stpt setpt setp setpoint set sollwert",
    "heat": "htg heat heating ht heater",
    "heat+setpoint": "hsp",
    "cool": "clg cool cooling cl compressor comp dx chiller",
    "cool+setpoint": "csp",
    "reheat": "reheat rht rhv rhc",
    "radiator": "rad radiator radiation baseboard perimeter",
    "flow": "flow flo flw airflow flowrate cfm scfm vol volume volumenstrom",
    "supply+flow": "saf",
    "damper": "damper dpr dmpr dmp damp",
    "valve": "valve vlv",
    "output": "o cmd command pos position output sig signal pct percent speed spd vfd ao feedback fbk",
    "status": "s c status sts ss run",
    "fan": "fan blower",
    "supply+fan": "sf",
    "return+fan": "rf",
    "pump": "pump pmp",
    "power": "power pwr kw kwh wh energy demand consumption usage electric electrical elec electricity",
    "hvac": "hvac",
    "hvac+power": "phvac qhvac",
    "gas": "gas",
    "internal": "lights light lighting ltg plug plugs plugloads internal",
    "people": "people occupants occupancy headcount persons",
    "occupied": "occ occupied",
    "humidity": "humidity hum humid h",
    "rh": "rh",
    "outside+humidity": "oah",
    "dew": "dew dewpoint dewpt",
    "wetbulb": "wetbulb wb wet",
    "co2": "co2",
    "sun": "solar ghi irradiance insolation sun global globalstrahlung",
    "sun+direct": "dni",
    "sun+diffuse": "dhi",
    "direct": "direct",
    "diffuse": "diffuse",
    "cloud": "cloud",
    "other": """p dp pressure press static alarm alm fault max min maximum minimum limit lim offset adj adjust
        bias unocc unoccupied standby stby enthalpy exhaust exh ea ef relief chw chws chwr chwst chwrt chilled
        cw cws cwr condenser cond dhw domestic panel battery batt cpu tref suction delta diff deadband error
        err lockout enable mode override ovr reset bypass preheat ph slab surface wall soil design nominal
        rated forecast predicted request requests loop pid gain runtime hours filter gpm freezer fridge tank
        flue stack high low deviation intake""",
    "": """air value val sensor sens point points pt pv present act actual active eff effective avg average
        mean tot total sys system hot rate dry bulb relative horizontal normal cover trend log deg degf degc
        f k w in of the meter count reading current box concentration percentage load use ai av bi bv main
        duct luft""",
}
_MEANINGS = {
    word: frozenset(filter(None, key.split("+"))) for key, words in _WORDS.items() for word in words.split()
}
_WORD = re.compile(r"[Cc][Oo]2|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+")


def words(name: str) -> list[re.Match[str]]:
    """A name's words and numbers, split at separators and changes of case."""
    plain = "".join(unicodedata.normalize("NFD", letter)[0] for letter in name.replace("ß", "s"))
    return list(_WORD.finditer(plain))


@lru_cache(maxsize=50_000)
def meaning(word: str) -> frozenset[str] | None:
    """What a word says, be it several run together as in ACTCLGSP; None if it is not known."""
    word = word.lower().replace("ausen", "aussen")
    if word in _MEANINGS or len(word) > 30:
        return _MEANINGS.get(word)
    for cut in range(len(word) - 1, 1, -1):
        head, rest = word[:cut], word[cut:]
        if head in _MEANINGS and _joins(head) and _joins(rest) and (tail := meaning(rest)) is not None:
            return (
                _MEANINGS[head] | tail | ({"flow"} if rest == "f" and "supply" in _MEANINGS[head] else set())
            )
    return None


def _joins(word: str) -> bool:
    """Short words would be found inside too many others, as `in` is in `main`."""
    return len(word) > 2 or word in ("t", "f") or (len(word) == 2 and bool(_MEANINGS.get(word)))


def field_for(said: Set[str], equipment: Equipment | None, unit: Unit | None) -> str | None:
    """The field that a name's meanings and its unit describe, on this kind of equipment."""
    if "other" in said:
        return None
    base = unit.base if unit else None
    said = set(said) | ({"temperature"} if base == "degC" else {"flow"} if base == "m3/s" else set())
    if "out" in said:
        said.add(
            "outside" if said <= {"out", "temperature", "rh", "humidity"} and not equipment else "output"
        )
    if "rh" in said:
        said.add("reheat" if said & {"valve", "output", "power"} else "humidity")
    if said & {"power", "gas"} or base in ("W", "J", "gas") or said & {"internal"}:
        field = _power(said, equipment)
    elif "setpoint" in said:
        field = _setpoint(said, equipment)
    elif said & {"outside", "sun", "cloud"} or base == "W/m2":
        field = _weather(said)
    elif "temperature" in said and not said & {"humidity", "dew", "wetbulb", "valve", "damper"}:
        field = _temperature(said, equipment)
    else:
        field = _operation(said, equipment, base)
    return field if field and (unit is None or unit.suits(field) or not FIELDS[field]) else None


def _power(said: Set[str], equipment: Equipment | None) -> str | None:
    if said & {"setpoint", "status", "valve", "temperature"}:
        return None
    if "gas" in said:
        return fields.GAS_POWER
    if equipment == "zone":
        if said & {"reheat", "heat"} and "hvac" not in said:
            return fields.REHEAT_POWER
        return fields.INTERNAL_HEAT if "internal" in said else fields.HVAC_HEAT if "hvac" in said else None
    named = {
        "fan": fields.FAN_POWER,
        "pump": fields.PUMP_POWER,
        "cool": fields.COOLING_POWER,
        "hvac": fields.HVAC_POWER,
    }
    whole = fields.HVAC_POWER if equipment == "air_handler" and said <= {"power"} else None
    return next((field for word, field in named.items() if word in said), whole)


def _setpoint(said: Set[str], equipment: Equipment | None) -> str | None:
    if said & {"outside", "mixed", "return", "humidity", "damper", "valve", "fan"}:
        return None
    if "co2" in said:
        return "zone_air_co2_concentration_setpoint"
    if "flow" in said:
        return (
            None
            if said & {"water", "heat", "cool"} or equipment == "boiler"
            else "supply_air_flowrate_setpoint"
        )
    if "water" in said or equipment == "boiler":
        return fields.WATER_SETPOINT
    if "supply" in said:
        return "discharge_air_temperature_setpoint" if equipment == "zone" else fields.SUPPLY_SETPOINT
    return fields.HEATING_SETPOINT if "heat" in said else fields.COOLING_SETPOINT if "cool" in said else None


def _weather(said: Set[str]) -> str | None:
    if said & {"damper", "fan", "valve", "co2", "output"}:
        return None
    named = {
        "flow": "outside_air_flowrate_sensor",
        "cloud": fields.CLOUD_COVER,
        "direct": fields.DNI,
        "diffuse": fields.DHI,
        "dew": fields.DEW_POINT,
        "wetbulb": "outside_air_wetbulb_temperature_sensor",
        "humidity": fields.HUMIDITY,
        "temperature": fields.OUTSIDE_TEMPERATURE,
        "sun": fields.GHI,
    }
    return next(
        (field for word, field in named.items() if word in said), None if "outside" in said else fields.GHI
    )


def _temperature(said: Set[str], equipment: Equipment | None) -> str | None:
    if "water" in said or equipment == "boiler":
        if "return" in said:
            return "return_water_temperature_sensor"
        return fields.WATER_TEMPERATURE if "supply" in said and equipment in (None, "boiler") else None
    if "mixed" in said:
        return fields.MIXED_TEMPERATURE
    if "return" in said:
        return fields.RETURN_TEMPERATURE
    if "supply" in said:
        return fields.DISCHARGE_TEMPERATURE if equipment == "zone" else fields.SUPPLY_TEMPERATURE
    plain = said <= {"temperature", "status"} and equipment != "air_handler"
    return (
        fields.ZONE_TEMPERATURE
        if plain or (said <= {"zone", "temperature", "status"} and "zone" in said)
        else None
    )


def _operation(said: Set[str], equipment: Equipment | None, base: str | None) -> str | None:
    if said & {"return", "humidity", "dew", "wetbulb", "pump"} or equipment == "boiler":
        return None
    if "co2" in said:
        return "zone_air_co2_concentration_sensor" if equipment != "air_handler" else None
    if "flow" in said and not said & {"damper", "valve"}:
        return None if "water" in said else fields.AIRFLOW
    if "fan" in said:
        return fields.FAN_SPEED if equipment != "zone" else None
    if "supply" in said and "output" in said and "damper" not in said and equipment != "zone":
        return fields.FAN_SPEED if not said & {"valve", "heat", "cool", "water"} else None
    if equipment == "air_handler":
        return None
    if said & {"people", "occupied"} and not said & {"output", "status"} and base != "state":
        return fields.OCCUPANCY
    if "radiator" in said:
        return fields.RADIATOR_VALVE
    if equipment != "zone" or "cool" in said:
        return None
    if "damper" in said:
        return fields.DAMPER
    moves = said & {"valve", "output"} or base == "%"
    return fields.REHEAT_VALVE if "reheat" in said or (moves and said & {"heat", "water", "valve"}) else None
