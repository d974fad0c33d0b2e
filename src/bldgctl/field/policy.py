"""A policy as a run meets it: what it needs, what the owner lets it set, and a thread to ask it in."""

import logging
import math
import threading
import time as clock
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future, wait
from copy import copy
from typing import Any, NamedTuple

import pandas as pd

from bldgctl.building import fields
from bldgctl.building.directory import Building
from bldgctl.control.controller import Controller, load_controller
from bldgctl.control.settings import Actions, read_settings
from bldgctl.errors import InputError
from bldgctl.field.bacnet.points import BacnetPoint, PointsFile, field_of
from bldgctl.field.clocks import Stop
from bldgctl.field.safety import STEP, Fault, Occasion, SetpointLimit
from bldgctl.field.site import BuildingCalendar
from bldgctl.telemetry.notes import some
from bldgctl.twin.model import load_twin

log = logging.getLogger(__name__)

_RULES = ("current", "baseline", "g36", "recorded")
"""The policies that owe nothing to the twin's physics."""


class FieldPolicy(NamedTuple):
    start: Callable[[], Callable[[pd.Timestamp, dict[str, float]], Any]]
    """Gives a new `step(time, readings)`, with no memory of earlier steps."""
    sets: Collection[str]
    limits: dict[str, SetpointLimit]
    """Of the setpoints that it may write."""
    needed: list[str]
    """The points without which it may not act."""
    occasion: Callable[[pd.Timestamp], Occasion]


def load_policy(building: Building, policy: str, file: PointsFile) -> FieldPolicy:
    controller = load_controller(building.name, policy, building.path.parent)
    actions = read_settings(building).actions
    twin = load_twin(building, warn=False)
    schedule = BuildingCalendar(building, twin)
    if twin.calibration and twin.verdict["level"] != "savings" and policy not in _RULES and ":" not in policy:
        reason = next(iter(twin.verdict["reasons"]), "")
        log.warning("%s rests on a twin that is not to be trusted for savings. %s", policy, reason)
    limits = {
        name: _narrowed(name, _limit(name, controller, actions, schedule), point)
        for name, point in file.setpoints.items()
        if name in controller.changes
    }
    if unset := [name for name in controller.changes if name not in file.points]:
        log.info("Not in the points file, and so left to the building: %s.", some(unset, 2))
    if not any(field_of(name) == fields.ZONE_TEMPERATURE for name in file.points):
        log.warning("The points file has no zone temperature, so the run cannot see a zone leave its band.")
    used = {
        *controller.reads,
        *(name for name, point in file.points.items() if point.occupied_low is not None),
    }
    needed = [
        name
        for name, point in file.points.items()
        if name in limits
        or (not point.optional and (name in used or field_of(name) == fields.ZONE_TEMPERATURE))
    ]
    return FieldPolicy(
        # A copy of a controller that has not yet stepped has no memory, and shares what was slow to load.
        start=lambda: copy(controller).step,
        sets=controller.changes,
        limits=limits,
        needed=needed,
        occasion=schedule.occasion,
    )


def _limit(name: str, controller: Controller, actions: Actions, schedule: BuildingCalendar) -> SetpointLimit:
    """From control.yaml and the owner's bands. They hold even where the controller applies none."""
    device, _, field = name.rpartition("@")
    if field in (fields.SUPPLY_SETPOINT, fields.WATER_SETPOINT):
        bounds = actions.supply_c if field == fields.SUPPLY_SETPOINT else actions.water_c
        return SetpointLimit(bounds.low, bounds.high, bounds.change_per_hour)
    if field in (fields.HEATING_SETPOINT, fields.COOLING_SETPOINT):
        bands = [schedule.band_c(device, occupied) for occupied in (False, True)]
        return SetpointLimit(min(band[0] for band in bands), max(band[1] for band in bands), math.inf)
    if field == fields.RUN_COMMAND:
        return SetpointLimit(0, 1, math.inf, occupied_low=1)
    # The rest are set as shares of a design value, which is worked out with the controller.
    low, high, _ = controller.writes[name]
    if field == fields.PRESSURE_SETPOINT:
        return SetpointLimit(low, high, high * actions.pressure.change_per_hour / actions.pressure.high)
    if field == fields.OUTSIDE_AIR_DAMPER:
        return SetpointLimit(
            low, high, 100 * actions.outside_air.change_per_hour, occupied_low=schedule.least_damper(device)
        )
    # A box's least airflow may fall while people are in only as far as the points file says.
    return SetpointLimit(low, high, math.inf, occupied_low=high)


def _narrowed(name: str, limit: SetpointLimit, point: BacnetPoint) -> SetpointLimit:
    """The points file can tighten bounds and rates, and never widen them."""
    low = limit.low if point.low is None else max(limit.low, point.stored(name, point.low))
    high = limit.high if point.high is None else min(limit.high, point.stored(name, point.high))
    if low > high:
        ends = " to ".join(f"{point.native(name, end):.4g}" for end in (limit.low, limit.high))
        raise InputError(
            f"{name}: its bounds in the points file lie outside the building's, {ends} {point.unit}. Give "
            f"`low` and `high` in {point.unit}, or change the bounds in control.yaml."
        )
    rate = math.inf if point.change_per_hour is None else point.change_per_hour * point.scale.factor
    floor = limit.occupied_low if point.occupied_low is None else point.stored(name, point.occupied_low)
    return SetpointLimit(
        low=low,
        high=high,
        change_per_hour=min(limit.change_per_hour, rate),
        occupied_low=floor,
    )


class PolicyThread:
    """Asks a policy in another thread, so that one which hangs or exits cannot keep the points."""

    def __init__(self, policy: FieldPolicy, timeout_s: float, stop: Stop) -> None:
        self._policy, self._timeout_s, self._stop = policy, timeout_s, stop
        self._answer: Future[Any] | None = None
        self._asked_at: pd.Timestamp | None = None
        self._interrupted = True

    def interrupt(self) -> None:
        """The building has gone its own way, so the policy is to start afresh from what it next reads."""
        self._interrupted = True

    def ask(self, time: pd.Timestamp, readings: Mapping[str, float]) -> Any:
        """Its answer, or a Fault. It is asked anew only every five minutes, which is its step."""
        if self._answer is None or (self._answer.done() and self._is_due(time)):
            self._answer, self._asked_at = Future(), time
            arguments = self._answer, time, dict(readings), self._interrupted
            self._interrupted = False
            threading.Thread(target=self._work, args=arguments, name="policy", daemon=True).start()
            end = clock.monotonic() + self._timeout_s
            while not self._answer.done() and self._stop.reason is None and clock.monotonic() < end:
                wait([self._answer], 0.05)
        if not self._answer.done():
            return Fault("policy", f"the policy has not answered in {self._timeout_s:g} s")
        return self._answer.result()

    def finish(self) -> None:
        """After a signal, give it a moment: JAX aborts if Python exits while it is compiling."""
        if self._answer is not None and self._stop.reason:
            wait([self._answer], 20)

    def _is_due(self, time: pd.Timestamp) -> bool:
        same_step = self._asked_at is not None and self._asked_at.round(STEP) == time.round(STEP)
        return self._interrupted or not same_step

    def _work(self, answer: Future[Any], time: pd.Timestamp, readings: dict[str, float], anew: bool) -> None:
        try:
            if anew:
                self._step = self._policy.start()
            answer.set_result(self._step(time, readings))
        except BaseException as error:  # a user's policy may raise anything, or call exit()
            answer.set_result(
                Fault("policy", f"the policy failed: {type(error).__name__}: {error}".rstrip("."))
            )
