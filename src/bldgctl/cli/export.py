"""`bldgctl export`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bldgctl.cli.common import Json, Name, Root, Seed, emit, say


def command(
    name: Name = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder to write.", show_default="export/ in the building")
    ] = None,
    format: Annotated[str, typer.Option(help="csv, parquet or minari.")] = "csv",
    start: Annotated[str | None, typer.Option(help="The first time.", show_default="the telemetry's")] = None,
    days: Annotated[float | None, typer.Option(help="Days from the start.", show_default="all")] = None,
    policy: Annotated[
        str | None, typer.Option(help="Simulate this policy, in place of the telemetry.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier export.")] = False,
    seed: Seed = 0,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Write recorded or simulated episodes as observation, action, reward-info and reward matrices."""
    from bldgctl.export.export import export

    result = export(
        name, out=out, format=format, start=start, days=days, policy=policy, force=force, seed=seed, root=root
    )
    emit(result, as_json, _show)


def _show(result: dict[str, Any]) -> None:
    say(f"{result['rows']:,} rows of {result['data']} data, from {result['start']} to {result['end']}:")
    for file in result["files"]:
        say(f"  {file}")
