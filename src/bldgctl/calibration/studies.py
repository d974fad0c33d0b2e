"""Where a search's trials are kept."""

from collections.abc import Sequence
from pathlib import Path

import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial

from bldgctl.errors import InputError

STUDIES = "studies"


class _Unlocked:
    """The building's own lock already keeps other writers out, and unlike Optuna's it dies with its holder."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


class Journal:
    """Finished trials, in a file that optuna-dashboard opens. The sampler's state, a pickle, is not kept."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            path.parent.mkdir(exist_ok=True)
            with path.open("ab+") as file:  # a killed run may have left half a line
                file.seek(0)
                file.truncate(file.read().rfind(b"\n") + 1)
            storage = JournalStorage(JournalFileBackend(str(path), _Unlocked()))  # type: ignore[arg-type]
            self._study = optuna.create_study(storage=storage, study_name=path.stem, load_if_exists=True)
        except OSError as error:
            raise self._unwritable(error) from error
        except (KeyError, ValueError):
            raise InputError(f"{path} is damaged. Delete it to start that search again.") from None
        self.trials = self._study.get_trials(deepcopy=False)

    def add(self, trials: Sequence[FrozenTrial]) -> None:
        try:
            for trial in trials:
                kept = optuna.create_trial(
                    params=trial.params, distributions=trial.distributions, value=trial.value
                )
                self._study.add_trial(kept)
        except OSError as error:
            raise self._unwritable(error) from error

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot write {self._path}: {error.strerror}. Check the free space, then run the command again; "
            "it resumes."
        )
