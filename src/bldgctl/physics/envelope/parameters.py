"""The numbers that describe walls, mass, sun and indoor gains."""

from bldgctl.physics.prior import FUNDAMENTALS, Parameter, Table, Variation

_PAPER = "the range of the paper's calibration table"

FABRIC: Table = {
    "furniture": Parameter(6.0, 1.0, 80.0, "x air", "Heat capacity of the air and what follows it quickly"),
    "mass_capacity": Parameter(
        150e3, 10e3, 2e6, "J/m2K", "Heat capacity of floors and structure", "ISO 13790"
    ),
    "mass_coupling": Parameter(8.0, 0.5, 80.0, "W/m2K", "Conductance from air to mass", FUNDAMENTALS),
    "wall_resistance": Parameter(2.0, 0.2, 15.0, "m2K/W", "Resistance of outer walls", FUNDAMENTALS),
    "wall_capacity": Parameter(100e3, 5e3, 1e6, "J/m2K", "Heat capacity of outer walls", FUNDAMENTALS),
    "partition_resistance": Parameter(0.4, 0.02, 6.0, "m2K/W", "Resistance of inner walls", FUNDAMENTALS),
    "partition_capacity": Parameter(25e3, 2e3, 400e3, "J/m2K", "Heat capacity of inner walls", FUNDAMENTALS),
    "roof_resistance": Parameter(3.5, 0.3, 30.0, "m2K/W", "Resistance of the roof", FUNDAMENTALS),
    "roof_capacity": Parameter(50e3, 3e3, 800e3, "J/m2K", "Heat capacity of the roof", FUNDAMENTALS),
    "window_conductance": Parameter(2.5, 0.3, 12.0, "W/m2K", "U-value of windows", FUNDAMENTALS),
    "ground_conductance": Parameter(
        0.3, 0.01, 8.0, "W/m2K", "Conductance from the lowest floor to the ground"
    ),
    "ground_temperature": Parameter(18.0, 2.0, 32.0, "degC", "Mean temperature of the ground", log=False),
    "ground_swing": Parameter(
        1.5,
        0.0,
        8.0,
        "K",
        "Its swing with the seasons, at 45° of latitude",
        log=False,
        spread=0.5,
        released=0,
    ),
    "floor_conductance": Parameter(2.0, 0.1, 30.0, "W/m2K", "Conductance between storeys", FUNDAMENTALS),
    "neighbour_conductance": Parameter(
        1.0, 0.02, 50.0, "W/m2K", "Conductance between neighbouring zones' mass"
    ),
    "door_conductance": Parameter(
        0.0,
        0.0,
        20.0,
        "W/m2K",
        "Air exchange through doors, for each m2 of wall between zones",
        log=False,
        spread=2.0,
    ),
    "infiltration": Parameter(0.2, 0.005, 4.0, "1/h", "Air changes through leaks", FUNDAMENTALS),
    "occupied_infiltration": Parameter(
        0.8,
        0.0,
        2.0,
        "",
        "Factor on it in comfort hours, when fans pressurise and doors open",
        log=False,
        released=1,
    ),
    "solar_gain": Parameter(0.25, 0.01, 1.0, "", "Share of the sun on a window that enters", FUNDAMENTALS),
    "solar_to_air": Parameter(0.3, 0.0, 1.0, "", "Share of that sun that heats the air at once", log=False),
    "absorptance": Parameter(
        0.6, 0.05, 1.0, "", "Solar absorptance of walls and roof", FUNDAMENTALS, log=False
    ),
    "north": Parameter(0.0, -180.0, 180.0, "deg", "Where north points, clockwise from up", log=False),
    "base_gain": Parameter(3.0, 0.1, 60.0, "W/m2", "Heat from lights and plugs at all hours"),
    "workday_gain": Parameter(6.0, 0.2, 60.0, "W/m2", "More such heat in the comfort hours of workdays"),
    "day_off_gain": Parameter(
        2.0, 0.1, 60.0, "W/m2", "The same in the comfort hours of days off", released=0
    ),
    "person_gain": Parameter(75.0, 5.0, 400.0, "W", "Sensible heat of one person", FUNDAMENTALS),
    "metered_gain": Parameter(1.0, 0.3, 2.0, "", "Share of metered lights and plugs that heats the zone"),
    "gains_to_air": Parameter(0.6, 0.0, 1.0, "", "Convective share of indoor gains", FUNDAMENTALS, log=False),
    "size": Parameter(1.0, 0.05, 20.0, "x area", "Factor on the area of zones that have no drawing"),
    "settling": Parameter(
        0.1,
        0.0,
        1.0,
        "",
        "Share of a reading's correction that reaches the mass, before a forecast",
        log=False,
    ),
    "zone_furniture": Variation(0.4, "Factor on a zone's furniture"),
    "zone_mass": Variation(0.4, "Factor on a zone's mass"),
    "zone_coupling": Variation(0.4, "Factor on a zone's conductance from air to mass"),
    "zone_envelope": Variation(0.4, "Factor on a zone's losses to outdoors"),
    "zone_leak": Variation(0.4, "Further factor on a zone's infiltration"),
    "zone_ground": Variation(0.5, "Factor on a zone's conductance to the ground"),
    "zone_solar": Variation(0.5, "Factor on the sun through each of a zone's four facades", ("zones", 4)),
    "zone_gain": Variation(0.5, "Factor on a zone's scheduled gains"),
    "zone_base": Variation(2.0, "A zone's further gain at all hours, in W/m2", log=False),
    "zone_contact": Variation(0.7, "Factor on a zone's conductance to its neighbours"),
    "zone_size": Variation(0.5, "Factor on the area of a zone that has no drawing"),
    "schedule": Variation(
        1.5, "Further gain at each hour of days off and workdays, in W/m2", (2, 24), log=False
    ),
}

PAPER: Table = {
    "convection_coefficient": Parameter(100.0, 5.0, 800.0, "W/m2K", "Film on the outer walls", _PAPER),
    "exterior_cv_conductivity": Parameter(0.2, 0.01, 1.0, "W/mK", "Conductivity of outer walls", _PAPER),
    "exterior_cv_density": Parameter(
        1500.0, 0.0, 3000.0, "kg/m3", "Density of outer walls", _PAPER, log=False
    ),
    "exterior_cv_heat_capacity": Parameter(
        900.0, 100.0, 2500.0, "J/kgK", "Specific heat of outer walls", _PAPER
    ),
    "interior_wall_cv_conductivity": Parameter(
        50.0, 5.0, 800.0, "W/mK", "Conductivity of inner walls", _PAPER
    ),
    "interior_wall_cv_density": Parameter(
        750.0, 0.5, 1500.0, "kg/m3", "Density of inner walls", _PAPER, log=False
    ),
    "interior_wall_cv_heat_capacity": Parameter(
        900.0, 500.0, 1500.0, "J/kgK", "Specific heat of inner walls", _PAPER
    ),
    "swap_prob": Parameter(0.5, 0.0, 1.0, "", "Chance that a cell of air swaps in a step", _PAPER, log=False),
    "swap_radius": Parameter(25.0, 0.0, 50.0, "cells", "How far it may swap", _PAPER, log=False),
}
"""The defaults lie inside the paper's ranges, and are not its fit."""
