"""Edits that make other offices of the reference ones, to show up a twin that was tuned to those.

They suit the large and medium offices. They come before sizing, so the plant fits the new loads.
"""

from collections.abc import Callable, Mapping

from bldgctl.energyplus.idf import Idf, put

_BY_THE_CLOCK = "HVACOPERATIONSCHD HTGSETP_SCH CLGSETP_SCH MINOA_MOTORIZEDDAMPER_SCHED INFIL_QUARTER_ON_SCH"


def dense(idf: Idf) -> None:
    """More people, uneven plug loads, shorter hours, low box minimums and a condensing boiler."""
    _scale(idf, "PEOPLE", 7, 0.65)  # the area for each person
    for number, plugs in enumerate(idf.every("ELECTRICEQUIPMENT")):
        if plugs[6]:
            put(plugs, 6, float(plugs[6]) * (2.2, 1.0, 1.6, 1.3)[number % 4])
    _reschedule(idf, {"UNTIL: 06:00": "UNTIL: 06:30", "UNTIL: 22:00": "UNTIL: 20:00"})
    _set(idf, "AIRTERMINAL:SINGLEDUCT:VAV:REHEAT", 7, 0.2)
    _set(idf, "CHILLER:.*", 3, 4.2)  # COP
    # Efficiency against part load and return temperature: 0.97 at 30 °C, and 0.86 at 70 °C.
    idf.add("Curve:Biquadratic", "condensing", 1.2, -0.02, 0, -0.005, 2e-5, 0, 0, 1, 20, 85)
    _set(idf, "BOILER:HOTWATER", 4, 0.92)
    _set(idf, "BOILER:HOTWATER", 5, "EnteringBoiler")
    _set(idf, "BOILER:HOTWATER", 6, "condensing")


def glassy(idf: Idf) -> None:
    """Taller and clearer windows, low internal loads, high box minimums and no economiser."""
    for window in idf.every("FENESTRATIONSURFACE:DETAILED"):
        sill = min(window[12::3], key=float)
        window[12::3] = [str(float(z) - 0.7) if z == sill else z for z in window[12::3]]
    _set(idf, "WINDOWMATERIAL:SIMPLEGLAZINGSYSTEM", 2, 2.0)
    _set(idf, "WINDOWMATERIAL:SIMPLEGLAZINGSYSTEM", 3, 0.6)
    _scale(idf, "LIGHTS", 6, 0.5)
    _scale(idf, "ELECTRICEQUIPMENT", 6, 0.7)
    _set(idf, "CONTROLLER:OUTDOORAIR", 8, "NoEconomizer")
    _set(idf, "AIRTERMINAL:SINGLEDUCT:VAV:REHEAT", 7, 0.4)
    _scale(idf, "COIL:COOLING:DX:TWOSPEED", 5, 1.25)  # COP at each speed
    _scale(idf, "COIL:COOLING:DX:TWOSPEED", 19, 1.25)
    _reschedule(idf, {"21.0": "20.5", "24.0": "24.5", "15.6": "17.0", "26.7": "28.0"})


def leaky(idf: Idf) -> None:
    """Single glazing, draughts, an early start, inlet-vane fans, boxes that open to heat, an old boiler."""
    _set(idf, "WINDOWMATERIAL:SIMPLEGLAZINGSYSTEM", 2, 5.5)
    _scale(idf, "ZONEINFILTRATION:DESIGNFLOWRATE", 7, 3)
    _reschedule(idf, {"UNTIL: 06:00": "UNTIL: 05:00", "UNTIL: 18:00": "UNTIL: 15:00"})
    _set(idf, "SCHEDULE:COMPACT", -1, 14.0, name="SEASONAL-RESET-SUPPLY-AIR-TEMP-SCH")
    _set(idf, "AIRTERMINAL:SINGLEDUCT:VAV:REHEAT", 16, "Reverse")
    _set(idf, "AIRTERMINAL:SINGLEDUCT:VAV:REHEAT", 19, 35)  # the highest discharge temperature
    for field, coefficient in enumerate((0.35, 0.31, -0.54, 0.88), 11):
        _set(idf, "FAN:VARIABLEVOLUME", field, coefficient)
    idf.add("Curve:Quadratic", "old boiler", 0.75, 0.55, -0.3, 0, 1)
    _set(idf, "BOILER:HOTWATER", 6, "old boiler")
    _set(idf, "PUMP:VARIABLESPEED", 13, 0)  # the chilled water pump may slow down


VARIANTS: dict[str, Callable[[Idf], None]] = {"dense": dense, "glassy": glassy, "leaky": leaky}


def _set(idf: Idf, kind: str, field: int, value: object, name: str | None = None) -> None:
    for entry in idf.every(kind):
        if name in (None, entry[1]):
            put(entry, field, value)


def _scale(idf: Idf, kind: str, field: int, factor: float) -> None:
    for entry in idf.every(kind):
        if entry[field]:
            put(entry, field, float(entry[field]) * factor)


def _reschedule(idf: Idf, changes: Mapping[str, str]) -> None:
    for name in _BY_THE_CLOCK.split():
        schedule = idf.named("SCHEDULE:COMPACT", name)
        schedule[:] = [changes.get(field, field) for field in schedule]
