"""When the steps of a run fall, and what stops it."""

import logging
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from bldgctl.errors import InputError
from bldgctl.field.bacnet.address import Target
from bldgctl.field.bacnet.link import VALUE, Link
from bldgctl.field.safety import STEP

log = logging.getLogger(__name__)

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
_POLL_S = 0.05


class Stop:
    """Set by a signal. A signal handler must take no lock, so this is a plain flag, which `wait` polls."""

    reason: str | None = None

    def wait(self, seconds: float) -> bool:
        """Sleep, and say whether the run is to go on."""
        end = time.monotonic() + seconds
        while self.reason is None and (left := end - time.monotonic()) > 0:
            time.sleep(min(left, _POLL_S))
        return self.reason is None


@contextmanager
def stop_on_signals() -> Iterator[Stop]:
    """Ctrl-C, SIGTERM and a closed terminal ask for a stop, and so cannot interrupt the release."""
    stop = Stop()

    def ask(number: int, _: object) -> None:
        stop.reason = signal.Signals(number).name

    ours = threading.current_thread() is threading.main_thread()
    # Under nohup, SIGHUP is ignored, and must stay so.
    wanted = [n for n in _SIGNALS if ours and (n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN)]
    earlier = {number: signal.signal(number, ask) for number in wanted}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def wall_clock(every_s: float, stop: Stop) -> Iterator[pd.Timestamp]:
    """Now, and then at round multiples of `every_s`. A step that is missed is skipped."""
    while True:
        began = time.time()
        yield pd.Timestamp(began, unit="s", tz="UTC").round("s")
        due = math.ceil(max(began + every_s / 2, time.time()) / every_s) * every_s
        if not stop.wait(min(due - time.time(), 1.5 * every_s)):
            return


def rehearsal_clock(every_s: float, stop: Stop, after: pd.Timestamp | None) -> Iterator[pd.Timestamp]:
    """Five minutes for each `every_s`, from now or from the last row logged."""
    now = pd.Timestamp.now("UTC").floor(STEP)
    now = now if after is None else max(now, after.round(STEP) + STEP)
    while True:
        began = time.monotonic()
        yield now
        now += STEP
        if not stop.wait(began + every_s - time.monotonic()):
            return


def practice_clock(every_s: float, stop: Stop, link: Link, clock: Target) -> Iterator[pd.Timestamp]:
    """Each new time that a practice building shows, until it shows a negative one."""
    last = None
    while True:
        began = time.monotonic()
        seconds = link.read({clock: (VALUE,)}).get(clock, {}).get(VALUE)
        if not isinstance(seconds, float) or not -math.inf < seconds < 2**33:
            raise InputError(
                f"The practice building's clock, {clock}, does not answer. Start it with `bldgctl practice`."
            )
        if seconds < 0:
            stop.reason = "the practice building's last day"
            return
        if fresh := seconds != last:
            last = seconds
            yield pd.Timestamp(seconds, unit="s", tz="UTC").round("s")
        if not stop.wait(began + every_s - time.monotonic() if fresh else 0.005):
            return
