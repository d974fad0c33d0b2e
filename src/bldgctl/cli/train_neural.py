"""`train modnn` and `train lstm`, which differ only in the network."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import typer

from bldgctl.cli.common import Device, Json, Name, Root, Seed, Train, Validate, emit, say, table, three_places


def _command(kind: Literal["modnn", "lstm"], summary: str) -> Callable[..., None]:
    def command(
        name: Name = None,
        train: Train = None,
        validate: Validate = None,
        steps: Annotated[
            int, typer.Option("--steps", help="Most gradient steps; it may stop sooner.")
        ] = 1000,
        folds: Annotated[int, typer.Option("--folds", help="Folds that decide when to stop.")] = 3,
        learning_curve: Annotated[
            bool, typer.Option("--learning-curve", help="Also train on 2, 4, 8... days, and score each.")
        ] = False,
        seed: Seed = 0,
        device: Device = None,
        root: Root = None,
        as_json: Json = False,
    ) -> None:
        from bldgctl.calibration.neural.train import train_neural

        result = train_neural(
            name,
            kind=kind,
            train=train,
            validate=validate,
            steps=steps,
            folds=folds,
            learning_curve=learning_curve,
            seed=seed,
            device=device,
            root=root,
        )
        emit(result, as_json, _show)

    command.__name__, command.__doc__ = kind, summary
    return command


modnn = _command("modnn", "Learn a physically consistent neural model of the building from its telemetry.")
lstm = _command("lstm", "Learn the baseline for modnn: an LSTM that knows no physics.")


def _show(result: dict[str, Any]) -> None:
    scores = {key: three_places(value) for key, value in result["ts_mae"].items()}
    table(
        f"{result['name']}: TS-MAE in °C over 24 h, on {result['data']} data "
        f"({result['steps']:,} steps, {result['replay']} replay)",
        ["Forecast", "Train", "Folds", "Validation"],
        [
            [result["kind"], scores["train"], scores["folds"], scores["validation"]],
            ["Hold the first reading", scores["persistence_train"], None, scores["persistence_validation"]],
        ],
    )
    say(
        f"Response to heat ({result['checked_on']}): TRV {result['trv']:.3g} K·h, "
        f"MMD {three_places(result['mmd']) or 'unknown'}."
    )
    if curve := result["learning_curve"]:
        rows = ([f"{point['days']:g}", three_places(point["ts_mae"])] for point in curve)
        table("Learning curve", ["Days", "Validation"], rows)
    say(f"Wrote {result['file']}.")
