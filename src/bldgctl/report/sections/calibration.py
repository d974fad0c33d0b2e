"""The report's section on calibration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bldgctl.building.directory import CALIBRATION, Building
from bldgctl.calibration.scores import GUIDELINE_14
from bldgctl.errors import InputError
from bldgctl.physics.parameters import PARAMETERS
from bldgctl.report.page import Blocks, Headline, Paragraph, Picture, Table, count, number, spans_text
from bldgctl.report.plots.forecasts import forecast_blocks
from bldgctl.report.style import BLUE, FAINT, ORANGE, PALE_BLUE, RED, legend, panels

SIDES = ("train", "validation")
FORECASTS = {
    "Calibrated": "",
    "Search alone": "search_",
    "Uncalibrated": "uncalibrated_",
    "Hold the first reading": "persistence_",
    "Yesterday's curve": "yesterday_",
}


def calibration_blocks(building: Building) -> Blocks:
    saved = building.read_result(CALIBRATION) or {}
    side = "validation" if saved["validation"] else "train"
    yield from _scores(saved, side)
    try:
        yield from forecast_blocks(building, saved)
    except InputError as error:
        yield Paragraph(f"Forecasts cannot be drawn. {error}", warning=True)

    header = ("zone", "mean absolute error, °C", "mean of simulated less logged, °C")
    zones = [(zone["name"], number(zone["mae"]), number(zone["bias"], "+z.3f")) for zone in saved["zones"]]
    yield Table(f"The zones that fit worst ({side})", header, zones[:5])
    if len(zones) > 5:
        yield Table("Every zone that has readings", header, zones, folded=True)
    yield from _parameters(saved["parameters"], saved["model"]["fits"][1:])
    yield Picture(
        "search",
        "Search history",
        _history(saved["history"]),
        "The first trial has the default parameters. A trial is scored on a sample of the training days, "
        "before refinement by gradient. The worst trials may be off the scale.",
    )
    if folds := saved["cross_validation"]:
        rows = [
            (
                f"{each['shrinkage']:g}" + " (chosen)" * (each["shrinkage"] == saved["shrinkage"]),
                number(each["ts_mae"]),
            )
            for each in folds
        ]
        yield Table(
            "Cross-validation within the training days", ("shrinkage", "TS-MAE, °C"), rows, folded=True
        )


def _scores(saved: Mapping[str, Any], side: str) -> Blocks:
    scores, horizon = saved["ts_mae"], f"{saved['horizon_h']:g} h"
    yield Headline(f"{scores[side]:.2f} °C", f"{side} error of the simulator over {horizon}")
    yield Paragraph(
        f"Fitted on {spans_text(saved['train'])} and validated on {spans_text(saved['validation'])}, with "
        f"{saved['physics']} physics, {saved['replay']} replay and {count(saved['trials'], 'trial')}. "
        "TS-MAE is the mean absolute error of zone temperature, over all zones and steps of a forecast."
    )
    if not saved["validation"]:
        yield Paragraph("Nothing was held out, so these scores flatter the model.", warning=True)
    rows = [(name, *(number(scores[prefix + each]) for each in SIDES)) for name, prefix in FORECASTS.items()]
    yield Table(f"TS-MAE over {horizon}, °C", ("forecast", *SIDES), rows)
    naive = [scores[prefix + side] for prefix in ("persistence_", "yesterday_")]
    if any(score is not None and score < scores[side] for score in naive):
        yield Paragraph(f"A naive forecast beats the calibrated model on the {side} days.", warning=True)
    grid = saved["grid_check"]
    yield Paragraph(
        f"The full grid of {grid['cells']:,} cells is within {saved['reduced_vs_grid_mae']:.3f} °C of the "
        f"reduced model on average, over {grid['steps']} steps."
    )
    energy = [
        (
            f"{fuel}, {each}",
            f"{score['hours']:,}",
            f"{score['mean_w'] / 1000:,.2f}",
            f"{score['nmbe']:+z.1%}",
            f"{score['cv_rmse']:.1%}",
            "meets" if score["meets_guideline_14"] else "misses",
        )
        for each in SIDES
        for fuel, score in saved["energy"][each].items()
    ]
    if energy:
        yield Table(
            "Hourly HVAC energy", ("meter", "hours", "mean, kW", "NMBE", "CV(RMSE)", "Guideline 14"), energy
        )
        yield Paragraph(
            f"ASHRAE Guideline 14 allows an NMBE of ±{GUIDELINE_14['nmbe']:.0%} and a CV(RMSE) of "
            f"{GUIDELINE_14['cv_rmse']:.0%}. NMBE is positive when the model uses less than was logged."
        )


def _parameters(fitted: Mapping[str, Any], ensemble: Sequence[Mapping[str, Any]]) -> Blocks:
    if not fitted:
        return
    yield Picture(
        "parameters",
        "Building-wide parameters within their ranges",
        _ranges(fitted, ensemble),
        "Most ranges are logarithmic. The other fits are those of the ensemble.",
    )
    if vague := [_label(name) for name, entry in fitted.items() if not entry["determined"]]:
        yield Paragraph(
            f"Not determined by the data, so not to be read as facts about the building: {', '.join(vague)}."
        )
    if bound := [_label(name) for name, entry in fitted.items() if entry["on_bound"]]:
        yield Paragraph(
            f"On a bound: {', '.join(bound)}. Such a value may stand in for "
            "something that the model or the data lacks.",
            warning=True,
        )
    rows = [
        (
            _label(name),
            _rounded(entry["value"]),
            entry["unit"],
            _rounded(entry["default"]),
            f"{_rounded(entry['low'])} to {_rounded(entry['high'])}",
            "yes" if entry["determined"] else "no",
            PARAMETERS[name].meaning if name in PARAMETERS else None,
        )
        for name, entry in fitted.items()
    ]
    yield Table(
        "Parameter values",
        ("parameter", "value", "unit", "default", "range", "determined", "meaning"),
        rows,
        folded=True,
    )


def _label(name: str) -> str:
    return name.replace("_", " ").replace(" cop", " COP")


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _ranges(fitted: Mapping[str, Any], ensemble: Sequence[Mapping[str, Any]]) -> Figure:
    def mark(label: str, marker: str, colour: str, **more: Any) -> dict[str, Any]:
        return {"label": label, "marker": marker, "color": colour, "ls": "", **more}

    default, other = mark("default", "|", FAINT, ms=9), mark("other fits", "o", PALE_BLUE, ms=5)
    sure, vague = mark("fitted", "o", BLUE), mark("undetermined", "o", ORANGE, mfc="white")
    bound = mark("on a bound", "x", RED, ms=9)
    down = -(-len(fitted) // 2)
    figure, halves = panels(1, 2, 0.2 * down + 1)
    for index, (name, entry) in enumerate(fitted.items()):
        axes, row = halves[index // down], index % down
        values = np.array(
            [entry[key] for key in ("low", "high", "default", "value")] + [fit[name] for fit in ensemble]
        )
        if name == "north":
            values[2:] = (values[2:] + 180) % 360 - 180
        low, high, *rest = np.log(values) if name in PARAMETERS and PARAMETERS[name].log else values
        usual, best, *others = (np.array(rest) - low) / (high - low)
        axes.plot(others, [row] * len(others), **other)
        axes.plot(usual, row, **default)
        axes.plot(best, row, **(sure if entry["determined"] else vague))
        if entry["on_bound"]:
            axes.plot(best, row, **bound)
    for axes, names in zip(halves, (list(fitted)[:down], list(fitted)[down:]), strict=True):
        axes.set_yticks(range(len(names)), list(map(_label, names)), size=8)
        axes.set_xticks([0, 1], ["lowest", "highest"])
        axes.set(xlim=(-0.04, 1.04), ylim=(down - 0.5, -0.5))
    legend(figure, [Line2D([], [], **each) for each in (sure, vague, bound, other, default)])
    return figure


def _history(history: Sequence[float]) -> Figure:
    figure, (axes,) = panels(1, 1, 2.8)
    trials, best = np.arange(1, len(history) + 1), np.minimum.accumulate(history)
    axes.plot(trials, history, ".", color=BLUE, alpha=0.45, ms=5, mew=0, label="trial")
    axes.step(trials, best, where="post", color=ORANGE, label="best so far")
    top = min(max(float(np.quantile(history, 0.97)), history[0]), 4 * history[0])
    axes.set(xlabel="trial", ylabel="TS-MAE, °C", ylim=(0, 1.08 * top + 1e-6))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend(figure, axes.lines)
    return figure
