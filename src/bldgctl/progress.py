"""Progress bars. They appear on stderr, and only when it is a terminal.

Notes and warnings travel through `logging` instead: the CLI prints the `bldgctl` logger on stderr.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn


class PipeSafeConsole(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit with 1, which means a failed gate."""
        raise BrokenPipeError


stderr = PipeSafeConsole(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

_bars = Progress(
    TextColumn("{task.description}", markup=False),
    BarColumn(),
    TaskProgressColumn(),
    TimeRemainingColumn(),
    console=stderr,
    transient=True,
    redirect_stdout=False,
    disable=not stderr.is_terminal,
)


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Show a bar with the time remaining, and yield the function that advances it. Bars may nest."""
    if not _bars.tasks:
        _bars.start()
    task = _bars.add_task(description, total=total)
    try:
        yield lambda amount: _bars.advance(task, amount)
    finally:
        _bars.remove_task(task)
        if not _bars.tasks and not _bars.disable:
            _bars.stop()
