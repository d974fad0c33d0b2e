"""Pictures of the calibrated model's forecasts beside the readings."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bldgctl.building.directory import Building
from bldgctl.building.times import parse_span
from bldgctl.calibration.predict import Hindcast, hindcast
from bldgctl.calibration.scores import Values, widths_by_row
from bldgctl.report.page import Blocks, Paragraph, Picture, count
from bldgctl.report.plots.floors import Floors
from bldgctl.report.style import BLUE, FAINT, INK, ORANGE, PALE_BLUE, hour_ticks, legend, panels, short
from bldgctl.runtime import use_device
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.history.meters import FUELS
from bldgctl.twin.model import Twin, load_twin

HOUR = pd.Timedelta(hours=1)
LEADS_H = (1, 24, 48)
LEAST_SCALE_K = 0.3
"""An error map's colours span at least this each way, so that noise does not look alarming."""
TRACES = 6
ENERGY_DAYS = 7


def forecast_blocks(building: Building, saved: Mapping[str, Any]) -> Blocks:
    """Run the calibrated model over the days that it was fitted and validated on, and draw what it does."""
    use_device()
    twin, telemetry = load_twin(building, warn=False), load_telemetry(building)
    runs = {}
    for side in ("train", "validation"):
        if spans := [parse_span(text, twin.config.timezone) for text in saved[side]]:
            run = hindcast(twin, telemetry, spans, max(LEADS_H) * HOUR)
            if not np.isnan(run.predicted_c - run.measured_c).all():
                runs[side] = run
    if not runs:
        yield Paragraph(
            "The telemetry no longer has readings for these days, so no forecast is drawn.", warning=True
        )
        return
    side = list(runs)[-1]
    yield Picture(
        "drift",
        "Drift",
        _drift(runs),
        "Errors of all zones, in forecasts that start a day or more apart. "
        "A box holds the middle half of them, and its whiskers 90%.",
    )
    yield from _error_maps(twin, runs)
    yield _traces(twin, runs[side], side, saved["bands"])
    if fuels := list(saved["energy"][side]):
        yield from _energy(runs[side], side, fuels, saved["horizon_h"], twin.config.timezone)


def _mean(values: Values, axis: int | tuple[int, ...] | None = None) -> Any:
    """The mean of what is known, and NaN where nothing is."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmean(values, axis)


def _hours(run: Hindcast) -> Values:
    """How far ahead each row is."""
    return np.round(np.arange(run.predicted_c.shape[1]) * (run.step / HOUR), 6)


def _drift(runs: Mapping[str, Hindcast]) -> Figure:
    figure, sides = panels(len(runs), 1, 0.9 + 1.9 * len(runs), sharex=True, sharey=True)
    last = 0
    for axes, (side, run) in zip(sides, runs.items(), strict=True):
        error, hour = run.predicted_c - run.measured_c, np.ceil(_hours(run))
        by_hour = {int(lead): error[:, hour == lead] for lead in np.unique(hour)}
        known = {lead: own[~np.isnan(own)] for lead, own in by_hour.items() if not np.isnan(own).all()}
        axes.axhline(0, color=FAINT, lw=0.8)
        axes.boxplot(
            list(known.values()),
            positions=list(known),
            whis=(5, 95),
            widths=0.65,
            showfliers=False,
            showcaps=False,
            patch_artist=True,
            manage_ticks=False,
            medianprops={"color": BLUE},
            boxprops={"facecolor": PALE_BLUE, "edgecolor": BLUE, "linewidth": 0.6},
            whiskerprops={"color": BLUE, "linewidth": 0.8},
        )
        last = max(last, *known)
        sizes = [np.abs(own).mean() for own in known.values()]
        (line,) = axes.plot(list(known), sizes, color=ORANGE, zorder=3, label="mean absolute\nerror")
        axes.set(
            title=f"{side.capitalize()}, {count(len(error), 'forecast')}", ylabel="simulated − logged, °C"
        )
    axes.set(xlabel="hours ahead", xlim=(0, last + 0.7))
    hour_ticks(axes)
    legend(figure, [line])
    return figure


def errors_after(run: Hindcast, lead_h: float) -> Values:
    """[forecast, zone]: simulated less logged, at the last reading in the hour up to `lead_h`; else NaN."""
    hours = _hours(run)
    error = (run.predicted_c - run.measured_c)[:, (lead_h - 1 <= hours) & (hours <= lead_h)][:, ::-1]
    return np.take_along_axis(error, np.argmax(~np.isnan(error), 1)[:, None], 1)[:, 0]


def _error_maps(twin: Twin, runs: Mapping[str, Hindcast]) -> Blocks:
    """From the validation days where they are long enough, and otherwise from the training days."""
    found = {
        lead: (side, error)
        for lead in LEADS_H
        for side, run in runs.items()
        if not np.isnan(error := errors_after(run, lead)).all()
    }
    floors = Floors(twin.zones, detail=0.85)
    limit = max([LEAST_SCALE_K, *(np.nanmax(np.abs(_mean(error, 0))) for _, error in found.values())])
    for lead, (side, error) in found.items():
        bias = _mean(error, 0)
        figure, _ = floors.draw(
            floors.cells(bias), "simulated − logged, °C", cmap="RdBu_r", vmin=-limit, vmax=limit
        )
        texts = {
            zone: f"{short(label, 20)}\n{value:+z.2f}"
            for zone, (label, value) in enumerate(zip(twin.equipment.labels, bias, strict=True))
            if not np.isnan(value)
        }
        floors.label(figure.axes, texts, always=[int(np.nanargmin(bias)), int(np.nanargmax(bias))])
        forecasts = count(int((~np.isnan(error)).any(1).sum()), "forecast")
        caption = (
            f"Each zone's mean over {forecasts}, whose mean absolute error at that time is "
            f"{_mean(np.abs(error)):.2f} °C."
        )
        if lead == min(found):
            caption += (
                " Red is too warm, blue too cold, and grey has no reading. The two extremes are framed."
            )
        yield Picture(f"error-{lead}h", f"Error after {lead} h ({side})", figure, caption)
    if absent := [f"{lead} h" for lead in LEADS_H if lead not in found]:
        yield Paragraph(
            f"There is no error map after {' or '.join(absent)}: no span has "
            "readings that far from its start."
        )


def _traces(twin: Twin, run: Hindcast, side: str, bands: Mapping[str, Any] | None) -> Picture:
    error = np.abs(run.predicted_c - run.measured_c)
    readings = (~np.isnan(error)).sum((1, 2))
    longest = np.flatnonzero(readings >= 0.9 * readings.max())
    window = longest[np.argsort(_mean(error[longest], (1, 2)))[len(longest) // 2]]
    by_zone = _mean(error[window], 0)
    ranked = np.argsort(-by_zone)[: (~np.isnan(by_zone)).sum()]
    zones = ranked[np.unique(np.linspace(0, len(ranked) - 1, TRACES).round().astype(int))]
    rows = np.flatnonzero(~np.isnan(error[window]).all(1))[-1] + 1

    across = len(zones) if len(zones) in (1, 3) else 2 if len(zones) < 5 else 3
    down = -(-len(zones) // across)
    figure, cells = panels(down, across, 0.9 + 1.9 * down)
    hours = _hours(run)[:rows]
    handles = [Line2D([], [], color=INK, lw=1, label="logged"), Line2D([], [], color=BLUE, label="simulated")]
    for index, (axes, zone) in enumerate(zip(cells, zones, strict=False)):
        predicted, measured = run.predicted_c[window, :rows, zone], run.measured_c[window, :rows, zone]
        if bands:
            width = widths_by_row(bands["half_width_by_hour"], HOUR // run.step, rows)
            axes.fill_between(hours, predicted - width, predicted + width, color=PALE_BLUE, lw=0)
        axes.plot(*_with_gaps(hours, measured), color=INK, lw=0.8, marker=".", ms=1.5)
        axes.plot(hours, predicted, color=BLUE)
        axes.set(
            title=f"{short(twin.equipment.labels[zone], 20)}: {by_zone[zone]:.2f} °C",
            xlim=(0, np.ceil(hours[-1])),
        )
        axes.set(ylabel="°C" * (index % across == 0), xlabel="hours ahead" * (index >= len(zones) - across))
        hour_ticks(axes)
    for axes in cells[len(zones) :]:
        axes.remove()
    caption = (
        "Of the longest forecasts, the one with the median error. Its zones run from the worst "
        "to the best, each with its mean absolute error."
    )
    if bands:
        caption += (
            " The band comes from cross-validation, and ends with the "
            f"{len(bands['half_width_by_hour'])} h that it covered."
        )
        if bands["validation_coverage"] is not None:
            caption += (
                f" Scaled by the errors of the days before, as `predict` scales it, it holds "
                f"{bands['validation_coverage']:.0%} of validation readings."
            )
    legend(
        figure, [*handles, *([Patch(color=PALE_BLUE, label=f"{bands['nominal']:.0%} band")] if bands else [])]
    )
    start = run.starts[window].tz_convert(twin.config.timezone)
    return Picture("zones", f"A forecast from {start:%a %Y-%m-%d %H:%M} ({side})", figure, caption)


def _with_gaps(hours: Values, values: Values) -> tuple[Values, Values]:
    """The readings, with their line broken where they are more than an hour apart."""
    hours, values = hours[~np.isnan(values)], values[~np.isnan(values)]
    breaks = np.flatnonzero(np.diff(hours) > 1.01) + 1
    return np.insert(hours, breaks, np.nan), np.insert(values, breaks, np.nan)


def _energy(run: Hindcast, side: str, fuels: Sequence[str], horizon_h: float, timezone: str) -> Blocks:
    per_hour, hours = HOUR // run.step, int(np.clip(horizon_h, 1, 24))

    def hourly_kw(watts: Values) -> Values:
        return watts[:, 1 : 1 + hours * per_hour].reshape(len(watts), hours, per_hour, -1).mean(2) / 1000

    measured = hourly_kw(run.measured_w)
    predicted = np.where(np.isnan(measured), np.nan, hourly_kw(run.predicted_w))
    shown = np.unique(np.linspace(0, len(measured) - 1, ENERGY_DAYS).round().astype(int))
    figure, cells = panels(len(fuels), 2, 0.8 + 2.1 * len(fuels), width_ratios=(3.2, 1))
    for fuel, days, pairs in zip(fuels, cells[::2], cells[1::2], strict=True):
        logged, simulated = (kw[..., FUELS.index(fuel)] for kw in (measured, predicted))
        for kw, colour, label in ((logged, INK, "logged"), (simulated, ORANGE, "simulated")):
            apart = np.pad(kw[shown], ((0, 0), (0, 1)), constant_values=np.nan)
            days.plot(apart.ravel(), color=colour, lw=1.1, label=label)
        days.set_xticks(
            np.arange(len(shown)) * (hours + 1),
            run.starts[shown].tz_convert(timezone).strftime("%d %b"),
            ha="left",
        )
        days.set(title=fuel.capitalize(), ylabel="kW", ylim=(0, None), xlim=(0, len(shown) * (hours + 1)))
        pairs.plot(logged.ravel(), simulated.ravel(), ".", color=ORANGE, alpha=0.5, mew=0)
        pairs.axline((0, 0), slope=1, color=FAINT, lw=0.8)
        top = max(pairs.get_xlim()[1], pairs.get_ylim()[1])
        pairs.set(xlabel="logged, kW", ylabel="simulated, kW", xlim=(0, top), ylim=(0, top))
    legend(figure, days.lines)
    caption = (
        f"The first {hours} h of each forecast: on the left, up to "
        f"{ENERGY_DAYS} of them; on the right, every hour."
    )
    yield Picture("energy", f"Hourly HVAC energy ({side})", figure, caption)
