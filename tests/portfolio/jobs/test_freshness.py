import pytest

from bldgctl.building.directory import CALIBRATION, MODEL_INPUTS, building_at
from bldgctl.floorplan.onboard import onboard
from bldgctl.portfolio.jobs.freshness import EVALUATION, Receipt
from bldgctl.portfolio.jobs.stages import Stage


@pytest.fixture
def building(root):
    onboard(zones="a,b", name="A", area=100, timezone="UTC")
    return building_at("A")


@pytest.fixture
def receipt(building, tmp_path):
    return lambda text: Receipt(building, Stage.parse(text), tmp_path)


def write(building, file, **content):
    building.write_result(file, content, building.provenance(MODEL_INPUTS, synthetic=True))


def test_a_fit_stands_until_its_inputs_change_or_options_are_asked_for(building, receipt):
    assert not receipt("calibrate").earlier()
    write(building, CALIBRATION)
    assert receipt("calibrate").earlier()
    assert not receipt("calibrate --trials 5").earlier()
    receipt("calibrate --trials 5").keep(None)
    assert receipt("calibrate --trials 5").earlier()
    assert not receipt("calibrate --trials 6").earlier()
    (building.path / "building.yaml").write_text("timezone: Europe/Oslo\n")
    assert not receipt("calibrate").earlier()
    assert not receipt("calibrate --trials 5").earlier()


@pytest.mark.parametrize("change", ["new policy", "new measures", "named file", "other run"])
def test_what_makes_an_evaluation_run_again(change, building, receipt, tmp_path):
    stage = "evaluate --policy=shared.safetensors"
    (tmp_path / "shared.safetensors").write_text("1")
    write(building, EVALUATION)
    receipt(stage).keep("the gain is too low")
    assert receipt(stage).earlier() == {"gate": "the gain is too low"}
    if change == "new policy":
        (building.path / "policies").mkdir()
        (building.path / "policies/sac.safetensors").touch()
    elif change == "new measures":
        write(building, "recommendation.json", measures=[])
    elif change == "named file":
        (tmp_path / "shared.safetensors").write_text("2")
    else:
        write(building, EVALUATION, days=1)
    assert not receipt(stage).earlier()


def test_a_policy_in_python_is_always_judged_again(building, receipt):
    write(building, EVALUATION)
    receipt("evaluate --policy mine:act").keep(None)
    assert not receipt("evaluate --policy mine:act").earlier()


def test_a_receipt_owes_nothing_to_a_password(building, receipt):
    write(building, CALIBRATION)
    kept = set()
    for password in ("one", "two"):
        receipt(f"calibrate --storage postgresql://me:{password}@127.0.0.1/db").keep(None)
        kept.add((building.path / ".portfolio/calibrate.json").read_text())
    assert len(kept) == 1
