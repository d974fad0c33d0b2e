"""The client on the wire, and the points file. Every socket here is on 127.0.0.1."""

import gc
import socket
import struct
import sys
import threading

import pytest
from bacnet_kit import POINTS, SUPPLY, ZONE

from bldgctl.building.yaml_files.yamlfile import read_yaml
from bldgctl.errors import InputError
from bldgctl.field.bacnet.address import Target
from bldgctl.field.bacnet.client import BacnetClient
from bldgctl.field.bacnet.link import FLAGS, VALUE, Order
from bldgctl.field.bacnet.points import PointsFile

WHO_IS = bytes.fromhex("810a0008 0100 1008")
READ_DEVICE_NAME = bytes.fromhex("810a0011 0104 0005010c 0c023ffffe 194d")


def peer():
    made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.bind(("127.0.0.1", 0))
    made.settimeout(30)
    return made, f"127.0.0.1:{made.getsockname()[1]}"


def test_it_cannot_broadcast_and_answers_only_listed_addresses():
    (listed, at), (stranger, _) = peer(), peer()
    with listed, stranger, BacnetClient("127.0.0.1/32:0", [at], 1) as client:
        assert not client._socket.getsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST)
        for packet in (b"", b"\x81\x0a\xff", WHO_IS, READ_DEVICE_NAME):
            stranger.sendto(packet, client.own)
        for packet in (b"junk", READ_DEVICE_NAME):
            listed.sendto(packet, client.own)
        assert b"bldgctl" in listed.recv(1500)
        stranger.setblocking(False)
        with pytest.raises(BlockingIOError):
            stranger.recv(1500)


def test_a_device_behind_a_router_is_reached_with_no_search():
    """The router is a socket that answers with bytes laid out here, without bacpypes3."""
    router, at = peer()
    asked = []

    def answer():
        request, source = router.recvfrom(1500)
        asked.append(request)
        body = b"\x01\x08\x07\xd1\x01\x05\x30" + request[13:14] + b"\x0c" + request[15:22]
        body += b"\x3e\x44" + struct.pack(">f", 21.5) + b"\x3f"
        router.sendto(b"\x81\x0a" + struct.pack(">H", 4 + len(body)) + body, source)

    target = Target(f"2001:5@{at}", "analog-input,3")
    with router, BacnetClient("127.0.0.1/32:0", [target.at], 30) as client:
        threading.Thread(target=answer, daemon=True).start()
        assert client.read({target: (VALUE,)}) == {target: {VALUE: 21.5}}
    assert asked[0][:2] == b"\x81\x0a" and asked[0][4:11] == b"\x01\x24\x07\xd1\x01\x05\xff"


@pytest.mark.slow
def test_requests_and_refusals_leave_nothing_behind(device):
    wanted = {Target(device.at, name): (VALUE, FLAGS) for name in ("analog-input,1", "analog-input,77")}
    used = []
    with BacnetClient("127.0.0.1/32:0", [device.at], 30) as client:
        for _ in range(2):
            for _ in range(200):
                client.read(wanted)
                assert all(client.write({Target(device.at, "analog-value,77"): Order(1.0, 12)}).values())
            gc.collect()
            used.append(sys.getallocatedblocks())
    assert used[1] - used[0] < 200


def points(tmp_path, top="bind: 127.0.0.1", name=SUPPLY, **point):
    entry = {"at": "127.0.0.1:47809"} | POINTS.get(name, POINTS[ZONE]) | point
    (tmp_path / "p.yaml").write_text(f"{top}\npoints:\n  {name}: {entry}\n")
    return read_yaml(tmp_path / "p.yaml", PointsFile)


@pytest.mark.parametrize("spelling", ["analog-value,1", "analogValue:1", "AV1", "Analog Value 1", "av-1"])
def test_an_object_may_be_spelt_as_workstations_do(tmp_path, spelling):
    assert points(tmp_path, object=spelling).points[SUPPLY].object == "analog-value,1"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        *(({"top": f"bind: 127.0.0.1\npriority: {n}"}, "life safety and operators") for n in (0, 1, 8)),
        ({"top": "bind: 127.0.0.1\npriority: 17"}, "16"),
        ({"top": "priority: 12"}, "'bind' is missing"),
        ({"top": "bind: 0.0.0.0"}, "one machine"),
        ({"top": "bind: localhost"}, "not an IPv4 address"),
        ({"at": "255.255.255.255"}, "one machine"),
        ({"at": "*"}, "not an IPv4 address"),
        ({"at": "2001:*@127.0.0.1"}, "one device behind a router"),
        ({"top": "bind: 127.0.0.1/8", "at": "127.255.255.255"}, "broadcast"),
        ({"at": "127.0.0.1"}, "`bind` itself"),
        ({"unit": "cfm"}, "degC, degF, K"),
        ({"object": "multi-state-value,1"}, "The types are"),
        ({"name": "A@zone_temperature_sensor"}, "Did you mean 'zone_air_temperature_sensor'"),
        ({"top": "bind: 127.0.0.1\nheartbeat: {at: '127.0.0.1:47809', object: AV1}"}, "its own object"),
    ],
)
def test_a_file_that_is_unsafe_or_unclear_is_refused_before_any_socket_opens(tmp_path, change, words):
    with pytest.raises(InputError, match=words.replace("*", ".")):
        points(tmp_path, **change)
