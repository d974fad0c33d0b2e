"""What the logs say of terminals other than VAV boxes."""

import numpy as np

from bldgctl.building import fields
from bldgctl.physics.hvac.kinds import TERMINALS
from bldgctl.twin.equipment import Equipment
from bldgctl.twin.history.logs import Logs, Values


def read_terminals(equipment: Equipment, logs: Logs, heat_w: Values | None) -> dict[str, dict[str, Values]]:
    """[row, zone] by kind and field. `heat_w` is what was logged for each zone as a whole."""
    found: dict[str, dict[str, Values]] = {}
    for name in equipment.plant.terminals:
        kind, units = TERMINALS[name], equipment.of_type(name)
        wanted = dict.fromkeys((*kind.fields, *kind.heating_signals, *kind.cooling_signals))
        readings = {
            field: logs.by_zone(units, field, add=fields.UNITS[field] in ("W", "m3/s")) for field in wanted
        }
        own = {field: values for field, values in readings.items() if values is not None}
        unlisted = np.array([not zone for zone in units])
        if kind.implied_by and unlisted.any():
            # Its signal is all that shows such a terminal, so a gap in the signal is taken for off.
            signal = logs.by_zone(equipment.of_type("vav", "sensor"), kind.implied_by)
            hosted = np.zeros((len(logs.index), 1)) if signal is None else np.nan_to_num(signal)
            own[kind.implied_by] = np.float32(np.where(unlisted, hosted, own.get(kind.implied_by, np.nan)))  # type: ignore[assignment]
        if heat_w is not None and not unlisted.all():
            silent = ~unlisted & ~np.any(
                [~np.isnan(v).all(0) for v in own.values()] or [~unlisted & False], 0
            )
            counted = np.where(silent & ~np.isnan(heat_w), 0, own.get(fields.HVAC_HEAT, np.nan))
            own[fields.HVAC_HEAT] = counted.astype(np.float32)
        found[name] = own
    return found
