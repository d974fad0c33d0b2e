import pytest
from control_kit import DEVICES, SAC, ZONE, copy_to

from bldgctl.building.directory import Building, open_building
from bldgctl.control.rl.train import train_sac
from bldgctl.floorplan.onboard import onboard
from bldgctl.twin.model import load_twin


@pytest.fixture(scope="session")
def twin(tmp_path_factory):
    """Three zones on two air handlers, with default parameters and a synthetic climate. Do not change it."""
    root = tmp_path_factory.mktemp("control")
    onboard(zones="A,B,C", name="office", area=300, timezone=ZONE, lat=37.4, lon=-122.0, root=root)
    building = open_building("office", root)
    (building.path / "devices.yaml").write_text(DEVICES)
    return load_twin(building, warn=False)


@pytest.fixture
def office(twin, root):
    """The folder of a copy, in the workspace that commands use."""
    return copy_to(twin.building, root)


@pytest.fixture(scope="session")
def trained(twin, tmp_path_factory):
    building = Building(copy_to(twin.building, tmp_path_factory.mktemp("trained")))
    return building, train_sac("office", root=building.path.parent, **SAC)


@pytest.fixture
def learnt(trained, root):
    return copy_to(trained[0], root)
