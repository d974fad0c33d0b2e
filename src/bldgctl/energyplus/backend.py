"""A reference building in EnergyPlus, stepped with named setpoints as a real one would be."""

import json
import math
import subprocess
import sys
import tempfile
from array import array
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, cast

import pandas as pd

from bldgctl.building import fields
from bldgctl.building.directory import Building
from bldgctl.building.times import Span
from bldgctl.energyplus import engine
from bldgctl.energyplus.idf import Idf
from bldgctl.energyplus.points import Points
from bldgctl.energyplus.prepare import STEP, relocate, schedule_runs, simplify
from bldgctl.energyplus.references import Case, case_of
from bldgctl.energyplus.variants import VARIANTS
from bldgctl.energyplus.wiring import wire
from bldgctl.errors import InputError, suggest

Readings = dict[str, float]

LIMITS = {
    fields.SUPPLY_SETPOINT: (0.0, 50.0),
    fields.WATER_SETPOINT: (10.0, 95.0),
    fields.HEATING_SETPOINT: (0.0, 45.0),
    fields.COOLING_SETPOINT: (0.0, 45.0),
    fields.RUN_COMMAND: (0.0, 1.0),
    fields.MIN_AIRFLOW_SETPOINT: (0.0, 1000.0),
}
"""What each kind of setpoint can be. A value outside is a mistake, such as a wrong unit."""
_NOT_LOGGED = (fields.RUN_COMMAND, fields.MIN_AIRFLOW_SETPOINT)
_DEADBAND_K = 0.1


class EnergyPlusBackend:
    """A running simulation. Keys are `device@field`, and values are in the stored units."""

    points: Points
    own: dict[str, float]
    """Every setpoint that `step` takes, at what the building's own controls ask for the coming step."""
    people: dict[str, float]
    """The true occupants of each zone in the last step. For scoring: no policy or twin may see it."""
    steps_left: int
    """In this span."""

    def __init__(
        self, child: subprocess.Popen[bytes], folder: Path, points: Points, spans: Sequence[Span]
    ) -> None:
        self.points, self.own, self.people, self.steps_left = points, {}, {}, 0
        self._input, self._output = cast(IO[bytes], child.stdin), cast(IO[bytes], child.stdout)
        self._child, self._folder, self._spans, self._time = child, folder, list(spans), pd.NaT
        self._full_scale: dict[str, float] = {}
        self._field = {key: key.rpartition("@")[2] for key in points.commands}
        self._logged = [key for key, field in self._field.items() if field not in _NOT_LOGGED]
        self._thermostats = [
            (fields.column(zone, fields.HEATING_SETPOINT), fields.column(zone, fields.COOLING_SETPOINT))
            for zone in points.people
        ]

    def reset(self) -> tuple[pd.Timestamp, Readings]:
        """Start the next span, after days of settling under the building's own operation.

        Returns its first moment and the readings then. What is left of the span before is skipped.
        """
        if not self._spans:
            raise RuntimeError("Every span has been run.")
        if self.own:
            self._send([math.nan] * len(self.own))
        span = self._spans.pop(0)
        self._time, self.steps_left = span.start, (span.end - span.start) // STEP
        return self._time, self._receive(None)

    def step(self, setpoints: Mapping[str, float]) -> tuple[pd.Timestamp, Readings]:
        """Run for five minutes, and return the time and the readings at their end.

        A setpoint that is left out follows the building's own operation. A run command under 0.5 stops a
        fan, but for night cycling. A thermostat keeps its cooling setpoint above its heating one.
        """
        if not self.steps_left:
            raise RuntimeError("There is no span under way. Call reset() to start the next.")
        applied = dict(self.own)
        for key, value in setpoints.items():
            applied[key] = self._checked(key, float(value))
        for heating, cooling in self._thermostats:
            applied[cooling] = max(applied[cooling], applied[heating] + _DEADBAND_K)
        fractions = {key: min(applied[key] / full, 1.0) for key, full in self._full_scale.items()}
        self._send(list((applied | fractions).values()))
        self._time, self.steps_left = self._time + STEP, self.steps_left - 1
        return self._time, self._receive(applied)

    def _checked(self, key: str, value: float) -> float:
        if key not in self._field:
            raise InputError(f"The EnergyPlus model has no setpoint {key}. {suggest(key, self._field)}")
        field = self._field[key]
        low, high = LIMITS[field]
        if not low <= value <= high:
            raise InputError(f"{key} cannot be {value:g}. Give {low:g} to {high:g} {fields.UNITS[field]}.")
        return float(value >= 0.5) if field == fields.RUN_COMMAND else value

    def _send(self, values: list[float]) -> None:
        with suppress(BrokenPipeError):  # the next read reports why
            self._input.write(array("d", values).tobytes())
            self._input.flush()

    def _receive(self, applied: Mapping[str, float] | None) -> Readings:
        points = self.points
        parts: tuple[Collection[str], ...] = (
            points.sensors,
            points.people,
            points.full_scale,
            points.commands,
            points.commands,
        )
        size = 8 * sum(map(len, parts))
        if len(data := self._output.read(size)) < size:
            self.steps_left, self._spans = 0, []
            raise RuntimeError(f"EnergyPlus stopped: {_why(self._folder)}")
        values = iter(array("d", data))
        readings, self.people, self._full_scale, asked, self.own = (
            dict(zip(part, values, strict=False)) for part in parts
        )
        for key, full in self._full_scale.items():
            self.own[key] *= full
        return readings | {key: (applied or asked)[key] for key in self._logged}


def _why(folder: Path) -> str:
    def lines(file: str) -> list[str]:
        return (folder / file).read_text("latin1").splitlines() if (folder / file).exists() else []

    errors = [line.strip() for line in lines("eplusout.err") if "** Severe" in line or "**  Fatal" in line]
    return " ".join(lines("stderr")[-1:] + errors[-3:]) or "it gave no reason."


@contextmanager
def open_backend(building: Building, spans: Sequence[Span]) -> Iterator[EnergyPlusBackend]:
    """Run the EnergyPlus model that `building` was fetched from, over `spans`, in a child process.

    Call `reset` once for each span, then `step` until it ends. Leaving the block stops the simulation.
    """
    with open_case(case_of(building), spans) as backend:
        yield backend


@contextmanager
def open_case(case: Case, spans: Sequence[Span]) -> Iterator[EnergyPlusBackend]:
    """As `open_backend`, for a model that has no building directory yet."""
    idf = Idf(case.model_path)
    simplify(idf, case)
    relocate(idf, case)
    if case.variant is not None:
        if case.variant not in VARIANTS:
            raise InputError(f"There is no variant '{case.variant}'. {suggest(case.variant, VARIANTS)}")
        VARIANTS[case.variant](idf)
    points = wire(idf)
    job = {
        "weather": str(case.weather_path),
        "periods": schedule_runs(idf, spans, case.timezone),
        "sensors": [*points.sensors.values(), *points.people.values(), *points.full_scale.values()],
        "commands": list(points.commands.values()),
        "least_flows": [number for number, key in enumerate(points.commands) if key in points.full_scale],
    }
    with tempfile.TemporaryDirectory(prefix="bldgctl-energyplus-") as scratch:
        folder = Path(scratch)
        (folder / "in.idf").write_text(str(idf), encoding="latin1")
        (folder / "job.json").write_text(json.dumps(job), encoding="utf-8")
        with (folder / "stderr").open("wb") as stderr:
            # In a session of its own, so that Ctrl-C reaches the parent alone, which may yet need a step.
            child = subprocess.Popen(
                [sys.executable, "-P", engine.__file__, scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stderr,
                cwd=folder,
                start_new_session=True,
            )
        try:
            yield EnergyPlusBackend(child, folder, points, spans)
        finally:
            child.kill()
            child.communicate()
