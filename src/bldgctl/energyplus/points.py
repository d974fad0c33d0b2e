"""The points that a building automation system would have on a reference model, and its equipment list."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bldgctl.energyplus.prepare import STEP

AIR_KG_M3 = 1.2
"""Flow stations report standard air."""
BOILER = "HWS"
METER = "HVAC"

Source = tuple[str, str]
"""An output variable and its key, or a meter and no key."""


class OutputVariable(NamedTuple):
    """`scale` times the sum of `sources`, over `per` if there is one."""

    sources: tuple[Source, ...]
    scale: float = 1.0
    per: Source | None = None


class Actuator(NamedTuple):
    """A schedule that one setpoint has to itself, and what it follows when it is not commanded."""

    kind: str
    schedule: str
    own: Source
    reset: tuple[float, float, float, float] | None = None
    """Where `own` is the outside temperature: a low value of it, the setpoint there, and a high pair."""


@dataclass
class Points:
    devices: list[dict[str, Any]] = field(default_factory=list)
    """The entries of devices.yaml: what there is and how it is connected, with no sizes."""
    sensors: dict[str, OutputVariable] = field(default_factory=dict)
    commands: dict[str, Actuator] = field(default_factory=dict)
    people: dict[str, OutputVariable] = field(default_factory=dict)
    """By zone. No owner has these, nor `full_scale`."""
    full_scale: dict[str, OutputVariable] = field(default_factory=dict)
    """For a command whose schedule is a fraction, the setpoint that 1 stands for."""


def variable(name: str, key: str, scale: float = 1.0) -> OutputVariable:
    return OutputVariable(((name, key),), scale)


def outdoor(kind: str) -> OutputVariable:
    return variable(f"Site Outdoor Air {kind} Temperature", "Environment")


def temperature(node: str) -> OutputVariable:
    return variable("System Node Temperature", node)


def airflow(node: str) -> OutputVariable:
    return variable("System Node Mass Flow Rate", node, 1 / AIR_KG_M3)


def percent_open(node: str) -> OutputVariable:
    """Flow as a percentage of the node's greatest: a linear valve's position, or a fan's speed."""
    most = ("System Node Maximum Limit Mass Flow Rate", node)
    return OutputVariable((("System Node Mass Flow Rate", node),), 100, per=most)


def energy(*meters: str) -> OutputVariable:
    return OutputVariable(tuple((meter, "") for meter in meters), 1 / STEP.total_seconds())
