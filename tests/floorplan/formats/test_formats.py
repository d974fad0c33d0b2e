"""One plan, saved in each format and in each awkward way."""

import gzip
import io
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import ezdxf
import numpy as np
import pytest
from floorplan_kit import box, ell, with_matplotlib, with_pillow
from PIL import Image, ImageOps

from bldgctl.building.directory import open_building
from bldgctl.errors import InputError
from bldgctl.floorplan.formats import detect as reading
from bldgctl.floorplan.formats.detect import read_drawing

SHAPE = ell().placed()
PICTURE = with_pillow(SHAPE, 0.05).convert("L")
GREY = np.asarray(PICTURE)
SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="3000" height="100">{}</svg>'


def turned_by_exif(file):
    exif = Image.Exif()
    exif[0x0112] = 6
    PICTURE.rotate(90, expand=True).save(file, "JPEG", quality=95, exif=exif)


@pytest.mark.parametrize(
    "save",
    [
        lambda file: PICTURE.save(file, "TIFF", compression="tiff_lzw"),
        lambda file: PICTURE.save(file, "WEBP", lossless=True),
        lambda file: PICTURE.convert("CMYK").save(file, "JPEG", quality=95),
        lambda file: PICTURE.convert("P").save(file, "PNG"),
        lambda file: Image.fromarray(GREY.astype(np.uint16) * 257).save(file, "PNG"),
        lambda file: Image.fromarray(GREY.astype(np.uint16) * 16).save(file, "TIFF"),
        lambda file: Image.fromarray(np.dstack([0 * GREY] * 3 + [~GREY])).save(file, "PNG"),
        turned_by_exif,
    ],
    ids=["tiff", "webp", "cmyk", "palette", "16-bit", "12-bit", "transparent", "exif"],
)
def test_rasters_give_the_same_picture_whatever_their_suffix(tmp_path, save):
    save(tmp_path / "plan.dat")
    assert np.abs(read_drawing(tmp_path / "plan.dat").image - GREY[..., None].astype(int)).max() < 30


def test_white_lines_on_nothing_stay_visible(tmp_path):
    Image.fromarray(np.dstack([0 * GREY + 255] * 3 + [~GREY])).save(tmp_path / "plan.png")
    assert np.array_equal(read_drawing(tmp_path / "plan.png").image[..., 0], ~GREY)


@pytest.mark.parametrize("form", ["pdf", "tiff"])
def test_a_page_is_chosen(tmp_path, form, caplog):
    file = tmp_path / f"set.{form}"
    Image.new("L", (300, 200), 255).save(file, save_all=True, append_images=[ImageOps.invert(PICTURE)])
    assert read_drawing(file, page=2).size == PICTURE.size
    assert read_drawing(file).size == (300, 200)
    assert "Give --page" in caplog.text
    with pytest.raises(InputError, match="2 pages, so it has no --page 3"):
        read_drawing(file, page=3)


@pytest.mark.parametrize(("form", "scale"), [("pdf", 0.05), ("svg", 0.05 * 72 / 96)])
@pytest.mark.slow
def test_vector_drawings_are_scaled_by_the_point_or_the_css_pixel(cli, tmp_path, form, scale):
    (file := tmp_path / f"plan.{form}").write_bytes(with_matplotlib(SHAPE, 0.05, form=form))
    result = cli("onboard", file, "--scale", scale, "--json").json
    assert (result["rooms"], result["area_m2"]) == (7, pytest.approx(207, rel=0.04))
    assert min(SHAPE.found(open_building("plan").plan(), scale)) > 0.9


@pytest.fixture
def dxf(tmp_path):
    """In millimetres, with a block of desks on a layer of its own."""
    document = ezdxf.new(units=ezdxf.units.MM)
    space = document.modelspace()
    for wall in SHAPE.walls(SHAPE.rooms, SHAPE.doors):
        space.add_line(*wall * (1000, -1000), dxfattribs={"layer": "A-WALL"})
    document.blocks.new("DESK").add_lwpolyline(box(0, 0, 1600, 800), close=True)
    for desk in SHAPE.desks:
        space.add_blockref("DESK", desk[3] * (1000, -1000), dxfattribs={"layer": "A-FURN"})
    space.add_line((3000, -12000), (8000, -12000), dxfattribs={"layer": "A-WALL-NEW"})
    document.saveas(tmp_path / "plan.dxf")
    return tmp_path / "plan.dxf"


@pytest.mark.slow
def test_dxf_has_units_and_layers(cli, dxf):
    every = cli("onboard", dxf, "--json").json
    assert (every["rooms"], every["scale_from"]) == (8, "file")
    assert every["area_m2"] == pytest.approx(20 * 6.5 + 7 * 9.5, rel=0.03)
    assert cli("onboard", dxf, "--layers", "a-wall", "--scale", 0.001, "--json").json["rooms"] == 7
    assert "Did you mean 'A-WALL'" in cli("onboard", dxf, "--layers", "A-WAL").err


def test_an_svg_opens_no_other_file_or_address(tmp_path):
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    Image.new("L", (10, 10), 0).save(other := tmp_path / "other.png")
    file = tmp_path / "plan.svg"
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/other.png"
        images = [f'<image href="{link}" width="90" height="90"/>' for link in (other, other.as_uri(), url)]
        file.write_text(SVG.format(f"<style>@import url({url});</style>" + "".join(images)))
        assert read_drawing(file).image.min() == 255
        file.write_text(f'<!DOCTYPE svg [<!ENTITY e SYSTEM "{other.as_uri()}">]>' + SVG.format("&e;"))
        with pytest.raises(InputError, match="self-contained"):
            read_drawing(file)
        server.shutdown()
    assert not asked


@pytest.mark.parametrize(
    "encode", [str.encode, lambda text: text.encode("utf-16"), lambda text: gzip.compress(text.encode())]
)
def test_svg_encodings(tmp_path, encode):
    (tmp_path / "plan.svg").write_bytes(encode(SVG.format('<rect width="30" height="20"/>')))
    assert np.count_nonzero(read_drawing(tmp_path / "plan.svg").image[..., 0] == 0) == 600


def saved(image, form="PNG"):
    file = io.BytesIO()
    np.save(file, image) if form == "NPY" else image.save(file, form)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (b"", "is empty"),
        (b"time,temperature\n1,2\n", "not a drawing"),
        (b"<html><body/></html>", "not a drawing"),
        (b"AC1032\0\0\0", "DWG"),
        (b"%PDF-1.4 and no more", "Export it again"),
        (b"0\nSECTION\n2\nENTITIES\n0\nENDSEC\n0\nEOF\n", "no lines"),
        (saved(PICTURE)[:900], "damaged"),
        (saved(Image.new("L", (400, 300), 255)), "blank"),
        (
            saved(Image.fromarray(np.random.default_rng(0).integers(0, 255, (200, 200), np.uint8))),
            "not a floor",
        ),
        (saved(np.full((9, 9), 7), "NPY"), "7 at row 0, column 0"),
        (saved(np.full((9, 9), 2), "NPY"), "no room"),
        (saved(np.array([{}]), "NPY"), "holds objects"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_plan_is_refused_and_leaves_nothing(cli, root, tmp_path, content, says):
    (tmp_path / "plan.png").write_bytes(content)
    outcome = cli("onboard", tmp_path / "plan.png")
    assert outcome.code == 2
    assert says in " ".join(outcome.err.split())
    assert not (root / "plan").exists()


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_PIXELS"])
def test_size_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(reading, limit, 1000)
    PICTURE.save(tmp_path / "plan.png")
    with pytest.raises(InputError, match="over the limit"):
        read_drawing(tmp_path / "plan.png")
