"""Tables written from known series, in many styles. Each column is read rightly or not at all."""

import random
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from bldgctl.building import fields as f
from bldgctl.building.directory import building_at
from bldgctl.errors import InputError
from bldgctl.telemetry.import_files import import_files
from bldgctl.telemetry.table import load_telemetry, store, write_csv
from bldgctl.telemetry.units import FIELDS

ZONES = [
    ["VAV-1", "VAV-2", "VAV-10"],
    ["Level -1", "Level 1", "Level 2"],
    ["FlatA", "FlatC", "FlatF"],
    ["Zone A", "Zone C", "Zone F"],
    ["Room 1", "Room 1 East", "North Room 1"],
    ["1/101", "2/101", "1/102"],
    ["Room (1)", "Room (2)", "Lab [2]"],
    ["Kitchen", "Old Kitchen", "Main Hall"],
    ["Büro 1", "Café", "Кухня"],
    ["1-1", "1-01", "11"],
    ["VAV 2-1", "VAV 2-1A", "VAV 21"],
    ["A", "B", "C"],
    ["Unit S", "Unit H", "Unit K"],
    ["RM101", "RM101A", "RM1011"],
]
# Each field's names, its level and its daily swing, in the stored unit.
OF_ZONES = {
    f.ZONE_TEMPERATURE: (["ZN-T", "Zone Temp", "SpaceTemp", "room_temperature", "Temp"], 22, 1.5),
    f.COOLING_SETPOINT: (["ACTCLGSP", "Cooling Setpoint", "ClgStpt"], 24.5, 0.5),
    f.AIRFLOW: (["SUPFLOW", "Airflow", "Supply Air Flow"], 0.25, 0.1),
    f.DAMPER: (["DPR-O", "Damper Position", "DmprPos"], 55, 30),
    f.DISCHARGE_TEMPERATURE: (["DA-T", "Discharge Air Temp"], 16, 3),
}
OTHERS = {
    ("AHU-1", f.SUPPLY_TEMPERATURE): (["AHU-1 SAT", "AHU-1_SupplyAirTemp", "AHU-1.DA-T"], 13, 1),
    ("AHU-1", f.FAN_SPEED): (["AHU-1 SF-O", "AHU-1 Supply Fan Speed"], 60, 25),
    ("AHU-1", f.FAN_POWER): (["AHU-1 Fan Power", "AHU-1 Supply Fan Energy"], 4000, 1500),
    ("weather", f.OUTSIDE_TEMPERATURE): (["OAT", "Outdoor Air Temp", "T_ext", "temperature_2m"], 12, 6),
    ("meter", f.GAS_POWER): (["Gas", "Natural gas usage"], 30_000, 12_000),
}
DECOYS = {
    "{} Zone Temp Alarm Limit": 28, "{} Max Flow": 900, "{} Coil Temp": 24, "{} Unocc Cooling Setpoint": 28,
    "{} Temp Offset": 1, "{} Flow Coefficient": 2, "{} Damper Runtime": 40, "{} CO2 Savings": 700,
    "Freezer Temp": -18, "Pool Temp": 27, "Panel Temp": 24, "Solar Tank Temp": 45, "Sun Azimuth": 180,
    "OAT Lockout": 13, "Feels Like Outdoor Temp": 11, "Exhaust Fan Speed": 70, "Gas Price": 3,
    "Fan Vibration": 2, "Lift Power": 3, "AHU-1 Cooling Coil Leaving Temp": 11, "Outdoor Temp Tomorrow": 14,
}  # fmt: skip
# How to write each stored unit in another.
UNITS = {
    "degC": {"°C": lambda x: x, "°F": lambda x: x * 1.8 + 32, "K": lambda x: x + 273.15},
    "m3/s": {"cfm": lambda x: x * 2118.880003, "L/s": lambda x: x * 1000, "m³/h": lambda x: x * 3600},
    "%": {"%": lambda x: x, "fraction": lambda x: x / 100},
    "W": {"kW": lambda x: x / 1000, "W": lambda x: x, "kWh": lambda x: x / 2000, "Wh": lambda x: x / 2},
}
STEP = pd.Timedelta("30min")


@dataclass
class Column:
    device: str
    field: str | None
    name: str
    unit: str
    cells: np.ndarray
    truth: np.ndarray


def make_columns(chance, zones, rows):
    noise = np.random.default_rng(chance.randrange(2**32))
    imperial, stated = chance.random() < 0.4, chance.random() < 0.7
    shape = chance.choice(["{0} {1}", "{0}_{1}", "{0}.{1}", "{0}/{1}", "{0}: {1}", "{0} - {1}"])
    wanted = {}
    for field in [f.ZONE_TEMPERATURE, *chance.sample(list(OF_ZONES)[1:], chance.randrange(4))]:
        names, *sizes = OF_ZONES[field]
        name = chance.choice(names)
        wanted |= {(zone, field): ([shape.format(zone, name)], *sizes) for zone in zones}
    wanted |= dict(chance.sample(list(OTHERS.items()), chance.randrange(len(OTHERS))))
    units = {base: chance.choice(list(ways)) for base, ways in UNITS.items()}
    units |= {"degC": "°F", "m3/s": "cfm"} if imperial or (units["degC"] == "°F" and not stated) else {}
    columns = []
    for (device, field), (names, level, swing) in wanted.items():
        truth = level + swing * (np.sin(np.arange(rows) * np.pi / 24) + noise.normal(0, 0.1, rows))
        unit = units[FIELDS[field]]
        cells = UNITS[FIELDS[field]][unit](truth)
        if unit.endswith("Wh") and chance.random() < 0.5:
            cells = 50_000 + cells.cumsum()
        columns.append(Column(device, field, chance.choice(names), unit * stated, cells, truth))
    for name, level in chance.sample(list(DECOYS.items()), 4):
        cells = level * (1 + noise.normal(0, 0.02, rows))
        columns.append(Column("", None, name.format(zones[0]), "", cells, cells))
    chance.shuffle(columns)
    return columns


def write(folder, columns, index, chance):
    """Stamps end their step, or give its start and end."""
    form = chance.choice(["%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%Y-%m-%dT%H:%M%z"])
    starts, ends = (index - STEP).strftime(form), index.strftime(form)
    times = pd.DataFrame(
        chance.choice(
            [
                {"Timestamp": ends},
                {"Timestamp": ends},
                {"Time (UTC)": index.tz_convert("UTC").strftime("%Y-%m-%d %H:%M")},
                {"From": starts, "To": ends},
                {"Period": starts + " to " + ends},
            ]
        )
    )
    layout = chance.choice(["wide", "wide", "unit columns", "long", "files"])
    heading = {c.name: f"{c.name} ({c.unit})" if c.unit else c.name for c in columns}
    options = chance.choice([{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}]) | {"index": False}
    if layout == "long":
        tables = [pd.concat(times.assign(Point=c.name, Value=c.cells, Unit=c.unit) for c in columns)]
    elif layout == "files":
        tables = [times.assign(**{heading[c.name]: c.cells}) for c in columns]
    elif layout == "wide":
        tables = [times.assign(**{heading[c.name]: c.cells for c in columns})]
    else:
        parts = [pd.DataFrame({c.name: c.cells} | ({"Units": c.unit} if c.unit else {})) for c in columns]
        tables = [pd.concat([times, *parts], axis=1)]
    folder.mkdir()
    for number, table in enumerate(tables):
        table.to_csv(folder / f"export_{number}.csv", **options)


def trial(seed, folder):
    """The share of the real columns that were read. Any that is read wrongly fails."""
    chance = random.Random(seed)
    zones, zone = ZONES[seed % len(ZONES)], chance.choice(["America/Chicago", "Europe/Berlin", "Asia/Tokyo"])
    start = chance.choice(["2023-07-13", "2023-03-25", "2023-11-04 12:00", "2023-12-30"])
    index = pd.date_range(pd.Timestamp(start, tz=zone), periods=72, freq=STEP)
    columns = make_columns(chance, zones, len(index))
    write(folder / "logs", columns, index, chance)
    for name in "AB":
        (folder / name).mkdir()
        (folder / name / "building.yaml").write_text(f"timezone: {zone}")
        if seed // len(ZONES) % 2:
            lines = "".join(f'- {{name: "{name}", type: vav}}\n' for name in zones)
            (folder / name / "devices.yaml").write_text(f"devices:\n{lines}", encoding="utf-8")
    try:
        result = import_files("A", [folder / "logs"], root=folder)
    except InputError:
        return 0.0
    table = load_telemetry(building_at("A", folder)).table
    truths = {f.column(c.device, c.field): c.truth for c in columns if c.field}
    assert set(table) <= set(truths)
    assert table.index.isin(index).all()
    for name, values in table.reindex(index).items():
        assert values.count() >= len(index) - 3
        np.testing.assert_allclose(values.dropna(), truths[name][values.notna()], rtol=1e-6, err_msg=name)
    import_files("B", [folder / "logs"], root=folder, points_map=result["map"])
    pd.testing.assert_frame_equal(load_telemetry(building_at("B", folder)).table, table, check_like=True)
    return len(table.columns) / len(truths)


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(3))
def test_a_column_is_read_rightly_or_left_unused_and_the_map_reads_back(batch, tmp_path_factory):
    seeds = range(28 * batch, 28 * (batch + 1))
    assert np.mean([trial(seed, tmp_path_factory.mktemp(f"seed{seed}-")) for seed in seeds]) > 0.8


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.slow
def test_what_we_write_imports_to_the_same_values(seed, form, tmp_path):
    chance, noise = random.Random(seed), np.random.default_rng(seed)
    index = pd.date_range("2023-11-04 20:00Z", periods=60, freq=chance.choice(["5min", "7min", "1h"]))
    devices = [*chance.choice(ZONES), "=SUM(1)", "-1", 'say "x", y', "{n} *"]
    levels = {"degC": 20, "%": 0.5, "W": 30, "W/m2": 1, "m3/s": 9, "Pa": 2, "ppm": 600, "": 1}
    table = pd.DataFrame(
        {
            f.column(chance.choice(devices), field): levels[FIELDS[field]]
            * noise.uniform(0.9, 1, 60).round(4)
            for field in chance.sample(list(FIELDS), 12)
        },
        index,
    )
    table.iloc[1:-1] = table.iloc[1:-1].mask(noise.random((58, 12)) < 0.3)
    (tmp_path / "A").mkdir()
    (tmp_path / "A/building.yaml").write_text("timezone: America/Chicago")
    store(building_at("A", tmp_path), table, synthetic=False)
    write_csv(table, tmp_path / "A/telemetry.csv", "America/Chicago", synthetic=False)
    import_files("B", [tmp_path / f"A/telemetry.{form}"], root=tmp_path, timezone="UTC", strict=True)
    again = load_telemetry(building_at("B", tmp_path)).table
    assert list(again.index) == list(index)
    np.testing.assert_allclose(again[table.columns], table, rtol=1e-7)
