"""The paper's 3C reward (comfort, cost and carbon), with its air-quality term."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bldgctl.control.env.readings import Band, Readings
from bldgctl.control.env.scenario import Exogenous
from bldgctl.control.env.site import Site
from bldgctl.control.env.tariffs import Rates
from bldgctl.control.settings import Settings
from bldgctl.physics.signals import Inputs, PerHandler, PerZone, Scalar

STIFFNESS = 4.3
"""Slope of the comfort loss, in 1/K."""
HALF_LOSS_K = 0.5
COMFORT_GAIN = 1.5
EDGE_K = 0.1
"""The paper's loss jumps by 0.104 at the edge of the band, where a thermostat with integral action holds its
zone. Ours rises smoothly to the paper's over this width, which is also what a zone sensor can resolve.
"""
PLANNED_KH = 2.0
"""What a planner pays for a kelvin-hour of exposure, in hours at full load: about 2% of four weeks' bill."""


class Objective(NamedTuple):
    weights: Array
    """Of comfort, cost, carbon and air quality. They sum to 1."""
    weighted: Scalar
    """1 if the owner chose the weights. Otherwise policies aim at dollars, and only report the reward."""
    design_w: Array
    """Electricity and gas at full load."""
    design_usd_h: Scalar
    """What that costs at the tariff's base rates."""
    air_m3s: Array
    """The outside air that is needed for a person, and for a square metre."""
    stiffness: Scalar
    """Of the air-quality term."""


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


def objective(settings: Settings, site: Site) -> Objective:
    weights, rule = np.array(list(settings.weights.model_dump().values())), settings.ventilation
    tariff, design_w = settings.tariff, np.asarray(site.design_w)
    prices = np.maximum([tariff.electricity_usd_per_kwh.rate, tariff.gas_usd_per_kwh.rate], 0.01)
    parts = {
        "weights": weights / weights.sum(),
        "weighted": bool(settings.weights.model_fields_set),
        "design_w": design_w,
        "design_usd_h": max(prices @ design_w / 1000, 1e-6),
        "air_m3s": [rule.l_s_per_person / 1000, rule.l_s_per_m2 / 1000],
        "stiffness": rule.stiffness,
    }
    return Objective(**{name: jax.device_put(np.asarray(value, np.float32)) for name, value in parts.items()})


def excursion(inputs: Inputs | Band, zone_c: PerZone) -> PerZone:
    """Degrees outside the band; negative inside it."""
    return jnp.maximum(inputs.heating_c - zone_c, zone_c - inputs.cooling_c)


def zone_loss(outside_k: PerZone) -> PerZone:
    """From 0, inside the band, to 1."""
    edge = jnp.clip(outside_k / EDGE_K, 0, 1)
    return edge**2 * (3 - 2 * edge) * jax.nn.sigmoid(STIFFNESS * (outside_k - HALF_LOSS_K))


def needed_m3s(objective: Objective, site: Site, people: PerZone) -> PerHandler:
    """ASHRAE 62.1's least outside air, and 0 for an air handler whose zones are empty."""
    present, area = people @ site.serves.T, site.serves @ site.floor_m2
    return jnp.where(present > 0, objective.air_m3s[0] * present + objective.air_m3s[1] * area, 0)


def demand_charge(
    row: Exogenous, electricity_w: Scalar, peak_w: Scalar, done: Array, left: Array, stride: int = 1
) -> tuple[Scalar, Scalar]:
    """The month's highest charged power after a step, and the dollars that the step adds.

    A run pays the share of a month's charge that it covers, as each new peak is set. It has `done` rows
    behind it and `left` to go.
    """
    since, until = row.month
    share = (jnp.minimum(since, done) + jnp.minimum(until, left)) / (since + until)
    before_w = jnp.where(since < stride, 0, peak_w)
    after_w = jnp.fmax(before_w, jnp.where(row.rates.demand_usd_kw > 0, electricity_w, 0))
    return after_w, row.rates.demand_usd_kw * jnp.maximum(share, 0) * (after_w - before_w) / 1000


def zone_discomfort_k(inputs: Inputs, readings: Readings) -> tuple[PerZone, PerZone]:
    """Each zone's degrees outside the band, and its share of the people who are in.

    A zone with no temperature is left out, and one with no head count has that of `inputs`.
    """
    known = ~jnp.isnan(readings.zone_c)
    people = jnp.where(known, _people(inputs, readings), 0)
    outside_k = jnp.where(known, jnp.maximum(excursion(inputs, readings.zone_c), 0), 0)
    return outside_k, people / jnp.maximum(people.sum(-1, keepdims=True), 1e-9)


def _people(inputs: Inputs, readings: Readings) -> PerZone:
    return jnp.where(jnp.isnan(readings.people), inputs.people, readings.people)


def score(
    objective: Objective,
    site: Site,
    rates: Rates,
    inputs: Inputs,
    readings: Readings,
    hours: float,
    demand_usd: Scalar | float = 0.0,
) -> Score:
    """Score the readings of one step of `hours`, or a series of them, wherever they came from.

    `inputs` gives the band. An air handler with no reading of outside air is not judged on it.
    """
    outside_k, share = zone_discomfort_k(inputs, readings)
    comfort = -jnp.minimum(COMFORT_GAIN * (share * zone_loss(outside_k)).sum(-1), 1)

    kwh = jnp.stack([readings.electricity_w, readings.gas_w], -1) * hours / 1000
    full_kwh = objective.design_w * hours / 1000
    usd, kg = (rates.usd * kwh).sum(-1) + demand_usd, (rates.kg * kwh).sum(-1)

    def relative(used: Scalar, scale: Array) -> Scalar:
        full = (scale * full_kwh).sum(-1)
        return jnp.where(full > 0, -used / jnp.maximum(full, 1e-12), 0)

    people, fresh = _people(inputs, readings), readings.outside_air_m3s
    met = jnp.nan_to_num(fresh) / jnp.maximum(needed_m3s(objective, site, people), 1e-6)
    present = jnp.where(jnp.isnan(fresh), 0, people @ site.serves.T)
    stale = (present * jax.nn.sigmoid(objective.stiffness * (1 - met))).sum(-1)
    air_quality = -stale / jnp.maximum(present.sum(-1), 1e-9)
    cost, carbon = relative(usd, rates.scale_usd), relative(kg, rates.scale_kg)
    return Score(
        reward=(jnp.stack([comfort, cost, carbon, air_quality], -1) * objective.weights).sum(-1),
        comfort=comfort,
        cost=cost,
        carbon=carbon,
        air_quality=air_quality,
        cost_usd=usd,
        carbon_kg=kg,
        electricity_kwh=kwh[..., 0],
        gas_kwh=kwh[..., 1],
        discomfort_kh=hours * (share * outside_k).sum(-1),
    )


def bill(objective: Objective, scored: Score, hours: float) -> Scalar:
    """What policies minimise, in hours at full load: dollars, or the reward where the owner weighed it."""
    energy = jnp.maximum(objective.weights[1] + objective.weights[2], 0.1)
    weighed = -scored.reward * hours / energy
    return jnp.where(objective.weighted > 0, weighed, scored.cost_usd / objective.design_usd_h)


def exposure_k(site: Site, row: Exogenous, zone_c: PerZone) -> Scalar:
    """Degrees outside the band, as if every desk were taken through all the hours when anyone may be in.

    Policies are trained and measures chosen on this, so that neither counts on the hour at which people come.
    """
    outside_k = jnp.nan_to_num(jnp.maximum(excursion(row.inputs, zone_c), 0))
    in_use = (row.inputs.comfort > 0) | (row.presence > 0) | (site.never_empty > 0)
    return (in_use * outside_k) @ site.heads / (site.heads.sum() + 1e-9)
