"""`bldgctl fetch`."""

from typing import Annotated

import typer

from bldgctl.cli.common import Json, Root, emit
from bldgctl.cli.status import show


def command(
    name: Annotated[str, typer.Argument(help="FRP2, FRP2-ON, VAV10, LINK or SB1; any name for an archive.")],
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="DIR", help="A local copy, an archive or a mirror's address to use."),
    ] = None,
    span: Annotated[
        str | None, typer.Option(metavar="A/B", help="The period to take from a Smart Buildings archive.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace changed files, keeping a backup.")] = False,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Download a public building and make it ready to calibrate."""
    from bldgctl.recipes.fetch import fetch

    emit(fetch(name, source, root, span=span, force=force), as_json, show)
