"""The report before any model is fitted. tests/demo has it with every stage."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from report_page import Page

from bldgctl.building.directory import open_building
from bldgctl.calibration.predict import Hindcast
from bldgctl.floorplan.onboard import onboard
from bldgctl.report.page import Section
from bldgctl.report.plots.forecasts import errors_after
from bldgctl.report.report import report
from bldgctl.telemetry.table import store

NAMES = ["<script>alert(1)</script>", r"$\nonsense{$", '_R&D "east"', "会議室", "{{ 7 * 7 }}"]


@pytest.fixture
def hq(root):
    onboard(zones=["A", "B"], name="HQ", timezone="Europe/Berlin")
    return root / "HQ"


def test_a_new_building_has_its_plan_and_the_commands_to_run(cli, hq):
    result = cli("report", "--json").json
    assert (result["out"], result["sections"]) == (str(hq / "report.html"), ["plan"])
    page = Page(result["out"])
    assert page.is_self_contained
    assert [Path(file).read_bytes() for file in result["pictures"]] == page.pictures
    assert "no drawing" in page.text["top"]
    for command in ("import", "calibrate", "train sac", "evaluate"):
        assert f"bldgctl {command} HQ" in page.text["not-run"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("synthetic", [False, True])
def test_data_is_described_and_marked_and_names_stay_text(root, synthetic):
    onboard(zones=NAMES, name="HQ", timezone="Europe/Berlin")
    columns = [f"{name}@zone_air_temperature_sensor" for name in (*NAMES[:3], "<i>stray")]
    table = pd.DataFrame(21.0, pd.date_range("2024-03-01", periods=48, freq="h", tz="UTC"), columns)
    table.iloc[:24, 0] = np.nan
    store(open_building("HQ"), table, synthetic=synthetic, quality={columns[0]: {"stuck": 24}})
    result = report("HQ")

    page = Page(result["out"])
    assert page.is_self_contained and "i" not in page.tags
    assert [row[0] for row in page.rows["plan"][1:]] == NAMES
    assert page.row("data", "zone air temperature") == ["4", "87.5%"]
    assert page.row("data", "from a stuck sensor") == ["24"]
    assert "from 2024-03-01 01:00" in page.text["data"]
    assert "not in devices.yaml: <i>stray" in page.text["data"]
    assert result["synthetic"] == synthetic == ("synthetic" in page.text["top"])
    with Image.open(root / "HQ/report-pictures/data.png") as picture:
        assert picture.info["Description"] == f"HQ · {'synthetic' if synthetic else 'measured'} data"


@pytest.mark.slow
def test_500_zones(root):
    onboard(zones=[f"VAV-{number}" for number in range(500)], name="big")
    result = report("big")
    assert len(Page(result["out"]).rows["plan"]) == 501
    with Image.open(result["pictures"][0]) as picture:
        assert max(picture.size) < 2000


def test_damaged_results_are_named_and_the_rest_is_shown(cli, hq):
    (hq / "calibration.json").write_text("{")
    (hq / "evaluation.json").write_text(json.dumps({"policies": {}}))
    for file in ("policies/sac", "models/modnn"):
        (hq / file).parent.mkdir()
        (hq / f"{file}.safetensors").write_bytes(b"cut short")
    outcome = cli("report", "--json")
    page = Page(outcome.json["out"])
    assert len(page.pictures) == 1
    assert outcome.err.count("is left out") == len(outcome.json["warnings"]) == 4
    for section in ("calibration", "modnn", "policy-sac", "evaluation"):
        assert "damaged" in page.text[section]


def test_out_is_an_html_file_or_a_folder(cli, hq, tmp_path):
    before = (hq / "building.yaml").read_bytes()
    refused = cli("report", "--out", hq / "building.yaml")
    assert (refused.code, (hq / "building.yaml").read_bytes()) == (2, before)
    assert ".html" in refused.err
    assert cli("report", "--out", hq / "building.yaml" / "page.html").code == 2
    assert cli("report", "--out", tmp_path, "--json").json["out"] == str(tmp_path / "report.html")
    assert not (hq / "report.html").exists()


def test_only_an_earlier_reports_pictures_are_removed(hq):
    times = pd.date_range("2024-03-01", periods=1, freq="h", tz="UTC")
    store(open_building("HQ"), pd.DataFrame({"A@supply_air_flowrate_sensor": 0.1}, times), synthetic=False)
    folder = Path(report("HQ")["pictures"][0]).parent
    (folder / "kept copy.png").write_bytes((folder / "data.png").read_bytes())
    Image.new("L", (1, 1)).save(folder / "drift.png")
    (hq / "telemetry.parquet").unlink()
    report("HQ")
    assert sorted(path.name for path in folder.iterdir()) == ["drift.png", "kept copy.png", "plan.png"]


def test_the_error_after_a_lead_is_that_of_the_last_reading_in_the_hour_before():
    hours = np.arange(193) / 4
    predicted = np.broadcast_to(20 + 0.1 * hours[:, None], (1, 193, 3))
    measured = np.full(predicted.shape, 20.0)
    measured[:, hours >= 24, 0] = np.nan  # its span ends
    measured[:, hours % 1 > 0, 1] = np.nan  # it is logged hourly
    measured[:, hours > 22.5, 2] = np.nan  # it falls silent
    run = Hindcast(None, pd.Timedelta(minutes=15), predicted, measured, None, None)
    expected = {1: [0.1, 0.1, 0.1], 24: [2.375, 2.4, np.nan], 48: [np.nan, 4.8, np.nan]}
    for lead, errors in expected.items():
        np.testing.assert_allclose(errors_after(run, lead), [errors])


def test_a_saving_is_never_marked_as_measured():
    assert Section("calibration", "", "measured").marks == ["measured data"]
    assert Section("evaluation", "", "measured").marks == ["simulated from measured data"]
