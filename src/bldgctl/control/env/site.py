"""What a policy knows of its building before any reading arrives."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bldgctl.building import fields as f
from bldgctl.building.directory import TELEMETRY
from bldgctl.physics.hvac import Plant, design_power
from bldgctl.physics.operation import Operation
from bldgctl.physics.signals import PerHandler, PerZone, Scalar
from bldgctl.telemetry.table import load_telemetry
from bldgctl.twin.inputs import headcount
from bldgctl.twin.model import Twin

ASSUMED_PRESSURE_PA = 370.0
"""The design duct static pressure, 1.5 inches of water, where none is logged or declared."""


class Site(NamedTuple):
    """Flags are 0 or 1. A learnt policy's file holds the site that it was trained for."""

    serves: Float[Array, "A Z"]
    floor_m2: PerZone
    max_flow_m3s: PerZone
    min_flow_m3s: PerZone
    water_reheat: PerZone
    water_terminal: PerZone
    """With `water_reheat`: whether a zone's box, or another of its terminal units, uses hot water."""
    water_heating: PerHandler
    min_outside_air: PerHandler
    boiler: Scalar
    """Whether anything uses hot water."""
    design_w: Float[Array, "2"]
    """Electricity and gas at full load."""
    design_pa: PerHandler
    """The duct static pressure that a `pressure` of 1 stands for; 0 where there is no such setpoint."""
    heads: PerZone
    """People in each zone when all are in."""
    sensed: PerZone
    """Whether a zone has a thermostat or a sensor."""
    conditioned: PerZone
    """Whether a zone has a terminal unit, and so setpoints."""
    logs_temperature: PerZone
    """With the next three: whether the building logs this reading. With no telemetry, it is taken to."""
    logs_flow: PerZone
    logs_damper: PerZone
    logs_valve: PerZone
    operation: Operation

    @property
    def groups(self) -> Float[Array, "G Z"]:
        """The conditioned zones of each air handler. The first group also has those that none serves."""
        serves = jnp.asarray(self.serves) if len(self.serves) else jnp.zeros((1, len(self.heads)))
        return serves.at[0].add(self.conditioned * (1 - serves.sum(0)))

    @property
    def never_empty(self) -> PerZone:
        """1 for the zones that keep their setpoints while others are set back, such as a hotel's bedrooms."""
        own = self.operation
        steady = (own.heating_c[0] >= own.heating_c[1]) & (own.cooling_c[0] <= own.cooling_c[1])
        return self.conditioned * steady * (self.conditioned * ~steady).any()

    @property
    def always_needed(self) -> PerHandler:
        """Whether such zones are most of what an air handler serves. No policy shortens its hours."""
        return 2 * self.serves @ (self.floor_m2 * self.never_empty) > self.serves @ self.floor_m2


def make_site(twin: Twin, plant: Plant, design_pa: float | None = None) -> Site:
    """`design_pa` declares the duct pressure setpoint of air handlers that log none."""
    in_zone, handlers = twin.equipment.in_zone, twin.equipment.handlers
    table = load_telemetry(twin.building).table if (twin.building.path / TELEMETRY).exists() else None
    logged = set() if table is None else set(table.columns[table.notna().any()])
    if not any(name.endswith(f"@{f.ZONE_TEMPERATURE}") for name in logged):
        table = None

    def logs(field: str) -> Any:
        found = [any(table is None or f.column(d.name, field) in logged for d in zone) for zone in in_zone]
        return np.array(found, np.float32)

    def pressure(handler: str) -> float:
        name = f.column(handler, f.PRESSURE_SETPOINT)
        return float(table[name].quantile(0.95)) if table is not None and name in logged else 0.0

    boxes = np.asarray(plant.serves).any(0)
    wet = [ratings["hot_water"] for ratings in plant.terminals.values()]
    site: dict[str, Any] = {
        "serves": plant.serves,
        "floor_m2": plant.floor_m2,
        "max_flow_m3s": plant.max_flow_m3s,
        "min_flow_m3s": plant.min_fraction * plant.max_flow_m3s,
        "water_reheat": plant.water_reheat,
        "water_terminal": np.max([0 * boxes, *wet], 0),
        "water_heating": plant.water_heating,
        "min_outside_air": plant.min_outside_air,
        "boiler": plant.boiler_w > 0,
        "design_w": design_power(plant),
        "design_pa": [pressure(handler.name) or design_pa or 0.0 for handler in handlers],
        "heads": headcount(twin),
        "sensed": [bool(devices) for devices in in_zone],
        "conditioned": twin.equipment.conditioned,
        "logs_temperature": logs(f.ZONE_TEMPERATURE),
        "logs_flow": boxes * logs(f.AIRFLOW),
        "logs_damper": boxes * logs(f.DAMPER),
        "logs_valve": np.asarray(plant.water_reheat) * logs(f.REHEAT_VALVE),
    }
    arrays: Any = {name: np.asarray(value, np.float32) for name, value in site.items()}
    return jax.device_put(Site(operation=twin.operation, **arrays))
