"""Lengths, scales, room tags and device names, as people print them."""

import pytest

from bldgctl.floorplan.drawing import Text
from bldgctl.floorplan.formats.layers import Role, role_of
from bldgctl.floorplan.text.matching import RoomIndex
from bldgctl.floorplan.text.measures import area_m2, dimensioned_scale, length_m, printed_ratios
from bldgctl.floorplan.text.tags import find_tags


def text(words, x=0, y=0):
    return Text(words=words, x=x, y=y, length=6 * len(words), height=8)


def test_lengths_and_areas():
    lengths = [length_m(words) for words in ("12' - 6 1/2\"", "13'8", "3,60 m", "3 600", "3.6", "A101")]
    assert lengths == pytest.approx([3.8227, 4.1656, 3.6, 3.6, 3.6, None])
    areas = [area_m2(words) for words in ("1,950 SF", "A: 18,9 m²", "10' x 10'")]
    assert areas == pytest.approx([181.16, 18.9, 9.29], rel=1e-3)
    assert area_m2("2 x 4") is None


@pytest.mark.parametrize(
    ("words", "ratios"),
    [
        ("M 1 : 50", [50]),
        ('1/8" = 1\'-0"', [96]),
        ("1\" = 20'", [240]),
        ("RAMP 1:20", []),
        ("11:50", []),
        ("1/20/2018", []),
    ],
)
def test_printed_scales(words, ratios):
    assert printed_ratios([text(words)]) == ratios


def test_dimensions_give_a_scale_and_room_numbers_do_not():
    for unit in (1, 10):  # millimetres and centimetres
        chain = [text(str(mm // unit), x) for mm, x in ((3000, 75), (5000, 275), (2000, 450), (2400, 560))]
        assert dimensioned_scale(chain) == (pytest.approx(0.02), 3)
    assert dimensioned_scale([text(str(301 + n), 100 * n) for n in range(9)]) is None


def test_tags_are_told_from_notes_and_marks():
    words = ["312", "313a", "2668", "2668", "3068", "NEW FIRE WALL", "Küche", "COVERED PORCH"]
    texts = [text(each, 200 * n) for n, each in enumerate(words)] + [
        text("BREAK", 0, -28),
        text("ROOM", 0, -14),
    ]
    found = {tag.name: tag.outdoor for tag in find_tags(tuple(texts)) if tag.sure}
    assert found == {"312 BREAK ROOM": False, "313a": False, "Küche": False, "COVERED PORCH": True}


@pytest.mark.parametrize(
    ("device", "room"),
    [
        ("VAV-312", "312 OFFICE"),
        ("AHU-304.Rm0312", "312 OFFICE"),
        ("vav_312B", "312 OFFICE"),
        ("VAV 304A", "304a"),
        ("VAV-304", None),
        ("VAV-3120", None),
        ("VAV-3-12", None),
        ("Kitchen stat", "1.02 Kitchen"),
        ("FCU_1_02", "1.02 Kitchen"),
        ("Office 999", None),
        ("Storage", None),
        ("VAV-7", None),
        ("Room 7 temp", "7 Lounge"),
    ],
)
def test_devices_find_their_rooms(device, room):
    rooms = ["312 OFFICE", "304a", "304b", "1.02 Kitchen", "STORAGE (1-05)", "STORAGE (1-06)", "7 Lounge", ""]
    assert RoomIndex(rooms).find(device) == (room and rooms.index(room))


def test_layer_names():
    roles = {
        Role.WALL: [
            "A-WALL-FULL",
            "Wallace-1$0$A-WALL",
            "Außenwände",
            "IfcWallStandardCase cut",
            "Стены",
            "MUROS",
        ],
        Role.DOOR: ["A-DOOR", "Türen"],
        Role.GLAZING: ["A-GLAZ", "A-WALL-CURT", "Fenêtres"],
        Role.CLUTTER: ["A-WALL-IDEN", "S-STEM-WALL", "A-FURN", "S-GRID", "walls|A-ANNO-DIMS"],
        Role.UNKNOWN: ["0", "Layer 1", "wallpaper"],
    }
    assert {role: [role_of(name) for name in names] for role, names in roles.items()} == {
        role: [role] * len(names) for role, names in roles.items()
    }
