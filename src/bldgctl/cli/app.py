"""The `bldgctl` program.

Each module in COMMANDS has a `command`: a function, or a Typer group. It imports what it needs inside
that function, so that `--help` stays quick.
"""

import codecs
import io
import logging
import os
import sys
import traceback
import unicodedata
from collections import deque
from contextlib import suppress
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from bldgctl import __version__
from bldgctl.cli.hints import pasteable
from bldgctl.errors import InputError
from bldgctl.progress import stderr

COMMANDS = (
    "demo",
    "onboard",
    "label",
    "import_",
    "fetch",
    "status",
    "synthesize",
    "simulate",
    "calibrate",
    "predict",
    "recommend",
    "train",
    "evaluate",
    "practice",
    "run",
    "verify",
    "report",
    "export",
    "portfolio",
)
TRACEBACK = "--traceback"
_RESPELT = {"°": "", "·": ".", "–": "-", "—": "-", "−": "-", "×": "x", "±": "+/-", "→": "->", "µ": "u"}


class _PassedError(Exception):
    """Carries past Typer the errors that it would turn into exit code 1."""


class _Program(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                if sys.stdout:
                    sys.stdout.flush()
        except (EOFError, BrokenPipeError) as error:
            raise _PassedError from error


app = typer.Typer(cls=_Program, no_args_is_help=True, pretty_exceptions_enable=False)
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
    _: Annotated[bool, typer.Option(TRACEBACK, help="With any command: show where it failed.")] = False,
) -> None:
    """From a floor plan and trend logs to a calibrated simulator and a better HVAC control policy."""


class _Messages(logging.Handler):
    """Prints each warning once, unless it is logged with `extra={"repeat": True}`."""

    def __init__(self) -> None:
        super().__init__()
        self._said: deque[str] = deque(maxlen=1000)

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno < logging.WARNING:
            _tell(text, "dim")
        elif text not in self._said or getattr(record, "repeat", False):
            self._said.append(text)
            _tell(f"Warning: {text}", "yellow")


def _tell(text: str, style: str) -> None:
    with suppress(OSError):  # work goes on when its terminal has gone
        stderr.print(pasteable(text), style=style)


def _respell(error: UnicodeError) -> tuple[str, int]:
    """For a console that lacks a character: CO2 for CO₂, m2 for m², C for °C, and else an escape."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letter = error.object[error.start]
    plain = _RESPELT.get(letter)
    if plain is None:
        plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
        plain = plain or letter.encode("ascii", "backslashreplace").decode()
    return plain, error.start + 1


def _explain(error: BaseException) -> str:
    cause = " ".join(str(error).split())
    cause = f"{type(error).__name__}: {cause[:300]}" if cause else type(error).__name__
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in cause:
        return f"Out of memory ({cause}). Use fewer days or points, or a larger machine."
    return f"Unexpected failure ({cause}). Add {TRACEBACK} to see where, and report it."


def _silence_stdout() -> None:
    """If stdout is full or closed, keep Python from failing on it again as it exits."""
    try:
        sys.stdout.flush()
    except (OSError, ValueError, AttributeError):
        with suppress(OSError, ValueError, AttributeError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main() -> None:
    """Exit with 0 when done, 1 for a failed gate, 2 for bad input and 3 for an unexpected failure."""
    # Our own threads fill the cores. OpenBLAS's would spin against them, and vary the last digits of results.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    codecs.register_error("bldgctl", _respell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bldgctl")
    log = logging.getLogger("bldgctl")
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)
    try:
        # The flag is taken after any command, so that it can be added to the end of the one that failed.
        app([word for word in sys.argv[1:] if word != TRACEBACK], prog_name="bldgctl")
    except InputError as error:
        _tell(f"Error: {error}", "red")
        sys.exit(2)
    except Exception as caught:
        failure = caught.__cause__ if isinstance(caught, _PassedError) and caught.__cause__ else caught
        _silence_stdout()
        if isinstance(failure, BrokenPipeError) and TRACEBACK not in sys.argv:
            sys.exit(141)  # as a shell reports it, when `head` has read enough
        if TRACEBACK in sys.argv or os.environ.get("BLDGCTL_TRACEBACK", "0") not in ("", "0"):
            traceback.print_exception(failure)
        _tell(f"Error: {_explain(failure)}", "red")
        sys.exit(3)
