"""A small building's readings, and the means to import them."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bldgctl.building.directory import building_at
from bldgctl.telemetry.import_files import import_files
from bldgctl.telemetry.table import load_telemetry

ZONE = "America/Chicago"
TEMPERATURE = "VAV-1@zone_air_temperature_sensor"
FLOW = "VAV-1@supply_air_flowrate_sensor"
OUTSIDE = "weather@outside_air_temperature_sensor"
CFM = 0.3048**3 / 60


@dataclass
class Imported:
    table: pd.DataFrame
    result: dict

    @property
    def said(self):
        return "\n".join(self.result["warnings"])

    def local(self, zone=ZONE):
        return [f"{time:%Y-%m-%d %H:%M}" for time in self.table.index.tz_convert(zone)]


def read(*paths, timezone=ZONE, **options):
    """Import into a new building."""
    with tempfile.TemporaryDirectory() as root:
        result = import_files("A", paths, root=root, timezone=timezone, **options)
        return Imported(load_telemetry(building_at("A", root)).table, result)


def read_text(text, *, name="log.csv", encoded="utf-8", points=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(text.encode(encoded))
        if points:
            options["points_map"] = Path(folder, "map.yaml")
            options["points_map"].write_text(points, encoding="utf-8")
        return read(Path(folder, name), **options)


def read_frame(frame, **options):
    """Import a table with a time index, written with offsets."""
    return read_text(frame.to_csv(index_label="time"), **options)


def times(rows, step="15min", start="2023-07-13", zone=ZONE):
    return pd.date_range(pd.Timestamp(start, tz=zone), periods=rows, freq=step)


def readings(index, seed=0):
    """Readings as a building would export them, in °F and cfm."""
    random = np.random.default_rng(seed)
    wave = np.sin(np.arange(len(index)) / 15)
    columns = {
        "VAV-1 ZN-T": (72 + 2 * wave + random.normal(0, 0.2, len(index))).round(2),
        "VAV-1 SUPFLOW": (1000 + 400 * wave + random.normal(0, 20, len(index))).round(1),
        "OAT": (60 - 15 * wave + random.normal(0, 0.2, len(index))).round(2),
    }
    return pd.DataFrame(columns, index=index)


def in_si(raw):
    columns = {
        TEMPERATURE: (raw["VAV-1 ZN-T"] - 32) / 1.8,
        FLOW: raw["VAV-1 SUPFLOW"] * CFM,
        OUTSIDE: (raw["OAT"] - 32) / 1.8,
    }
    return pd.DataFrame(columns).tz_convert("UTC")


def assert_same(table, expected):
    assert sorted(table.columns) == sorted(expected.columns)
    assert list(table.index) == list(expected.index)
    np.testing.assert_allclose(table[expected.columns], expected, rtol=1e-7, atol=1e-9)
