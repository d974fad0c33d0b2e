"""The `bldgctl` program.

Each module in COMMANDS has a `command`: a function, or a Typer group. It imports what it needs inside
that function, so that `--help` stays quick.
"""

import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from bldgctl import __version__
from bldgctl.errors import InputError
from bldgctl.progress import stderr

COMMANDS = (
    *("demo", "onboard", "label", "import_", "fetch", "status", "synthesize", "simulate"),
    *("calibrate", "predict", "train", "evaluate", "report", "export", "portfolio"),
)

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)
for _name in COMMANDS:
    _command = import_module(f"bldgctl.cli.{_name}").command
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_name)
    else:
        app.command(_name.rstrip("_"))(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bldgctl {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """From a floor plan and trend logs to a calibrated simulator and a better HVAC control policy."""


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            stderr.print(f"Warning: {record.getMessage()}", style="yellow")
        else:
            stderr.print(record.getMessage(), style="dim")


def main() -> None:
    # Our own threads fill the cores. OpenBLAS's would spin against them, and vary the last digits of results.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    log = logging.getLogger("bldgctl")
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)
    try:
        app(prog_name="bldgctl")
    except InputError as error:
        stderr.print(f"Error: {error}", style="red")
        sys.exit(2)
