"""The state of an unfinished training run, from which it resumes."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
from safetensors import SafetensorError, safe_open

from bldgctl.control.policies.file import write_tensors

log = logging.getLogger(__name__)

Curves = dict[str, list[float]]
"""Training curves: `steps`, and each loss and score at those steps."""
Tree = TypeVar("Tree")


class Checkpoint(NamedTuple):
    path: Path
    identity: str
    """A hash of the run's inputs and options. Only the same run resumes."""

    def save(self, run: Any, history: Curves) -> None:
        arrays = {str(number): leaf for number, leaf in enumerate(jax.tree.leaves(run))}
        write_tensors(self.path, arrays, {"identity": self.identity, "history": history})

    def resume(self, fresh: Tree) -> tuple[Tree, Curves]:
        """The saved run, or else `fresh` with no history."""
        if not self.path.exists():
            return fresh, {}
        leaves, structure = jax.tree.flatten(fresh)
        try:
            with safe_open(self.path, "np") as file:
                record = {name: json.loads(text) for name, text in file.metadata().items()}
                if record["identity"] != self.identity:
                    log.warning("An unfinished run had other inputs or options, so this one starts afresh.")
                    return fresh, {}
                saved = [file.get_tensor(str(n)).reshape(leaf.shape) for n, leaf in enumerate(leaves)]
        except (SafetensorError, OSError, ValueError, KeyError, AttributeError):
            log.warning("%s is damaged, so training starts afresh.", self.path)
            return fresh, {}
        log.info("Resuming from step %s.", f"{record['history']['steps'][-1]:,}")
        return jax.tree.unflatten(structure, saved), record["history"]


def extended(history: Curves, point: Mapping[str, float]) -> Curves:
    return {name: [*history.get(name, []), value] for name, value in point.items()}
