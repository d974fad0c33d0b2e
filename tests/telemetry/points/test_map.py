"""Guessing what points are, and the map that corrects the guesses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from importing_kit import OUTSIDE, TEMPERATURE, assert_same, read, read_frame, readings, times

from bldgctl.building import fields
from bldgctl.building.directory import building_at
from bldgctl.errors import InputError
from bldgctl.telemetry.table import load_telemetry


def frame(**levels):
    return pd.DataFrame({name: level + np.arange(8) / 10 for name, level in levels.items()}, times(8))


@pytest.mark.parametrize(
    ("name", "level", "device", "field", "first"),
    [
        ("VAV-3_ZN-T", 68, "VAV-3", fields.ZONE_TEMPERATURE, 20),
        ("NAE-1:FC-1.VAV-204.ZN-T", 68, "VAV-204", fields.ZONE_TEMPERATURE, 20),
        ("/Drivers/Bacnet/VAV_1_09/points/SpaceTemp", 68, "VAV_1_09", fields.ZONE_TEMPERATURE, 20),
        ("T_Room_202_Avg", 68, "Room_202", fields.ZONE_TEMPERATURE, 20),
        ("Kitchen Room Temperature", 20, "Kitchen", fields.ZONE_TEMPERATURE, 20),
        ("Raum 12 Temperatur", 20, "Raum 12", fields.ZONE_TEMPERATURE, 20),
        ("RM101 TEMP", 68, "RM101", fields.ZONE_TEMPERATURE, 20),
        ("VAV-3 SUPFLOW (L/s)", 200, "VAV-3", fields.AIRFLOW, 0.2),
        ("VAV-3 Discharge Air Temp", 59, "VAV-3", fields.DISCHARGE_TEMPERATURE, 15),
        ("VAV-3 ACTCLGSP", 77, "VAV-3", fields.COOLING_SETPOINT, 25),
        ("VAV-3 EFFHTG-SP", 68, "VAV-3", fields.HEATING_SETPOINT, 20),
        ("VAV-3 Damper Position", 40, "VAV-3", fields.DAMPER, 40),
        ("VAV-3 Reheat Valve", 0.25, "VAV-3", fields.REHEAT_VALVE, 25),
        ("AHU-2 SAT (°F)", 59, "AHU-2", fields.SUPPLY_TEMPERATURE, 15),
        ("RTU1_MAT_degF", 59, "RTU1", fields.MIXED_TEMPERATURE, 15),
        ("AHU-2 Supply Fan kW", 3, "AHU-2", fields.FAN_POWER, 3000),
        ("OAT", 86, "weather", fields.OUTSIDE_TEMPERATURE, 30),
        ("Solar Radiation (W/m²)", 300, "weather", fields.GHI, 300),
    ],
)
@pytest.mark.slow
def test_usual_names(name, level, device, field, first):
    assert read_frame(frame(**{name: level})).table.iloc[0].to_dict() == pytest.approx(
        {f"{device}@{field}": first}
    )


def test_points_that_only_resemble_a_field_are_listed_as_unused():
    names = [
        "VAV-1 Max Flow",
        "VAV-1 Zone Temp Alarm",
        "AHU-1 Filter Static",
        "CHWS Temp",
        "Panel Temp",
        "x7",
    ]
    found = read_frame(frame(**{"VAV-1 ZN-T": 70}, **dict.fromkeys(names, 60)))
    assert list(found.table) == [TEMPERATURE]
    assert list(found.result["unused"]) == names
    assert all(name in found.said for name in names)


@pytest.mark.slow
def test_170_devices_take_a_few_lines_which_give_the_same_result(cli, tmp_path):
    levels = {
        f"VAV-{n}_{point}": level for n in range(170) for point, level in (("ZN-T", 70), ("SUPFLOW", 400))
    }
    frame(**levels).to_csv(tmp_path / "log.csv")
    draft = Path(cli("import", "A", tmp_path / "log.csv", "--json").json["map"])
    assert draft.read_text().count("- {match:") == 2
    mapped = read(tmp_path / "log.csv", points_map=draft)
    assert len(mapped.table.columns) == 340
    assert_same(mapped.table, load_telemetry(building_at("A")).table)


def test_an_edited_draft_is_followed_and_kept(cli, tmp_path):
    readings(times(20)).to_csv(tmp_path / "log.csv")
    draft = Path(cli("import", "A", tmp_path / "log.csv", "--json").json["map"])
    edited = draft.read_text().replace('device: "VAV-1"', "device: NO")
    draft.write_text(edited)
    columns = cli("import", "A", tmp_path / "log.csv", "--replace", "--json").json["columns"]
    assert columns == [f"NO@{fields.ZONE_TEMPERATURE}", f"NO@{fields.AIRFLOW}", OUTSIDE]
    assert draft.read_text() == edited


def test_guesses_take_the_names_in_devices_yaml(cli, root, tmp_path):
    (root / "A").mkdir(parents=True)
    (root / "A/building.yaml").write_text("timezone: UTC")
    (root / "A/devices.yaml").write_text(
        "devices: [{name: VAV-01, type: vav}, {name: Box A, type: vav, room: 202}]"
    )
    frame(**{"vav_1 zn-t": 70, "Room 202 Temp": 70, "VAV-9 ZN-T": 70}).to_csv(tmp_path / "log.csv")
    result = cli("import", tmp_path / "log.csv", "--json").json
    assert [column.split("@")[0] for column in result["columns"]] == ["VAV-01", "Box A", "VAV-9"]
    assert any(warning.startswith("VAV-9: not in devices.yaml") for warning in result["warnings"])


def test_a_map_captures_scales_combines_and_ignores():
    points = """
points:
  - {match: "t{n}", device: "1-{n}", field: zone_air_temperature_sensor, unit: degC}
  - {match: [plugs, lights], device: 101, field: internal_heat_rate, unit: kW, scale: 0.5, combine: sum}
  - {match: gone, device: X, field: occupancy}
ignore: ["junk*"]
"""
    found = read_frame(frame(t09=20, t10=21, plugs=1, lights=2, junk1=0, OAT=60), points=points)
    assert found.table.iloc[0].to_dict() == {
        f"1-09@{fields.ZONE_TEMPERATURE}": 20,
        f"1-10@{fields.ZONE_TEMPERATURE}": 21,
        f"101@{fields.INTERNAL_HEAT}": 1500,
    }
    assert list(found.result["unused"]) == ["OAT"]
    assert "'gone': in the map, but matching no column" in found.said


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("{match: a, device: V, feild: occupancy}", "line 2: unknown key 'feild'. Did you mean 'field'"),
        ("{match: a, device: V, field: zone_air_temperature}", "Did you mean 'zone_air_temperature_sensor'"),
        ("{match: a, device: V, field: zone_air_temperature_sensor, unit: cfm}", "'cfm' is not a unit of"),
        ("{match: a, device: 'V{n}', field: occupancy}", "does not capture"),
        ("{match: [a, b], device: V, field: occupancy}", "combine: sum"),
    ],
)
def test_a_wrong_map_is_explained(rule, message):
    with pytest.raises(InputError, match=message):
        read_frame(frame(a=2, b=3), points=f"points:\n  - {rule}")


@pytest.mark.slow
def test_raw_vav10_needs_no_map(data):
    found = read(data / "vav10/vav", data / "vav10/ahu", timezone=None)
    assert "America/Chicago" in found.said
    wanted = [f"VAV-{n}@{field}" for n in range(1, 11) for field in (fields.ZONE_TEMPERATURE, fields.AIRFLOW)]
    assert (found.table[[*wanted, f"AHU-1@{fields.SUPPLY_TEMPERATURE}"]].count() == 8640).all()
    assert sum(counts.get("sentinel", 0) for counts in found.result["masked"].values()) == 9 * 4320
    assert found.table.filter(like="temperature").min(axis=None) > 0
    for file, column in (
        ("vav/VAV-3_ZN-T.csv", f"VAV-3@{fields.ZONE_TEMPERATURE}"),
        ("ahu/OA-T.csv", OUTSIDE),
    ):
        raw = pd.read_csv(data / "vav10" / file).iloc[:, 1]
        np.testing.assert_allclose(found.table[column].dropna(), (raw[raw != 90] - 32) / 1.8)


@pytest.mark.parametrize(
    ("file", "rows"), [("boiler.csv", 2976), ("knoxville_tmy3.epw", 8760), ("subhourly.epw", 4992)]
)
@pytest.mark.slow
def test_the_sample_exports(data, cli, file, rows):
    assert cli("import", "A", data / "exports" / file, "--json").json["rows"] == rows


@pytest.mark.parametrize(
    ("name", "level", "column"),
    [
        ("FCU-3 Fan Speed (%)", 40, f"FCU-3@{fields.FAN_SPEED}"),
        ("FCU-3 CHW Valve (%)", 40, f"FCU-3@{fields.COOLING_VALVE}"),
        ("FCU-3 Valve (%)", 40, None),
        ("VAV-3 Valve (%)", 40, f"VAV-3@{fields.REHEAT_VALVE}"),
        ("Rad-2 Valve (%)", 40, f"Rad-2@{fields.RADIATOR_VALVE}"),
        ("Shop Cooling Output (%)", 50, f"Shop@{fields.COOLING_STAGE}"),
        ("Shop Heating Output (%)", 50, f"Shop@{fields.HEATING_STAGE}"),
        ("Shop Cool Stage 2 (%)", 50, None),
        ("Shop Power (kW)", 5, f"Shop@{fields.HVAC_POWER}"),
        ("Shop Supply Air Temp (°C)", 15, f"Shop@{fields.DISCHARGE_TEMPERATURE}"),
        ("T_slab", 24, f"Floor loop@{fields.SLAB_TEMPERATURE}"),
        ("Heat pump power (kW)", 7, f"Heat pump@{fields.HVAC_POWER}"),
        ("HP-1 Supply Temp (°C)", 45, f"HP-1@{fields.WATER_TEMPERATURE}"),
        ("Chiller 2 Power (kW)", 90, f"Chiller 2@{fields.COOLING_POWER}"),
        ("Chilled water load (ton)", 90, f"meter@{fields.CHILLED_WATER_COLD}"),
        ("District heating (kW)", 90, f"meter@{fields.HOT_WATER_HEAT}"),
        ("Main Meter (kW)", 90, f"meter@{fields.BUILDING_POWER}"),
    ],
)
@pytest.mark.slow
def test_a_kind_of_equipment_gives_its_tags_and_its_fields(cli, root, tmp_path, name, level, column):
    (root / "A").mkdir(parents=True)
    (root / "A/building.yaml").write_text("timezone: UTC")
    (root / "A/devices.yaml").write_text(
        "devices: [{name: Shop, type: rooftop_unit}, {name: Floor loop, type: radiant_slab}]"
    )
    frame(**{"Shop Zone Temp": 21, name: level}).to_csv(tmp_path / "log.csv")
    assert cli("import", "A", tmp_path / "log.csv", "--json").json["columns"][1:] == [column] * bool(column)


def test_a_point_that_could_be_either_air_handlers_is_left_unused():
    found = read_frame(frame(**{"AHU-1 MAT": 60, "AHU-2 MAT": 61, "SAT": 55}))
    assert found.result["unused"] == {"SAT": "it does not say whose it is"}


def test_letters_inside_a_folders_code_name_no_device(tmp_path):
    (tmp_path / "x01ah2").mkdir()
    frame(**{"T_out (°C)": 5, "Temp": 21}).to_csv(tmp_path / "x01ah2/log.csv")
    assert list(read(tmp_path / "x01ah2/log.csv").table) == [OUTSIDE, f"zone@{fields.ZONE_TEMPERATURE}"]


def test_an_outside_air_damper_stays_on_its_air_handler():
    rule = f'{{match: "AHU-{{n}} OAD", device: "AHU-{{n}}", field: {fields.OUTSIDE_AIR_DAMPER}, unit: "%"}}'
    found = read_frame(frame(**{"AHU-1 OAD": 20, "AHU-2 OAD": 60}), points=f"points: [{rule}]")
    assert found.table.iloc[0].to_dict() == {
        f"AHU-1@{fields.OUTSIDE_AIR_DAMPER}": 20,
        f"AHU-2@{fields.OUTSIDE_AIR_DAMPER}": 60,
    }


def test_a_minimum_flow_that_is_logged_on_change_is_held_like_any_setpoint():
    log = readings(times(96))
    log["VAV-1 Min Flow Setpoint (m3/s)"] = pd.Series([0.1, 0.2, 0.15], log.index[[0, 50, 61]])
    held = read_frame(log).table[f"VAV-1@{fields.MIN_AIRFLOW_SETPOINT}"]
    assert held.tolist() == [0.1] * 50 + [0.2] * 11 + [0.15] * 35
