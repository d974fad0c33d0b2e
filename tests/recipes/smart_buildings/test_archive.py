import io
import json
import pickle
import re
import shlex
import sys
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import pytz
from dateutil.tz import tzutc
from smart_buildings import FROZEN, HANDLERS, JULY, OUTAGE, build, rewrite, small_plan, true_patches

from bldgctl.building.devices import Device
from bldgctl.building.directory import open_building
from bldgctl.building.layout.zones import locate
from bldgctl.errors import InputError
from bldgctl.recipes import sources
from bldgctl.recipes.fetch import fetch
from bldgctl.recipes.smart_buildings import origin
from bldgctl.recipes.smart_buildings import telemetry as archive
from bldgctl.recipes.smart_buildings.layout_map import places
from bldgctl.recipes.smart_buildings.pickles import load_plain
from bldgctl.telemetry.table import load_telemetry, store
from bldgctl.zoning import building_zones

pytestmark = pytest.mark.slow

PARTITION = "tabular/sb1/2023_b"
LAYOUT = "tabular/device_layout_map.json"
TWO = {"2023_a": pd.date_range("2023-06-29", "2023-06-30", freq="5min", tz="UTC"), **JULY}


def assert_matches_truth(stand_in):
    table = load_telemetry(open_building("SB1")).table
    expected = stand_in.truth.drop(
        columns=stand_in.truth.filter(regex="(flowrate|discharge.*)_setpoint|@speed")
    )
    assert set(table) == set(expected)
    expected.iloc[OUTAGE] = np.nan
    expected.iloc[FROZEN.start + 1 : FROZEN.stop, [n.startswith(stand_in.vavs[0]) for n in expected]] = np.nan
    assert table.index.equals(expected.index)
    np.testing.assert_allclose(table[expected.columns], expected, atol=1e-3, rtol=1e-5)


def test_a_served_archive_gives_its_readings_in_si(cli, stand_in, server):
    server.files["sb1/sb1.zip"] = stand_in.path.read_bytes()
    report = cli("fetch", "SB1", "--from", server.url, "--json").json
    assert_matches_truth(stand_in)
    assert (report["floors"], report["rooms"]) == (2, 8)
    assert report["devices"] == {"air_handler": 3, "boiler": 1, "vav": 8}
    assert report["split"] == {"train": ["2023-07-10/2023-07-12"], "validation": ["2023-07-12/2023-07-13"]}
    assert report["telemetry"]["data"] == "synthetic"
    first = f"{stand_in.vavs[0]}@zone_air_temperature_sensor"
    assert report["telemetry"]["masked_by_point"][first] == {"outage": 24, "stuck": 23}


def test_calibrate_needs_no_other_step_and_takes_the_papers_split(cli, stand_in):
    outcome = cli("calibrate", "SB1", "--trials", 4000)
    assert outcome.code == 2 and "`bldgctl fetch SB1`" in outcome.err
    fetch("SB1", stand_in.path)
    result = cli("calibrate", "SB1", "--trials", 20, "--physics", "paper", "--json").json
    assert result["data"] == "synthetic"
    assert result["validation"] == ["2023-07-12T00:00:00-07:00/2023-07-13T00:00:00-07:00"]
    assert result["ts_mae"]["train"] < result["ts_mae"]["uncalibrated_train"]


def test_an_unpacked_archive_stored_by_column(root, tmp_path):
    stand_in = build(tmp_path / "a.zip", order="F", synthetic=False)
    with zipfile.ZipFile(stand_in.path) as packed:
        packed.extractall(tmp_path / "sb1")
    assert fetch("SB1", tmp_path)["telemetry"]["data"] == "measured"
    assert_matches_truth(stand_in)


def test_the_recorded_rewards_are_named_and_line_up_with_the_observations(root, stand_in):
    fetch("SB1", stand_in.path)
    rewards = pd.read_parquet(root / "SB1" / "archive_rewards.parquet")
    assert rewards.index.equals(stand_in.truth.index)
    assert rewards.iloc[10][["agent_reward_value", "total_occupancy"]].tolist() == pytest.approx(
        [-0.001, 9.999]
    )


def assert_mapped_boxes_are_in_their_rooms(stand_in):
    building = open_building("SB1")
    plan, devices = building.plan(), {device.name: device for device in building.devices()}
    assert {name for name, device in devices.items() if device.at} == set(stand_in.mapped)
    for name in stand_in.mapped:
        truly = Device(name=name, type="vav", at=stand_in.true_places[name])
        assert plan.room[locate(plan, devices[name])] == plan.room[locate(plan, truly)], name
    zones = building_zones(building)
    assert len(set(zones.of_device.values())) == len(stand_in.vavs)
    assert {name: cell[0] for name, cell in zones.guessed.items()} == dict.fromkeys(
        set(stand_in.vavs) - set(stand_in.mapped), 1
    )


@pytest.mark.parametrize(("enlarged", "turned"), [(1, False), (1, True), (2, False), (3, False)])
def test_the_maps_scale_and_axes_come_from_its_fit(cli, stand_in, tmp_path, enlarged, turned):
    def redrawn(cells):
        cells = enlarged * np.reshape(cells, (-1, 1, 2)) + np.argwhere(np.ones((enlarged, enlarged)))
        return cells.reshape(-1, 2)[:, :: -1 if turned else 1].tolist()

    layout = {
        name: redrawn(cells)
        for name, cells in json.loads(zipfile.ZipFile(stand_in.path).read(LAYOUT)).items()
    }
    outcome = cli(
        "fetch", "SB1", "--from", rewrite(stand_in.path, tmp_path / "a.zip", {LAYOUT: json.dumps(layout)})
    )
    assert "3 of 8 zone devices" in outcome.err and "bldgctl label SB1 --web" in outcome.err
    assert "Places guessed for 3 devices" in outcome.out
    assert_mapped_boxes_are_in_their_rooms(stand_in)


def test_sb1_as_published_has_its_boxes_in_their_rooms_and_its_own_area(root, data, tmp_path):
    stand_in = build(tmp_path / "sb1.zip", np.load(data / "sb1" / "floorplan.npy"))
    report = fetch("SB1", stand_in.path)
    assert (len(stand_in.mapped), len(report["guessed_places"])) == (54, 69)
    assert report["model_area_m2"] == pytest.approx(8717, rel=0.01)
    assert_mapped_boxes_are_in_their_rooms(stand_in)


@pytest.mark.parametrize("redraw", [lambda cells: [371, 0] + cells * [-1, 1], lambda cells: cells + 25])
def test_a_mirrored_or_shifted_map_of_sb1_places_nothing(data, redraw):
    plan = np.load(data / "sb1" / "floorplan.npy")
    assert not places(plan, {code: redraw(cells) for code, cells in list(true_patches(plan).items())[:54]})


def test_a_place_off_the_building_is_left_out_alone(stand_in):
    patches = true_patches(small_plan()) | {"stray": np.argwhere(np.ones((5, 30)))}
    assert set(places(small_plan(), patches)) == set(stand_in.vavs)


def test_each_floor_has_the_air_handler_that_its_discharge_temperatures_follow(root, stand_in):
    fetch("SB1", stand_in.path)
    serving = {
        (device.floor, device.air_handler)
        for device in open_building("SB1").devices()
        if device.type == "vav"
    }
    assert serving == {(1, HANDLERS[1]), (2, "SB1:AHU:AC-1")}


def test_the_directory_records_the_estimates_and_whether_it_is_the_published_archive(
    root, tmp_path, monkeypatch
):
    def fetched(**options):
        fetch("SB1", build(tmp_path / "sb1.zip", **options).path, force=True)
        return origin.read_origin(open_building("SB1"))

    assert not (found := fetched(synthetic=False)).published_sb1
    building = open_building("SB1")
    table = load_telemetry(building).table
    assert set(found.estimated_energy) == set(table.filter(like="energy_rate")) != set()
    metadata = pickle.loads(zipfile.ZipFile(tmp_path / "sb1.zip").read(f"{PARTITION}/metadata.pickle"))
    monkeypatch.setattr(origin, "PUBLISHED_ROWS", {"2023_b": len(metadata["observation_timestamps"])})
    monkeypatch.setattr(origin, "PUBLISHED_OBSERVATIONS", len(metadata["observation_ids"]))
    assert not fetched(synthetic=True).published_sb1
    assert fetched(synthetic=False).published_sb1
    store(building, table + 1, synthetic=False, replace=True)
    assert not origin.read_origin(building).published_sb1


@pytest.fixture
def published(server, stand_in, monkeypatch):
    """The published addresses lead to loopback, which has the archive and no weather."""
    server.files["sb1.zip"] = stand_in.path.read_bytes()
    download = sources.download
    monkeypatch.setattr(
        sources, "download", lambda url, digest, name: download(f"{server.url}/{name}", digest, name)
    )
    return server


def test_fetch_goes_on_without_the_weather_but_not_without_the_archive(cli, published):
    archive = published.files.pop("sb1.zip")
    assert "There is no file at" in cli("fetch", "SB1").err and len(published.requests) == 1
    published.files |= {"sb1.zip": archive, "weather_2024.csv": b"not the published file"}
    outcome = cli("fetch", "SB1")
    assert outcome.code == 0 and outcome.err.count("Going on without weather_") == 2


@pytest.mark.parametrize(
    ("flags", "typed", "fetches"),
    [((), None, False), (("--fetch",), None, True), ((), "y", True), ((), "n", False)],
)
def test_calibrate_fetches_only_when_told_to(cli, root, published, monkeypatch, flags, typed, fetches):
    if typed:
        monkeypatch.setattr("sys.stdin", io.StringIO(typed + "\n"))
        for stream in (sys.stdin, sys.stderr):
            monkeypatch.setattr(stream, "isatty", lambda: True)
    outcome = cli("calibrate", "sb1", "--horizon", "soon", *flags)
    assert ("Fetch it now?" in outcome.err) == bool(typed)
    assert bool(published.requests) == (root / "SB1").exists() == ("soon" in outcome.err) == fetches


def test_a_map_for_another_canvas_places_nothing(root, stand_in, tmp_path):
    patch = np.argwhere(np.ones((8, 8)))
    corners = [(15, 15), (38, 38), (48, 48), (0, 0), (80, 80)]  # only the first lands inside a room
    layout = {name: (patch + corner).tolist() for name, corner in zip(stand_in.vavs, corners, strict=False)}
    fetch("SB1", rewrite(stand_in.path, tmp_path / "a.zip", {LAYOUT: json.dumps(layout)}))
    assert not any(device.at for device in open_building("SB1").devices())


@pytest.mark.parametrize("layout", [None, "{", "[1]", '{"VAV RH 1-1-01": [[1], "x"]}'])
def test_an_unusable_map_still_gives_zones(root, stand_in, tmp_path, layout):
    assert fetch("SB1", rewrite(stand_in.path, tmp_path / "a.zip", {LAYOUT: layout}))["devices"]["vav"] == 8


def test_another_building_in_the_same_layout(cli, tmp_path):
    build(tmp_path / "sb7.zip", small_plan()[:86], building="sb7")
    outcome = cli("fetch", "SB7", "--from", tmp_path, "--json")
    assert (outcome.json["floors"], outcome.json["devices"]["vav"]) == (1, 5)
    assert "no time zone" in outcome.err
    advice = re.search(r"`bldgctl (onboard [^`]*)M_PER_PX`", outcome.err)[1]
    assert cli(*shlex.split(advice), 0.5, "--json").json["area_m2"] > 2 * outcome.json["area_m2"]
    assert sum(device.at is not None for device in open_building("SB7").devices()) == 5


def test_partitions_are_joined_as_far_as_memory_allows(cli, tmp_path, monkeypatch):
    path = build(tmp_path / "sb1.zip", partitions=TWO).path
    assert fetch("SB1", path)["telemetry"]["start"] == "2023-06-28T17:00:00-07:00"
    monkeypatch.setattr(archive, "MAX_VALUES", 100_000)
    outcome = cli("fetch", "SB1", "--from", path, "--json")
    assert outcome.json["telemetry"]["start"] == "2023-07-09T00:00:00-07:00" and "--span" in outcome.err
    assert "Shorten --span" in cli("fetch", "SB1", "--from", path, "--span", "2023-01-01/2024-01-01").err
    assert "no readings in" in cli("fetch", "SB1", "--from", path, "--span", "2023-07-02/2023-07-03").err
    june = cli("fetch", "SB1", "--from", path, "--span", "2023-06-29/2023-06-30", "--json").json
    assert june["telemetry"]["start"] == "2023-06-29T00:00:00-07:00" and june["split"]["train"] == []


def test_no_member_is_written_anywhere(root, stand_in, tmp_path):
    extra = {"../outside.txt": "x", str(tmp_path / "absolute.txt"): "x", "tabular/../../outside.txt": "x"}
    fetch("SB1", rewrite(stand_in.path, tmp_path / "a.zip", extra))
    assert not list(tmp_path.rglob("*.txt"))


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickle_that_would_run_code_is_refused(cli, root, stand_in, tmp_path):
    change = {"tabular/device_info_dicts.pickle": pickle.dumps([Touch(tmp_path / "ran")])}
    outcome = cli("fetch", "SB1", "--from", rewrite(stand_in.path, tmp_path / "a.zip", change))
    assert outcome.code == 2 and "device_info_dicts.pickle was refused" in outcome.err
    assert not (tmp_path / "ran").exists() and not list(root.iterdir())


def short_matrix():
    packed = io.BytesIO()
    np.savez(packed, observation_value_matrix=np.zeros((3, 500)))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("member", "content", "message"),
    [
        ("tabular/floorplan.npy", None, "has no tabular/floorplan.npy"),
        ("tabular/floorplan.npy", b"junk", "floorplan.npy"),
        (f"{PARTITION}/metadata.pickle", None, "not a Smart Buildings archive"),
        (f"{PARTITION}/metadata.pickle", b"", "was refused"),
        (f"{PARTITION}/metadata.pickle", pickle.dumps([1]), "does not hold observation_ids"),
        (f"{PARTITION}/data.npy.npz", b"junk", "damaged"),
        (f"{PARTITION}/data.npy.npz", short_matrix(), r"\(3, 500\)"),
    ],
    ids=range(7),
)
def test_a_damaged_archive_is_explained(root, stand_in, tmp_path, member, content, message):
    with pytest.raises(InputError, match=message) as caught:
        fetch("SB1", rewrite(stand_in.path, tmp_path / "a.zip", {member: content}))
    assert "a.zip" in str(caught.value) and not list(root.iterdir())


def test_half_an_archive_is_explained(root, stand_in, tmp_path):
    (tmp_path / "sb1.zip").write_bytes(stand_in.path.read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged or incomplete"):
        fetch("SB1", tmp_path)


@pytest.mark.parametrize("protocol", [2, 4, 5])
@pytest.mark.parametrize(
    "zone", [UTC, pytz.UTC, pytz.timezone("US/Pacific"), ZoneInfo("UTC"), tzutc()], ids=str
)
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_timestamps_of_any_zone_library(protocol, zone, unit):
    stamp = pd.Timestamp("2023-07-10T07:05Z").tz_convert(zone).as_unit(unit)
    assert load_plain(io.BytesIO(pickle.dumps([stamp], protocol)), "x") == [np.datetime64("2023-07-10T07:05")]


@pytest.mark.parametrize("maker", [b"Timestamp", b"_unpickle_timestamp"])
def test_timestamps_of_pandas_1(maker):
    old = b"cpandas._libs.tslibs.timestamps\n" + maker + b"\n(I1688972700000000000\nNcpytz\n_UTC\n(tRtR."
    assert load_plain(io.BytesIO(old), "x") == np.datetime64("2023-07-10T07:05")


def test_numpy_scalars_and_datetimes_are_plain_data():
    value = [
        np.int64(4),
        np.float32(0.5),
        np.str_("VAV"),
        datetime(2023, 1, 1, tzinfo=timezone(timedelta(hours=1))),
    ]
    assert load_plain(io.BytesIO(pickle.dumps(value)), "x") == value
