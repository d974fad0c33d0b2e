"""A search's trials, shared among processes through a database."""

import math
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import optuna
from optuna.exceptions import StorageInternalError, UpdateFinishedTrialError
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError, IntegrityError, ProgrammingError, SQLAlchemyError

from bldgctl.calibration.physical.studies.journal import Distributions, Objective, Values
from bldgctl.errors import InputError

PATIENCE_S = 10.0
"""A trial whose worker has been silent for this long is run again, since that worker may be dead."""
POLL_S = 0.05


class Database:
    """Every worker proposes every trial. Each runs those whose numbers the database deals to it."""

    def __init__(self, address: str) -> None:
        try:
            self._url = make_url(address)
        except (ArgumentError, ValueError):
            self._url = URL.create("")
        # An unescaped @ in a password would otherwise make the rest of it the host, which errors quote.
        if not self._url.drivername or address.count("@") > 1:
            raise InputError(
                "--storage is not a database URL. Write postgresql://USER:PASSWORD@HOST/DATABASE, with any "
                "@ in the password as %40."
            )
        self.address = self._url.set(query={})._replace(password=None).render_as_string()
        self.ran = 0
        self._dealt: list[int] = []
        self._worker, self._last_batch = f"worker {uuid.uuid4().hex}", 0
        with self._reporting():
            self._storage = self._connect()

    def _connect(self) -> optuna.storages.RDBStorage:
        address = self._url.render_as_string(hide_password=False)
        for _ in range(5):  # workers that start together race to create the tables
            with suppress(IntegrityError, ProgrammingError, StorageInternalError, AssertionError):
                return optuna.storages.RDBStorage(address)
            time.sleep(0.5)
        return optuna.storages.RDBStorage(address)

    def study(self, name: str) -> "Database":
        with self._reporting():
            self._study = optuna.create_study(storage=self._storage, study_name=name, load_if_exists=True)
            self._id = self._storage.get_study_id_from_name(name)
        return self

    def score(
        self, objective: Objective, asked: dict[int, Values], space: Distributions
    ) -> list[FrozenTrial]:
        with self._reporting():
            share, waiting_since = math.ceil(len(asked) / self._workers(min(asked))), time.monotonic()
            while True:
                trials = self._study.get_trials(deepcopy=False)
                open_ = [n for n in asked if n >= len(trials) or trials[n].state != TrialState.COMPLETE]
                if not open_:
                    return [trials[number] for number in asked]
                dealt = len(trials)
                while len(self._dealt) < share and dealt <= max(asked):
                    # In a race this may be a number of the next batch, and it is kept until then.
                    trial = self._storage.create_new_trial(self._id)
                    self._dealt.append(self._storage.get_trial_number_from_id(trial))
                    dealt = self._dealt[-1] + 1
                mine = [number for number in self._dealt if number in open_]
                self._dealt = [number for number in self._dealt if number > max(asked)]
                if not mine and time.monotonic() - waiting_since > PATIENCE_S:
                    mine = [number for number in open_ if number < dealt][:share]
                if mine:
                    self._run(objective, {number: asked[number] for number in mine}, space)
                    waiting_since = time.monotonic()
                else:
                    time.sleep(POLL_S)

    def _workers(self, batch: int) -> int:
        """Tell the others which batch this worker has reached, and count those that are keeping up."""
        self._storage.set_study_system_attr(self._id, self._worker, batch)
        reached = self._storage.get_study_system_attrs(self._id)
        before, self._last_batch = self._last_batch, batch
        return sum(name.startswith("worker ") and before <= at <= batch for name, at in reached.items())

    def _run(self, objective: Objective, proposed: dict[int, Values], space: Distributions) -> None:
        """Store the values, and run what is stored.

        The database keeps the first value written for a parameter. So two workers that run one trial both
        run the same values, even if their proposals differ.
        """
        ids = [self._storage.get_trial_id_from_study_id_trial_number(self._id, n) for n in proposed]
        for trial, values in zip(ids, proposed.values(), strict=True):
            with suppress(UpdateFinishedTrialError):  # another worker has finished it meanwhile
                for name, each in space.items():
                    self._storage.set_trial_param(trial, name, each.to_internal_repr(values[name]), each)
        stored = [self._storage.get_trial_params(trial) for trial in ids]
        for trial, score in zip(ids, objective(stored), strict=True):
            with suppress(UpdateFinishedTrialError):
                self.ran += self._storage.set_trial_state_values(trial, TrialState.COMPLETE, [score])

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except ImportError:
            raise InputError(
                f"No driver is installed for {self.address}. For PostgreSQL, install the postgres extra "
                "(`pip install '.[postgres]'`)."
            ) from None
        except (SQLAlchemyError, StorageInternalError) as error:
            cause = error.__cause__ if isinstance(error, StorageInternalError) else error
            reason = str(getattr(cause, "orig", cause)).partition("\n")[0]
            for secret in (self._url.password, *self._url.normalized_query.get("password", ())):
                reason = reason.replace(secret, "***") if secret else reason
            raise InputError(
                f"Cannot use {self.address}: {reason}. Check the address, the password and that the server "
                "runs, then run the command again; it resumes."
            ) from None
