import json

import numpy as np
import pandas as pd
import pytest
from safetensors.numpy import save_file
from smart_buildings import small_plan

from bldgctl.building.directory import MODEL_INPUTS, open_building
from bldgctl.building.times import parse_span
from bldgctl.telemetry.table import store

TEMPERATURE = "zone_air_temperature_sensor"


@pytest.fixture
def building(cli):
    cli("onboard", "--zones", "A,B", "--name", "shop", "--timezone", "Europe/Berlin")
    return open_building("shop")


def test_a_new_building_names_the_next_step(cli, building):
    report = cli("status", "--json").json
    assert (report["rooms"], report["telemetry"], report["next"]) == (2, None, "bldgctl import shop FILE")
    assert "Telemetry: none" in cli("status").out


def test_coverage_quality_and_the_best_spans(cli, building):
    index = pd.date_range("2023-03-01", periods=240, freq="h", tz="Europe/Berlin")
    table = pd.DataFrame(21.0, index, [f"A@{TEMPERATURE}", f"B@{TEMPERATURE}", "C@occupancy"])
    table.iloc[48:96] = table.iloc[150] = table.iloc[:24, 1] = np.nan
    store(building, table, synthetic=True, quality={f"B@{TEMPERATURE}": {"stuck": 24}})
    report = cli("status", "--json").json
    telemetry = report["telemetry"]
    assert telemetry["fields"][TEMPERATURE] == {"points": 2, "coverage": round(1 - 24 / 382, 4)}
    assert (telemetry["masked"], telemetry["unlabelled_devices"]) == ({"stuck": 24}, ["C"])
    spans = [(parse_span(span["span"], "UTC"), span["zone_coverage"]) for span in report["best_spans"]]
    assert spans == [
        (parse_span("2023-03-05/2023-03-11", "Europe/Berlin"), round(143 / 144, 4)),
        (parse_span("2023-03-01/2023-03-03", "Europe/Berlin"), 0.75),
    ]
    shown = cli("status").out
    assert (
        "Telemetry: synthetic" in shown and "24 stuck" in shown and report["best_spans"][0]["span"] in shown
    )


def test_results_go_stale_with_their_inputs_and_pass_it_on(cli, building):
    building.write_result("calibration.json", {}, building.provenance(MODEL_INPUTS, synthetic=True))
    (building.path / "policies").mkdir()
    metadata = {"provenance": json.dumps(building.provenance(["calibration.json"], synthetic=True))}
    save_file({"w": np.zeros(1)}, building.path / "policies/sac.safetensors", metadata)
    (building.path / "notes.json").write_text("[]")
    assert [result["stale"] for result in cli("status", "--json").json["results"]] == [False, False]

    with (building.path / "building.yaml").open("a") as file:
        file.write("floor_height_m: 4\n")
    (building.path / "policies/cut.safetensors").write_bytes(b"cut")
    assert {result["file"]: result["why"] for result in cli("status", "--json").json["results"]} == {
        "calibration.json": ["building.yaml has changed"],
        "policies/cut.safetensors": ["it cannot be read"],
        "policies/sac.safetensors": ["calibration.json is stale"],
    }
    assert "calibration.json (synthetic data): stale, because building.yaml" in cli("status").out


def test_added_and_removed_inputs_and_the_next_step(cli, building):
    index = pd.date_range("2023-03-01", periods=9, freq="h", tz="UTC")
    store(building, pd.DataFrame({f"A@{TEMPERATURE}": 21.0}, index), synthetic=True)
    assert cli("status", "--json").json["next"] == "bldgctl calibrate shop"
    (building.path / "prices.csv").touch()
    building.write_result("calibration.json", {}, building.provenance(MODEL_INPUTS, synthetic=True))
    building.write_result("evaluation.json", {}, building.provenance(["prices.csv", "new"], synthetic=True))
    assert cli("status", "--json").json["next"] == "bldgctl report shop"

    (building.path / "prices.csv").rename(building.path / "new")
    report = cli("status", "--json").json
    assert report["results"][1]["why"] == ["prices.csv has been removed", "new has been added"]
    assert report["next"] == "bldgctl train sac shop"


def test_the_plan_is_stale_until_its_corrections_are_applied(cli, root, tmp_path):
    np.save(tmp_path / "hq.npy", small_plan()[:86])
    onboard = ("onboard", tmp_path / "hq.npy", "--scale", 0.2)
    cli(*onboard)
    (root / "hq" / "corrections.yaml").write_text("drawings: [{drawing: 1}]\n")
    report = cli("status", "--json").json
    assert [(row["file"], row["why"]) for row in report["results"]] == [
        ("plan.npz", ["corrections.yaml has been added"])
    ]
    assert report["next"] == "bldgctl onboard PLAN --name hq"
    cli(*onboard)
    assert cli("status", "--json").json["results"] == []
