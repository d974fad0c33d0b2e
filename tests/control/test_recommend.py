import pandas as pd
import pytest

from bldgctl import api
from bldgctl.building import fields
from bldgctl.building.directory import Building
from bldgctl.control.policies.base import PolicySetup
from bldgctl.control.policies.measures import MEASURES, measure_policy, requirements_of
from bldgctl.control.settings import Settings
from bldgctl.twin.model import load_twin

pytestmark = pytest.mark.slow


def test_a_building_whose_fans_never_stop_is_told_to_schedule_them(cli, office):
    with (office / "building.yaml").open("a") as file:
        file.write("operation: {fan_hours: always}\n")
    result = cli("recommend", "--json").json
    found = {measure["name"]: measure for measure in result["measures"]}
    assert {"recommended", "fan-hours", "supply-reset"} <= set(found)
    assert "duct-pressure" not in found, "the building has no such setpoint"
    assert "Mon-Fri" in found["fan-hours"]["words"] and "Sat" not in found["fan-hours"]["words"]
    savings = [measure["saving_pct"] for measure in result["measures"]]
    assert savings == sorted(savings, reverse=True)
    assert result["verdict"]["level"] == "none"

    scores = cli("evaluate", "--policy", "recommended", "--policy", "fan-hours", "--json").json["policies"]
    for name in ("recommended", "fan-hours"):
        measure, saved = found[name], scores["current"]["cost_usd"] - scores[name]["cost_usd"]
        assert measure["saving_pct"] == pytest.approx(scores[name]["saving_pct"])
        assert measure["saving_ci_pct"][0] < measure["saving_pct"] < measure["saving_ci_pct"][1]
        assert measure["usd_per_year"] == pytest.approx(saved * 365 / 28)
        assert measure["discomfort_kh"] <= scores["current"]["discomfort_kh"] + 0.5

    controller, fan = api.load_controller("office", "fan-hours"), f"East@{fields.RUN_COMMAND}"
    assert {name.split("@")[1] for name in controller.changes} == {fields.RUN_COMMAND}
    for time, running in (("2023-04-10T12:00", 1), ("2023-04-10T23:00", 0), ("2023-04-15T12:00", 0)):
        assert controller.step(pd.Timestamp(time, tz="America/Los_Angeles"), {})[fan] == running


def test_a_zone_that_is_never_set_back_keeps_its_setpoints_and_its_fan(office):
    with (office / "building.yaml").open("a") as file:
        file.write(
            "operation:\n  fan_hours: always\n  occupied_c: [21, 24]\n  unoccupied_c: [19, 26]\n"
            "  zones: {C: {unoccupied_c: [21, 24]}}\n"
        )
    needs = requirements_of(PolicySetup(load_twin(Building(office), warn=False), Settings()))
    chosen = {"fan-hours": {"lead_h": 0}, "setback": {"heating_c": 14, "cooling_c": 30, "lead_h": 0}}
    changed = measure_policy(needs, chosen).operation
    assert changed.heating_c[0].tolist() == [14, 14, 21] and changed.cooling_c[0].tolist() == [30, 30, 24]
    east, west = changed.fan_hours[:, 1, 0].tolist()
    assert 0 < east[0] < east[1] < 24 and west == [0, 24]
    assert "Leave the zones that have no setback" in MEASURES["setback"].words(needs, chosen["setback"])
