"""A building of fan coils, whose levers are the hot water and its zones' setpoints."""

import gymnasium
import pandas as pd
import pytest

from bldgctl import api
from bldgctl.building import fields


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
