"""Addresses and object names as the points file spells them. Nothing here needs bacpypes3."""

import re
from importlib.util import find_spec
from ipaddress import IPv4Address, IPv4Interface
from typing import NamedTuple

from bldgctl.errors import InputError

PORT = 47808
OBJECT_TYPES = {
    "ai": "analog-input",
    "ao": "analog-output",
    "av": "analog-value",
    "bi": "binary-input",
    "bo": "binary-output",
    "bv": "binary-value",
    "lav": "large-analog-value",
    "acc": "accumulator",
}

Endpoint = tuple[str, int]
"""An IPv4 address and a UDP port."""


class Target(NamedTuple):
    """One object on one device, in the spellings of `device_address` and `object_name`."""

    at: str
    object: str

    def __str__(self) -> str:
        return f"{self.object} at {self.at}"


def require_bacpypes() -> None:
    if find_spec("bacpypes3") is None:
        raise InputError("BACnet needs the bacnet extra. Run `pip install '.[bacnet]'` in the checkout.")


def _interface(text: str) -> tuple[IPv4Interface, int]:
    host, colon, port = text.partition(":")
    try:
        interface, number = IPv4Interface(host.strip()), int(port) if colon else PORT
    except ValueError:
        raise ValueError(f"'{text}' is not an IPv4 address and port. Write it as 192.0.2.10:{PORT}") from None
    ip = interface.ip
    if ip.is_unspecified or ip.is_multicast or ip.is_reserved or is_broadcast(ip, interface):
        raise ValueError(f"'{text}' is not the address of one machine. Give that machine's own")
    if not 0 <= number < 2**16:
        raise ValueError(f"'{text}' has a port above 65535. BACnet's usual port is {PORT}")
    return interface, number


def is_broadcast(ip: IPv4Address, interface: IPv4Interface) -> bool:
    return interface.network.prefixlen < 31 and ip == interface.network.broadcast_address


def bind_address(text: str) -> str:
    """`HOST/PREFIX:PORT`. The prefix is 32 if it is left out."""
    interface, port = _interface(text)
    return f"{interface}:{port}"


def device_address(text: str) -> str:
    """`HOST:PORT`, or `NETWORK:MAC@HOST:PORT` for a device behind the router at that address."""
    station, routed, host = text.rpartition("@")
    interface, port = _interface(host)
    if not port:
        raise ValueError(f"'{text}' has the port 0. BACnet's usual port is {PORT}")
    if not routed:
        return f"{interface.ip}:{port}"
    found = re.fullmatch(r"(\d+):(\d+)", station.strip())
    if not found or not 0 < int(found[1]) < 65535 or int(found[2]) >= 255:
        raise ValueError(
            f"'{text}' is not one device behind a router. Write its network and MAC address, then the "
            f"router: 2001:5@192.0.2.10:{PORT}"
        )
    return f"{int(found[1])}:{int(found[2])}@{interface.ip}:{port}"


def endpoint(address: str) -> Endpoint:
    """Where packets go, for an address in either spelling above."""
    host, _, port = address.rpartition("@")[2].partition(":")
    return host.partition("/")[0], int(port)


def object_name(text: str) -> str:
    """`analog-value,1`, from that or from `analogValue:1` or `AV1`."""
    kinds = OBJECT_TYPES | {kind.replace("-", ""): kind for kind in OBJECT_TYPES.values()}
    found = re.fullmatch(r"([a-z]+)[,:]?(\d{1,7})", re.sub(r"[\s_-]", "", text.lower()))
    if not found or found[1] not in kinds or int(found[2]) >= 2**22 - 1:
        raise ValueError(
            f"'{text}' is not an object that can be used. Write its type and number in quotes, as "
            f'"analog-input,1". The types are {", ".join(OBJECT_TYPES.values())}'
        )
    return f"{kinds[found[1]]},{int(found[2])}"
