"""The command: scale, floors, cleaning options, doubts and running it again. The drawings are synthetic."""

import numpy as np
import pytest
from floorplan_kit import offices, with_pillow
from PIL import Image, ImageDraw

from bldgctl.building.directory import open_building
from bldgctl.building.layout.plan import OUTSIDE
from bldgctl.portfolio.synthetic.floors import generate_floor


@pytest.fixture
def run(cli, tmp_path):
    """Onboard pictures or arrays as the building B."""

    def onboard(plans, *flags):
        files = []
        for number, plan in enumerate(plans if isinstance(plans, list) else [plans]):
            files.append(tmp_path / f"{number}.{'npy' if isinstance(plan, np.ndarray) else 'png'}")
            np.save(files[-1], plan) if isinstance(plan, np.ndarray) else plan.save(files[-1])
        outcome = cli("onboard", *files, "--name", "B", "--timezone", "UTC", "--json", *flags)
        outcome.err = " ".join(outcome.err.split())
        return outcome

    return onboard


def hall(*walls):
    """14 m by 9 m at 0.025 m a pixel."""
    image = Image.new("RGB", (640, 440), "white")
    pen = ImageDraw.Draw(image)
    pen.rectangle((40, 40, 599, 399), outline="black", width=10)
    for wall in walls:
        pen.line(wall, "black", 6)
    return image


@pytest.mark.slow
def test_the_scale_is_estimated_from_doorways_and_said(run):
    outcome = run(with_pillow(offices().placed(), 0.03))
    assert (outcome.json["rooms"], outcome.json["scale_from"]) == (8, "estimated")
    assert outcome.json["scale_m_per_px"] == pytest.approx(0.03, rel=0.12)
    assert "doorways" in outcome.err
    assert "--scale" in outcome.err


@pytest.mark.slow
def test_area_sets_the_scale(run):
    result = run(hall((300, 40, 300, 399)), "--area", 126).json
    assert (result["rooms"], result["scale_m_per_px"]) == (2, pytest.approx(0.025, rel=0.02))


def test_floors_are_aligned_from_files_and_from_one_canvas(run):
    floor = generate_floor(3, 8).codes(0.2)
    lower, upper = (np.pad(floor, pad, constant_values=2) for pad in (((2, 9), (3, 30)), ((8, 3), (29, 4))))
    for plans in ([lower, upper], np.vstack([lower, upper])):
        assert run(plans, "--scale", 0.2).json["floors"] == 2
        assert np.array_equal(*open_building("B").plan().kind == OUTSIDE)
    assert run(np.vstack([lower, upper]), "--scale", 0.2, "--one-floor").json["floors"] == 1


def test_thin_walls_survive_coarse_cells(run):
    assert run(generate_floor(3, 8).codes(0.02), "--scale", 0.02, "--cell", 0.5).json["rooms"] == 8


@pytest.mark.slow
def test_crop(run):
    sheet = Image.new("RGB", (1280, 440))
    sheet.paste(hall((300, 40, 300, 399)), (0, 0))
    sheet.paste(hall(), (640, 0))
    result = run(sheet, "--scale", 0.025, "--crop", "0,0,640,440").json
    assert (result["floors"], result["rooms"]) == (1, 2)


@pytest.mark.slow
def test_a_symbol_is_found_and_removed_at_each_quarter_turn(run, tmp_path):
    image = hall()
    for corners in ((90, 90, 250, 200), (400, 150, 510, 310)):
        ImageDraw.Draw(image).rectangle(corners, outline="black", width=6)
    image.crop((80, 80, 261, 211)).save(tmp_path / "symbol.png")
    assert run(image, "--scale", 0.025).json["rooms"] == 3
    assert run(image, "--scale", 0.025, "--remove", tmp_path / "symbol.png").json["rooms"] == 1


@pytest.mark.slow
def test_fills_are_zones(run):
    image = with_pillow(offices().placed(), 0.04, fills=["#fbb"] * 4 + ["#bfb"] * 3 + ["#ffb"])
    assert run(image, "--scale", 0.04, "--fills").json["rooms"] == 3


@pytest.mark.slow
def test_door_is_the_widest_opening_closed(run):
    image = hall((300, 40, 300, 160), (300, 270, 300, 399))
    outcome = run(image, "--scale", 0.025)
    assert outcome.json["rooms"] == 1
    assert "nearly all one room" in outcome.err
    assert "--door 3" in outcome.json["warnings"][0]
    assert run(image, "--scale", 0.025, "--door", 3).json["rooms"] == 2


def test_slivers_are_doubted(run):
    codes = np.ones((81, 81), np.uint8)
    codes[np.ix_(*[np.arange(81) % 8 > 0] * 2)] = 0
    assert "rooms under 2 m²" in run(np.pad(codes, 2, constant_values=2), "--scale", 0.2).err


@pytest.mark.slow
def test_no_outline_shows_the_walls_found(run, root):
    image = hall()
    ImageDraw.Draw(image).polygon([(0, 0), (640, 0), (640, 440)], "white")
    outcome = run(image, "--scale", 0.025)
    assert outcome.code == 2
    assert all(words in outcome.err for words in ("no closed outline", "--door", "preview.png", "--web"))
    assert Image.open(root / "B/preview.png").getpixel((45, 300)) == (200, 0, 0)


@pytest.mark.slow
def test_another_plan_needs_force_once_devices_are_placed(run, cli, root):
    first, second = (generate_floor(seed, 6).codes(0.2) for seed in (1, 2))
    run(first, "--scale", 0.2)
    cli("label", "--auto")
    before = (root / "B/plan.npz").read_bytes()
    assert run(first).json["scale_m_per_px"] == 0.2
    assert "--force" in run(second, "--scale", 0.2).err
    assert (root / "B/plan.npz").read_bytes() == before
    assert run(second, "--scale", 0.2, "--force").code == 0
    assert (root / "B/backups/plan-1/plan.npz").read_bytes() == before


def test_zones_need_no_drawing(cli):
    result = cli("onboard", "--zones", "A,B,C", "--name", "Z", "--area", 300, "--json").json
    assert (result["rooms"], result["area_m2"]) == (3, pytest.approx(300))
    assert [(d["name"], d["room"]) for d in cli("label", "--json").json["devices"]] == [(n, n) for n in "ABC"]


@pytest.mark.parametrize(
    "flags",
    [
        ("--scale", 0),
        ("--scale", "nan"),
        ("--scale", 1, "--area", 9),
        ("--crop", "1,2,3"),
        ("--lat", 3),
        ("--page", 2),
    ],
)
def test_bad_options_are_named(run, flags):
    outcome = run(hall(), *flags)
    assert outcome.code == 2
    assert flags[0] in outcome.err
