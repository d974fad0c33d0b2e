import time
from types import SimpleNamespace

import pytest
import requests
import smart_buildings
from file_server import serving

from bldgctl.recipes import download


@pytest.fixture(autouse=True)
def loopback_only(tmp_path, monkeypatch):
    """A private cache, and a failure for any request that would leave this machine."""
    monkeypatch.setenv("BLDGCTL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    get = requests.get

    def guarded(url, **options):
        assert url.startswith("http://127.0.0.1:"), f"a test asked for {url}"
        return get(url, **options)

    monkeypatch.setattr(requests, "get", guarded)


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The pauses that downloads ask for, which are not made."""
    asked = []
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=asked.append, time=time.time))
    return asked


@pytest.fixture
def server():
    with serving({}) as running:
        yield running


@pytest.fixture(scope="session")
def stand_in(tmp_path_factory):
    return smart_buildings.build(tmp_path_factory.mktemp("archive") / "sb1.zip")
