"""Forecasts of zone temperature from recorded inputs."""

import logging
from collections.abc import Sequence
from os import PathLike
from textwrap import shorten
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.building.directory import Root, open_building
from bldgctl.building.outputs import replacing
from bldgctl.building.times import Span, parse_span, parse_time
from bldgctl.calibration.scores import RECENT, Values, band_factor, mean_error, widths_by_row
from bldgctl.errors import InputError, suggest
from bldgctl.runtime import use_device
from bldgctl.telemetry.table import Telemetry, load_telemetry, write_csv
from bldgctl.twin.history.meters import FUELS
from bldgctl.twin.history.record import WARM_UP, History, read_history, require_zone_temperatures
from bldgctl.twin.history.windows import Arrays, Windows, forecasts, scored, tile
from bldgctl.twin.model import Twin, load_twin, uncalibrated_twin
from bldgctl.twin.neural import NETWORKS, neural_model, neural_twin

log = logging.getLogger(__name__)

MODELS = ("physics", *NETWORKS)
MAX_HOURS = 24 * 366


class Hindcast(NamedTuple):
    """Forecasts beside readings, as [window, row, zone]. Row 0 is the start, which is not scored."""

    starts: pd.DatetimeIndex
    step: pd.Timedelta
    predicted_c: Values
    measured_c: Values
    predicted_w: Values
    measured_w: Values
    """[window, row, fuel]: the total of the meters for each of FUELS; 0 if it has none."""


def _run(twin: Twin, record: History, windows: Windows, rows: int, kind: str) -> Hindcast:
    step_s = record.step.total_seconds()
    model = twin.model("reduced", step_s) if kind == "physics" else neural_model(twin, kind, step_s)
    trace = forecasts(model, Arrays.of(record), windows, record.warm_up, rows)
    predicted, measured = (
        np.asarray(trace.outputs.zone_c),
        np.asarray(scored(record.recorded.zone_c, windows, rows)),
    )
    watts = np.zeros((2, len(measured), rows, len(FUELS)))
    if (meters := record.meters) is not None:
        each = np.stack([trace.metered_w, scored(meters.watts, windows, rows)])
        watts = np.stack([each[..., counted > 0].sum(-1) for counted in meters.totals], -1)
    return Hindcast(record.index[windows.start], record.step, predicted, measured, *watts)


def hindcast(
    twin: Twin, telemetry: Telemetry, spans: Sequence[Span], horizon: pd.Timedelta, most: int = 32
) -> Hindcast:
    """Up to `most` forecasts that start a day apart within `spans`, and stop where they do."""
    record = read_history(twin, telemetry, spans, horizon + pd.Timedelta(hours=1))
    rows = horizon // record.step + 1
    windows = tile(record, spans, rows, record.warm_up)
    return _run(
        twin, record, windows.pick(slice(None, None, -(-len(windows.start) // most) or 1)), rows, "physics"
    )


def _record_for(twin: Twin, telemetry: Telemetry, span: Span) -> History:
    """The inputs of a forecast, with what had to be assumed said aloud."""
    timezone = twin.config.timezone
    times = require_zone_temperatures(twin, telemetry).dropna(how="all").index.tz_convert(timezone)
    if not ((span.start - WARM_UP <= times) & (times <= span.start)).any():
        raise InputError(
            f"There is no zone temperature in the 24 hours up to {span.start.isoformat()} to start from. "
            f"Choose a --start among the readings, from {times[0].isoformat()} to {times[-1].isoformat()}."
        )
    record = read_history(twin, telemetry, [Span(span.start - telemetry.step, span.end)], telemetry.step)
    if span.end > (last := telemetry.table.index[-1]) + telemetry.step:
        log.warning(
            "The telemetry ends at %s. After that, simulated thermostats drive the zones.",
            last.tz_convert(timezone).isoformat(),
        )
    for note in record.notes:
        log.warning("%s", note)
    return record


def _lately(twin: Twin, telemetry: Telemetry, start: pd.Timestamp) -> float:
    """The factor on the band, from forecasts of the days before `start` that were not trained on."""
    saved, day = twin.calibration or {}, pd.Timedelta(days=1)
    if "usual_mae" not in saved["bands"]:  # an earlier release made them
        return 1.0
    trained = [parse_span(text, twin.config.timezone) for text in saved["train"]]
    times = require_zone_temperatures(twin, telemetry).dropna(how="all").index
    days = [Span(start - n * day, start - (n - 1) * day) for n in range(1, RECENT // day + 1)]
    days = [
        each
        for each in days
        if not any(map(each.overlaps, trained)) and ((each.start <= times) & (times < each.end)).sum() > 2
    ]
    if not days:
        return 1.0
    past = hindcast(twin, telemetry, days, min(day, pd.Timedelta(hours=saved["horizon_h"])))
    return band_factor(saved["bands"]["usual_mae"], past.predicted_c - past.measured_c)


def predict(
    name: str | None = None,
    *,
    start: str,
    hours: float,
    out: str | PathLike[str],
    model: str = "physics",
    bands: bool = False,
    device: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Write zone temperatures for `hours` from `start`. Readings after the start are used only to score.

    Args:
        name: The building; by default the one last worked on.
        start: A time, local to the building unless it has an offset.
        out: The CSV file to write, with temperatures in °C.
        model: "physics", "modnn" or "lstm".
        bands: Add the 90% band of the physics.
        device, root: As for every command.

    Returns:
        `steps`, and `ts_mae` in °C if there are readings to compare with.
    """
    if model not in MODELS:
        raise InputError(f"There is no model '{model}'. {suggest(model, MODELS)}")
    if not 0 < hours <= MAX_HOURS:
        raise InputError(f"--hours must be above 0 and at most {MAX_HOURS}, not {hours:g}.")
    use_device(device)
    building = open_building(name, root)
    telemetry = load_telemetry(building)
    twin = load_twin(building) if model == "physics" else neural_twin(uncalibrated_twin(building), model)
    band = twin.calibration["bands"] if bands and twin.calibration else None
    if bands and not band:
        raise InputError(
            "--bands needs --model physics, and a calibration that measured them. Run "
            f"`bldgctl calibrate {building.name}` with full physics and with refinement."
        )
    timezone = twin.config.timezone
    first = parse_time(start, timezone)
    span = Span(first, first + pd.Timedelta(hours=hours))
    record = _record_for(twin, telemetry, span)
    row, end = int(record.index.searchsorted(first, "right")) - 1, record.row(span.end)
    index = record.index[row:end]
    written = (index >= first) & ((index - telemetry.table.index[0]) % telemetry.step == pd.Timedelta(0))
    if not written.any():
        raise InputError(f"No step of the telemetry falls in {span}. Ask for more --hours.")
    readings = (~np.isnan(record.recorded.zone_c[row - record.warm_up : row + 1])).sum(0)
    if blind := [zone[0].name for at, zone in enumerate(twin.equipment.in_zone) if zone and not readings[at]]:
        log.warning(
            "These zones start from an estimate, as they have no reading in the 24 hours before: %s.",
            shorten(", ".join(blind), 80, placeholder=" and more"),
        )
    result = _run(twin, record, Windows(*np.array([[row], [end]], np.int32)), end - row, model)

    named = [(device.name, zone) for zone, devices in enumerate(twin.equipment.in_zone) for device in devices]
    table = {
        fields.column(label, fields.ZONE_TEMPERATURE): result.predicted_c[0, :, zone] for label, zone in named
    }
    if band:
        width = widths_by_row(band["half_width_by_hour"], pd.Timedelta(hours=1) // record.step, end - row)
        width *= _lately(twin, telemetry, first)
        for column, values in list(table.items()):
            table |= {f"{column}_low [degC]": values - width, f"{column}_high [degC]": values + width}
    frame = pd.DataFrame(table, index=index)[written]
    with replacing(building, out, ".csv") as path:
        write_csv(frame, path, timezone, synthetic=True)
    return {
        "name": building.name,
        "model": model,
        "steps": len(frame),
        "replay": record.mode,
        "data": building.data_kind(telemetry.synthetic),
        "ts_mae": mean_error(result.predicted_c, result.measured_c),
        "out": str(out),
    }
