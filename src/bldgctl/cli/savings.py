"""How every command prints a saving, the rates behind it and the twin's verdict."""

from collections.abc import Mapping, Sequence
from typing import Any

from bldgctl.cli.common import say, table

DATA = {
    "measured": "fitted to measured data",
    "simulated": "fitted to simulated data",
    "synthetic": "synthetic: not fitted to measured data",
}


def percent(value: float | None) -> str | None:
    return None if value is None else f"{value:+.1f}%"


def money(value: float | None) -> str | None:
    return None if value is None else f"{value:,.0f}"


def interval_text(ends: Sequence[float] | None) -> str | None:
    return f"{ends[0]:+.1f} to {ends[1]:+.1f}" if ends else None


def saving_text(score: Mapping[str, Any]) -> str:
    ends = score["saving_ci_pct"]
    return f"{score['saving_pct']:.1f}%" + (f" ({ends[0]:.1f} to {ends[1]:.1f})" if ends else "")


def say_rates(rates: Mapping[str, Any]) -> None:
    from bldgctl.control.results import rates_text

    say(rates_text(rates))


def say_verdict(verdict: Mapping[str, Any]) -> None:
    from bldgctl.control.results import TRUSTED_FOR

    say(f"Verdict: {TRUSTED_FOR[verdict['level']]}")
    for reason in verdict["reasons"]:
        say(f"  {reason}")


def say_measures(result: Mapping[str, Any]) -> None:
    """`result` is what `recommend` returns."""
    rows = [*result["measures"], *result["to_check"]]
    if not rows:
        say("No simple measure saves money in the twin without adding discomfort.")
        return
    current = result["current"]
    table(
        f"{result['name']}, simulated (the twin is {DATA[result['data']]}). Today: "
        f"${money(current['usd_per_year'])} a year, and {current['discomfort_kh']:.2f} K·h in four weeks.",
        ("measure", "saving", "95% interval", "$/yr", "kg CO₂/yr", "discomfort K·h"),
        (
            (
                row["name"] + "*" * bool(row["check"]),
                percent(row["saving_pct"]),
                interval_text(row["saving_ci_pct"]),
                money(row["usd_per_year"]),
                money(row["carbon_kg_per_year"]),
                f"{row['discomfort_kh']:.2f}",
            )
            for row in rows
        ),
    )
    say("")
    for row in rows:
        say(f"{row['name']}: {row['words']}" + f" *{row['check']}" * bool(row["check"]))
