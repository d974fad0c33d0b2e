import pytest

from bldgctl.calibration.verdict import Evidence, verdict


def evidence(error=0.3, closed=0.4, electricity=0.02, gas=0.02, **changes):
    energy = {
        "electricity": {"nmbe": electricity, "cv_rmse": 0.2, "mean_w": 50e3},
        "gas": {"nmbe": gas, "cv_rmse": 0.4, "mean_w": 5e3},
    }
    sound = {
        "ts_mae": {"validation": error, "persistence_validation": 0.8},
        "closed_loop": {"ts_mae": {"validation": closed}, "energy": {"validation": energy}},
        "days": 30,
        "metered": {"electricity": 1, "gas": 1},
        "use_w": {"electricity": 50e3, "gas": 80e3},
        "setpoint_range": {"supply_c": [12, 18], "water_c": [80, 80]},
    }
    return Evidence(**sound | changes)


@pytest.mark.parametrize(
    ("changes", "level", "said"),
    [
        ({}, "savings", "hot water 15 K cooler"),
        ({"gas": 0.4}, "savings", "bill within 3.1%"),
        ({"error": 0.9}, "none", "holding the first reading"),
        ({"faults": ("A clock is off.",)}, "none", "A clock is off."),
        ({"closed": 1.1}, "temperatures", "setpoints"),
        ({"electricity": -0.15}, "temperatures", "15% off"),
        ({"metered": {"electricity": 0, "gas": 0}}, "temperatures", "No energy is metered"),
        ({"metered": {"electricity": 1, "gas": 0}}, "temperatures", "natural_gas_heating_energy_rate"),
        ({"estimated_meters": True}, "temperatures", "estimates"),
        ({"whole_building_only": True}, "temperatures", "whole building"),
        ({"days": 3}, "temperatures", "3.0 days"),
    ],
)
def test_the_level_and_the_reason_for_it(changes, level, said):
    found = verdict(evidence(**changes))
    assert found["level"] == level and said in " ".join(found["reasons"])
