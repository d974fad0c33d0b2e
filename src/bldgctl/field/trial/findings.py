"""The result of `verify` in sentences, for the terminal and the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bldgctl.telemetry.notes import some


def findings(result: Mapping[str, Any]) -> Iterator[str]:
    data = "a practice building, " * result["practice"] + f"{result['data']} data"
    if result["saving_pct"] is None:
        yield f"{result['name']} ({data}): no saving can be given. {result['reason']}"
        return
    policy = result["policy"] or "the policy"
    yield (
        f"{result['name']} ({data}): {result['policy_days']} days with {policy} and "
        f"{result['building_days']} without, from {result['start']} to {result['end']}."
        + f" Left out as holidays, mixed or incomplete: {result['days_left_out']}."
        * bool(result["days_left_out"])
    )
    yield f"Saving: {_saving(result)} of an energy cost of ${result['usd_per_day']:,.2f} a day."
    fuels = [f"{fuel} {_energy(result[fuel])}" for fuel in ("electricity", "gas") if result[fuel]]
    if fuels:
        yield f"Energy saved: {'; '.join(fuels)}."
    yield _settled(result)
    if comfort := result["discomfort"]:
        low, high = comfort["band_c"]
        yield (
            f"Discomfort: {comfort['change_kh_per_day']:+.2f} K·h a workday "
            f"({_range(comfort['change_ci_kh_per_day'], '+.2f')}), on the building's own "
            f"{comfort['building_kh_per_day']:.2f} outside {low:g} to {high:g} °C."
        )
    else:
        yield "Discomfort: not known, for lack of zone temperatures in comfort hours."
    yield _promised(result)
    terms = ", ".join(result["adjusted_for"]) or "nothing"
    yield f"Adjusted for: {terms}. Meters: {some(result['meters'], 4)}."


def _range(ends: Sequence[float], form: str = ".1f") -> str:
    return f"95% interval {ends[0]:{form}} to {ends[1]:{form}}"


def _saving(part: Mapping[str, Any]) -> str:
    return f"{part['saving_pct']:.1f}% ({_range(part['saving_ci_pct'])})"


def _energy(fuel: Mapping[str, Any]) -> str:
    if fuel["saving_pct"] is not None:
        return _saving(fuel)
    ours, theirs = fuel["policy_kwh_per_day"], fuel["building_kwh_per_day"]
    return f"is {ours:,.0f} kWh a day with the policy and {theirs:,.0f} without"


def _settled(result: Mapping[str, Any]) -> str:
    low, high = result["saving_ci_pct"]
    if low > 0 or high < 0:
        return f"Settled: the policy {'saves' if low > 0 else 'costs more than it saves'}."
    if not result["more_days"]:
        return "Settled: the policy changes the cost too little to matter."
    return f"Not settled: the interval holds 0. About {result['more_days']:,} more days would settle it."


def _promised(result: Mapping[str, Any]) -> str:
    promised, (low, high) = result["promised_pct"], result["saving_ci_pct"]
    if promised is None:
        return "The twin has made no promise for this policy: `evaluate` has not judged it."
    place = "above" if promised > high else "below" if promised < low else "within"
    return f"The twin promised {promised:.1f}% on the days that it judged, which is {place} the interval."
