"""Stand-in telemetry, from the full grid with hidden parameters."""

import logging
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.building.directory import TELEMETRY, Root, open_building
from bldgctl.errors import InputError
from bldgctl.physics import parameters
from bldgctl.physics.prior import Parameter, Params
from bldgctl.physics.signals import Action, Inputs, Outputs
from bldgctl.physics.simulator import BuildingState, Model, start, step
from bldgctl.physics.solvers.grid import Grid
from bldgctl.progress import progress
from bldgctl.runtime import use_device
from bldgctl.telemetry.table import load_telemetry, store
from bldgctl.twin.inputs import make_inputs, steps, time_clock, weather
from bldgctl.twin.model import STEP_S, Twin, uncalibrated_twin
from bldgctl.twin.to_telemetry import to_table

log = logging.getLogger(__name__)

NOISE = {fields.ZONE_TEMPERATURE: 0.05, fields.DISCHARGE_TEMPERATURE: 0.1, fields.SUPPLY_TEMPERATURE: 0.1}
"""Standard deviations, in K."""
FLOW_NOISE = 0.02
SETTLING_DAYS = 3
CHUNK = 36


def hidden_params(twin: Twin, seed: int) -> Params:
    """Parameters about a tenth of their range from the defaults, which also differ from zone to zone."""
    random = np.random.default_rng(seed)
    params: dict[str, Any] = dict(twin.params)
    for name, entry in (parameters.FABRIC | parameters.PLANT).items():
        if isinstance(entry, Parameter) and name not in ("size", "north"):
            default, low, high = float(params[name]), entry.low, entry.high
            shift = random.choice([-1, 1]) * random.uniform(0.04, 0.12)
            value = default * (high / low) ** shift if entry.log else default + (high - low) * shift
            params[name] = np.float32(np.clip(value, low, high))
    for name in ("zone_furniture", "zone_mass", "zone_envelope", "zone_solar", "zone_gain"):
        spread = parameters.VARIATIONS[name].spread / 2
        params[name] = random.lognormal(0, spread, params[name].shape).astype(np.float32)
    return params


@jax.jit
def _run(
    model: Model, state: BuildingState, actions: Action, inputs: Inputs
) -> tuple[BuildingState, Outputs]:
    return jax.lax.scan(lambda state, row: step(model, state, row[0], row[1]), state, (actions, inputs))


def synthetic_table(twin: Twin, params: Params, index: pd.DatetimeIndex, seed: int) -> pd.DataFrame:
    """What noisy sensors would log under the time clock, whose setpoints an operator nudges now and then."""
    random = np.random.default_rng([seed, 1])
    lead = SETTLING_DAYS * 86400 // STEP_S
    rows = lead + -(-len(index) // CHUNK) * CHUNK
    step_length = pd.Timedelta(seconds=STEP_S)
    times = pd.date_range(index[0] - lead * step_length, periods=rows, freq=step_length)
    sky = weather(twin, times).table
    inputs = make_inputs(twin, times, seed, sky)
    handlers = len(twin.equipment.handlers)
    clock = time_clock(inputs, handlers)
    nudge: Any = np.repeat(random.uniform(-1, 1, (rows // CHUNK, 1 + handlers)), CHUNK, 0).astype(np.float32)
    supply: Any = np.clip(clock.supply_c + 3 * nudge[:, 1:], 11.85, 26.85)
    actions: Any = Action(
        clock.water_c + 5 * nudge[:, 0],
        supply,
        np.ones_like(supply),
        np.ones_like(supply),
        min_flow=jnp.ones((rows, 1)),
    )

    def part(first: int, last: int) -> tuple[Action, Inputs]:
        return jax.tree.map(lambda series: np.asarray(series)[first:last], (actions, inputs))

    reduced, grid = twin.model("reduced", params=params), twin.model("grid", params=params)
    state = start(reduced, jax.tree.map(lambda series: series[0], inputs), jax.random.key(seed))
    state = _run(reduced, state, *part(0, lead))[0]
    state = state._replace(thermal=grid.thermal.lift(state.thermal))  # type: ignore[attr-defined]
    pieces = []
    with progress("Simulating the full grid", rows - lead) as advance:
        for first in range(lead, rows, CHUNK):
            state, outputs = _run(grid, state, *part(first, first + CHUNK))
            pieces.append(jax.device_get(outputs))
            advance(CHUNK)
    Grid.check(state.thermal)
    outputs = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(index)], *pieces)
    table = to_table(twin, index, *part(lead, lead + len(index))[::-1], outputs)
    # Without it, a fit would take every night for clear, and so for colder than it was.
    table[fields.column(fields.WEATHER, fields.CLOUD_COVER)] = sky["cloud_cover"].reindex(index)

    field = table.columns.str.rpartition("@").get_level_values(2)
    spread = np.array([NOISE.get(name, 0.0) for name in field]) + FLOW_NOISE * table * (
        field == fields.AIRFLOW
    )
    return table + spread * random.standard_normal(table.shape)


def synthesize(
    name: str | None = None,
    *,
    start: str,
    days: float,
    seed: int = 0,
    force: bool = False,
    device: str | None = None,
    root: Root = None,
) -> dict[str, Any]:
    """Give a building stand-in telemetry from the full grid, marked synthetic.

    Args:
        name: The building; by default the one last worked on.
        start, days: The period.
        force: Replace measured telemetry.
        seed: Draws the hidden parameters, the setpoints and the noise.
        device, root: As for every command.
    """
    use_device(device)
    building = open_building(name, root)
    with building.writing():
        measured = (building.path / TELEMETRY).exists() and not load_telemetry(building).synthetic
        if measured and not force:
            raise InputError(
                f"{building.name} has measured telemetry, which synthetic data cannot join. Onboard the plan "
                "under another --name, or add --force to replace it."
            )
        twin = uncalibrated_twin(building)
        table = synthetic_table(twin, hidden_params(twin, seed), steps(twin, start, days), seed)
        return store(building, table, synthetic=True, replace=measured)
