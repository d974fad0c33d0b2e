"""`bldgctl report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bldgctl.cli.common import Json, Name, Root, emit, say


def command(
    name: Name = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="HTML", help="Write the page here.", show_default="the building's report.html"
        ),
    ] = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Write one self-contained HTML page, and its pictures, from whatever stages have run."""
    from bldgctl.report.report import report

    emit(report(name, out=out, root=root), as_json, _show)


def _show(result: dict[str, Any]) -> None:
    say(f"Wrote {result['out']}{' (synthetic data)' * result['synthetic']}. Open it in a browser.")
    if pictures := result["pictures"]:
        say(f"Its pictures are also in {Path(pictures[0]).parent}.")
