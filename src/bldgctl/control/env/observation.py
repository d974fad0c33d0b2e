"""The paper's observation, which the Gymnasium environment gives. Every value lies near -1 to 1."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.control.env import actions
from bldgctl.control.env.core import State, Task, situation
from bldgctl.control.env.readings import Readings, Situation
from bldgctl.control.env.scenario import HOUR, Exogenous, at, forecast
from bldgctl.control.env.site import Site

LIMIT = 10.0
COLDEST_C, TEMPERATURE_BINS, DAMPER_BINS = 12, 18, 5
OPEN = 0.95
"""A damper or valve beyond this can give no more."""

READS = tuple(name for name in Readings._fields if name != "discharge_c")

Features = dict[str, Array]
Describe = Callable[[Situation], tuple[Features, Features]]
"""Gives the values that are common to the building, and those of each group of zones."""


class View(NamedTuple):
    """With the histogram, G and H are the same for every building. Series have more axes in front."""

    common: Float[Array, "G"]
    handlers: Float[Array, "A H"]
    weight: Float[Array, "A"]
    """Each air handler's share of the design airflow; 0 for one that only pads an array."""
    water: Float[Array, ""]
    """1 if anything uses hot water."""

    @property
    def vector(self) -> Array:
        return jnp.concatenate([self.common, self.handlers.ravel()])


def observe(task: Task, series: Exogenous, state: State) -> View:
    """What the Gymnasium environment observes."""
    return view_of(paper_features, present(task, series, state))


def present(task: Task, series: Exogenous, state: State) -> Situation:
    """The environment gives the weather and the people of the coming step, where a sensor has the last's."""
    seen, now = situation(task, series, state), at(series, state.row).inputs
    readings = seen.readings._replace(outside_c=now.outside_c, ghi=now.ghi, people=now.people)
    return replace(seen, readings=readings)


def view_of(describe: Describe, seen: Situation) -> View:
    common, own = describe(seen)
    site = seen.site
    size = site.groups @ (site.max_flow_m3s if len(site.serves) else site.floor_m2) + 1e-9
    return View(
        common=jnp.clip(jnp.concatenate([jnp.ravel(value) for value in common.values()]), -LIMIT, LIMIT),
        handlers=jnp.clip(jnp.stack([by_group(value) for value in own.values()], -1), -LIMIT, LIMIT),
        weight=size / size.sum(),
        water=site.boiler,
    )


def by_group(values: Any) -> Array:
    """The values of air handlers, or a 0 for the one group of a building that has none."""
    return values if len(values) else jnp.zeros(1)


def columns(describe: Describe, seen: Any, zones: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names of a view's common values, and of each group's. `seen` may hold shapes alone."""
    labels = {
        "zone_c_from": [str(COLDEST_C + number) for number in range(TEMPERATURE_BINS)],
        "damper_from": [str(100 * number // DAMPER_BINS) for number in range(DAMPER_BINS)],
    }
    common: list[str] = []
    handlers: list[str] = []

    def trace(seen: Situation) -> None:
        shared, own = describe(seen)
        handlers.extend(own)
        for name, value in shared.items():
            if name in labels:
                common.extend(f"{name}_{label}" for label in labels[name])
            else:
                common.extend([f"{zone}@{name}" for zone in zones] if value.ndim else [name])

    eqx.filter_eval_shape(trace, seen)
    return common, handlers


def _air(celsius: Array) -> Array:
    return (celsius - 20) / 10


def _shares(values: Array, counted: Array, bins: int) -> Array:
    """A histogram with bins of width 1 from 0, and outliers in the end bins."""
    counted = jnp.where(jnp.isnan(values), 0, counted)
    found = jnp.clip(jnp.floor(values), 0, bins - 1) == jnp.arange(bins)[:, None]
    return (found * counted).sum(-1) / jnp.where(jnp.isnan(values).all(), jnp.nan, counted.sum() + 1e-9)


def _mean(site: Site, values: Array) -> Array:
    """Over each air handler's zones, by design airflow. NaN is skipped, unless that leaves nothing."""
    weight = site.groups * jnp.where(jnp.isnan(values), 0, site.max_flow_m3s + 1e-9)
    return (weight * jnp.nan_to_num(values)).sum(-1) / (weight.sum(-1) + (site.groups.sum(-1) == 0))


def paper_features(seen: Situation) -> tuple[Features, Features]:
    site, series, read, band = seen.site, seen.series, seen.readings, seen.band
    now = seen.now.inputs
    if seen.observation.zones == "histogram":
        common = {
            "zone_c_from": _shares(read.zone_c - COLDEST_C, site.sensed, TEMPERATURE_BINS),
            "damper_from": _shares(read.damper * DAMPER_BINS, site.serves.sum(0), DAMPER_BINS),
        }
    else:
        boxed = site.serves.any(0)
        common = {
            "zone_c": jnp.where(site.sensed > 0, _air(read.zone_c), 0),
            "damper": jnp.where(boxed, read.damper, 0),
            "valve": jnp.where(boxed, read.valve, 0),
            "flow": jnp.where(boxed, read.flow_m3s / (site.max_flow_m3s + 1e-9), 0),
        }
    hour, weekday = 2 * jnp.pi * now.hour / 24, 2 * jnp.pi * now.weekday / 7
    full_w = site.design_w + 1e-9
    common |= {
        "outside_c": _air(read.outside_c),
        "sun": read.ghi / 1000,
        "hour_sin": jnp.sin(hour),
        "hour_cos": jnp.cos(hour),
        "weekday_sin": jnp.sin(weekday),
        "weekday_cos": jnp.cos(weekday),
        "workday": now.workday,
        "comfort": now.comfort,
        "comfort_in_1h": series.inputs.comfort[seen.row + HOUR],
        "occupancy": jnp.where(site.sensed > 0, read.people, 0).sum() / (site.heads.sum() + 1e-9),
        "water_setpoint_c": (seen.last.water_c - 60) / 25,
        "electricity": read.electricity_w / full_w[0],
        "gas": read.gas_w / full_w[1],
        "billed_peak": seen.peak_w / full_w[0],
    }
    for lead in seen.observation.weather_forecast_hours:
        ahead = forecast(at(series, seen.row + lead * HOUR), lead, site.heads)
        common |= {f"outside_c_in_{lead}h": _air(ahead.outside_c), f"sun_in_{lead}h": ahead.ghi / 1000}
    if leads := seen.observation.price_forecast_hours:
        for lead in (0, *leads):
            price = series.rates.usd[seen.row + lead * HOUR, 0]
            common[f"price_in_{lead}h"] = price / (seen.now.rates.scale_usd[0] + 1e-9) - 1

    def is_open(position: Array) -> Array:
        return _mean(site, jnp.where(jnp.isnan(position), jnp.nan, position > OPEN))

    flow = site.serves @ jnp.nan_to_num(read.flow_m3s)
    handlers = {
        "supply_setpoint_c": _air(seen.last.supply_c),
        "supply_c": _air(read.supply_c),
        "mixed_c": _air(read.mixed_c),
        "return_c": _air(read.return_c),
        "outside_air": jnp.where(flow > 0, read.outside_air_m3s / (flow + 1e-12), site.min_outside_air),
        "zone_c": _air(_mean(site, read.zone_c)),
        "too_cold_k": _mean(site, jnp.maximum(band.heating_c - read.zone_c, 0)),
        "too_hot_k": _mean(site, jnp.maximum(read.zone_c - band.cooling_c, 0)),
        "damper": _mean(site, read.damper),
        "dampers_open": is_open(read.damper),
        "valve": _mean(site, read.valve),
        "valves_open": is_open(read.valve),
    }
    for name in actions.fields(seen.actions):
        if name in ("on", "pressure"):
            handlers[name] = getattr(seen.last, name)
    return common, handlers
