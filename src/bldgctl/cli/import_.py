"""`bldgctl import`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from bldgctl.cli.common import Json, Root, emit, say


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
    year: Annotated[int | None, _option("--year", "YEAR", "The year of EnergyPlus's stamps.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be read; store nothing.")
    ] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Fail if anything has to be guessed.")] = False,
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
        year=year,
        dry_run=dry_run,
        strict=strict,
    )
    emit(result, as_json, _show)


def _show(result: Mapping[str, Any]) -> None:
    if rows := [_cells(row) for row in result["table"]]:
        # Names are long, and a table that wraps its cells cannot be read or searched.
        rows.insert(0, ("Column", "Device", "Field", "Unit", "First time", "Typical"))
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        for cells in rows:
            say("  ".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True)).rstrip())
    imported, holds = ("Would import", "would hold") if result["dry_run"] else ("Imported", "holds")
    if weather := result["weather"]:
        period = f"from {weather['start']} to {weather['end']}" if weather["start"] else "of a typical year"
        say(f"{imported} {weather['rows']:,} weather records {period} into {result['name']}.")
    if result["columns"]:
        say(
            f"{result['name']} {holds} {result['points']:,} points of {result['data']} telemetry in "
            f"{result['rows']:,} rows, every {result['step_s'] / 60:g} min "
            f"from {result['start']} to {result['end']}."
        )
    if result["dry_run"]:
        say("This was a dry run: nothing was stored.")


def _cells(row: Mapping[str, Any]) -> tuple[str, ...]:
    def with_rest(name: str, count: int) -> str:
        return name + f" +{count - 1}" * (count > 1)

    column = row["column"].replace(f"@{row['field']}", "@...")
    return (
        with_rest(column if len(column) <= 32 else f"...{column[-29:]}", row["columns"]),
        with_rest(row["device"], row["devices"]),
        row["field"],
        row["unit"],
        row["first"][:16].replace("T", " "),
        f"{row['typical']:,.{4 if abs(row['typical']) < 1000 else 12}g} {row['stored_unit']}",
    )
