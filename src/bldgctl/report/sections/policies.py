"""The report's sections on a policy's training, and on the evaluation of all policies."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter

from bldgctl.building.directory import Building
from bldgctl.control.env.actions import SETPOINTS
from bldgctl.control.policies.file import read_policy
from bldgctl.control.policies.registry import BASELINE, CURRENT
from bldgctl.control.results import EVALUATION
from bldgctl.report.page import (
    Blocks,
    Headline,
    Paragraph,
    Picture,
    Table,
    interval,
    number,
    percent,
    spans_text,
)
from bldgctl.report.style import BLUE, FAINT, GREEN, INK, ORANGE, RED, hour_ticks, legend, panels, short

TOTALS = {
    "cost_usd": ("cost, $", ",.2f"),
    "carbon_kg": ("CO₂, kg", ",.1f"),
    "electricity_kwh": ("electricity, kWh", ",.0f"),
    "gas_kwh": ("gas, kWh", ",.0f"),
    "peak_kw": ("peak, kW", ",.1f"),
    "discomfort_kh": ("discomfort, K·h", ",.3f"),
}
RATES = {
    "discomfort_kh": "Discomfort, K",
    "carbon_kg": "CO₂, kg/h",
    "electricity_kwh": "Electricity, kW",
    "gas_kwh": "Gas, kW",
}
CURVES = {
    "zone_c": "Zones, °C",
    "supply_c": "Supply air, °C",
    "water_c": "Hot water, °C",
    "outside_c": "Outside, °C",
    "electricity_kw": "Electricity, kW",
    "gas_kw": "Gas, kW",
}
SIGNIFICANT = 0.05


def training_blocks(building: Building, file: str, key: str) -> Blocks:
    record = read_policy(building.path / file)[1]
    words = f"{record['algorithm'].upper()} learnt for {record['steps']:,} steps."
    if record.get("saving_pct") is not None:
        levers = ", ".join(SETPOINTS[name].words for name in record["levers"])
        words += f" It sets the {levers}, and saves {record['saving_pct']:.1f}% of the bill of current."
    if record.get("gain_pct") is not None:
        words += (
            f" On the held-out days ({spans_text(record['held_out'])}), in the {record['backend']} model, "
            f"its return is {record['return']:.2f} and the time clock's {record['baseline_return']:.2f}: "
            f"a gain of {record['gain_pct']:+.1f}%."
        )
    yield Paragraph(words)
    history = record.get("history") or {}
    curves = [name for name, values in history.items() if name != "steps" and isinstance(values, list)]
    if curves:
        caption = "Returns are on a sample of the training days." * ("return" in curves)
        yield Picture(key, f"Training of {record['algorithm'].upper()}", _curves(history, curves), caption)


def _curves(history: Mapping[str, Any], names: Sequence[str]) -> Figure:
    names = sorted(names, key=lambda name: name != "return")
    across = min(len(names), 3)
    down = -(-len(names) // across)
    figure, cells = panels(down, across, 0.8 + 1.9 * down)
    for axes, name in zip(cells, names, strict=False):
        axes.plot(history["steps"], history[name], ".-", color=BLUE)
        axes.set(title=name.replace("_", " ").capitalize(), xlabel="steps", xlim=(0, None))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        if name == "return" and history.get("baseline_return") is not None:
            axes.axhline(history["baseline_return"], color=ORANGE, ls="--", label="time clock")
            axes.legend()
    for axes in cells[len(names) :]:
        axes.remove()
    return figure


def evaluation_blocks(building: Building) -> Blocks:
    saved = building.read_result(EVALUATION) or {}
    scores = saved["policies"]
    others = [name for name in scores if name not in (BASELINE, CURRENT)]
    # A file from before savings were measured has only gains in return over the time clock.
    base, key = (CURRENT, "saving") if CURRENT in scores else (BASELINE, "gain")
    judged = saved["judged"] or sorted(others, key=lambda name: -scores[name]["return"])[:1]
    for name in judged:
        if (gain := scores[name][f"{key}_pct"]) is not None:
            meaning = (
                "saving of {} on today's bill" if base == CURRENT else "return of {} over the time clock"
            )
            yield Headline(f"{gain:+.1f}%", f"simulated {meaning.format(name)}")
    yield Paragraph(
        f"Every policy was simulated in the {saved['backend']} model, with the same weather and occupancy, "
        f"for {saved['days']:g} days: {spans_text(saved['spans'])}. {saved['measured_weather']:.0%} of that "
        "weather is measured. Savings are of the bill of current, the building's own operation. Gains are in "
        "return, over baseline, which is a time clock with fixed setpoints for day and night."
    )
    yield from (Paragraph(warning, warning=True) for warning in saved["warnings"])
    rows = scores | {
        f"{name} (full grid)": score["grid"] for name, score in scores.items() if "grid" in score
    }
    if base == CURRENT:
        outside = "promised" in scores[CURRENT]
        yield Table(
            "Promised by the twin, and realised in EnergyPlus" if outside else "Savings",
            (
                "policy",
                "promised" if outside else "saving",
                "95% interval",
                *["realised"] * outside,
                "$ a year",
            ),
            [
                (
                    f"{name} against current",
                    percent(score.get("promised", score)["saving_pct"]),
                    interval(score.get("promised", score)["saving_ci_pct"]),
                    *[percent(score["saving_pct"])] * outside,
                    number(score["saving_usd_per_year"], ",.0f"),
                )
                for name, score in rows.items()
                if name != CURRENT
            ],
        )
    rows[BASELINE] = rows[BASELINE] | {"gain_pct": None, "gain_ci_pct": None}
    yield Table(
        "Policies",
        ("policy", "return", "gain", "95% interval", *(title for title, _ in TOTALS.values())),
        [
            (
                name,
                number(score["return"], ",.2f"),
                percent(score["gain_pct"]),
                interval(score["gain_ci_pct"]),
                *(number(score[total], form) for total, (_, form) in TOTALS.items()),
            )
            for name, score in rows.items()
        ],
    )
    if base == CURRENT:
        yield from _breakdowns(scores, [CURRENT, *judged])
    if not others:
        return
    spare = cycle([ORANGE, GREEN, *colormaps["tab10"].colors[3:7]])  # type: ignore[attr-defined]
    colours = {name: FAINT if name == base else BLUE if name == judged[0] else next(spare) for name in scores}
    caption = f"Lines are 95% confidence intervals for the {key}."
    yield Picture("evaluation", f"Policies against {base}", _bars(scores, colours, key), caption)

    shown = list(dict.fromkeys([base, *judged[:2], *(name for name in others if name == "g36")]))
    example = saved["example"]
    yield Picture(
        "policy-day",
        f"A day under each policy: {pd.Timestamp(example['time'][0]):%a %Y-%m-%d}",
        _day(example, {name: colours[name] for name in shown}),
        f"Of the workdays, the one on which the return of {base} is the median. Zones are the mean of those "
        "with a terminal unit, and supply air the mean of the air handlers.",
    )
    for index, name in enumerate(judged):
        yield from _by_temperature(name, index, saved["by_outside_temperature"][name], colours[name])


def _breakdowns(scores: Mapping[str, Any], names: Sequence[str]) -> Blocks:
    uses = list(scores[CURRENT]["end_use_kwh"])
    yield Table(
        "Energy by end use, kWh",
        ("policy", *(use.replace("_", " ") for use in uses), "15-minute peak, kW"),
        [
            (
                name,
                *(number(own["end_use_kwh"].get(use), ",.0f") for use in uses),
                f"{own['peak_15min_kw']:,.1f}",
            )
            for name, own in scores.items()
        ],
    )
    zones = sorted(
        scores[CURRENT]["zone_discomfort_kh"], key=lambda z: -scores[names[-1]]["zone_discomfort_kh"][z]
    )
    rows = [(zone, *(f"{scores[name]['zone_discomfort_kh'][zone]:.2f}" for name in names)) for zone in zones]
    yield Table("Discomfort by zone, K·h", ("zone", *names), rows, folded=True)


def _bars(scores: Mapping[str, Any], colours: Mapping[str, Any], first: str) -> Figure:
    shown = {f"{first}_pct": "saving, %" if first == "saving" else "gain in return, %"} | {
        key: TOTALS[key][0] for key in ("cost_usd", "carbon_kg", "discomfort_kh")
    }
    figure, cells = panels(1, len(shown), 1.1 + 0.3 * len(scores), sharey=True, width_ratios=(1.7, 1, 1, 1))
    for axes, (key, title) in zip(cells, shown.items(), strict=True):
        values = [score[key] or 0 for score in scores.values()]
        axes.barh(range(len(scores)), values, 0.65, color=list(colours.values()))
        axes.set_title(title[0].upper() + title[1:])
        axes.grid(False, axis="y")
        axes.locator_params("x", nbins=4)
        if min(values) >= 0 and key != f"{first}_pct":
            axes.set_xlim(left=0)
    for row, score in enumerate(scores.values()):
        ends = score[f"{first}_ci_pct"] or []
        cells[0].plot(ends, [row] * len(ends), color=INK, lw=1.2)
    cells[0].axvline(0, color=FAINT, lw=0.8)
    cells[0].set_yticks(range(len(scores)), list(map(short, scores)))
    cells[0].invert_yaxis()
    return figure


def _day(example: Mapping[str, Any], colours: Mapping[str, Any]) -> Figure:
    times = pd.to_datetime(example["time"], utc=True)
    hours = (times - pd.Timestamp(example["time"][0]).normalize()) / pd.Timedelta(hours=1)
    figure, cells = panels(2, 3, 4.6, sharex=True)
    band = Patch(color="#e3f4e6", label="setpoint band")
    cells[0].fill_between(hours, example["heating_c"], example["cooling_c"], color=band.get_facecolor())
    for axes, (key, title) in zip(cells, CURVES.items(), strict=True):
        if key in example:
            axes.plot(hours, example[key], color=INK)
        else:
            for name, colour in colours.items():
                axes.plot(hours, np.array(example["policies"][name][key], float), color=colour, lw=1.2)
        axes.set(title=title, xlim=(0, 24), xlabel="hour" * (axes in cells[3:]))
        hour_ticks(axes)
    legend(
        figure,
        [*(Line2D([], [], color=colour, label=short(name, 18)) for name, colour in colours.items()), band],
    )
    return figure


def _by_temperature(name: str, index: int, bins: Sequence[Mapping[str, Any]], colour: Any) -> Blocks:
    figure, cells = panels(2, 2, 4.4, sharex=True)
    outside = np.array([each["outside_c"] for each in bins]) + 0.5
    for axes, (key, title) in zip(cells, RATES.items(), strict=True):
        theirs, ours, chance = (
            np.array([each[key][part] for each in bins], float) for part in ("baseline", "policy", "p_value")
        )
        sure = chance < SIGNIFICANT
        axes.plot(outside, theirs, color=FAINT, label=BASELINE)
        axes.plot(outside, ours, color=colour, label=short(name, 18))
        axes.plot(
            outside[sure],
            ours[sure],
            "o",
            color=RED,
            ms=3,
            clip_on=False,
            in_layout=False,
            label=f"p < {SIGNIFICANT:g}",
        )
        axes.set(title=title, xlabel="outside, °C" * (axes in cells[2:]), ylim=(0, None))
    legend(figure, axes.lines)
    caption = (
        "Mean rates in bins of a degree, beside those of baseline and not of current. The p-values are for "
        "paired days, and are not corrected for the number of bins."
    )
    stem = "by-temperature" + f"-{index + 1}" * (index > 0)
    yield Picture(stem, f"{short(name)} by outside temperature", figure, caption)
    header = [f"{title.split(',')[0]} {part}" for title in RATES.values() for part in ("saved", "p")]
    rows = [
        [f"{each['outside_c']} to {each['outside_c'] + 1}", f"{each['steps']:,}", each["days"]]
        + [cell for key in RATES for cell in (percent(each[key]["saving_pct"]), number(each[key]["p_value"]))]
        for each in bins
    ]
    yield Table(
        f"Savings of {name} on baseline, by outside temperature",
        ("°C", "steps", "days", *header),
        rows,
        folded=True,
    )
