"""The bldgctl program in a process that a test can kill. It forks from one that has done the imports."""

import multiprocessing
import sys
import time
from contextlib import suppress

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [
        f"bldgctl.{module}"
        for module in ("cli.app", "telemetry.import_files", "calibration.calibrate", "control.rl.train")
    ]
)


def _program(arguments):
    from bldgctl.cli.app import main

    sys.argv = ["bldgctl", *arguments]
    main()


def start(*arguments):
    process = _context.Process(target=_program, args=(list(map(str, arguments)),), daemon=True)
    process.start()
    return process


def _listing(folder):
    while True:
        with suppress(FileNotFoundError):  # a scratch file went away as it was listed
            files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
            return {(path, path.stat().st_size) for path in files}


def wait_for_writes(process, folder, count):
    """Return as soon as the files in `folder` have been seen to change `count` times, or the process ends."""
    seen = _listing(folder)
    while count and process.is_alive():
        time.sleep(0.002)
        seen, before = _listing(folder), seen
        count -= seen != before
