"""`run --check`: read each point once, and compare it with the points file. It writes nothing."""

import math
from typing import Any

import pandas as pd

from bldgctl.field.bacnet.link import VALUE, Link
from bldgctl.field.bacnet.points import PointsFile
from bldgctl.field.sensors import Declared, Sample, Sensors


def check_points(link: Link, file: PointsFile) -> dict[str, Any]:
    """`points` has a row for each, with its value and range in its own unit. `problems` are sentences."""
    sensors = Sensors(link, file)
    sensors.survey(file.points)
    sample = sensors.sample(pd.Timestamp.now("UTC"), 0)
    rows = {name: _row(file, name, sensors.declared.get(name), sample) for name in file.points}
    problems = [f"{name} {row['problem']}." for name, row in rows.items() if row["problem"]]
    for name, point in (("enable", file.enable), ("heartbeat", file.heartbeat)):
        if point is None:
            continue
        answer = link.read({point.target: (VALUE,)}, 0).get(point.target, {})
        if not isinstance(answer.get(VALUE), float):
            problems.append(f"The {name} point, {point.target}, cannot be read.")
    return {"points": rows, "problems": problems, "enabled": sample.enabled if file.enable else None}


def _row(file: PointsFile, name: str, declared: Declared | None, sample: Sample) -> dict[str, Any]:
    point = file.points[name]
    row: dict[str, Any] = dict.fromkeys(("value", "device_unit", "device_range", "commandable", "held_at"))
    row |= {"unit": point.unit}
    if declared is None:
        return row | {"problem": f"has no answer from {point.at}"}
    problem = declared.problem or sample.faults.get(name)
    low, high = (point.native(name, end) for end in (declared.low, declared.high))
    value = point.native(name, sample.values[name]) if name in sample.values else None
    if not problem and value is not None and not low - 1e-3 <= value <= high + 1e-3:
        problem = f"reads {value:g}, outside the device's own range of {low:g} to {high:g}"
    bounds = [end for end in (point.low, point.high) if end is not None and name in file.setpoints]
    if not problem and any(not low - 1e-3 <= end <= high + 1e-3 for end in bounds):
        problem = f"has bounds in the file that pass the device's range of {low:g} to {high:g}"
    return row | {
        "value": value,
        "device_unit": declared.unit,
        "device_range": [end if math.isfinite(end) else None for end in (low, high)],
        "commandable": declared.commandable if name in file.setpoints else None,
        "held_at": declared.holder if name in file.setpoints else None,
        "problem": problem,
    }
