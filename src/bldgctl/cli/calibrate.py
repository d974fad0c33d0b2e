"""`bldgctl calibrate`."""

import sys
from typing import Annotated, Any, Literal

import typer

from bldgctl.cli.common import (
    Device,
    Json,
    Name,
    Root,
    Seed,
    Train,
    Validate,
    emit,
    fail_gate,
    say,
    table,
    three_places,
)


def command(
    name: Name = None,
    trials: Annotated[
        int, typer.Option("--trials", min=1, help="Trials in all, counting earlier runs.")
    ] = 1000,
    train: Train = None,
    validate: Validate = None,
    horizon: Annotated[str, typer.Option("--horizon", help="Length of each forecast.")] = "24h",
    replay: Annotated[
        Literal["recorded", "thermostat"] | None,
        typer.Option(
            "--replay",
            help="The headline score: with logged airflow and heat, or with the twin's own thermostats.",
            show_default="recorded, if those are logged",
        ),
    ] = None,
    physics: Annotated[
        Literal["full", "paper"],
        typer.Option("--physics", help="paper: fit only the nine parameters of the Smart Buildings paper."),
    ] = "full",
    sampler: Annotated[
        Literal["cmaes", "tpe"], typer.Option("--sampler", help="Optuna's sampler.")
    ] = "cmaes",
    refine_steps: Annotated[
        int | None,
        typer.Option(
            "--refine-steps",
            min=0,
            help="The most steps at each shrinkage; 0 keeps the search's result.",
            show_default="8",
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
        replay=replay,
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
    from bldgctl.recipes.catalogue import absent_public

    on_terminal = sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()
    if not on_terminal or not (public := absent_public(name, root)):
        return False
    return typer.confirm(f"{public} is a public building that is not here yet. Fetch it now?", err=True)


def _show(result: dict[str, Any]) -> None:
    import yaml

    sides, replayed = ("train", "validation"), "Replayed: logged airflow and heat"
    forecasts = {
        replayed: (result["replayed"], ""),
        "Closed loop: its own thermostats": (result["closed_loop"], ""),
        "Search alone": (result, "search_"),
        "Uncalibrated": (result, "uncalibrated_"),
        "Hold the first reading": (result, "persistence_"),
        "Yesterday's curve": (result, "yesterday_"),
    }
    if result["replayed"] == result["closed_loop"]:
        del forecasts[replayed]
    table(
        f"{result['name']}: TS-MAE in °C over {result['horizon_h']:g} h, on {result['data']} data "
        f"({result['trials']:,} trials, {result['physics']} physics, {result['replay']} replay)",
        ["Forecast", "Train", "Validation"],
        (
            [label, *(three_places(scores["ts_mae"][prefix + side]) for side in sides)]
            for label, (scores, prefix) in forecasts.items()
        ),
    )
    side = "validation" if result["validation"] else "train"
    if paper := result["paper_ts_mae"]:
        ours, theirs = (
            " and ".join(three_places(each[s]) or "none" for s in sides)
            for each in (result["closed_loop"]["ts_mae"], paper)
        )
        say(
            f"On this split, the closed loop scores {ours} °C. The Smart Buildings Control Suite reports "
            f"{theirs}."
        )
    if energy := result["closed_loop"]["energy"][side]:
        # A share of a fuel that was hardly used would only alarm.
        most_w = max(score["mean_w"] for score in energy.values())
        energy = {fuel: score for fuel, score in energy.items() if score["mean_w"] > 0.02 * most_w}
        modes = {"replayed": "replayed", "closed_loop": "closed loop"}
        table(
            f"Hourly energy ({side})",
            ["Fuel", "NMBE", "CV(RMSE)", "ASHRAE Guideline 14"],
            (
                [f"{fuel}, {label}", *_energy(result[mode]["energy"][side][fuel])]
                for fuel in energy
                for mode, label in modes.items()
            ),
        )
    grid = result["grid_check"]
    say(
        f"Full grid: within {result['reduced_vs_grid_mae']:.3f} °C of the reduced model on average, over "
        f"{grid['steps']} steps and {grid['cells']:,} cells."
    )
    if (bands := result["bands"]) and bands["validation_coverage"] is not None:
        say(
            f"The {bands['nominal']:.0%} band widens to ±{bands['half_width_by_hour'][-1]:.2f} °C, and holds "
            f"{bands['validation_coverage']:.0%} of validation readings."
        )
    say(
        f"Worst zones ({side}): "
        + ", ".join(f"{z['name']} {z['mae']:.2f}" for z in result["worst_zones"][:3])
        + "."
    )
    if operation := dict(result["operation"]):
        differ = [
            f"{len(operation.pop(key))} {key.replace('_', ' ')}"
            for key in ("air_handlers", "zones")
            if key in operation
        ]
        say("The logs show this operation. To correct it, put the lines that are wrong in building.yaml.")
        say(yaml.safe_dump({"operation": operation}, default_flow_style=None, sort_keys=False).rstrip())
        if differ:
            say(f"Exceptions for {' and '.join(differ)} are in calibration.json.")
    trusted = {"savings": "savings", "temperatures": "temperatures, and not for savings", "none": "nothing"}
    say(f"Verdict: this twin may be trusted for {trusted[result['verdict']['level']]}.")
    for reason in result["verdict"]["reasons"]:
        say(f"- {reason}")


def _energy(score: dict[str, Any]) -> list[str]:
    return [
        f"{score['nmbe']:.1%}",
        f"{score['cv_rmse']:.1%}",
        "meets" if score["meets_guideline_14"] else "misses",
    ]
