"""What the results of training, evaluating and recommending have in common."""

from collections.abc import Mapping, Sequence
from typing import Any

from bldgctl.building.directory import CALIBRATION, MODEL_INPUTS, SETTINGS
from bldgctl.control.settings import Settings
from bldgctl.twin.backends import BACKENDS
from bldgctl.twin.model import Twin
from bldgctl.twin.neural import model_file, read_learnt

EVALUATION = "evaluation.json"
RECOMMENDATION = "recommendation.json"
TRUSTED_FOR = {
    "savings": "The twin may be trusted for savings.",
    "temperatures": "The twin may be trusted for temperatures only, so do not rely on these savings.",
    "none": "The twin may be trusted for nothing yet, so do not rely on these savings.",
}


def provenance(
    twin: Twin, settings: Settings, backend: str, seed: int, more: Sequence[str] = ()
) -> dict[str, Any]:
    """A policy, or its score, is `synthetic` unless the model was fitted to data from elsewhere."""
    files = [*MODEL_INPUTS, CALIBRATION, *settings.files, *more]
    synthetic = twin.synthetic
    if backend in BACKENDS and (network := BACKENDS[backend].network):
        files.append(model_file(network))
        synthetic = (read_learnt(twin.building, network) or {})["provenance"]["data"] == "synthetic"
    return twin.building.provenance(files, synthetic=synthetic, seed=seed)


def checked(twin: Twin) -> bool:
    """Whether the twin's verdict comes from the checks of a calibration that is up to date."""
    return bool(twin.calibration and twin.calibration.get("verdict") and not twin.stale)


def rates_text(rates: Mapping[str, Any]) -> str:
    def span(name: str) -> str:
        return " to ".join(dict.fromkeys(f"{end:.3g}" for end in rates[name]))

    demand = f" and ${rates['demand_usd_per_kw']:g} a kW a month" if rates["demand_usd_per_kw"] else ""
    source = "assumed; set your tariff in" if rates["source"] == "default" else "from"
    return (
        f"Rates a kWh ({source} {SETTINGS}): electricity ${span('electricity_usd_per_kwh')}{demand}, "
        f"{span('electricity_kg_per_kwh')} kg CO₂; "
        f"gas ${span('gas_usd_per_kwh')}, {span('gas_kg_per_kwh')} kg CO₂."
    )
