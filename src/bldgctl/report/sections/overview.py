"""The report's sections on the plan and on the telemetry."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bldgctl.building import fields
from bldgctl.building.directory import Building
from bldgctl.report.page import Blocks, Headline, Paragraph, Picture, Table, count, spans_text
from bldgctl.report.plots.floors import Floors
from bldgctl.report.style import BLUE, FAINT, PALE_BLUE, legend, panels, short
from bldgctl.telemetry.notes import some
from bldgctl.telemetry.series.quality import REASONS
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.equipment import arrange
from bldgctl.zoning import building_zones

MOST_COLUMNS = 1000
MOST_POINTS = 20


def plan_blocks(building: Building, status: Mapping[str, Any]) -> Blocks:
    devices = building.devices() if status["devices"] else ()
    zones = building_zones(building)
    equipment, floors = arrange(devices, zones), Floors(zones, detail=1.2)
    kinds = [
        count(amount, kind.replace("_", " ").replace("vav", "VAV"))
        for kind, amount in (status["devices"] or {}).items()
    ]
    size = (
        f"{count(status['floors'], 'floor')}, {count(status['rooms'], 'room')}, {status['area_m2']:,.0f} m²"
    )
    if not zones.plan.drawing:
        size = f"no drawing, {status['area_m2']:,.0f} m² given or assumed"
    yield Headline(count(len(zones.names), "zone"), size)
    yield Paragraph(f"Devices: {', '.join(kinds) or 'none yet'}.")

    serves = np.asarray(equipment.plant.serves) > 0
    tints = colormaps["Pastel1"]([1, 2, 4, 3, 0, 5, 6, 7])[np.arange(len(serves)) % 8]
    figure, _ = floors.draw(
        floors.cells(np.where(serves.any(0), serves.argmax(0) + 1, 0)),
        None,
        cmap=ListedColormap(["white", *tints]),
        vmin=-0.5,
        vmax=len(serves) + 0.5,
    )
    floors.label(figure.axes, dict(enumerate(map(short, equipment.labels))))
    if serves.any() and len(serves) <= 8:
        names = (short(handler.name, 12) for handler in equipment.handlers)
        legend(figure, [Patch(color=tint, label=name) for tint, name in zip(tints, names, strict=True)])
    caption = (
        "Colours show the air handlers, and a white zone has no VAV. A zone has its "
        "first device's name, or else its room's."
    )
    if not zones.drawn.all():
        caption += (
            " A detached box stands for a zone that no drawing shows; its place and shape mean nothing."
        )
    yield Picture("plan", "Zones", figure, caption)

    areas = np.bincount(zones.zone[zones.zone >= 0]) * zones.plan.cell_m**2
    rows = [
        (
            label,
            room,
            floor,
            f"{area:,.1f}" if drawn else None,
            ", ".join(device.name for device in own) or None,
        )
        for label, room, floor, area, drawn, own in zip(
            equipment.labels, zones.names, equipment.floor, areas, zones.drawn, equipment.in_zone, strict=True
        )
    ]
    yield Table("All zones", ("zone", "room", "floor", "m²", "devices"), rows, folded=True)


def data_blocks(building: Building, status: Mapping[str, Any]) -> Blocks:
    logged, weather = status["telemetry"], status["weather"]
    days = logged["rows_with_readings"] * logged["step_s"] / 86400
    yield Headline(f"{days:,.1f} days", f"of readings from {count(logged['points'], 'point')}")
    source = "the simulation's" if logged["data"] == "simulated" else "measured"
    outdoors = (
        f"The weather is {source} from {spans_text(weather['measured'])}."
        if weather["measured"]
        else "There is no measured weather."
    )
    yield Paragraph(
        f"{count(logged['points'], 'point')}, every {logged['step_s'] / 60:g} min from "
        f"{spans_text([logged['start'] + '/' + logged['end']])}; {logged['rows_with_readings']:,} of "
        f"{logged['rows']:,} rows have readings. {outdoors}"
    )
    if names := logged["unlabelled_devices"]:
        yield Paragraph(f"In the telemetry but not in devices.yaml: {some(names, 8)}.", warning=True)
    yield Picture(
        "data",
        "What was logged",
        _availability(load_telemetry(building).table, status["timezone"]),
        "Below, the share of each field's points that have a reading: white for none, dark blue for all.",
    )
    if logged["masked"]:
        rows = [(REASONS.get(reason, reason), f"{total:,}") for reason, total in logged["masked"].items()]
        yield Table("Readings masked on import", ("reason", "readings"), rows)
        worst = sorted(logged["masked_by_point"].items(), key=lambda item: -sum(item[1].values()))
        points = [
            (point, ", ".join(f"{total:,} {reason}" for reason, total in reasons.items()))
            for point, reasons in worst[:MOST_POINTS]
        ]
        yield Table("Points with the most masked readings", ("point", "masked"), points, folded=True)
    else:
        yield Paragraph("No reading was masked on import.")
    coverage = [
        (fields.in_words(name), found["points"], f"{found['coverage']:.1%}")
        for name, found in logged["fields"].items()
    ]
    yield Table("Coverage of the rows with readings", ("field", "points", "present"), coverage, folded=True)


def _availability(table: pd.DataFrame, timezone: str) -> Figure:
    """Rows are pooled into at most MOST_COLUMNS, so that a year draws as a week does."""
    firsts = np.arange(0, len(table), -(-len(table) // MOST_COLUMNS))
    sizes, times = np.diff(firsts, append=len(table)), date2num(table.index[firsts])
    columns = table.columns.groupby(np.array([name.rpartition("@")[2] for name in table]))
    shares = [
        np.add.reduceat(table[own].notna().to_numpy().mean(1), firsts) / sizes for own in columns.values()
    ]

    heights = (1.5, 0.17 * len(columns) + 0.1)
    figure, (top, bottom) = panels(2, 1, sum(heights) + 1, sharex=True, height_ratios=heights)

    for field, colour, name in (
        (fields.OUTSIDE_TEMPERATURE, FAINT, "outside"),
        (fields.ZONE_TEMPERATURE, BLUE, "zones"),
    ):
        if field in columns:
            pools = table[columns[field]].groupby(np.repeat(firsts, sizes))
            top.plot(times, pools.mean().mean(axis=1), color=colour, lw=1, label=name)
            if field == fields.ZONE_TEMPERATURE:
                low, high = pools.min().min(axis=1), pools.max().max(axis=1)
                top.fill_between(times, low, high, color=PALE_BLUE, lw=0, label="their range")
    if top.lines:
        top.legend(loc="center right", bbox_to_anchor=(-0.07, 0.5))
    top.set_ylabel("°C")

    end = max(date2num(table.index[-1]), times[0] + 1 / 24)
    extent = (times[0], end, len(columns) - 0.5, -0.5)
    bottom.imshow(shares, "Blues", vmin=0, vmax=1.15, aspect="auto", interpolation="nearest", extent=extent)
    bottom.set_yticks(
        range(len(columns)), [short(fields.in_words(str(name)), 44) for name in columns], size=8
    )
    bottom.hlines(np.arange(1, len(columns)) - 0.5, times[0], end, color="white", lw=1.5)
    bottom.grid(False)
    locator = AutoDateLocator(timezone)
    bottom.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, timezone))
    return figure
