"""From what is known of the equipment to a plant, with unknown sizes estimated from the area served."""

import jax.numpy as jnp

from bldgctl.physics.envelope.fabric import zone_size
from bldgctl.physics.envelope.geometry import Layout
from bldgctl.physics.hvac.base import Plant, overridden
from bldgctl.physics.hvac.plant import TERMINAL_W_M2
from bldgctl.physics.hvac.vav import HEATING_FLOW, MIN_FLOW
from bldgctl.physics.prior import Params
from bldgctl.physics.signals import AIR_J_M3K

FLOW_PER_FLOOR = 0.004
"""m³/s for each m² of floor: 0.8 cfm/ft², or 53 W/m² of cooling at 11 K."""
FLOW_PER_WINDOW = 0.012
"""m³/s more for each m² of window, for the sun."""
REHEAT_LIFT_K = 22.0
BOILER_LIFT_K = 18.0
"""A boiler can lift the heating flow of all its boxes at once by this much."""


def size_plant(known: Plant, layout: Layout, p: Params, step_s: float) -> Plant:
    """Fill in the sizes that are NaN in `known`, and attach the parameters."""
    size = zone_size(p, layout)
    floor_m2 = size * layout.floor_m2
    estimate = FLOW_PER_FLOOR * floor_m2 + FLOW_PER_WINDOW * size * layout.glazed_m2.sum(1)
    design = overridden(overridden(estimate, known.design_flow_m3s), known.max_flow_m3s)
    headroom = jnp.where(jnp.isnan(known.max_flow_m3s), p["flow_headroom"] * p["zone_headroom"], 1)
    least = overridden(MIN_FLOW * p["minimum_flow"] * p["zone_minimum"], known.min_fraction)
    heating = HEATING_FLOW * p["zone_heating_flow"]
    stream = AIR_J_M3K * HEATING_FLOW * design
    on_water = jnp.maximum(known.water_reheat, known.water_heating @ known.serves)
    water_w = BOILER_LIFT_K * (on_water * stream * p["zone_heating_flow"]).sum()
    for ratings in known.terminals.values():
        water_w += TERMINAL_W_M2 * (ratings["hot_water"] * floor_m2).sum()
    return known._replace(
        floor_m2=floor_m2,
        design_flow_m3s=design,
        max_flow_m3s=design * headroom,
        min_fraction=least / headroom,
        heating_fraction=heating / headroom,
        electric_reheat_w=overridden(REHEAT_LIFT_K * stream, known.electric_reheat_w),
        boiler_w=overridden(p["boiler_size"] * water_w, known.boiler_w),
        terminals={name: ratings | {"floor_m2": floor_m2} for name, ratings in known.terminals.items()},
        sources={name: ratings | {"floor_m2": floor_m2.sum()} for name, ratings in known.sources.items()},
        step_s=jnp.float32(step_s),
        params=p,
    )
