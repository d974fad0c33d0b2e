"""The bldgctl program, ending as soon as its standard input closes.

A stage runs through this, so that it cannot outlive a killed worker and keep its building locked.
"""

import os
import runpy
import threading


def _watch() -> None:
    os.read(0, 1)
    os._exit(130)


if __name__ == "__main__":
    threading.Thread(target=_watch, daemon=True).start()
    runpy.run_module("bldgctl", run_name="__main__")
