"""The plant as a whole: pipes and pumps, and the sources that meet the coils' loads."""

import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.physics.hvac.air_handler import FAN_EFFICIENCY
from bldgctl.physics.hvac.base import Conditions, Plant, overridden, running, to_handlers
from bldgctl.physics.hvac.kinds import SOURCES
from bldgctl.physics.prior import Parameter, Table
from bldgctl.physics.signals import AIR_J_M3K, Scalar, Use

PUMP_J_M3 = 150e3 / 0.6
"""A head of 150 kPa at an efficiency of 0.6."""
WATER_J_M3K = 985.0 * 4180.0
PLANT_ROOM_C = 20.0
START_W_M2 = 0.5
"""Below about this load, the hot-water pump cycles."""
TERMINAL_W_M2 = 60.0
"""A nominal full load for terminals other than VAV boxes."""

PARAMETERS: Table = {
    "pipe_loss": Parameter(0.02, 0.0005, 0.5, "W/m2K", "Loss from hot-water pipes, for each m2 of floor"),
    "pump_head": Parameter(1.0, 0.1, 10.0, "", "Factor on the hot-water pump's head of 150 kPa"),
    "pump_running_power": Parameter(
        0.02, 0.001, 5.0, "W/m2", "Its fixed power while heat is used", released=0
    ),
}


def hot_water(plant: Plant, now: Conditions, coils_w: Scalar) -> Use:
    """What the sources and the pump draw for the coils' load and the pipes' loss."""
    p, area = plant.params, plant.floor_m2.sum()
    warmth = jnp.maximum(now.water_c - PLANT_ROOM_C, 0)
    load_w = coils_w + (plant.boiler_w > 0) * p["pipe_loss"] * area * warmth
    # Water returns having lost a fifth of its excess over the plant room.
    pump_w = p["pump_head"] * PUMP_J_M3 * load_w / (WATER_J_M3K * jnp.maximum(warmth / 5, 1))
    pump_w += p["pump_running_power"] * area * running(coils_w, START_W_M2 * area)
    use = Use(pump_w=pump_w, hot_water_w=load_w - coils_w)
    for name, share_w in _staged(plant, [n for n in plant.sources if SOURCES[n].heats], "capacity_w", load_w):
        use = use.plus(SOURCES[name].heat(plant.sources[name], p, now, share_w))
    return use


def chilled_water(plant: Plant, now: Conditions, load_w: Scalar) -> Use:
    """What the sources draw for the cooling coils' load."""
    use, names = Use(), [name for name in plant.sources if SOURCES[name].cools]
    for name, share_w in _staged(plant, names, "cooling_capacity_w", load_w):
        use = use.plus(SOURCES[name].cool(plant.sources[name], plant.params, now, share_w))
    return use


def _staged(plant: Plant, names: list[str], rating: str, load_w: Scalar) -> list[tuple[str, Array]]:
    """Each source takes what it is rated for, and the last takes the rest."""
    names, shares = sorted(names, key=lambda name: SOURCES[name].rank), []
    for name in names:
        most_w = load_w if name == names[-1] else overridden(load_w, plant.sources[name].get(rating))
        shares.append((name, jnp.minimum(load_w, most_w)))
        load_w = load_w - shares[-1][1]
    return shares


def design_power(plant: Plant) -> tuple[Scalar, Scalar]:
    """Electricity and gas at a nominal full load: full flow cooled or heated by 12 K, or all reheat on."""
    p = plant.params
    flow = to_handlers(plant, plant.max_flow_m3s)
    coil = 12 * AIR_J_M3K * flow
    fans = flow.sum() * (p["fan_static_pressure"] + p["fan_friction"]) / FAN_EFFICIENCY
    fans += (p["standby_power"] + p["fan_running_power"]) * to_handlers(plant, plant.floor_m2).sum()
    others = TERMINAL_W_M2 * sum(
        (units["present"] * plant.floor_m2).sum() for units in plant.terminals.values()
    )
    heaters = plant.electric_reheat_w.sum() + (plant.electric_heating * coil).sum()
    gas = (plant.boiler_w + (plant.gas_heating * coil).sum()) / p["burner_efficiency"]
    return fans + jnp.maximum((coil.sum() + others) / p["cooling_cop"], heaters), gas
