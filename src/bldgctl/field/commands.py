"""The commands that a run has in force, and the journal from which they are released after a crash.

A BACnet command never expires. So each point is in the journal, on disk, before it is first written, and
leaves it only when its device has acknowledged the release.
"""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BaseModel, Field, ValidationError

from bldgctl.building.files import write_text
from bldgctl.errors import InputError
from bldgctl.field.bacnet.address import Target, bind_address, device_address, object_name
from bldgctl.field.bacnet.link import SLOTS, VALUE, Link, Order
from bldgctl.field.bacnet.points import FIRST_PRIORITY
from bldgctl.field.sensors import is_commandable

log = logging.getLogger(__name__)

JOURNAL = "journal.json"
HEARTBEAT = "heartbeat"


class HeldPoint(BaseModel):
    at: Annotated[str, AfterValidator(device_address)]
    object: Annotated[str, AfterValidator(object_name)]
    priority: int = Field(ge=FIRST_PRIORITY, le=16)
    restore: float | None = Field(allow_inf_nan=False)
    """For a point that is not commandable: its value before the run, in the device's unit."""

    @property
    def target(self) -> Target:
        return Target(self.at, self.object)

    def order(self, value: float | None) -> Order:
        """To write a value, or with None to hand the point back."""
        if self.restore is None:
            return Order(value, self.priority)
        return Order(self.restore if value is None else value, None)


class CommandJournal(BaseModel):
    bind: Annotated[str, AfterValidator(bind_address)]
    timeout_s: float = Field(gt=0, le=60)
    held: dict[str, HeldPoint] = {}


def read_journal(folder: Path) -> CommandJournal | None:
    path = folder / JOURNAL
    try:
        return CommandJournal.model_validate_json(path.read_bytes()) if path.exists() else None
    except (OSError, ValidationError):
        raise InputError(
            f"{path} is damaged, so points may still be held. Release them at the building's workstation, "
            "then delete the file."
        ) from None


class Command(NamedTuple):
    """Values are in the device's unit."""

    target: Target
    value: float
    present: float


def agree(one: float, other: float) -> bool:
    """Whether two values are one, given that BACnet carries single precision."""
    return math.isclose(one, other, rel_tol=1e-5, abs_tol=1e-5)


class Commands:
    """Writes and releases points. `overridden` names those that someone else holds, and says how."""

    def __init__(self, link: Link, folder: Path, journal: CommandJournal, priority: int) -> None:
        self._link, self._path, self._journal, self._priority = link, folder / JOURNAL, journal, priority
        self.writes = 0
        self.overridden: dict[str, str] = {}
        self._sent: dict[str, tuple[float, float]] = {}
        """What each point was last sent, and what it then read."""
        self._yielded: set[str] = set()

    @property
    def held(self) -> Mapping[str, HeldPoint]:
        return self._journal.held

    def in_force(self, name: str, present: float) -> float:
        """A point's value, without the rounding of a device that keeps ours with fewer digits."""
        sent, shown = self._sent.get(name, (present, present))
        return sent if name not in self.overridden and agree(shown, present) else present

    def command(self, wanted: Mapping[str, Command], patience_s: float | None = None) -> str | None:
        """Put these values in force, and release every other point. Returns what went wrong, if anything."""
        self._yield_changed(wanted)
        self.release([name for name in self.held if name not in wanted], patience_s)
        wanted = {name: each for name, each in wanted.items() if name not in self._yielded}
        new = {name: each for name, each in wanted.items() if name not in self.held}
        if problem := self._enter(new, patience_s):
            return problem
        due = {
            name: each
            for name, each in wanted.items()
            if name not in self._sent
            or not (agree(self._sent[name][0], each.value) and agree(self._sent[name][1], each.present))
        }
        orders = {each.target: self.held[name].order(each.value) for name, each in due.items()}
        answers = self._link.write(orders, patience_s) if orders else {}
        self.writes += sum(answers.get(each.target) == "" for name, each in due.items() if name != HEARTBEAT)
        # A point that refused its first write holds nothing of ours, and would refuse the release too.
        if refused := [name for name, each in new.items() if answers.get(each.target)]:
            self._save({name: held for name, held in self.held.items() if name not in refused})
        for name, each in due.items():
            if answers.get(each.target) != "":
                self._sent.pop(name, None)
                reason = answers.get(each.target, "no answer")
                return f"{name} could not be written to {each.target} ({reason})"
        return self._read_back({name: each for name, each in due.items() if name != HEARTBEAT}, patience_s)

    def _enter(self, new: Mapping[str, Command], patience_s: float | None) -> str | None:
        if not new:
            return None
        answers = self._link.read({each.target: (VALUE, SLOTS) for each in new.values()}, patience_s)
        entries = {}
        for name, each in new.items():
            answer = answers.get(each.target, {})
            commandable, value = is_commandable(answer.get(SLOTS)), answer.get(VALUE)
            if commandable is None or not isinstance(value, float) or not math.isfinite(value):
                return f"{name} was not written, as {each.target} did not say how to hand it back"
            entries[name] = HeldPoint(
                at=each.target.at,
                object=each.target.object,
                priority=self._priority,
                restore=None if commandable else value,
            )
        self._save({**self.held, **entries})
        return None

    def _read_back(self, written: Mapping[str, Command], patience_s: float | None) -> str | None:
        """An acknowledgement is not control: a write under an operator's succeeds, and does nothing."""
        if not written:
            return None
        answers = self._link.read({each.target: (VALUE,) for each in written.values()}, patience_s)
        differing = {}
        for name, each in written.items():
            if not isinstance(shown := answers.get(each.target, {}).get(VALUE), float):
                return f"{name} could not be read back from {each.target}"
            self._sent[name] = each.value, shown
            if not agree(shown, each.value) or name in self.overridden:
                differing[name] = each
        asked = {each.target: (SLOTS,) for each in differing.values()}
        answers = self._link.read(asked, patience_s) if asked else {}
        for name, each in differing.items():
            slots, shown = answers.get(each.target, {}).get(SLOTS), self._sent[name][1]
            above = slots[: self._priority - 1] if type(slots) is list else []
            if holder := next((at for at, slot in enumerate(above, 1) if slot is not None), None):
                who = "An operator" if holder == 8 else "An operator or a program"
                self._override(name, f"{who} holds {name} at priority {holder}", shown)
            elif not math.isclose(shown, each.value, rel_tol=0.01, abs_tol=0.51):
                self._override(name, f"The device did not take the value written to {name}", shown)
            elif self.overridden.pop(name, None):
                log.info("%s follows the policy again.", name)
        return None

    def _override(self, name: str, words: str, shown: float) -> None:
        if self.overridden.get(name) != words:
            log.warning(
                "%s: it reads %g, and the policy is overridden there.", words, shown, extra={"repeat": True}
            )
        self.overridden[name] = words

    def _yield_changed(self, wanted: Mapping[str, Command]) -> None:
        """A point with no priorities belongs to whoever wrote last. Neither fight them nor undo it."""
        for name, each in wanted.items():
            if name in self._sent and name in self.held and self.held[name].restore is not None:
                if agree(each.present, self._sent[name][1]) or agree(each.present, self._sent[name][0]):
                    continue
                self._override(name, f"An operator or a program has changed {name}", each.present)
                self._yielded.add(name)
                del self._sent[name]
                self._save({other: held for other, held in self.held.items() if other != name})

    def release(self, names: list[str] | None = None, patience_s: float | None = None) -> list[str]:
        """Hand back these points, or all. Returns those that are released; the rest stay in the journal."""
        if names is None:
            names = list(self.held)
            self._yielded.clear()
            self.overridden.clear()
        if not names:
            return []
        for name in names:
            self._sent.pop(name, None)
        answers = self._link.write({self.held[n].target: self.held[n].order(None) for n in names}, patience_s)
        done = [name for name in names if answers.get(self.held[name].target) in ("", "unknown-object")]
        if done:
            self._save({name: held for name, held in self.held.items() if name not in done})
        return done

    def _save(self, held: dict[str, HeldPoint]) -> None:
        journal = self._journal.model_copy(update={"held": held})
        if held:
            write_text(self._path, journal.model_dump_json(indent=1))
        else:
            self._path.unlink(missing_ok=True)
        self._journal = journal
