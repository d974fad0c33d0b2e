import logging
import math
from typing import Annotated, Any

import typer

from bldgctl.cli.common import Device, Json, Name, Root, Seed, emit, fail_gate, say, table
from bldgctl.cli.train import Backend
from bldgctl.errors import InputError

log = logging.getLogger(__name__)

POLICIES = "baseline, g36, recorded, constant, mpc, mpc-perfect, sac, iql, a policy file or module:function"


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
    backend: Backend = "reduced",
    confirm: Annotated[bool, typer.Option("--confirm", help="Judge again on the full grid.")] = False,
    min_gain: Annotated[
        str | None,
        typer.Option(
            "--min-gain",
            metavar="PERCENT",
            help="Exit with 1 if a judged policy gains less over the time clock.",
        ),
    ] = None,
    seed: Seed = 0,
    device: Device = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Compare policies with the time clock, on the same unseen weather and occupancy."""
    from bldgctl.control.evaluation.evaluate import evaluate

    least = None if min_gain is None else _percent(min_gain)
    result = evaluate(
        name,
        start=start,
        days=days,
        policies=policy or (),
        backend=backend,
        confirm=confirm,
        min_gain=least,
        seed=seed,
        device=device,
        root=root,
    )
    emit(result, as_json, _show)
    if failed := result.get("below_min_gain"):
        fail_gate(f"the gain of {', '.join(failed)} over the time clock is below {least:g}% (--min-gain).")


def _percent(text: str) -> float:
    try:
        value = float(text.strip().removesuffix("%"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"--min-gain takes a percentage, such as 15 or 15%, not '{text}'.")
    if 0 < value < 1 and "%" not in text:
        log.warning(
            "--min-gain is a percentage, so %s means %g%%. For %g%%, write that.", text, value, 100 * value
        )
    return value


def _gain(score: dict[str, Any]) -> str | None:
    return None if score["gain_pct"] is None else f"{score['gain_pct']:+.1f}%"


def _show(result: dict[str, Any]) -> None:
    scores = result["policies"]
    on_grid = {f"{name} (grid)": score["grid"] for name, score in scores.items() if "grid" in score}
    data = (
        "synthetic: not fitted to measured data"
        if result["synthetic"]
        else f"fitted to {result['data']} data"
    )
    table(
        f"{result['name']}, {result['days']:g} days simulated on the {result['backend']} model ({data})",
        ("policy", "return", "gain", "95% interval", "discomfort K·h"),
        (
            (
                *(name, f"{score['return']:.2f}", _gain(score)),
                score["gain_ci_pct"] and "{:+.1f} to {:+.1f}".format(*score["gain_ci_pct"]),
                f"{score['discomfort_kh']:.3f}",
            )
            for name, score in (scores | on_grid).items()
        ),
    )
    columns = {
        "cost_usd": "$",
        "carbon_kg": "kg CO₂",
        "electricity_kwh": "electricity kWh",
        "gas_kwh": "gas kWh",
        "peak_kw": "peak kW",
    }
    table(
        "\nEnergy",
        ("policy", *columns.values()),
        ((name, *(f"{score[key]:,.1f}" for key in columns)) for name, score in (scores | on_grid).items()),
    )
    say("\nGains are over baseline, the time clock. For pictures, run `bldgctl report`.")
