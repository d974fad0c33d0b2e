"""Writing episodes as a Minari dataset."""

import logging
import re
import tempfile
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bldgctl.errors import InputError
from bldgctl.export.matrices import Matrices
from bldgctl.telemetry.notes import some

log = logging.getLogger(__name__)

LEAST_COVERAGE = 0.9


def check_minari() -> None:
    if not (find_spec("minari") and find_spec("h5py")):
        raise InputError(
            "--format minari needs the minari extra. Run `pip install '.[minari]'` in the checkout."
        )


def write_minari(
    matrices: Matrices, step: pd.Timedelta, folder: Path, timezone: str, metadata: Mapping[str, Any]
) -> int:
    """Write a dataset that `minari.MinariDataset(folder / "data")` opens, and return its number of episodes.

    Minari has no missing values. Columns that are often blank are left out, and an episode ends at a blank
    or with its local day.
    """
    import minari
    from gymnasium.spaces import Box
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage

    reward = matrices.reward["agent_reward_value"]
    if reward.isna().all() or matrices.action.empty:
        lacking = "energy meters" if reward.isna().all() else "supply air or water temperatures"
        raise InputError(
            f"A Minari dataset needs actions and rewards, and this telemetry has no {lacking}. Use "
            "--format csv, or export a simulation with --policy baseline."
        )
    usable = reward.notna() & matrices.action.notna().any(axis=1)
    observation, action = (
        _mostly_present(matrix, usable) for matrix in (matrices.observation, matrices.action)
    )
    seen = observation.notna().all(axis=1)
    episodes = _episodes(seen, usable & seen & action.notna().all(axis=1), step, timezone)
    if not episodes or observation.empty or action.empty:
        raise InputError("No two consecutive rows are complete. Choose another --start, or use --format csv.")
    buffers = [
        EpisodeBuffer(
            id=number,
            observations=observation.iloc[rows[0] - 1 : rows[-1] + 1].to_numpy(np.float32),
            actions=action.iloc[rows].to_numpy(np.float32),
            rewards=reward.iloc[rows].tolist(),
            terminations=[False] * len(rows),
            truncations=[False] * (len(rows) - 1) + [True],
            infos={"unix_time_s": reward.index[rows[0] - 1 : rows[-1] + 1].as_unit("s").asi8},
        )
        for number, rows in enumerate(episodes)
    ]
    name = re.sub(r"[^-\w]", "_", re.sub(r"-v\d+$", "", folder.resolve().name), flags=re.ASCII)
    version = re.search(r"-v\d+$", folder.resolve().name)
    description = {
        "dataset_id": name + (version[0] if version else "-v0"),
        "minari_version": minari.__version__,
        "algorithm_name": metadata["policy"] or "recorded",
        "description": f"{metadata['name']}: {metadata['data']} HVAC episodes, in SI units and °C.",
        "bldgctl": {**metadata, "observation": list(observation), "action": list(action)},
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".export-", dir=folder) as scratch:
            storage = MinariStorage.new(
                new := Path(scratch, "data").resolve(),
                observation_space=Box(-np.inf, np.inf, (observation.shape[1],), np.float32),
                action_space=Box(
                    np.floor(action.min().to_numpy(np.float32)),
                    np.floor(action.max().to_numpy(np.float32)) + 1,
                ),
                data_format="hdf5",
            )
            storage.update_metadata(description)
            storage.update_episodes(buffers)
            if (folder / "data").exists():
                (folder / "data").replace(Path(scratch, "old"))
            new.replace(folder / "data")
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror or error}. Choose another --out."
        ) from None
    log.info("Of %d rows, %d are complete steps of an episode.", len(reward), sum(map(len, episodes)))
    return len(buffers)


def _mostly_present(matrix: pd.DataFrame, rows: pd.Series) -> pd.DataFrame:
    keep = matrix[rows].notna().mean() >= LEAST_COVERAGE
    if dropped := list(matrix.columns[~keep]):
        log.warning("Left out, being blank in over a tenth of the steps: %s.", some(dropped, 5))
    return matrix.loc[:, keep]


def _episodes(
    seen: pd.Series, complete: pd.Series, step: pd.Timedelta, timezone: str
) -> list[NDArray[np.intp]]:
    """The rows of each episode's steps. A step needs the observation before it too."""
    times = seen.index
    follows = np.r_[False, (times[1:] - times[:-1] == step) & seen.to_numpy()[:-1]]
    rows = np.flatnonzero(complete.to_numpy() & follows)
    day = (times[rows] - step).tz_convert(timezone).day.to_numpy()
    return np.split(rows, np.flatnonzero((np.diff(rows) > 1) | (np.diff(day) != 0)) + 1) if len(rows) else []
