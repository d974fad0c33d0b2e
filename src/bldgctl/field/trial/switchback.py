"""The draw of the days on which the policy runs, and its record."""

import hashlib
import logging
from datetime import date
from pathlib import Path

from pydantic import BaseModel, ValidationError

from bldgctl.building.files import back_up, write_text
from bldgctl.errors import InputError

log = logging.getLogger(__name__)

TRIAL = "trial.json"


class Switchback(BaseModel):
    """In each fortnight from `start`, a lot gives each weekday to the policy in one of the two weeks.

    Both sides so get the same kinds of day, in the same season. A day's lot depends on the seed and the date
    alone, so a restart cannot change it.
    """

    policy: str
    seed: int
    start: date

    def policy_runs(self, day: date) -> bool:
        week, weekday = divmod((day - self.start).days, 7)
        lot = hashlib.sha256(f"{self.seed}/{week // 2}/{weekday}".encode()).digest()[0]
        return (lot + week) % 2 == 1


def read_switchback(folder: Path) -> Switchback | None:
    path = folder / TRIAL
    try:
        return Switchback.model_validate_json(path.read_bytes()) if path.exists() else None
    except (OSError, ValidationError):
        raise InputError(f"{path} is damaged. Delete it to begin a new trial.") from None


def begin_switchback(folder: Path, policy: str, seed: int | None, today: date) -> Switchback:
    """Go on with the recorded trial, or begin another if the policy or the seed is new."""
    earlier = read_switchback(folder)
    if earlier and earlier.policy == policy and seed in (None, earlier.seed) and earlier.start <= today:
        log.info("Going on with the trial that began on %s, with seed %d.", earlier.start, earlier.seed)
        return earlier
    trial = Switchback(policy=policy, seed=seed or 0, start=today)
    if earlier:
        log.warning("The trial of %s that began on %s ends here.", earlier.policy, earlier.start)
        back_up(folder / TRIAL)
    write_text(folder / TRIAL, trial.model_dump_json(indent=1))
    log.info("A trial begins on %s. Its days are drawn from seed %d; --seed sets it.", today, trial.seed)
    return trial
