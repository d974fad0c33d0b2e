"""`bldgctl portfolio`."""

from pathlib import Path
from statistics import mean
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from bldgctl.cli.common import Device, Json, Root, Seed, Train, emit, fail_gate, say, table, three_places
from bldgctl.cli.hints import shell_word
from bldgctl.errors import InputError


class _RunByDefault(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        named = not args or args[0] in (*self.commands, "--help")
        return super().parse_args(ctx, args if named or ctx.resilient_parsing else ["run", *args])


command = typer.Typer(cls=_RunByDefault, no_args_is_help=True, help="Work on many buildings at once.")

Names = Annotated[
    list[str] | None,
    typer.Argument(metavar="[NAME]...", help="Buildings, or patterns such as 'east-*'.", show_default="all"),
]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", min=1, help="Buildings at a time on this machine.", show_default="half the cores"),
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
]


@command.command()
def run(
    context: typer.Context,
    names: Names = None,
    stage: Annotated[
        list[str] | None,
        typer.Option(
            "--stage",
            metavar="COMMAND",
            help="A command and its options, such as 'calibrate --trials 200'; repeatable.",
            show_default="calibrate, train sac, evaluate",
        ),
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Also run the stages that are up to date.")] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Run stages over many buildings, skipping those that are up to date. The word `run` may be left out."""
    from bldgctl.portfolio.run import STAGES, run_portfolio

    for text in stage or ():
        _check_options(context, text)
    result = run_portfolio(
        names or (), stages=stage or STAGES, again=again, jobs=jobs, scheduler=scheduler, root=root
    )
    emit(result, as_json, _show_run)
    _exit(result)


@command.command()
def generate(
    count: Annotated[int, typer.Argument(help="How many. Each has the next seed.", show_default=False)] = 0,
    paper: Annotated[
        bool, typer.Option("--paper", help="Add eleven that are sized as the Smart Buildings suite's.")
    ] = False,
    days: Annotated[float, typer.Option("--days", help="Days of synthetic telemetry; 0 for none.")] = 8,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Make synthetic buildings of 5 to 300 zones, in varied shapes and climates."""
    from bldgctl.portfolio.synthetic import generate as generating

    result = generating.generate(
        count, paper=paper, days=days, seed=seed, jobs=jobs, scheduler=scheduler, root=root
    )
    emit(result, as_json, _show_generated)


@command.command()
def train(
    names: Names = None,
    hold_out: Annotated[
        list[str] | None,
        typer.Option(
            "--hold-out", metavar="NAME", help="Judge on these, and never train on them; repeatable."
        ),
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(
            "--steps",
            min=1,
            help="Half-hour decisions to learn from.",
            show_default="10,000 a building, and 200,000 or more",
        ),
    ] = None,
    train: Train = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", help="The policy file.", show_default="shared.safetensors in the workspace"),
    ] = None,
    seed: Seed = 0,
    device: Device = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Train one SAC policy across buildings, for any building to use. Run it again to resume."""
    from bldgctl.portfolio.train import train_shared

    result = train_shared(
        names or (),
        hold_out=hold_out or (),
        steps=steps,
        train=train or (),
        out=out,
        seed=seed,
        device=device,
        root=root,
    )
    emit(result, as_json, _show_trained)
    if result["held_out"]:
        _exit(result["held_out"])


def _check_options(context: typer.Context, text: str) -> None:
    """Refuse a mistyped option now. Otherwise each building would fail on it, after its earlier stages."""
    from bldgctl.portfolio.jobs.stages import Stage

    stage = Stage.parse(text)
    found: Any = context.find_root().command
    for word in stage.command.split():
        found = found.commands[word]
    try:
        found.make_context(stage.command, ["NAME", *stage.options])
    except typer.TyperException as error:
        raise InputError(
            f"In the stage {stage.command}: {error.format_message().rstrip('.')}. "
            f"See `bldgctl {stage.command} --help`."
        ) from None


def _exit(result: dict[str, Any]) -> None:
    def some(names: list[str]) -> str:
        listed = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
        return f"{len(names)} of {len(result['buildings'])} buildings ({listed})"

    if result["failed"]:
        raise InputError(f"{some(result['failed'])} failed. Mend them, and run the same command again.")
    if result["gate_failed"]:
        fail_gate(f"in {some(result['gate_failed'])}.")


def _show_run(result: dict[str, Any]) -> None:
    rows = result["buildings"]
    policies = list(dict.fromkeys(name for row in rows for name in row["gain_pct"]))
    titles = [Path(name).name.removesuffix(".safetensors") for name in policies]

    def cells(row: dict[str, Any]) -> list[Any]:
        gains = [row["gain_pct"].get(name) for name in policies]
        return [
            row["name"],
            row["state"],
            row["data"],
            three_places(row["ts_mae"]),
            *(g if g is None else f"{g:+.1f}" for g in gains),
        ]

    table(
        "Validation TS-MAE in °C" + ", and simulated gains over the time clock in %" * bool(policies),
        ["building", "state", "data", "TS-MAE", *titles],
        map(cells, rows),
    )
    say("")
    for name, title in zip(policies, titles, strict=True):
        if gains := [gain for row in rows if (gain := row["gain_pct"].get(name)) is not None]:
            wins = sum(gain > 0 for gain in gains)
            say(f"{title} beats the time clock in {wins} of {len(gains)}. Mean gain: {mean(gains):+.1f}%.")
    for row in rows:
        for stage in (stage for stage in row["stages"] if stage["reason"]):
            say(f"{row['name']}: {stage['stage']}: {stage['state']}: {stage['reason']}")
    say(f"Took {result['seconds']:,.0f} s.")


def _show_generated(result: dict[str, Any]) -> None:
    rows = result["buildings"]
    columns = {
        "floors": "floors",
        "area_m2": "m²",
        "zones": "zones",
        "air_handlers": "air handlers",
        "devices": "devices",
        "latitude": "°N",
    }
    table(
        f"Synthetic buildings: {sum(row['new'] for row in rows)} of {len(rows)} are new",
        ["building", *columns.values()],
        (
            [row["name"], *(None if row[key] is None else f"{row[key]:,.0f}" for key in columns)]
            for row in rows
        ),
    )


def _show_trained(result: dict[str, Any]) -> None:
    data = "some or all synthetic" if result["synthetic"] else "all fitted to their own logs"
    say(
        f"{result['file']} has learnt from {result['steps']:,} steps "
        f"in {len(result['trained_on'])} buildings ({data})."
    )
    if result["held_out"]:
        say("On the buildings that it never saw:\n")
        _show_run(result["held_out"])
    else:
        policy = shell_word(result["file"])
        say(f"To judge it, add --hold-out, or run `bldgctl evaluate NAME --policy {policy}`.")
