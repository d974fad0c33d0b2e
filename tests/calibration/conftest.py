import shutil

import numpy as np
import pytest
from physics_kit import office_codes

from bldgctl.building.directory import open_building
from bldgctl.floorplan.label import label
from bldgctl.floorplan.onboard import onboard
from bldgctl.twin.synthesize import synthesize


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """Three rooms with five days of synthetic telemetry, from a Monday."""
    root = tmp_path_factory.mktemp("calibration")
    np.save(root / "plan.npy", office_codes())
    site = {"timezone": "America/Denver", "lat": 39.7, "lon": -105.0, "north": 0}
    onboard(root / "plan.npy", name="office", scale=0.5, cell=0.5, root=root, **site)
    label("office", auto=True, root=root)
    synthesize("office", start="2023-05-01", days=5, root=root)
    return root / "office"


@pytest.fixture
def office(original, root):
    shutil.copytree(original, root / "office")
    return open_building("office", root)
