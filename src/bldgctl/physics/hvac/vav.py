"""A variable-air-volume box with reheat, under the dual-maximum logic of ASHRAE Guideline 36.

Cooling opens the damper from the least flow to the most. Heating first warms the least flow up to the
highest discharge temperature, and then opens the damper as far as the heating flow.
"""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.building import fields as f
from bldgctl.physics.hvac.base import Kind, Plant, to_zones
from bldgctl.physics.hvac.thermostat import Demand
from bldgctl.physics.prior import Parameter, Table, Variation
from bldgctl.physics.signals import AIR_J_M3K, Action, Air, Inputs, PerHandler, PerZone

MIN_FLOW = 0.2
HEATING_FLOW = 0.5
"""With MIN_FLOW: shares of a box's design flow, before its logs say otherwise."""
MAX_DISCHARGE_C = 40.0


class Vav(Kind):
    name, label, place = "vav", "VAV box", "zone"
    keys = ("air_handler", "max_flow_m3s", "min_flow_fraction", "reheat", "reheat_w")
    fields = (f.AIRFLOW, f.DAMPER, f.REHEAT_VALVE, f.DISCHARGE_TEMPERATURE, f.REHEAT_POWER, f.HVAC_HEAT)
    aliases = ("vav", "box")
    parameters: ClassVar[Table] = {
        "airflow_scale": Parameter(1.0, 0.3, 3.0, "", "True airflow over what the sensors read", spread=0.1),
        "flow_headroom": Parameter(
            1.15, 1.0, 2.5, "", "A box's full flow over the most that was logged", spread=0.2, released=1
        ),
        "minimum_flow": Parameter(1.0, 0.1, 5.0, "", "Factor on least flows that are not declared"),
        "setback_minimum": Parameter(
            0.8, 0.0, 1.5, "", "Share of the least flow kept outside comfort hours", log=False, released=0.5
        ),
        "reheat_effectiveness": Parameter(0.4, 0.02, 0.9, "", "Effectiveness of hot-water reheat coils"),
        "duct_rise": Parameter(
            0.0, -2.0, 4.0, "K", "Warming of supply air in the ducts", log=False, spread=0.7
        ),
        "sequenced": Parameter(
            1.0, 1.0, 1.0, "", "1 raises reheat before flow; 0 raises both together", log=False, released=0
        ),
        "zone_airflow": Variation(0.25, "Factor on a box's true airflow"),
        "zone_headroom": Variation(0.15, "Factor on a box's full flow, unless it is declared", firm=True),
        "zone_minimum": Variation(0.3, "Factor on a box's least flow, unless it is declared"),
        "zone_heating_flow": Variation(0.3, "Factor on a box's flow at full heating"),
        "zone_reheat": Variation(0.5, "Factor on a box's reheat"),
        "zone_discharge": Variation(3.0, "Change to a box's highest discharge temperature, in K", log=False),
        "zone_duct": Variation(0.7, "A box's further warming in the duct, in K", log=False, firm=True),
    }


KIND = Vav()


class Box(NamedTuple):
    """What each box can do in one step."""

    air_j_m3k: PerZone
    """Heat that a cubic metre of air carries for each kelvin, as the flow sensor counts it."""
    inlet_c: PerZone
    least_m3s: PerZone
    most_m3s: PerZone
    heating_m3s: PerZone
    coil_k: PerZone
    """The rise that a hot-water coil gives with its valve open."""
    element_w: PerZone
    """Of electric reheat."""
    ceiling_k: PerZone
    """The highest rise allowed."""
    full_reheat_w: PerZone

    def heat(self, flow_m3s: PerZone, reheat_w: PerZone | float, zone_c: PerZone) -> PerZone:
        return self.air_j_m3k * flow_m3s * (self.inlet_c - zone_c) + reheat_w


def true_flow(plant: Plant) -> PerZone:
    """Each box's true flow over what its sensor reads."""
    return plant.params["airflow_scale"] * plant.params["zone_airflow"]


def duct_rise(plant: Plant) -> PerZone:
    return plant.params["duct_rise"] + plant.params["zone_duct"]


def coil_rise(plant: Plant, water_c: Array, inlet_c: Array) -> Array:
    effectiveness = jnp.minimum(plant.params["reheat_effectiveness"] * plant.params["zone_reheat"], 0.95)
    return plant.water_reheat * effectiveness * jnp.maximum(water_c - inlet_c, 0)


def element(plant: Plant) -> PerZone:
    return plant.electric_reheat_w * plant.params["zone_reheat"]


def limits(plant: Plant, action: Action, running: PerHandler, supply_c: PerHandler, inputs: Inputs) -> Box:
    p, inlet_c = plant.params, to_zones(plant, supply_c) + duct_rise(plant)
    full = plant.max_flow_m3s * to_zones(plant, running)
    most = full * jnp.sqrt(to_zones(plant, jnp.maximum(action.pressure, 1e-3)) + 1e-12)
    share = plant.min_fraction * action.min_flow * jnp.where(inputs.comfort > 0, 1, p["setback_minimum"])
    least = jnp.minimum(full * share, most)
    heating = jnp.clip(full * plant.heating_fraction, least, most)
    air_j_m3k, coil_k = AIR_J_M3K * true_flow(plant), coil_rise(plant, action.water_c, inlet_c)
    ceiling_k = jnp.maximum(MAX_DISCHARGE_C + p["zone_discharge"] - inlet_c, 0)
    allowed_w = jnp.minimum(air_j_m3k * heating * ceiling_k, plant.reheat_limit_w)
    return Box(
        air_j_m3k=air_j_m3k,
        inlet_c=inlet_c,
        least_m3s=least,
        most_m3s=most,
        heating_m3s=heating,
        coil_k=coil_k,
        element_w=element(plant),
        ceiling_k=ceiling_k,
        full_reheat_w=jnp.minimum(air_j_m3k * heating * coil_k + element(plant), allowed_w),
    )


def deliver(plant: Plant, box: Box, demand: Demand, heating_c: PerZone, helps: Array) -> Air:
    """The flow and reheat for a demand. `helps` is false where more air would cool a zone that wants heat."""
    least, heat = box.least_m3s, demand.heat
    opened = least + jnp.where(helps, heat, 0) * (box.heating_m3s - least)
    together_w = box.full_reheat_w * jnp.minimum(heat, opened / (box.heating_m3s + 1e-9))

    # In sequence, the zone gets heat in proportion to its demand, with as little air as can carry that.
    idle_w = box.heat(least, 0.0, heating_c)
    wanted_w = idle_w + heat * (box.heat(box.heating_m3s, box.full_reheat_w, heating_c) - idle_w)
    rise_k = jnp.minimum(jnp.where(box.element_w > 0, jnp.inf, box.coil_k), box.ceiling_k)
    carried = box.air_j_m3k * jnp.maximum(box.inlet_c + rise_k - heating_c, 0.1)
    needed = jnp.where(helps & (heat > 0), jnp.clip(wanted_w / carried, least, box.heating_m3s), least)
    available_w = jnp.minimum(box.full_reheat_w, box.air_j_m3k * needed * rise_k)
    sequenced_w = jnp.where(helps, wanted_w - box.heat(needed, 0.0, heating_c), heat * available_w)

    sequenced = plant.params["sequenced"] > 0
    flow = jnp.where(sequenced, needed, opened) + demand.cool * (box.most_m3s - least)
    reheat_w = jnp.where(sequenced, jnp.clip(sequenced_w, 0, available_w), together_w)
    reheat_w *= jnp.where(
        plant.water_reheat > 0,
        jnp.minimum(1, plant.boiler_w / ((plant.water_reheat * reheat_w).sum() + 1e-3)),
        1,
    )
    open_w = box.air_j_m3k * flow * box.coil_k + box.element_w
    valve = jnp.where(sequenced, reheat_w / (open_w + 1e-3), heat)
    discharge_c = box.inlet_c + reheat_w / (box.air_j_m3k * flow + 1e-9)
    return Air(
        flow_m3s=flow,
        reheat_w=reheat_w,
        discharge_c=discharge_c,
        damper=flow / (box.most_m3s + 1e-9),
        valve=valve,
    )
