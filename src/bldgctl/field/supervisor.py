"""One step of a run: read, judge, ask the policy, limit, then write or let go."""

import logging
import time as clock
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from bldgctl.building import fields
from bldgctl.field.bacnet.points import PointsFile, field_of
from bldgctl.field.clocks import Stop
from bldgctl.field.commands import HEARTBEAT, Command, Commands
from bldgctl.field.logbook import ACTIVE, ASSIGNED, Decision, Logbook
from bldgctl.field.policy import PolicyThread
from bldgctl.field.safety import Fault, Guard, Occasion, Watch
from bldgctl.field.sensors import Sample, Sensors
from bldgctl.field.trial.switchback import Switchback
from bldgctl.telemetry.units import FIELDS

log = logging.getLogger(__name__)

SHADOW, IN_CONTROL, OWN_DAY = "shadow", "policy", "building's day"


@dataclass
class SetpointSums:
    """Of one setpoint, over the steps at which the building had a value and the policy was allowed one."""

    steps: int = 0
    building: float = 0.0
    allowed: float = 0.0

    def add(self, building: float, allowed: float) -> None:
        self.steps += 1
        self.building += building
        self.allowed += allowed

    def means(self) -> dict[str, float | None]:
        return {
            "building_mean": self.building / self.steps if self.steps else None,
            "policy_mean": self.allowed / self.steps if self.steps else None,
        }


@dataclass
class RunTally:
    steps: int = 0
    active_steps: int = 0
    fallbacks: Counter[str] = field(default_factory=Counter)
    """Steps at which the policy was due to act and could not, by the kind of fault."""
    last_fault: str | None = None
    limited: int = 0
    """Setpoints that the safety layer changed."""
    overridden: set[str] = field(default_factory=set)
    sums: defaultdict[str, SetpointSums] = field(default_factory=lambda: defaultdict(SetpointSums))
    last: dict[str, Decision] = field(default_factory=dict)


@dataclass
class Supervisor:
    """Without `commands` it is a shadow, and has no means to write."""

    file: PointsFile
    sensors: Sensors
    watch: Watch
    guard: Guard
    policy: PolicyThread
    logbook: Logbook
    commands: Commands | None
    trial: Switchback | None
    stop: Stop
    patience_s: float
    tally: RunTally = field(default_factory=RunTally)
    _fault: tuple[pd.Timestamp, Fault] | None = None
    _state: str = ""
    _shown_at: float = 0.0
    _bad_points: set[str] = field(default_factory=set)

    def step(self, now: Occasion) -> None:
        sample = self.sensors.sample(now.time, self.patience_s)
        self._name_bad_points(sample)
        readings, fault = self.watch.judge(now, sample)
        if any(value > 0 for name, value in readings.items() if field_of(name) == fields.OCCUPANCY):
            now = now._replace(occupied=True)
        self.guard.observe(now.time, readings)
        due = self.trial is None or self.trial.policy_runs(now.time.date())
        decisions: dict[str, Decision] = {}
        if due and not fault and not self._waiting(now.time):
            found = self._decide(now, readings)
            if self.stop.reason:
                decisions, due = {}, False
            elif isinstance(found, Fault):
                fault = found
            else:
                decisions, fault = found, self._write(found)
        if fault:
            self._fault = now.time, fault
        elif not self._waiting(now.time):
            self._fault = None
        acting = due and self._fault is None
        if not acting:
            self.policy.interrupt()
            if self.commands:
                self.commands.release(patience_s=self.patience_s)
        self._record(now.time, sample, decisions if acting else {}, due=due, acting=acting)

    def _waiting(self, time: pd.Timestamp) -> bool:
        """Whether the last fault is too recent for the policy to resume. The enable point needs no wait."""
        if self._fault is None or self._fault[1].kind == "enable":
            return False
        return time - self._fault[0] < pd.Timedelta(minutes=self.file.safety.resume_minutes)

    def _decide(self, now: Occasion, readings: Mapping[str, float]) -> dict[str, Decision] | Fault:
        asked = self.policy.ask(now.time, readings)
        if isinstance(asked, Fault):
            return asked
        before = dict(readings)
        for name in readings.keys() & self.guard.limits.keys():
            point, last = self.file.points[name], self.tally.last.get(name)
            self.guard.narrow(name, self.sensors.declared[name].low, self.sensors.declared[name].high)
            if self.commands:
                before[name] = point.stored(
                    name, self.commands.in_force(name, point.native(name, before[name]))
                )
            elif self._state == SHADOW and last and last.allowed is not None:
                before[name] = last.allowed
        allowed = self.guard.allow(now, asked, before)
        if isinstance(allowed, Fault):
            return allowed
        return {
            name: Decision(building=readings.get(name), asked=float(value), allowed=allowed.get(name))
            for name, value in asked.items()
            if isinstance(name, str) and field_of(name) in FIELDS
        }

    def _write(self, decisions: Mapping[str, Decision]) -> Fault | None:
        if self.commands is None:
            return None
        wanted = {}
        for name, each in decisions.items():
            if each.allowed is not None and each.building is not None:
                point = self.file.points[name]
                value, present = point.native(name, each.allowed), point.native(name, each.building)
                wanted[name] = Command(target=point.target, value=value, present=present)
        if beat := self.file.heartbeat:
            count = self.tally.active_steps + 1
            wanted[HEARTBEAT] = Command(
                target=beat.target, value=count % (2 if beat.is_binary else 100), present=0
            )
        problem = self.commands.command(wanted, self.patience_s)
        self.tally.overridden |= set(self.commands.overridden)
        return Fault("write", problem) if problem else None

    def _name_bad_points(self, sample: Sample) -> None:
        """Say once that a point has failed. The fault of a needed one is said when the run lets go."""
        for name in sample.faults.keys() - self._bad_points - set(self.watch.needed):
            log.warning("%s %s, and is left out of the log while that lasts.", name, sample.faults[name])
            self._bad_points.add(name)
        for at in sample.silent - self._bad_points:
            log.warning("The device at %s does not answer. Its points are left out until it does.", at)
            self._bad_points.add(at)

    def _record(
        self, time: pd.Timestamp, sample: Sample, decisions: dict[str, Decision], *, due: bool, acting: bool
    ) -> None:
        tally, active = self.tally, acting and self.commands is not None
        state = (IN_CONTROL if active else SHADOW) if acting else "stopped" if self.stop.reason else OWN_DAY
        if due and self._fault:
            fault = self._fault[1]
            state, tally.last_fault = f"let go: {fault.kind}", fault.words
            tally.fallbacks[fault.kind] += 1
            if state != self._state:
                verb = "The building has control" if self.commands else "With --write, the run would let go"
                log.warning("%s %s: %s.", f"{time:%F %H:%M}", verb, fault.words)
        marks = {ACTIVE: float(active)}
        if self.trial and self.commands:
            marks[ASSIGNED] = float(self.trial.policy_runs(time.date()))
        self.logbook.record(time, sample.values | marks, decisions, state)
        tally.steps += 1
        tally.active_steps += active
        tally.last |= decisions
        for name, each in decisions.items():
            if each.asked is not None and each.allowed is not None and each.building is not None:
                tally.sums[name].add(each.building, each.allowed)
                tally.limited += abs(each.asked - each.allowed) > 1e-3
        changed, self._state = state != self._state, state
        if not (due and self._fault) and (changed or clock.monotonic() - self._shown_at > 10):
            self._shown_at = clock.monotonic()
            log.info("%s %s", f"{time:%F %H:%M}", "; ".join([state, *_beside(decisions)]))


def _beside(decisions: Mapping[str, Decision], most: int = 3) -> list[str]:
    parts = [
        f"{name} {each.building:.1f} -> {each.allowed:.1f}"
        for name, each in decisions.items()
        if each.building is not None and each.allowed is not None
    ]
    return parts[:most] + [f"and {len(parts) - most} more"] * (len(parts) > most)
