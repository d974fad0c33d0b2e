"""Learning a building's own operation from its logs: hours, setpoints and resets."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bldgctl.building import fields as f
from bldgctl.building.operation import WEEKDAYS, OperationRules
from bldgctl.building.times import Span
from bldgctl.physics.operation import covers
from bldgctl.telemetry.table import Telemetry
from bldgctl.twin.history.airflow import held_by_reheat, read_airflow
from bldgctl.twin.history.logs import Logs, Values
from bldgctl.twin.inputs import calendar, weather_quietly
from bldgctl.twin.model import Twin
from bldgctl.twin.operation import make_operation, week_hours

Week = dict[str, tuple[float, float]]
Dates = dict[str, NDArray[Any]]

SCHEDULED = 0.7
"""A time of day is scheduled if it is on for more than this share of days. Night cycling is less regular."""
ALWAYS = 0.9
OWN_HOURS_GAIN = 1.0
"""A weekday gets hours of its own if they explain this many hours more, on each of at least two days."""
SETBACK_K = 0.7
"""A band that widens by less than this has no setback."""
RESET_GAIN = 0.7
RESET_K = 0.2
"""A reset must leave at most RESET_GAIN of a constant's error, and remove at least RESET_K of it."""
LEAST_DEADBAND_K = 1.0
UNHELD_K = 1.5
HELD_C = (14.0, 28.0)
"""No working HVAC leaves occupied zones outside this for most of the time."""


def learn_operation(twin: Twin, telemetry: Telemetry, spans: Sequence[Span]) -> OperationRules:
    """The rules that best describe what was logged within `spans`. What no log shows is left out."""
    logs = Logs(telemetry, Span(min(span.start for span in spans), max(span.end for span in spans)))
    equipment, schedule = twin.equipment, twin.config.schedule
    blank = np.full((len(logs.index), len(equipment.labels)), np.nan, np.float32)
    zone_c, heating_c, cooling_c = (
        blank if (found := logs.by_zone(equipment.in_zone, field)) is None else found
        for field in (f.ZONE_TEMPERATURE, f.HEATING_SETPOINT, f.COOLING_SETPOINT)
    )
    used = np.any([(start <= logs.index) & (logs.index < end) for start, end in spans], 0)
    used &= ~np.isnan(zone_c).all(1) & (logs.first_of(f.CONTROLLER, f.ACTIVE) != 1)
    zone_c, heating_c, cooling_c = (
        np.where(used[:, None], each, np.nan) for each in (zone_c, heating_c, cooling_c)
    )
    dates, step_h = calendar(twin, logs.index), logs.step.total_seconds() / 3600
    air = read_airflow(twin, logs, None)
    on = np.where(air.signalled & used[:, None], air.on, np.nan)

    def during(week: Week) -> NDArray[np.bool_]:
        return covers(
            week_hours(week, schedule)[dates["workday"].astype(int), dates["weekday"]], dates["hour"]
        )

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        hours = _week(_occupied(cooling_c - heating_c, heating_c, cooling_c), dates, step_h)
        if hours is None and (fans := _week(np.nanmean(on, 1), dates, step_h)):
            hours = fans if 0 < np.diff(fans["workdays"])[0] < 24 else None
        occupied = dates["comfort"] if hours is None else during(hours)
        serves = np.asarray(equipment.plant.serves)
        served = np.where(serves.any(0), np.nan_to_num(on, nan=1) @ serves > 0, equipment.conditioned)
        shown_c = heating_c
        if "comfort_band_c" not in schedule.model_fields_set:
            held_c = np.where(np.isnan(heating_c).all(0), held_by_reheat(twin, logs, used & occupied), np.nan)
            shown_c = np.fmax(heating_c, np.where(occupied[:, None], held_c, np.nan))
        zones = {
            label: _bands(twin, zone_c[:, n], (shown_c[:, n], cooling_c[:, n]), occupied, served[:, n])
            for n, label in enumerate(equipment.labels)
            if equipment.conditioned[n]
        }
        beyond_k = np.fmax(heating_c - zone_c, zone_c - cooling_c)
        outside_c, handlers = weather_quietly(twin, logs.index)["outside_c"].to_numpy(), {}
        for n, handler in enumerate(equipment.handlers):
            supply = logs.first_of(
                handler.name, f.SUPPLY_SETPOINT, f.SUPPLY_TEMPERATURE, f.DISCHARGE_TEMPERATURE
            )
            rules = {
                "supply_c": _reset(np.where(used & (air.on[:, n] > 0), supply, np.nan), outside_c, occupied)
            }
            # Outside the occupied hours, a fan that runs on most days but not all is cycling.
            doubted: Any = on[:, n] - (~occupied if hours else 0) * (ALWAYS - SCHEDULED)
            if (week := _week(doubted, dates, step_h)) is not None:
                off = ~during(week) & ~np.isnan(on[:, n])
                rules |= {
                    "fan_hours": week,
                    "night_cycling": _cycles(on[off, n], beyond_k[off][:, serves[n] > 0]),
                }
            elif _floating(zone_c[occupied][:, serves[n] > 0]):
                rules |= {
                    "fan_hours": dict.fromkeys(("workdays", "days_off"), (0.0, 0.0)),
                    "night_cycling": False,
                }
            handlers[handler.name] = rules
        water = logs.first_of(equipment.boiler.name, f.WATER_SETPOINT, f.WATER_TEMPERATURE)
        rules = {
            "occupied_hours": hours,
            "water_c": _reset(np.where(used, water, np.nan), outside_c, occupied),
        }
    return OperationRules.model_validate(
        _given(rules) | _folded("air_handlers", handlers) | _folded("zones", zones)
    )


def with_shifts(twin: Twin) -> Twin:
    """The twin with the fitted errors of its unlogged setpoints moved into the operation that it shows."""
    names = ("zone_heating_shift", "zone_cooling_shift")
    shifts = np.stack([twin.params[name] for name in names], 1).round(1)
    if twin.learnt is None or not shifts.any():
        return twin
    learnt, zones = make_operation(twin.config.schedule, twin.equipment, twin.learnt), {}
    bands = np.stack([learnt.heating_c, learnt.cooling_c], -1).astype(float) + shifts
    bands[..., 0] = np.minimum(bands[..., 0], bands[..., 1] - 0.1)
    for n in np.flatnonzero(twin.equipment.conditioned):
        unoccupied, occupied = map(tuple, bands[:, n].clip((0, 1), (44, 45)).round(1).tolist())
        zones[twin.equipment.labels[n]] = {"occupied_c": occupied, "unoccupied_c": unoccupied}
    rules = twin.learnt.model_dump(exclude_unset=True, exclude={"zones"}) | _folded("zones", zones)
    best, *others = (
        fit | {name: fit[name] - shift for name, shift in zip(names, shifts.T, strict=True)}
        for fit in (twin.params, *twin.ensemble)
    )
    return replace(twin, learnt=OperationRules.model_validate(rules), params=best, ensemble=tuple(others))


def _given(rules: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in rules.items() if value is not None}


def _folded(section: str, by_name: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The commonest value of each key stands once, with the exceptions under `section`."""
    common = {}
    for key in dict.fromkeys(key for rules in by_name.values() for key in _given(rules)):
        values = [rules[key] for rules in by_name.values() if rules.get(key) is not None]
        common[key] = max(values, key=values.count)
    own = {
        name: {k: v for k, v in _given(rules).items() if v != common[k]} for name, rules in by_name.items()
    }
    exceptions = {name: rules for name, rules in own.items() if rules}
    return common | ({section: exceptions} if exceptions else {})


def _occupied(*signs: Values) -> Values:
    """The share of zones with a setback that are out of it, from the band's width or from one setpoint."""
    width_k, heating_c, cooling_c = signs
    for wider in (width_k, -heating_c, cooling_c):
        narrow, wide = np.nanquantile(wider, [0.05, 0.95], axis=0)
        if (sets_back := wide - narrow > SETBACK_K).any():
            return np.nanmean(np.where(np.isnan(wider), np.nan, wider < (narrow + wide) / 2)[:, sets_back], 1)
    return np.full(len(width_k), np.nan, np.float32)


def _week(on: Values, dates: Dates, step_h: float) -> Week | None:
    """The hours in which a signal is 1, for workdays, days off, and weekdays that differ from their kind."""
    known, slots = ~np.isnan(on), round(24 / step_h)
    slot = np.minimum(np.round(dates["hour"] / step_h).astype(int), slots - 1)

    def scores(rows: NDArray[np.bool_]) -> Values:
        """[start, length]: the hours that each span explains, on an average day."""
        count = np.bincount(slot[rows], minlength=slots)
        worth = (np.bincount(slot[rows], on[rows] - SCHEDULED, slots) / np.maximum(count, 1)) * step_h
        worth = np.where(count > 0, worth, 1e-4 * np.sign(worth.sum()))
        total = np.append(0, np.cumsum(np.tile(worth, 2)))
        return total[np.arange(slots)[:, None] + np.arange(slots + 1)] - total[:slots, None]

    def span(best: Any) -> tuple[float, float]:
        start, length = np.unravel_index(best, (slots, slots + 1))
        if length * step_h < 2 or length * step_h > 23:
            return (0.0, 24.0 if length * step_h > 23 else 0.0)
        # To the quarter of an hour below, since a log shows a start only in the step after it.
        first, last = (float(np.floor(edge * step_h * 4 + 1e-6) / 4) for edge in (start, start + length))
        return first, last if last <= 24 else last - 24

    week = {}
    for group, kind in (("workdays", dates["workday"]), ("days_off", ~dates["workday"])):
        if not (rows := known & kind).any():
            continue
        own = {
            day: scores(days)
            for n, day in enumerate(WEEKDAYS)
            if (days := rows & (dates["weekday"] == n)).sum() * step_h > 36
        }
        usual = np.argmax(scores(rows))
        if group == "days_off" and own:  # a holiday is like the quietest day of the weekend
            usual = np.argmax(min(own.values(), key=np.max))
        week[group] = span(usual)
        week |= {
            day: span(np.argmax(each))
            for day, each in own.items()
            if each.max() - each.flat[usual] > OWN_HOURS_GAIN
        }
    if not week:
        return None
    # A kind of day that the logs lack is taken to be like the other.
    return {"workdays": next(iter(week.values())), "days_off": next(iter(week.values()))} | week


def _cycles(on: Values, beyond_k: Values) -> bool:
    """Whether a fan starts itself outside its hours. If no zone ever called for it, it is taken to."""
    if len(on) and on.mean() > 0.005:
        return True
    return not np.isnan(beyond_k).all() and not (np.nanmax(beyond_k, 1) > UNHELD_K).mean() > 0.02


def _floating(occupied_c: Values) -> bool:
    """Whether zones whose HVAC logs nothing show that it was off."""
    read = occupied_c[~np.isnan(occupied_c)]
    return bool(((read < HELD_C[0]) | (read > HELD_C[1])).mean() > 0.5)


def _bands(
    twin: Twin,
    zone_c: Values,
    logged: tuple[Values, Values],
    occupied: NDArray[np.bool_],
    served: NDArray[np.bool_],
) -> dict[str, Any]:
    """A zone's logged setpoints; else those declared; else the temperatures that it was held between."""
    schedule, bands = twin.config.schedule, {}
    for key, declared, rows, share in (
        ("occupied_c", "comfort_band_c", occupied, 0.1),
        ("unoccupied_c", "setback_band_c", ~occupied, 0.02),
    ):
        band = np.array([np.nanmedian(setpoint[rows]) for setpoint in logged])
        guess = np.array(getattr(schedule, declared))
        if declared not in schedule.model_fields_set and (held := rows & ~np.isnan(zone_c)).any():
            seen = np.quantile(
                zone_c[held & served] if (held & served).any() else zone_c[held], [share, 1 - share]
            )
            spare = max(LEAST_DEADBAND_K - (seen[1] - seen[0]), 0) / 2
            controlled = served[held].mean() > 0.005
            guess = seen + np.array([-spare, spare]) if controlled else guess
        low, high = np.clip(np.where(np.isnan(band), guess, band), 1, 44).round(1).tolist()
        low, high = (min(low, high - 0.1), high) if np.isnan(band[0]) else (low, max(high, low + 0.1))
        bands[key] = (round(low, 1), round(high, 1))
    return bands


def _reset(setpoint_c: Values, outside_c: Values, occupied: NDArray[np.bool_]) -> Any:
    """A constant, or else a line against the outside temperature, with a change outside the occupied
    hours.
    """
    known = ~np.isnan(setpoint_c)
    if not known.any():
        return None
    every = slice(None, None, -(-int(known.sum()) // 3000))
    value, outside, away = (each[known][every].astype(float) for each in (setpoint_c, outside_c, ~occupied))
    level = float(np.clip(np.median(value), 4, 100))
    rule: Any = round(level, 1)
    best = np.abs(value - level).mean()
    knots = np.unique(np.quantile(outside, np.linspace(0.01, 0.99, 20)).round())
    lines = [pair for pair in combinations(knots.tolist(), 2) if pair[1] - pair[0] >= 3]
    for choices in ([None], lines):
        fits = [_line(value, outside, away, pair) for pair in choices]
        error, found = min(fits, key=lambda fit: fit[0], default=(np.inf, None))
        if error < min(RESET_GAIN * best, best - RESET_K):
            best, rule = error, found
    return rule


def _line(
    value: Values, outside: Values, away: Values, knots: tuple[float, float] | None
) -> tuple[float, Any]:
    share = 0 * outside if knots is None else np.clip((outside - knots[0]) / (knots[1] - knots[0]), 0, 1)
    terms = np.column_stack([np.ones_like(share), share, away * (0.05 < away.mean() < 0.95)])
    cold, change, unoccupied = fit = np.linalg.lstsq(terms, value)[0]
    rule: dict[str, Any] = {"setpoint_c": np.clip([cold, cold + change], 4, 100).round(1).tolist()}
    rule |= {"outside_c": knots} if knots else {}
    rule |= {"unoccupied_k": round(float(unoccupied), 1)} if abs(unoccupied) > 0.3 else {}
    return float(np.abs(value - terms @ fit).mean()), rule
