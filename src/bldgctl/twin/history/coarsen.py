"""A history at a longer step, which is quicker to fit."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bldgctl.twin.history.record import History


def coarsened(record: History, longest_s: float) -> History:
    """At the longest multiple of the record's step that is within `longest_s`, and divides the warm-up."""
    most = max(int(longest_s // record.step.total_seconds()), 1)
    count = max(count for count in range(1, most + 1) if record.warm_up % count == 0)
    groups = np.maximum(np.arange(0, len(record.index), count) - np.arange(count)[:, None], 0)

    def mean(series: Any, weight: Any = None) -> Any:
        weight = np.ones_like(series, np.float32) if weight is None else np.nan_to_num(weight) + 1e-6
        whole = (series * weight)[groups].sum(0) / weight[groups].sum(0)
        return np.where(np.isnan(whole) | (series.dtype == bool), series[::count], whole).astype(series.dtype)

    old = record.recorded
    readings = np.asarray(old.zone_c)[groups]
    recorded = jax.tree.map(mean, old)._replace(
        zone_c=np.take_along_axis(readings, np.argmax(~np.isnan(readings), 0)[None], 0)[0],
        # Air counts for as much of it as flowed. A sensor in a still duct says nothing.
        supply_c=mean(old.supply_c, old.on),
        discharge_c=None if old.discharge_c is None else mean(old.discharge_c, old.flow_m3s),
    )
    inputs = jax.tree.map(lambda series: series[groups[count // 2]], record.inputs)
    return replace(
        record,
        index=record.index[::count],
        step=count * record.step,
        inputs=inputs,
        recorded=recorded,
        meters=record.meters and record.meters._replace(watts=mean(record.meters.watts)),
        handled=jax.tree.map(mean, record.handled),
        setpoints={},
    )
