"""Rooms from drawings whose rooms are known. All but the last few drawings are synthetic."""

import numpy as np
import pytest
from floorplan_kit import courtyard, ell, offices, rotunda, with_matplotlib, with_pillow
from PIL import Image
from scipy import ndimage
from sketch import overlaps, random_style, sheet_style, sketch
from skimage.morphology import thin

from bldgctl.building.directory import open_building
from bldgctl.building.layout.plan import OUTER_WALL, OUTSIDE
from bldgctl.floorplan.onboard import onboard, plan_from_array
from bldgctl.floorplan.strokes.masks import grow, skeleton
from bldgctl.portfolio.synthetic.floors import generate_floor

pytestmark = pytest.mark.slow


def plan_of(file, scale, **options):
    """The plan, which must be sealed: no room touches the outside or another room, even at a corner."""
    onboard(file, name="B", scale=scale, timezone="UTC", **options)
    plan = open_building("B").plan()
    for kind, room in zip(plan.kind, plan.room, strict=True):
        assert not ndimage.maximum_filter(kind == OUTSIDE, 5)[room >= 0].any()
        assert np.array_equal(ndimage.maximum_filter(room, 3)[room >= 0], room[room >= 0])
    return plan


def rooms_at(plan, points):
    column, row = (np.array(points) @ plan.to_cell[0, :, :2].T + plan.to_cell[0, :, 2]).astype(int).T
    return plan.room[0, row, column]


@pytest.mark.parametrize(
    ("shape", "scale", "draw", "style"),
    [
        (offices().placed(), 0.05, with_pillow, {"inner": 0.05, "outer": 0.05}),
        (
            offices(0).placed(),
            0.05,
            with_pillow,
            {"inner": 0.1, "outer": 0.1, "swings": True, "desks": "white"},
        ),
        (offices(1, 1.8).placed(), 0.025, with_pillow, {"windows": "white", "desks": "black"}),
        (offices().placed(8), 0.04, with_pillow, {"ink": "white", "paper": "#123a7a", "swings": True}),
        (ell().placed(37), 0.03, with_pillow, {"ink": "#999", "desks": "white", "windows": "#999"}),
        (courtyard().placed(15), 0.04, with_pillow, {"windows": "#39f", "swings": True}),
        (rotunda().placed(), 0.04, with_pillow, {}),
        (offices().placed(), 0.03, with_matplotlib, {"grid": "-", "core": "#ddd"}),
    ],
    ids=[
        "hairlines",
        "furniture",
        "gaps",
        "blueprint",
        "pale-slanted",
        "courtyard",
        "round",
        "outlined-grid",
    ],
)
def test_each_room_is_whole_and_separate(root, tmp_path, shape, scale, draw, style):
    drawn, file = draw(shape, scale, **style), tmp_path / "plan.png"
    file.write_bytes(drawn) if isinstance(drawn, bytes) else drawn.save(file)
    plan = plan_of(file, scale)
    assert (plan.floors, len(plan.room_names)) == (1, len(shape.rooms))
    assert min(shape.found(plan, scale)) > 0.88
    if "windows" in style:
        glazed_m = sum(np.linalg.norm(np.diff(window, axis=0)) for window in shape.windows)
        outer_m = sum(np.linalg.norm(np.diff(wall, axis=0)) for wall in shape.walls(shape.outlines, []))
        assert plan.window[plan.kind == OUTER_WALL].mean() == pytest.approx(glazed_m / outer_m, rel=0.25)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_generated_drawings(root, tmp_path, seed):
    drawn = sketch(generate_floor(seed, 5 + seed), random_style(seed), seed)
    Image.fromarray(drawn.image).save(tmp_path / "plan.bmp")
    assert overlaps(drawn, plan_of(tmp_path / "plan.bmp", drawn.style.scale)).min() >= 0.8


@pytest.mark.parametrize(
    ("seed", "rooms"),
    [(204, 5), pytest.param(1, 6, marks=pytest.mark.xfail(reason="clutter is taken for a seventh room"))],
)
def test_a_generated_sheet(root, tmp_path, seed, rooms):
    drawn = sketch(generate_floor(seed, rooms), sheet_style(seed), seed)
    Image.fromarray(drawn.image).save(tmp_path / "plan.bmp")
    plan = plan_of(tmp_path / "plan.bmp", drawn.style.scale)
    assert len(plan.room_names) == rooms
    assert overlaps(drawn, plan).min() >= 0.8


@pytest.mark.parametrize("rooms", [1, 5, 40, 300])
def test_a_generated_floor_has_the_rooms_and_area_asked_for(rooms):
    floor = generate_floor(7, rooms, 30 * rooms)
    assert floor == generate_floor(7, rooms, 30 * rooms)
    assert sum(room.width * room.height for room in floor.rooms) == pytest.approx(30 * rooms)
    assert len(plan_from_array(floor.codes(0.2), 0.2, 0.2).room_names) == rooms


def test_thinning_equals_scikit_image():
    blobs = grow(np.random.default_rng(0).random((90, 90)) < 0.02, 4)
    assert np.array_equal(skeleton(blobs), thin(blobs))


def test_sb1(root, data):
    plan = plan_of(data / "sb1/floorplan.npy", 0.1325, cell=0.265)
    assert [len(np.unique(floor)) - 1 for floor in plan.room] == [53, 73]
    assert plan.area_m2 == pytest.approx(93_858 * 0.3048**2, rel=0.01)


def test_frp2(root, data):
    plan = plan_of([data / "frp2/floor1.png", data / "frp2/floor2.png"], 0.02)
    assert (plan.floors, len(plan.room_names)) == (2, 12)
    assert plan.area_m2 == pytest.approx(2 * 12.8**2, rel=0.02)
    assert plan.window.any(axis=(1, 2)).all()


def test_hotel(root, data):
    """The points, two opposite corners of each guest room, are model-labelled."""
    plan = plan_of(data / "plans/hotel.png", 0.06)
    guests = [[(130, top), (216, top + 60)] for top in (90, 174, 259, 344, 429)]
    guests += [[(276, top), (362, top + 60)] for top in (90, 176, 430)] + [[(388, 432), (505, 490)]]
    guests += [[(left, 570), (left + 60, 655)] for left in (167, 252, 337, 424, 508)] + [
        [(48, 540), (143, 655)]
    ]
    corridor = [(245, 90), (362, 335), (130, 530), (570, 535)]
    found = [set(rooms_at(plan, points).tolist()) for points in [*guests, corridor]]
    assert [len(rooms) for rooms in found] == [1] * 16
    assert len(set.union(*found) - {-1}) == 16


@pytest.mark.parametrize(("file", "width"), [("campus.png", 2400), ("campus.svg", 2235)])
def test_campus(root, data, file, width):
    """One model-labelled point in each of the 61 spaces of about 1 m² or more, on a sheet 1308 wide."""
    rows = {
        80: [190, 305, 392, 450],
        55: [507, 565],
        108: [507, 565],
        152: [300, 624],
        181: [429],
        205: [378, 420, 459, 507, 565, 622],
        225: [417],
        330: [435],
        500: [435, 170],
        550: [175],
        600: [388, 422, 459, 492, 521, 563, 621, 679, 737, 794, 852, 909, 953, 981, 1015, 1072],
        615: [496],
        628: [496],
        647: [403, 428, 492],
        677: [700, 1072],
        710: [262, 348, 680, 1083],
        770: [276, 334, 392, 450, 535, 623, 680, 737, 794, 852, 909, 995],
    }
    points = np.array([(x, y) for y, columns in rows.items() for x in columns]) * width / 1308
    plan = plan_of(data / "plans" / file, 96 / width)
    found = rooms_at(plan, points)
    alone = [room for room in found if room >= 0 and np.sum(found == room) == 1]
    print(f"{file}: {len(alone)} of {len(points)} in {len(plan.room_names)} rooms")
    assert len(alone) >= 0.95 * len(points)
    assert len(plan.room_names) <= 1.05 * len(points)
