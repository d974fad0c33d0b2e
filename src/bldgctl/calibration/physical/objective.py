"""Forecasts beside what was measured, both replayed and in the closed loop, and their errors for a fit."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bldgctl.calibration.physical.space import Space, Vector
from bldgctl.physics import replay
from bldgctl.physics.envelope.fabric import zone_size
from bldgctl.physics.prior import Params
from bldgctl.physics.replay import LoggedSeries, Peers
from bldgctl.physics.signals import Inputs
from bldgctl.twin.history.meters import Meters, metered
from bldgctl.twin.history.record import History
from bldgctl.twin.history.windows import Windows, errors
from bldgctl.twin.model import Structure, Twin, reduced_model


class Problem(eqx.Module):
    """What stays fixed through a fit, ready for jitted functions."""

    structure: Structure
    space: Space
    peers: Peers
    meters: Meters | None
    """Without their readings."""
    uncounted: Bool[Array, "Z"]
    """Where the people are an estimate from the area, and so must follow its fit."""
    step_s: float = eqx.field(static=True)
    logged_s: float = eqx.field(static=True)
    """The step that the parameters are for. A fit may take longer ones, to save time."""
    warm_up: int = eqx.field(static=True)
    closed_loop: bool = eqx.field(static=True)
    """False where it would be the same as the replay."""

    @property
    def per_hour(self) -> int:
        return max(1, round(3600 / self.step_s))

    @property
    def zones(self) -> int:
        return self.peers.shape[1]


Quantities = dict[str, Any]
"""By the names of `misfit.CHANNELS`: [..., window, row, column], for the rows after each start."""


class Batch(NamedTuple):
    """Series of [window, row, ...], from the warm-up to the horizon. The warm-up's last row is the start."""

    inputs: Inputs
    recorded: LoggedSeries


def make_problem(
    twin: Twin, space: Space, record: History, logged_s: float, closed_loop: bool | None = None
) -> Problem:
    recorded, meters = record.recorded, record.meters
    if closed_loop is None:
        signals = (recorded.flow_m3s, recorded.shared_m3s, recorded.heat_w, recorded.terminals)
        closed_loop = any(np.nansum(np.abs(each)) > 0 for each in jax.tree.leaves(signals))
    return Problem(
        structure=twin.structure,
        space=jax.device_put(space),
        peers=jnp.asarray(record.peers),
        meters=meters and jax.device_put(meters._replace(watts=meters.watts[:0])),
        uncounted=jnp.asarray(twin.habits.people < 0),
        step_s=record.step.total_seconds(),
        logged_s=logged_s,
        warm_up=record.warm_up,
        closed_loop=closed_loop,
    )


def gather(record: History, windows: Windows, rows: int) -> Batch:
    """The windows' data, cut out so that no compiled program depends on the length of the logs."""
    every = np.asarray(windows.start)[:, None] + np.arange(-record.warm_up, rows)
    read: Any = ~np.isnan(record.recorded.zone_c).all(1)
    like = np.stack([own[replay.warm_up_rows(np, read[own], record.warm_up)] for own in every])
    inputs, recorded = jax.tree.map(lambda each: np.asarray(each)[like], (record.inputs, record.recorded))
    return Batch(inputs, recorded._replace(zone_c=record.recorded.zone_c[every]))


def targets(twin: Twin, record: History, windows: Windows, rows: int, closed_loop: bool) -> Quantities:
    """What `forecast` should give, with NaN for what is not scored."""
    recorded, serves = record.recorded, np.asarray(twin.equipment.plant.serves)
    found = {
        "zone_c": recorded.zone_c,
        "mixed_c": record.handled["mixed_c"],
        "return_c": record.handled["return_c"],
    }
    if (meters := record.meters) is not None:
        totals = [
            meters.watts[:, own].sum(1) if own.any() else meters.watts[:, 0] * np.nan
            for own in meters.totals > 0
        ]
        found |= {"meters": meters.watts, "totals": np.stack(totals, 1)}
    if closed_loop:
        found |= {f"closed_{name}": found[name] for name in ("zone_c", "meters", "totals") if name in found}
        blank = np.full(recorded.zone_c.shape, np.nan, np.float32)
        flow, shared = (blank if each is None else each for each in (recorded.flow_m3s, recorded.shared_m3s))
        each = np.fmax(flow, shared / np.maximum(record.peers.sum(1) @ record.peers, 1))
        summed = (np.isnan(each) @ serves.T == 0) & (record.peers.sum(0) @ serves.T > 0)
        signals = jax.tree.leaves((flow, recorded.heat_w, recorded.terminals))
        driven = np.any([~np.isnan(each) & (np.nansum(np.abs(each), 0) > 0) for each in signals], 0)
        found |= {
            "closed_flow": np.where(np.nansum(flow, 0) > 0, flow, np.nan),
            "closed_handler_flow": np.where(summed, np.nan_to_num(each) @ serves.T, np.nan),
            "closed_heat": np.where(driven, 0, np.nan),
            "closed_supply_c": record.handled["supply_c"],
        }
    ahead = np.asarray(windows.start)[:, None] + np.arange(1, rows)
    counts = (ahead < np.asarray(windows.end)[:, None])[..., None]
    return {
        name: np.float32(np.where(counts, np.asarray(value)[ahead], np.nan)) for name, value in found.items()
    }


def resized(problem: Problem, params: Params, inputs: Inputs) -> Inputs:
    """Inputs that were made before the fit, with the people that a twin of these parameters would have."""
    factor = jnp.where(problem.uncounted, zone_size(params, problem.structure.layout), 1)
    return inputs._replace(people=inputs.people * factor)


def _forecast(problem: Problem, u: Vector, batch: Batch) -> Quantities:
    params = problem.space.decode(u)
    params["input_delay"] *= problem.logged_s / problem.step_s
    model, meters = reduced_model(problem.structure, params, problem.step_s), problem.meters

    def one(inputs: Inputs, recorded: LoggedSeries) -> Quantities:
        runs = replay.forecasts(model, problem.peers, inputs, recorded, problem.warm_up, problem.closed_loop)
        found = {"mixed_c": runs[0].power.mixed_c, "return_c": runs[0].power.return_c}
        ahead = jax.tree.map(lambda series: series[problem.warm_up + 1 :], inputs)
        for prefix, outputs in zip(("", "closed_"), runs, strict=False):
            found[f"{prefix}zone_c"] = outputs.zone_c
            if meters is not None:
                found[f"{prefix}meters"] = watts = metered(meters, model.plant, ahead, outputs.power)
                found[f"{prefix}totals"] = watts @ meters.totals.T
        closed = runs[-1]
        found["use"] = jnp.stack([closed.power.electricity_w, closed.power.gas_w], -1)
        if problem.closed_loop:
            found |= {
                "closed_flow": closed.air.flow_m3s,
                "closed_handler_flow": closed.air.flow_m3s @ model.plant.serves.T,
                "closed_heat": closed.heat_w - runs[0].heat_w,
                "closed_supply_c": closed.supply_c,
            }
        return found

    return jax.vmap(one)(resized(problem, params, batch.inputs), batch.recorded)


@jax.jit
def forecast(problem: Problem, population: Float[Array, "P n"], batch: Batch) -> Quantities:
    """For each vector: the replay, the closed loop, and under `use` all that the closed loop's HVAC draws."""
    return jax.vmap(_forecast, (None, 0, None))(problem, population, batch)


@jax.jit
def temperature_errors(
    problem: Problem, population: Float[Array, "P n"], batch: Batch, measured_c: Array
) -> Float[Array, "P"]:
    """The replay's TS-MAE for each vector."""
    error, counts = errors(forecast(problem, population, batch)["zone_c"], measured_c)
    return jnp.abs(error).sum((1, 2, 3)) / jnp.maximum(counts.sum(), 1)
