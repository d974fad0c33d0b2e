"""May this twin be trusted for savings, for temperatures only, or for nothing? And what would raise it?"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bldgctl.building import fields as f

MOST_ERROR_K = 1.0
"""Of a forecast that may be trusted for temperatures. It must also beat holding the first reading."""
NAIVE_MARGIN_K = 0.15
"""An error this small needs to beat nothing: in a tightly held building, the first reading is hard to beat.
"""
MOST_CLOSED_K = 0.75
MOST_BIAS = 0.10
MOST_SCATTER = 0.50
"""With MOST_BIAS: of the closed loop's hourly energy, as shares of the bill. The bias is Guideline 14's
limit. Its limit on scatter, 30%, is for a model that is not asked to work out when fans and compressors run.
"""
PRICES = {"electricity": 1.0, "gas": 0.3}
"""Typical ratios, so that a fuel counts by its cost whatever the tariff."""
LEAST_METERED = 0.8
LEAST_DAYS = 7.0
STEADY_K = {"supply_c": 2.0, "water_c": 8.0}
"""A setpoint whose range was less than this was never really moved."""
EXPERIMENTS = {
    "supply_c": "run the supply air 3 K warmer on two workdays",
    "water_c": "run the hot water 15 K cooler on two cold workdays",
}


class Evidence(NamedTuple):
    ts_mae: Mapping[str, float | None]
    closed_loop: Mapping[str, Any]
    """With `ts_mae`: as calibration.json has them."""
    days: float
    metered: Mapping[str, float]
    """For each fuel, the share of the simulated use that some meter sees."""
    use_w: Mapping[str, float]
    setpoint_range: Mapping[str, list[float] | None]
    """Of the setpoints that the plant has."""
    whole_building_only: bool = False
    estimated_meters: bool = False
    faults: tuple[str, ...] = ()
    """Sentences on faults in the logs, which rule out any trust."""


def verdict(evidence: Evidence) -> dict[str, Any]:
    """`level`, and `reasons`: first what holds it down, each with its cure, then what remains assumed."""
    side = "validation" if evidence.ts_mae["validation"] is not None else "train"
    if failed := [*evidence.faults, *_temperatures(evidence, side)]:
        return {"level": "none", "reasons": failed}
    if failed := _savings(evidence, side):
        return {"level": "temperatures", "reasons": failed}
    error, bias = evidence.closed_loop["ts_mae"][side], _of_bill(evidence.closed_loop["energy"][side], "nmbe")
    reasons = [
        f"Running free on held-out days, the twin has zones within {error:.2f} °C and the bill within "
        f"{bias:.1%}."
    ]
    steady = [
        EXPERIMENTS[name]
        for name, seen in evidence.setpoint_range.items()
        if seen is None or seen[1] - seen[0] < STEADY_K[name]
    ]
    if steady:
        reasons.append(
            "The logs show no change in the plant's setpoints, so its answer to new ones comes from physics "
            f"alone. To narrow the intervals, {' and '.join(steady)}, then import and calibrate again."
        )
    return {"level": "savings", "reasons": reasons}


def _temperatures(evidence: Evidence, side: str) -> list[str]:
    error, naive = evidence.ts_mae[side], evidence.ts_mae[f"persistence_{side}"]
    if error is not None and error <= MOST_ERROR_K and error < max(naive or 0, NAIVE_MARGIN_K):
        return []
    return [
        f"Forecasts of zone temperature are {error or 0:.2f} °C off, against {naive or 0:.2f} for holding "
        f"the first reading; the limit is {MOST_ERROR_K:g}. Check the units, the clock and the devices' "
        "places, and import airflow and weather."
    ]


def _of_bill(energy: Mapping[str, Any], figure: str) -> float:
    """The fuels' errors, added up as a share of their cost."""
    costs = {fuel: PRICES[fuel] * score["mean_w"] for fuel, score in energy.items()}
    return sum(abs(energy[fuel][figure]) * cost for fuel, cost in costs.items()) / sum(costs.values())


def _savings(evidence: Evidence, side: str) -> list[str]:
    reasons, energy = [], evidence.closed_loop["energy"][side]
    if not any(evidence.metered.values()):
        reasons.append(
            "No energy is metered, so every cost comes from assumed equipment. Import meters: "
            f"{f.HVAC_POWER} and {f.GAS_POWER}, or one for each end use."
        )
    elif evidence.estimated_meters:
        reasons.append(
            "The logged energy rates are estimates, and not meters. Import readings from real meters."
        )
    elif evidence.whole_building_only:
        reasons.append(
            "Only the whole building's electricity is metered, so the HVAC's share is a fit. Log "
            f"{f.HVAC_POWER}."
        )
    elif sum(
        PRICES[fuel] * watts * evidence.metered[fuel] for fuel, watts in evidence.use_w.items()
    ) < LEAST_METERED * sum(PRICES[fuel] * watts for fuel, watts in evidence.use_w.items()):
        fuel = max(
            PRICES, key=lambda fuel: PRICES[fuel] * evidence.use_w[fuel] * (1 - evidence.metered[fuel])
        )
        field = f.GAS_POWER if fuel == "gas" else f.HVAC_POWER
        reasons.append(
            f"Meters see {evidence.metered[fuel]:.0%} of the HVAC's {fuel}. Log {field} for all of it."
        )
    elif not energy:
        reasons.append("The meters show no energy on the days judged. Validate on days when the HVAC ran.")
    elif _of_bill(energy, "nmbe") > MOST_BIAS or _of_bill(energy, "cv_rmse") > MOST_SCATTER:
        reasons.append(
            f"Running free, the twin's bill is {_of_bill(energy, 'nmbe'):.0%} off, with an hourly scatter of "
            f"{_of_bill(energy, 'cv_rmse'):.0%}; the limits are {MOST_BIAS:.0%} and {MOST_SCATTER:.0%}. "
            "Check devices.yaml, and log each zone's setpoints, airflow and discharge air."
        )
    if (error := evidence.closed_loop["ts_mae"][side]) > MOST_CLOSED_K:
        reasons.append(
            f"Running free, the twin's zones are {error:.2f} °C off; the limit is {MOST_CLOSED_K}. Log the "
            "zones' heating and cooling setpoints, or declare them under `operation` in building.yaml."
        )
    if side == "train":
        reasons.append(
            "No days were held out, so nothing shows that it forecasts. Leave out `--validate none`."
        )
    if evidence.days < LEAST_DAYS:
        reasons.append(
            f"It was fitted on {evidence.days:.1f} days. Import at least {LEAST_DAYS:g}, and two seasons if "
            "you can."
        )
    return reasons
