"""From what is known of the equipment to a plant, with unknown sizes estimated from the area served."""

import jax.numpy as jnp

from bldgctl.physics.envelope.fabric import zone_size
from bldgctl.physics.envelope.geometry import Layout
from bldgctl.physics.hvac import HEATING_FLOW, Plant
from bldgctl.physics.parameters import Params
from bldgctl.physics.signals import AIR_J_M3K

FLOW_PER_FLOOR = 0.004
"""m³/s for each m² of floor: 0.8 cfm/ft², or 53 W/m² of cooling at 11 K."""
FLOW_PER_WINDOW = 0.012
"""m³/s more for each m² of window, for the sun."""
REHEAT_LIFT_K = 22.0
BOILER_LIFT_K = 18.0
"""A boiler can lift the heating flow of all its boxes at once by this much."""


def size_plant(known: Plant, layout: Layout, params: Params) -> Plant:
    """Fill in the sizes that are NaN in `known`, and attach the parameters."""
    size = zone_size(params, layout)
    estimate = size * (FLOW_PER_FLOOR * layout.floor_m2 + FLOW_PER_WINDOW * layout.glazed_m2.sum(1))
    flow = jnp.where(jnp.isnan(known.max_flow_m3s), estimate, known.max_flow_m3s)
    stream = AIR_J_M3K * HEATING_FLOW * flow
    on_water = jnp.maximum(known.water_reheat, known.water_heating @ known.serves)
    return known._replace(
        floor_m2=size * layout.floor_m2,
        max_flow_m3s=flow,
        electric_reheat_w=jnp.where(
            jnp.isnan(known.electric_reheat_w), REHEAT_LIFT_K * stream, known.electric_reheat_w
        ),
        boiler_w=jnp.where(
            jnp.isnan(known.boiler_w), BOILER_LIFT_K * (on_water * stream).sum(), known.boiler_w
        ),
        params=params,
    )
