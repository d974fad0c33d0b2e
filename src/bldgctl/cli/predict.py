"""`bldgctl predict`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from bldgctl.cli.common import Device, Json, Name, Root, Start, emit, say


def command(
    name: Name = None,
    *,
    start: Start,
    hours: Annotated[float, typer.Option("--hours", help="How many hours.")],
    out: Annotated[Path, typer.Option("--out", metavar="CSV", help="Where to write the forecast.")],
    model: Annotated[
        Literal["physics", "modnn", "lstm"], typer.Option("--model", help="Which model.")
    ] = "physics",
    bands: Annotated[bool, typer.Option("--bands", help="Add the 90% band of each zone.")] = False,
    device: Device = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Forecast zone temperatures from recorded inputs."""
    from bldgctl.calibration.predict import predict

    result = predict(
        name, start=start, hours=hours, out=out, model=model, bands=bands, device=device, root=root
    )
    emit(result, as_json, _show)


def _show(result: dict[str, Any]) -> None:
    model = f"{result['model']} model ({result['replay']} replay)"
    say(f"Wrote {result['steps']:,} steps of the {model} to {result['out']}.")
    if result["ts_mae"] is not None:
        say(f"TS-MAE against the {result['data']} readings: {result['ts_mae']:.3f} °C.")
