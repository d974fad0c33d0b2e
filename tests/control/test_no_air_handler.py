"""A building of fan coils, whose levers are the hot water and its zones' setpoints."""

import gymnasium
import pandas as pd
import pytest

from bldgctl import api
from bldgctl.building import fields
from bldgctl.building.directory import Building
from bldgctl.telemetry.table import store


@pytest.mark.slow
def test_it_is_trained_judged_and_run_with_the_levers_that_it_has(cli, office):
    units = "".join(f"  - {{name: {zone}, type: fan_coil, room: {zone}}}\n" for zone in "ABC")
    (office / "devices.yaml").write_text(f"devices:\n  - {{name: HWS, type: boiler}}\n{units}")
    trained = cli("train", "sac", "--steps", 200, "--json").json
    assert trained["levers"] == ["water_c", "on", "heating_offset", "cooling_offset"]
    scores = cli("evaluate", "--policy", "sac", "--policy", "g36", "--json").json["policies"]
    assert scores["sac"]["saving_pct"] == pytest.approx(trained["saving_pct"])
    assert scores["sac"]["discomfort_kh"] <= scores["current"]["discomfort_kh"] + 0.5
    assert scores["current"]["end_use_kwh"]["fans"] > 0

    asked = api.load_controller("office").step(pd.Timestamp("2023-04-10T12:00-07:00"), {})
    assert {name.split("@")[1] for name in asked} == {
        fields.WATER_SETPOINT,
        fields.HEATING_SETPOINT,
        fields.COOLING_SETPOINT,
    }
    env = gymnasium.make("bldgctl.gym:Building-v0", building="office", start="2023-04-10", days=1)
    assert "zones@heating_offset" in env.unwrapped.action_names
    assert env.reset(seed=0)[0] in env.observation_space


def test_a_zone_with_two_terminals_has_its_setpoints_where_its_logs_do(office):
    kinds = [("A", "vav", "A"), ("A-FCU", "fan_coil", "A"), ("B", "vav", "B"), ("B-FCU", "fan_coil", "B")]
    units = "".join(f"  - {{name: {name}, type: {kind}, room: {room}}}\n" for name, kind, room in kinds)
    (office / "devices.yaml").write_text(f"devices:\n{units}")
    times = pd.date_range("2023-04-10", periods=3, freq="5min", tz="UTC")
    store(Building(office), pd.DataFrame({f"A-FCU@{fields.HEATING_SETPOINT}": 21.0}, times), synthetic=True)
    writes = api.load_controller("office", policy="g36").writes
    heated = {name.split("@")[0] for name in writes if name.endswith(fields.HEATING_SETPOINT)}
    assert heated == {"A-FCU", "B", "B-FCU"}
