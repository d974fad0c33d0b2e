from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml

from bldgctl.building import fields
from bldgctl.building.devices import Device, Devices
from bldgctl.building.directory import Building
from bldgctl.building.layout.plan import AIR, INNER_WALL, OUTER_WALL, OUTSIDE, Plan
from bldgctl.building.layout.schematic import schematic_plan
from bldgctl.building.yaml_files.editing import revised_text
from bldgctl.building.yaml_files.yamlfile import read_yaml
from bldgctl.floorplan.label import label, write_generated
from bldgctl.telemetry.table import store

DEVICES = """\
# From the 2019 survey
devices:
  - {name: AHU-N, type: air_handler}
  - {name: A, type: vav, floor: 1, at: [50, 50], air_handler: AHU-N}  # by the door
  - {name: B, type: vav, floor: 1, at: [60, 140]}
  - {name: T, type: sensor, room: 202}
  - {name: LOST, type: vav}
"""


@pytest.fixture
def building(root):
    """Two floors of two rooms, ten pixels to a cell, with the partition at x = 150 to 160."""
    kind = np.full((2, 20, 30), OUTSIDE, np.uint8)
    kind[:, 1:-1, 1:-1], kind[:, 3:-3, 3:-3], kind[:, 3:-3, 15] = OUTER_WALL, AIR, INNER_WALL
    room = np.where(kind == AIR, (np.arange(30) > 15) + np.array([0, 2])[:, None, None], -1).astype(np.int32)
    to_cell = np.stack([np.eye(2, 3) / 10] * 2)
    plan = Plan(kind, room, kind > 9, ("101", "102", "201", "202"), 0.5, to_cell, (0, 1))
    plan.save(root / "B" / "plan.npz", {})
    (root / "B" / "building.yaml").write_text("timezone: UTC\n")
    return Building(root / "B")


@pytest.fixture
def source(tmp_path):
    (tmp_path / "mine.yaml").write_text(DEVICES)
    return tmp_path / "mine.yaml"


def column(result, key):
    return {device["name"]: device[key] for device in result["devices"]}


def test_a_room_may_have_several_vavs_or_none(cli, building, source):
    outcome = cli("label", "B", source, "--json")
    assert column(outcome.json, "room") == {"AHU-N": None, "A": "101", "B": "101", "T": "202", "LOST": None}
    assert outcome.json["rooms_without_vav"] == ["102", "201", "202"]
    assert "LOST" in outcome.err
    assert (building.path / "devices.yaml").read_text() == DEVICES
    assert cli("label", "--json").json == outcome.json


def test_the_name_may_be_left_out_and_names_print_as_text(cli, building, source):
    source.write_text(DEVICES.replace("name: T,", "name: '[bold]T',"))
    assert "[bold]T" in cli("label", source).out


def test_devices_outside_the_building_are_named_and_nothing_is_written(cli, building, source):
    source.write_text(DEVICES.replace("[50, 50]", "[5, 5]").replace("[60, 140]", "[900, 140]"))
    outcome = cli("label", "B", source)
    message = " ".join(outcome.err.split())
    assert outcome.code == 2
    assert "mine.yaml: A at [5, 5] is outside the building" in message
    assert "Also misplaced: B." in message
    assert not (building.path / "devices.yaml").exists()


def test_listing_too_early_names_the_command(cli, building):
    outcome = cli("label", "B")
    assert outcome.code == 2
    assert "--auto" in outcome.err


def test_auto_serves_every_room_with_an_air_handler_a_floor(building):
    result = label("B", auto=True)
    assert column(result, "type")["HWS"] == "boiler"
    assert [(d["name"], d["room"], d["air_handler"]) for d in result["devices"] if d["type"] == "vav"] == [
        ("VAV-101", "101", "AHU-1"),
        ("VAV-102", "102", "AHU-1"),
        ("VAV-201", "201", "AHU-2"),
        ("VAV-202", "202", "AHU-2"),
    ]
    assert label("B", auto=True) == result
    assert not (building.path / "backups").exists()


def test_auto_only_adds_to_an_edited_file_which_stays_protected(cli, building, source):
    own = building.path / "devices.yaml"
    own.write_text(text := DEVICES.replace("name: T,", "name: VAV-102,"))
    result = label("B", auto=True)
    assert own.read_text().startswith(text)
    assert column(result, "room")["VAV-102-2"] == "102"
    assert column(result, "air_handler")["VAV-201"] == "AHU-N"
    assert len(result["devices"]) == 9
    assert cli("label", "B", source).code == 2


def test_auto_lists_an_air_handler_that_was_only_named(building, source):
    source.write_text("devices: [{name: A, type: vav, room: 101, air_handler: RTU}]")
    handlers = column(label("B", source, auto=True), "air_handler")
    assert [handlers[name] for name in ("RTU", "VAV-102", "VAV-201")] == [None, "RTU", "AHU-2"]


def test_auto_places_by_room_without_a_drawing_and_by_point_with_one(building):
    plan = schematic_plan(["NO", "007"])
    plan.save(building.path / "plan.npz", {})
    label("B", auto=True)
    assert [device.room for device in building.devices()[2:]] == ["NO", "007"]

    (building.path / "devices.yaml").unlink()
    turned = np.array([[[0.4, 0.3, -7], [-0.3, 0.4, 50]]])
    replace(plan, drawing=(0,), to_cell=turned).save(building.path / "plan.npz", {})
    assert column(label("B", auto=True), "room")["VAV-007"] == "007"
    assert building.devices()[-1].at is not None


def test_an_edited_file_needs_force_and_is_backed_up(cli, building, source):
    own = building.path / "devices.yaml"
    label("B", auto=True)
    label("B", source)
    own.write_text(edited := DEVICES + "# checked on site\n")
    refusal = cli("label", "B", source)
    assert (refusal.code, own.read_text()) == (2, edited)
    assert "--force" in refusal.err
    assert not write_generated(building, [Device(name="X", type="vav")])
    assert cli("label", "B", own).code == 0
    assert cli("label", "B", source).code == 2

    assert cli("label", "B", source, "--force").code == 0
    assert own.read_text() == DEVICES
    assert edited in [path.read_text() for path in (building.path / "backups").iterdir()]


def test_a_utf16_file_from_windows_is_read(building, source):
    source.write_text(DEVICES.replace("name: A,", "name: Büro,"), encoding="utf-16", newline="\r\n")
    assert column(label("B", source), "room")["Büro"] == "101"
    assert column(label("B", source), "room")["Büro"] == "101"


def revise(path, changes, renamed=None):
    """Edit the named devices of a file (None removes one), and check that it reads back as meant."""
    before = read_yaml(path, Devices).devices
    kept = [device for device in before if changes.get(device.name, {}) is not None]
    wanted = Devices(devices=tuple(device.model_copy(update=changes.get(device.name)) for device in kept))
    path.write_text(revised_text(path, wanted, renamed))
    assert read_yaml(path, Devices) == wanted
    return path.read_text()


def test_edits_keep_comments_style_and_other_keys(source):
    source.write_text(
        "devices:\n"
        "- name: gone\n  type: vav\n"
        "# north wing\n"
        "- name: 007  # by the door\n  type: vav\n  room: '101'\n"
        "  # measured\n  max_flow_m3s: 0.50\n  reheat: hot_water\n"
        "# end\n"
    )
    assert revise(
        source, {"gone": None, "007": {"name": "A", "room": None, "at": (5, 6.5)}}, {"007": "A"}
    ) == (
        "devices:\n"
        "# north wing\n"
        "- name: A    # by the door\n  type: vav\n"
        "  # measured\n  max_flow_m3s: 0.50\n  at: [5, 6.5]\n  reheat: hot_water\n"
        "# end\n"
    )


@pytest.mark.parametrize("changes", [{"A": {"air_handler": "Y"}}, {"A": None}, {"B": {"air_handler": None}}])
def test_editing_one_device_leaves_those_that_share_its_anchor(source, changes):
    source.write_text("devices:\n  - &box {name: A, type: vav, air_handler: X}\n  - {<<: *box, name: B}\n")
    assert "type: vav" in revise(source, changes)


@pytest.mark.parametrize("name", ["null", "True", "1e3", "0x1F", "a: b", "#1, [x]", "*a", "~", "'\"", "é"])
def test_awkward_names_survive_editing(source, name):
    source.write_text(yaml.safe_dump({"devices": [{"name": "A", "type": "vav"}]}))
    revise(source, {"A": {"name": name}}, {"A": name})
    assert (
        str(yaml.load(revise(source, {name: {"room": "1"}}), yaml.BaseLoader)["devices"][0]["name"]) == name
    )


def log_devices(building, columns):
    times = pd.date_range("2024-01-01", periods=3, freq="15min", tz="UTC")
    store(building, pd.DataFrame(dict.fromkeys(columns, 20.0), times), synthetic=True)


def test_auto_drafts_the_logged_devices_and_places_them_by_name(building, caplog):
    label("B", auto=True)
    zones = ["VAV-101", "vav_102A", "vav_102B", "VAV-999", "Stat 201"]
    central = ["RTU@supply_air_temperature_sensor", "weather@outside_air_temperature_sensor"]
    log_devices(building, [f"{name}@zone_air_temperature_sensor" for name in zones] + central)
    result = label("B", auto=True)
    assert {row["name"]: (row["type"], row["room"]) for row in result["devices"]} == {
        "VAV-101": ("vav", "101"),
        "vav_102A": ("vav", "102"),
        "vav_102B": ("vav", "102"),
        "VAV-999": ("vav", None),
        "Stat 201": ("sensor", "201"),
        "RTU": ("air_handler", None),
    }
    assert {row["air_handler"] for row in result["devices"] if row["type"] == "vav"} == {"RTU"}
    assert len({device.at for device in building.devices() if "102" in device.name}) == 2
    assert result["unplaced"] == ["VAV-999"] and "VAV-999" in caplog.text
    assert label("B", auto=True) == result


def test_auto_keeps_what_was_typed_when_there_are_logs(building, source):
    label("B", source)
    log_devices(building, ["A@zone_air_temperature_sensor", "VAV-201@zone_air_temperature_sensor"])
    before = building.devices()
    label("B", auto=True)
    assert [(d.name, d.at, d.room) for d in building.devices()[:-1]] == [
        (d.name, d.at, d.room) for d in before
    ]
    assert building.devices()[-1].name == "VAV-201"
    assert "# by the door" in (building.path / "devices.yaml").read_text()


def test_a_room_with_a_printed_name_answers_to_its_number(building, tmp_path):
    (tmp_path / "old.yaml").write_text("devices: [{name: A, type: vav, room: 2-01}]")
    assert column(label("B", tmp_path / "old.yaml"), "room") == {"A": "201"}


@pytest.mark.slow
def test_the_hint_after_an_import_leads_to_a_calibration(cli, data):
    frp2 = data / "frp2"
    site = ["--timezone", "America/New_York", "--lat", 35.96, "--lon", -84.29]
    cli(
        "onboard",
        frp2 / "floor1.png",
        frp2 / "floor2.png",
        "--name",
        "HQ",
        "--scale",
        0.02,
        "--cell",
        0.4,
        *site,
    )
    cli("import", "HQ", frp2 / "hvac_off.csv", frp2 / "weather_2016_08.epw")
    assert cli("status", "--json").json["next"] == "bldgctl label HQ --auto"
    assert cli("label", "HQ", "--auto").code == 0
    outcome = cli("calibrate", "HQ", "--trials", 1)
    assert outcome.code == 0, outcome.err


def test_auto_tells_the_kinds_apart_and_invents_no_air_handler(building):
    logged = {
        "Room 101": ("radiator", [fields.ZONE_TEMPERATURE, fields.RADIATOR_VALVE]),
        "FCU-102": ("fan_coil", [fields.ZONE_TEMPERATURE, fields.REHEAT_VALVE]),
        "Unit 201": ("rooftop_unit", [fields.ZONE_TEMPERATURE, fields.COOLING_STAGE]),
        "ASHP": ("heat_pump", [fields.WATER_TEMPERATURE]),
        "Main": ("meter", [fields.GAS_POWER]),
    }
    log_devices(building, [f"{name}@{field}" for name, (_, own) in logged.items() for field in own])
    result = label("B", auto=True)
    assert column(result, "type") == {name: kind for name, (kind, _) in logged.items()}
    assert result["rooms_without_vav"] == ["202"]


@pytest.mark.parametrize("kind", ["heat_pump", "district_heat"])
def test_auto_adds_no_boiler_beside_another_source_of_heat(building, source, kind):
    source.write_text(f"devices: [{{name: P, type: {kind}}}]")
    assert "boiler" not in column(label("B", source, auto=True), "type").values()
