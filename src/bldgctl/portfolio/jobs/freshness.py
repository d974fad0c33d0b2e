"""Whether a stage would only repeat a result that a building has."""

import hashlib
import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from bldgctl import __version__
from bldgctl.building.content import content_digest
from bldgctl.building.directory import CALIBRATION, CONFIG, DEVICES, PLAN, TELEMETRY, WEATHER, Building
from bldgctl.building.files import sha256, write_json
from bldgctl.errors import InputError
from bldgctl.portfolio.jobs.stages import Stage
from bldgctl.status import results

EVALUATION = "evaluation.json"
RECEIPTS = ".portfolio"

_FITS = {
    "calibrate": CALIBRATION,
    **{f"train {kind}": f"policies/{kind}.safetensors" for kind in ("sac", "iql")},
    **{f"train {kind}": f"models/{kind}.safetensors" for kind in ("modnn", "lstm")},
}
_OUTPUTS = _FITS | {"synthesize": TELEMETRY, "evaluate": EVALUATION, "report": "report.html"}
_ALSO_READS = {
    "synthesize": (CONFIG, DEVICES, PLAN, WEATHER),
    "evaluate": ("policies/*.safetensors", "recommendation.json"),
    "report": ("*.yaml", "*.npz", "*.parquet", "*.json", "*/*.safetensors"),
}
"""Inputs that the stage's output does not record itself."""


def stale_results(building: Building) -> set[str]:
    return {result["file"] for result in results(building) if result["stale"]}


class Receipt:
    """What a portfolio last ran a stage with, and what came of it. Make it before the stage starts."""

    def __init__(self, building: Building, stage: Stage, folder: Path) -> None:
        self._building, self._stage = building, stage
        self._file = f"{RECEIPTS}/{stage.command.replace(' ', '-')}.json"
        # Neither a file elsewhere nor the code of a `module:function` policy is followed.
        followed = not any(re.fullmatch(r"--out(=.*)?|(--policy=)?[\w.]+:\w+", o) for o in stage.options)
        self._output = _OUTPUTS.get(stage.command) if followed else None
        self._inputs = _digest(building, stage, folder) if self._output else None

    def earlier(self) -> dict[str, Any] | None:
        """None if the stage must run. Otherwise `gate` is the message of a gate that it failed, if any."""
        building, output = self._building, self._output
        if output is None or not (building.path / output).exists() or output in stale_results(building):
            return None
        # A fit may have taken hours. One that was made with other options stands unless some are asked for.
        if self._stage.command in _FITS and not self._stage.options:
            return {"gate": None}
        with suppress(InputError):
            saved = building.read_result(self._file)
            if isinstance(saved, dict) and saved.get("of") == self._subject():
                return {"gate": saved.get("gate")}
        return None

    def keep(self, gate: str | None) -> None:
        if self._output and (self._building.path / self._output).exists():
            with suppress(InputError), self._building.writing():  # without it, the stage only runs again
                write_json(self._building.path / self._file, {"of": self._subject(), "gate": gate})

    def _subject(self) -> list[str | None]:
        return [self._inputs, sha256(self._building.path / str(self._output))]


def _digest(building: Building, stage: Stage, folder: Path) -> str:
    options = [option for option in stage.options if "://" not in option]  # a URL may hold a password
    named = [folder / option.rpartition("=")[2] for option in options]
    own = [path for pattern in _ALSO_READS.get(stage.command, ()) for path in building.path.glob(pattern)]
    files = [*named, *sorted(path for path in own if not path.name.startswith("."))]
    present = filter(os.path.isfile, files)  # it never raises, whatever an option holds
    hashes = [(path.name, content_digest(path, sha256(path))) for path in present]
    return hashlib.sha256(json.dumps([__version__, options, hashes]).encode()).hexdigest()
