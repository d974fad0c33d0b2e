import shutil

import numpy as np
import pandas as pd
import pytest

from bldgctl.building.directory import open_building
from bldgctl.building.layout.zones import divide
from bldgctl.building.times import parse_span
from bldgctl.errors import InputError
from bldgctl.recipes import sources
from bldgctl.recipes.catalogue import ensure, load_recipe, recipe_folders
from bldgctl.recipes.fetch import fetch
from bldgctl.telemetry.table import load_telemetry, store
from bldgctl.telemetry.weather.load import load_weather


@pytest.fixture(scope="module")
def frp2(data, tmp_path_factory):
    root = tmp_path_factory.mktemp("public")
    fetch("FRP2", data, root)
    return open_building("FRP2", root)


@pytest.mark.slow
def test_frp2_has_ten_zones_on_two_floors(frp2):
    zones = divide(frp2.plan(), frp2.devices())
    assert (frp2.plan().floors, len(zones.names), len(set(zones.of_device.values()))) == (2, 12, 10)


def test_frp2_matches_its_raw_file(frp2, data):
    raw = pd.read_csv(data / "frp2/hvac_on.csv", low_memory=False).set_index("TIMESTAMP").loc["9/11/15 14:00"]
    raw = pd.to_numeric(raw, errors="coerce")
    row = load_telemetry(frp2).table.loc["2015-09-11T19:00Z"]
    cooling = sum(raw[f"WH_RTU_{part}_Tot"] for part in ("Comp1", "Comp2", "Cond1", "Cond2"))
    expected = {
        "VAV-205@zone_air_temperature_sensor": (raw["T_Room_205_Avg"] - 32) / 1.8,
        "VAV-104@internal_heat_rate": 4 * raw["WH_Plugs104_Tot"],
        "FLOOR-2@internal_heat_rate": 4 * (raw["WH_Lights_up_Tot"] + raw["WH_EmLights_up_Tot"]),
        "FLOOR-1@supply_air_flowrate_sensor": raw["AirSCFM_RTU_Dwn_Avg"] / 2118.88,
        "RTU@air_conditioning_electrical_energy_rate": 4 * cooling,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)


def test_frp2_has_no_airflow_with_the_hvac_off_and_all_its_readings(frp2):
    off = load_telemetry(frp2).table.loc["2016-08-11T05:00Z":]
    assert len(off) == 572 and (off.filter(like="flowrate") == 0).all().all()
    assert off.filter(regex="zone_air|internal_heat|energy_rate").notna().all().all()


def test_frp2s_clock_agrees_with_its_weather_files_in_summer_and_winter(frp2):
    own = load_telemetry(frp2).table["weather@outside_air_temperature_sensor"]
    files = pd.read_parquet(frp2.path / "weather.parquet")["outside_air_temperature_sensor"]
    for month in ("2016-01", "2016-08"):
        hourly = own[month:month].rolling(4).mean()
        errors = [(hourly.shift(4 * hours) - files).std() for hours in (-1, 0, 1)]
        assert errors[1] < 0.4 * min(errors[0], errors[2])


@pytest.mark.slow
def test_frp2_on_splits_every_block(data, root):
    report = fetch("frp2-on", data / "frp2")
    zone = load_telemetry(open_building("FRP2-ON")).table["VAV-102@zone_air_temperature_sensor"]
    spans = [parse_span(text, report["timezone"]) for part in report["split"].values() for text in part]
    counts = [zone[(start <= zone.index) & (zone.index < end)].count() for start, end in spans]
    assert len(counts) == 22 and min(counts) >= 92 and sum(counts) == 2082


@pytest.mark.slow
def test_vav10_has_ten_zones_and_no_false_hot_nights(data, root):
    report = fetch("VAV10", data)
    found = report["telemetry"]["fields"]
    for field in ("zone_air_temperature_sensor", "supply_air_flowrate_sensor"):
        assert found[field]["points"] == 10 and found[field]["coverage"] > 0.9
    index = pd.date_range("2022-05-08", "2022-06-06", freq="h", tz="America/Chicago")
    weather = load_weather(open_building("VAV10"), index)
    by_hour = weather.table["outside_c"].groupby(index.hour).mean()
    assert weather.measured.mean() > 0.95 and by_hour[2] < by_hour[15] - 3


@pytest.mark.slow
def test_link_from_a_mirror_then_from_the_cache(cli, data, server):
    server.files["link/Link.csv"] = (data / "link/Link.csv").read_bytes()
    report = cli("fetch", "LINK", "--from", server.url, "--json").json
    assert (report["telemetry"]["rows"], report["telemetry"]["points"]) == (5088, 5)
    server.down = True
    assert cli("fetch", "LINK", "--from", server.url, "--json").json == report
    assert cli("status", "--json").json == report


def test_links_sun_rises_and_sets_where_the_recipe_puts_it(data, root):
    fetch("LINK", data)
    building = open_building("LINK")
    ghi = load_telemetry(building).table["weather@global_horizontal_irradiance"].dropna()
    zenith = load_weather(building, ghi.index).table["sun_zenith_deg"]
    assert np.mean((ghi > 5) == (zenith < 90)) > 0.97


@pytest.mark.slow
def test_sb1_without_its_archive_has_plan_and_weather(cli, data, stand_in):
    outcome = cli("fetch", "SB1", "--from", data, "--json")
    report = outcome.json
    assert (report["rooms"], report["devices"]["vav"], report["telemetry"]) == (126, 126, None)
    assert report["weather"]["measured"][0].startswith("2022-12-31")
    assert "bldgctl synthesize SB1 --start 2023-07-10 --days 3" in outcome.err

    time = pd.date_range("2023-07-10", periods=3, freq="5min", tz="UTC")
    store(open_building("SB1"), pd.DataFrame({"VAV-1-01@occupancy": 1.0}, time), synthetic=True)
    assert fetch("SB1", stand_in.path)["devices"]["vav"] == 8


def test_the_published_addresses_are_pinned(monkeypatch):
    asked = []
    monkeypatch.setattr(sources, "download", lambda url, digest, name: asked.append((url, digest)) or name)
    assert set(recipe_folders()) == {"FRP2", "FRP2-ON", "LINK", "SB1", "VAV10", "robod", "varennes"}
    for name in recipe_folders():
        sources.gather(load_recipe(name)[0], None)
    for url, digest in asked:
        assert url.startswith("https://") and " " not in url
        if not url.endswith("/tabular_data/sb1.zip"):
            assert len(url.split("/")[5]) == 40
            assert url.split("/")[4] in ("robod", "towards_MPC") or len(digest) == 64


@pytest.mark.slow
def test_fetching_again_keeps_edits_unless_forced(cli, root, stand_in):
    fetch("SB1", stand_in.path)
    devices = root / "SB1" / "devices.yaml"
    original = devices.read_text()
    devices.write_text(original + "# checked on site\n")
    assert "Keeping your changes to devices.yaml" in cli("fetch", "SB1", "--from", stand_in.path).err
    assert "checked on site" in devices.read_text()
    fetch("SB1", stand_in.path, force=True)
    assert devices.read_text() == original
    assert "checked on site" in (root / "SB1/backups/fetch-1/devices.yaml").read_text()


@pytest.mark.slow
def test_a_building_of_the_same_name_is_not_replaced(cli, root, stand_in):
    cli("onboard", "--zones", "A,B", "--name", "SB1")
    before = {path: path.read_bytes() for path in root.rglob("*.*") if path.is_file()}
    outcome = cli("fetch", "SB1", "--from", stand_in.path)
    assert outcome.code == 2 and "--force" in outcome.err
    assert {path: path.read_bytes() for path in root.rglob("*.*") if path.is_file()} == before


def test_a_changed_copy_is_refused(data, root, tmp_path):
    shutil.copyfile(data / "link/Link.csv", tmp_path / "Link.csv")
    with (tmp_path / "Link.csv").open("a") as file:
        file.write("\n")
    with pytest.raises(InputError, match=r"Link.csv is not the published file"):
        fetch("LINK", tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["FPR2"], "Did you mean 'FRP2'"),
        (["FPR2", "--from", "."], "Did you mean 'FRP2'"),
        (["LINK", "--from", "nowhere"], "does not exist"),
        (["FRP2", "--from", "."], "has no hvac_on.csv or 3 more"),
        (["SB1", "--from", "."], "neither sb1.zip nor floorplan.npy"),
        (["LINK", "--from", ".", "--span", "2021-07-01/2021-07-02"], "has none"),
    ],
)
def test_bad_input(cli, root, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    outcome = cli("fetch", *arguments)
    assert outcome.code == 2 and message in outcome.err and not root.exists()


def test_ensure_prints_the_command_for_a_public_building(root, tmp_path, stand_in):
    with pytest.raises(InputError, match="`bldgctl fetch SB1`"):
        ensure("SB1")
    with pytest.raises(InputError, match=r"`bldgctl fetch SB1 --root '.*my buildings'`"):
        ensure("SB1", tmp_path / "my buildings")
    fetch("SB1", stand_in.path)
    assert [ensure(name) for name in ("SB1", "mine", None)] == [None] * 3
