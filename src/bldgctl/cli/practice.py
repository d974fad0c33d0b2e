"""`bldgctl practice`."""

from typing import Annotated, Any

import typer

from bldgctl.cli.common import Json, Name, Root, Seed, emit, say


def command(
    name: Name = None,
    *,
    start: Annotated[
        str | None,
        typer.Option("--start", metavar="TIME", help="The first day.", show_default="a Monday in May"),
    ] = None,
    days: Annotated[float, typer.Option("--days", help="How many days.")] = 28,
    backend: Annotated[
        str | None,
        typer.Option(
            "--backend", help="reduced (the twin) or energyplus.", show_default="energyplus if it has a model"
        ),
    ] = None,
    port: Annotated[
        int, typer.Option("--port", min=0, max=65535, help="On 127.0.0.1; 0 takes a free one.")
    ] = 0,
    speed: Annotated[
        float | None,
        typer.Option("--speed", help="Times real time.", show_default="in step with `bldgctl run`"),
    ] = None,
    seed: Seed = 0,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Serve a simulated building as a BACnet device on this machine, to rehearse `run` and `verify` on."""
    from bldgctl.field.rehearsal.practice import practice

    result = practice(
        name, start=start, days=days, backend=backend, port=port, speed=speed, seed=seed, root=root
    )
    emit(result, as_json, _show)


def _show(result: dict[str, Any]) -> None:
    say(f"The practice building ran {result['steps']:,} steps, to {result['end'][:16].replace('T', ' ')}.")
    if result["takeovers"]:
        say(f"Times that its local logic took the building back: {result['takeovers']}.")
