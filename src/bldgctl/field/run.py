"""`run`: a policy beside a building, as a shadow or in control."""

import logging
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from bldgctl.building.directory import Building, Root, open_building
from bldgctl.building.yaml_files.yamlfile import read_yaml
from bldgctl.errors import InputError
from bldgctl.field.bacnet.address import require_bacpypes
from bldgctl.field.bacnet.link import Link
from bldgctl.field.bacnet.points import DEFAULT_PRIORITY, PointsFile
from bldgctl.field.check import check_points
from bldgctl.field.clocks import Stop, practice_clock, rehearsal_clock, stop_on_signals, wall_clock
from bldgctl.field.commands import JOURNAL, CommandJournal, Commands, read_journal
from bldgctl.field.logbook import (
    PENDING,
    PRACTICE,
    READINGS,
    RUN,
    Logbook,
    join_telemetry,
    log_files,
    read_log,
)
from bldgctl.field.policy import FieldPolicy, PolicyThread, load_policy
from bldgctl.field.safety import STEP, Guard, Watch
from bldgctl.field.sensors import Sensors
from bldgctl.field.supervisor import Supervisor
from bldgctl.field.trial.switchback import begin_switchback
from bldgctl.telemetry.notes import some

log = logging.getLogger(__name__)

REHEARSAL_S = 60
"""On loopback, steps shorter than this count as five minutes each."""


def run(
    name: str | None = None,
    *,
    policy: str,
    bacnet: str | os.PathLike[str],
    write: bool = False,
    every: float | None = None,
    steps: int | None = None,
    switchback: bool = False,
    seed: int | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Read a building over BACnet, log it, and ask a policy for setpoints, until stopped.

    Args:
        name: The building; by default the one last worked on.
        policy: Any name that `evaluate` takes.
        bacnet: The points file.
        write: Send the setpoints, through the safety layer. Without it the run is a shadow.
        every: Seconds between steps; by default 300, or as fast as a practice building goes.
        steps: Stop after this many; by default at Ctrl-C or SIGTERM.
        switchback: Let the policy have only the days that it draws by lot.
        seed: Of the draw; by default that of the trial under way, or 0.
        root: The folder of buildings.

    Returns:
        The number of `steps`, of setpoints written (`writes`), and of steps at which a fault kept the policy
        from acting (`fallbacks`). `unreleased` lists the points that could not be handed back.
    """
    if every is not None and not 0 <= every <= 3600:
        raise InputError(f"--every takes seconds, from 0 to 3600, not {every:g}.")
    if steps is not None and steps < 1:
        raise InputError(f"--steps must be 1 or more, not {steps}.")
    require_bacpypes()
    building, file = open_building(name, root), read_yaml(Path(bacnet), PointsFile)
    every = (0 if file.clock else STEP.total_seconds()) if every is None else every
    rehearsal = not file.clock and file.is_loopback and every < REHEARSAL_S
    if every < 1 and not (file.clock or rehearsal):
        raise InputError(f"--every {every:g} would flood the building's network. Use 60 to 300.")
    folder = building.path / (PRACTICE if file.clock else RUN)
    with _only_run(building, folder):
        # First of all, so that no other failure can keep the points of a killed run.
        _, held = _recover(folder)
        if held and write:
            raise InputError(_still_held(building, folder, held))
        if not file.clock:
            join_telemetry(building, rehearsal=rehearsal)
        loaded = load_policy(building, policy, file)
        if write and not loaded.limits:
            raise InputError(
                f"{bacnet} has none of the setpoints of {policy} ({some(loaded.sets, 4)}) as a point "
                "that can be written. Add one, or leave out --write."
            )
        _say_how(file, every, write=write, rehearsal=rehearsal, switchback=switchback)
        with _connect(file) as link, stop_on_signals() as stop:
            supervisor = _supervisor(link, file, folder, loaded, stop, every, write=write)
            _survey(supervisor.sensors, Path(bacnet), write=write)
            times = _clock(link, file, folder, supervisor, every, rehearsal=rehearsal)
            try:
                for time in islice(times, steps):
                    now = loaded.occasion(time)
                    if switchback and supervisor.trial is None:
                        supervisor.trial = begin_switchback(folder, policy, seed, now.time.date())
                    earlier = supervisor.logbook.open_file
                    supervisor.step(now)
                    if earlier not in (None, supervisor.logbook.open_file) and not (file.clock or rehearsal):
                        join_telemetry(building, keep=supervisor.logbook.open_file)
            finally:
                if held := _let_go(supervisor.commands) or held:
                    log.warning("%s", _still_held(building, folder, held))
                if not file.clock:
                    join_telemetry(building, rehearsal=rehearsal)
        supervisor.policy.finish()
    building.remember()
    return _result(building, policy, folder, supervisor) | {"unreleased": held}


def check_bacnet(
    name: str | None = None, *, bacnet: str | os.PathLike[str], root: Root = None
) -> dict[str, Any]:
    """Read each point once, and compare its unit and range with the device's. Nothing is written or logged.

    Args:
        name: The building; by default the one last worked on.
        bacnet: The points file.
        root: The folder of buildings.

    Returns:
        A row in `points` for each, with its value in the point's own unit, and a list of `problems`.
    """
    require_bacpypes()
    building, file = open_building(name, root), read_yaml(Path(bacnet), PointsFile)
    with _connect(file) as link:
        return {"name": building.name, "steps": 0, "writes": 0, "fallbacks": 0, **check_points(link, file)}


def release(name: str | None = None, *, root: Root = None) -> dict[str, Any]:
    """Hand back the points that a killed run left in force, from its journal.

    Args:
        name: The building; by default the one last worked on.
        root: The folder of buildings.

    Returns:
        The points `released`, and those still `unreleased` because their device did not answer.
    """
    building = open_building(name, root)
    released: list[str] = []
    unreleased: list[str] = []
    for folder in (building.path / RUN, building.path / PRACTICE):
        if folder.exists():
            require_bacpypes()
            with _only_run(building, folder):
                done, held = _recover(folder)
                if folder.name == RUN:
                    join_telemetry(building)
            released, unreleased = released + done, unreleased + held
            if held:
                log.warning("%s", _still_held(building, folder, held))
    counts = {"steps": 0, "writes": 0, "fallbacks": 0}
    return {"name": building.name, **counts, "released": released, "unreleased": unreleased}


@contextmanager
def only_one(path: Path, busy: str) -> Iterator[None]:
    """Hold the lock `path`, or fail with the message `busy`. A killed holder leaves no lock."""
    lock = FileLock(path)
    try:
        path.parent.mkdir(exist_ok=True)
        lock.acquire(timeout=1)
    except Timeout:
        raise InputError(busy) from None
    except OSError as error:
        raise InputError(f"Cannot write in {path.parent}: {error.strerror}. Check its permissions.") from None
    try:
        yield
    finally:
        lock.release()


def _only_run(building: Building, folder: Path) -> AbstractContextManager[None]:
    busy = (
        f"Another run is under way on {building.name}. Stop it with Ctrl-C, and it will release its points."
    )
    return only_one(folder / ".lock", busy)


def _open_link(bind: str, addresses: list[str], timeout_s: float) -> AbstractContextManager[Link]:
    from bldgctl.field.bacnet.client import BacnetClient

    return BacnetClient(bind, addresses, timeout_s)


def _connect(file: PointsFile) -> AbstractContextManager[Link]:
    return _open_link(file.bind, file.addresses, file.timeout_s)


def _recover(folder: Path) -> tuple[list[str], list[str]]:
    """The points of an earlier run that are now released, and those that are not."""
    if (journal := read_journal(folder)) is None:
        return [], []
    if folder.name == PRACTICE:  # its practice building may be long gone, and then holds nothing
        journal.timeout_s = min(journal.timeout_s, 2)
    addresses = [point.at for point in journal.held.values()]
    try:
        opened = _open_link(journal.bind, addresses, journal.timeout_s)
    except InputError:  # the run's own port has been taken since, and any will do
        opened = _open_link(f"{journal.bind.partition(':')[0]}:0", addresses, journal.timeout_s)
    with opened as link:
        commands = Commands(link, folder, journal, DEFAULT_PRIORITY)
        held = _let_go(commands)
    if done := [name for name in journal.held if name not in held]:
        log.warning("An earlier run ended without releasing its points. Released now: %s.", some(done, 4))
    if folder.name == PRACTICE:
        (folder / JOURNAL).unlink(missing_ok=True)
        return done, []
    return done, held


def _let_go(commands: Commands | None) -> list[str]:
    """Release every point, with a second try for any that fails. Returns those that are still held."""
    for _ in range(2):
        if commands and commands.held:
            commands.release()
    return list(commands.held) if commands else []


def _still_held(building: Building, folder: Path, names: list[str]) -> str:
    return (
        f"Still held, as the device did not take the release: {some(names, 4)}. When it answers, run "
        f"`bldgctl run {building.name} --release`. Or release them at the workstation and delete "
        f"{folder / JOURNAL}."
    )


def _say_how(file: PointsFile, every: float, *, write: bool, rehearsal: bool, switchback: bool) -> None:
    if rehearsal:
        log.info(
            "This is a rehearsal on loopback: each step of %g s counts, and is logged, as 5 minutes.", every
        )
    elif every > STEP.total_seconds() and not file.clock:
        log.warning("Policies are made for a step of 300 s, and will react slowly at --every %g.", every)
    if not write:
        trial = ", and its days cannot be verified" * switchback
        log.info("This is a shadow: it writes nothing%s. --write lets the policy act.", trial)
    elif not file.heartbeat:
        log.warning(
            "The points file has no `heartbeat`, so if this machine fails the last setpoints stay in force. "
            "Add one, and local logic that watches it."
        )


def _supervisor(
    link: Link, file: PointsFile, folder: Path, loaded: FieldPolicy, stop: Stop, every: float, *, write: bool
) -> Supervisor:
    journal = CommandJournal(bind=file.bind, timeout_s=file.timeout_s)
    floors = {
        name: point.stored(name, point.occupied_low)
        for name, point in file.points.items()
        if point.occupied_low is not None and name not in loaded.limits
    }
    return Supervisor(
        file=file,
        sensors=Sensors(link, file),
        watch=Watch(
            file.safety,
            needed=loaded.needed,
            device_of={name: point.at for name, point in file.points.items()},
            occupied_low=floors,
            written=loaded.limits,
        ),
        guard=Guard(file.safety, loaded.limits),
        policy=PolicyThread(loaded, file.safety.policy_timeout_s, stop),
        logbook=Logbook(folder, file.points, synthetic=file.clock is not None),
        commands=Commands(link, folder, journal, file.priority) if write else None,
        trial=None,
        stop=stop,
        patience_s=min(file.timeout_s, max(every / 4, 0.02)),
    )


def _survey(sensors: Sensors, path: Path, *, write: bool) -> None:
    """Refuse to start on a file that its devices contradict."""
    file = sensors.file
    sensors.survey(file.points)
    if not sensors.declared:
        cure = "Start it with `bldgctl practice`" if file.clock else "Check `at`, `bind` and the firewall"
        raise InputError(f"{path}: no device answers, at {some(file.addresses, 4)}. {cure}.")
    if wrong := [f"{name} {each.problem}" for name, each in sensors.declared.items() if each.problem]:
        more = f" {len(wrong) - 1} more points are wrong: add --check to list them." * (len(wrong) > 1)
        raise InputError(f"{path}: {wrong[0]}.{more}")
    plain = [
        name
        for name, each in sensors.declared.items()
        if name in file.setpoints and each.commandable is False
    ]
    if write and plain:
        log.warning(
            "Not commandable, so written with no priority and put back to the earlier value on release: %s.",
            some(plain, 4),
        )


def _clock(
    link: Link, file: PointsFile, folder: Path, supervisor: Supervisor, every: float, *, rehearsal: bool
) -> Iterator[pd.Timestamp]:
    if file.clock:
        return practice_clock(every, supervisor.stop, link, file.clock.target)
    # A restart does not make a fan's last start or stop any older.
    earlier = read_log(log_files(folder, PENDING, READINGS)[-1:]).tail(150)
    for time, row in earlier.iterrows():
        if rehearsal or time <= pd.Timestamp.now("UTC"):
            supervisor.guard.observe(time, row.dropna().to_dict())
    if rehearsal:
        return rehearsal_clock(every, supervisor.stop, earlier.index[-1] if len(earlier) else None)
    return wall_clock(every, supervisor.stop)


def _result(building: Building, policy: str, folder: Path, supervisor: Supervisor) -> dict[str, Any]:
    tally, commands = supervisor.tally, supervisor.commands
    return {
        "name": building.name,
        "policy": policy,
        "mode": "write" if commands else "shadow",
        "practice": folder.name == PRACTICE,
        "steps": tally.steps,
        "active_steps": tally.active_steps,
        "writes": commands.writes if commands else 0,
        "fallbacks": tally.fallbacks.total(),
        "fallbacks_by_kind": dict(tally.fallbacks),
        "last_fallback": tally.last_fault,
        "limited": tally.limited,
        "overridden": sorted(tally.overridden),
        "setpoints": {name: last._asdict() | tally.sums[name].means() for name, last in tally.last.items()},
        "switchback": supervisor.trial and supervisor.trial.model_dump(mode="json"),
        "stopped_by": supervisor.stop.reason or "--steps",
        "log": str(folder),
    }
