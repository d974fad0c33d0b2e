import json
import logging
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from bldgctl.runtime import use_device

use_device()


@pytest.fixture(scope="session")
def data():
    """The folder of third-party measurements and drawings."""
    folder = os.environ.get("BLDGCTL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the third-party data: set BLDGCTL_DATA to its folder")
    return Path(folder).resolve()


@pytest.fixture
def root(tmp_path, monkeypatch):
    """An empty workspace, which commands use by default."""
    monkeypatch.setenv("BLDGCTL_ROOT", str(tmp_path / "workspace"))
    return tmp_path / "workspace"


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(root, capsys, monkeypatch):
    """Run the program in this process: `cli("status", "--json").json`."""
    from bldgctl.cli.app import main

    monkeypatch.setenv("BLDGCTL_TRACEBACK", "1")

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["bldgctl", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    yield run
    log = logging.getLogger("bldgctl")
    log.handlers, log.propagate = [], True
