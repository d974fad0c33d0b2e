"""A synthetic building of two rooms, whose logs come from a model that shares no code with bldgctl."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bldgctl.building.directory import CALIBRATION, open_building
from bldgctl.calibration.neural.train import train_neural
from bldgctl.floorplan.onboard import onboard
from bldgctl.telemetry.import_files import import_files
from bldgctl.twin.model import describe, uncalibrated_twin

SPLIT = {"train": ["2023-05-01/2023-05-09"], "validate": ["2023-05-09/2023-05-12"]}


def two_rooms():
    """Eleven days at 15 minutes, from air and mass temperatures stepped each minute, with two gaps."""
    random, minutes = np.random.default_rng(0), 11 * 1440
    hour = np.arange(minutes) / 60
    outside = 12 - 6 * np.cos(2 * np.pi * (hour - 3) / 24) + 3 * np.sin(hour / 17)
    heat = random.uniform(-1000, 1800, (minutes // 180, 2)).repeat(180, 0)
    air, mass, logged = np.full(2, 21.0), np.full(2, 21.0), []
    for minute in range(minutes):
        stored = np.array([300, 200]) * (air - mass)
        leaked = np.array([50, 35]) * (air - outside[minute]) + 40 * (air - air[::-1])
        air, mass = air + 60 * (heat[minute] - stored - leaked) / 1.2e6, mass + 60 * stored / 8e6
        logged.append(air)
    table = {"weather@outside_air_temperature_sensor [degC]": outside[14::15]}
    for zone, name in enumerate("AB"):
        table[f"{name}@zone_air_temperature_sensor [degC]"] = np.array(logged)[14::15, zone]
        table[f"{name}@hvac_heat_rate [W]"] = heat[14::15, zone]
    times = pd.date_range("2023-05-01", periods=minutes // 15, freq="15min", tz="UTC", name="time")
    logs = pd.DataFrame(table, times)
    logs.loc["2023-05-03 04:00":"2023-05-03 13:00", "A@zone_air_temperature_sensor [degC]"] = np.nan
    return logs.drop(logs["2023-05-06 10:00":"2023-05-06 10:30"].index)


@dataclass
class Rooms:
    root: Path
    logs: pd.DataFrame
    result: dict

    @property
    def file(self):
        return self.root / "T/models/modnn.safetensors"

    def log(self, table):
        table.to_csv(self.root / "logs.csv", date_format="%Y-%m-%dT%H:%M:%S+00:00")
        import_files("T", [self.root / "logs.csv"], replace=True, root=self.root)

    def calibrate(self, **params):
        """A calibration with these parameters, whose band is 0.1 K for an hour and 0.3 K for the next."""
        building = open_building("T", self.root)
        twin = uncalibrated_twin(building)
        model = describe(replace(twin, params=twin.params | params))
        result = {"physics": "full", "model": model, "bands": {"half_width_by_hour": [0.1, 0.3]}}
        building.write_result(CALIBRATION, result, building.provenance([], synthetic=True))

    def train(self, **options):
        return train_neural("T", **SPLIT | {"steps": 150, "root": self.root} | options)


@pytest.fixture(scope="session")
def _trained(tmp_path_factory):
    rooms = Rooms(tmp_path_factory.mktemp("neural"), two_rooms(), {})
    onboard(zones="A,B", name="T", area=80, timezone="UTC", lat=50, lon=0, root=rooms.root)
    rooms.log(rooms.logs)
    rooms.result = rooms.train()
    return rooms


@pytest.fixture
def rooms(_trained, root):
    """A copy of the building `T`, with ModNN trained, in the default workspace."""
    shutil.copytree(_trained.root, root, dirs_exist_ok=True)
    return Rooms(root, _trained.logs.copy(), _trained.result)
