"""Measures: changes that a technician can type into the building's own controls. Each is a policy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from bldgctl.control.env import actions
from bldgctl.control.env.site import Site
from bldgctl.control.policies.base import PolicySetup
from bldgctl.control.policies.scheduled import Scheduled
from bldgctl.control.settings import Actions, Ventilation
from bldgctl.physics.operation import Operation, Reset
from bldgctl.twin.inputs import make_inputs, steps

TOGETHER = "recommended"
"""The name of the best measures in combination."""
COLDEST_C, WARMEST_C = 12.0, 32.0
"""No setback goes beyond these."""
PRIMARY_PER_OUTSIDE = 1.5
"""A box's least flow stays at this multiple of its zone's outside air: ASHRAE 62.1's simplified procedure."""
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

Numbers = Mapping[str, float]


class Requirements(NamedTuple):
    """What the people in a building need of it, as NumPy arrays."""

    site: Site
    levers: Actions
    ventilation: Ventilation
    hours: Any
    """When anyone may be in, laid out as `Operation.occupied_hours`."""
    heating_c: Any
    """With `cooling_c`: the owner's band in those hours, by zone."""
    cooling_c: Any


def requirements_of(setup: PolicySetup) -> Requirements:
    twin, site = setup.twin, jax.device_get(setup.task.site)
    index = steps(twin, "2023-01-01", 365, 900)
    sky = pd.DataFrame(0.0, index, list(setup.period.series.inputs._fields))
    sky = sky.drop(columns=["hour", "weekday", "workday", "comfort"])
    inputs = jax.device_get(make_inputs(twin, index, sky=sky))
    used = (inputs.comfort > 0) | (inputs.people.sum(1) > 0)
    hours = np.zeros((2, 7, 2), np.float32)
    for workday, weekday in np.ndindex(2, 7):
        days = (inputs.workday == workday) & (inputs.weekday == weekday)
        if not days.any():
            hours[workday, weekday] = site.operation.occupied_hours[workday, weekday]
        elif (days & used).any():
            hours[workday, weekday] = inputs.hour[days & used].min(), inputs.hour[days & used].max() + 0.25
    zones, row = np.ones(len(site.heads), np.float32), np.argmax(inputs.comfort)
    return Requirements(
        site=site,
        levers=setup.task.actions,
        ventilation=setup.settings.ventilation,
        hours=hours,
        heating_c=zones * inputs.heating_c[row],
        cooling_c=zones * inputs.cooling_c[row],
    )


class Measure(NamedTuple):
    choices: Callable[[Requirements], Mapping[str, Sequence[float]] | None]
    """The values to try for each of its numbers, the mildest first; None where the building lacks it."""
    apply: Callable[[Scheduled, Requirements, Numbers], Scheduled]
    words: Callable[[Requirements, Numbers], str]
    sets: tuple[str, ...]
    """The fields of `Action` that it changes."""
    check: str = ""
    """What an engineer must confirm first. Such a measure is kept out of the ranking and the combination."""


def _edited(policy: Scheduled, **changes: Any) -> Scheduled:
    operation: Operation = policy.operation._replace(**changes)
    return replace(policy, operation=operation)


def _has(needs: Requirements, *levers: str) -> bool:
    return set(levers) <= set(actions.in_use(needs.levers, needs.site))


def _led(hours: Any, lead_h: float) -> Any:
    """The hours with an earlier start, on the days that have any."""
    return np.where(
        hours[..., :1] < hours[..., 1:], np.maximum(hours - np.array([lead_h, 0], np.float32), 0), hours
    )


def _within(own: Any, hours: Any) -> Any:
    """A schedule cut back to `hours`. One that runs over midnight becomes them."""
    start, stop = np.maximum(own[..., 0], hours[..., 0]), np.minimum(own[..., 1], hours[..., 1])
    cut = np.where((start < stop)[..., None], np.stack([start, stop], -1), 0)
    return np.float32(np.where(own[..., :1] > own[..., 1:], hours, cut))


def _trimmed(policy: Scheduled, needs: Requirements, lead_h: float) -> Scheduled:
    own, kept = policy.operation.fan_hours, needs.site.always_needed[:, None, None, None]
    return _edited(policy, fan_hours=np.where(kept, own, _within(own, _led(needs.hours, lead_h))))


def _spared(needs: Requirements) -> str:
    return " Leave the zones that have no setback today, and their fans." * bool(needs.site.never_empty.any())


def _clock(hours: Any) -> str:
    """Such as `Mon-Fri 06:00-19:00, Sat 06:00-13:00`. Holidays are left out."""
    week = np.where(
        (hours[1, :, 0] < hours[1, :, 1])[:, None], hours[1], hours[0] * (np.arange(7) > 4)[:, None]
    )
    runs: list[list[Any]] = []
    for day, (start, stop) in enumerate(week):
        text = "-".join(f"{int(hour):02d}:{round(hour % 1 * 60):02d}" for hour in (start, stop))
        if runs and runs[-1][1:] == [day - 1, text]:
            runs[-1][1] = day
        elif start < stop:
            runs.append([day, day, text])
    return ", ".join(f"{_WEEKDAYS[a]}{f'-{_WEEKDAYS[b]}' * (a != b)} {text}" for a, b, text in runs)


def _optimal_start(policy: Scheduled, needs: Requirements, numbers: Numbers) -> Scheduled:
    policy = _trimmed(policy, needs, 0)
    policy = _edited(policy, occupied_hours=_within(policy.operation.occupied_hours, needs.hours))
    return replace(policy, start_h_per_k=np.float32(numbers["minutes_per_k"] / 60))  # type: ignore[arg-type]


def _setback(policy: Scheduled, needs: Requirements, numbers: Numbers) -> Scheduled:
    own = policy.operation
    heating, cooling = np.array(own.heating_c), np.array(own.cooling_c)
    empties, hours = needs.site.never_empty == 0, _led(needs.hours, numbers["lead_h"])
    heating[0, empties] = np.minimum(heating[0, empties], numbers["heating_c"])
    cooling[0, empties] = np.maximum(cooling[0, empties], numbers["cooling_c"])
    return _edited(policy, heating_c=heating, cooling_c=cooling, occupied_hours=hours)


def _widened(policy: Scheduled, needs: Requirements, numbers: Numbers) -> Scheduled:
    heating, cooling = np.array(policy.operation.heating_c), np.array(policy.operation.cooling_c)
    heating = np.minimum(heating, needs.heating_c + np.float32(numbers["margin_k"]))
    cooling = np.maximum(cooling, needs.cooling_c - np.float32(numbers["margin_k"]))
    return _edited(policy, heating_c=heating, cooling_c=cooling)


def _line(own: Reset, numbers: Numbers) -> Reset:
    ones: Any = np.ones_like(own.setpoint_c)
    return own._replace(
        outside_c=ones * np.float32([numbers["cold_outside_c"], numbers["warm_outside_c"]]),  # type: ignore[arg-type]
        setpoint_c=ones * np.float32([numbers["when_cold_c"], numbers["when_warm_c"]]),  # type: ignore[arg-type]
    )


def _line_words(what: str, numbers: Numbers) -> str:
    if numbers["when_cold_c"] == numbers["when_warm_c"]:
        return f"Set the {what} to {numbers['when_cold_c']:g} °C."
    return (
        "Reset the {what} by outside temperature: {when_cold_c:g} °C at {cold_outside_c:g} °C outside and "
        "below, to {when_warm_c:g} °C at {warm_outside_c:g} °C and above."
    ).format(what=what, **numbers)


def _from(own: Any, moves: Sequence[float], limits: Any) -> list[float]:
    """Setpoints at these distances from the usual one, to half a degree and within their bounds."""
    usual = round(2 * float(np.mean(own))) / 2
    low, high = np.ceil(2 * limits.low) / 2, np.floor(2 * limits.high) / 2
    return list(dict.fromkeys(float(np.clip(usual + move, low, high)) for move in moves))


def _supply_choices(needs: Requirements) -> Mapping[str, Sequence[float]] | None:
    if not _has(needs, "supply_c"):
        return None
    own, limits = needs.site.operation.supply.setpoint_c, needs.levers.supply_c
    return {
        "when_cold_c": _from(own[:, 0], (0, 2, 4, 6, 8, -2, -4), limits),
        "when_warm_c": _from(own[:, 1], (0, 1, 2, 3, -2, -4), limits),
        "warm_outside_c": (21, 16, 26, 32),
        "cold_outside_c": (5, -5, 10, 15),
    }


def _water_choices(needs: Requirements) -> Mapping[str, Sequence[float]] | None:
    own, limits = needs.site.operation.water.setpoint_c, needs.levers.water_c
    choices = {
        "when_warm_c": _from(own[1], (0, -10, -20, -30, -40), limits),
        "when_cold_c": _from(own[0], (0, -8, -16, -24), limits),
        "warm_outside_c": (18, 10),
        "cold_outside_c": (-10, 0),
    }
    return choices if _has(needs, "water_c") else None


def _minimums(policy: Scheduled, needs: Requirements, numbers: Numbers) -> Scheduled:
    site, rule = needs.site, needs.ventilation
    outside_m3s = (rule.l_s_per_person * site.heads + rule.l_s_per_m2 * site.floor_m2) / 1000
    least = np.maximum(numbers["percent"] / 100 * site.max_flow_m3s, PRIMARY_PER_OUTSIDE * outside_m3s)
    return replace(policy, min_flow=np.float32(np.minimum(least / (site.min_flow_m3s + 1e-9), 1)))  # type: ignore[arg-type]


_ZONES = ("heating_offset", "cooling_offset")
MEASURES = {
    "fan-hours": Measure(
        choices=lambda needs: {"lead_h": (3, 2, 1, 0.5, 0)} if _has(needs, "on", "supply_c") else None,
        apply=lambda policy, needs, numbers: _trimmed(policy, needs, numbers["lead_h"]),
        words=lambda needs, numbers: (
            f"Schedule the fans for no more than {_clock(_led(needs.hours, numbers['lead_h']))}."
            + _spared(needs)
        ),
        sets=("on",),
    ),
    "optimal-start": Measure(
        choices=lambda needs: {"minutes_per_k": (60, 30, 15, 8)} if _has(needs, "on", *_ZONES) else None,
        apply=_optimal_start,
        words=lambda needs, numbers: (
            f"Schedule fans and zones for {_clock(needs.hours)}, with optimal start: "
            f"{numbers['minutes_per_k']:g} minutes early for each degree that the worst zone is off."
            + _spared(needs)
        ),
        sets=("on", "heating_c", "cooling_c"),
    ),
    "setback": Measure(
        choices=lambda needs: (
            {
                "heating_c": (18, 16, 14, COLDEST_C),
                "cooling_c": (26, 28, 30, WARMEST_C),
                "lead_h": (2, 1, 0.5, 0),
            }
            if _has(needs, *_ZONES)
            else None
        ),
        apply=_setback,
        words=lambda needs, numbers: (
            f"Keep the occupied setpoints for {_clock(_led(needs.hours, numbers['lead_h']))}. At other times "
            f"heat to no more than {numbers['heating_c']:g} °C, and cool to no less than "
            f"{numbers['cooling_c']:g} °C. Leave out any room that is used then.{_spared(needs)}"
        ),
        sets=("heating_c", "cooling_c"),
    ),
    "zone-band": Measure(
        choices=lambda needs: {"margin_k": (0.5, 0.2, 0)} if _has(needs, *_ZONES) else None,
        apply=_widened,
        words=lambda needs, numbers: (
            f"Widen the occupied setpoints to {np.median(needs.heating_c) + numbers['margin_k']:.1f} "
            f"and {np.median(needs.cooling_c) - numbers['margin_k']:.1f} °C, as building.yaml allows."
        ),
        sets=("heating_c", "cooling_c"),
    ),
    "supply-reset": Measure(
        choices=_supply_choices,
        apply=lambda policy, needs, numbers: _edited(policy, supply=_line(policy.operation.supply, numbers)),
        words=lambda needs, numbers: _line_words("supply air", numbers),
        sets=("supply_c",),
    ),
    "water-reset": Measure(
        choices=_water_choices,
        apply=lambda policy, needs, numbers: _edited(policy, water=_line(policy.operation.water, numbers)),
        words=lambda needs, numbers: _line_words("hot water", numbers),
        sets=("water_c",),
    ),
    "duct-pressure": Measure(
        choices=lambda needs: (
            {"percent": [p for p in (100, 85, 70, 55, 40) if p >= 100 * needs.levers.pressure.low] or [100]}
            if _has(needs, "pressure")
            else None
        ),
        apply=lambda policy, needs, numbers: replace(
            policy, pressure=policy.pressure * (numbers["percent"] / 100)
        ),
        words=lambda needs, numbers: f"Lower the duct static pressure to {numbers['percent']:g}% of today's.",
        sets=("pressure",),
    ),
    "box-minimums": Measure(
        choices=lambda needs: {"percent": (25, 20, 15)} if _has(needs, "supply_c") else None,
        apply=_minimums,
        words=lambda needs, numbers: (
            f"Lower each box's least airflow to {numbers['percent']:g}% of its most, but not below "
            f"{PRIMARY_PER_OUTSIDE:g} times the outside air that its zone needs."
        ),
        sets=("min_flow",),
        check="Confirm each zone's ventilation with its real head count, and that its box can go so low.",
    ),
}


def measure_policy(needs: Requirements, chosen: Mapping[str, Numbers]) -> Scheduled:
    """The building's own operation, with these measures."""
    policy = jax.device_get(Scheduled.current(needs.site))
    for name, measure in MEASURES.items():
        if name in chosen:
            policy = measure.apply(policy, needs, chosen[name])
    changed = {field for name in chosen for field in MEASURES[name].sets}
    return jax.device_put(policy.changing(changed))
