import pandas as pd
import pytest
from report_page import Page

from bldgctl.building import fields
from bldgctl.building.directory import open_building
from bldgctl.building.times import parse_span
from bldgctl.energyplus.backend import open_backend


@pytest.mark.slow
def test_energyplus_judges_a_policy_beside_the_twins_promise(cli):
    assert cli("fetch", "DOE-MEDIUM").code == 0
    line = ("evaluate", "--backend", "energyplus", "--policy", "g36", "--start", "2023-04-11", "--days", 1)
    result = cli(*line, "--json").json
    current, g36 = result["policies"]["current"], result["policies"]["g36"]

    with open_backend(open_building(), [parse_span("2023-04-11/2023-04-12", "America/Chicago")]) as backend:
        backend.reset()
        alone = pd.DataFrame([backend.step({})[1] for _ in range(288)])
    metered = [
        alone.filter(like=name).sum(axis=None) / 12000 for name in (fields.FAN_POWER, fields.GAS_POWER)
    ]
    assert [current["end_use_kwh"]["fans"], current["gas_kwh"]] == pytest.approx(metered, rel=0.01)
    assert sum(current["end_use_kwh"].values()) == pytest.approx(
        current["electricity_kwh"] + current["gas_kwh"], rel=1e-3
    )
    assert g36["end_use_kwh"]["electric_heating"] < 0.8 * current["end_use_kwh"]["electric_heating"]
    assert g36["saving_pct"] == pytest.approx(100 * (1 - g36["cost_usd"] / current["cost_usd"]))
    assert g36["promised"]["cost_usd"] != g36["cost_usd"]
    assert (
        "Promised by the twin, and realised" in Page(cli("report", "--json").json["out"]).text["evaluation"]
    )
