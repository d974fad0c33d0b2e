"""Building models. The synthetic IFC is written by IfcOpenShell's own authoring functions."""

import numpy as np
import pytest

from bldgctl.building.directory import open_building
from bldgctl.floorplan.models import model
from bldgctl.floorplan.onboard import onboard, rebuild

SPACES = [
    ("101", "Büro", 0, 0, 0),
    ("102", "Lab", 6.2, 0, 0),
    ("201", "Loft", 6.2, 0, 3.5),
    ("202", "Terrace", 0, 0, 3.5),
]
"""Each is 6 m by 5 m."""


def loop(*corners):
    points = ("".join(f"<Coordinate>{value / 0.3048}</Coordinate>" for value in corner) for corner in corners)
    return f"<PolyLoop>{''.join(f'<CartesianPoint>{point}</CartesianPoint>' for point in points)}</PolyLoop>"


def gbxml(file, spaces=SPACES):
    body = "".join(
        f'<Space id="s{number}"><Name>{number} {name}</Name><PlanarGeometry>'
        f"{loop((x, y, z), (x + 6, y, z), (x + 6, y + 5, z), (x, y + 5, z))}</PlanarGeometry></Space>"
        for number, name, x, y, z in spaces
    )
    pane = loop((1, -0.1, 1), (4, -0.1, 1), (4, -0.1, 2.2), (1, -0.1, 2.2))
    file.write_text(
        '<gbXML xmlns="http://www.gbxml.org/schema" lengthUnit="Feet"><Campus><Location>'
        "<Latitude>48.5</Latitude><Longitude>-2.25</Longitude><CADModelAzimuth>330</CADModelAzimuth>"
        f'</Location><Building>{body}</Building><Surface surfaceType="ExteriorWall">'
        '<Opening openingType="FixedWindow">'
        f"<PlanarGeometry>{pane}</PlanarGeometry></Opening></Surface></Campus></gbXML>",
        encoding="utf-8",
    )


def ifc(file, spaces=SPACES):
    run = pytest.importorskip("ifcopenshell.api").run
    document = run("project.create_file")
    run("root.create_entity", document, ifc_class="IfcProject")
    run("unit.assign_unit", document)  # millimetres
    context = run("context.add_context", document, context_type="Model")
    context.TrueNorth = document.createIfcDirection((0.5, 0.75**0.5))
    body = run(
        "context.add_context",
        document,
        context_type="Model",
        context_identifier="Body",
        target_view="MODEL_VIEW",
        parent=context,
    )
    site = run("root.create_entity", document, ifc_class="IfcSite")
    site.RefLatitude, site.RefLongitude = (48, 30, 0), (-2, -15, 0)

    def block(kind, corner, length, thickness, height):
        element, matrix = run("root.create_entity", document, ifc_class=kind), np.eye(4)
        matrix[:3, 3] = corner
        run("geometry.edit_object_placement", document, product=element, matrix=matrix)
        shape = run(
            "geometry.add_wall_representation",
            document,
            context=body,
            length=length,
            height=height,
            thickness=thickness,
        )
        run("geometry.assign_representation", document, product=element, representation=shape)
        return element

    for number, name, *corner in spaces:
        space = block("IfcSpace", corner, 6, 5, 3)
        space.Name, space.LongName = number, name
    block("IfcWindow", (1, -0.2, 1), 3, 0.1, 1.2)
    file.write_text(document.to_string())


@pytest.mark.parametrize("write", [gbxml, ifc])
@pytest.mark.slow
def test_a_model_gives_rooms_floors_windows_and_site(root, tmp_path, write):
    write(file := tmp_path / "model.dat")
    result = onboard(file, name="B", timezone="UTC")
    building = open_building("B")
    plan, config = building.plan(), building.config()
    assert plan.room_names == ("101 Büro", "102 Lab", "201 Loft")
    assert result["area_m2"] == pytest.approx(12.5 * 5.3 + 6.3 * 5.3, rel=0.05)
    assert set(plan.room[0][plan.room[1] == 2].tolist()) - {-1} == {1}
    assert (config.latitude, config.longitude, config.north_deg, config.floor_height_m) == (
        48.5,
        -2.25,
        30,
        3.5,
    )
    floor, row, column = np.nonzero(plan.window)
    assert set(floor) == {0} and row.min() > 0.8 * plan.kind.shape[1]
    assert np.ptp(column) * plan.cell_m == pytest.approx(3, abs=0.4)

    (building.path / "corrections.yaml").write_text("drawings: [{walls: [{points: [[100, 0], [100, 400]]}]}]")
    assert rebuild(building)["rooms"] == 4
    assert "101 Büro" in building.plan().room_names
    onboard(file, name="B", north=10)
    onboard(file, name="B")
    assert building.config().north_deg == 10


@pytest.mark.parametrize("write", [gbxml, ifc])
def test_models_that_are_refused(cli, root, tmp_path, monkeypatch, write):
    def refusal(*flags):
        outcome = cli("onboard", file, *flags)
        assert outcome.code == 2 and not (root / "model").exists()
        return " ".join(outcome.err.split())

    write(file := tmp_path / "model.dat", [])
    assert "has no spaces" in refusal()
    write(file)
    assert "is a building model" in refusal("--scale", 1)
    whole = file.read_bytes()
    file.write_bytes(whole[:-40])
    assert "it again" in refusal()
    file.write_bytes(whole)
    monkeypatch.setattr(model, "MAX_SPACES", 3)
    assert "4 spaces, over the limit of 3" in refusal()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "rooms", "area", "name"),
    [("office_a.ifc", 99, 3428, "110 CMD CONFERENCE RM"), ("office.gbxml.xml", 33, 1469, "25 Lounge")],
)
def test_real_models(root, data, file, rooms, area, name):
    result = onboard(data / "sheets" / file, name="B", timezone="America/New_York")
    assert (result["floors"], result["rooms"], result["area_m2"]) == (2, rooms, pytest.approx(area, rel=0.1))
    assert name in open_building("B").plan().room_names
