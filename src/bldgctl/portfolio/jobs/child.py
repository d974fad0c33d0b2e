"""The bldgctl program, ending as soon as its standard input closes.

A stage runs through this, so that it cannot outlive a killed worker and keep its building locked.
"""

import os
import runpy
import threading


def _watch(tether: int) -> None:
    os.read(tether, 1)
    os._exit(130)


if __name__ == "__main__":
    # On Windows, importing NumPy hangs while a thread is reading standard input. So the pipe is moved off it.
    _tether = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_watch, args=(_tether,), daemon=True).start()
    runpy.run_module("bldgctl", run_name="__main__")
