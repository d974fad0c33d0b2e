"""Every `type` that devices.yaml takes. A new kind is one file, and one line here."""

from importlib import import_module

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Kind, Source, Terminal

_MODULES = (
    "vav",
    "air_handler",
    "terminals.radiator",
    "terminals.radiant_slab",
    "terminals.electric_heater",
    "terminals.fan_coil",
    "terminals.rooftop_unit",
    "sources.boiler",
    "sources.heat_pump",
    "sources.chiller",
    "sources.district_heat",
    "sources.district_cooling",
)


class Sensor(Kind):
    name, label, place = "sensor", "sensor", "zone"
    fields = (f.ZONE_TEMPERATURE, f.HEATING_SETPOINT, f.COOLING_SETPOINT, f.OCCUPANCY, f.CO2)


class Meter(Kind):
    name, label, place = "meter", "meter", "meter"
    keys = ("floor", "air_handler")
    fields = (*f.METERS, f.INTERNAL_HEAT, f.AIRFLOW)


_EQUIPMENT = [import_module(f"{__package__}.{module}").KIND for module in _MODULES]
KINDS: dict[str, Kind] = {kind.name: kind for kind in (*_EQUIPMENT, Sensor(), Meter())}
TERMINALS = {name: kind for name, kind in KINDS.items() if isinstance(kind, Terminal)}
SOURCES = {name: kind for name, kind in KINDS.items() if isinstance(kind, Source)}
