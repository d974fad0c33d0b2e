"""Architects' sheets: synthetic ones drawn by Matplotlib, and six real ones with model-labelled rooms."""

import json

import numpy as np
import pandas as pd
import pytest
from floorplan_kit import architects_sheet, offices
from PIL import Image

from bldgctl.building.devices import Device
from bldgctl.building.directory import open_building
from bldgctl.building.layout.zones import locate
from bldgctl.errors import InputError
from bldgctl.floorplan.label import label
from bldgctl.floorplan.onboard import onboard
from bldgctl.telemetry.table import store

SHAPE = offices().placed()
NAMES = {f"1{number:02} OFFICE" for number in range(1, 9)}
PAPER_M = {"pdf": 0.0254 / 72, "svg": 0.0254 / 96, "png": 0.0254 / 110}

pytestmark = pytest.mark.slow


@pytest.fixture
def run(root, tmp_path):
    def draw_and_onboard(form, options=None, **sheet):
        (file := tmp_path / f"sheet.{form}").write_bytes(architects_sheet(SHAPE, form, **sheet))
        return onboard(file, name="B", timezone="UTC", **options or {})

    return draw_and_onboard


def check_plan(result, form):
    plan = open_building("B").plan()
    assert result["scale_m_per_px"] == pytest.approx(100 * PAPER_M[form], rel=0.02)
    assert set(plan.room_names) == NAMES
    assert min(SHAPE.found(plan, 100 * PAPER_M[form])) > 0.9
    assert result["area_m2"] == pytest.approx(18.3 * 12.3, rel=0.04)


@pytest.mark.parametrize(
    ("form", "sheet", "source"),
    [("pdf", {"note": "SCALE 1:50"}, "dimensions"), ("svg", {"dimensions": False}, "printed")],
)
def test_a_vector_sheet_needs_no_flag(run, form, sheet, source):
    result = run(form, **sheet)
    check_plan(result, form)
    assert (result["scale_from"], result["warnings"]) == (source, [])


def test_a_scan_is_read(run, with_ocr):
    check_plan(run("png"), "png")


def test_a_printed_scale_that_the_doors_deny_is_not_used(run, caplog):
    result = run("pdf", note="SCALE 1:50", dimensions=False)
    assert result["scale_from"] == "estimated"
    assert result["scale_m_per_px"] == pytest.approx(100 * PAPER_M["pdf"], rel=0.2)  # 1:50 is half
    assert "says 1:50, which its doors do not fit" in caplog.text


def test_several_plans_are_listed_and_one_is_chosen(run):
    both = run("pdf", copies=2)
    assert both["floors"] == 2
    assert all(words in both["warnings"][0] for words in ("1: 'LEVEL 1 PLAN'", "2: 'LEVEL 2 PLAN'", "--plan"))
    assert run("pdf", {"plan": [2]}, copies=2)["rooms"] == 8
    assert "201 OFFICE" in open_building("B").plan().room_names


def test_doubts_are_said_and_marked(run, root):
    tags = {
        0: ["OFFICE", "101", "", "", "", "SERVER ROOM"],
        1: ["OFFICE", "102", "45 m²"],
        4: ["OFFICE", "105", *[""] * 8, "STORE"],
        6: ["TERRACE"],
    }
    result = run("pdf", tags=tags)
    found = {doubt["kind"]: doubt["subject"] for doubt in result["doubts"]}
    assert found == {"shared": "101 OFFICE and SERVER ROOM", "area": found["area"], "outside": "STORE"}
    assert found["area"].startswith("102 OFFICE") and found["area"].endswith("for 45")
    assert all(any(str(doubt["at"]) in text for text in result["warnings"]) for doubt in result["doubts"])
    assert result["rooms"] == 7
    red = (np.asarray(Image.open(root / "B/preview.png")) == (220, 0, 0)).all(axis=2)
    assert red.sum() > 3 * 250


def room_at(plan, point):
    try:
        return int(plan.room[locate(plan, Device(name="-", type="sensor", at=point))])
    except InputError:
        return None


@pytest.mark.parametrize(
    "file",
    [
        "warehouse_sheet.pdf",
        "warehouse_colour.jpg",
        "house_sheet.pdf",
        "bungalow.dxf",
        "wayfinding.svg",
        "campus_floor3.svg",
    ],
)
def test_real_sheets(cli, data, file):
    expected = json.loads((data / "sheets/expected.json").read_text())[file]
    cli("onboard", data / "sheets" / file, "--name", "B", "--timezone", "UTC", "--json", *expected["flags"])
    building = open_building("B")
    plan = building.plan()
    found = [{room_at(plan, point) for point in points} for points in expected["rooms"]]
    right = sum(
        len(own) == 1 and None not in own and sum(bool(own & other) for other in found) == 1 for own in found
    )
    indoors = sum(room_at(plan, point) is not None for point in expected["outside"])
    print(f"{file}: {right} of {len(found)} rooms, {indoors} of {len(expected['outside'])} outdoor points in")
    assert right >= 0.85 * len(found)
    assert indoors <= len(expected["outside"]) / 4
    if names := expected.get("names"):
        times = pd.date_range("2024-01-01", periods=3, freq="15min", tz="UTC")
        store(
            building,
            pd.DataFrame({f"VAV-{n}@zone_air_temperature_sensor": 21.0 for n in names}, times),
            synthetic=True,
        )
        rooms = {row["name"]: row["room"] for row in label("B", auto=True)["devices"]}
        wanted = [plan.room_names[room_at(plan, points[0])] for points in expected["rooms"]]
        assert [rooms[f"VAV-{name}"] for name in names] == wanted
