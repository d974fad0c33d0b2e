"""Vector files at their limits, and what their layers say."""

import base64
import io

import ezdxf
import numpy as np
import pytest
from floorplan_kit import offices
from PIL import Image

from bldgctl.building.directory import open_building
from bldgctl.building.layout.plan import OUTER_WALL
from bldgctl.building.layout.schematic import schematic_plan
from bldgctl.errors import InputError
from bldgctl.floorplan.formats import detect, dxf
from bldgctl.floorplan.formats.detect import read_drawing
from bldgctl.floorplan.onboard import onboard
from bldgctl.floorplan.preview import preview

SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="600" height="400">{}</svg>'
ROOM = '<rect x="40" y="40" width="520" height="320" fill="none" stroke="black" stroke-width="7"/>'


def test_nested_groups_are_read_or_refused_by_their_limit(tmp_path):
    file = tmp_path / "plan.svg"
    file.write_text(SVG.format("<g>" * 300 + ROOM + "</g>" * 300))
    assert read_drawing(file).image.min() == 0
    clones = "".join(f'<g id="g{n}"><use href="#g{n + 1}"/></g>' for n in range(300))
    for body in ('<g opacity="0.99">' * 300 + ROOM + "</g>" * 300, clones):
        file.write_text(SVG.format(body))
        with pytest.raises(InputError, match="nested over 100 deep"):
            read_drawing(file)


def test_an_embedded_scan_has_the_limit_of_a_png(tmp_path):
    Image.new("1", (9000, 8925)).save(png := io.BytesIO(), "PNG")
    link = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    (tmp_path / "plan.svg").write_text(SVG.format(f'<image href="{link}" width="600" height="400"/>'))
    with pytest.raises(InputError, match=f"limit of {detect.MAX_PIXELS // 10**6} million pixels"):
        read_drawing(tmp_path / "plan.svg")


def two_rooms():
    document = ezdxf.new(units=ezdxf.units.M)
    walls = {"layer": "A-WALL"}
    document.modelspace().add_lwpolyline([(0, 0), (26, 0), (26, 16), (0, 16)], close=True, dxfattribs=walls)
    document.modelspace().add_line((9, 0), (9, 16), dxfattribs=walls)
    return document


@pytest.mark.parametrize(
    ("levels", "loop", "says"),
    [(22, False, None), (101, False, "over 100 deep"), (3, True, "contains itself")],
)
def test_nested_blocks(tmp_path, levels, loop, says):
    document = ezdxf.new()
    for level in range(levels):
        block = document.blocks.new(f"B{level}")
        if level + 1 < levels or loop:
            block.add_blockref(f"B{(level + 1) % levels}", (1, 0), dxfattribs={"rotation": 90 * (level == 0)})
    block.add_lwpolyline([(0, 0), (20, 0), (20, 10), (0, 10)], close=True)
    document.modelspace().add_blockref("B0", (0, 0))
    document.saveas(tmp_path / "plan.dxf")
    if says:
        with pytest.raises(InputError, match=says):
            read_drawing(tmp_path / "plan.dxf")
    else:
        assert read_drawing(tmp_path / "plan.dxf").size == pytest.approx((1620, 3120), abs=1)


@pytest.mark.slow
def test_only_the_chosen_layers_count_towards_the_limit(root, tmp_path):
    document = two_rooms()
    desk = document.blocks.new("DESK")
    for step in range(60):
        desk.add_line((step / 300, 0), (step / 300, 0.1))
    document.modelspace().add_blockref("DESK", (1, 1), dxfattribs={"layer": "FURN"}).grid(
        (100, 100), (0.14, 0.24)
    )
    document.saveas(file := tmp_path / "plan.dxf")
    with pytest.raises(InputError, match="over 500,000 entities"):
        read_drawing(file)
    assert onboard(file, layers="A-WALL", area=400, timezone="UTC")["rooms"] == 2


def test_too_many_entities_are_refused_before_they_are_parsed(tmp_path, monkeypatch):
    document = two_rooms()
    for step in range(100):
        document.modelspace().add_line((step / 10, 1), (step / 10, 2), dxfattribs={"layer": "FURN"})
    document.saveas(file := tmp_path / "plan.dxf")
    monkeypatch.setattr(dxf, "MAX_ENTITIES", 100)
    assert read_drawing(file, layers=["A-WALL"]).layers.any()
    monkeypatch.setattr("ezdxf.recover.read", lambda *_: pytest.fail("it was parsed"))
    with pytest.raises(InputError, match="over 100 entities"):
        read_drawing(file)


def test_the_preview_draws_each_european_letter():
    pictures = {preview(schematic_plan([letter], 20), ()).tobytes() for letter in "üéłКΩ"}
    assert len(pictures) == 5  # a font that lacks them draws the same box for each


@pytest.fixture
def cad(tmp_path):
    """In inches, though it says millimetres. Its furniture and dimension lines are drawn as its walls are."""
    shape, document = offices().placed(), ezdxf.new(units=ezdxf.units.MM)
    space, inches = document.modelspace(), np.array([1, -1]) / 0.0254
    for wall in shape.walls(shape.rooms, shape.doors + shape.windows):
        space.add_line(*wall * inches, dxfattribs={"layer": "A-WALL"})
    for window in shape.windows:
        space.add_line(*window * inches, dxfattribs={"layer": "A-GLAZ"})
    door = document.blocks.new("D")
    door.add_arc((0, 0), 35.4, 0, 90)
    door.add_line((0, 0), (0, 35.4))
    for hinge, _ in shape.doors[:-1]:
        space.add_blockref("D", hinge * inches, dxfattribs={"layer": "A-DOOR"})
    document.blocks.new("TAG").add_attdef("NUMBER")
    for number, room in enumerate(shape.rooms, 101):
        at = room.mean(axis=0) * inches
        space.add_blockref("TAG", at).add_attrib("NUMBER", str(number), at, dxfattribs={"height": 8})
    space.add_line(*np.array([(3, 5), (21, 5)]) * inches, dxfattribs={"layer": "A-FURN"})
    space.add_lwpolyline(
        np.array([(3, 3), (3, 0), (21, 0), (21, 3)]) * inches, dxfattribs={"layer": "A-DIMS"}
    )
    document.saveas(tmp_path / "cad.dxf")
    return tmp_path / "cad.dxf"


@pytest.mark.slow
def test_a_cad_file_gives_its_unit_walls_windows_and_names(cli, cad):
    outcome = cli("onboard", cad, "--json")
    assert outcome.json["area_m2"] == pytest.approx(18 * 12, rel=0.03)
    said = " ".join(outcome.err.split())
    assert "door swings fit inches" in said
    assert "walls from A-WALL; doors from A-DOOR; glazing from A-GLAZ" in said
    plan = open_building("cad").plan()
    assert sorted(plan.room_names) == [str(number) for number in range(101, 109)]
    assert plan.window[plan.kind == OUTER_WALL].mean() == pytest.approx(22 / 60, rel=0.2)

    before = cli("label", "--auto", "--json").json["devices"]
    assert cli("onboard", cad, "--layers", "A-WALL,A-GLAZ", "--scale", 0.0254).code == 0
    assert cli("label", "--json").json["devices"] == before


@pytest.mark.slow
def test_a_small_plan_in_a_large_model_space(cli, root, cad):
    document = ezdxf.readfile(cad)
    document.modelspace().add_line((-6000, 2500), (3000, 2500), dxfattribs={"layer": "SITE"})
    document.saveas(cad)
    result = cli("onboard", cad, "--json").json
    assert (result["rooms"], result["area_m2"]) == (8, pytest.approx(18 * 12, rel=0.04))
    cli("label", "--auto")
    x, y = next(device.at for device in open_building("cad").devices() if device.at)
    assert (
        Image.open(root / "cad/drawings/1.png").crop((x - 40, y - 40, x + 40, y + 40)).getextrema()[0][0] == 0
    )
    (root / "cad/corrections.yaml").write_text(f"drawings: [{{outdoor: [[{x}, {y}]]}}]")
    assert cli("onboard", cad, "--json").json["rooms"] == 7
