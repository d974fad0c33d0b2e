"""Do a twin's what-ifs come true? The saving that it predicts for each change, beside EnergyPlus's.

    python benchmarks/what_if.py DOE-LARGE DOE-MEDIUM:miami DOE-LARGE:chicago:dense --root /tmp/what-if

Each argument is a building in the workspace, or MODEL[:CLIMATE[:VARIANT]] to fetch. One that is not yet
calibrated is calibrated with the defaults. EnergyPlus's runs are kept in --cache. All of it is simulated.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.building.directory import CALIBRATION, CONFIG, Building, building_at
from bldgctl.building.files import atomic
from bldgctl.building.times import Span
from bldgctl.calibration.calibrate import calibrate
from bldgctl.control.env.scenario import HOUR, STEP, make_scenario
from bldgctl.control.evaluation.bench import Bench
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.control.policies.base import PolicySetup
from bldgctl.control.policies.scheduled import Scheduled
from bldgctl.control.rollout import join, rollout
from bldgctl.control.settings import read_settings
from bldgctl.energyplus.backend import open_case
from bldgctl.energyplus.points import METER
from bldgctl.energyplus.references import Case, case_of
from bldgctl.physics.operation import Operation
from bldgctl.recipes.fetch import fetch_reference
from bldgctl.runtime import use_device
from bldgctl.twin.model import load_twin, uncalibrated_twin

RESET_TO_C, RESET_OUTSIDE_C = 18.0, (16.0, 21.0)
OUTSIDE = fields.column(fields.WEATHER, fields.OUTSIDE_TEMPERATURE)
GAS = fields.column(METER, fields.GAS_POWER)


def of(table: pd.DataFrame, field: str) -> pd.DataFrame:
    return table.filter(like=f"@{field}")


def supply_warmer(own: Operation) -> Operation:
    return own._replace(supply=own.supply._replace(setpoint_c=own.supply.setpoint_c + 4))


def supply_reset(own: Operation) -> Operation:
    line = np.array(own.supply.setpoint_c)
    line[..., 0] = RESET_TO_C
    outside_c = np.broadcast_to(np.float32(RESET_OUTSIDE_C), line.shape)
    return own._replace(supply=own.supply._replace(outside_c=outside_c, setpoint_c=line))


def sent_reset(own: pd.DataFrame) -> pd.DataFrame:
    share = np.interp(own[OUTSIDE], RESET_OUTSIDE_C, (0, 1))
    return (of(own, fields.SUPPLY_SETPOINT) - RESET_TO_C).mul(share, axis=0) + RESET_TO_C


def cooler_water(own: Operation) -> Operation:
    return own._replace(water=own.water._replace(setpoint_c=np.full_like(own.water.setpoint_c, 60)))


def fans_always(own: Operation) -> Operation:
    return own._replace(fan_hours=np.broadcast_to(np.float32([0, 24]), own.fan_hours.shape))


def later(own: Operation) -> Operation:
    def delayed(hours: np.ndarray) -> np.ndarray:
        starts = (hours[..., :1] != hours[..., 1:]) & (hours[..., 1:] - hours[..., :1] < 24)
        return np.float32(hours + starts * np.array([1, 0]))

    return own._replace(fan_hours=delayed(own.fan_hours), occupied_hours=delayed(own.occupied_hours))


def sent_later(own: pd.DataFrame) -> pd.DataFrame:
    rising = pd.concat([of(own, fields.RUN_COMMAND), of(own, fields.HEATING_SETPOINT)], axis=1)
    falling = of(own, fields.COOLING_SETPOINT)
    before = (rising.shift(HOUR), falling.shift(HOUR))
    return pd.concat([np.fmin(rising, before[0]), np.fmax(falling, before[1])], axis=1)


def wider(own: Operation) -> Operation:
    occupied = np.float32([[0], [1]])
    return own._replace(heating_c=own.heating_c - occupied, cooling_c=own.cooling_c + occupied)


def sent_wider(own: pd.DataFrame) -> pd.DataFrame:
    heating, cooling = of(own, fields.HEATING_SETPOINT), of(own, fields.COOLING_SETPOINT)
    occupied = (heating > heating.min()).any(axis=1).astype(float)
    return pd.concat([heating.sub(occupied, axis=0), cooling.add(occupied, axis=0)], axis=1)


def no_setback(own: Operation) -> Operation:
    return own._replace(heating_c=own.heating_c[np.array([1, 1])], cooling_c=own.cooling_c[np.array([1, 1])])


def sent_no_setback(own: pd.DataFrame) -> pd.DataFrame:
    heating, cooling = of(own, fields.HEATING_SETPOINT), of(own, fields.COOLING_SETPOINT)
    return pd.concat([0 * heating + heating.max(), 0 * cooling + cooling.min()], axis=1)


class Change(NamedTuple):
    """Each side is changed from its own operation, so a twin that learnt the wrong one is found out."""

    title: str
    in_twin: Callable[[Operation], Operation]
    in_building: Callable[[pd.DataFrame], pd.DataFrame]
    """The setpoints to send at each step, from those of the building's own controls."""


CHANGES = {
    "warmer": Change("supply air +4 K", supply_warmer, lambda own: of(own, fields.SUPPLY_SETPOINT) + 4),
    "reset": Change("outdoor reset", supply_reset, sent_reset),
    "water": Change("water at 60 °C", cooler_water, lambda own: of(own, fields.WATER_SETPOINT) * 0 + 60),
    "always": Change("fans always on", fans_always, lambda own: of(own, fields.RUN_COMMAND) * 0 + 1),
    "later": Change("start 1 h later", later, sent_later),
    "wider": Change("band ±1 K", wider, sent_wider),
    "setback": Change("no setback", no_setback, sent_no_setback),
}
TRIED = {
    "DOE-LARGE": ("warmer", "reset", "water", "always", "later", "wider"),
    "DOE-MEDIUM": ("warmer", "reset", "always", "later", "wider"),
    "DOE-SMALL": ("later", "wider", "setback"),
    "DOE-SMALL-HP": ("later", "wider", "setback"),
    "DOE-HOTEL": ("warmer", "later", "wider"),
}


def label(case: Case) -> str:
    return "-".join(filter(None, (case.model.removeprefix("DOE-"), case.climate, case.variant)))


def realised(
    case: Case, spans: Sequence[Span], file: Path, setpoints: pd.DataFrame | None = None
) -> pd.DataFrame:
    """A row for the end of each step: the readings, every setpoint, the true people and the totals in W."""
    if file.exists():
        return pd.read_parquet(file)
    wanted = iter([] if setpoints is None else setpoints.to_dict("records"))
    rows = {}
    with open_case(case, spans) as backend:
        for _ in spans:
            backend.reset()
            while backend.steps_left:
                own, asked = backend.own, next(wanted, {})
                time, readings = backend.step(asked)
                people = {fields.column(zone, fields.OCCUPANCY): n for zone, n in backend.people.items()}
                rows[time] = own | asked | readings | people
    table = pd.DataFrame.from_dict(rows, orient="index").astype(np.float32)
    table["gas_w"] = table.get(GAS, 0.0)
    table["electricity_w"] = table.filter(like=f"{METER}@").sum(axis=1) - table["gas_w"]
    file.parent.mkdir(parents=True, exist_ok=True)
    with atomic(file) as scratch:
        table.to_parquet(scratch)
    return table


def truths(case: Case, spans: Sequence[Span], cache: Path) -> dict[str, pd.DataFrame]:
    """EnergyPlus's runs of `current`, and of each change that is tried on this model."""
    folder = cache / label(case)
    own = realised(case, spans, folder / "current.parquet")
    if (own.index[0].date(), own.index[-1]) != (spans[0].start.date(), spans[-1].end):
        raise SystemExit(f"{folder} holds other weeks. Delete it.")
    return {"current": own} | {
        name: realised(case, spans, folder / f"{name}.parquet", CHANGES[name].in_building(own))
        for name in TRIED[case.model]
    }


def compare(building: Building, spans: Sequence[Span], found: dict[str, pd.DataFrame]) -> dict[str, str]:
    """A row of the table. Both sides are priced on the building's tariff."""
    twin, settings = load_twin(building), read_settings(building)
    # A row of the twin, like a reading, is stamped with the end of its step.
    days = make_scenario(twin, settings, [Span(start + STEP, end + STEP) for start, end in spans], seed=0)
    bench = Bench(PolicySetup(twin, settings, days=days))
    current = Scheduled.current(bench.task.site)
    predicted, true = {}, {}
    for name, table in found.items():
        operation = current.operation if name == "current" else CHANGES[name].in_twin(current.operation)
        policy = replace(current, operation=jax.tree.map(jnp.asarray, operation))
        run = join([records for _, records in rollout(bench.task, days, policy, bench.states)], axis=1)
        predicted[name] = run.score.cost_usd.sum(1, dtype=float)
        true[name] = bench.score_table(table)["cost_usd"].reshape(len(spans), -1).sum(1)
        if name == "current":
            logged_c = table[[fields.column(zone, fields.ZONE_TEMPERATURE) for zone in twin.equipment.labels]]
            error_k = np.abs(run.outputs.zone_c.reshape(logged_c.shape) - logged_c.to_numpy()).mean()

    def saving(costs: dict[str, np.ndarray], name: str) -> float:
        return 100 * (1 - costs[name].sum() / costs["current"].sum())

    weekly = 100 * (predicted["current"] / true["current"] - 1)
    row = {
        "building": building.name,
        "zone error, °C": f"{error_k:.2f}",
        "bill, $": f"{true['current'].sum():,.0f}",
        "its error, %": f"{100 * (predicted['current'].sum() / true['current'].sum() - 1):+.1f}",
        "by week, %": " ".join(f"{error:+.0f}" for error in weekly),
    }
    savings = {name: (saving(predicted, name), saving(true, name)) for name in found if name != "current"}
    row |= {CHANGES[name].title: f"{ours:.1f} / {theirs:.1f}" for name, (ours, theirs) in savings.items()}
    return row | {"worst miss, points": f"{max(abs(ours - theirs) for ours, theirs in savings.values()):.1f}"}


def prepared(text: str, root: Path) -> Building:
    if ":" not in text and (root / text / CONFIG).exists():
        return building_at(text, root)
    case = Case(*text.split(":"))
    building = building_at(label(case), root)
    if not (building.path / CONFIG).exists():
        fetch_reference(case, building)
    return building


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("buildings", nargs="+")
    parser.add_argument("--root", type=Path, required=True)
    parser.add_argument("--cache", type=Path, help="by default, .what-if in the workspace")
    parser.add_argument("--no-twin", action="store_true", help="only run EnergyPlus, and print its kWh")
    arguments = parser.parse_args()
    use_device()
    rows = []
    for text in arguments.buildings:
        building = prepared(text, arguments.root)
        spans = default_split(uncalibrated_twin(building)).held_out
        found = truths(case_of(building), spans, arguments.cache or arguments.root / ".what-if")
        if arguments.no_twin:
            for name, table in found.items():
                kwh = {f: f"{table[f + '_w'].sum() / HOUR / 1000:,.0f}" for f in ("electricity", "gas")}
                rows.append({"building": building.name, "run": name} | kwh)
            continue
        if not (building.path / CALIBRATION).exists():
            calibrate(building.name, root=arguments.root)
        rows.append(compare(building, spans, found))
    if not arguments.no_twin:
        print("Simulated. Each change's saving in cost is in percent: predicted / realised.\n")
    table = pd.DataFrame(rows).fillna("")
    for cells in (table.columns, ["---"] * table.shape[1], *table.to_numpy()):
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
