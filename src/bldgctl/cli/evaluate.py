"""`bldgctl evaluate`."""

import logging
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from bldgctl.cli.common import Device, Json, Name, Root, Seed, emit, fail_gate, say, table
from bldgctl.cli.savings import DATA, interval_text, money, percent, say_rates, say_verdict
from bldgctl.errors import InputError

log = logging.getLogger(__name__)

POLICIES = (
    "current, baseline, recorded, g36, constant, mpc, mpc-perfect, sac, iql, a recommended measure, "
    "a policy file or module:function"
)


def command(
    name: Name = None,
    *,
    start: Annotated[
        str | None,
        typer.Option(
            "--start",
            metavar="TIME",
            help="First day to judge on.",
            show_default="a held-out week in each season",
        ),
    ] = None,
    days: Annotated[float | None, typer.Option("--days", help="How many days.", show_default="7")] = None,
    policy: Annotated[
        list[str] | None, typer.Option("--policy", metavar="P", help=f"{POLICIES}; repeatable.")
    ] = None,
    backend: Annotated[
        str, typer.Option("--backend", metavar="reduced|grid|modnn|energyplus", help="The model that judges.")
    ] = "reduced",
    weather: Annotated[
        Path | None, typer.Option("--weather", metavar="FILE", help="Use this weather, not the building's.")
    ] = None,
    confirm: Annotated[bool, typer.Option("--confirm", help="Judge again on the full grid.")] = False,
    min_gain: Annotated[
        str | None,
        typer.Option(
            "--min-gain",
            metavar="PERCENT",
            help="Exit with 1 if a judged policy gains less over the time clock.",
        ),
    ] = None,
    min_saving: Annotated[
        str | None,
        typer.Option(
            "--min-saving",
            metavar="PERCENT",
            help="Exit with 1 if a judged policy saves less of today's bill.",
        ),
    ] = None,
    ignore_verdict: Annotated[
        bool, typer.Option("--ignore-verdict", help="Let a gate pass on a twin that failed its checks.")
    ] = False,
    seed: Seed = 0,
    device: Device = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Compare policies with the building as it runs today, on the same unseen days."""
    from bldgctl.control.evaluation.evaluate import evaluate

    least, least_saved = _percent("--min-gain", min_gain), _percent("--min-saving", min_saving)
    result = evaluate(
        name,
        start=start,
        days=days,
        policies=policy or (),
        backend=backend,
        confirm=confirm,
        min_gain=least,
        min_saving=least_saved,
        ignore_verdict=ignore_verdict,
        weather=weather,
        seed=seed,
        device=device,
        root=root,
    )
    emit(result, as_json, _show)
    if failed := result.get("below_min_gain"):
        fail_gate(f"the gain of {', '.join(failed)} over the time clock is below {least:g}% (--min-gain).")
    if failed := result.get("below_min_saving"):
        fail_gate(f"the saving of {', '.join(failed)} on `current` is below {least_saved:g}% (--min-saving).")
    if result.get("untrusted"):
        fail_gate(
            "the twin failed its checks, so its savings cannot be trusted. --ignore-verdict overrides this."
        )


def _percent(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        value = float(text.strip().removesuffix("%"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{flag} takes a percentage, such as 15 or 15%, not '{text}'.")
    if 0 < value < 1 and "%" not in text:
        log.warning(
            "%s is a percentage, so %s means %g%%. For %g%%, write that.", flag, text, value, 100 * value
        )
    return value


def _show(result: dict[str, Any]) -> None:
    scores = result["policies"]
    rows = scores | {f"{name} (grid)": score["grid"] for name, score in scores.items() if "grid" in score}
    outside = result["backend"] == "energyplus"
    model = "in EnergyPlus" if outside else f"on the {result['backend']} model"
    title = (
        f"{result['name']}, {result['days']:g} days simulated {model} (the twin is {DATA[result['data']]})"
    )
    header = ("promised", "95% interval", "realised") if outside else ("saving", "95% interval", "$ a year")

    def savings(score: dict[str, Any]) -> list[str | None]:
        promised = score.get("promised", score)
        last = percent(score["saving_pct"]) if outside else money(score["saving_usd_per_year"])
        return [percent(promised["saving_pct"]), interval_text(promised["saving_ci_pct"]), last]

    table(
        title,
        ("policy", "$", *header, "discomfort K·h"),
        (
            (
                name,
                f"{score['cost_usd']:,.2f}",
                *([None] * 3 if name == "current" else savings(score)),
                f"{score['discomfort_kh']:.3f}",
            )
            for name, score in rows.items()
        ),
    )
    uses = list(scores["current"]["end_use_kwh"])
    table(
        "\nEnergy, kWh",
        ("policy", *(use.replace("_", " ") for use in uses), "kg CO₂", "15-minute peak kW"),
        (
            (
                name,
                *(f"{score['end_use_kwh'].get(use, 0):,.0f}" for use in uses),
                f"{score['carbon_kg']:,.0f}",
                f"{score['peak_15min_kw']:,.1f}",
            )
            for name, score in rows.items()
        ),
    )
    table(
        "\nReward for comfort, cost and carbon, against the time clock (baseline)",
        ("policy", "return", "gain", "95% interval", "worst zone, K·h"),
        (
            (
                name,
                f"{score['return']:.2f}",
                percent(score["gain_pct"]),
                interval_text(score["gain_ci_pct"]),
                _worst(score),
            )
            for name, score in rows.items()
        ),
    )
    say("\nSavings are on `current`, the building's own operation.")
    say_rates(result["rates"])
    say_verdict(result["verdict"])
    say("For pictures, run `bldgctl report`.")


def _worst(score: dict[str, Any]) -> str | None:
    zone, kelvin_hours = max(score["zone_discomfort_kh"].items(), key=lambda item: item[1])
    return f"{zone} {kelvin_hours:.1f}" if kelvin_hours >= 0.05 else None
