import json

import numpy as np
import pytest

from bldgctl.building.directory import building_at
from bldgctl.control.policies.file import read_policy
from bldgctl.control.policies.learned import first_output
from bldgctl.control.rl.networks import Actor, Scaling
from bldgctl.floorplan.onboard import onboard


@pytest.fixture(autouse=True)
def buildings(root):
    for name, zones, handlers in (("one", "ab", 1), ("two", "abc", 2), ("unseen", "abcd", 3)):
        onboard(zones=list(zones), name=name, area=200, timezone="America/Denver", lat=40, lon=-105)
        boxes = [
            {"name": zone, "type": "vav", "room": zone, "air_handler": f"AHU-{number % handlers}"}
            for number, zone in enumerate(zones)
        ]
        (root / name / "devices.yaml").write_text(json.dumps({"devices": boxes}))


@pytest.mark.slow
def test_one_policy_beats_the_time_clock_in_a_building_of_another_size(cli, root):
    seasons = "--train", "2023-03-06/2023-03-13", "--train", "2023-08-07/2023-08-14"
    line = "portfolio", "train", "--hold-out", "unseen", "--steps", 15_000, *seasons
    result = cli(*line, "--json").json
    record = read_policy(root / "shared.safetensors")[1]
    assert result["trained_on"] == list(record["buildings"]) == ["one", "two"]
    (row,) = result["held_out"]["buildings"]
    assert (row["name"], row["state"], row["data"]) == ("unseen", "done", "synthetic")
    scores = building_at("unseen").read_result("evaluation.json")["policies"]
    assert row["gain_pct"] == {name: scores[name]["gain_pct"] for name in ("current", "g36", result["file"])}
    assert row["gain_pct"][result["file"]] > 0

    again = cli(*line)
    assert "trained already" in again.err
    assert "up to date" in again.out and "shared beats the time clock in 1 of 1" in again.out

    gated = "portfolio", "unseen", "--stage", "evaluate --policy g36 --min-gain 99", "--stage", "status"
    for has_run in (True, False):
        ran = cli(*gated, "--json")
        first, second = json.loads(ran.out)["buildings"][0]["stages"]
        assert (ran.code, first["state"], second["state"]) == (1, "gate failed", "not run")
        assert (first["result"] is not None) == has_run


@pytest.mark.slow
def test_a_policy_that_costs_more_than_current_gets_a_warning(cli, monkeypatch):
    def warned(wasteful, seed):
        def learn(worlds, *_, **__):
            output = first_output(worlds[0].task)
            if wasteful:  # the hottest water, the coldest air, the earliest start and the narrowest band
                output[:], output[1] = 3, -3
            blank = np.zeros(21, np.float32)
            bias = np.tile(output, 2).astype(np.float32)
            layer = {"weight": np.zeros((len(blank), len(bias)), np.float32), "bias": bias}
            return Actor(Scaling(mean=blank, factor=blank), [layer]), {}

        monkeypatch.setattr("bldgctl.portfolio.train.learn", learn)
        done = cli("portfolio", "train", "one", "--train", "2023-03-06/2023-03-08", "--seed", seed)
        assert done.code == 0, done.err
        return "does not beat `current`, the building's own operation, in 1 of 1 buildings: one" in done.err

    assert warned(wasteful=True, seed=0)
    assert not warned(wasteful=False, seed=1)


@pytest.mark.parametrize(
    ("settings", "line", "said"),
    [
        ("observation: {zones: sensors}", [], "fits no other building"),
        ("actions: {optional: [pressure]}", [], "differ in `actions`"),
        ("", ["--hold-out", "*"], "no building to train on"),
        ("", ["--steps", "10"], "too few"),
        ("", ["--out", "policy.bin"], "must end in .safetensors"),
    ],
)
@pytest.mark.slow
def test_what_cannot_be_trained_is_refused(settings, line, said, cli, root):
    (root / "two" / "control.yaml").write_text(settings)
    refused = cli("portfolio", "train", *line)
    assert refused.code == 2 and said in refused.err


def test_another_kind_of_file_is_not_replaced(cli, root):
    (root / "shared.safetensors").write_text("mine")
    assert cli("portfolio", "train").code == 2
    assert (root / "shared.safetensors").read_text() == "mine"
