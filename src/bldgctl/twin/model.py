"""A building directory, opened as a model that can run."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from bldgctl.building.config import Config
from bldgctl.building.directory import CALIBRATION, Building
from bldgctl.building.layout.zones import Zones
from bldgctl.building.operation import WEEKDAYS, OperationRules
from bldgctl.errors import InputError, suggest
from bldgctl.physics.envelope.fabric import fabric
from bldgctl.physics.envelope.geometry import Layout, summarise
from bldgctl.physics.envelope.mesh import Mesh, build_mesh
from bldgctl.physics.hvac import Plant
from bldgctl.physics.operation import Operation
from bldgctl.physics.parameters import Physics, as_released, default_params
from bldgctl.physics.prior import Params
from bldgctl.physics.simulator import Model
from bldgctl.physics.sizing import size_plant
from bldgctl.physics.solvers.grid import Grid
from bldgctl.physics.solvers.reduced import Reduced
from bldgctl.telemetry.table import stored_columns
from bldgctl.twin.equipment import Equipment, arrange
from bldgctl.twin.operation import make_operation, week_hours
from bldgctl.zoning import building_zones, saved_guesses

log = logging.getLogger(__name__)

STEP_S = 300
PEOPLE_KEYS = {"arrival_hours", "departure_hours", "comfort_hours"}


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
    return Model(thermal, size_plant(plant, layout, params, step_s))


@dataclass(frozen=True)
class Twin:
    building: Building
    config: Config
    zones: Zones
    mesh: Mesh
    layout: Layout
    equipment: Equipment
    habits: UsageProfile
    params: Params
    ensemble: tuple[Params, ...] = ()
    """Other fits that are nearly as good; empty before calibration."""
    calibration: Mapping[str, Any] | None = None
    learnt: OperationRules | None = None
    """What the logs showed of the building's operation."""
    stale: str | None = None
    """The warning that was given, if an input has changed since the calibration."""

    @cached_property
    def operation(self) -> Operation:
        """As building.yaml declares it, else as learnt, else as its schedule implies."""
        learnt = self.learnt or OperationRules()
        return make_operation(self.config.schedule, self.equipment, learnt, self.config.operation)

    @property
    def comfort_hours(self) -> NDArray[np.float32]:
        """When the owner's comfort band applies, laid out as `Operation.occupied_hours`."""
        schedule = self.config.schedule
        if "comfort_hours" in schedule.model_fields_set:
            return week_hours({"workdays": schedule.comfort_hours}, schedule)
        return np.asarray(self.operation.occupied_hours)

    @property
    def bands_c(self) -> NDArray[np.float32]:
        """[setback or comfort, zone, low or high]: the owner's, or else the building's own setpoints.

        There is one zone if all agree.
        """
        bands = np.stack([self.operation.heating_c, self.operation.cooling_c], -1)
        for row, key in enumerate(("setback_band_c", "comfort_band_c")):
            if key in self.config.schedule.model_fields_set:
                bands[row] = getattr(self.config.schedule, key)
        return bands[:, :1] if (bands == bands[:, :1]).all() else bands

    def with_operation(self, learnt: OperationRules) -> "Twin":
        """Unless building.yaml says when people come and go, some may be in whenever comfort is kept."""
        twin, schedule = replace(self, learnt=learnt), self.config.schedule
        first, last = twin.workday_hours
        if learnt.occupied_hours is None or not first < last or schedule.model_fields_set & PEOPLE_KEYS:
            return twin
        ramp = (last - first) / 5
        hours = {"arrival_hours": (first, first + ramp), "departure_hours": (last - 2 * ramp, last)}
        return replace(
            twin, config=self.config.model_copy(update={"schedule": schedule.model_copy(update=hours)})
        )

    @property
    def workday_hours(self) -> tuple[float, float]:
        """The comfort hours of a usual workday."""
        days = np.isin(WEEKDAYS, self.config.schedule.workdays)
        first, last = np.median(self.comfort_hours[1, days], 0).tolist() if days.any() else (0.0, 0.0)
        return first, last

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
        first, last = self.workday_hours
        plant, peak = self.equipment.plant, self.habits.peak_flow_m3s
        flow: Any = np.where(peak > 0, peak, np.nan)
        hours: Any = np.clip(
            np.minimum(np.arange(24) + 0.5, last) - np.maximum(np.arange(24) - 0.5, first), 0, 1
        )
        return jax.device_put(
            Structure(
                self.layout,
                plant._replace(design_flow_m3s=flow, night_cycling=self.operation.night_cycling),
                hours.astype(np.float32),
            )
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
    equipment = arrange(devices, zones, set(stored_columns(building)[0]))
    priors = equipment.priors()
    if physics == "full" and config.north_deg is not None:
        priors["north"] = config.north_deg
    params: Any = default_params(len(zones.names), len(equipment.handlers), physics)
    return Twin(
        building=building,
        config=config,
        zones=zones,
        mesh=mesh,
        layout=summarise(mesh, zones, config.floor_height_m),
        equipment=equipment,
        habits=UsageProfile.unknown(len(zones.names)),
        params=params | {name: np.float32(value) for name, value in priors.items()},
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
        stale = f"{', '.join(changed)} changed after the calibration. {again} to bring it up to date."
        log.warning("%s", stale)
        twin = replace(twin, stale=stale)

    def arrays(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: np.asarray(value, np.float32) for name, value in values.items()}

    if (learnt := saved["model"].get("operation")) is not None:
        twin = twin.with_operation(OperationRules.model_validate(learnt))
    unfitted = as_released(twin.params)
    best, *others = (unfitted | arrays(fit) for fit in saved["model"]["fits"])
    if any(np.shape(best[name]) != np.shape(value) for name, value in unfitted.items()):
        raise InputError(
            f"The air handlers of {building.name} have changed since it was calibrated. {again} again."
        )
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
        "operation": (twin.learnt or OperationRules()).model_dump(mode="json", exclude_unset=True),
    }
