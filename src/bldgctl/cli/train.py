"""`bldgctl train`."""

from typing import Annotated, Any

import typer

from bldgctl.cli.common import Device, Json, Name, Root, Seed, Train, emit, say
from bldgctl.cli.savings import saving_text, say_verdict
from bldgctl.cli.train_neural import lstm, modnn

command = typer.Typer(no_args_is_help=True, help="Train a control policy, or a neural model of the building.")

Backend = Annotated[
    str, typer.Option("--backend", metavar="reduced|grid|modnn", help="The model of the building.")
]


@command.command()
def sac(
    name: Name = None,
    *,
    backend: Backend = "reduced",
    steps: Annotated[
        int | None,
        typer.Option(
            "--steps",
            min=1,
            help="Half-hour decisions to learn from.",
            show_default="100,000; on the grid, 20,000",
        ),
    ] = None,
    train: Train = None,
    tune: Annotated[
        int, typer.Option("--tune", min=0, metavar="N", help="First try N sets of hyperparameters.")
    ] = 0,
    seed: Seed = 0,
    device: Device = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Train a soft actor-critic policy in the simulator. Run it again to resume."""
    from bldgctl.control.rl.train import train_sac

    result = train_sac(
        name, backend=backend, steps=steps, train=train or (), tune=tune, seed=seed, device=device, root=root
    )
    emit(result, as_json, _show)


@command.command()
def iql(
    name: Name = None,
    *,
    backend: Backend = "reduced",
    steps: Annotated[
        int | None, typer.Option("--steps", min=1, help="Gradient steps.", show_default="10,000")
    ] = None,
    train: Train = None,
    seed: Seed = 0,
    device: Device = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Learn a policy from the telemetry alone; the model only scores it. Run it again to resume."""
    from bldgctl.control.rl.train import train_iql

    result = train_iql(
        name, backend=backend, steps=steps, train=train or (), seed=seed, device=device, root=root
    )
    emit(result, as_json, _show)


command.command()(modnn)
command.command()(lstm)


def _show(result: dict[str, Any]) -> None:
    if result["saving_pct"] is not None:
        say(
            f"On the held-out weeks, {result['algorithm']} saves {saving_text(result)} on `current`, "
            f"with {result['discomfort_kh']:.2f} K·h of discomfort "
            f"against {result['current_discomfort_kh']:.2f}."
        )
    gain = "" if result["gain_pct"] is None else f" ({result['gain_pct']:+.1f}%)"
    say(
        f"After {result['steps']:,} steps, its return is {result['return']:.2f}"
        f"{gain}, where the time clock has {result['baseline_return']:.2f}."
    )
    say_verdict(result["verdict"])
    if result["synthetic"]:
        say("These scores are synthetic: the model was not fitted to measured data.")
    say(f"Wrote {result['file']}. `bldgctl report` plots its training. Next: `bldgctl evaluate`.")
