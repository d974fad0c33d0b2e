"""Running the simulator's step on what a building recorded.

In a replay, recorded airflow and heat drive the zones, and the thermostats only fill the gaps. In the closed
loop the thermostats drive, under the recorded setpoints and fan hours.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bldgctl.physics import simulator
from bldgctl.physics.hvac import vav
from bldgctl.physics.hvac.base import Plant, overridden, to_zones
from bldgctl.physics.hvac.kinds import TERMINALS
from bldgctl.physics.hvac.zone import Logged, LoggedAir
from bldgctl.physics.signals import Action, Inputs, Outputs, PerZone
from bldgctl.physics.simulator import BuildingState, Model

Series = Float[Array, "T Z"]
Peers = Float[Array, "group Z"]
"""1 for the zones of each group that shares a recorded flow."""

OPENING_WIDTH_K = 0.5


class LoggedSeries(NamedTuple):
    """A building's logs, with NaN for gaps and None for what it does not log at all."""

    zone_c: Series
    supply_c: Float[Array, "T A"]
    supply_setpoint_c: Float[Array, "T A"]
    water_c: Float[Array, "T"]
    water_setpoint_c: Float[Array, "T"]
    on: Float[Array, "T A"]
    terminals: dict[str, dict[str, Series]]
    """By kind and field."""
    flow_m3s: Series | None = None
    shared_m3s: Series | None = None
    """The flow of the floor or air handler that the zone shares with others."""
    opening_c: Series | None = None
    """For shared flow: the recorded cooling setpoint."""
    discharge_c: Series | None = None
    valve: Series | None = None
    heat_w: Series | None = None
    thermostat: Bool[Array, "T Z"] | None = None
    """Where nothing recorded can drive a zone's VAV."""


class _Row(NamedTuple):
    inputs: Inputs
    loads: Any
    action: Action
    logged: Logged
    shared_m3s: PerZone | None
    opening_c: PerZone | None
    seen_c: PerZone
    trust: PerZone
    correcting: Array


def _delayed(plant: Plant, series: Series) -> Series:
    before = jnp.concatenate([series[:1], series[:-1]])
    now, gap = jnp.nan_to_num(series), jnp.isnan(series)
    change = jnp.where(gap | jnp.isnan(before), 0, jnp.nan_to_num(before) - now)
    return jnp.where(gap, jnp.nan, now + plant.params["input_delay"] * change)


def _for_replay(plant: Plant) -> Plant:
    """A calibration of format 1 was fitted with its scales on airflow applied to logged flows alone, and
    with no warming in the ducts. It replays so still. This is the plant that its thermostats had.
    """
    p = plant.params
    neutral = {"airflow_scale": 1, "zone_airflow": 1, "duct_rise": 0, "zone_duct": 0}
    return plant._replace(params=p | {n: jnp.where(p["sequenced"] > 0, p[n], v) for n, v in neutral.items()})


def _logged_air(plant: Plant, recorded: LoggedSeries) -> LoggedAir:
    none = jnp.zeros_like(recorded.zone_c)
    inlet_c, valve = (
        to_zones(plant, recorded.supply_c) + vav.duct_rise(plant),
        overridden(none, recorded.valve),
    )
    by_valve_c = inlet_c + valve * vav.coil_rise(plant, recorded.water_c[:, None], inlet_c)
    entering_c = overridden(by_valve_c, recorded.discharge_c)
    return LoggedAir(
        flow_m3s=_delayed(plant, overridden(none, recorded.flow_m3s)),
        entering_c=_delayed(plant, entering_c),
        electric_w=_delayed(plant, overridden(valve * vav.element(plant), recorded.discharge_c, 0.0)),
        reheat_k=jnp.maximum(entering_c - inlet_c, 0),
        heat_w=_delayed(plant, overridden(none, recorded.heat_w)),
        thermostat=recorded.thermostat,
    )


def _with_shared_flow(plant: Plant, peers: Peers, row: _Row, zone_c: PerZone) -> Logged:
    """Boxes with no flow sensor share a recorded flow by their size, and by how warm their zones are."""
    if row.shared_m3s is None or (air := row.logged.air) is None:
        return row.logged
    p = plant.params
    too_warm = zone_c + p["zone_offset"] - overridden(p["opening_temperature"], row.opening_c)
    weight = plant.design_flow_m3s * (
        1 + (p["opening_ratio"] - 1) * jax.nn.sigmoid(too_warm / OPENING_WIDTH_K)
    )
    total = (peers * (peers * weight * p["zone_airflow"]).sum(1, keepdims=True)).sum(0)
    flow = air.flow_m3s + row.shared_m3s * weight / (total + 1e-9)
    return row.logged._replace(air=air._replace(flow_m3s=flow))


def advance(
    model: Model,
    peers: Peers,
    state: BuildingState,
    inputs: Inputs,
    recorded: LoggedSeries,
    readings: int,
    closed_loop: bool = False,
    skip: int = 0,
) -> tuple[BuildingState, Outputs]:
    """Step through every row but the first `skip`. The state is corrected by the first `readings` rows of
    zone temperatures, and sees none of the others.
    """
    thermal, plant = model
    correcting = jnp.arange(len(recorded.zone_c)) < readings
    seen = jnp.where(correcting[:, None], recorded.zone_c, jnp.nan)
    row, first = jnp.arange(len(seen))[:, None], jnp.argmax(~jnp.isnan(seen), 0)
    if not thermal.needs_warm_up:  # then a zone is held at its first reading until that comes
        seen = jnp.where(row >= first, seen, jnp.take_along_axis(seen, first[None], 0))
    logged, shared, ones = Logged(running=recorded.on), None, jnp.ones_like(recorded.on)
    if not closed_loop:
        terminals = jax.tree.map(lambda series: _delayed(plant, series), recorded.terminals)
        model = Model(thermal, _for_replay(plant))
        air, rescaled = _logged_air(model.plant, recorded), vav.true_flow(plant) / vav.true_flow(model.plant)
        logged = Logged(
            recorded.on, recorded.supply_c, air._replace(flow_m3s=air.flow_m3s * rescaled), terminals
        )
        if recorded.shared_m3s is not None:
            shared = _delayed(plant, jnp.nan_to_num(recorded.shared_m3s)) * rescaled
    series = _Row(
        inputs=inputs,
        loads=jax.vmap(thermal.loads)(inputs),
        action=Action(
            water_c=recorded.water_setpoint_c if closed_loop else recorded.water_c,
            supply_c=recorded.supply_setpoint_c,
            on=recorded.on,
            pressure=ones,
            min_flow=jnp.ones((len(ones), 1)),
        ),
        logged=logged,
        shared_m3s=shared,
        opening_c=recorded.opening_c,
        seen_c=seen,
        trust=row > first,
        correcting=correcting,
    )

    def step(state: BuildingState, row: _Row) -> tuple[BuildingState, Outputs]:
        logged = _with_shared_flow(plant, peers, row, thermal.temperature(state.thermal))
        state, outputs = simulator.step(model, state, row.action, row.inputs, logged, row.loads)
        if not readings:
            return state, outputs
        state = simulator.corrected(model, state, row.seen_c, row.trust)
        zone_c, emitted_w = thermal.temperature(state.thermal), dict(state.emitted_w)
        for name, own in (logged.terminals or {}).items():
            stored = TERMINALS[name].stored(plant.terminals[name], plant.params, zone_c, emitted_w[name], own)
            emitted_w[name] = jnp.where(row.correcting, stored, emitted_w[name])
        return state._replace(emitted_w=emitted_w), outputs._replace(
            zone_c=zone_c + plant.params["zone_offset"]
        )

    return jax.lax.scan(step, state, _rows(series, slice(skip, None)))


def first_state(model: Model, inputs: Inputs, recorded: LoggedSeries, readings: int) -> BuildingState:
    """The steady state under the mean readings and loads of the first `readings` rows."""
    seen = recorded.zone_c[:readings]
    zone_c = jnp.nanmean(seen, 0)
    zone_c = jnp.where(jnp.isnan(zone_c), jnp.nan_to_num(jnp.nanmean(seen), nan=22.0), zone_c)
    zone_c -= model.plant.params["zone_offset"]
    loads = jax.vmap(model.thermal.loads)(jax.tree.map(lambda series: series[:readings], inputs))
    state = simulator.start(
        model, jax.tree.map(lambda series: series[0], inputs), jax.random.PRNGKey(0), zone_c
    )
    return state._replace(thermal=model.thermal.start(zone_c, jax.tree.map(lambda each: each.mean(0), loads)))


def warm_up_rows(xp: Any, read: Any, day: int) -> Any:
    """For each row, the one whose inputs it takes. `read` marks those with a reading; `xp` is NumPy or JAX's.

    Where the logs begin too late to settle on, the missing past is taken to be like the `day` rows after it.
    Zone temperatures are not copied. A model that `needs_warm_up` runs free through those rows, which gives
    its mass the lead or lag of that time of day. It is then shifted whole to the first reading.
    """
    row, first = xp.arange(len(read)), xp.argmax(read)
    return xp.where(row < first, first + (row - first) % xp.minimum(day, len(row) - first), row)


def settle(
    model: Model, peers: Peers, inputs: Inputs, recorded: LoggedSeries
) -> tuple[BuildingState, Outputs]:
    """Replay every row, corrected by its zone temperatures."""
    rows = len(recorded.zone_c)
    return advance(model, peers, first_state(model, inputs, recorded, rows), inputs, recorded, rows)


def forecasts(
    model: Model, peers: Peers, inputs: Inputs, recorded: LoggedSeries, start: int, closed_loop: bool
) -> list[Outputs]:
    """The replay of the rows after `start` and, if asked, their closed loop: both from one settled state.

    The caller has applied `warm_up_rows`.
    """
    past, (inputs, recorded) = (
        _rows((inputs, recorded), rows) for rows in (slice(start + 1), slice(start, None))
    )
    state = settle(model, peers, *past)[0]
    runs = [advance(model, peers, state, inputs, recorded, readings=0, skip=1)[1]]
    if closed_loop:  # it stands for a simulation, which has no readings to show it missing heat
        state = state._replace(missing_w=jnp.zeros_like(state.missing_w))
        runs.append(advance(model, peers, state, inputs, recorded, readings=0, closed_loop=True, skip=1)[1])
    return runs


def forecast(model: Model, peers: Peers, inputs: Inputs, recorded: LoggedSeries, start: int) -> Outputs:
    """Settle on the rows up to and including `start`, then replay. The outputs begin with that row."""
    if model.thermal.needs_warm_up:
        like = warm_up_rows(jnp, ~jnp.isnan(recorded.zone_c).all(1), start)
        inputs, copied = jax.tree.map(lambda series: jnp.asarray(series)[like], (inputs, recorded))
        recorded = copied._replace(zone_c=recorded.zone_c)
    state = first_state(model, inputs, recorded, start + 1)
    return _rows(advance(model, peers, state, inputs, recorded, start + 1)[1], slice(start, None))


def _rows(series: Any, rows: slice) -> Any:
    return jax.tree.map(lambda each: each[rows], series)
