"""`practice`: a simulated building that answers BACnet on this machine, to rehearse a trial on."""

import json
import logging
import math
import shlex
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml

from bldgctl.building.directory import ENERGYPLUS, Building, Root, open_building
from bldgctl.building.files import write_json, write_text
from bldgctl.building.outputs import replacing
from bldgctl.building.times import Span, parse_time
from bldgctl.energyplus.backend import open_backend
from bldgctl.errors import InputError, suggest
from bldgctl.field.bacnet.address import require_bacpypes
from bldgctl.field.bacnet.points import DEFAULT_PRIORITY, field_of
from bldgctl.field.clocks import Stop, stop_on_signals
from bldgctl.field.logbook import DECISIONS, PENDING, PRACTICE, SERVED
from bldgctl.field.rehearsal.stepped_twin import SteppedTwin
from bldgctl.field.run import only_one
from bldgctl.field.safety import STEP
from bldgctl.field.trial.switchback import TRIAL
from bldgctl.telemetry.units import FIELDS

if TYPE_CHECKING:
    from bldgctl.field.bacnet.device import PracticeDevice, SteppedBuilding

log = logging.getLogger(__name__)

POINTS = "points.yaml"
BACKENDS = ("reduced", "energyplus")
START = "2023-05-01"
LINGER_S = 2.0
"""After its last day it still answers for this long, so that a run can release its points."""


def practice(
    name: str | None = None,
    *,
    start: str | None = None,
    days: float = 28,
    backend: str | None = None,
    port: int = 0,
    speed: float | None = None,
    seed: int = 0,
    root: Root = None,
    on_ready: Callable[[Path], object] | None = None,
) -> dict[str, Any]:
    """Serve a building on 127.0.0.1 until its days have run, or Ctrl-C. An earlier practice log is set aside.

    Args:
        name: The building; by default the one last worked on.
        start: The first day.
        days: How many.
        backend: `reduced` for the twin, or `energyplus`; by default the latter if the building has a model.
        port: The device's UDP port; 0 takes a free one.
        speed: Times real time; by default it keeps in step with the `run` that reads it.
        seed: Of the twin's occupants.
        root: The folder of buildings.
        on_ready: Called with the points file, once the device answers.

    Returns:
        The path of its `points` file, the five-minute `steps` that it ran, and the number of `takeovers` by
        its local logic.
    """
    if not 1 / 288 <= days <= 366:
        raise InputError(f"--days must cover at least one step and at most 366 days, not {days:g}.")
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed must be above 0, such as 600 for two steps a second, not {speed:g}.")
    require_bacpypes()
    from bldgctl.field.bacnet.device import PracticeDevice

    building = open_building(name, root)
    backend = backend or ("energyplus" if (building.path / ENERGYPLUS).exists() else "reduced")
    if backend not in BACKENDS:
        raise InputError(f"There is no backend '{backend}' to practise on. {suggest(backend, BACKENDS)}")
    first = parse_time(start or START, building.config().timezone)
    span = Span(first, first + round(pd.Timedelta(days=days) / STEP) * STEP)
    folder = building.path / PRACTICE
    busy = f"A practice building is already serving {building.name}. Stop it with Ctrl-C."
    with (
        only_one(folder / ".serving", busy),
        _simulation(building, backend, span, seed) as simulation,
        PracticeDevice(simulation, building.name, port, in_step=speed is None) as device,
        stop_on_signals() as stop,
    ):
        _set_log_aside(folder)
        write_json(folder / SERVED, {"backend": backend, "span": str(span)})
        with replacing(building, folder / POINTS, ".yaml") as points:
            write_text(points, _points_file(device))
        building.remember()
        log.info(
            "Serving %s (%s, not a real building) at %s:%d, for %g days from %s. In another terminal, run "
            "`bldgctl run %s --policy g36 --bacnet %s --write --switchback`.",
            building.name,
            backend,
            *device.own,
            days,
            f"{first:%F}",
            building.name,
            shlex.quote(str(points)),
        )
        if on_ready:
            on_ready(points)
        _serve(device, speed, stop)
    if device.failure:
        raise device.failure
    return {
        "name": building.name,
        "backend": backend,
        "points": str(points),
        "steps": device.steps,
        "end": device.time.tz_convert(first.tz).isoformat(),
        "takeovers": device.takeovers,
    }


@contextmanager
def _simulation(building: Building, backend: str, span: Span, seed: int) -> Iterator["SteppedBuilding"]:
    if backend == "energyplus":
        with open_backend(building, [span]) as simulation:
            yield simulation
    else:
        yield SteppedTwin(building, span, seed)


def _set_log_aside(folder: Path) -> None:
    """Two practices may cover the same dates, and must not be taken for one trial."""
    earlier = [path for path in folder.iterdir() if path.name in (PENDING, DECISIONS, TRIAL)]
    if earlier:
        kept = next(path for n in range(1, 10**6) if not (path := folder / f"earlier-{n}").exists())
        kept.mkdir()
        for path in earlier:
            path.replace(kept / path.name)
        log.info("The log of the earlier practice is kept in %s.", kept)


def _points_file(device: "PracticeDevice") -> str:
    from bldgctl.field.bacnet.device import CLOCK, ENABLE, HEARTBEAT

    def place(identifier: str, **more: str) -> str:
        entry = {"at": f"{device.own[0]}:{device.own[1]}", "object": identifier, **more}
        return yaml.safe_dump(entry, default_flow_style=True, sort_keys=False, width=math.inf).strip()

    lines = [
        "# A practice building on this machine. Delete the points that you do not need, and it runs faster.",
        "bind: 127.0.0.1/32:0",
        f"priority: {DEFAULT_PRIORITY}",
        "timeout_s: 30",
        "status_flags: false",
        f"enable: {place(ENABLE)}",
        f"heartbeat: {place(HEARTBEAT)}",
        f"clock: {place(CLOCK)}",
        "points:",
    ]
    for name, identifier in device.objects.items():
        unit = {"unit": FIELDS[field_of(name)]} if FIELDS[field_of(name)] else {}
        lines.append(f"  {json.dumps(name, ensure_ascii=False)}: {place(identifier, **unit)}")
    return "\n".join(lines) + "\n"


def _serve(device: "PracticeDevice", speed: float | None, stop: Stop) -> None:
    due = time.monotonic()
    while not device.ended:
        if speed is None:
            if not stop.wait(0.1):
                return
            continue
        due = max(due + STEP.total_seconds() / speed, time.monotonic())
        if not stop.wait(due - time.monotonic()):
            return
        device.advance()
    ended = time.monotonic()
    while stop.wait(0.1) and time.monotonic() < min(max(device.asked_at, ended) + LINGER_S, ended + 30):
        pass
