"""The paper's 3C reward (comfort, cost and carbon), with its air-quality term."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bldgctl.control.env.tariffs import Rates
from bldgctl.control.settings import Settings
from bldgctl.physics.hvac import Plant, design_power
from bldgctl.physics.signals import Inputs, PerZone, Scalar

STIFFNESS = 4.3
"""Slope of the comfort loss, in 1/K."""
HALF_LOSS_K = 0.5
COMFORT_GAIN = 1.5
EDGE_K = 0.03
"""Width over which the smooth loss rounds the jump at the edge of the band."""


class Objective(NamedTuple):
    weights: Array
    """Of comfort, cost, carbon and air quality. They sum to 1."""
    design_w: Array
    """Electricity and gas at full load."""


class Score(NamedTuple):
    """The reward of a step, its four terms (0 at best, and -1 at full loss or load), and what it used."""

    reward: Scalar
    comfort: Scalar
    cost: Scalar
    carbon: Scalar
    air_quality: Scalar
    cost_usd: Scalar
    carbon_kg: Scalar
    electricity_kwh: Scalar
    gas_kwh: Scalar
    discomfort_kh: Scalar
    """Degrees outside the band, as the mean over the people who are in, times hours."""


def objective(settings: Settings, plant: Plant) -> Objective:
    weights = jnp.array(list(settings.weights.model_dump().values()))
    return Objective(weights / weights.sum(), jnp.stack(design_power(plant)))


def excursion(inputs: Inputs, zone_c: PerZone) -> PerZone:
    """Degrees outside the band; negative inside it."""
    return jnp.maximum(inputs.heating_c - zone_c, zone_c - inputs.cooling_c)


def zone_loss(outside_k: PerZone, smooth: bool = False) -> PerZone:
    """From 0 to 1. The smooth form has a useful gradient at the band's edge and far beyond it."""
    loss = jax.nn.sigmoid(STIFFNESS * (outside_k - HALF_LOSS_K))
    if smooth:
        return loss * jax.nn.sigmoid(outside_k / EDGE_K) + 0.05 * jax.nn.relu(outside_k - 1)
    return jnp.where(outside_k > 0, loss, 0)


def score(
    objective: Objective,
    rates: Rates,
    inputs: Inputs,
    zone_c: PerZone,
    electricity_w: Scalar,
    gas_w: Scalar,
    hours: float,
    *,
    demand_usd: Scalar | float = 0.0,
    stale_air: Scalar | float = 0.0,
    smooth: bool = False,
) -> Score:
    """Score one step of `hours`, or a series of them. Zones whose temperature is NaN are left out."""
    known = ~jnp.isnan(zone_c)
    people = jnp.where(known, inputs.people, 0)
    share = people / jnp.maximum(people.sum(-1, keepdims=True), 1e-9)
    outside_k = jnp.where(known, excursion(inputs, zone_c), 0)
    loss = COMFORT_GAIN * (share * zone_loss(outside_k, smooth)).sum(-1)
    comfort = -(loss if smooth else jnp.minimum(loss, 1))

    kwh = jnp.stack([electricity_w, gas_w], -1) * hours / 1000
    full_kwh = objective.design_w * hours / 1000
    usd, kg = (rates.usd * kwh).sum(-1) + demand_usd, (rates.kg * kwh).sum(-1)

    def relative(used: Scalar, scale: Array) -> Scalar:
        full = (scale * full_kwh).sum(-1)
        return jnp.where(full > 0, -used / jnp.maximum(full, 1e-12), 0)

    air_quality = jnp.zeros_like(comfort) - stale_air
    terms = comfort, relative(usd, rates.scale_usd), relative(kg, rates.scale_kg), air_quality
    reward = (jnp.stack(terms, -1) * objective.weights).sum(-1)
    discomfort = hours * (share * jnp.maximum(outside_k, 0)).sum(-1)
    return Score(reward, *terms, usd, kg, kwh[..., 0], kwh[..., 1], discomfort)
