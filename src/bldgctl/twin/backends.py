"""The models of a building's zones that `--backend` takes. Each runs behind the same HVAC, in the same
step.
"""

from collections.abc import Callable
from typing import NamedTuple

from bldgctl.errors import InputError, suggest
from bldgctl.neural.normalise import NOMINAL_STEP_S
from bldgctl.physics.prior import Params
from bldgctl.physics.simulator import Model
from bldgctl.twin.model import Twin
from bldgctl.twin.neural import neural_model


class Backend(NamedTuple):
    build: Callable[[Twin, float, Params | None], Model]
    """From a twin, a step in seconds, and a member of its ensemble or None for its best fit."""
    quick: str
    """The backend on which planners and checks run in its place."""
    longest_step_s: float = 3600.0
    network: str | None = None
    """The trained network that it needs in place of a calibration."""


BACKENDS = {
    "reduced": Backend(lambda twin, step_s, params: twin.model("reduced", step_s, params), quick="reduced"),
    "grid": Backend(lambda twin, step_s, params: twin.model("grid", step_s, params), quick="reduced"),
    "modnn": Backend(
        lambda twin, step_s, _: neural_model(twin, "modnn", step_s),
        quick="modnn",
        longest_step_s=NOMINAL_STEP_S,
        network="modnn",
    ),
}


def backend_named(name: str) -> Backend:
    if name not in BACKENDS:
        raise InputError(f"There is no backend '{name}'. {suggest(name, BACKENDS)}")
    return BACKENDS[name]
