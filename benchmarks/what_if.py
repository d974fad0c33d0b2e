"""Do a twin's what-ifs come true? The saving that it predicts for six changes, beside EnergyPlus's.

    python benchmarks/what_if.py DOE-LARGE DOE-MEDIUM:miami DOE-LARGE:chicago:dense --root /tmp/what-if

Each argument is a building in the workspace, or MODEL[:CLIMATE[:VARIANT]] to fetch. One that is not yet
calibrated is calibrated with the defaults. EnergyPlus's runs are kept in --cache. All of it is simulated.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bldgctl.building import fields
from bldgctl.building.directory import CONFIG, Building, building_at
from bldgctl.building.files import atomic
from bldgctl.building.times import Span
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.energyplus.backend import open_case
from bldgctl.energyplus.points import METER
from bldgctl.energyplus.references import Case, case_of
from bldgctl.recipes.fetch import fetch_reference
from bldgctl.twin.model import uncalibrated_twin

HOUR = 12
OUTSIDE = fields.column(fields.WEATHER, fields.OUTSIDE_TEMPERATURE)
GAS = fields.column(METER, fields.GAS_POWER)


def of(table: pd.DataFrame, field: str) -> pd.DataFrame:
    return table.filter(like=f"@{field}")


def reset(own: pd.DataFrame) -> pd.DataFrame:
    share = ((own[OUTSIDE] - 16) / (21 - 16)).clip(0, 1)
    return (of(own, fields.SUPPLY_SETPOINT) - 18).mul(share, axis=0) + 18


def later(own: pd.DataFrame) -> pd.DataFrame:
    rising = pd.concat([of(own, fields.RUN_COMMAND), of(own, fields.HEATING_SETPOINT)], axis=1)
    falling = of(own, fields.COOLING_SETPOINT)
    return pd.concat([np.fmin(rising, rising.shift(HOUR)), np.fmax(falling, falling.shift(HOUR))], axis=1)


def wider(own: pd.DataFrame) -> pd.DataFrame:
    heating, cooling = of(own, fields.HEATING_SETPOINT), of(own, fields.COOLING_SETPOINT)
    occupied = (heating > heating.min()).any(axis=1).astype(float)
    return pd.concat([heating.sub(occupied, axis=0), cooling.add(occupied, axis=0)], axis=1)


class Change(NamedTuple):
    title: str
    in_building: Callable[[pd.DataFrame], pd.DataFrame]
    """The setpoints to send at each step, from those of the building's own controls. No twin has a say."""


CHANGES = {
    "warmer": Change("supply air 4 K warmer", lambda own: of(own, fields.SUPPLY_SETPOINT) + 4),
    "reset": Change("outdoor reset", reset),
    "water": Change("water at 60 °C", lambda own: of(own, fields.WATER_SETPOINT) * 0 + 60),
    "always": Change("fans always on", lambda own: of(own, fields.RUN_COMMAND) * 0 + 1),
    "later": Change("start an hour later", later),
    "wider": Change("band 1 K wider", wider),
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
    """EnergyPlus's runs of `current`, and of each change that alters a setpoint of this building."""
    folder = cache / label(case)
    own = realised(case, spans, folder / "current.parquet")
    if (own.index[0].date(), own.index[-1]) != (spans[0].start.date(), spans[-1].end):
        raise SystemExit(f"{folder} holds other weeks. Delete it.")
    found = {"current": own}
    for name, change in CHANGES.items():
        setpoints = change.in_building(own)
        if not np.allclose(setpoints, own[setpoints.columns]):
            found[name] = realised(case, spans, folder / f"{name}.parquet", setpoints)
    return found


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
    arguments = parser.parse_args()
    for text in arguments.buildings:
        building = prepared(text, arguments.root)
        spans = default_split(uncalibrated_twin(building)).held_out
        found = truths(case_of(building), spans, arguments.cache or arguments.root / ".what-if")
        print(building.name)
        for name, table in found.items():
            print(f"  {name:8}", (table[["electricity_w", "gas_w"]].sum() / 12e3).round().to_dict())


if __name__ == "__main__":
    main()
