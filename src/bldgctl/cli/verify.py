"""`bldgctl verify`."""

from typing import Annotated, Any

import typer

from bldgctl.cli.common import Json, Name, Root, emit, say


def command(
    name: Name = None,
    *,
    span: Annotated[
        str | None,
        typer.Option("--span", metavar="A/B", help="Days to use.", show_default="the latest trial"),
    ] = None,
    washout: Annotated[
        float, typer.Option("--washout", metavar="HOURS", help="Hours to leave out after a switch.")
    ] = 6.0,
    policy: Annotated[
        str | None,
        typer.Option("--policy", metavar="P", help="Whose promise to compare.", show_default="the one run"),
    ] = None,
    practice: Annotated[bool, typer.Option("--practice", help="Use the practice building's log.")] = False,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Estimate from the meters what a policy saved in a switchback trial."""
    from bldgctl.field.trial.verify import verify

    result = verify(name, span=span, washout_hours=washout, policy=policy, practice=practice, root=root)
    emit(result, as_json, _show)


def _show(result: dict[str, Any]) -> None:
    from bldgctl.field.trial.findings import findings

    for sentence in findings(result):
        say(sentence)
