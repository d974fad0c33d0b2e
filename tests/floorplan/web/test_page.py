"""The labelling page, in headless Chromium, and its server. The drawing is made here."""

import json
import shutil
import subprocess
import sys
import threading
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pandas as pd
import pytest
from PIL import Image, ImageDraw
from playwright.sync_api import expect, sync_playwright

from bldgctl.building.devices import KINDS
from bldgctl.building.directory import open_building
from bldgctl.errors import InputError
from bldgctl.floorplan.corrections import read_corrections
from bldgctl.floorplan.label import label
from bldgctl.floorplan.onboard import onboard
from bldgctl.floorplan.web.server import PageServer
from bldgctl.telemetry.table import store

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"
WEST, MIDDLE, EAST = (120, 200), (300, 200), (480, 200)
DEVICES = """\
# From the survey
devices:
  - {name: AHU-1, type: air_handler, min_outside_air: 0.2}  # on the roof
  - {name: VAV-old, type: vav, max_flow_m3s: 0.4}
"""
expect.set_options(timeout=60_000)


@pytest.fixture
def drawing(tmp_path):
    """Three rooms in a row, 26 m by 16 m in all, with partitions at x = 210 and 390."""
    image = Image.new("L", (600, 400), 255)
    pen = ImageDraw.Draw(image)
    pen.rectangle((40, 40, 560, 360), outline=0, width=7)
    for x in (210, 390):
        pen.line((x, 40, x, 360), fill=0, width=5)
    image.save(tmp_path / "plan.png")
    return tmp_path / "plan.png"


@pytest.fixture
def building(root, drawing):
    onboard([drawing], name="B", scale=0.05, timezone="UTC")
    return open_building("B")


@pytest.fixture
def serve():
    servers = []

    def start(building):
        servers.append(PageServer(building))
        threading.Thread(target=servers[-1].serve_forever, args=(0.02,), daemon=True).start()
        return servers[-1].url

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*quiet, "--disable-quic"])


class Page:
    """The page, driven by the mouse in pixels of the drawing."""

    def __init__(self, tab):
        self.tab = tab

    def __getitem__(self, selector):
        return self.tab.locator(selector)

    def settle(self):
        expect(self["#status"]).not_to_contain_text("…")

    def press(self, name):
        self.tab.get_by_role("button", name=name, exact=True).click()
        self.settle()

    def on_screen(self, point):
        script = """([x, y]) => {
            const p = new DOMPoint(x, y).matrixTransform(document.getElementById("world").getScreenCTM());
            return [p.x, p.y];
        }"""
        return self.tab.evaluate(script, list(point))

    def click(self, *points):
        for point in points:
            self.tab.mouse.click(*self.on_screen(point))
        self.settle()

    def drag(self, start, end):
        self.tab.mouse.move(*self.on_screen(start))
        self.tab.mouse.down()
        self.tab.mouse.move(*self.on_screen(end), steps=3)
        self.tab.mouse.up()
        self.settle()

    def shows_rooms(self, count):
        expect(self["#summary"]).to_contain_text(f"{count} room")

    def save(self):
        self.press("Save")
        assert self["#status"].inner_text() == "Saved", self["#messages"].inner_text()


@pytest.fixture
def visit(browser, serve):
    """Open a building's page. Any script error, blocked content or request to another address fails."""
    tab, faults = browser.new_page(viewport={"width": 1280, "height": 720}), []
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))

    def open_page(building):
        url = serve(building)
        tab.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        tab.goto(url)
        Page(tab).settle()
        return Page(tab)

    yield open_page
    tab.close()
    assert not faults


def rooms(name="B"):
    return {device["name"]: device["room"] for device in label(name)["devices"]}


def test_a_doubt_is_stepped_to_and_mended(root, tmp_path, visit):
    walls = '<path d="M40 40H560V360H40zM390 40V360" fill="none" stroke="black" stroke-width="6"/>'
    tags = {"OFFICE 101": WEST, "STORE 102": MIDDLE, "LAB 103": EAST, "SERVER ROOM": (300, 385)}
    texts = "".join(
        f'<text x="{x}" y="{y}" font-size="9" text-anchor="middle">{tag}</text>'
        for tag, (x, y) in tags.items()
    )
    (tmp_path / "plan.svg").write_text(f'<svg width="600" height="400">{walls}{texts}</svg>')
    assert len(onboard(tmp_path / "plan.svg", name="B", scale=0.05, timezone="UTC")["doubts"]) == 2
    page = visit(open_building("B"))
    expect(page["#doubt-title"]).to_have_text("Doubts (2)")
    page.press("Next doubt")
    expect(page["#doubt-text"]).to_contain_text("label is outdoors (SERVER ROOM)")
    page.press("Next doubt")
    expect(page["#doubt-text"]).to_contain_text("101 OFFICE and 102 STORE")
    canvas = page["#canvas"].bounding_box()
    middle = [canvas["x"] + canvas["width"] / 2, canvas["y"] + canvas["height"] / 2]
    assert page.on_screen(WEST) == pytest.approx(middle, abs=12)

    page.press("Fit")
    page.click((210, 40), (210, 360))  # the doubt has chosen the wall tool
    page.shows_rooms(3)
    expect(page["#doubt-title"]).to_have_text("Doubts (1)")
    page.save()
    assert open_building("B").plan().room_names == ("101 OFFICE", "102 STORE", "103 LAB")
    expect(page["#doubt-marks .doubt"]).to_have_count(1)


def test_every_kind_is_offered(building, visit):
    page = visit(building)
    offered = page["#next-type option, #plant-type option"].evaluate_all("all => all.map(each => each.value)")
    assert sorted(offered) == sorted(KINDS)
    page.press("Place device")
    page["#next-type"].select_option("radiator")
    page.click(WEST)
    page.save()
    assert [(device.name, device.type) for device in building.devices()] == [("RAD-1-01", "radiator")]


def test_place_correct_save_reload(building, drawing, visit):
    (building.path / "devices.yaml").write_text(DEVICES)
    columns = [f"{MARKUP}@zone_air_temperature_sensor", "AHU-2@supply_air_temperature_sensor"]
    columns += ["VAV-new@zone_air_temperature_sensor", "VAV-new@supply_air_flowrate_sensor"]
    times = pd.date_range("2024-01-01", periods=4, freq="5min", tz="UTC")
    store(building, pd.DataFrame(20.0, index=times, columns=columns), synthetic=True)
    page = visit(building)
    page.shows_rooms(3)
    expect(page["#waiting .name"]).to_have_text([MARKUP, "AHU-2", "VAV-new", "VAV-old"])

    page["#waiting button"].first.click()
    page.click((10, 10))
    expect(page["#messages"]).to_contain_text("outside the building")
    page.click(MIDDLE, (120, 120), (120, 280))
    page["#waiting button"].click()
    page.press("Assign")
    page["#next-handler"].select_option("AHU-2")
    page.drag((60, 220), (200, 340))

    page.press("Wall")
    page.click((42, 200), (210, 200))
    page.shows_rooms(4)
    page.press("Undo")
    page.shows_rooms(3)
    page.press("Redo")
    page.press("Window")
    page.drag((80, 43), (180, 43))
    page.press("North")
    page.click((300, 100), (360, 160))
    assert not (building.path / "corrections.yaml").exists()
    assert len(building.plan().room_names) == 3
    page.save()

    page.tab.reload()
    page.shows_rooms(4)
    expect(page[".pin"]).to_have_text(["VAV-old", MARKUP, "VAV-new"])
    expect(page[".mark"]).to_have_count(2)
    expect(page["img"]).to_have_count(0)
    expect(page["#compass"]).to_be_visible()

    devices = {device.name: device for device in building.devices()}
    assert devices["VAV-old"].at == pytest.approx((120, 280), abs=1)
    assert (devices["VAV-old"].max_flow_m3s, devices["VAV-old"].air_handler) == (0.4, "AHU-2")
    assert (devices["VAV-new"].type, devices["VAV-new"].air_handler) == ("vav", "AHU-1")
    assert devices[MARKUP].type == "sensor"
    assert (building.path / "devices.yaml").read_text().startswith(DEVICES.split("  - {name: VAV")[0])
    assert building.config().north_deg == pytest.approx(135, abs=1)
    assert building.plan().window.any()

    assert onboard([drawing], name="B", scale=0.05)["rooms"] == 4
    assert len(set(rooms().values()) - {None}) == 3
    assert building.config().north_deg == pytest.approx(135, abs=1)


def test_erase_outdoor_and_scale(building, visit):
    area = building.plan().area_m2
    page = visit(building)
    page.press("Erase line")
    page.click((210, 55), (210, 345))
    page.shows_rooms(2)
    page.press("Select")
    page.click((210, 200))
    page.tab.keyboard.press("Delete")
    page.shows_rooms(3)
    page.press("Erase area")
    page.drag((370, 55), (410, 345))
    page.shows_rooms(2)
    page.tab.keyboard.press("Control+z")
    page.press("Outdoor")
    page.click(MIDDLE)
    page.shows_rooms(2)
    page.press("Undo")

    page.press("Scale")
    page.click((40, 380), (560, 380))
    page["#unit"].select_option(label="feet")
    page["#length"].fill("102.36")
    page.press("Set scale")
    page.save()
    assert read_corrections(building).of(1).scale.m_per_px == pytest.approx(0.06, rel=0.01)
    assert building.plan().area_m2 == pytest.approx(area * 1.2**2, rel=0.05)


def test_zoom_move_and_rename(building, visit):
    (building.path / "devices.yaml").write_text(DEVICES)
    label("B", auto=True)
    page = visit(building)
    fixed, before = page.on_screen(WEST), page.on_screen(MIDDLE)
    page.tab.mouse.move(*fixed)
    page.tab.mouse.wheel(0, -100)
    page.tab.wait_for_function("() => document.getElementById('world').getCTM().e < 0")
    assert page.on_screen(WEST) == pytest.approx(fixed, abs=1)
    assert page.on_screen(MIDDLE)[0] > before[0] + 20

    moved = min((device for device in building.devices() if device.at), key=lambda device: device.at)
    page.drag(moved.at, (300, 150))
    expect(page[".zone"]).to_have_count(4)
    page["#plant button"].first.click()
    page["#name"].fill("RTU")
    page["#name"].press("Enter")
    page.save()
    after = {device.name: device for device in building.devices()}
    assert after[moved.name].at == pytest.approx((300, 150), abs=1)
    assert after[moved.name].air_handler == "RTU"
    text = (building.path / "devices.yaml").read_text()
    assert any("name: RTU" in line and "# on the roof" in line for line in text.splitlines())


def test_a_file_edited_meanwhile_is_not_overwritten(building, visit):
    page = visit(building)
    page.press("Place device")
    page["#next-name"].fill("VAV-page")
    page.click(EAST)
    (building.path / "devices.yaml").write_text(DEVICES)
    page.press("Save")
    expect(page["#messages"]).to_contain_text("devices.yaml changed after this page was loaded")
    assert (building.path / "devices.yaml").read_text() == DEVICES
    assert "VAV-page" in next(building.path.glob("backups/devices.unsaved.*")).read_text()


def test_a_drawing_that_failed_to_onboard_can_be_mended(root, drawing, visit):
    image = Image.new("L", (600, 400), 255)
    ImageDraw.Draw(image).line([(40, 40), (40, 360), (560, 360)], fill=0, width=7)
    image.save(drawing)
    with pytest.raises(InputError, match="--web"):
        onboard([drawing], name="B", scale=0.05, timezone="UTC")
    page = visit(open_building("B"))
    expect(page["#messages .error"]).to_have_count(1)
    page.press("Wall")
    page.click((40, 40), (560, 360))
    page.shows_rooms(1)
    page.save()
    assert open_building("B").plan().area_m2 == pytest.approx(26 * 16 / 2, rel=0.1)


def test_each_floor_has_its_drawing(root, drawing, visit):
    onboard([drawing, drawing], name="B", scale=0.05, timezone="UTC")
    page = visit(open_building("B"))
    page.press("Drawing 2")
    page.press("Place device")
    page.click(EAST)
    page.press("Drawing 1")
    expect(page[".pin"]).to_have_count(0)
    page.save()
    assert [device["floor"] for device in label("B")["devices"]] == [2]


def test_a_building_with_no_drawing_is_labelled_by_room(root, visit):
    onboard([], name="Z", zones=["Lab", "Hall"], timezone="UTC")
    page = visit(open_building("Z"))
    expect(page["#tools button"]).to_have_count(3)
    page.press("Place device")
    page["#next-type"].select_option("sensor")
    page[".zone"].last.click(position={"x": 20, "y": 20})
    page.save()
    assert rooms("Z")["T-Hall"] == "Hall"


def request(url, route="", body=None, headers=()):
    address = urlsplit(url)
    connection = HTTPConnection(address.netloc, timeout=60)
    headers = {"Content-Type": "application/json", **dict(headers)}
    method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
    connection.request(method, address.path + route, text, headers)
    with connection.getresponse() as response:
        return response.status, json.loads(response.read())


def saving(url, **changes):
    state = request(url, "state")[1]
    return {"version": state["version"], "draft": state["draft"] | changes}


def test_other_origins_and_bad_requests_are_refused(building, serve):
    url = serve(building)
    body = saving(url, north_deg=10)
    assert urlsplit(url).hostname == "127.0.0.1"
    for header in (
        {"Origin": "https://example.com"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "example.com"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        assert request(url, "save", body, header)[0] == request(url, "state", None, header)[0] == 403
    assert request(url[:-2] + "/", "save", body)[0] == 403
    assert request(url, "save", body, {"Content-Type": "text/plain"})[0] == 415
    assert request(url, "drawings/../building.yaml")[0] == 404
    assert request(url, "save", {"draft": 1})[0] == 400
    status, answer = request(url, "save", saving(url, devices=[{"name": "V", "type": "vav", "at": [1, 1]}]))
    assert (status, answer["error"][:34]) == (400, "V at [1, 1] is outside the buildin")
    assert building.config().north_deg is None
    assert not (building.path / "devices.yaml").exists()
    assert request(url, "save", body)[0] == 200
    assert building.config().north_deg == 10


def test_a_device_placed_by_room_stays_put_when_rooms_are_renumbered(building, serve):
    last = building.plan().room_names[-1]
    (building.path / "devices.yaml").write_text(f"devices: [{{name: V, type: vav, room: '{last}'}}]")
    url = serve(building)
    corrections = {"drawings": [{"walls": [{"points": [[125, 42], [125, 358]]}]}]}
    assert request(url, "save", saving(url, corrections=corrections))[0] == 200
    assert building.devices()[0].at == pytest.approx(EAST, abs=15)


def test_corrections_typed_into_the_file_are_shown_and_applied(building, serve):
    (building.path / "corrections.yaml").write_text(
        "drawings: [{walls: [{points: [[42, 200], [210, 200]]}]}]"
    )
    url = serve(building)
    assert request(url, "preview", saving(url)["draft"])[1]["rooms"] == 4
    assert request(url, "save", saving(url))[0] == 200
    assert len(building.plan().room_names) == 4


def test_the_command_serves_until_finish(building, browser):
    command = [sys.executable, "-m", "bldgctl", "label", "B", "--auto", "--web", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            tab = browser.new_page()
            tab.goto(next(line for line in process.stderr if "http://" in line).split()[-1])
            Page(tab).settle()
            Page(tab).press("Place device")
            Page(tab).click((120, 100))
            tab.get_by_role("button", name="Finish").click()
            expect(tab.locator("body")).to_contain_text("the server has stopped")
            listed = json.loads(process.communicate(timeout=60)[0])["devices"]
        finally:
            process.kill()
    assert process.returncode == 0
    assert sum(device["type"] == "vav" for device in listed) == 4


def test_a_port_in_use_is_reported(cli, building, serve):
    outcome = cli("label", "--web", "--port", urlsplit(serve(building)).port)
    assert outcome.code == 2
    assert "--port" in outcome.err


def test_finishing_with_no_devices_lists_none(cli, building, monkeypatch):
    monkeypatch.setattr(PageServer, "serve_forever", lambda server: None)
    outcome = cli("label", "--web")
    assert outcome.code == 0, outcome.err
    assert cli("label", "--web", "--json").json["unplaced"] == []
