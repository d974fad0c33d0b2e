"""Small buildings that need no directory, and inputs for them."""

from dataclasses import replace

import jax
import numpy as np

from bldgctl.building.config import Config
from bldgctl.building.devices import Device
from bldgctl.building.layout.zones import divide
from bldgctl.floorplan.onboard import plan_from_array
from bldgctl.physics.envelope.geometry import summarise
from bldgctl.physics.envelope.mesh import build_mesh
from bldgctl.physics.parameters import default_params
from bldgctl.physics.signals import Action, Inputs
from bldgctl.physics.simulator import energy_balance, start, step
from bldgctl.twin.equipment import arrange
from bldgctl.twin.model import Twin, UsageProfile


def office_codes(floors=1):
    """Floors of three rooms, 16 m by 10 m at 0.5 m a cell, one below the other on the canvas."""
    floor = np.full((26, 38), 2, np.uint8)
    floor[3:23, 3:35] = 1
    floor[5:21, 5:33] = 0
    floor[5:21, 16] = floor[13, 16:33] = 1
    return np.vstack([floor] * floors)


def make_twin(codes, physics="full", box=None, others=(), **params):
    """A VAV in each room, unless `box`, which holds their settings, gives another type."""
    plan = plan_from_array(codes, 0.5, 0.5)
    devices = [
        Device(name=f"VAV-{room}", room=room, **{"type": "vav"} | (box or {})) for room in plan.room_names
    ]
    devices += [Device(**keys) for keys in others]
    zones = divide(plan, devices)
    mesh, count = build_mesh(zones), len(zones.names)
    equipment = arrange(devices, zones)
    twin = Twin(
        None,
        Config(operation={"night_cycling": False}),
        zones,
        mesh,
        summarise(mesh, zones, 3.0),
        equipment,
        UsageProfile.unknown(count),
        default_params(count, len(equipment.handlers), physics),
    )
    return with_params(twin, **params)


def with_params(twin, **params):
    return replace(twin, params=twin.params | {name: np.float32(value) for name, value in params.items()})


def a_day(zones, rows=288, **changes):
    """A sunny workday with people, at five-minute steps."""
    hour = np.arange(rows) / 12 % 24
    sun, comfort = np.maximum(np.sin((hour - 6) / 12 * np.pi), 0), (hour >= 6) & (hour < 19)
    outside = 14 - 8 * np.cos((hour - 3) / 12 * np.pi)
    series = {
        **{"hour": hour, "weekday": 1, "workday": 1, "comfort": comfort, "outside_c": outside},
        **{
            "season": 0,
            "dew_point_c": -20,
            "sky_c": outside - 12,
            "ghi": 800 * sun,
            "dni": 700 * sun,
            "dhi": 120 * sun,
        },
        **{"sun_zenith_deg": 90 - 65 * sun, "sun_azimuth_deg": 15 * hour},
        **{"people": 2 * comfort[:, None], "internal_w": 0},
        **{"heating_c": 16 + 5 * comfort[:, None], "cooling_c": 24},
    } | changes
    widths = {"people": (zones,), "internal_w": (1,), "heating_c": (1,), "cooling_c": (1,)}
    return Inputs(
        **{
            name: np.broadcast_to(value, (rows, *widths.get(name, ()))).astype(np.float32)
            for name, value in series.items()
        }
    )


def row(series, number):
    return jax.tree.map(lambda values: values[number], series)


def setpoints(water_c=70.0, supply_c=13.0, **others):
    return Action(np.float32(water_c), np.float32([supply_c]), **others)


@jax.jit
def run(model, inputs, action, seed=0):
    """The last state, the outputs, and each step's imbalance and turnover of heat."""

    def one(before, now):
        after, outputs = step(model, before, action, now)
        return after, (outputs, energy_balance(model, before, after, now, outputs))

    state, (outputs, balance) = jax.lax.scan(one, start(model, row(inputs, 0), jax.random.key(seed)), inputs)
    return state, outputs, balance
