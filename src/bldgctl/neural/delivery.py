"""How valve positions and airflow become heat. These values are learnt along with a network's weights."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.neural.modules import factor
from bldgctl.neural.normalise import NOMINAL_STEP_S
from bldgctl.physics.hvac import Plant
from bldgctl.physics.hvac.kinds import TERMINALS
from bldgctl.physics.parameters import PARAMETERS
from bldgctl.physics.prior import Parameter

Shifts = dict[str, Array]
"""How far each value is from its default; all 0 before training."""

SHARED = ("reheat_effectiveness", "radiator_output", "input_delay", "opening_temperature", "opening_ratio")
"""Building-wide. There is no scale on airflow, which would only repeat a network's own gain."""
BY_ZONE = ("zone_reheat", "zone_radiator")
FLOW = "max_flow_m3s"


def no_shifts(zones: int, terminals: Iterable[str] = ()) -> Shifts:
    """`terminals` are the kinds that devices.yaml lists, whose outputs and lags are learnt too."""
    names = [*SHARED, *BY_ZONE, FLOW, *(name for kind in terminals for name in TERMINALS[kind].parameters)]
    return {name: jnp.zeros(() if name in PARAMETERS else zones) for name in names}


def _within_range(parameter: Parameter, shift: Array) -> Array:
    ends = (parameter.default, parameter.low, parameter.high)
    default, low, high = np.log(ends) if parameter.log else ends
    value = low + (high - low) * jax.nn.sigmoid(shift + np.log((default - low) / (high - default)))
    return jnp.exp(value) if parameter.log else value


def shifted(plant: Plant, shifts: Shifts, step_s: float) -> Plant:
    params = {
        name: _within_range(PARAMETERS[name], shift) if name in PARAMETERS else factor(shift)
        for name, shift in shifts.items()
    }
    # The delay is learnt in nominal steps, and a replay can hold inputs back by one of its own at most.
    params["input_delay"] = jnp.minimum(params["input_delay"] * NOMINAL_STEP_S / step_s, 1)
    flow = params.pop(FLOW)
    return plant._replace(
        max_flow_m3s=plant.max_flow_m3s * flow,
        design_flow_m3s=plant.design_flow_m3s * flow,
        step_s=jnp.float32(step_s),
        params=plant.params | params,
    )
