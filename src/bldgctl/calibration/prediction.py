"""Forecasts of zone temperature from recorded inputs."""

import logging
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.building.directory import Root, open_building
from bldgctl.building.times import Span, parse_time
from bldgctl.calibration.scores import Values, mean_error, widths_by_row
from bldgctl.errors import InputError, suggest
from bldgctl.telemetry.store import Telemetry, load_telemetry, write_csv
from bldgctl.twin.model import Twin, load_twin
from bldgctl.twin.record import Record, read_record, require_zone_temperatures
from bldgctl.twin.runtime import use_device
from bldgctl.twin.windows import Arrays, Windows, forecasts, scored, tile

log = logging.getLogger(__name__)

MODELS = ("physics", "modnn", "lstm")
MAX_HOURS = 24 * 366


class Hindcast(NamedTuple):
    """Forecasts beside readings, as [window, row, zone]. Row 0 is the start, which is not scored."""

    starts: pd.DatetimeIndex
    step: pd.Timedelta
    predicted_c: Values
    measured_c: Values


def _run(twin: Twin, record: Record, windows: Windows, rows: int, kind: str) -> Hindcast:
    step_s = record.step.total_seconds()
    if kind == "physics":
        model = twin.model("reduced", step_s)
    else:
        from bldgctl.twin.neural import neural_model

        model = neural_model(twin, kind, step_s)
    predicted = forecasts(model, Arrays.of(record), windows, record.warm_up, rows).zone_c
    measured = scored(record.recorded.zone_c, windows, rows)
    return Hindcast(record.index[windows.start], record.step, np.asarray(predicted), np.asarray(measured))


def hindcast(
    twin: Twin, telemetry: Telemetry, spans: Sequence[Span], horizon: pd.Timedelta, most: int = 32
) -> Hindcast:
    """Up to `most` forecasts that start a day apart within `spans`, and stop where they do."""
    record = read_record(twin, telemetry, spans, horizon + pd.Timedelta(hours=1))
    rows = horizon // record.step + 1
    windows = tile(record, spans, rows, record.warm_up)
    return _run(
        twin, record, windows.pick(slice(None, None, -(-len(windows.start) // most) or 1)), rows, "physics"
    )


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
    """Write zone temperatures for `hours` from `start`. Readings after the start are used only to score."""
    if model not in MODELS:
        raise InputError(f"There is no model '{model}'. {suggest(model, MODELS)}")
    if not 0 < hours <= MAX_HOURS:
        raise InputError(f"--hours must be above 0 and at most {MAX_HOURS}, not {hours:g}.")
    use_device(device)
    building = open_building(name, root)
    telemetry = load_telemetry(building)
    twin = load_twin(building, warn=model == "physics")
    timezone, length = twin.config.timezone, pd.Timedelta(hours=hours)
    first = parse_time(start, timezone)
    times = require_zone_temperatures(twin, telemetry).dropna(how="all").index.tz_convert(timezone)
    record = read_record(twin, telemetry, [Span(first - telemetry.step, first + length)], telemetry.step)
    row, end = int(record.index.searchsorted(first, "right")) - 1, record.row(first + length)
    if np.isnan(record.recorded.zone_c[row - record.warm_up : row + 1]).all():
        raise InputError(
            f"There is no zone temperature in the 24 hours up to {first.isoformat()} to start from. Readings "
            f"run from {times[0].isoformat()} to {times[-1].isoformat()}; choose a --start among them."
        )
    for note in record.notes:
        log.warning("%s", note)
    result = _run(twin, record, Windows(*np.array([[row], [end]], np.int32)), end - row, model)

    named = [(device.name, zone) for zone, devices in enumerate(twin.equipment.in_zone) for device in devices]
    table = {
        fields.column(label, fields.ZONE_TEMPERATURE): result.predicted_c[0, :, zone] for label, zone in named
    }
    if bands:
        if model != "physics" or not twin.calibration or not twin.calibration["bands"]:
            raise InputError(
                "--bands needs the physics model, calibrated with full physics on an hour or more."
            )
        widths = twin.calibration["bands"]["half_width_by_hour"]
        width = widths_by_row(widths, pd.Timedelta(hours=1) // record.step, end - row)
        for column, values in list(table.items()):
            table |= {f"{column}_low [degC]": values - width, f"{column}_high [degC]": values + width}
    frame = pd.DataFrame(table, index=record.index[row:end])
    frame = frame[
        (frame.index >= first)
        & ((frame.index - telemetry.table.index[0]) % telemetry.step == pd.Timedelta(0))
    ]
    write_csv(frame, Path(out), timezone, synthetic=True)
    return {
        "name": building.name,
        "model": model,
        "steps": len(frame),
        "replay": record.mode,
        "data": "synthetic" if telemetry.synthetic else "measured",
        "ts_mae": mean_error(result.predicted_c, result.measured_c),
        "out": str(out),
    }
