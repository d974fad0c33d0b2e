"""A building directory, opened as a model that can run."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from bldgctl.building.config import Config
from bldgctl.building.directory import CALIBRATION, Building
from bldgctl.building.zones import Zones
from bldgctl.errors import InputError, suggest
from bldgctl.physics.envelope.fabric import fabric
from bldgctl.physics.envelope.geometry import Layout, summarise
from bldgctl.physics.envelope.mesh import Mesh, build_mesh
from bldgctl.physics.hvac import Plant
from bldgctl.physics.operation import Operation
from bldgctl.physics.parameters import Params, Physics, default_params
from bldgctl.physics.simulator import Model
from bldgctl.physics.sizing import size_plant
from bldgctl.physics.solvers.grid import Grid
from bldgctl.physics.solvers.reduced import Reduced
from bldgctl.twin.equipment import Equipment, arrange
from bldgctl.twin.operation import assumed_operation
from bldgctl.zoning import building_zones, saved_guesses

log = logging.getLogger(__name__)

STEP_S = 300


class UsageProfile(NamedTuple):
    """What training data showed of how a building is used, for simulating days that it does not cover."""

    peak_flow_m3s: NDArray[np.float32]
    """[zone]: 0 where no flow was recorded."""
    internal_w: NDArray[np.float32]
    """[day off or workday, hour, zone]: mean metered lights and plugs."""
    people: NDArray[np.float32]
    """[zone]: the usual peak of a recorded count, or -1."""

    @classmethod
    def unknown(cls, zones: int) -> "UsageProfile":
        return cls(
            np.zeros(zones, np.float32), np.zeros((2, 24, zones), np.float32), -np.ones(zones, np.float32)
        )


class Structure(NamedTuple):
    """All of a building that `reduced_model` needs besides its parameters, as a pytree."""

    layout: Layout
    plant: Plant
    working_hours: Array


@jax.jit
def reduced_model(structure: Structure, params: Params, step_s: float) -> Model:
    """Pure and differentiable in `params`."""
    layout, plant, working_hours = structure
    thermal = Reduced.build(fabric(params, layout, working_hours), layout, step_s)
    return Model(thermal, size_plant(plant, layout, params))


@dataclass(frozen=True)
class Twin:
    building: Building
    config: Config
    zones: Zones
    mesh: Mesh
    layout: Layout
    equipment: Equipment
    habits: UsageProfile
    operation: Operation
    params: Params
    ensemble: tuple[Params, ...] = ()
    """Other fits that are nearly as good; empty before calibration."""
    calibration: Mapping[str, Any] | None = None

    @property
    def synthetic(self) -> bool:
        """True unless the parameters were fitted to measured data."""
        return self.calibration is None or self.calibration["provenance"]["data"] == "synthetic"

    @property
    def verdict(self) -> dict[str, Any]:
        """What the twin may be trusted for: `level` is savings, temperatures or none, with `reasons`."""
        again = f"Run `bldgctl calibrate {self.building.name}`."
        if self.calibration is None:
            return {"level": "none", "reasons": [f"The twin is not calibrated. {again}"]}
        unchecked = f"An earlier release calibrated the twin, and did not check its closed loop. {again}"
        return self.calibration.get("verdict") or {"level": "temperatures", "reasons": [unchecked]}

    def with_habits(self, habits: UsageProfile) -> "Twin":
        return replace(self, habits=habits)

    @property
    def structure(self) -> Structure:
        first, last = self.config.schedule.comfort_hours
        plant, peak = self.equipment.plant, self.habits.peak_flow_m3s
        flow: Any = np.where(np.isnan(plant.max_flow_m3s) & (peak > 0), peak, plant.max_flow_m3s)
        hours: Any = np.clip(
            np.minimum(np.arange(24) + 0.5, last) - np.maximum(np.arange(24) - 0.5, first), 0, 1
        )
        return jax.device_put(
            Structure(self.layout, plant._replace(max_flow_m3s=flow), hours.astype(np.float32))
        )

    def model(self, solver: str = "reduced", step_s: float = STEP_S, params: Params | None = None) -> Model:
        if solver not in ("reduced", "grid"):
            raise InputError(f"There is no solver '{solver}'. {suggest(solver, ('reduced', 'grid'))}")
        model: Any = reduced_model(self.structure, params or self.params, float(step_s))
        if solver == "grid":
            return model._replace(thermal=Grid.build(model.thermal.fabric, self.layout, self.mesh, step_s))
        return model


def uncalibrated_twin(building: Building, physics: Physics = "full", *, afresh: bool = False) -> Twin:
    config, zones, devices = building.config(), building_zones(building, afresh=afresh), building.devices()
    mesh = build_mesh(zones)
    params = default_params(len(zones.names), physics)
    if physics == "full" and config.north_deg is not None:
        params["north"] = np.float32(config.north_deg)  # type: ignore[assignment]
    layout, equipment = summarise(mesh, zones, config.floor_height_m), arrange(devices, zones)
    return Twin(
        building,
        config,
        zones,
        mesh,
        layout,
        equipment,
        UsageProfile.unknown(len(zones.names)),
        assumed_operation(config.schedule, len(zones.names), len(equipment.handlers)),
        params,
    )


def load_twin(building: Building, *, warn: bool = True) -> Twin:
    """The building with its calibration if it has one, and otherwise with default parameters."""
    saved = building.read_result(CALIBRATION)
    again = f"Run `bldgctl calibrate {building.name}`"
    if saved is None:
        twin = uncalibrated_twin(building)
        if warn:
            log.warning(
                "%s is not calibrated, so it has default parameters. %s to fit them.", building.name, again
            )
        return twin
    twin = uncalibrated_twin(building, saved["physics"])
    if saved["model"]["zones"] != list(twin.equipment.labels):
        raise InputError(f"The zones of {building.name} have changed since it was calibrated. {again} again.")
    if changed := building.changed_since(saved["provenance"]):
        log.warning("%s changed after the calibration. %s to bring it up to date.", ", ".join(changed), again)

    def arrays(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: np.asarray(value, np.float32) for name, value in values.items()}

    best, *others = (twin.params | arrays(fit) for fit in saved["model"]["fits"])
    habits = UsageProfile(**arrays(saved["model"]["habits"]))
    return replace(twin, params=best, ensemble=tuple(others), habits=habits, calibration=saved)


def describe(twin: Twin) -> dict[str, Any]:
    """The `model` entry of a calibration, which `load_twin` reads back."""

    def plain(values: Mapping[str, Any]) -> dict[str, Any]:
        digits = np.vectorize(lambda value: float(str(np.float32(value))), otypes=[float])
        return {name: digits(np.asarray(value)).tolist() for name, value in values.items()}

    return {
        "zones": list(twin.equipment.labels),
        "guessed": saved_guesses(twin.zones),
        "fits": [plain(fit) for fit in (twin.params, *twin.ensemble)],
        "habits": plain(twin.habits._asdict()),
    }
