"""From parameters to the capacities and conductances that both solvers use."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.physics.envelope.geometry import Layout
from bldgctl.physics.envelope.loads import Sources
from bldgctl.physics.envelope.neighbours import PerPair
from bldgctl.physics.prior import Params
from bldgctl.physics.signals import AIR_J_M3K, PerZone, Scalar

INDOOR_FILM_W_M2K = 8.0
OUTDOOR_FILM_W_M2K = 22.0
RADIANT_W_M2K = 4.8
"""The long-wave part of either film: 4 sigma T³ at an emissivity of about 0.85."""
MIXING_W_MK = 100.0
"""Room air conducts as it mixes: this is an eddy diffusivity of 0.08 m²/s."""
PAPER_AIR_W_MK = 50.0


class Fabric(NamedTuple):
    """Capacities (`_j`) are in J/K and conductances (`_g`) in W/K for a whole zone, except for walls,
    whose resistance (`_r`) and capacity are for a square metre.
    """

    size: PerZone
    """Factor on all of a zone's areas; 1 where a drawing gives them."""
    air_j: PerZone
    mass_j: PerZone
    roof_j: PerZone
    mass_g: PerZone
    window_g: PerZone
    leak_g: PerZone
    ground_g: PerZone
    ceiling_g: PerZone
    roof_g: PerZone
    link_g: PerPair
    """Between the masses of two zones."""
    door_g: PerPair
    """Between their air."""
    pooled: Float[Array, "pool Z"]
    """The same for schematic boxes, as in `Layout.pooled_m`."""
    wall_r: PerZone
    wall_j: Scalar
    partition_r: Scalar
    partition_j: Scalar
    indoor_film_r: Scalar
    outdoor_film_r: Scalar
    radiant: Scalar
    """Share of an indoor surface's exchange that is long-wave, with the zone's mass; the rest is with air."""
    air_w_mk: Scalar
    swap_prob: Scalar
    swap_radius_m: Scalar
    settling: Scalar
    """Share of a reading's correction to the air that is also made to the mass."""
    sources: Sources


def zone_size(params: Params, layout: Layout) -> PerZone:
    return jnp.where(layout.drawn > 0, 1.0, params.get("size", 1.0) * params["zone_size"])


def fabric(params: Params, layout: Layout, working_hours: Float[Array, "24"]) -> Fabric:
    """The physics is that of the parameters given. `working_hours` is 1 at each full hour of comfort."""
    return _paper(params, layout) if "swap_prob" in params else _full(params, layout, working_hours)


def _full(p: Params, layout: Layout, working_hours: Array) -> Fabric:
    size = zone_size(p, layout)
    floor, roof, envelope = layout.floor_m2 * size, layout.roof_m2 * size, p["zone_envelope"]
    glazed = layout.glazed_m2.sum(1)
    opaque = 1 - glazed / jnp.maximum(layout.facade_m2, 1e-3)
    half_roof_r = p["roof_resistance"] / envelope / 2
    side = jnp.sqrt(size * p["neighbour_conductance"]) * p["zone_contact"]
    leak_g = AIR_J_M3K * layout.air_m3 * size * p["infiltration"] / 3600 * envelope * p["zone_leak"]
    return Fabric(
        size=size,
        air_j=AIR_J_M3K * layout.air_m3 * size * (1 + (p["furniture"] - 1) * p["zone_furniture"]),
        mass_j=floor * p["mass_capacity"] * p["zone_mass"],
        roof_j=roof * p["roof_capacity"],
        mass_g=floor * p["mass_coupling"] * p["zone_coupling"],
        window_g=glazed * size * p["window_conductance"] * envelope,
        leak_g=leak_g,
        ground_g=layout.ground_m2 * size * p["ground_conductance"] * p["zone_ground"],
        ceiling_g=roof / (half_roof_r + 1 / INDOOR_FILM_W_M2K),
        roof_g=roof / (half_roof_r + 1 / OUTDOOR_FILM_W_M2K),
        link_g=layout.stacked_m2 * p["floor_conductance"]
        + layout.contact_m2 * side[layout.neighbours.zone] * side[layout.neighbours.other],
        door_g=layout.contact_m2
        * p["door_conductance"]
        * jnp.sqrt(size[layout.neighbours.zone] * size[layout.neighbours.other]),
        pooled=layout.pooled_m * side,
        wall_r=p["wall_resistance"] / envelope / opaque,
        wall_j=p["wall_capacity"],
        partition_r=p["partition_resistance"],
        partition_j=p["partition_capacity"],
        settling=p["settling"],
        sources=Sources(
            north_deg=p["north"],
            aperture_m2=layout.glazed_m2 * size[:, None] * p["solar_gain"] * p["zone_solar"],
            solar_to_air=p["solar_to_air"],
            sun_m2k_w=p["absorptance"] / OUTDOOR_FILM_W_M2K,
            sky_share=jnp.float32(RADIANT_W_M2K / OUTDOOR_FILM_W_M2K),
            ground_c=p["ground_temperature"],
            ground_swing_k=p["ground_swing"],
            base_w=floor * (p["base_gain"] + p["zone_base"]),
            scheduled_m2=floor * p["zone_gain"],
            schedule_w_m2=p["schedule"] + p["workday_gain"] * jnp.stack([0 * working_hours, working_hours]),
            occupied_leak_g=leak_g * (p["occupied_infiltration"] - 1),
            day_off_w_m2=p["day_off_gain"],
            person_w=p["person_gain"],
            metered=p["metered_gain"],
            gains_to_air=p["gains_to_air"],
        ),
        **_scalars(
            indoor_film_r=1 / INDOOR_FILM_W_M2K,
            outdoor_film_r=1 / OUTDOOR_FILM_W_M2K,
            radiant=RADIANT_W_M2K / INDOOR_FILM_W_M2K,
            air_w_mk=MIXING_W_MK,
            swap_prob=0.5,
            swap_radius_m=3.0,
        ),
    )


def _paper(p: Params, layout: Layout) -> Fabric:
    """Air and walls alone: no mass, roof, ground, window, leak, sun or occupant."""
    none, cell = jnp.zeros_like(layout.floor_m2), layout.cell_m
    unheated = _scalars(north_deg=0, solar_to_air=0, sun_m2k_w=0, sky_share=0, ground_c=0, ground_swing_k=0)
    unused = _scalars(day_off_w_m2=0, person_w=0, metered=0, gains_to_air=0)
    return Fabric(
        size=none + 1,
        air_j=AIR_J_M3K * layout.air_m3,
        mass_j=none + 1,
        **dict.fromkeys(("roof_j", "mass_g", "window_g", "leak_g", "ground_g", "ceiling_g", "roof_g"), none),
        link_g=jnp.zeros_like(layout.contact_m2),
        door_g=jnp.zeros_like(layout.contact_m2),
        pooled=jnp.zeros_like(layout.pooled_m),
        wall_r=none + 2 * cell / p["exterior_cv_conductivity"],
        wall_j=2 * cell * p["exterior_cv_density"] * p["exterior_cv_heat_capacity"],
        partition_r=cell / p["interior_wall_cv_conductivity"],
        partition_j=cell * p["interior_wall_cv_density"] * p["interior_wall_cv_heat_capacity"],
        outdoor_film_r=1 / p["convection_coefficient"],
        swap_prob=p["swap_prob"],
        swap_radius_m=p["swap_radius"] * cell,
        sources=Sources(
            aperture_m2=jnp.zeros_like(layout.glazed_m2),
            base_w=none,
            occupied_leak_g=none,
            scheduled_m2=none,
            schedule_w_m2=jnp.zeros((2, 24)),
            **unheated,
            **unused,
        ),
        **_scalars(indoor_film_r=0, radiant=0, air_w_mk=PAPER_AIR_W_MK, settling=0),
    )


def _scalars(**values: float) -> dict[str, Any]:
    return {name: jnp.float32(value) for name, value in values.items()}
