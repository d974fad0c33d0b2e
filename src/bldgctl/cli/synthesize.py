"""`bldgctl synthesize`."""

from typing import Annotated, Any

import typer

from bldgctl.cli.common import Days, Device, Json, Name, Root, Seed, Start, emit, say


def command(
    name: Name = None,
    *,
    start: Start,
    days: Days,
    force: Annotated[bool, typer.Option("--force", help="Replace measured telemetry.")] = False,
    seed: Seed = 0,
    device: Device = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Make stand-in telemetry, marked synthetic, from the full grid with hidden parameters."""
    from bldgctl.twin.synthesize import synthesize

    emit(
        synthesize(name, start=start, days=days, seed=seed, force=force, device=device, root=root),
        as_json,
        _show,
    )


def _show(result: dict[str, Any]) -> None:
    say(
        f"{result['name']} has {result['rows']:,} rows of {result['points']:,} synthetic points, "
        f"from {result['start']} to {result['end']}."
    )
