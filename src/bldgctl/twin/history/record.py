"""A stretch of telemetry, as the arrays that a replay runs on."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.building import fields as f
from bldgctl.building.times import Span
from bldgctl.errors import InputError
from bldgctl.physics.replay import LoggedSeries
from bldgctl.physics.signals import Inputs
from bldgctl.telemetry.table import Telemetry
from bldgctl.telemetry.weather.load import load_weather
from bldgctl.twin.history.airflow import Airflow, held_by_reheat, read_airflow
from bldgctl.twin.history.logs import Logs, Values
from bldgctl.twin.history.meters import Meters, read_meters
from bldgctl.twin.history.terminals import read_terminals
from bldgctl.twin.inputs import calendar, headcount, make_inputs, own_setpoints, time_clock
from bldgctl.twin.model import Twin, UsageProfile

WARM_UP = pd.Timedelta(hours=24)
"""How much of the past settles walls and mass before a forecast."""
OUTDOOR_PPM, FULL_PPM = 420.0, 900.0
"""Where nobody is counted, CO2 stands for people: none at the first, and all at the second."""


@dataclass(frozen=True)
class History:
    index: pd.DatetimeIndex
    step: pd.Timedelta
    inputs: Inputs
    recorded: LoggedSeries
    peers: Values
    meters: Meters | None
    handled: dict[str, Values]
    """[row, air handler]: `mixed_c`, `return_c` and `supply_c` as their sensors read while the fan ran."""
    damper: Values
    """[row, zone]: from 0 to 1, with NaN where it is not logged."""
    logged_band: Any
    """[heating or cooling, zone]: whether that setpoint is logged within the spans."""
    reheated: Any
    """[zone]: whether its reheat worked for long enough there to show its heating setpoint."""
    habits: UsageProfile
    setpoints: dict[str, Values]
    """`water_c` and `supply_c` as logged, with NaN for gaps."""
    mode: str
    """`recorded` or `thermostat`: what drives most of the zones."""
    notes: tuple[str, ...]
    """What had to be assumed. The caller logs them."""

    @property
    def warm_up(self) -> int:
        return WARM_UP // self.step

    def row(self, time: pd.Timestamp) -> int:
        """The first row at or after a time."""
        return int(self.index.searchsorted(time))

    def within(self, spans: Iterable[Span]) -> NDArray[np.bool_]:
        return _within(self.index, spans)


def _within(index: pd.DatetimeIndex, spans: Iterable[Span]) -> NDArray[np.bool_]:
    return np.any([(start <= index) & (index < end) for start, end in spans], 0)


def read_history(
    twin: Twin,
    telemetry: Telemetry,
    spans: Sequence[Span],
    horizon: pd.Timedelta,
    *,
    hidden: Sequence[Span] = (),
    learn: bool = False,
) -> History:
    """All rows that forecasts within `spans` need. Nothing logged within `hidden` reaches them.

    With `learn`, the building's habits are taken from `spans`, and otherwise from the twin.
    """
    whole = Span(min(span.start for span in spans) - WARM_UP, max(span.end for span in spans) + horizon)
    logs, equipment = Logs(telemetry, whole, hidden), twin.equipment
    zone_c = logs.by_zone(equipment.in_zone, f.ZONE_TEMPERATURE)
    inside = _within(logs.index, spans)
    blank = np.full((len(inside), len(equipment.labels)), np.nan, np.float32)
    zone_c = blank if zone_c is None else zone_c
    used = _within(logs.index, [Span(span.start - WARM_UP, span.end) for span in spans])
    used &= inside | ~np.isnan(zone_c).all(1)

    boxes = equipment.of_type("vav", "sensor")

    def by_zone(field: str, scale: float = 1.0, *, add: bool = False, of: Any = equipment.in_zone) -> Any:
        values = logs.by_zone(of, field, add=add)
        return None if values is None else values * np.float32(scale)

    heat = by_zone(f.HVAC_HEAT, add=True, of=boxes)
    air, terminals = read_airflow(twin, logs, heat), read_terminals(equipment, logs, heat)
    on, flow, shared = air.on, air.flow_m3s, air.shared_m3s
    has_box = np.asarray(equipment.plant.serves).any(0)
    undriven = has_box & ~air.stopped & used[:, None]
    for source in (flow, shared, heat):
        undriven &= True if source is None else np.isnan(source)
    silent = equipment.conditioned & ~has_box
    for source in (source for own in terminals.values() for source in own.values()):
        silent = silent & np.isnan(source)
    judged = inside & ~np.isnan(zone_c).all(1)
    simulated = (undriven | silent)[judged].sum() / max(judged.sum() * equipment.conditioned.sum(), 1)
    mode = "thermostat" if simulated > 0.5 else "recorded"

    internal, people = _internal_heat(twin, logs), by_zone(f.OCCUPANCY, add=True)
    habits = _habits(twin, logs, inside, air, internal, people) if learn else twin.habits
    sky = load_weather(twin.building, logs.index, used)
    inputs = make_inputs(twin.with_habits(habits), logs.index, sky=sky.table)
    if twin.learnt and (ppm := by_zone(f.CO2)) is not None:
        present = np.clip((ppm - OUTDOOR_PPM) / (FULL_PPM - OUTDOOR_PPM), 0, 2)
        people = _fill(people, present * headcount(twin.with_habits(habits)).astype(np.float32))
    own, heating, cooling = (
        own_setpoints(twin, inputs),
        by_zone(f.HEATING_SETPOINT),
        by_zone(f.COOLING_SETPOINT),
    )
    inputs = inputs._replace(
        internal_w=_fill(internal, inputs.internal_w),
        people=_fill(people, inputs.people),
        heating_c=_fill(heating, own.heating_c),
        cooling_c=_fill(cooling, own.cooling_c),
    )

    def by_handler(*choices: str) -> Values:
        found = [logs.first_of(handler.name, *choices) for handler in equipment.handlers]
        return np.array(found, np.float32).reshape(-1, len(inside)).T

    if mode == "thermostat" and not twin.learnt:
        own = time_clock(inputs, len(equipment.handlers))
    sensors = (f.SUPPLY_TEMPERATURE, f.DISCHARGE_TEMPERATURE)
    supply = by_handler(*sensors, f.SUPPLY_SETPOINT)
    water = logs.first_of(equipment.boiler.name, f.WATER_TEMPERATURE, f.WATER_SETPOINT)
    water_setpoint = logs.first_of(equipment.boiler.name, f.WATER_SETPOINT, f.WATER_TEMPERATURE)
    discharge = by_zone(f.DISCHARGE_TEMPERATURE, of=boxes)
    series: dict[str, Any] = {
        "zone_c": zone_c,
        "supply_c": _fill(supply, own.supply_c),
        "supply_setpoint_c": _fill(by_handler(f.SUPPLY_SETPOINT, *sensors), own.supply_c),
        "water_c": _fill(water, own.water_c),
        "water_setpoint_c": _fill(water_setpoint, own.water_c),
        "on": np.where(air.signalled, on, own.on if twin.learnt else on).astype(np.float32),
        "terminals": terminals,
        "flow_m3s": flow,
        "shared_m3s": shared,
        "opening_c": None if shared is None else cooling,
        "discharge_c": discharge,
        "valve": by_zone(f.REHEAT_VALVE, 0.01, of=boxes),
        "heat_w": heat,
        "thermostat": undriven if undriven.any() else None,
    }
    sensed = {
        "mixed_c": f.MIXED_TEMPERATURE,
        "return_c": f.RETURN_TEMPERATURE,
        "supply_c": f.SUPPLY_TEMPERATURE,
    }
    handled = {name: np.where(on > 0, by_handler(field), np.nan) for name, field in sensed.items()}

    notes = list(sky.notes)
    if doubted := int(air.doubted[inside].any(1).sum()):
        notes.append(
            f"In {doubted} steps an air handler reads as off while its boxes draw reheat, which needs "
            "air. Its airflow is taken to be missing there."
        )
    if 0 < simulated <= 0.5:
        notes.append(
            f"Airflow is missing for {simulated:.1%} of zone steps, so simulated thermostats drive those."
        )
    if mode == "thermostat" and cooling is None and not twin.learnt:
        notes.append(
            "Neither airflow nor setpoints are recorded, so thermostats follow `schedule` in building.yaml."
        )
    blind = ((np.isnan(supply) * series["on"]) @ np.asarray(equipment.plant.serves) > 0) & ~np.isnan(zone_c)
    for source in (discharge, heat):
        blind &= True if source is None else np.isnan(source)
    if (share := blind[judged].sum() / max(judged.sum() * has_box.sum(), 1)) > 0.01:
        assumed = f"{float(np.median(own.supply_c)):.0f} °C"
        notes.append(
            f"The supply air temperature is missing for {share:.0%} of zone steps; assuming {assumed}."
        )
    meters = read_meters(logs, equipment)
    setpoints = {"water_c": water_setpoint, "supply_c": np.where(on > 0, supply, np.nan)}
    return History(
        index=logs.index,
        step=logs.step,
        inputs=inputs,
        recorded=LoggedSeries(**series),
        peers=air.peers,
        meters=meters,
        handled=handled,
        damper=_fill(by_zone(f.DAMPER, 0.01, of=boxes), blank),
        logged_band=~np.isnan([_fill(heating, blank), _fill(cooling, blank)])[:, inside].all(1),
        reheated=~np.isnan(held_by_reheat(twin, logs, inside & (inputs.comfort > 0))),
        habits=habits,
        setpoints=setpoints,
        mode=mode,
        notes=tuple(notes),
    )


def gravest_notes(records: Iterable[History]) -> list[str]:
    """The records' notes. Of those that differ only in their figures, the one whose first is the largest."""
    figure = re.compile(r"The period|(\d+(?:\.\d+)?)(?:% of the period)?")

    def size(note: str) -> float:
        return float(found[1] or 100) if (found := figure.search(note)) else 0

    kinds: dict[str, list[str]] = {}
    for note in (note for record in records for note in record.notes):
        kinds.setdefault(figure.sub("", note), []).append(note)
    return [max(alike, key=size) for alike in kinds.values()]


def require_zone_temperatures(twin: Twin, telemetry: Telemetry) -> pd.DataFrame:
    """The zone temperatures that belong to a device of the building."""
    logged = [name for name in telemetry.table if name.endswith(f"@{f.ZONE_TEMPERATURE}")]
    known = {f.column(device.name, f.ZONE_TEMPERATURE) for zone in twin.equipment.in_zone for device in zone}
    name = twin.building.name
    if not logged:
        raise InputError(
            f"The telemetry of {name} has no {f.ZONE_TEMPERATURE}. Import zone temperatures, or map them in "
            f"a points file: `bldgctl import {name} FILE --map POINTS.yaml`."
        )
    if not known.intersection(logged):
        raise InputError(
            f"No zone temperature belongs to a device of {name}: the telemetry has "
            f"{logged[0].rpartition('@')[0]}, and devices.yaml has {twin.equipment.labels[0]}. Give them the "
            f"same names, with `bldgctl label {name} DEVICES.yaml` or a points map."
        )
    return telemetry.table[[column for column in logged if column in known]]


def _fill(values: Values | None, otherwise: Any) -> Any:
    return otherwise if values is None else np.where(np.isnan(values), otherwise, values).astype(np.float32)


def _internal_heat(twin: Twin, logs: Logs) -> Values | None:
    """[row, zone]: each zone's own meters, plus its share by area of the meters that cover it."""
    equipment = twin.equipment
    own = logs.by_zone(equipment.in_zone, f.INTERNAL_HEAT, add=True)
    parts = [] if own is None else [np.where(np.isnan(own).all(0), 0, own)]
    for meter in equipment.meters:
        area = equipment.covered_by(meter) * twin.layout.floor_m2
        if area.any() and (watts := logs.get(meter.name, f.INTERNAL_HEAT)) is not None:
            parts.append(np.where(area > 0, watts[:, None] * area / area.sum(), 0))
    return np.sum(parts, 0, dtype=np.float32) if parts else None


def _habits(
    twin: Twin,
    logs: Logs,
    rows: NDArray[np.bool_],
    air: Airflow,
    internal: Values | None,
    people: Values | None,
) -> UsageProfile:
    def peak(values: Values | None) -> Any:
        return np.nan if values is None else np.nanquantile(values[rows], 0.995, axis=0)

    habits, area = UsageProfile.unknown(len(twin.equipment.labels)), twin.layout.floor_m2
    dates = calendar(twin, logs.index[rows])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        share = peak(air.shared_m3s) * area / (air.peers @ area @ air.peers)
        habits.peak_flow_m3s[:] = np.nan_to_num(np.fmax(peak(air.flow_m3s), share))
        habits.people[:] = np.nan_to_num(peak(people), nan=-1)
        if internal is not None:
            logged = internal[rows]
            for hour in range(24):
                at_hour = dates["hour"].astype(int) == hour
                for workday in (0, 1):
                    # A kind of day that the data lacks is taken to be like the other.
                    choices = (logged[at_hour & (dates["workday"] == workday)], logged[at_hour], logged)
                    usual = np.zeros(logged.shape[1])
                    for choice in reversed(choices):
                        usual = _fill(np.nanmean(choice, 0), usual)
                    habits.internal_w[workday, hour] = usual
    return habits
