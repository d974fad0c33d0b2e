import shutil

import pytest

from bldgctl.building.directory import building_at
from bldgctl.floorplan.onboard import onboard


@pytest.fixture(scope="session")
def _made(tmp_path_factory):
    from bacnet_kit import DEVICES

    folder = tmp_path_factory.mktemp("field")
    onboard(zones=["A"], name="T", area=100, timezone="America/Chicago", lat=41.9, lon=-87.7, root=folder)
    (folder / "T/devices.yaml").write_text(DEVICES)
    return folder / "T"


@pytest.fixture
def building(_made, root):
    """One zone, an air handler and a boiler, with no telemetry."""
    shutil.copytree(_made, root / "T")
    return building_at("T", root)


@pytest.fixture
def devices():
    """Makes devices, and closes them afterwards."""
    from bacnet_kit import OutsideDevice

    made = []
    yield lambda **settings: made.append(OutsideDevice(**settings)) or made[-1]
    for device in made:
        device.close()


@pytest.fixture
def device(devices):
    return devices()
