"""The schema of the file for `--bacnet`: which object each reading and setpoint is, and in what unit."""

from ipaddress import IPv4Address, IPv4Interface
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from bldgctl.building import fields
from bldgctl.building.yaml_files.yamlfile import Schema
from bldgctl.errors import suggest
from bldgctl.field.bacnet.address import (
    Target,
    bind_address,
    device_address,
    endpoint,
    is_broadcast,
    object_name,
)
from bldgctl.telemetry.units import FIELDS, STATE, Unit, find_unit, names_for

FIRST_PRIORITY = 9
"""Priorities 1 to 8 belong to life safety, equipment protection and operators."""
DEFAULT_PRIORITY = 12


def field_of(name: str) -> str:
    return name.rpartition("@")[2]


def _field_name(name: str) -> str:
    device, _, field = name.rpartition("@")
    if not device or not name.isprintable():
        raise ValueError(f"'{name}' is not device@field, as VAV-1@{fields.ZONE_TEMPERATURE} is")
    if device == fields.CONTROLLER:
        raise ValueError(f"'{name}' is logged by the run itself. Remove it")
    if field not in FIELDS:
        raise ValueError(f"'{field}' is not a field. {suggest(field, FIELDS)}")
    return name


class BacnetObject(Schema):
    at: Annotated[str, AfterValidator(device_address)]
    object: Annotated[str, AfterValidator(object_name)]

    @property
    def target(self) -> Target:
        return Target(self.at, self.object)

    @property
    def is_binary(self) -> bool:
        return self.object.startswith("binary")

    @property
    def is_input(self) -> bool:
        return "-value" not in self.object and "-output" not in self.object


class BacnetPoint(BacnetObject):
    """Numbers are in the point's own `unit`."""

    unit: str | None = None
    low: float | None = None
    """With `high`: the bounds of a setpoint, or the range in which a sensor is believed."""
    high: float | None = None
    change_per_hour: float | None = Field(default=None, gt=0)
    occupied_low: float | None = None
    """The least value while the building is occupied, as for an outside-air damper or flow."""
    write: bool = True
    """False keeps a setpoint with the building."""
    optional: bool = False
    """True lets the policy go on without this sensor."""

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError(f"low ({self.low:g}) must be below high ({self.high:g})")
        return self

    @property
    def scale(self) -> Unit:
        return (self.unit and find_unit(self.unit)) or STATE

    def stored(self, name: str, value: float) -> float:
        """A value from the device, in the stored unit."""
        if self.scale is STATE and FIELDS[field_of(name)] == "%":
            return 100 * value
        return (value + self.scale.offset) * self.scale.factor

    def native(self, name: str, value: float) -> float:
        """The inverse of `stored`."""
        if self.scale is STATE and FIELDS[field_of(name)] == "%":
            return value / 100
        return value / self.scale.factor - self.scale.offset


class SafetySettings(Schema):
    stale_minutes: float = Field(default=15, ge=0, le=240)
    """How long the last reading of a silent sensor stands."""
    frozen_hours: float = Field(default=12, gt=0)
    """A device whose temperatures have all been constant for this long is taken to be stuck."""
    zone_margin_k: float = Field(default=3, gt=0, le=15)
    resume_minutes: float = Field(default=15, ge=0)
    """How long all must be well before the policy takes over again."""
    fan_run_minutes: float = Field(default=30, ge=0, le=720)
    fan_rest_minutes: float = Field(default=15, ge=0, le=720)
    deadband_k: float = Field(default=1, ge=0, le=10)
    """The least gap between a zone's heating and cooling setpoints."""
    policy_timeout_s: float = Field(default=120, gt=0, le=3600)


class PointsFile(Schema):
    bind: Annotated[str, AfterValidator(bind_address)]
    priority: int = Field(default=DEFAULT_PRIORITY, le=16)
    points: dict[Annotated[str, AfterValidator(_field_name)], BacnetPoint] = Field(min_length=1)
    enable: BacnetObject | None = None
    """The operator's switch. The policy acts only while it reads as on."""
    heartbeat: BacnetObject | None = None
    clock: BacnetObject | None = None
    """Of a practice building: its time, in seconds since 1970. The log is then marked as synthetic."""
    timeout_s: float = Field(default=3, gt=0, le=60)
    status_flags: bool = True
    """Also read whether each point is faulty or out of service."""
    safety: SafetySettings = SafetySettings()

    @field_validator("priority")
    @classmethod
    def _below_operators(cls, priority: int) -> int:
        if priority < FIRST_PRIORITY:
            raise ValueError(
                f"{priority} is refused, as priorities 1 to 8 belong to life safety and operators. "
                f"Use 9 to 16, such as {DEFAULT_PRIORITY}"
            )
        return priority

    @field_validator("points")
    @classmethod
    def _units_suit(cls, points: dict[str, BacnetPoint]) -> dict[str, BacnetPoint]:
        for name, point in points.items():
            field = field_of(name)
            if point.unit is None and not (FIELDS[field] == "" or point.is_binary):
                raise ValueError(f"{name} has no unit. Add one. {suggest('', names_for(field))}")
            if (point.unit and not find_unit(point.unit)) or not point.scale.suits(field):
                unit = point.unit or "on/off"
                raise ValueError(f"'{unit}' is not a unit for {name}. {suggest('', names_for(field))}")
        return points

    @model_validator(mode="after")
    def _addresses_agree(self) -> Self:
        own = IPv4Interface(self.bind.partition(":")[0])
        for at in self.addresses:
            host = IPv4Address(endpoint(at)[0])
            if is_broadcast(host, own) or endpoint(at) == endpoint(self.bind):
                raise ValueError(f"{at} is `bind` itself or its broadcast address. Give the device's own")
            if own.ip.is_loopback and not host.is_loopback:
                raise ValueError(
                    f"{at} cannot be reached from {own.ip}. Set `bind` to this machine's address"
                )
        if self.heartbeat and self.heartbeat.is_input:
            raise ValueError("the heartbeat cannot be written to an input. Give an analog or binary value")
        others = {"heartbeat": self.heartbeat, "enable": self.enable}
        written = {point.target: name for name, point in self.setpoints.items()}
        written |= {self.heartbeat.target: "heartbeat"} if self.heartbeat else {}
        for name, point in {**self.points, **others}.items():
            if point and written.get(point.target, name) != name:
                if (
                    name in self.points
                    and name not in self.setpoints
                    and field_of(name).endswith("_setpoint")
                ):
                    continue  # several zones may share one setpoint, of which one is written
                raise ValueError(
                    f"{name} and {written[point.target]} are both {point.target}, which may be written. "
                    "Give each its own object"
                )
        return self

    @property
    def setpoints(self) -> dict[str, BacnetPoint]:
        """The points that a policy may be allowed to write."""
        return {
            name: point
            for name, point in self.points.items()
            if field_of(name).endswith(("_setpoint", "_command")) and point.write and not point.is_input
        }

    @property
    def addresses(self) -> list[str]:
        listed = (*self.points.values(), self.enable, self.heartbeat, self.clock)
        return list(dict.fromkeys(point.at for point in listed if point))

    @property
    def is_loopback(self) -> bool:
        return IPv4Address(endpoint(self.bind)[0]).is_loopback
