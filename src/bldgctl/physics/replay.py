"""Running a thermal model on what a building recorded.

Where airflow or heat was recorded, it drives the zone. Elsewhere the simulated thermostat does.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bldgctl.physics import hvac
from bldgctl.physics.signals import AIR_J_M3K, Action, Air, Inputs, PerZone, Power
from bldgctl.physics.simulator import Model

Series = Float[Array, "T Z"]

OPENING_WIDTH_K = 0.5


class LoggedSeries(NamedTuple):
    """A building's logs, with NaN for gaps and None for what it does not log at all."""

    zone_c: Series
    supply_c: Float[Array, "T A"]
    water_c: Float[Array, "T"]
    on: Float[Array, "T A"]
    flow_m3s: Series | None = None
    shared_m3s: Series | None = None
    """The flow of the floor or air handler that the zone shares with others."""
    opening_c: Series | None = None
    """For shared flow: the recorded cooling setpoint."""
    discharge_c: Series | None = None
    valve: Series | None = None
    radiator: Series | None = None
    heat_w: Series | None = None
    thermostat: Bool[Array, "T Z"] | None = None
    """Where nothing recorded can drive a zone that has a VAV."""


class Trace(NamedTuple):
    zone_c: Series
    """As the zone's sensor would read."""
    heat_w: Series
    power: Power


class _Drive(NamedTuple):
    flow_m3s: PerZone
    shared_m3s: PerZone | None
    opening_c: PerZone
    entering_c: PerZone
    added_w: PerZone
    reheat_k: PerZone
    """The part of the air's rise that the coil paid for; the duct gave the rest."""
    reheat_w: PerZone
    """The part of `added_w` that is electric reheat."""


def _drive(plant: hvac.Plant, recorded: LoggedSeries) -> _Drive:
    p = plant.params

    def delayed(series: Series) -> Series:
        return series + p["input_delay"] * (jnp.concatenate([series[:1], series[:-1]]) - series)

    def known(series: Series | None, otherwise: Any = 0.0) -> Series:
        if series is None:
            return jnp.broadcast_to(otherwise, recorded.zone_c.shape)
        return jnp.where(jnp.isnan(series), otherwise, jnp.nan_to_num(series))

    supply, valve = hvac.to_zones(plant, recorded.supply_c), known(recorded.valve)
    lift = (
        plant.water_reheat
        * hvac.reheat_effectiveness(plant)
        * jnp.maximum(recorded.water_c[:, None] - supply, 0)
    )
    electric = valve * plant.electric_reheat_w * p["zone_reheat"]
    entering, duct = known(recorded.discharge_c, supply + valve * lift), jnp.zeros(())
    if recorded.discharge_c is not None:
        electric *= jnp.isnan(recorded.discharge_c)
        duct = ~jnp.isnan(recorded.discharge_c) * (p["duct_rise"] + p["zone_duct"])
    radiators = known(recorded.radiator) * p["radiator_output"] * p["zone_radiator"] * plant.floor_m2
    scale = p["airflow_scale"]
    return _Drive(
        flow_m3s=delayed(known(recorded.flow_m3s)) * scale * p["zone_airflow"],
        shared_m3s=None if recorded.shared_m3s is None else delayed(known(recorded.shared_m3s)) * scale,
        opening_c=known(recorded.opening_c, p["opening_temperature"]),
        entering_c=delayed(entering),
        added_w=delayed(known(recorded.heat_w) + electric + radiators),
        reheat_k=jnp.maximum(entering - supply - duct, 0),
        reheat_w=electric,
    )


def advance(
    model: Model,
    peers: Float[Array, "Z Z"],
    state: Any,
    inputs: Inputs,
    recorded: LoggedSeries,
    readings: int,
) -> tuple[Any, Trace]:
    """Step the thermal state through every row. It is corrected by the first `readings` rows of zone
    temperatures, and sees none of the others. `peers` is 1 for two zones that share a recorded flow.
    """
    thermal, plant = model
    p = plant.params
    rows = len(recorded.zone_c)
    seen = jnp.where(jnp.arange(rows)[:, None] < readings, recorded.zone_c, jnp.nan)
    count = jnp.cumsum(~jnp.isnan(seen), 0)
    trust = count > 1
    if not getattr(
        thermal, "needs_warm_up", False
    ):  # then a zone is held at its first reading until that comes
        seen = jnp.where(count > 0, seen, jnp.take_along_axis(seen, jnp.argmax(count > 0, 0)[None], 0))
    action = Action(recorded.water_c, recorded.supply_c, recorded.on, jnp.ones_like(recorded.on))

    def step(state: Any, row: Any) -> tuple[Any, tuple[Array, Array, Array, Array]]:
        loads, drive, seen, trust, thermostat, action, inputs, key = row
        drift = thermal.free_response(state, loads)
        supply = hvac.to_zones(plant, action.supply_c)
        flow, entering, added = drive.flow_m3s, drive.entering_c, drive.added_w
        if drive.shared_m3s is not None:
            too_warm = thermal.temperature(state) + p["zone_offset"] - drive.opening_c
            opening = 1 + (p["opening_ratio"] - 1) * jax.nn.sigmoid(too_warm / OPENING_WIDTH_K)
            weight = plant.max_flow_m3s * p["zone_airflow"] * opening
            flow += drive.shared_m3s * weight / (weight @ peers + 1e-9)
        reheat = AIR_J_M3K * flow * drive.reheat_k + drive.reheat_w
        if thermostat is not None:
            air = hvac.thermostats(plant, drift, action, action.supply_c, inputs)
            simulated = (air.flow_m3s, supply, air.reheat_w, air.reheat_w)
            flow, entering, added, reheat = (
                jnp.where(thermostat, *pair)
                for pair in zip(simulated, (flow, entering, added, reheat), strict=True)
            )
        heat = hvac.delivered_heat(drift, flow, entering, added)
        state = thermal.finish(drift, heat, key)
        if readings:
            reading = jnp.where(jnp.isnan(seen), jnp.nan, jnp.nan_to_num(seen) - p["zone_offset"])
            state = thermal.assimilate(state, reading, trust)
        return state, (thermal.temperature(state), heat, flow, reheat)

    keys = jax.random.split(jax.random.key(0), rows) if getattr(thermal, "random", False) else None
    series = (jax.vmap(thermal.loads)(inputs), _drive(plant, recorded), seen, trust, recorded.thermostat)
    state, stepped = jax.lax.scan(step, state, (*series, action, inputs, keys))
    zone_c, heat, flow, reheat = stepped
    air = Air(flow, reheat, flow, flow)
    power = jax.vmap(hvac.power, (None, 0, 0, 0, 0, 0))(
        plant, air, zone_c, action, action.supply_c, inputs.outside_c
    )
    return state, Trace(zone_c + p["zone_offset"], heat, power)


def first_state(model: Model, inputs: Inputs, recorded: LoggedSeries, readings: int) -> Any:
    """The steady state under the mean readings and loads of the first `readings` rows."""
    seen = recorded.zone_c[:readings]
    zone_c = jnp.nanmean(seen, 0)
    zone_c = jnp.where(jnp.isnan(zone_c), jnp.nan_to_num(jnp.nanmean(seen), nan=22.0), zone_c)
    loads = jax.vmap(model.thermal.loads)(jax.tree.map(lambda series: series[:readings], inputs))
    mean = jax.tree.map(lambda series: series.mean(0), loads)
    return model.thermal.start(zone_c - model.plant.params["zone_offset"], mean)


def fill_missing_warm_up(inputs: Inputs, recorded: LoggedSeries, day: int) -> tuple[Inputs, LoggedSeries]:
    """Where the logs begin too late to settle on, take the missing past to be like the `day` rows after it.

    Zone temperatures are not copied. A model that `needs_warm_up` runs free through those rows. That gives
    its mass the lead or lag of that time of day. It is then shifted whole to the first reading.
    """
    row, first = jnp.arange(len(recorded.zone_c)), jnp.argmax(~jnp.isnan(recorded.zone_c).all(1))
    like = jnp.where(row < first, first + (row - first) % jnp.minimum(day, len(row) - first), row)
    inputs, copied = jax.tree.map(lambda series: jnp.asarray(series)[like], (inputs, recorded))
    return inputs, copied._replace(zone_c=recorded.zone_c)


def forecast(
    model: Model, peers: Float[Array, "Z Z"], inputs: Inputs, recorded: LoggedSeries, start: int
) -> Trace:
    """Settle on the rows up to and including `start`, then run free. The trace begins with that row."""
    if getattr(model.thermal, "needs_warm_up", False):
        inputs, recorded = fill_missing_warm_up(inputs, recorded, start)
    state = first_state(model, inputs, recorded, start + 1)
    trace = advance(model, peers, state, inputs, recorded, start + 1)[1]
    return jax.tree.map(lambda series: series[start:], trace)
