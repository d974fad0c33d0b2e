"""The measured buildings that are not VAV with reheat."""

import io
import zipfile

import pandas as pd
import pytest

from bldgctl.building.directory import open_building
from bldgctl.recipes import fetch as fetching
from bldgctl.recipes.catalogue import load_recipe
from bldgctl.telemetry.table import load_telemetry

pytestmark = pytest.mark.slow


def fetched(name, source=None, save_as=None):
    fetching.fetch(name, source, save_as=save_as)
    building = open_building(save_as or name)
    return load_telemetry(building).table.tz_convert(building.config().timezone)


def published(name, server, monkeypatch):
    """Fetch with no source, from a server on loopback that stands in for the published address."""
    recipe, folder = load_recipe(name)
    moved = recipe.model_copy(update={"address": f"{server.url}/"})
    monkeypatch.setattr(fetching, "load_recipe", lambda _: (moved, folder))
    return fetched(name, save_as="published")


def test_varennes_has_its_raw_columns_from_a_copy_or_the_published_zip(data, root, server, monkeypatch):
    raw = pd.read_csv(data / "varennes/library.csv", index_col=0).loc["2018-02-14 12:00:00"]
    table = fetched("varennes", data)
    expected = {
        "SLAB@hvac_heat_rate": 1000 * raw["Q_slab"],
        "AIR@hvac_heat_rate": 1000 * raw["Q_rest"],
        "SLAB@slab_temperature_sensor": raw["T_slab"],
        "MAIN@building_electrical_energy_rate": 1000 * raw["cons"],
        "weather@global_horizontal_irradiance": 1000 * raw["GHI"],
    }
    assert table.loc["2018-02-14 12:00", list(expected)].to_dict() == pytest.approx(expected)
    assert not table.filter(like="internal_heat").size

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(data / "varennes/library.csv", "data_varennes_subset.csv")
    server.files["data_varennes_subset.csv.zip"] = packed.getvalue()
    pd.testing.assert_frame_equal(published("varennes", server, monkeypatch), table)


def test_robods_rooms_cool_while_their_fans_run_in_either_layout(data, root, server, monkeypatch):
    table = fetched("robod", data)
    september = table.loc["2021-09"]
    for room, fan in (("ROOM-1", "ROOM-1"), ("ROOM-2", "ROOM-2"), ("ROOM-3", "AHU")):
        running = september[f"{fan}@supply_fan_speed_percentage_command"] > 10
        zone_c = september[f"{room}@zone_air_temperature_sensor"]
        started = running & ~running.shift(fill_value=True)
        assert (zone_c.shift(-24) - zone_c)[started].median() < -0.5
    raw = pd.read_csv(data / "robod/room1.csv", index_col=0).loc["2021-09-14 12:00:00"]
    cold_w = table.loc["2021-09-14 12:00", "ROOM-1@chilled_water_cooling_energy_rate"]
    assert cold_w == pytest.approx(12_000 * raw["chilled_water_energy"]) and cold_w > 0

    weather = pd.read_csv(data / "robod/weather.csv", index_col=0)
    for number in (1, 2, 3):
        room = pd.read_csv(data / f"robod/room{number}.csv", index_col=0).join(weather)
        room.index = (room.index.str[:16] + " +08:00").rename("timestamp")
        server.files[f"Data/combined_Room{number}.csv"] = room.to_csv().encode()
    pd.testing.assert_frame_equal(published("robod", server, monkeypatch), table, check_like=True)
