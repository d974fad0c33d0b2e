"""The points of a building as readings in the stored units, checked against what their devices declare."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from bldgctl.building import fields
from bldgctl.field.bacnet.link import FLAGS, HIGHEST, LOWEST, SLOTS, UNITS, VALUE, Answer, Link, Refusal
from bldgctl.field.bacnet.points import BacnetPoint, PointsFile, field_of
from bldgctl.telemetry.series.quality import limits
from bldgctl.telemetry.units import FIELDS, find_unit

_BACNET_UNITS = {
    "degrees-kelvin": "K",
    "btus-per-hour": "Btu/h",
    "kilo-btus-per-hour": "kBtu/h",
    "kilo-btus": "kBtu",
    "mega-btus": "MMBtu",
    "kilojoules": "kJ",
    "megajoules": "MJ",
    "megawatt-hours": "MWh",
    "kilopascals": "kPa",
    "kilograms-per-second": "kg/s",
    "watts-per-square-meter": "W/m2",
    "parts-per-million": "ppm",
}
"""BACnet's names for the units that `find_unit` does not know by them."""
_LONGEST_METER_GAP = pd.Timedelta(hours=1)


class Declared(NamedTuple):
    """What a device says of a point. Its range is in the stored unit."""

    unit: str | None
    low: float
    high: float
    commandable: bool | None
    """None for a point that is only read, and where the device would not say."""
    holder: int | None
    """The highest priority that has a command."""
    problem: str | None
    """How it contradicts the points file."""


class Sample(NamedTuple):
    """The points at one time. One that is in neither mapping did not answer."""

    values: dict[str, float]
    faults: dict[str, str]
    enabled: bool | None = True
    """None if the enable point cannot be read."""
    silent: frozenset[str] = frozenset()
    """The addresses that did not answer."""


class Sensors:
    def __init__(self, link: Link, file: PointsFile) -> None:
        self.link, self.file = link, file
        self.declared: dict[str, Declared] = {}
        self._totals: dict[str, tuple[pd.Timestamp, float]] = {}

    def survey(self, names: Iterable[str], patience_s: float | None = None) -> None:
        """Ask the devices for the unit and range of these points, and whether they take commands."""
        points, setpoints = {name: self.file.points[name] for name in names}, self.file.setpoints
        written = {point.target for point in setpoints.values()}
        wanted = {
            point.target: (VALUE, UNITS, LOWEST, HIGHEST, *[SLOTS] * (point.target in written))
            for point in points.values()
        }
        answers = self.link.read(wanted, patience_s)
        for name, point in points.items():
            if point.target in answers:
                self.declared[name] = _declared(name, point, answers[point.target])

    def sample(self, time: pd.Timestamp, patience_s: float | None = None) -> Sample:
        file = self.file
        listed = [*file.points.values(), *filter(None, [file.enable])]
        wanted = (VALUE, FLAGS) if file.status_flags else (VALUE,)
        answers = self.link.read({point.target: wanted for point in listed}, patience_s)
        heard = [name for name, point in file.points.items() if point.target in answers]
        # A device that was silent or restarting when the run began is asked now.
        if late := [
            name
            for name in heard
            if (name not in self.declared or self.declared[name].problem)
            and not isinstance(answers[file.points[name].target][VALUE], Refusal)
        ]:
            self.survey(late, patience_s)
        values, faults = {}, {}
        for name in heard:
            found = self._reading(name, answers[file.points[name].target], time)
            if isinstance(found, str):
                faults[name] = found
            elif found is not None:
                values[name] = found
        switch = answers.get(file.enable.target, {}).get(VALUE) if file.enable else 1.0
        silent = frozenset(point.at for point in listed if point.target not in answers)
        enabled = switch > 0.5 if isinstance(switch, float) else None
        return Sample(values=values, faults=faults, enabled=enabled, silent=silent)

    def _reading(self, name: str, answer: Answer, time: pd.Timestamp) -> float | str | None:
        """The value, or what is wrong with it, or None while it is not yet known."""
        point, raw, flags = self.file.points[name], answer[VALUE], answer.get(FLAGS)
        if isinstance(raw, Refusal):
            return f"cannot be read ({raw.reason})"
        if name not in self.declared:
            return None
        if problem := self.declared[name].problem:
            return problem
        # Operators' software puts a setpoint out of service in order to hold it, and its value is then true.
        flags = [flag for flag in flags if flag == "faulty" or point.is_input] if type(flags) is list else []
        if flags:
            return f"is {flags[0]}"
        if not math.isfinite(raw):
            return f"reads {raw}"
        value = point.stored(name, raw)
        if point.scale.is_amount:
            return self._rate(name, time, value)
        low, high = limits(field_of(name))
        if field_of(name) == fields.RUN_COMMAND:
            high = 1
        # A flow or a position a little past its end is the sensor's offset.
        slack = {"%": 5.0, "m3/s": 0.05, "W": 100.0, "W/m2": 20.0, "Pa": 25.0}.get(FIELDS[field_of(name)], 0)
        believed = low - slack <= value <= high + slack
        if name not in self.file.setpoints:
            believed &= (point.low is None or raw >= point.low) and (point.high is None or raw <= point.high)
        if not believed:
            return f"reads {raw:g} {point.unit or ''}".rstrip() + ", which is not possible"
        return min(max(value, low), high)

    def _rate(self, name: str, time: pd.Timestamp, joules: float) -> float | None:
        """Watts, from a meter that counts up."""
        then, before = self._totals.get(name, (time, joules))
        self._totals[name] = time, joules
        if not pd.Timedelta(0) < time - then <= _LONGEST_METER_GAP or joules < before:
            return None
        return (joules - before) / (time - then).total_seconds()


def _declared(name: str, point: BacnetPoint, answer: Answer) -> Declared:
    unit = answer[UNITS] if isinstance(answer[UNITS], str) and answer[UNITS] != "no-units" else None
    problem = None
    if isinstance(answer[VALUE], Refusal):
        problem = f"cannot be read from {point.target} ({answer[VALUE].reason})"
    elif unit and (known := find_unit(_BACNET_UNITS.get(unit, unit))) != point.scale and point.unit:
        cure = f"Write `unit: {known.name}`" if known and known.suits(field_of(name)) else "Check the object"
        problem = f"is in {point.unit} in the file, and in {unit} on the device. {cure}"
    low, high = (
        point.stored(name, answer[end]) if isinstance(answer[end], float) else math.nan
        for end in (LOWEST, HIGHEST)
    )
    if low >= high:  # devices leave both at 0 to mean no range
        low = high = math.nan
    slots = answer.get(SLOTS)
    taken = [at for at, slot in enumerate(slots, 1) if slot is not None] if type(slots) is list else []
    return Declared(
        unit=unit,
        low=-math.inf if math.isnan(low) else low,
        high=math.inf if math.isnan(high) else high,
        commandable=is_commandable(slots),
        holder=min(taken, default=None),
        problem=problem,
    )


def is_commandable(slots: object) -> bool | None:
    """From what a device answered when asked for SLOTS. None if that does not settle it."""
    if isinstance(slots, Refusal):
        return False if slots.reason == "unknown-property" else None
    return True if isinstance(slots, list) else None
