"""Every number that calibration may fit, gathered from the components that declare them."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from bldgctl.physics.envelope.parameters import FABRIC, PAPER
from bldgctl.physics.hvac import plant, thermostat
from bldgctl.physics.hvac.base import Kind
from bldgctl.physics.hvac.kinds import KINDS
from bldgctl.physics.prior import Parameter, Params, Table, Variation

Physics = Literal["full", "paper"]

LOGGING: Table = {
    "input_delay": Parameter(
        0.3, 0.0, 1.0, "steps", "How far zone readings lag logged flows and heat", log=False
    ),
    "missing_heat": Parameter(
        1.0,
        0.0,
        3.0,
        "",
        "Share of the heat that readings lately added which a forecast keeps adding",
        log=False,
        spread=0.2,
        released=0,
    ),
    "opening_temperature": Parameter(
        23.5,
        18.0,
        28.0,
        "degC",
        "Above this, a box with no flow sensor takes more of a shared flow",
        log=False,
    ),
    "opening_ratio": Parameter(3.0, 1.0, 12.0, "", "How many times more it then takes"),
    "other_power": Parameter(5.0, 0.05, 100.0, "W/m2", "What a whole-building meter sees besides the HVAC"),
    "other_schedule": Variation(1.0, "Factor on that at each hour of days off and workdays", (2, 24)),
}
"""These say how to read the logs. They are no part of the building, so no simulation uses them."""


def _declared(kinds: Iterable[Kind]) -> Table:
    return {name: entry for kind in kinds for name, entry in kind.parameters.items()}


DELIVERY = thermostat.PARAMETERS | _declared(kind for kind in KINDS.values() if kind.place == "zone")
PLANT = plant.PARAMETERS | _declared(kind for kind in KINDS.values() if kind.place == "plant")

_ALL = FABRIC | PAPER | LOGGING | DELIVERY | PLANT
PARAMETERS = {name: entry for name, entry in _ALL.items() if isinstance(entry, Parameter)}
VARIATIONS = {name: entry for name, entry in _ALL.items() if isinstance(entry, Variation)}


def default_params(zones: int, handlers: int, physics: Physics = "full") -> Params:
    unused, sizes = PAPER if physics == "full" else FABRIC, {"zones": zones, "handlers": handlers}
    values: dict[str, Any] = {
        n: np.float32(entry.default) for n, entry in PARAMETERS.items() if n not in unused
    }
    for name, entry in VARIATIONS.items():
        shape = [sizes[size] if isinstance(size, str) else size for size in entry.shape]
        values[name] = np.full(shape, entry.log, np.float32)
    return values


def as_released(params: Params) -> Params:
    """With the values that were built in before each was fitted, so older calibrations run as they did."""
    fixed: dict[str, Any] = {
        name: np.float32(entry.released)
        for name, entry in PARAMETERS.items()
        if entry.released is not None and name in params
    }
    return params | fixed
