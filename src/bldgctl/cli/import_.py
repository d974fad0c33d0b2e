"""`bldgctl import`."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from bldgctl.cli.common import Json, Root, emit, say, table


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def command(
    arguments: Annotated[
        list[str],
        typer.Argument(metavar="[NAME] FILE_OR_DIR...", help="The building, then files, folders or zips."),
    ],
    points_map: Annotated[Path | None, _option("--map", "POINTS.yaml", "What each column holds.")] = None,
    timezone: Annotated[str | None, _option("--timezone", "TZ", "The zone of a new building.")] = None,
    dates: Annotated[str | None, _option("--dates", "mdy|dmy|ymd", "The order within dates.")] = None,
    clock: Annotated[
        str | None, _option("--clock", "ZONE", "The logger's clock, if not local: standard, UTC, -05:00...")
    ] = None,
    decimal: Annotated[str | None, _option("--decimal", "point|comma", "The decimal mark.")] = None,
    encoding: Annotated[str | None, _option("--encoding", "NAME", "The encoding, such as cp1251.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Discard the earlier telemetry.")] = False,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Read trend logs and weather files. Later values win, and blanks erase nothing."""
    from bldgctl.telemetry.import_files import import_files, split_arguments

    name, paths = split_arguments(arguments, root)
    result = import_files(
        name,
        paths,
        points_map=points_map,
        root=root,
        timezone=timezone,
        dates=dates,
        clock=clock,
        decimal=decimal,
        encoding=encoding,
        replace=replace,
    )
    emit(result, as_json, _show)


def _show(result: Mapping[str, Any]) -> None:
    if weather := result["weather"]:
        period = f"from {weather['start']} to {weather['end']}" if weather["start"] else "of a typical year"
        say(f"Imported {weather['rows']:,} weather records {period} into {result['name']}.")
    if result["columns"]:
        counts = Counter(column.rpartition("@")[2] for column in result["columns"])
        table("Imported", ("Field", "Devices"), counts.most_common())
        say(
            f"{result['name']} holds {result['points']:,} points of {result['data']} telemetry in "
            f"{result['rows']:,} rows, every {result['step_s'] / 60:g} min "
            f"from {result['start']} to {result['end']}."
        )
