"""Energy meters, and the parts of the simulated plant that each one sees."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.physics.signals import Power
from bldgctl.twin.equipment import Equipment
from bldgctl.twin.history.logs import Logs, Values

_PARTS = {
    fields.FAN_POWER: ("fan_w",),
    fields.COOLING_POWER: ("cooling_w",),
    fields.REHEAT_POWER: ("heater_w", "reheat_w"),
    fields.PUMP_POWER: ("pump_w",),
    fields.HVAC_POWER: ("fan_w", "cooling_w", "heater_w", "reheat_w", "pump_w"),
    fields.GAS_POWER: ("furnace_w", "boiler_w"),
}
_ORDER = ("fan_w", "cooling_w", "heater_w", "furnace_w", "reheat_w", "pump_w", "boiler_w")
FUELS = ("electricity", "gas")


class Meters(NamedTuple):
    watts: Float[Array, "T meter"]
    sees: Float[Array, "meter part"]
    totals: Float[Array, "fuel meter"]
    """For each of FUELS, the meters that add up to all that is metered, with nothing counted twice."""


def metered(meters: Meters, power: Power) -> Float[Array, "T meter"]:
    """What the meters would read over a series of steps."""
    rows = len(power.pump_w)
    return jnp.concatenate([getattr(power, part).reshape(rows, -1) for part in _ORDER], 1) @ meters.sees.T


def read_meters(logs: Logs, equipment: Equipment) -> Meters | None:
    serves = np.asarray(equipment.plant.serves) > 0
    zones = serves.shape[1]
    zone_of = {device.name: zone for zone, devices in enumerate(equipment.in_zone) for device in devices}
    listed = {device.name: device for device in (*equipment.handlers, *equipment.meters)}
    found: dict[tuple[bool, ...], tuple[str, Values]] = {}
    for name in logs.columns:
        device, _, field = name.rpartition("@")
        if field not in _PARTS or (watts := logs.get(device, field)) is None:
            continue
        # A meter on a device that is not listed sees the whole building.
        meter = listed.get(device) or Device(name="meter", type="meter")
        boxes = equipment.covered_by(meter)
        handlers, central = ~(serves & ~boxes).any(1), meter.type == "meter" and boxes[serves.any(0)].all()
        if device in zone_of:
            boxes, handlers, central = np.arange(zones) == zone_of[device], handlers & False, False
        elif meter.type == "air_handler":
            boxes = boxes & False
        scope = {"reheat_w": boxes, "pump_w": np.array([central]), "boiler_w": np.array([central])}
        sees = tuple(np.concatenate([scope.get(part, handlers) & (part in _PARTS[field]) for part in _ORDER]))
        if any(sees):
            found[sees] = (field, watts + found[sees][1] if sees in found else watts)
    if not found:
        return None
    sees_all = np.array(list(found))
    totals, counted = np.zeros((2, len(found)), np.float32), np.zeros(sees_all.shape[1], bool)
    kinds, series = zip(*found.values(), strict=True)
    for index in np.argsort(-sees_all.sum(1), kind="stable"):
        if not (counted & sees_all[index]).any():
            totals[int(kinds[index] == fields.GAS_POWER), index] = 1
            counted |= sees_all[index]
    return Meters(np.stack(series, 1), sees_all.astype(np.float32), totals)  # type: ignore[arg-type]
