"""A search's trials, kept in a file in the building's directory."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

import optuna
from optuna.distributions import BaseDistribution
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial

from bldgctl.errors import InputError

STUDIES = "studies"
WORKERS = 2

Values = dict[str, float]
Objective = Callable[[Mapping[str, float]], float]
Distributions = dict[str, BaseDistribution]


class Study(Protocol):
    """Where trials are kept. The sampler's state, which is a pickle, never is."""

    ran: int
    """How many trials this process has run itself."""

    def score(
        self, objective: Objective, asked: dict[int, Values], space: Distributions
    ) -> list[FrozenTrial]:
        """The finished trial of each number. Those that nobody has run yet are run with the values given."""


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
                self._study = optuna.create_study(storage=storage, study_name=path.stem, load_if_exists=True)
            except (KeyError, ValueError):
                raise InputError(f"{path} is damaged. Delete it to start that search again.") from None
        self._trials = list(self._study.get_trials(deepcopy=False))

    def score(
        self, objective: Objective, asked: dict[int, Values], space: Distributions
    ) -> list[FrozenTrial]:
        new = [values for number, values in asked.items() if number >= len(self._trials)]
        with ThreadPoolExecutor(WORKERS) as pool, self._writing():
            for values, value in zip(new, pool.map(objective, new), strict=True):
                self._trials.append(optuna.create_trial(params=values, distributions=space, value=value))
                self._study.add_trial(self._trials[-1])
        self.ran += len(new)
        return [self._trials[number] for number in asked]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write {self._path}: {error.strerror}. Check the free space, then run the command "
                "again; it resumes."
            ) from error
