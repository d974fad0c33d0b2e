"""Devices that have no place on a drawn plan."""

import json

import numpy as np
import pandas as pd
import pytest
from physics_kit import office_codes
from safetensors.numpy import save_file

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.building.directory import open_building
from bldgctl.building.layout.schematic import schematic_plan
from bldgctl.building.layout.zones import divide
from bldgctl.floorplan.onboard import onboard, plan_from_array
from bldgctl.status import status
from bldgctl.telemetry.table import store
from bldgctl.twin.model import describe, load_twin, uncalibrated_twin
from bldgctl.zoning import building_zones

PLAN = plan_from_array(office_codes(floors=2), 0.5, 0.5)
"""Each floor has rooms of 44, 32 and 28 m², in that order."""


def boxes(*flows, **keys):
    return [Device(name=f"V{n}", type="vav", max_flow_m3s=flow, **keys) for n, flow in enumerate(flows)]


def rooms_of(zones):
    return [int(zones.plan.room[zones.guessed[name]]) for name in sorted(zones.guessed)]


def test_boxes_take_their_floors_rooms_in_the_order_of_their_airflows():
    zones = divide(PLAN, boxes(0.1, 0.3, 0.2, floor=2))
    assert rooms_of(zones) == [5, 3, 4] and zones.drawn.all() and len(zones.names) == 6


def test_a_box_with_no_floor_takes_its_air_handlers():
    handler = Device(name="AHU", type="air_handler", floor=2)
    assert min(rooms_of(divide(PLAN, [handler, *boxes(0.1, 0.1, air_handler="AHU")]))) >= 3


def test_rooms_that_hold_a_device_are_left_while_there_are_others():
    placed = [
        Device(name=kind, type=kind, room=PLAN.room_names[n]) for n, kind in enumerate(("vav", "sensor"))
    ]
    assert rooms_of(divide(PLAN, [*placed, *boxes(None, None, floor=1)])) == [2, 2]


@pytest.mark.parametrize("served", [0, 3, 6])
@pytest.mark.parametrize("count", [1, 7, 40])
def test_any_number_of_devices_each_get_a_zone_and_add_no_area(served, count):
    placed = [Device(name=room, type="vav", room=room) for room in PLAN.room_names[:served]]
    devices = [
        *placed,
        *boxes(*[None, 0.2, 0.05][:count], *[0.1] * (count - 3)),
        Device(name="T", type="sensor"),
    ]
    zones = divide(PLAN, devices)
    assert zones.plan.area_m2 == PLAN.area_m2 and len(set(zones.of_device.values())) == len(devices)
    assert np.bincount(zones.zone[zones.zone >= 0]).min() * PLAN.cell_m**2 > 2


def test_with_no_drawing_a_device_still_gets_a_box():
    zones = divide(schematic_plan(["a"]), boxes(None))
    assert zones.names == ("a", "V0") and not zones.guessed


@pytest.fixture
def building(root, tmp_path):
    np.save(tmp_path / "plan.npy", office_codes())
    onboard(tmp_path / "plan.npy", name="hq", scale=0.5, cell=0.5, timezone="UTC")
    (root / "hq" / "devices.yaml").write_text(
        "devices: [{name: V0, type: vav}, {name: V1, type: vav}, {name: V2, type: vav}]"
    )
    return open_building("hq")


def log_flows(building, *flows):
    times = pd.date_range("2024-01-01", periods=50, freq="5min", tz="UTC")
    table = pd.DataFrame(
        {fields.column(f"V{n}", fields.AIRFLOW): flow for n, flow in enumerate(flows)}, times
    )
    store(building, table, synthetic=True, replace=True)


def save_calibration(building, model):
    building.write_result(
        "calibration.json", {"physics": "full", "model": model}, building.provenance((), synthetic=True)
    )


def test_logged_airflow_guides_the_guess_and_a_calibration_keeps_it(building):
    log_flows(building, 0.1, 0.3, 0.2)
    report = status("hq")
    assert report["model_area_m2"] == report["area_m2"]
    assert report["guessed_places"] == {"V0": "1-03", "V1": "1-01", "V2": "1-02"}
    save_calibration(building, describe(uncalibrated_twin(building)))
    log_flows(building, 0.3, 0.2, 0.1)
    assert rooms_of(load_twin(building).zones) == [2, 0, 1]
    assert rooms_of(building_zones(building, afresh=True)) == [0, 1, 2]


@pytest.mark.parametrize("fitted", ["calibration", "network"])
def test_what_release_0_1_fitted_keeps_its_boxes_until_it_is_fitted_again(building, fitted):
    labels = ["1-01", "1-02", "1-03", "V0", "V1", "V2"]
    if fitted == "calibration":
        save_calibration(building, {"zones": labels})
    else:
        (building.path / "models").mkdir()
        save_file(
            {"x": np.zeros(1)}, building.path / "models/lstm.safetensors", {"zones": json.dumps(labels)}
        )
    assert list(uncalibrated_twin(building).equipment.labels) == labels
    assert status("hq")["model_area_m2"] == pytest.approx(building.plan().area_m2 + 150, abs=5)
    save_calibration(building, describe(uncalibrated_twin(building, afresh=True)))
    assert len(load_twin(building).zones.names) == 3
