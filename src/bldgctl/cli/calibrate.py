import sys
from typing import Annotated, Any, Literal

import typer

from bldgctl.cli.common import Device, Json, Name, Root, Seed, Train, Validate, emit, fail_gate, say, table


def command(
    name: Name = None,
    trials: Annotated[
        int, typer.Option("--trials", min=1, help="Trials in all, counting earlier runs.")
    ] = 1000,
    train: Train = None,
    validate: Validate = None,
    horizon: Annotated[str, typer.Option("--horizon", help="Length of each forecast.")] = "24h",
    physics: Annotated[
        Literal["full", "paper"], typer.Option("--physics", help="paper: its nine parameters alone.")
    ] = "full",
    sampler: Annotated[
        Literal["cmaes", "tpe"], typer.Option("--sampler", help="Optuna's sampler.")
    ] = "cmaes",
    refine_steps: Annotated[
        int | None,
        typer.Option(
            "--refine-steps",
            min=0,
            help="Gradient steps at each shrinkage; 0 keeps the search's result.",
            show_default="by the building's size",
        ),
    ] = None,
    storage: Annotated[
        str | None,
        typer.Option(
            "--storage",
            envvar="BLDGCTL_STORAGE",
            metavar="URL",
            help="Share the search with other workers through this database.",
        ),
    ] = None,
    max_mae: Annotated[
        float | None,
        typer.Option("--max-mae", min=0, help="Exit with 1 if validation TS-MAE is above this, in °C."),
    ] = None,
    fetch: Annotated[
        bool, typer.Option("--fetch", help="Fetch a public building that is not here yet, without asking.")
    ] = False,
    seed: Seed = 0,
    device: Device = None,
    root: Root = None,
    as_json: Json = False,
) -> None:
    """Fit the simulator to the telemetry, and say how far to trust it."""
    from bldgctl.calibration.calibrate import calibrate

    result = calibrate(
        name,
        trials=trials,
        train=train,
        validate=validate,
        horizon=horizon,
        physics=physics,
        sampler=sampler,
        refine_steps=refine_steps,
        storage=storage,
        seed=seed,
        device=device,
        root=root,
        fetch=fetch or _agrees_to_fetch(name, root),
    )
    emit(result, as_json, _show)
    if max_mae is not None:
        side = "validation" if result["validation"] else "train"
        if not result["ts_mae"][side] <= max_mae:
            fail_gate(f"{side} TS-MAE is {result['ts_mae'][side]:.3f} °C, above --max-mae {max_mae:g}.")


def _agrees_to_fetch(name: str | None, root: Root) -> bool:
    from bldgctl.recipes.on_demand import absent_public

    if not (
        sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() and (public := absent_public(name, root))
    ):
        return False
    return typer.confirm(f"{public} is a public building that is not here yet. Fetch it now?", err=True)


def _show(result: dict[str, Any]) -> None:
    forecasts = {
        "Calibrated": "",
        "Search alone": "search_",
        "Uncalibrated": "uncalibrated_",
        "Hold the first reading": "persistence_",
        "Yesterday's curve": "yesterday_",
    }
    table(
        f"{result['name']}: TS-MAE in °C over {result['horizon_h']:g} h, on {result['data']} data "
        f"({result['trials']:,} trials, {result['physics']} physics, {result['replay']} replay)",
        ["Forecast", "Train", "Validation"],
        (
            [label, *(_figure(result["ts_mae"][prefix + side]) for side in ("train", "validation"))]
            for label, prefix in forecasts.items()
        ),
    )
    side = "validation" if result["validation"] else "train"
    grid = result["grid_check"]
    say(
        f"Full grid: within {result['reduced_vs_grid_mae']:.3f} °C of the reduced model on average, over "
        f"{grid['steps']} steps and {grid['cells']:,} cells."
    )
    for fuel, score in result["energy"][side].items():
        verdict = "meets" if score["meets_guideline_14"] else "misses"
        say(
            f"Hourly {fuel} ({side}): NMBE {score['nmbe']:.1%}, CV(RMSE) {score['cv_rmse']:.1%}, "
            f"which {verdict} ASHRAE Guideline 14."
        )
    if (bands := result["bands"]) and bands["validation_coverage"] is not None:
        say(
            f"The {bands['nominal']:.0%} band widens to ±{bands['half_width_by_hour'][-1]:.2f} °C, and holds "
            f"{bands['validation_coverage']:.0%} of validation readings."
        )
    say(
        f"Worst zones ({side}): "
        + ", ".join(f"{z['name']} {z['mae']:.2f}" for z in result["worst_zones"])
        + "."
    )
    if vague := [name for name, entry in result["parameters"].items() if not entry["determined"]]:
        say(f"Not determined by the data: {', '.join(vague)}.")


def _figure(value: float | None) -> str | None:
    return None if value is None else f"{value:.3f}"
