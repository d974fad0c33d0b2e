"""Options and output that every command shares."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from rich import box
from rich.table import Table

from bldgctl.cli.hints import pasteable, with_pasteable_hints
from bldgctl.progress import PipeSafeConsole, stderr

Name = Annotated[str | None, typer.Argument(help="The building.", show_default="the one last worked on")]
Root = Annotated[
    Path | None,
    typer.Option("--root", envvar="BLDGCTL_ROOT", help="Folder of buildings.", show_default="./buildings"),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
Seed = Annotated[int, typer.Option("--seed", min=0, max=2**31 - 1, help="Seed for all that is random.")]
Device = Annotated[
    str | None,
    typer.Option("--device", help="cpu, gpu or gpu:N. A GPU needs the cuda extra.", show_default="the best"),
]
Start = Annotated[
    str, typer.Option("--start", metavar="TIME", help="Such as 2023-07-10 or 2023-07-10T06:30.")
]
Days = Annotated[float, typer.Option("--days", help="How many days.")]
Train = Annotated[
    list[str] | None, typer.Option("--train", metavar="A/B", help="Span to fit on; repeatable.")
]
Validate = Annotated[
    list[str] | None, typer.Option("--validate", metavar="A/B|none", help="Span to score on; repeatable.")
]

stdout = PipeSafeConsole(markup=False, highlight=False, emoji=False)


def emit(result: Mapping[str, Any], as_json: bool, show: Callable[[Any], None]) -> None:
    """Print a command's result: as JSON, or through `show` for a person."""
    if as_json:
        print(json.dumps(with_pasteable_hints(dict(result)), allow_nan=False))
    else:
        show(result)


def say(text: str) -> None:
    stdout.print(pasteable(text), soft_wrap=True)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print rows under a title. None shows as a dash, and text is never read as markup."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for index, name in enumerate(header):
        grid.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in rows:
        grid.add_row(*("-" if cell is None else str(cell) for cell in row))
    stdout.print(title, style="bold", soft_wrap=True)
    stdout.print(grid)


def three_places(value: float | None) -> str | None:
    return None if value is None else f"{value:.3f}"


def fail_gate(message: str) -> NoReturn:
    stderr.print(f"Gate failed: {pasteable(message)}", style="red")
    raise typer.Exit(1)
