"""`demo`: the office of `office.py`, taken through every stage."""

import json
import logging
import re
import shlex
import shutil
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, count
from typing import Any, NamedTuple

import pandas as pd

from bldgctl.building import fields
from bldgctl.building.directory import Building, Root, building_at
from bldgctl.building.files import sha256, write_json
from bldgctl.calibration.calibrate import calibrate
from bldgctl.calibration.neural.train import train_neural
from bldgctl.control.evaluation.evaluate import evaluate
from bldgctl.control.recommend import recommend
from bldgctl.control.rl.train import train_sac
from bldgctl.control.simulate import simulate
from bldgctl.demo.office import SITE, write_office
from bldgctl.errors import InputError
from bldgctl.floorplan.label import label
from bldgctl.floorplan.onboard import onboard
from bldgctl.report.plots.heatmap import save_heat_maps
from bldgctl.report.report import report
from bldgctl.telemetry.import_files import import_files
from bldgctl.telemetry.table import load_telemetry, write_csv
from bldgctl.twin.synthesize import synthesize

log = logging.getLogger(__name__)

NAME = "demo"
MANIFEST = ".demo.json"
"""The hash of every file as the demo left it."""
LOGGER_STEP = "15min"
START, HEAT_MAP_START = "2023-05-01", "2023-01-10T07:00"


class Effort(NamedTuple):
    """The options of each stage."""

    days: int
    calibrate: dict[str, Any]
    sac: dict[str, Any]
    modnn: dict[str, Any]
    evaluate: dict[str, Any]
    simulate: dict[str, Any]


FULL = Effort(
    days=11,
    calibrate={"trials": 200, "refine_steps": 3},
    sac={"steps": 2000},
    modnn={"steps": 50, "folds": 2},
    evaluate={"policies": ("g36", "sac")},
    simulate={"days": 0.5, "solver": "grid"},
)
QUICK = Effort(
    days=3,
    calibrate={"trials": 100, "refine_steps": 0},
    sac={"steps": 500},
    modnn={"steps": 5, "folds": 2},
    evaluate={"policies": ("sac",), "days": 1},
    simulate={"days": 0.125},
)


def demo(
    *, quick: bool = False, seed: int = 0, device: str | None = None, root: Root = None
) -> dict[str, Any]:
    """Run every stage on synthetic telemetry, in a building named `demo`, or `demo-2`... if that is taken.

    Args:
        quick: Give each stage a token effort, so that its scores mean nothing.
        seed, device, root: As for every command.

    Returns:
        The scores, the `verdict`, the `recommendation`, and the path of the `report`.
    """
    building, effort = _vacant(root), QUICK if quick else FULL
    name, seconds = building.name, dict[str, float]()
    common: dict[str, Any] = {"seed": seed, "device": device, "root": root}

    def run(verb: str, stage: Callable[..., dict[str, Any]], **options: Any) -> dict[str, Any]:
        with _timed(seconds, verb, f"{name} {_flags(options)}"):
            return stage(name, **options, **common)

    with building.writing(), _recorded(building), _without_asides():
        folder = building.path / "inputs"
        drawings, devices = write_office(folder)
        with _timed(seconds, "onboard", f"{shlex.join(map(str, drawings))} --name {name} {_flags(SITE)}"):
            onboard(drawings, name=name, root=root, **SITE)
        with _timed(seconds, "label", shlex.join([name, str(devices)])):
            label(name, devices, root=root)
        run("synthesize", synthesize, start=START, days=effort.days)
        logs = folder / "trend-logs.csv"
        write_csv(_as_logged(load_telemetry(building).table), logs, SITE["timezone"], synthetic=True)
        with _timed(seconds, "import", shlex.join([name, str(logs), "--replace"])):
            import_files(name, [logs], replace=True, root=root)
        fitted = run("calibrate", calibrate, **effort.calibrate)
        measures = run("recommend", recommend)
        run("train sac", train_sac, **effort.sac)
        heat_maps = [str(building.path / f"heat-map{suffix}") for suffix in (".png", ".gif")]
        day = {"start": HEAT_MAP_START, **effort.simulate, "policy": "sac"}

        def draw() -> None:
            with (
                _timed(seconds, "simulate", f"{name} {_flags(day | {'heat_map': tuple(heat_maps)})}"),
                save_heat_maps(heat_maps, name, root) as on_frame,
            ):
                simulate(name, on_frame=on_frame, **day, **common)

        # Compiling takes most of the time, and one core. `simulate` takes no lock, so it can have another.
        with ThreadPoolExecutor(1) as beside:
            drawn = beside.submit(draw)
            learnt = run("train modnn", train_neural, **effort.modnn)
            judged = run("evaluate", evaluate, **effort.evaluate)
        drawn.result()
        with _timed(seconds, "report", name):
            page = report(name, root=root)
    return {
        "name": name,
        "synthetic": True,
        "quick": quick,
        "ts_mae": {
            "calibrated": fitted["ts_mae"]["validation"],
            "modnn": learnt["ts_mae"]["validation"],
            "uncalibrated": fitted["ts_mae"]["uncalibrated_validation"],
            "persistence": fitted["ts_mae"]["persistence_validation"],
        },
        "policies": judged["policies"],
        "verdict": judged["verdict"],
        "recommendation": measures,
        "report": page["out"],
        "heat_maps": heat_maps,
        "pictures": page["pictures"],
        "seconds": seconds,
    }


def _as_logged(table: pd.DataFrame) -> pd.DataFrame:
    """What a slower logger keeps: temperatures at the end of each step, and the means of all else."""
    steps = table.resample(LOGGER_STEP, closed="right", label="right")
    temperatures = [name for name in table if fields.UNITS.get(name.rpartition("@")[2]) == "degC"]
    return steps.mean().assign(**steps.last()[temperatures]).iloc[:-1]


@contextmanager
def _without_asides() -> Iterator[None]:
    """Every stage would warn that the office has no weather file, and `onboard` would offer OCR."""

    def is_news(record: logging.LogRecord) -> bool:
        return not re.search("synthetic climate|no measured sun|the ocr extra", record.getMessage())

    log.info("The office is imaginary: its telemetry and its weather are synthetic.")
    with ExitStack() as stack:
        for handler in logging.getLogger("bldgctl").handlers:
            handler.addFilter(is_news)
            stack.callback(handler.removeFilter, is_news)
        yield


def _flags(options: dict[str, Any]) -> str:
    """A stage's options as they would be typed."""
    words = []
    for key, given in options.items():
        flag = "--policy" if key == "policies" else f"--{key.replace('_', '-')}"
        for value in given if isinstance(given, tuple) else [given]:
            words += [flag] if value is True else [flag, str(value)]
    return shlex.join(words)


@contextmanager
def _timed(seconds: dict[str, float], verb: str, arguments: str) -> Iterator[None]:
    log.info("$ bldgctl %s %s", verb, arguments)
    began = time.perf_counter()
    yield
    seconds[verb] = round(time.perf_counter() - began, 1)


def _vacant(root: Root) -> Building:
    """The first directory that is new, or that holds an earlier demo in which nothing has been changed."""
    names = chain([NAME], (f"{NAME}-{number}" for number in count(2)))
    building = next(each for each in (building_at(name, root) for name in names) if _is_ours(each))
    if building.name != NAME:
        log.info("'%s' holds files that are not the demo's own, so this demo is '%s'.", NAME, building.name)
    return building


def _is_ours(building: Building) -> bool:
    path = building.path
    if path.is_symlink() or path.is_file():
        return False
    try:
        found = _contents(building)
        return not found or found == json.loads((path / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return False


def _contents(building: Building) -> dict[str, str | None]:
    paths = {path.relative_to(building.path).as_posix(): path for path in building.path.rglob("*")}
    return {
        name: sha256(path) if path.is_file() else None
        for name, path in paths.items()
        if name not in (MANIFEST, ".lock")
    }


@contextmanager
def _recorded(building: Building) -> Iterator[None]:
    """Clear the earlier demo, and note what this one leaves, even if it is interrupted. Hold the lock."""
    for path in building.path.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
        elif path.name != ".lock":
            path.unlink()
    try:
        yield
    finally:
        with suppress(InputError, OSError):  # without it, the next demo only takes another name
            write_json(building.path / MANIFEST, _contents(building))
