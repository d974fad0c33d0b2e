"""What a synthetic building is like, drawn from a seed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.constants import foot

from bldgctl.building.devices import Device

ZONES = (5, 300)
PAPER = {
    "SB1": (93_858, 2, 173),
    "SB2": (62_613, 1, 144),
    "SB3": (118_086, 3, 281),
    "SB4": (50_852, 6, 128),
    "SB5": (5_500, 2, 11),
    "SB6": (5_120, 1, 6),
    "SB7": (76_000, 5, 148),
    "SB8": (74_631, 5, 119),
    "SB9": (90_650, 5, 136),
    "SB10": (86_150, 4, 231),
    "SB11": (58_217, 4, 101),
}
"""Square feet, floors and devices, from the table of buildings in the Smart Buildings paper."""
VAV_SHARE = 2 / 3
"""Of a preset's devices. The paper does not say what kinds they are."""
PLACES = (
    ("America/New_York", 25.8, -80.2),  # Miami
    ("America/Chicago", 30.3, -97.7),  # Austin
    ("America/Phoenix", 33.4, -112.1),
    ("America/New_York", 33.7, -84.4),  # Atlanta
    ("America/Los_Angeles", 37.4, -122.1),  # Mountain View
    ("America/Denver", 39.7, -105.0),
    ("America/New_York", 40.7, -74.0),
    ("America/Chicago", 41.9, -87.6),
    ("America/Chicago", 45.0, -93.3),  # Minneapolis
    ("America/Los_Angeles", 47.6, -122.3),  # Seattle
    ("America/Edmonton", 53.5, -113.5),
)


@dataclass(frozen=True)
class Design:
    name: str
    seed: int
    area_m2: float
    floors: int
    zones: int
    handlers: int
    sensors: int = 0
    hot_water: bool = True
    """Without it, reheat is electric and the air handlers burn gas."""

    def config(self) -> dict[str, Any]:
        """The keys of building.yaml."""
        random = np.random.default_rng([self.seed, 1])
        timezone, latitude, longitude = PLACES[random.integers(len(PLACES))]
        low = 20 + int(random.integers(4)) / 2
        return {
            "timezone": timezone,
            "latitude": latitude,
            "longitude": longitude,
            "north_deg": int(random.integers(-180, 180)),
            "floor_height_m": round(random.uniform(2.8, 4.0), 1),
            "schedule": {
                "comfort_hours": [int(random.integers(5, 7)), int(random.integers(18, 21))],
                "comfort_band_c": [low, low + int(random.integers(5, 8)) / 2],
                "setback_band_c": [16, 27],
                "area_per_person_m2": int(random.integers(14, 31)),
            },
        }

    def devices(self, rooms: tuple[str, ...]) -> list[Device]:
        """A VAV in each room. Each air handler serves a run of neighbouring rooms."""
        random = np.random.default_rng([self.seed, 2])
        devices = [Device(name="HWS", type="boiler")] if self.hot_water else []
        for number, served in enumerate(np.array_split(rooms, self.handlers), 1):
            handler = Device(
                name=f"AHU-{number}",
                type="air_handler",
                heating="hot_water" if self.hot_water else "gas",
                min_outside_air=round(random.uniform(0.15, 0.3), 2),
                economizer=random.random() < 0.8,
            )
            box: dict[str, Any] = {
                "air_handler": handler.name,
                "min_flow_fraction": round(random.uniform(0.15, 0.35), 2),
                "reheat": "hot_water" if self.hot_water else "electric",
            }
            boxes = (Device(name=f"VAV-{room}", type="vav", room=room, **box) for room in served.tolist())
            devices += [handler, *boxes]
        sensed = sorted(random.choice(rooms, self.sensors, replace=False).tolist())
        return devices + [Device(name=f"T-{room}", type="sensor", room=room) for room in sensed]


def random_design(seed: int) -> Design:
    random = np.random.default_rng([seed, 0])
    zones = round(math.exp(random.uniform(*np.log(ZONES))))
    return Design(
        name=f"synthetic-{seed:03d}",
        seed=seed,
        area_m2=zones * random.uniform(30, 70),
        floors=int(random.integers(1, min(6, zones // 5), endpoint=True)),
        zones=zones,
        handlers=int(random.integers(1, min(6, 1 + zones // 8), endpoint=True)),
        hot_water=random.random() < 0.8,
    )


def paper_designs() -> list[Design]:
    designs = []
    for seed, (name, (square_feet, floors, devices)) in enumerate(PAPER.items(), 2**30):
        zones = round(VAV_SHARE * devices)
        handlers = math.ceil(zones / 50)
        sensors = devices - zones - handlers - 1
        designs.append(
            Design(
                name=f"synthetic-{name}",
                seed=seed,
                area_m2=square_feet * foot**2,
                floors=floors,
                zones=zones,
                handlers=handlers,
                sensors=sensors,
            )
        )
    return designs
