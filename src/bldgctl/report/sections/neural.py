"""The report's section on a neural model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bldgctl.building.directory import Building
from bldgctl.report.page import Blocks, Headline, Paragraph, Picture, Table, number, spans_text
from bldgctl.report.style import BLUE, FAINT, INK, ORANGE, RED, hour_ticks, legend, panels, short
from bldgctl.twin.neural import read_learnt

TITLES = {"modnn": "ModNN", "lstm": "LSTM"}


def network_blocks(building: Building, kind: str) -> Blocks:
    notes, title = read_learnt(building, kind) or {}, TITLES[kind]
    result, figures = notes["result"], notes["figures"]
    scores, side = result["ts_mae"], result["checked_on"]
    yield Headline(f"{scores[side]:.2f} °C", f"{side} error of {title} over 24 h")
    yield Paragraph(
        f"Trained for {result['steps']:,} steps on {spans_text(result['train'])} and validated on "
        f"{spans_text(result['validation'])}, with {result['replay']} replay."
    )
    rows = [
        (title, *(number(scores[each]) for each in ("train", "folds", "validation"))),
        (
            "Hold the first reading",
            number(scores["persistence_train"]),
            None,
            number(scores["persistence_validation"]),
        ),
    ]
    yield Table("TS-MAE over 24 h, °C", ("forecast", "train", "folds", "validation"), rows)

    day = figures["example_day"]
    yield Picture(
        f"{kind}-day",
        f"{title}: {short(day['zone'])} on {pd.Timestamp(day['start']):%a %Y-%m-%d} ({side})",
        _day(day),
        "The day and zone with the median error. Full heating must never lie below the forecast, nor full "
        f"cooling above it. Over all days and zones, that order is broken by {result['trv']:.3g} K·h (TRV).",
    )
    if result["mmd"] is not None:
        yield Picture(
            f"{kind}-response",
            f"{title}: response to a change in HVAC heat ({side})",
            _clouds(figures["response"]),
            "The maximum mean discrepancy (MMD) between the two clouds is "
            f"{result['mmd']:.3f}; 0 means alike.",
        )
    if curve := result["learning_curve"]:
        yield Picture(
            f"{kind}-learning",
            f"{title}: learning curve",
            _learning(curve, scores["persistence_validation"]),
            "Each model is trained on the last so many of the training days.",
        )
    else:
        yield Paragraph(f"For a learning curve, add --learning-curve to bldgctl train {kind}.")


def _day(day: Mapping[str, Any]) -> Figure:
    figure, (wide, close) = panels(1, 2, 3.1, sharex=True)
    hours = np.arange(len(day["predicted_c"])) * day["step_s"] / 3600
    measured = np.array(day["measured_c"], float)
    wide.plot(hours, day["full_heating_c"], color=RED, label="full heating")
    for axes in (wide, close):
        axes.plot(hours, measured, ".", color=INK, ms=2.5, label="logged")
        axes.plot(hours, day["predicted_c"], color=ORANGE, label="forecast")
        axes.set(xlabel="hours ahead", xlim=(0, np.ceil(hours[-1])))
        hour_ticks(axes)
    wide.plot(hours, day["full_cooling_c"], color=BLUE, label="full cooling")
    wide.set(title="With full heating and cooling", ylabel="°C")
    close.set(title="With the logged inputs")
    legend(figure, wide.lines)
    return figure


def _clouds(response: Mapping[str, Any]) -> Figure:
    figure, pair = panels(1, 2, 3.3, sharex=True, sharey=True)
    clouds = (("Logged", "measured_change_c", INK), ("Forecast", "predicted_change_c", ORANGE))
    for axes, (title, key, colour) in zip(pair, clouds, strict=True):
        axes.plot(
            np.array(response["heat_change_w"]) / 1000, response[key], ".", color=colour, alpha=0.35, mew=0
        )
        axes.set(title=title, xlabel="change in HVAC heat, kW")
    pair[0].set_ylabel(f"change in {response['step_s'] / 60:g} min, °C")
    return figure


def _learning(curve: Sequence[Mapping[str, Any]], persistence: float | None) -> Figure:
    figure, (axes,) = panels(1, 1, 2.7)
    days = [point["days"] for point in curve]
    axes.plot(days, np.array([point["ts_mae"] for point in curve], float), "o-", color=ORANGE, label="model")
    if persistence is not None:
        axes.axhline(persistence, color=FAINT, ls="--", label="hold the first reading")
    axes.set(xscale="log", xlabel="days of training data", ylabel="validation TS-MAE, °C")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.set_xticks(days, [f"{each:.3g}" for each in days])
    axes.minorticks_off()
    legend(figure, axes.lines)
    return figure
