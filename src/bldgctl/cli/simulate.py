"""`bldgctl simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bldgctl.cli.common import Days, Device, Json, Name, Root, Seed, Start, emit, say


def command(
    name: Name = None,
    *,
    start: Start,
    days: Days,
    solver: Annotated[
        str, typer.Option("--solver", metavar="reduced|grid", help="The thermal model.")
    ] = "reduced",
    policy: Annotated[
        str, typer.Option("--policy", metavar="P", help="Any that evaluate takes.")
    ] = "baseline",
    out: Annotated[
        Path | None, typer.Option("--out", metavar="CSV", help="Write the telemetry here.")
    ] = None,
    heat_map: Annotated[
        list[Path] | None,
        typer.Option(
            "--heat-map",
            metavar="PNG|GIF",
            help="Draw temperatures on the plan: the end of the run, or an animation; repeatable.",
        ),
    ] = None,
    seed: Seed = 0,
    device: Device = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Run the building under a policy. What it writes is marked synthetic."""
    from bldgctl.control.simulate import simulate
    from bldgctl.report.plots.heatmap import save_heat_maps

    with save_heat_maps(heat_map or (), name, root) as on_frame:
        result = simulate(
            name,
            start=start,
            days=days,
            solver=solver,
            policy=policy,
            out=out,
            seed=seed,
            on_frame=on_frame,
            device=device,
            root=root,
        )
    emit(result, as_json, _show)


def _show(result: dict[str, Any]) -> None:
    say(
        "Simulated {steps:,} steps of {name} under {policy} (synthetic): return {return:.2f}, "
        "${cost_usd:,.2f}, {carbon_kg:,.1f} kg CO₂, {electricity_kwh:,.0f} kWh of electricity, "
        "{gas_kwh:,.0f} kWh of gas, {discomfort_kh:.2f} K·h of discomfort.".format_map(result)
    )
    say(
        f"The {result['solver']} solver took {1000 * result['seconds_per_step']:.3g} ms a step, with an "
        f"energy balance error of {100 * result['energy_balance_error']:.2g}%."
    )
    if result["out"]:
        say(f"Wrote {result['out']}.")
