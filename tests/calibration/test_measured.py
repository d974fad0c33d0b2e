"""A measured building, with default settings. benchmarks/accuracy.py scores them all."""

import pytest


@pytest.mark.slow
def test_frp2_with_its_hvac_off(data, cli):
    assert cli("fetch", "FRP2", "--from", data).code == 0
    result = cli("calibrate", "FRP2", "--json").json
    assert result["data"] == "measured" and result["ts_mae"]["validation"] <= 0.25
    # The naive scores were worked out apart from this code.
    assert result["ts_mae"]["persistence_validation"] == pytest.approx(1.55, abs=0.03)
    assert result["ts_mae"]["yesterday_validation"] == pytest.approx(0.37, abs=0.01)
