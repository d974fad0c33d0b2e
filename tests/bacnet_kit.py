"""A BACnet device made with bacpypes3 alone, on 127.0.0.1, and a small building to run beside it."""

import asyncio
import json
import socket
import threading
import time
from types import SimpleNamespace

from bacpypes3.basetypes import PriorityValue
from bacpypes3.errors import ExecutionError, UnrecognizedService
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.analog import AnalogInputObject, AnalogValueObject, AnalogValueObjectCmd
from bacpypes3.local.binary import BinaryValueObject, BinaryValueObjectCmd
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address

ZONE = "A@zone_air_temperature_sensor"
OUTSIDE = "weather@outside_air_temperature_sensor"
SUPPLY = "AHU@supply_air_temperature_setpoint"
WATER = "HWS@supply_water_temperature_setpoint"
FAN = "AHU@supply_fan_run_command"
POINTS = {
    ZONE: {"object": "analog-input,1", "unit": "degF"},
    OUTSIDE: {"object": "analog-input,2", "unit": "degC"},
    SUPPLY: {"object": "analog-value,1", "unit": "degF"},
    WATER: {"object": "analog-value,2", "unit": "degC"},
    FAN: {"object": "binary-value,1"},
}
ENABLE, HEARTBEAT = "binary-value,2", "analog-value,3"
DEVICES = """devices:
  - {name: AHU, type: air_handler}
  - {name: HWS, type: boiler}
  - {name: A, type: vav, room: A}
"""


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=90):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.01)


class _Recording(NormalApplication):
    async def do_ReadPropertyMultipleRequest(self, apdu):
        if not self.owner.reads_many:
            raise UnrecognizedService
        await super().do_ReadPropertyMultipleRequest(apdu)

    async def do_WritePropertyRequest(self, apdu):
        if str(apdu.objectIdentifier) == self.owner.read_only:
            raise ExecutionError("property", "writeAccessDenied")
        await super().do_WritePropertyRequest(apdu)
        value = self.get_object_id(apdu.objectIdentifier).presentValue
        self.owner.written.append((str(apdu.objectIdentifier), apdu.priority, float(value)))


class OutsideDevice:
    """`written` has each write's object and priority, and the present value after it."""

    read_only = None

    def __init__(self, *, plain_water=False, reads_many=True):
        self.port, self.written, self.silent, self.reads_many = free_port(), [], False, reads_many
        self.at = f"127.0.0.1:{self.port}"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._do(lambda: self._build(plain_water))
        until(lambda: self._app.normal.server.local_transport)

    def _build(self, plain_water):
        device = DeviceObject(objectIdentifier=("device", 7), objectName="outside", vendorIdentifier=999)
        self._app = _Recording(device, IPv4Address(f"127.0.0.1/32:{self.port}"))
        self._app.owner, self._objects = self, {}
        receive = self._app.normal.server.confirmation
        self._app.normal.server.confirmation = lambda pdu: asyncio.sleep(0) if self.silent else receive(pdu)
        for kind, name, value, units in (
            (AnalogInputObject, "analog-input,1", 71.6, "degreesFahrenheit"),
            (AnalogInputObject, "analog-input,2", 10.0, "degreesCelsius"),
            (AnalogValueObjectCmd, "analog-value,1", 55.4, "degreesFahrenheit"),
            (
                AnalogValueObject if plain_water else AnalogValueObjectCmd,
                "analog-value,2",
                65.0,
                "degreesCelsius",
            ),
            (AnalogValueObjectCmd, HEARTBEAT, 0.0, "noUnits"),
            (BinaryValueObjectCmd, "binary-value,1", 1, None),
            (BinaryValueObject, ENABLE, 1, None),
        ):
            more = {"units": units} if units else {}
            self._objects[name] = kind(objectIdentifier=name, objectName=name, presentValue=value, **more)
            self._app.add_object(self._objects[name])

    def _do(self, function):
        async def work():
            return function()

        return asyncio.run_coroutine_threadsafe(work(), self._loop).result()

    def _object(self, name):
        return self._objects[POINTS[name]["object"] if name in POINTS else name]

    def set(self, name, value, attribute="presentValue"):
        self._do(lambda: setattr(self._object(name), attribute, value))

    def command(self, name, value, priority):
        slot = PriorityValue(null=()) if value is None else PriorityValue(real=value)
        self._do(lambda: self._object(name).priorityArray.__setitem__(priority - 1, slot))

    def value(self, name):
        return float(self._object(name).presentValue)

    def values(self, name):
        return [value for each, _, value in self.written if each == str(self._object(name).objectIdentifier)]

    def commands(self):
        """Each object and priority that has a command in force."""
        return {
            (name, priority)
            for name, each in self._objects.items()
            if each.__class__.__name__.endswith("Cmd")
            for priority, slot in enumerate(each.priorityArray, 1)
            if slot.null is None
        }

    def points_file(self, path, changes=None, **settings):
        """`changes` are merged into the points. JSON is YAML too."""
        points = {
            name: {"at": self.at} | POINTS.get(name, {}) | (changes or {}).get(name, {})
            for name in POINTS | (changes or {})
        }
        switches = {
            name: {"at": self.at, "object": each}
            for name, each in (("enable", ENABLE), ("heartbeat", HEARTBEAT))
        }
        path.write_text(
            json.dumps({"bind": f"127.0.0.1/32:{free_port()}", **switches, "points": points} | settings)
        )
        return path

    def close(self):
        self._do(self._app.close)
        self._do(lambda: [task.cancel() for task in asyncio.all_tasks() - {asyncio.current_task()}])
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


def unlimited(function, changes=(SUPPLY, WATER)):
    """A stand-in for `load_controller` with no limits: `function(step, readings)` goes straight out."""
    calls = []

    def step(time, readings):
        calls.append(time)
        return function(len(calls), readings)

    return lambda *_: SimpleNamespace(step=step, reads=(ZONE, OUTSIDE), changes=changes, writes={})
