import csv
import json

import numpy as np
import pandas as pd
import pytest

from bldgctl.building.directory import open_building
from bldgctl.telemetry.table import load_telemetry, store

pytestmark = pytest.mark.slow

MATRICES = ("observation", "action", "reward_info", "reward")
ZONE, GAS = "zone_air_temperature_sensor", "natural_gas_heating_energy_rate"
TARIFF = """tariff:
  electricity_usd_per_kwh: 0.2
  gas_usd_per_kwh: 0.05
  electricity_kg_per_kwh: 0.5
  gas_kg_per_kwh: 0.2
"""
DEVICES = """devices:
  - {name: AHU, type: air_handler}
  - {name: HWS, type: boiler}
  - {name: "=1+1", type: vav, room: A}
  - {name: B, type: vav, room: B}
"""


@pytest.fixture
def shop(cli):
    cli("onboard", "--zones", "A,B", "--name", "shop", "--area", 200, "--timezone", "Europe/Berlin")
    building = open_building("shop")
    (building.path / "devices.yaml").write_text(DEVICES)
    (building.path / "control.yaml").write_text(TARIFF)
    return building


@pytest.fixture
def table(shop):
    """Two days at 15 minutes. B is half a degree too warm, and the logger is down from 10:00 to 11:00."""
    index = pd.date_range("2023-03-01", periods=192, freq="15min", tz="Europe/Berlin")
    columns = {
        f"=1+1@{ZONE}": 21 + np.arange(192) / 1000,
        f"B@{ZONE}": 24.5,
        **{f"{zone}@zone_air_heating_temperature_setpoint": 20.0 for zone in ("=1+1", "B")},
        **{f"{zone}@zone_air_cooling_temperature_setpoint": 24.0 for zone in ("=1+1", "B")},
        **{"=1+1@occupancy": 3.0, "B@occupancy": 1.0},
        "AHU@supply_air_temperature_setpoint": 13 + np.arange(192) / 100,
        "AHU@blower_electrical_energy_rate": 400.0,
        f"HWS@{GAS}": 2000.0,
    }
    table = pd.DataFrame(columns, index)
    table.iloc[40:44] = np.nan
    store(shop, table, synthetic=False)
    return table.dropna()


def read(folder, name):
    return pd.read_csv(folder / f"{name}.csv", index_col="time")


def test_recorded_rewards_match_a_calculation_by_hand(cli, shop, table):
    result = cli("export", "--json").json
    observation, action, info, reward = (read(shop.path / "export", name) for name in MATRICES)
    assert (result["rows"], result["data"], result["step_s"]) == (188, "measured", 900)
    assert all(matrix.index.equals(observation.index) for matrix in (action, info, reward))
    np.testing.assert_allclose(observation, table)
    assert list(action) == ["AHU@supply_air_temperature_setpoint [degC]"]
    assert info.iloc[0][["B@zone_air_temperature [degC]", f"HWS@{GAS} [W]"]].tolist() == [24.5, 2000]
    expected = {
        "electricity_energy_cost [USD]": 0.1 * 0.2,
        "natural_gas_energy_cost [USD]": 0.5 * 0.05,
        "carbon_emitted [kg]": 0.1 * 0.5 + 0.5 * 0.2,
        "discomfort [K h]": 0.5 * 0.25 / 4,
        "normalized_productivity_regret": -1.5 * 0.5 / 4,
        "total_occupancy": 4,
    }
    row = reward.iloc[50]
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    energy = row["normalized_energy_cost"] + row["normalized_carbon_emission"]
    assert row["agent_reward_value"] == pytest.approx(0.2 * -0.1875 - 0.4 * energy, rel=1e-5)


def test_no_cell_is_a_formula_and_the_observations_import_again(cli, shop, table):
    cli("export")
    for name in MATRICES:
        with (shop.path / "export" / f"{name}.csv").open() as file:
            assert not any(cell.startswith(("=", "+", "-", "@")) for cell in next(csv.reader(file)))
    before = load_telemetry(shop).table
    (shop.path / "telemetry.parquet").unlink()
    cli("import", "shop", shop.path / "export/observation.csv")
    names = [f"=1+1@{ZONE}", f"HWS@{GAS}"]
    np.testing.assert_allclose(load_telemetry(shop).table[names], before[names])


def test_parquet_of_one_day(cli, table, tmp_path):
    cli("export", "--format", "parquet", "--start", "2023-03-02", "--days", 1, "--out", tmp_path / "out")
    observation = pd.read_parquet(tmp_path / "out/observation.parquet")
    assert observation.index.equals(table.index[-96:]) and observation.attrs["data"] == "measured"
    assert observation[f"=1+1@{ZONE} [degC]"].iloc[0] == 21.096


def test_minari_loads_episodes_that_end_at_gaps_and_midnights(cli, table, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    export = ("export", "--format", "minari", "--out", tmp_path / "datasets/shop-v0", "--json")
    cli(*export, "--days", 1)
    assert cli(*export, "--force").json["episodes"] == 3
    dataset = minari.load_dataset("shop-v0")
    assert list(minari.list_local_datasets()) == ["shop-v0"]
    assert [len(episode) for episode in dataset] == [39, 52, 95] and dataset.total_steps == 186
    episode, names = dataset[1], dataset.storage.metadata["bldgctl"]["observation"]
    np.testing.assert_allclose(episode.observations[:2, names.index(f"=1+1@{ZONE}")], [21.044, 21.045])
    np.testing.assert_allclose(episode.actions[0], [13.45])
    assert episode.infos["unix_time_s"][0] == pd.Timestamp("2023-03-01T11:00+01:00").timestamp()
    assert all(action in dataset.action_space for action in episode.actions)
    assert episode.truncations[-1] and not episode.terminations.any() and (episode.rewards < 0).all()


def test_a_simulation_is_synthetic_and_its_meters_explain_its_reward(cli, shop):
    result = cli("export", "--policy", "baseline", "--start", "2023-03-01", "--days", 1, "--json").json
    _, action, info, reward = (read(shop.path / "export", name) for name in MATRICES)
    assert (result["rows"], result["data"]) == (288, "synthetic") and reward["data@synthetic [flag]"].all()
    assert action["HWS@supply_water_temperature_setpoint [degC]"].iloc[144] == pytest.approx(76.85)
    kwh = [info.filter(like=fuel).sum(axis=1) / 12_000 for fuel in ("electrical", "natural_gas")]
    assert min(map(sum, kwh)) > 0
    np.testing.assert_allclose(
        reward["carbon_emitted [kg]"], 0.5 * kwh[0] + 0.2 * kwh[1], rtol=1e-4, atol=1e-8
    )


def test_without_meters_the_reward_is_blank_and_minari_is_refused(cli, shop, table):
    store(shop, table.filter(like="zone_air"), synthetic=False, replace=True)
    assert "No energy use is logged" in cli("export").err
    reward = read(shop.path / "export", "reward")
    assert reward["agent_reward_value"].isna().all() and reward["discomfort [K h]"].notna().all()
    pytest.importorskip("minari")
    outcome = cli("export", "--format", "minari")
    assert outcome.code == 2 and "no energy meters" in outcome.err


def test_an_export_is_replaced_only_by_force_and_goes_stale(cli, shop, table):
    cli("export")
    for format in ("csv", "parquet"):
        outcome = cli("export", "--days", 1, "--format", format)
        assert outcome.code == 2 and "--force" in outcome.err
    assert cli("export", "--days", 1, "--force").code == 0
    assert json.loads((shop.path / "export/export.json").read_text())["rows"] == 92
    (shop.path / "control.yaml").unlink()
    assert cli("status", "--json").json["results"][0]["why"] == ["control.yaml has been removed"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--format", "parqet"], "Did you mean 'parquet'"),
        (["--start", "2024-01-01"], "no readings in that period"),
        (["--days", "0"], "--days must"),
        (["--policy", "baseline"], "--start and --days"),
        (["--policy", "sac", "--start", "2023-03-01", "--days", "1"], "bldgctl train sac"),
        (["--out", __file__], "is a file"),
    ],
)
def test_bad_input(cli, shop, table, arguments, message):
    outcome = cli("export", *arguments)
    assert outcome.code == 2 and message in outcome.err and not (shop.path / "export").exists()
