"""A simulated building as a BACnet device, with the local logic that a real one needs."""

import math
import time as clock
from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd
from bacpypes3.app import Application
from bacpypes3.basetypes import PriorityValue
from bacpypes3.local.analog import AnalogInputObject, AnalogValueObjectCmd
from bacpypes3.local.binary import BinaryValueObjectCmd
from bacpypes3.local.device import DeviceObject
from bacpypes3.local.object import Object
from bacpypes3.object import LargeAnalogValueObject

from bldgctl.building import fields
from bldgctl.field.bacnet.points import FIRST_PRIORITY, field_of
from bldgctl.field.bacnet.stack import VENDOR, Stack
from bldgctl.telemetry.units import FIELDS

ENABLE, HEARTBEAT, CLOCK = "binary-value,0", "analog-value,0", "large-analog-value,0"
WATCHDOG = pd.Timedelta(minutes=15)
_UNITS = {
    "degC": "degrees-celsius",
    "m3/s": "cubic-meters-per-second",
    "W": "watts",
    "W/m2": "watts-per-square-meter",
    "%": "percent",
    "Pa": "pascals",
    "ppm": "parts-per-million",
}


class SteppedBuilding(Protocol):
    """The twin, or an EnergyPlus model. Keys are `device@field`, and values are in the stored units."""

    own: dict[str, float]
    """Each setpoint that it takes, at what its own controls ask for the coming step."""
    steps_left: int

    def reset(self) -> tuple[pd.Timestamp, dict[str, float]]: ...

    def step(self, setpoints: Mapping[str, float]) -> tuple[pd.Timestamp, dict[str, float]]: ...


class _ClockObject(Object, LargeAnalogValueObject):
    pass


class _Watched(Application):
    """Tells its device of each request before it answers."""

    on_request: Any = None

    async def do_ReadPropertyRequest(self, apdu: Any) -> None:
        if self.on_request:
            self.on_request(apdu.objectIdentifier == self.clock)
        await super().do_ReadPropertyRequest(apdu)

    async def do_ReadPropertyMultipleRequest(self, apdu: Any) -> None:
        if self.on_request:
            self.on_request(False)
        await super().do_ReadPropertyMultipleRequest(apdu)

    async def do_WritePropertyRequest(self, apdu: Any) -> None:
        if self.on_request:
            self.on_request(False)
        await super().do_WritePropertyRequest(apdu)


class PracticeDevice(Stack):
    """Serves `building` on loopback.

    With `in_step`, it moves on five minutes when a client that has read its points next reads its clock.
    It so runs as fast as that client, and waits for it. Otherwise it moves on when `advance` is called.
    """

    def __init__(self, building: SteppedBuilding, name: str, port: int, *, in_step: bool) -> None:
        def device() -> DeviceObject:
            return DeviceObject(
                objectIdentifier=("device", 1), objectName=f"{name} (practice)", vendorIdentifier=VENDOR
            )

        self.time, readings = building.reset()
        super().__init__(("127.0.0.1", port), device, peers=None, kind=_Watched)
        self._building, self._in_step = building, in_step
        self.objects: dict[str, str] = {}
        """The object of each `device@field`."""
        self.steps = self.takeovers = 0
        self.ended = False
        self.failure: Exception | None = None
        self.asked_at = clock.monotonic()
        self._was_read = False
        self._beat: tuple[float, pd.Timestamp] | None = None
        self._points: dict[str, Any] = {}
        self.call(self._populate(readings))

    async def _populate(self, readings: Mapping[str, float]) -> None:
        def add(kind: Any, identifier: str, name: str, value: float, **more: Any) -> Any:
            made = kind(objectIdentifier=identifier, objectName=name, presentValue=value, **more)
            self.app.add_object(made)
            return made

        for number, (name, value) in enumerate({**readings, **self._building.own}.items(), 1):
            units = _UNITS.get(FIELDS[field_of(name)], "no-units")
            if name not in self._building.own:
                self.objects[name] = f"analog-input,{number}"
                self._points[name] = add(AnalogInputObject, self.objects[name], name, value, units=units)
            elif field_of(name) == fields.RUN_COMMAND:
                self.objects[name] = f"binary-value,{number}"
                self._points[name] = add(BinaryValueObjectCmd, self.objects[name], name, round(value))
            else:
                self.objects[name] = f"analog-value,{number}"
                self._points[name] = add(AnalogValueObjectCmd, self.objects[name], name, value, units=units)
        self._enable = add(BinaryValueObjectCmd, ENABLE, "enable", 1)
        self._heartbeat = add(AnalogValueObjectCmd, HEARTBEAT, "heartbeat", -1.0, units="no-units")
        self._clock = add(_ClockObject, CLOCK, "clock", self.time.timestamp(), units="seconds")
        self._own = dict(self._building.own)
        self.app.clock, self.app.on_request = self._clock.objectIdentifier, self._on_request

    def _on_request(self, is_clock: bool) -> None:
        if is_clock and self._in_step and self._was_read:
            self._advance()
        # A request for the clock that is sent twice must not count twice.
        self._was_read, self.asked_at = not is_clock, clock.monotonic()

    def advance(self) -> None:
        async def work() -> None:
            self._advance()

        self.call(work())

    def _advance(self) -> None:
        building = self._building
        if building.steps_left and not self.failure:
            self._local_logic()
            commanded = {
                name: value
                for name in building.own
                if self._points[name].currentCommandPriority.null is None
                and math.isfinite(value := float(self._points[name].presentValue))
            }
            try:
                self.time, readings = building.step(commanded)
            except Exception as error:  # the thread that serves has no one to tell
                self.failure = error
            else:
                self.steps += 1
                self._show(readings)
                return
        self._clock.presentValue, self.ended = -1.0, True

    def _show(self, readings: Mapping[str, float]) -> None:
        own = self._building.own
        for name, point in self._points.items():
            if name not in own:
                point.presentValue = float(readings.get(name, math.nan))
            elif own[name] != self._own[name]:
                point.relinquishDefault = (
                    round(own[name]) if field_of(name) == fields.RUN_COMMAND else own[name]
                )
                point.recalculating()
        self._own = dict(own)
        self._clock.presentValue = self.time.timestamp()

    def _local_logic(self) -> None:
        """Take the building back when the enable point is off, or the heartbeat has stopped."""
        beat = float(self._heartbeat.presentValue)
        if beat < 0:
            self._beat = None
        elif self._beat is None or self._beat[0] != beat:
            self._beat = beat, self.time
        if self._enable.presentValue and not (self._beat and self.time - self._beat[1] >= WATCHDOG):
            return
        cleared = False
        for point in (self._heartbeat, *(self._points[name] for name in self._own)):
            for slot in range(FIRST_PRIORITY - 1, 16):
                if point.priorityArray[slot].null is None:
                    point.priorityArray[slot], cleared = PriorityValue(null=()), True
        self.takeovers += cleared
