"""`bldgctl run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bldgctl.cli.common import Json, Name, Root, emit, fail_gate, say, table
from bldgctl.errors import InputError


def command(
    name: Name = None,
    *,
    policy: Annotated[
        str | None, typer.Option("--policy", metavar="P", help="Any policy that `evaluate` takes.")
    ] = None,
    bacnet: Annotated[Path | None, typer.Option("--bacnet", metavar="FILE", help="The points file.")] = None,
    write: Annotated[bool, typer.Option("--write", help="Let the policy act. Without it: a shadow.")] = False,
    every: Annotated[
        float | None, typer.Option("--every", metavar="SECONDS", help="Between steps.", show_default="300")
    ] = None,
    steps: Annotated[
        int | None, typer.Option("--steps", help="Stop after this many.", show_default="at Ctrl-C")
    ] = None,
    switchback: Annotated[
        bool, typer.Option("--switchback", help="Draw the policy's days by lot, for `verify`.")
    ] = False,
    check: Annotated[
        bool,
        typer.Option("--check", "--dry-run", help="Only read each point once, and compare it with the file."),
    ] = False,
    release: Annotated[
        bool, typer.Option("--release", help="Only hand back the points that a killed run left in force.")
    ] = False,
    seed: Annotated[
        int | None,
        typer.Option("--seed", min=0, max=2**31 - 1, help="Of the draw.", show_default="the trial's, or 0"),
    ] = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Run a policy beside a building over BACnet: as a shadow, or in control behind a safety layer."""
    from bldgctl.field import run as field

    if check and release:
        raise InputError("--check writes nothing, and --release writes. Give one of them.")
    if release:
        result = field.release(name, root=root)
        emit(result, as_json, _show_release)
    elif bacnet is None:
        raise InputError("Give the points file with --bacnet FILE. `bldgctl practice` writes an example.")
    elif check:
        result = field.check_bacnet(name, bacnet=bacnet, root=root)
        emit(result, as_json, _show_check)
        if problems := result["problems"]:
            more = f" {len(problems) - 1} more problems are listed above." * (len(problems) > 1)
            raise InputError(f"{bacnet}: {problems[0]}{more}")
    elif policy is None:
        raise InputError("Name the policy to run, such as --policy g36.")
    else:
        result = field.run(
            name,
            policy=policy,
            bacnet=bacnet,
            write=write,
            every=every,
            steps=steps,
            switchback=switchback,
            seed=seed,
            root=root,
        )
        emit(result, as_json, _show)
    if result.get("unreleased"):
        fail_gate("not every point is released.")


def _number(value: float | None) -> str | None:
    return None if value is None else f"{value:.4g}" if abs(value) < 1000 else f"{value:,.0f}"


def _show(result: dict[str, Any]) -> None:
    shadow = result["mode"] == "shadow"
    say(
        f"{result['name']}{' (a practice building)' * result['practice']}: {result['steps']:,} steps of "
        f"{result['policy']} {'in shadow' if shadow else 'with --write'}, stopped by {result['stopped_by']}. "
        f"Writes: {result['writes']:,}. Fallbacks: {result['fallbacks']:,}."
    )
    if result["fallbacks"]:
        kinds = ", ".join(f"{kind} {count:,}" for kind, count in result["fallbacks_by_kind"].items())
        say(f"Steps by the kind of fault: {kinds}. The last: {result['last_fallback']}.")
    if result["overridden"]:
        say(f"Overridden at some time: {', '.join(result['overridden'])}.")
    rows = [
        (name, *(_number(each[key]) for key in ("building_mean", "policy_mean", "building", "allowed")))
        for name, each in result["setpoints"].items()
        if each["allowed"] is not None
    ]
    if rows:
        header = ("setpoint", "building, mean", "policy, mean", "building, last", "policy, last")
        table("\nSetpoints, in °C, Pa and %", header, rows[:12])
    more = f"The other {len(rows) - 12} are in the log. " * (len(rows) > 12)
    released = "Every point is released. " * (not shadow and not result["unreleased"])
    say(f"{more}{released}The log is in {result['log']}.")


def _show_release(result: dict[str, Any]) -> None:
    if result["released"]:
        say(f"Released: {', '.join(result['released'])}.")
    elif not result["unreleased"]:
        say(f"No run has left a point of {result['name']} in force.")


def _show_check(result: dict[str, Any]) -> None:
    def control(row: dict[str, Any]) -> str | None:
        if row["commandable"] is None:
            return None
        held = f", held at {row['held_at']}" if row["held_at"] else ""
        return f"commandable{held}" if row["commandable"] else "not commandable"

    def ends(row: dict[str, Any]) -> str | None:
        known = row["device_range"] and row["device_range"] != [None, None]
        return " to ".join(_number(end) or "any" for end in row["device_range"]) if known else None

    table(
        f"{result['name']}: each point, read once",
        ("point", "value", "unit", "device's range", "control"),
        (
            (name, _number(row["value"]), row["unit"], ends(row), control(row))
            for name, row in result["points"].items()
        ),
    )
    if result["enabled"] is not None:
        say(f"The enable point is {'on' if result['enabled'] else 'off'}.")
    if not result["problems"]:
        say("Every point answers, and agrees with the file.")
    for sentence in result["problems"][1:]:  # the error has the first
        say(sentence)
