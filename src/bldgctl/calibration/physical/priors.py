"""What the logs show directly, before any fit: each box's flows and reheat, and each zone's likely size."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bldgctl.building.layout.schematic import ZONE_AREA_M2
from bldgctl.physics.envelope.parameters import FABRIC
from bldgctl.physics.hvac import vav
from bldgctl.physics.hvac.kinds import KINDS, SOURCES
from bldgctl.physics.hvac.sources.chiller import DX_GAIN
from bldgctl.physics.parameters import PAPER, PARAMETERS, VARIATIONS
from bldgctl.physics.prior import Params
from bldgctl.physics.signals import AIR_J_M3K
from bldgctl.physics.sizing import FLOW_PER_FLOOR, REHEAT_LIFT_K
from bldgctl.twin.history.record import History
from bldgctl.twin.model import Twin

USUAL_LEAST, SMALLEST_LEAST = 0.4, 0.2
"""A box's least flow is taken to be at most the first share of its full flow; or, by its damper, the second.
"""
REHEATING_K = 2.0
"""Air that a box warms by more than this is being reheated."""
RESERVE = 1.15
"""A coil is taken to be able to give this much more than it was ever seen to."""
UNDRAWN = {"zone_envelope": 2.0, "zone_solar": 2.0, "zone_ground": 2.0, "zone_leak": 2.0}
"""Factors on the priors' widths for a zone with no drawing, which may be a corner office or a core."""
FLOW_SENSOR = 0.3
"""Factor on the width of `zone_airflow` for a box that measures its own flow."""
EITHER_END = 3.0
"""Factor on the width of a parameter that is a choice between two designs, and seldom lies between them."""
GIVEN_AREA = 0.2
"""Factor on the width and the range of `size`, where the owner gave the area. A fit that may enlarge the
building at will can explain the temperatures by the clock alone, with an HVAC that hardly matters.
"""


class Priors(NamedTuple):
    centre: Params
    widths: dict[str, Any]
    """Factors on the declared widths. A parameter with a factor of 0 is held."""


def priors_from_logs(twin: Twin, record: History, rows: NDArray[np.bool_]) -> Priors:
    """`rows` are those of the training spans."""
    centre: dict[str, Any] = dict(twin.params)
    if "swap_prob" in centre:
        return Priors(centre, {name: 0.0 for name in centre if name not in PAPER})
    plant, recorded, drawn = twin.equipment.plant, record.recorded, np.asarray(twin.layout.drawn) > 0
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        seen = _boxes(twin, record, rows)
        seen["zone_size"] = _sizes(twin, seen.get("zone_headroom", 1.0))
    centre |= {
        name: np.where(np.isfinite(value), value, centre[name]).astype(np.float32)
        for name, value in seen.items()
    }

    present = {"vav", "air_handler", "boiler", "chiller", *plant.terminals, *plant.sources}
    present |= (
        {"heat_pump"}
        if any(own.get("heating=heat_pump", np.zeros(1)).any() for own in plant.terminals.values())
        else set()
    )
    widths: dict[str, Any] = {
        n: 0.0 for name, kind in KINDS.items() if name not in present for n in kind.parameters
    }
    widths |= {
        name: np.where(drawn, 1, wider).reshape(-1, *[1] * (centre[name].ndim - 1))
        for name, wider in UNDRAWN.items()
    }
    widths["outside_air_constancy"] = EITHER_END
    own_flow = np.zeros_like(drawn) if recorded.flow_m3s is None else np.nansum(recorded.flow_m3s, 0) > 0
    widths |= {"zone_size": ~drawn, "zone_airflow": np.where(own_flow, FLOW_SENSOR * drawn, 1)}
    declared = "comfort_band_c" in twin.config.schedule.model_fields_set or twin.config.operation.occupied_c
    for name, logged in zip(("zone_heating_shift", "zone_cooling_shift"), record.logged_band, strict=True):
        widths[name] = ~logged & twin.equipment.conditioned & (not declared)
    widths["zone_heating_shift"] &= ~record.reheated
    if not drawn.any() and abs(twin.layout.floor_m2.mean() - ZONE_AREA_M2) > 0.1:  # an area was given
        widths |= {"size": GIVEN_AREA, "zone_size": 2 * GIVEN_AREA}
    if len(drawn) == 1:  # its own factors would only take the building's parameters past their ranges
        widths |= {
            name: 0.0 for name in FABRIC if name in VARIATIONS and VARIATIONS[name].shape == ("zones",)
        }
    if twin.config.north_deg is not None or not drawn.any():
        widths["north"] = 0.0
    if record.meters is None or not record.meters.whole_building.any():
        widths |= {"other_power": 0.0, "other_schedule": 0.0}
    sees_pumps = record.meters is not None and any(
        use == "pump_w" and (record.meters.watts[:, sees.any(0)] > 0).any()
        for (_, use), sees in record.meters.sees.items()
    )
    if not sees_pumps and not any(SOURCES[source.type].cools for source in twin.equipment.sources):
        # Nothing shows any chilled water, so the coils are taken for DX.
        centre["cooling_cop_wet_bulb"] = np.float32(DX_GAIN)
        for name in ("cooling_pump_power", "cooling_pump_share"):
            centre[name], widths[name] = np.float32(PARAMETERS[name].low), 0.0
    return Priors(centre, widths)


def _sizes(twin: Twin, headroom: Any) -> Any:
    """Zones with no drawing share their area in proportion to their peak flows."""
    peak, area = np.where(twin.layout.drawn, 0, twin.habits.peak_flow_m3s), np.asarray(twin.layout.floor_m2)
    if not (known := peak > 0).any():
        return np.nan
    peak = peak * np.nan_to_num(headroom, nan=1)
    needed = np.maximum(peak, np.median(peak[known]) / 5) / FLOW_PER_FLOOR
    # An area that was given is kept, unless it is far from what the flows can serve.
    total = area[known].sum() / needed[known].sum()
    return np.where(known, needed * (total if 0.5 < total < 3 else 1) / area, np.nan)


def _boxes(twin: Twin, record: History, rows: NDArray[np.bool_]) -> dict[str, Any]:
    """Parameters that a box's own flow and discharge temperature show, with NaN where they do not."""
    plant, recorded = twin.equipment.plant, record.recorded
    if recorded.flow_m3s is None and recorded.discharge_c is None:
        return {}
    serves, blank = np.asarray(plant.serves), np.full(recorded.zone_c.shape, np.nan)
    running = (recorded.on @ serves == 1) & rows[:, None]
    flow = np.where(running, blank if recorded.flow_m3s is None else recorded.flow_m3s, np.nan)
    discharge = np.where(running, blank if recorded.discharge_c is None else recorded.discharge_c, np.nan)
    design = np.where(np.isnan(plant.max_flow_m3s), twin.habits.peak_flow_m3s, plant.max_flow_m3s)
    comfort = np.asarray(record.inputs.comfort)[:, None] > 0
    least = np.nanquantile(np.where(comfort, flow, np.nan), 0.05, axis=0)
    supply = recorded.supply_c @ serves
    reheating = (discharge - supply > REHEATING_K) | (
        False if recorded.valve is None else recorded.valve > 0.1
    )

    def most(values: Any) -> Any:
        return np.nanquantile(np.where(reheating, values, np.nan), 0.995, axis=0)

    heating_flow = np.fmax(most(flow), least)
    lift = most((discharge - supply) / np.maximum(recorded.water_c[:, None] - supply, 5))
    element = most(AIR_J_M3K * flow * (discharge - supply)) / (
        REHEAT_LIFT_K * AIR_J_M3K * vav.HEATING_FLOW * design
    )
    reheat = np.where(plant.water_reheat > 0, lift / PARAMETERS["reheat_effectiveness"].default, element)
    # A box that never left its least flow is larger than its logs show. Its damper says by how much.
    top = flow >= np.nanquantile(flow, 0.9, axis=0)
    opened = np.nanmedian(np.where(top & (record.damper > 0.05), flow / record.damper, np.nan), 0)
    full = np.where(np.isnan(opened), least / USUAL_LEAST, np.minimum(opened, least / SMALLEST_LEAST))
    return {
        "zone_headroom": np.fmax(full, design)
        / design
        / PARAMETERS["flow_headroom"].default ** (full > design),
        "zone_minimum": np.maximum(least / design, 0.01) / vav.MIN_FLOW,
        "zone_heating_flow": np.maximum(heating_flow / design, 0.02) / vav.HEATING_FLOW,
        "zone_reheat": np.where(plant.reheat_limit_w < 1e8, np.nan, np.maximum(RESERVE * reheat, 0.6)),
        "zone_discharge": np.maximum(most(discharge) - vav.MAX_DISCHARGE_C, -5),
    }
