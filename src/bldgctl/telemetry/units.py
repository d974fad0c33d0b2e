"""Units as exports spell them, and their conversion to the units of the glossary."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from bldgctl.building import fields
from bldgctl.telemetry.series.resample import Values

FIELDS = fields.UNITS | {
    "supply_air_flowrate_setpoint": "m3/s",
    "discharge_air_temperature_setpoint": "degC",
    "return_water_temperature_sensor": "degC",
    "outside_air_wetbulb_temperature_sensor": "degC",
    "zone_air_co2_concentration_setpoint": "ppm",
}
"""The unit of each field that can be stored: the glossary's, and some of the archive's that no model uses."""

BTU_J = 1055.05585262
CUBIC_FOOT_M3 = 0.028316846592
GAS_J_PER_FT3 = 1000 * BTU_J


@dataclass(frozen=True)
class Unit:
    """`(value + offset) * factor` is in `base`. Units that no field uses have the base "other"."""

    name: str
    base: str
    factor: float = 1.0
    offset: float = 0.0

    def convert(self, values: Values) -> Values:
        return values if (self.factor, self.offset) == (1, 0) else (values + self.offset) * self.factor

    def suits(self, field: str) -> bool:
        wanted = FIELDS[field]
        if self.base == "gas":
            return field == fields.GAS_POWER
        if self.base == "state":
            return wanted in ("%", "")
        return self.base == wanted or (self.base, wanted) == ("J", "W")

    @property
    def is_amount(self) -> bool:
        """Whether it measures energy, which becomes a rate once divided by time."""
        return self.base in ("J", "gas")


STATE = Unit("on/off", "state")
NO_UNIT = ("", "-", "1", "none", "no units", "no-units", "unitless", "°", "deg")

_SPELLINGS = {
    Unit("degC", "degC"): "c celsius centigrade cel",
    Unit("degF", "degC", 5 / 9, -32): "f fahrenheit",
    Unit("K", "degC", 1, -273.15): "kelvin",
    Unit("m3/s", "m3/s"): "cms m3s",
    Unit("m3/h", "m3/s", 1 / 3600): "cmh m3h",
    Unit("m3/min", "m3/s", 1 / 60): "cmm",
    Unit("L/s", "m3/s", 1e-3): "lps ls",
    Unit("cfm", "m3/s", CUBIC_FOOT_M3 / 60): "scfm acfm ft3/min",
    Unit("kcfm", "m3/s", CUBIC_FOOT_M3 / 0.06): "",
    Unit("kg/s", "m3/s", 1 / 1.2): "",
    Unit("W", "W"): "watt watts",
    Unit("kW", "W", 1e3): "kilowatt kilowatts",
    Unit("MW", "W", 1e6): "megawatts",
    Unit("Btu/h", "W", BTU_J / 3600): "btuh btus/h",
    Unit("kBtu/h", "W", BTU_J / 3.6): "mbh kbtuh",
    Unit("ton", "W", 12_000 * BTU_J / 3600): "tons tonsrefrigeration",
    Unit("J", "J"): "joules",
    Unit("kJ", "J", 1e3): "",
    Unit("MJ", "J", 1e6): "",
    Unit("GJ", "J", 1e9): "",
    Unit("Wh", "J", 3600): "watthours",
    Unit("kWh", "J", 3.6e6): "kilowatthours kwhr",
    Unit("MWh", "J", 3.6e9): "",
    Unit("Btu", "J", BTU_J): "btus",
    Unit("kBtu", "J", 1e3 * BTU_J): "",
    Unit("MMBtu", "J", 1e6 * BTU_J): "",
    Unit("ton-h", "J", 12_000 * BTU_J): "tonh tonhr tonhrs tonhours",
    Unit("therm", "J", 1e5 * BTU_J): "therms",
    Unit("ft3", "gas", GAS_J_PER_FT3): "scf cf",
    Unit("ccf", "gas", 100 * GAS_J_PER_FT3): "",
    Unit("mcf", "gas", 1000 * GAS_J_PER_FT3): "",
    Unit("m3", "gas", GAS_J_PER_FT3 / CUBIC_FOOT_M3): "nm3",
    Unit("W/m2", "W/m2"): "wm2 wm-2",
    Unit("kW/m2", "W/m2", 1e3): "",
    Unit("Btu/h/ft2", "W/m2", BTU_J / 3600 / 0.09290304): "btu/hft2 btu/hrft2 btuh/ft2",
    Unit("%", "%"): "percent pct %rh rh% %open %cmd %speed percentrelativehumidity",
    Unit("fraction", "%", 100): "0-1 frac",
    Unit("Pa", "Pa"): "pascal pascals",
    Unit("kPa", "Pa", 1e3): "",
    Unit("inH2O", "Pa", 249.089): 'inwc in/wc inwg inw inchesofwater "wc "h2o "wg iwc',
    Unit("ppm", "ppm"): "",
    Unit("people", ""): "person persons count occupants",
    STATE: "bool boolean binary flag 0/1",
}
_OTHERS = """hpa bar mbar psi psig gpm gal
    v volts a amps ma hz rpm lux lx klux mph km/h m/s knots mm kva kvar kvarh kvah ppb g/kg kj/kg tenths oktas
    j/m2 j/cm2 mj/m2 wh/m2 kwh/m2 l/min l/h"""
_REWRITES = (
    (r"^(?:â?[°º˚\ufffd?]|degrees?|degs?|grad|o(?=[cf]$))(?=[cfk])", ""),
    (r"cubicmet(?:er|re)s?", "m3"),
    (r"cubicf(?:ee|oo)t|cuft", "ft3"),
    (r"lit(?:er|re)s?", "l"),
    (r"(?<=.)per(?=[smh])", "/"),
    (r"/(?:second|sec)$", "/s"),
    (r"/minute$", "/min"),
    (r"/(?:hour|hr)$", "/h"),
    (r"watts?/squaremet(?:er|re)", "w/m2"),
)
_KNOWN = {name: Unit(name, "other") for name in _OTHERS.split()} | {
    spelling: unit for unit, others in _SPELLINGS.items() for spelling in (unit.name.lower(), *others.split())
}


@lru_cache(maxsize=4096)
def find_unit(text: str) -> Unit | None:
    key = unicodedata.normalize("NFKC", text.replace("Â", "").replace("º", "°").replace("˚", "°")).lower()
    key = re.sub(r"[\s_^.()\[\]]|(?<=[a-z]{2})-(?=[a-z])", "", key)
    for pattern, replacement in _REWRITES:
        key = re.sub(pattern, replacement, key)
    return _KNOWN.get(key)


def unit_named(name: str) -> Unit:
    return _KNOWN[name.lower()]


def names_for(field: str) -> list[str]:
    return [unit.name for unit in _SPELLINGS if unit.suits(field)]


def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and the unit at its end. What is in round brackets must be a known unit."""
    heading = re.sub(r" ?\(LGR S/N[^()]*\)$", "", heading)  # the serial numbers of a HOBO logger
    if (found := re.fullmatch(r"(.*?)\s*\[([^\[\]]*)\]", heading)) and (
        "@" in heading
        or find_unit(found[2])
        or not re.fullmatch(r"\d+|[A-Z][a-z]{3,}[\w -]*|[A-Z]+[- ]?\d+", found[2])
    ):
        return found[1], found[2].strip()
    found = re.fullmatch(r"(.*?)\s*\(([^()]+)\)", heading) or re.fullmatch(
        r"(.+?)(?:[\s,]+| in )(°\s?\w|%|[A-Za-z]+[3³]?/[a-z]+[2²]?)", heading
    )
    if found and (unit := find_unit(found[2])) and unit.name != "a":
        return found[1], found[2].strip()
    return heading, ""
