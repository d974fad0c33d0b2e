"""What a policy sees. Every value is scaled to lie near -1 to 1."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bldgctl.control.env import actions
from bldgctl.control.env.core import State, Task, shifted
from bldgctl.control.env.scenario import HOUR, Exogenous, at, forecast
from bldgctl.physics.hvac import Plant

LIMIT = 10.0
COLDEST_C, TEMPERATURE_BINS, DAMPER_BINS = 12, 18, 5
OPEN = 0.95
"""A damper or valve beyond this can give no more."""

Features = dict[str, Array]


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
    common, handlers = _features(task, series, state)
    plant = task.model.plant
    flow = plant.serves @ plant.max_flow_m3s + 1e-9
    return View(
        jnp.clip(jnp.concatenate([jnp.ravel(value) for value in common.values()]), -LIMIT, LIMIT),
        jnp.clip(jnp.stack(list(handlers.values()), -1), -LIMIT, LIMIT),
        flow / flow.sum(),
        jnp.float32(plant.boiler_w > 0),
    )


def columns(task: Task, series: Exogenous, state: State, zones: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names of a view's common values, and of each air handler's."""
    labels = {
        "zone_c_from": [str(COLDEST_C + number) for number in range(TEMPERATURE_BINS)],
        "damper_from": [str(100 * number // DAMPER_BINS) for number in range(DAMPER_BINS)],
    }
    common: list[str] = []
    handlers: list[str] = []

    def trace(state: State) -> None:
        shared, own = _features(task, series, state)
        handlers.extend(own)
        for name, value in shared.items():
            if name in labels:
                common.extend(f"{name}_{label}" for label in labels[name])
            else:
                common.extend([f"{zone}@{name}" for zone in zones] if value.ndim else [name])

    jax.eval_shape(trace, state)
    return common, handlers


def _air(celsius: Array) -> Array:
    return (celsius - 20) / 10


def _shares(values: Array, counted: Array, bins: int) -> Array:
    """A histogram with bins of width 1 from 0, and outliers in the end bins."""
    counted = jnp.where(jnp.isnan(values), 0, counted)
    found = jnp.clip(jnp.floor(values), 0, bins - 1) == jnp.arange(bins)[:, None]
    return (found * counted).sum(-1) / jnp.where(jnp.isnan(values).all(), jnp.nan, counted.sum() + 1e-9)


def _mean(plant: Plant, values: Array) -> Array:
    """Over each air handler's zones, by design airflow. NaN is skipped, unless that leaves nothing."""
    weight = plant.serves * jnp.where(jnp.isnan(values), 0, plant.max_flow_m3s + 1e-9)
    return (weight * jnp.nan_to_num(values)).sum(-1) / (weight.sum(-1) + (plant.serves.sum(-1) == 0))


def _features(task: Task, series: Exogenous, state: State) -> tuple[Features, Features]:
    plant, row, last = task.model.plant, at(series, state.row), state.outputs
    now, air, power = shifted(row.inputs, state.shift_k), last.air, last.power
    if task.observation.zones == "histogram":
        common = {
            "zone_c_from": _shares(last.zone_c - COLDEST_C, task.sensed, TEMPERATURE_BINS),
            "damper_from": _shares(air.damper * DAMPER_BINS, plant.serves.sum(0), DAMPER_BINS),
        }
    else:
        flow = air.flow_m3s / (plant.max_flow_m3s + 1e-9)
        common = {"zone_c": task.sensed * _air(last.zone_c), "damper": air.damper, "valve": air.valve}
        common["flow"] = flow
    hour, weekday = 2 * jnp.pi * now.hour / 24, 2 * jnp.pi * now.weekday / 7
    full_w = task.objective.design_w + 1e-9
    common |= {
        "outside_c": _air(now.outside_c),
        "sun": now.ghi / 1000,
        **{"hour_sin": jnp.sin(hour), "hour_cos": jnp.cos(hour)},
        **{"weekday_sin": jnp.sin(weekday), "weekday_cos": jnp.cos(weekday)},
        "workday": now.workday,
        "comfort": now.comfort,
        "comfort_in_1h": series.inputs.comfort[state.row + HOUR],
        "occupancy": now.people.sum() / (task.heads.sum() + 1e-9),
        "water_setpoint_c": (state.action.water_c - 60) / 25,
        "electricity": power.electricity_w / full_w[0],
        "gas": power.gas_w / full_w[1],
        "billed_peak": state.peak_w / full_w[0],
    }
    for lead in task.observation.weather_forecast_hours:
        ahead = forecast(at(series, state.row + lead * HOUR), lead, task.heads)
        common |= {f"outside_c_in_{lead}h": _air(ahead.outside_c), f"sun_in_{lead}h": ahead.ghi / 1000}
    if leads := task.observation.price_forecast_hours:
        for lead in (0, *leads):
            price = series.rates.usd[state.row + lead * HOUR, 0]
            common[f"price_in_{lead}h"] = price / (row.rates.scale_usd[0] + 1e-9) - 1

    def is_open(position: Array) -> Array:
        return _mean(plant, jnp.where(jnp.isnan(position), jnp.nan, position > OPEN))

    handlers = {
        "supply_setpoint_c": _air(state.action.supply_c),
        "supply_c": _air(last.supply_c),
        "mixed_c": _air(power.mixed_c),
        "return_c": _air(power.return_c),
        "outside_air": power.outside_air,
        "zone_c": _air(_mean(plant, last.zone_c)),
        "too_cold_k": _mean(plant, jnp.maximum(now.heating_c - last.zone_c, 0)),
        "too_hot_k": _mean(plant, jnp.maximum(last.zone_c - now.cooling_c, 0)),
        "damper": _mean(plant, air.damper),
        "dampers_open": is_open(air.damper),
        "valve": _mean(plant, air.valve),
        "valves_open": is_open(air.valve),
    }
    for name in actions.fields(task.actions):
        if name in ("on", "pressure"):
            handlers[name] = getattr(state.action, name)
    return common, handlers
