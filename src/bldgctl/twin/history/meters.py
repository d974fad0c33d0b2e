"""Energy meters, and the parts of the simulated plant that each one sees."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bldgctl.building import fields
from bldgctl.building.devices import Device
from bldgctl.physics.hvac.base import Plant
from bldgctl.physics.signals import Inputs, Power
from bldgctl.twin.equipment import Equipment
from bldgctl.twin.history.logs import Logs, Values

ELECTRIC = ("fan_w", "cooling_w", "heating_w", "pump_w")
_USES = {
    fields.FAN_POWER: ("fan_w",),
    fields.COOLING_POWER: ("cooling_w",),
    fields.REHEAT_POWER: ("heating_w",),
    fields.PUMP_POWER: ("pump_w",),
    fields.HVAC_POWER: ELECTRIC,
    fields.BUILDING_POWER: ELECTRIC,
    fields.GAS_POWER: ("gas_w",),
    fields.HOT_WATER_HEAT: ("hot_water_w",),
    fields.CHILLED_WATER_COLD: ("chilled_water_w",),
}
FUELS = ("electricity", "gas")


class Meters(NamedTuple):
    watts: Float[Array, "T meter"]
    sees: dict[tuple[str, str], Float[Array, "place meter"]]
    """By a field of `Power` and one of `Use`, for those that any meter sees."""
    whole_building: Float[Array, "meter"]
    """1 for a meter that also sees lights, plugs and all else."""
    totals: Float[Array, "fuel meter"]
    """For each of FUELS, the meters that add up to all that is metered, with nothing counted twice."""


def metered(meters: Meters, plant: Plant, inputs: Inputs, power: Power) -> Float[Array, "T meter"]:
    """What the meters would read over a series of steps."""
    p = plant.params
    profile = p["other_schedule"][jnp.int32(inputs.workday), jnp.int32(inputs.hour)]
    other_w = p["other_power"] * profile * plant.floor_m2.sum() + inputs.internal_w.sum(-1)
    parts = (getattr(getattr(power, place), use) @ sees for (place, use), sees in meters.sees.items())
    return sum(parts, other_w[:, None] * meters.whole_building)


def _places(equipment: Equipment, name: str) -> dict[str, Any]:
    """The places that a meter on this device sees. One on a device that is not listed sees them all."""
    serves = np.asarray(equipment.plant.serves) > 0
    own = np.array([any(device.name == name for device in zone) for zone in equipment.in_zone])
    if own.any():
        return {"handlers": np.zeros(len(serves), bool), "zones": own, "central": np.array([False])}
    listed = {device.name: device for device in (*equipment.handlers, *equipment.meters)}
    meter = listed.get(name) or Device(name="meter", type="meter")
    zones, is_meter = equipment.covered_by(meter), meter.type == "meter"
    return {
        "handlers": ~(serves & ~zones).any(1),
        "zones": zones & is_meter,
        "central": np.array([is_meter and zones[equipment.conditioned].all()]),
    }


def read_meters(logs: Logs, equipment: Equipment) -> Meters | None:
    """Meters that see the same parts are added up."""
    district = {device.name for device in equipment.sources if device.type == "district_heat"}
    found: dict[Any, tuple[str, dict[tuple[str, str], Any], Values]] = {}
    for name in logs.columns:
        device, _, field = name.rpartition("@")
        if field not in _USES or (watts := logs.get(device, field)) is None:
            continue
        field = fields.GAS_POWER if device in district and field == fields.HOT_WATER_HEAT else field
        places = _places(equipment, device)
        if field == fields.HVAC_POWER and (source := _source_uses(equipment, device)):
            sees = {(place, use): places[place] & (place != "zones") for place in places for use in source}
        else:
            sees = {(place, use): seen for place, seen in places.items() for use in _USES[field]}
        key = (field, *(seen.tobytes() for seen in sees.values()))
        if any(seen.any() for seen in sees.values()):
            found[key] = (field, sees, watts + found[key][2] if key in found else watts)
    if not found:
        return None
    kinds, seen_by, series = zip(*found.values(), strict=True)
    parts = {part: 0 * seen for sees in seen_by for part, seen in sees.items() if seen.any()}
    matrices = {part: np.stack([sees.get(part, none) for sees in seen_by], 1) for part, none in parts.items()}
    everything, whole = (
        np.concatenate(list(matrices.values())).T > 0,
        np.array(kinds) == fields.BUILDING_POWER,
    )
    totals, counted = np.zeros((2, len(found)), np.float32), np.zeros(everything.shape[1], bool)
    for index in np.lexsort((-everything.sum(1), whole)):
        thermal = kinds[index] in (fields.HOT_WATER_HEAT, fields.CHILLED_WATER_COLD)
        if not thermal and not (counted & everything[index]).any():
            totals[int(kinds[index] == fields.GAS_POWER), index] = 1
            counted |= everything[index]
    arrays: Any = (np.stack(series, 1), {part: np.float32(each) for part, each in matrices.items()})
    return Meters(watts=arrays[0], sees=arrays[1], whole_building=np.float32(whole), totals=totals)  # type: ignore[arg-type]


def _source_uses(equipment: Equipment, name: str) -> tuple[str, ...]:
    """A source's own meter sees its compressors, and not the fans."""
    return ("cooling_w", "heating_w") if any(device.name == name for device in equipment.sources) else ()
