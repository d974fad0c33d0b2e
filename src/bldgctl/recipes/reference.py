"""A reference building of EnergyPlus, with only what its owner would have: logs, meters and weather."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import yaml

from bldgctl.building.directory import DEVICES, Building
from bldgctl.building.files import write_text
from bldgctl.building.times import Span, parse_span
from bldgctl.energyplus.backend import open_case
from bldgctl.energyplus.prepare import STEP
from bldgctl.energyplus.references import REFERENCES, Case
from bldgctl.errors import InputError
from bldgctl.floorplan.onboard import onboard
from bldgctl.progress import progress
from bldgctl.telemetry.table import store
from bldgctl.telemetry.weather.files import TYPICAL_YEAR, read_weather, store_weather

YEAR = 2023
LOGGED = (f"{YEAR}-02-06/{YEAR}-02-27", f"{YEAR}-05-08/{YEAR}-05-29")
"""Three weeks of winter and three of spring, clear of the weeks that `evaluate` holds out."""


def build_reference(building: Building, case: Case, period: Span | None = None) -> None:
    """Run the model under its own operation over `period`, or LOGGED, and make a building of its logs."""
    spans = [period] if period else [parse_span(text, case.timezone) for text in LOGGED]
    if not all(span.start.year == (span.end - STEP).year == YEAR for span in spans):
        raise InputError(
            f"The simulated weather is that of {YEAR}. Give a --span within it, such as {LOGGED[0]}."
        )
    weather = read_weather(case.weather_path, case.timezone)
    assert weather is not None and weather.place is not None
    table, devices = _run(case, spans)
    onboard(
        name=building.name,
        zones=list(dict.fromkeys(device["room"] for device in devices if "room" in device)),
        area=REFERENCES[case.model].area_m2,
        timezone=case.timezone,
        lat=weather.place[0],
        lon=weather.place[1],
        root=building.path.parent,
    )
    case.save(building)
    listed = yaml.safe_dump({"devices": devices}, sort_keys=False, default_flow_style=None, width=200)
    write_text(building.path / DEVICES, listed)
    store(building, table, synthetic=False)
    # For this building the typical year is the weather that happened.
    shift = pd.Timestamp(YEAR, 1, 1) - pd.Timestamp(TYPICAL_YEAR, 1, 1)
    dated = weather.table.set_axis(weather.table.index + shift).assign(typical=False)
    store_weather(building, replace(weather, table=dated))


def _run(case: Case, spans: Sequence[Span]) -> tuple[pd.DataFrame, list[dict[str, str]]]:
    rows = {}
    total = sum((span.end - span.start) // STEP for span in spans)
    with open_case(case, spans) as backend, progress("Running EnergyPlus", total) as advance:
        for _ in spans:
            time, rows[time] = backend.reset()
            while backend.steps_left:
                time, rows[time] = backend.step({})
                advance(1)
    return pd.DataFrame.from_dict(rows, orient="index"), backend.points.devices
