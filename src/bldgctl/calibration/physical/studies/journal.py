"""A search's trials, kept in a file in the building's directory."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol

import optuna
from optuna.distributions import BaseDistribution, distribution_to_json
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial, TrialState

from bldgctl.errors import InputError

STUDIES = "studies"
CREATE_TRIAL = 4
"""The operation of a line that holds a whole trial, in Optuna's journal format."""

Values = dict[str, float]
Objective = Callable[[Sequence[Mapping[str, float]]], Sequence[float]]
"""The scores of a batch of trials, in their order."""
Distributions = Mapping[str, BaseDistribution]


class Study(Protocol):
    """Where trials are kept. The sampler's state, which is a pickle, never is."""

    ran: int
    """How many trials this process has run itself."""

    def score(
        self, objective: Objective, asked: dict[int, Values], space: Distributions
    ) -> list[FrozenTrial]:
        """The finished trial of each number, with the values that its score belongs to.

        Those that nobody has begun are run, as one batch, with the values given.
        """


class _Unlocked:
    """The building's lock already keeps other writers out, and unlike Optuna's it dies with its holder."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


class Journal:
    """Finished trials, in a file that optuna-dashboard opens."""

    def __init__(self, path: Path) -> None:
        self._path, self.ran = path, 0
        with self._writing():
            path.parent.mkdir(exist_ok=True)
            with path.open("ab+") as file:  # a killed run may have left half a line
                file.seek(0)
                file.truncate(file.read().rfind(b"\n") + 1)
            try:
                storage = JournalStorage(JournalFileBackend(str(path), _Unlocked()))  # type: ignore[arg-type]
                study = optuna.create_study(storage=storage, study_name=path.stem, load_if_exists=True)
                self._id = storage.get_study_id_from_name(path.stem)
            except (KeyError, ValueError):
                raise InputError(f"{path} is damaged. Delete it to start that search again.") from None
        self._trials = list(study.get_trials(deepcopy=False))

    def score(
        self, objective: Objective, asked: dict[int, Values], space: Distributions
    ) -> list[FrozenTrial]:
        new = [values for number, values in asked.items() if number >= len(self._trials)]
        if new:
            began, scores = datetime.now(UTC), objective(new)
            trials = [
                optuna.create_trial(params=values, distributions=dict(space), value=score)
                for values, score in zip(new, scores, strict=True)
            ]
            self._append(trials, space, began)
        return [self._trials[number] for number in asked]

    def _append(self, trials: Sequence[FrozenTrial], space: Distributions, began: datetime) -> None:
        """Write a batch at once. Optuna's own writer would sync the file and read it back for each trial."""
        common = {
            "op_code": CREATE_TRIAL,
            "worker_id": "bldgctl",
            "study_id": self._id,
            "state": TrialState.COMPLETE.value,
            "datetime_start": began.isoformat(),
            "datetime_complete": datetime.now(UTC).isoformat(),
            "distributions": {name: distribution_to_json(each) for name, each in space.items()},
        }
        with self._writing(), self._path.open("ab") as file:
            for trial in trials:
                params = {name: each.to_internal_repr(trial.params[name]) for name, each in space.items()}
                line = json.dumps(common | {"value": trial.value, "params": params}, separators=(",", ":"))
                file.write(f"{line}\n".encode())
            file.flush()
            os.fsync(file.fileno())
        self._trials += trials
        self.ran += len(trials)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write {self._path}: {error.strerror}. Check the free space, then run the command "
                "again; it resumes."
            ) from error
