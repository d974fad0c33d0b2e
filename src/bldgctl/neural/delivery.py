"""How valve positions and airflow become heat. These values are learnt along with a network's weights."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.neural.modules import factor
from bldgctl.neural.normalise import NOMINAL_STEP_S
from bldgctl.physics.hvac import Plant
from bldgctl.physics.parameters import DELIVERY, Parameter

Shifts = dict[str, Array]
"""How far each value is from its default; all 0 before training."""

SHARED = tuple(name for name in DELIVERY if name != "airflow_scale")
"""A scale on airflow would only repeat a network's own gain."""
BY_ZONE = ("zone_reheat", "zone_radiator")
FLOW = "max_flow_m3s"


def no_shifts(zones: int) -> Shifts:
    return {name: jnp.zeros(()) for name in SHARED} | {name: jnp.zeros(zones) for name in (*BY_ZONE, FLOW)}


def _within_range(parameter: Parameter, shift: Array) -> Array:
    default, low, high = np.log(parameter[:3]) if parameter.log else parameter[:3]
    value = low + (high - low) * jax.nn.sigmoid(shift + np.log((default - low) / (high - default)))
    return jnp.exp(value) if parameter.log else value


def shifted(plant: Plant, shifts: Shifts, step_s: float) -> Plant:
    params = {name: _within_range(DELIVERY[name], shifts[name]) for name in SHARED}
    # The delay is learnt in nominal steps, and a replay can hold inputs back by one of its own at most.
    params["input_delay"] = jnp.minimum(params["input_delay"] * NOMINAL_STEP_S / step_s, 1)
    params |= {name: factor(shifts[name]) for name in BY_ZONE}
    return plant._replace(
        max_flow_m3s=plant.max_flow_m3s * factor(shifts[FLOW]), params=plant.params | params
    )
