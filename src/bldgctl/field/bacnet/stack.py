"""A bacpypes3 application on one socket of our own, in a thread of its own.

bacpypes3's own transport allows broadcasts, shares its port, and retries a failed bind for ever. This one
cannot broadcast, and can be limited to a list of peers.
"""

import asyncio
import socket
import threading
from collections.abc import Callable, Collection, Coroutine
from contextlib import suppress
from typing import Any, Self, TypeVar

from bacpypes3.app import Application
from bacpypes3.appservice import ApplicationServiceAccessPoint
from bacpypes3.comm import Server, bind
from bacpypes3.ipv4.bvll import BVLLCodec
from bacpypes3.ipv4.service import BIPNormal
from bacpypes3.local.device import DeviceObject
from bacpypes3.netservice import NetworkServiceAccessPoint, NetworkServiceElement
from bacpypes3.pdu import PDU, Address, IPv4Address

from bldgctl.errors import InputError
from bldgctl.field.bacnet.address import Endpoint

T = TypeVar("T")

VENDOR = 999
"""The vendor number under which bacpypes3 keeps its local objects."""


class _Unicast(Server, asyncio.DatagramProtocol):
    def __init__(self, own: Endpoint, peers: Collection[Endpoint] | None) -> None:
        super().__init__()
        self.own, self.peers = IPv4Address(own), peers
        self.tasks: set[asyncio.Task[None]] = set()

    def connection_made(self, transport: Any) -> None:
        self.transport = transport

    def datagram_received(self, data: bytes, source: Any) -> None:
        if self.peers is None or source in self.peers:
            pdu = PDU(data, source=IPv4Address(source), destination=self.own)
            task = asyncio.create_task(self._pass_up(pdu))
            self.tasks.add(task)
            task.add_done_callback(self.tasks.discard)

    async def _pass_up(self, pdu: PDU) -> None:
        with suppress(Exception):  # a packet that cannot be decoded counts as lost
            await self.response(pdu)

    async def indication(self, pdu: PDU) -> None:
        if pdu.pduDestination.addrType == Address.localStationAddr:
            octets = bytes(pdu.pduDestination.addrAddr)
            peer = socket.inet_ntoa(octets[:4]), int.from_bytes(octets[4:], "big")
            if self.peers is None or peer in self.peers:
                self.transport.sendto(bytes(pdu.pduData), peer)


class Stack:
    """A context manager. `app` may be used only within the coroutines given to `call`."""

    def __init__(
        self,
        own: Endpoint,
        device: Callable[[], DeviceObject],
        *,
        peers: Collection[Endpoint] | None,
        kind: type[Application] = Application,
    ) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(own)
        except OSError as error:
            self._socket.close()
            raise InputError(
                f"Cannot listen on {own[0]}:{own[1]}: {error.strerror}. Give an address of this machine, "
                "and a port that no other program uses."
            ) from None
        self.own: Endpoint = self._socket.getsockname()
        # Windows' default loop stops receiving after a packet is sent to a closed port.
        self._loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="bacnet", daemon=True)
        self._thread.start()
        self.call(self._open(device, peers, kind))

    async def _open(
        self, device: Callable[[], DeviceObject], peers: Collection[Endpoint] | None, kind: type[Application]
    ) -> None:
        self._wire = _Unicast(self.own, peers)
        await self._loop.create_datagram_endpoint(lambda: self._wire, sock=self._socket)
        self.app: Any = kind()
        own, link = device(), BIPNormal()
        self.app.asap = ApplicationServiceAccessPoint(own, self.app.device_info_cache)
        self.app.nsap, self.app.nse = NetworkServiceAccessPoint(), NetworkServiceElement()
        bind(self.app.nse, self.app.nsap)
        bind(self.app, self.app.asap, self.app.nsap)
        bind(link, BVLLCodec(), self._wire)
        self.app.nsap.bind(link, address=IPv4Address(self.own))
        self.app.add_object(own)

    def call(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _close(self) -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        self._wire.transport.close()
        await asyncio.sleep(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.call(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
