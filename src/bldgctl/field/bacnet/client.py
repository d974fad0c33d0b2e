"""Reading and writing many objects, on all devices at once and one request at a time on each."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from bacpypes3.apdu import AbortPDU, AbortReason, ErrorRejectAbortNack, RejectPDU
from bacpypes3.basetypes import EngineeringUnits, ErrorType, PriorityArray, PropertyIdentifier, StatusFlags
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import Address, IPv4Address
from bacpypes3.primitivedata import Null, ObjectIdentifier

from bldgctl.field.bacnet.address import Target, endpoint
from bldgctl.field.bacnet.link import Answer, Order, Refusal
from bldgctl.field.bacnet.stack import VENDOR, Stack

T = TypeVar("T")

SENDS = 3
"""How often a request is sent within the timeout."""
BATCH = 24
"""Properties in one request. Its answer fits the 480 bytes of an MS/TP frame."""

_object = cache(ObjectIdentifier)
_property = cache(PropertyIdentifier)


class _SilentError(Exception):
    pass


class BacnetClient(Stack):
    """The `Link` to a building. It exchanges packets with `addresses` and no one else."""

    def __init__(self, bind: str, addresses: Iterable[str], timeout_s: float) -> None:
        def device() -> DeviceObject:
            return DeviceObject(
                objectIdentifier=("device", 2**22 - 2),
                objectName="bldgctl",
                vendorIdentifier=VENDOR,
                apduTimeout=max(round(1000 * timeout_s / SENDS), 1),
                numberOfApduRetries=SENDS - 1,
            )

        listed = list(addresses)
        super().__init__(endpoint(bind), device, peers={endpoint(at) for at in listed})
        self._timeout_s = timeout_s
        # A device may still be working on the last run's requests, and would take ours for their repeats.
        self.app.next_invoke_id = secrets.randbelow(256)
        self._addresses = {at: self.call(self._resolve(at)) for at in listed}
        self.silent: set[str] = set()
        self._one_by_one: set[str] = set()
        self._probes: dict[str, asyncio.Task[None]] = {}

    async def _resolve(self, at: str) -> Address:
        station, routed, _ = at.rpartition("@")
        if not routed:
            return IPv4Address(endpoint(at))
        address = Address(station)
        # With the router known, the stack does not ask for it by broadcast.
        await self.app.nsap.update_router_references(None, IPv4Address(endpoint(at)), [address.addrNet])
        return address

    def read(
        self, wanted: Mapping[Target, Sequence[str]], patience_s: float | None = None
    ) -> dict[Target, Answer]:
        return self.call(self._on_each_device(wanted, self._read, patience_s))

    def write(self, orders: Mapping[Target, Order], patience_s: float | None = None) -> dict[Target, str]:
        return self.call(self._on_each_device(orders, self._write, patience_s))

    async def _on_each_device(
        self,
        items: Mapping[Target, Any],
        work: Callable[[str, dict[Target, Any], dict[Target, T]], Awaitable[None]],
        patience_s: float | None,
    ) -> dict[Target, T]:
        results: dict[Target, T] = {}
        by_device: dict[str, dict[Target, Any]] = {}
        for target, item in items.items():
            by_device.setdefault(target.at, {})[target] = item

        async def visit(at: str, own: dict[Target, Any]) -> None:
            if at in self.silent and patience_s is not None:
                if at not in self._probes or self._probes[at].done():
                    self._probes[at] = asyncio.create_task(self._probe(next(iter(own))))
                await asyncio.wait([self._probes[at]], timeout=patience_s)
                if at in self.silent:
                    return
            try:
                await work(at, own, results)
                self.silent.discard(at)
            except _SilentError:
                self.silent.add(at)

        await asyncio.gather(*(visit(at, own) for at, own in by_device.items()))
        return results

    async def _probe(self, target: Target) -> None:
        try:
            await self._read_one(target, "present-value")
        except _SilentError:
            return
        self.silent.discard(target.at)

    async def _ask(self, request: Awaitable[Any]) -> Any:
        """The answer, or the error that came in its place. bacpypes3's errors are not Exceptions."""
        try:
            async with asyncio.timeout(2 * self._timeout_s + 1):
                return await request
        except ErrorRejectAbortNack as error:
            if isinstance(error, AbortPDU) and error.reason == AbortReason.noResponse:
                raise _SilentError from None
            return error.with_traceback(None)
        except TimeoutError:
            raise _SilentError from None
        except Exception as error:  # an answer of the wrong type cannot be decoded
            return error.with_traceback(None)

    async def _read_one(self, target: Target, name: str) -> Any:
        address = self._addresses[target.at]
        return _plain(
            await self._ask(self.app.read_property(address, _object(target.object), _property(name)))
        )

    async def _read(
        self, at: str, wanted: dict[Target, Sequence[str]], results: dict[Target, Answer]
    ) -> None:
        targets = list(wanted)
        size = max(BATCH // max(map(len, wanted.values())), 1)
        for batch in (targets[first : first + size] for first in range(0, len(targets), size)):
            pairs = [(target, name) for target in batch for name in wanted[target]]
            values = None
            if at not in self._one_by_one and len(pairs) > 1:
                request = [
                    part for each in batch for part in (_object(each.object), [*map(_property, wanted[each])])
                ]
                answer = await self._ask(self.app.read_property_multiple(self._addresses[at], request))
                if isinstance(answer, RejectPDU):
                    self._one_by_one.add(at)
                elif isinstance(answer, list) and [row[:2] for row in answer] == [
                    (_object(target.object), _property(name)) for target, name in pairs
                ]:
                    values = [_plain(row[3]) for row in answer]
            if values is None:
                values = [await self._read_one(target, name) for target, name in pairs]
            for (target, name), value in zip(pairs, values, strict=True):
                results.setdefault(target, {})[name] = value

    async def _write(self, at: str, orders: dict[Target, Order], results: dict[Target, str]) -> None:
        for target, order in orders.items():
            value: Any = Null(()) if order.value is None else order.value
            if order.value is not None and target.object.startswith("binary"):
                value = round(order.value)
            request = self.app.write_property(
                self._addresses[at],
                _object(target.object),
                _property("present-value"),
                value,
                priority=order.priority,
            )
            answer = await self._ask(request)
            results[target] = "" if answer is None else _reason(answer)


def _reason(error: Any) -> str:
    return str(getattr(error, "errorCode", error)) or type(error).__name__


def _plain(value: Any) -> Any:
    """A property without bacpypes3's types, as `Answer` describes it."""
    if isinstance(value, ErrorType | BaseException):
        return Refusal(_reason(value))
    if isinstance(value, EngineeringUnits):
        return str(value)
    if isinstance(value, StatusFlags):
        names = {StatusFlags.fault: "faulty", StatusFlags.outOfService: "out of service"}
        return [name for bit, name in names.items() if bit < len(value) and value[bit]]
    if isinstance(value, PriorityArray | list):
        return [None if slot.null is not None else _plain(getattr(slot, slot._choice)) for slot in value]
    return float(value) if isinstance(value, int | float) else Refusal("no number")
