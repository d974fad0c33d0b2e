"""The demo's building: an imaginary two-storey office, as drawings and a list of devices."""

from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image, ImageDraw, ImageFont

from bldgctl.building.devices import Device, Devices
from bldgctl.building.files import atomic, write_text
from bldgctl.building.yaml_files.editing import fresh_text

SITE: dict[str, Any] = {
    "scale": 0.025,
    "cell": 0.25,
    "timezone": "America/Los_Angeles",
    "lat": 37.4,
    "lon": -122.1,
    "north": 0,
}
"""The options of `onboard`."""
WIDTH_M, DEPTH_M, MARGIN_M = 24, 14, 1.5
OUTER_WALL_M, INNER_WALL_M, DOOR_M = 0.35, 0.15, 0.9
CORRIDOR_M = (6, 8)


class Room(NamedTuple):
    """In metres from the north-west corner."""

    label: str
    left: float
    right: float
    top: float
    bottom: float
    vavs: int = 1


def _floor(
    north: list[tuple[str, float, float, int]], south: list[tuple[str, float, float, int]]
) -> list[Room]:
    first, last = CORRIDOR_M
    return [
        *(Room(label, left, right, 0, first, vavs) for label, left, right, vavs in north),
        *(Room(label, left, right, last, DEPTH_M, vavs) for label, left, right, vavs in south),
        Room("Corridor", 0, WIDTH_M, first, last),
    ]


FLOORS = (
    _floor(
        north=[("Meeting", 0, 8, 1), ("Stair", 8, 12, 0), ("Workshop", 12, 24, 1)],
        south=[("Lobby", 0, 10, 1), ("Kitchen", 10, 16, 1), ("Training", 16, 24, 1)],
    ),
    _floor(
        north=[("Library", 0, 8, 1), ("Stair", 8, 12, 0), ("Office", 12, 18, 1), ("Office", 18, 24, 1)],
        south=[("Open plan", 0, 24, 2)],
    ),
)


def _px(*metres: float) -> Any:
    """A point or a box, in pixels."""
    return tuple(round((MARGIN_M + value) / SITE["scale"]) for value in metres)


def _drawing(number: int, rooms: list[Room]) -> Image.Image:
    """Black walls, blue windows, doorways and labels."""
    width, depth = _px(WIDTH_M + MARGIN_M, DEPTH_M + MARGIN_M)
    image = Image.new("RGB", (width, depth), "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(15)

    def wall(
        left: float, top: float, right: float, bottom: float, thick: float, colour: str = "black"
    ) -> None:
        half = thick / 2
        pen.rectangle(_px(left - half, top - half, right + half, bottom + half), colour)

    for label, left, right, top, bottom, _ in rooms:
        for y in (top, bottom):
            wall(left, y, right, y, OUTER_WALL_M if y in (0, DEPTH_M) else INNER_WALL_M)
        for x in (left, right):
            wall(x, top, x, bottom, OUTER_WALL_M if x in (0, WIDTH_M) else INNER_WALL_M)
        pen.text(_px((left + right) / 2, (top + bottom) / 2), label, "#444", font, "mm")
    for _, left, right, top, bottom, vavs in rooms:
        if (top, bottom) == CORRIDOR_M:
            continue
        outer, inner = (top, bottom) if top == 0 else (bottom, top)
        wall(left + 1, inner, left + 1 + DOOR_M - INNER_WALL_M, inner, INNER_WALL_M, "white")
        bays = round((right - left) / 4) if vavs else 0
        for bay in range(bays):
            middle = left + (bay + 0.5) * (right - left) / bays
            wall(middle - 0.8, outer, middle + 0.8, outer, OUTER_WALL_M, "#3d8fe0")
    pen.text(_px(0, DEPTH_M + MARGIN_M / 2), f"Demo office, floor {number}", "#444", font, "lm")
    return image


def _devices() -> list[Device]:
    devices = [Device(name="HWS", type="boiler")]
    for number, rooms in enumerate(FLOORS, 1):
        handler = f"AHU-{number}"
        places = [
            _px(room.left + (box + 0.5) * (room.right - room.left) / room.vavs, (room.top + room.bottom) / 2)
            for room in rooms
            for box in range(room.vavs)
        ]
        devices.append(Device(name=handler, type="air_handler"))
        devices += [
            Device(name=f"VAV-{number}{box:02}", type="vav", floor=number, at=at, air_handler=handler)
            for box, at in enumerate(places, 1)
        ]
    return devices


def write_office(folder: Path) -> tuple[list[Path], Path]:
    """Write what a user would bring. Returns the drawings, lowest floor first, and the devices file."""
    drawings = [folder / f"floor{number}.png" for number in range(1, len(FLOORS) + 1)]
    for number, (path, rooms) in enumerate(zip(drawings, FLOORS, strict=True), 1):
        with atomic(path) as scratch:
            _drawing(number, rooms).save(scratch)
    write_text(folder / "devices.yaml", fresh_text(Devices(devices=tuple(_devices()))))
    return drawings, folder / "devices.yaml"
