"""Every number that calibration may fit, with its default and its range."""

from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Array

Physics = Literal["full", "paper"]
Params = dict[str, Array]


class Parameter(NamedTuple):
    """One value for the whole building."""

    default: float
    low: float
    high: float
    unit: str
    log: bool = True
    """Whether it varies by factors or by differences."""


class Variation(NamedTuple):
    """Many values that adjust the building's: by zone, or by hour."""

    spread: float
    """How far they are expected to stray: a standard deviation, of the logarithm if they are factors."""
    shape: tuple[int | None, ...] = (None,)
    """None stands for the number of zones."""
    log: bool = True


FABRIC = {
    "furniture": Parameter(6.0, 1.0, 80.0, "x air"),
    "mass_capacity": Parameter(150e3, 10e3, 2e6, "J/m2K"),
    "mass_coupling": Parameter(8.0, 0.5, 80.0, "W/m2K"),
    "wall_resistance": Parameter(2.0, 0.2, 15.0, "m2K/W"),
    "wall_capacity": Parameter(100e3, 5e3, 1e6, "J/m2K"),
    "partition_resistance": Parameter(0.4, 0.02, 6.0, "m2K/W"),
    "partition_capacity": Parameter(25e3, 2e3, 400e3, "J/m2K"),
    "roof_resistance": Parameter(3.5, 0.3, 30.0, "m2K/W"),
    "roof_capacity": Parameter(50e3, 3e3, 800e3, "J/m2K"),
    "window_conductance": Parameter(2.5, 0.3, 12.0, "W/m2K"),
    "ground_conductance": Parameter(0.3, 0.01, 8.0, "W/m2K"),
    "ground_temperature": Parameter(18.0, 2.0, 32.0, "degC", log=False),
    "floor_conductance": Parameter(2.0, 0.1, 30.0, "W/m2K"),
    "neighbour_conductance": Parameter(1.0, 0.02, 50.0, "W/m2K"),
    "infiltration": Parameter(0.2, 0.005, 4.0, "1/h"),
    "solar_gain": Parameter(0.25, 0.01, 1.0, ""),
    "solar_to_air": Parameter(0.3, 0.0, 1.0, "", log=False),
    "absorptance": Parameter(0.6, 0.05, 1.0, "", log=False),
    "north": Parameter(0.0, -180.0, 180.0, "deg", log=False),
    "base_gain": Parameter(3.0, 0.1, 60.0, "W/m2"),
    "workday_gain": Parameter(6.0, 0.2, 60.0, "W/m2"),
    "person_gain": Parameter(75.0, 5.0, 400.0, "W"),
    "metered_gain": Parameter(1.0, 0.3, 2.0, ""),
    "gains_to_air": Parameter(0.6, 0.0, 1.0, "", log=False),
    "size": Parameter(1.0, 0.05, 20.0, "x area"),
    "settling": Parameter(0.1, 0.0, 1.0, "", log=False),
}

PAPER = {
    "convection_coefficient": Parameter(100.0, 5.0, 800.0, "W/m2K"),
    "exterior_cv_conductivity": Parameter(0.2, 0.01, 1.0, "W/mK"),
    "exterior_cv_density": Parameter(1500.0, 0.0, 3000.0, "kg/m3", log=False),
    "exterior_cv_heat_capacity": Parameter(900.0, 100.0, 2500.0, "J/kgK"),
    "interior_wall_cv_conductivity": Parameter(50.0, 5.0, 800.0, "W/mK"),
    "interior_wall_cv_density": Parameter(750.0, 0.5, 1500.0, "kg/m3", log=False),
    "interior_wall_cv_heat_capacity": Parameter(900.0, 500.0, 1500.0, "J/kgK"),
    "swap_prob": Parameter(0.5, 0.0, 1.0, "", log=False),
    "swap_radius": Parameter(25.0, 0.0, 50.0, "cells", log=False),
}
"""The ranges of the paper's calibration table. The defaults lie inside them and are not the paper's fit."""

DELIVERY = {
    "airflow_scale": Parameter(1.0, 0.3, 3.0, ""),
    "reheat_effectiveness": Parameter(0.4, 0.02, 0.9, ""),
    "radiator_output": Parameter(20.0, 0.5, 300.0, "W/m2"),
    "input_delay": Parameter(0.3, 0.0, 1.0, "steps", log=False),
    "opening_temperature": Parameter(23.5, 18.0, 28.0, "degC", log=False),
    "opening_ratio": Parameter(3.0, 1.0, 12.0, ""),
}

PLANT = {
    "cooling_cop": Parameter(3.2, 1.0, 8.0, ""),
    "cooling_cop_slope": Parameter(0.02, -0.02, 0.06, "1/K", log=False),
    "fan_static_pressure": Parameter(300.0, 30.0, 3000.0, "Pa"),
    "fan_friction": Parameter(700.0, 30.0, 5000.0, "Pa"),
    "fan_running_power": Parameter(0.1, 0.002, 20.0, "W/m2"),
    "standby_power": Parameter(0.1, 0.005, 5.0, "W/m2"),
    "outside_air_scale": Parameter(1.0, 0.05, 4.0, ""),
    "duct_rise": Parameter(0.0, -2.0, 4.0, "K", log=False),
    "burner_efficiency": Parameter(0.82, 0.5, 0.88, "", log=False),
    "pipe_loss": Parameter(0.04, 0.002, 0.5, "W/m2K"),
}

VARIATIONS = {
    "zone_furniture": Variation(0.4),
    "zone_mass": Variation(0.4),
    "zone_coupling": Variation(0.4),
    "zone_envelope": Variation(0.4),
    "zone_solar": Variation(0.5, (None, 4)),
    "zone_gain": Variation(0.5),
    "zone_base": Variation(2.0, log=False),
    "zone_size": Variation(0.5),
    "zone_airflow": Variation(0.25),
    "zone_reheat": Variation(0.5),
    "zone_duct": Variation(1.0, log=False),
    "zone_radiator": Variation(0.7),
    "zone_offset": Variation(0.4, log=False),
    "schedule": Variation(1.5, (2, 24), log=False),
}

PARAMETERS = FABRIC | PAPER | DELIVERY | PLANT


def default_params(zones: int, physics: Physics = "full") -> Params:
    table = (FABRIC if physics == "full" else PAPER) | DELIVERY | PLANT
    values: dict[str, Any] = {name: np.float32(parameter.default) for name, parameter in table.items()}
    varied: dict[str, Any] = {
        name: np.full([size or zones for size in variation.shape], variation.log, np.float32)
        for name, variation in VARIATIONS.items()
    }
    return values | varied
