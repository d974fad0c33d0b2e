"""`bldgctl demo`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bldgctl.cli.common import Device, Json, Root, Seed, emit, say, table
from bldgctl.cli.savings import interval_text, percent, say_measures, say_verdict


def command(
    quick: Annotated[
        bool, typer.Option("--quick", help="A token effort at each stage, to check an install.")
    ] = False,
    seed: Seed = 0,
    device: Device = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Take a small office through every stage, on synthetic telemetry. It downloads nothing."""
    from bldgctl.demo.demo import demo

    emit(demo(quick=quick, seed=seed, device=device, root=root), as_json, _show)


def _show(result: dict[str, Any]) -> None:
    forecasts = {
        "calibrated": "Calibrated simulator",
        "modnn": "ModNN",
        "uncalibrated": "Uncalibrated simulator",
        "persistence": "Hold the first reading",
    }
    table(
        "\nError of 24-hour forecasts on held-out days of synthetic telemetry",
        ("forecast", "TS-MAE °C"),
        ((title, f"{result['ts_mae'][key]:.3f}") for key, title in forecasts.items()),
    )
    table(
        "\nPolicies on held-out days of synthetic weather; current is the office's own operation",
        ("policy", "$", "saving", "95% interval", "discomfort K·h"),
        (
            (
                name,
                f"{score['cost_usd']:,.2f}",
                percent(score["saving_pct"]),
                interval_text(score["saving_ci_pct"]),
                f"{score['discomfort_kh']:.3f}",
            )
            for name, score in result["policies"].items()
        ),
    )
    if result["quick"]:
        say("\nWith --quick, these scores mean nothing.")
    say(f"\nHeat maps: {' and '.join(result['heat_maps'])}")
    say(f"Pictures:  {Path(result['pictures'][0]).parent}")
    say(f"Report:    {result['report']}\n")
    say_verdict(result["verdict"])
    say("")
    say_measures(result["recommendation"])
