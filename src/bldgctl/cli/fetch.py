"""`bldgctl fetch`."""

from typing import Annotated

import typer

from bldgctl.cli.common import Json, Root, emit
from bldgctl.cli.status import show


def command(
    name: Annotated[
        str,
        typer.Argument(
            help="Measured: FRP2, FRP2-ON, VAV10, LINK, SB1, varennes or robod. Simulated by EnergyPlus: "
            "DOE-LARGE, DOE-MEDIUM, DOE-SMALL, DOE-SMALL-HP or DOE-HOTEL. Any other name for an archive."
        ),
    ],
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="DIR", help="A local copy, an archive or a mirror's address to use."),
    ] = None,
    span: Annotated[
        str | None, typer.Option(metavar="A/B", help="The period to take from an archive, or to simulate.")
    ] = None,
    climate: Annotated[
        str | None,
        typer.Option(metavar="CITY", help="Where to simulate: chicago (the default), miami, phoenix..."),
    ] = None,
    save_as: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="Keep the building under another name.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace changed files, keeping a backup.")] = False,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Download or simulate a public building, and make it ready to calibrate."""
    from bldgctl.recipes.fetch import fetch

    emit(fetch(name, source, root, span=span, force=force, climate=climate, save_as=save_as), as_json, show)
