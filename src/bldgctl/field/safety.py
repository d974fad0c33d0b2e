"""The safety layer: when the policy must let go, and how much of what it asks may be written.

It is plain arithmetic on readings and the owner's settings. It knows nothing of the policy or the network.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.field.bacnet.points import SafetySettings, field_of
from bldgctl.field.sensors import Sample

STEP = pd.Timedelta(minutes=5)
RECOVERY = pd.Timedelta(hours=2)
"""How long a zone may take to follow a band that has narrowed, as on a morning after setback."""


class SetpointLimit(NamedTuple):
    """In the stored unit."""

    low: float
    high: float
    change_per_hour: float
    occupied_low: float = -math.inf


class Occasion(NamedTuple):
    """What the owner's schedule says of one time."""

    time: pd.Timestamp
    occupied: bool
    band_c: Callable[[str], tuple[float, float]]
    """Of the zone that a device is in."""


class Fault(NamedTuple):
    """A reason to let go. `kind` is one of enable, stale, impossible, zone, ventilation, policy and write."""

    kind: str
    words: str


class Watch:
    """Judges the readings.

    Args:
        needed: the points without which the policy may not act.
        device_of: the address that each point is read from.
        occupied_low: the least reading of a sensor, such as of outside air, while the building is occupied.
        written: the points that the policy sets. They cannot vouch for a zone's band.
    """

    def __init__(
        self,
        settings: SafetySettings,
        *,
        needed: Collection[str],
        device_of: Mapping[str, str],
        occupied_low: Mapping[str, float],
        written: Collection[str],
    ) -> None:
        self.settings, self.needed, self.written = settings, needed, written
        self._device_of, self._occupied_low = device_of, occupied_low
        self._last: dict[str, tuple[pd.Timestamp, float]] = {}
        self._moved: dict[str, pd.Timestamp] = {}
        self._bands: dict[str, deque[tuple[pd.Timestamp, tuple[float, float]]]] = {}
        self._starved: dict[str, pd.Timestamp] = {}

    def judge(self, now: Occasion, sample: Sample) -> tuple[dict[str, float], Fault | None]:
        """The readings for the policy, in which a silent point keeps its last value for a while."""
        for name, value in sample.values.items():
            if "_temperature_sensor" in name and (name not in self._last or self._last[name][1] != value):
                self._moved[self._device_of[name]] = now.time
            self._last[name] = now.time, value
        for name in sample.faults:
            self._last.pop(name, None)
        oldest = now.time - pd.Timedelta(minutes=self.settings.stale_minutes)
        readings = {
            name: value
            for name, (time, value) in self._last.items()
            if name in sample.values or time > oldest
        }
        faults = (
            _disabled(sample),
            self._unreliable(now, sample, readings),
            self._strayed(now, readings),
            self._unventilated(now, readings),
        )
        return readings, next(filter(None, faults), None)

    def _unreliable(self, now: Occasion, sample: Sample, readings: Mapping[str, float]) -> Fault | None:
        for name in self.needed:
            if name in sample.faults:
                return Fault("impossible", f"{name} {sample.faults[name]}")
        frozen = now.time - pd.Timedelta(hours=self.settings.frozen_hours)
        for name in self.needed:
            at = self._device_of[name]
            if name not in readings:
                return Fault("stale", f"{name} has no fresh reading from {at}")
            if "_temperature_sensor" in name and self._moved[at] <= frozen:
                return Fault(
                    "stale", f"no temperature at {at} has moved for {self.settings.frozen_hours:g} h"
                )
        return None

    def _strayed(self, now: Occasion, readings: Mapping[str, float]) -> Fault | None:
        worst, fault = self.settings.zone_margin_k, None
        for name, value in readings.items():
            zone, _, field = name.rpartition("@")
            if field != fields.ZONE_TEMPERATURE:
                continue
            own = (fields.column(zone, end) for end in (fields.HEATING_SETPOINT, fields.COOLING_SETPOINT))
            heating, cooling = (
                scheduled if end in self.written else readings.get(end, scheduled)
                for end, scheduled in zip(own, now.band_c(zone), strict=True)
            )
            bands = self._bands.setdefault(zone, deque())
            if bands and bands[-1][1] == (heating, cooling):
                bands.pop()
            bands.append((now.time, (heating, cooling)))
            while now.time - bands[0][0] > RECOVERY:
                bands.popleft()
            low, high = min(band[0] for _, band in bands), max(band[1] for _, band in bands)
            if (off := max(low - value, value - high)) > worst:
                words = f"{zone} is at {value:.1f} °C, {off:.1f} K outside {low:.1f} to {high:.1f} °C"
                worst, fault = off, Fault("zone", words)
        return fault

    def _unventilated(self, now: Occasion, readings: Mapping[str, float]) -> Fault | None:
        fault = None
        for name, least in self._occupied_low.items():
            if not now.occupied or readings.get(name, least) >= least:
                self._starved.pop(name, None)
            elif now.time - self._starved.setdefault(name, now.time) >= 3 * STEP:
                fault = Fault("ventilation", f"{name} has been below its `occupied_low` for 15 minutes")
        return fault


def _disabled(sample: Sample) -> Fault | None:
    if sample.enabled:
        return None
    return Fault("enable", f"the enable point {'cannot be read' if sample.enabled is None else 'is off'}")


class Guard:
    """Cuts what a policy asks down to what the owner allows. Only the points in `limits` get through."""

    def __init__(self, settings: SafetySettings, limits: Mapping[str, SetpointLimit]) -> None:
        self.settings, self.limits = settings, dict(limits)
        self._fans: dict[str, tuple[bool, pd.Timestamp | None]] = {}
        self._time: pd.Timestamp | None = None

    def observe(self, time: pd.Timestamp, readings: Mapping[str, float]) -> None:
        """Note when each fan starts or stops, whoever commands it."""
        for name in self.limits:
            if field_of(name) == fields.RUN_COMMAND and name in readings:
                on = readings[name] > 0.5
                if name not in self._fans or self._fans[name][0] != on:
                    self._fans[name] = on, time if name in self._fans else None

    def narrow(self, name: str, low: float, high: float) -> None:
        """Keep also within the range that a point's device declares. A device need not enforce its own."""
        if limit := self.limits.get(name):
            self.limits[name] = limit._replace(low=max(limit.low, low), high=min(limit.high, high))

    def allow(self, now: Occasion, asked: Any, before: Mapping[str, float]) -> dict[str, float] | Fault:
        """The setpoints to write, given those that are in force `before`. Bounds win over rates."""
        if not isinstance(asked, Mapping):
            return Fault("policy", f"the policy returned {asked!r:.60}, and not setpoints")
        for name, value in asked.items():
            if not _is_finite(value):
                return Fault("policy", f"the policy asked for {value!r:.40} as {name}")
        elapsed = STEP if self._time is None else min(now.time - self._time, STEP)
        hours, self._time = max(elapsed.total_seconds(), 0) / 3600, now.time
        allowed = {}
        for name, limit in self.limits.items():
            if name not in asked or name not in before:
                continue
            if limit.low > limit.high:
                return Fault("write", f"the bounds of {name} lie outside the range that its device declares")
            low = min(max(limit.low, limit.occupied_low), limit.high) if now.occupied else limit.low
            if field_of(name) == fields.RUN_COMMAND:
                allowed[name] = self._fan(now.time, name, max(float(asked[name]), low) > 0.5)
                continue
            reach = limit.change_per_hour * hours
            value = min(max(float(asked[name]), before[name] - reach), before[name] + reach)
            allowed[name] = min(max(value, low), limit.high)
        return self._apart(allowed, before)

    def _fan(self, time: pd.Timestamp, name: str, wanted: bool) -> float:
        on, since = self._fans.get(name, (wanted, None))
        least = self.settings.fan_run_minutes if on else self.settings.fan_rest_minutes
        return float(wanted if since is None or time - since >= pd.Timedelta(minutes=least) else on)

    def _apart(self, allowed: dict[str, float], before: Mapping[str, float]) -> dict[str, float] | Fault:
        """Stop a zone's setpoints where they would close in on each other, so that it never fights itself."""
        for zone in {name.rpartition("@")[0] for name in allowed}:
            pair = [fields.column(zone, end) for end in (fields.HEATING_SETPOINT, fields.COOLING_SETPOINT)]
            if not all(name in before for name in pair):
                continue
            was = [before[name] for name in pair]
            heating, cooling = (allowed.get(name, before[name]) for name in pair)
            least = min(self.settings.deadband_k, was[1] - was[0])
            if cooling - heating >= least - 1e-6:
                continue
            share = (was[1] - was[0] - least) / (was[1] - was[0] - cooling + heating)
            for name in (name for name in pair if name in allowed):
                limit = self.limits[name]
                allowed[name] = before[name] + share * (allowed[name] - before[name])
                if not limit.low - 1e-3 <= allowed[name] <= limit.high + 1e-3:
                    return Fault("policy", f"the bounds leave no room between the setpoints of {zone}")
        return allowed


def _is_finite(value: Any) -> bool:
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    try:
        return isinstance(value, Real) and math.isfinite(value)
    except OverflowError:
        return False
