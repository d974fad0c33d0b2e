"""The child process in which EnergyPlus runs. It imports nothing else, and ends when its parent does.

Its folder holds `in.idf` and `job.json`. Before each step of a span, and after the last, it writes doubles
to standard output: the sensors as the last step left them, what the model's own schedules asked in that step,
and what they ask next. It then reads a double for each command. NaN leaves the rest of the span to the model.
"""

import json
import math
import os
import shutil
import sys
import traceback
from array import array
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

_WEATHER_RUN = 3


def _reset(outside: Callable[[], float], low: float, at_low: float, high: float, at_high: float) -> float:
    return at_low + (at_high - at_low) * min(max((outside() - low) / (high - low), 0), 1)


class Engine:
    def __init__(self, folder: Path) -> None:
        from pyenergyplus.api import EnergyPlusAPI

        self.folder, self.job = folder, json.loads((folder / "job.json").read_text(encoding="utf-8"))
        self.pipe = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)
        self.api = EnergyPlusAPI()
        self.state, self.exchange = self.api.state_manager.new_state(), self.api.exchange
        self.sensors: list[tuple[list[Callable[[], float]], float, Callable[[], float] | None]] = []
        self.own: list[Callable[[], float]] = []
        self.actuators: list[int] = []
        self.readings: list[float] = []
        self.periods, self.environment = iter(self.job["periods"]), -1
        self.step, self.steps = 0, 0
        """The coming step, counted from the start of the span, and the span's length."""

    def run(self) -> int:
        runtime, state = self.api.runtime, self.state
        wanted = [source for sources, _, per in self.job["sensors"] for source in (*sources, per) if source]
        for name, key in (*wanted, *(own for _, _, own, _ in self.job["commands"])):
            if key:
                self.exchange.request_variable(state, name, key)
        runtime.callback_begin_zone_timestep_before_init_heat_balance(state, self._guarded(self._before))
        runtime.callback_end_zone_timestep_after_zone_reporting(state, self._guarded(self._after))
        runtime.set_console_output_status(state, False)
        arguments = ["-w", self.job["weather"], "-d", str(self.folder), str(self.folder / "in.idf")]
        return runtime.run_energyplus(state, arguments)

    def _guarded(self, function: Callable[[], None]) -> Callable[[Any], None]:
        def callback(_: Any) -> None:
            try:  # ctypes would swallow an exception
                exchange, state = self.exchange, self.state
                if exchange.kind_of_sim(state) == _WEATHER_RUN and exchange.api_data_fully_ready(state):
                    function()
            except (BrokenPipeError, EOFError):
                shutil.rmtree(self.folder, ignore_errors=True)
                os._exit(0)
            except Exception:
                traceback.print_exc()
                os._exit(1)

        return callback

    def _reader(self, name: str, key: str) -> Callable[[], float]:
        exchange, state = self.exchange, self.state
        handle = (
            exchange.get_variable_handle(state, name, key) if key else exchange.get_meter_handle(state, name)
        )
        if handle < 0:
            raise LookupError(f"The model does not report {name} {key}.")
        read = exchange.api.getVariableValue if key else exchange.api.getMeterValue
        return lambda: read(state, handle)

    def _connect(self) -> None:
        for sources, scale, per in self.job["sensors"]:
            self.sensors.append(
                ([self._reader(*source) for source in sources], scale, per and self._reader(*per))
            )
        for kind, schedule, own, reset in self.job["commands"]:
            read = self._reader(*own)
            self.own.append(partial(_reset, read, *reset) if reset else read)
            self.actuators.append(
                self.exchange.get_actuator_handle(self.state, kind, "Schedule Value", schedule)
            )
            if self.actuators[-1] < 0:
                raise LookupError(f"The model has no schedule {schedule}.")

    def _before(self) -> None:
        if not self.actuators:
            self._connect()
        values = [read() for read in self.own]
        if (environment := self.exchange.current_environment_num(self.state)) != self.environment:
            settling_steps, self.steps = next(self.periods)
            self.environment, self.step = environment, -settling_steps
            # A box keeps the least flow of a run's first step as its floor. That step is only warm-up.
            for command in self.job["least_flows"]:
                values[command] = 0
        if 0 <= self.step < self.steps:
            self._send(values)
            asked = self._receive()
            if math.isnan(asked[0]):
                self.steps = 0
            else:
                values = asked
        write = self.exchange.api.setActuatorValue
        for handle, value in zip(self.actuators, values, strict=True):
            write(self.state, handle, value)

    def _after(self) -> None:
        if self.exchange.warmup_flag(self.state):
            return
        self.step += 1
        if 0 <= self.step <= self.steps:
            self.readings = [
                scale * sum([read() for read in sources]) / ((per() or math.inf) if per else 1)
                for sources, scale, per in self.sensors
            ]
            self.readings += [read() for read in self.own]
        if self.step == self.steps:
            self._send([read() for read in self.own])
            self._receive()

    def _send(self, own: list[float]) -> None:
        self.pipe.write(array("d", self.readings + own).tobytes())
        self.pipe.flush()

    def _receive(self) -> list[float]:
        size = 8 * len(self.actuators)
        if len(data := sys.stdin.buffer.read(size)) < size:
            raise EOFError
        return array("d", data).tolist()


if __name__ == "__main__":
    sys.exit(Engine(Path(sys.argv[1])).run())
