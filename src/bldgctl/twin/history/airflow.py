"""When air handlers ran, and the airflow that the logs give each zone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bldgctl.building import fields as f
from bldgctl.twin.history.logs import Logs, Values
from bldgctl.twin.model import Twin

IDLE_FAN_W_M2 = 0.3
"""A fan that draws less than this for the floor it serves is off; it is about 5% of a usual full load."""
IDLE_FLOW = 0.02
"""Boxes that pass less than this share of their highest flow have no fan behind them."""
IDLE_REHEAT_W_M2 = 3.0
"""Electric reheat is interlocked with airflow, so more than this shows that the fan runs."""
LEAST_REHEAT = np.timedelta64(6, "h")


class Airflow(NamedTuple):
    on: Values
    """[row, air handler]"""
    signalled: NDArray[np.bool_]
    """[row, air handler]: whether any log shows `on`. Elsewhere the fan is taken to run."""
    stopped: NDArray[np.bool_]
    """[row, zone]"""
    flow_m3s: Values | None
    shared_m3s: Values | None
    peers: Values
    """With `flow_m3s` and `shared_m3s`: as in `physics.replay`."""
    doubted: NDArray[np.bool_]
    """[row, air handler]: its own logs say that it is off, and its boxes' reheat meters that it is on."""


def read_airflow(twin: Twin, logs: Logs, heat_w: Values | None) -> Airflow:
    """Flows are NaN where `heat_w` is recorded, which already counts what the air brings."""
    in_zone, serves = twin.equipment.of_type("vav", "sensor"), np.asarray(twin.equipment.plant.serves)
    flow = logs.by_zone(in_zone, f.AIRFLOW, add=True)
    on, signalled = _running(twin, logs, flow)
    doubted = np.zeros(on.shape, bool)
    if (reheat := logs.by_zone(in_zone, f.REHEAT_POWER, add=True)) is not None:
        doubted = (on == 0) & (
            np.nan_to_num(reheat) @ serves.T > IDLE_REHEAT_W_M2 * (serves @ twin.layout.floor_m2)
        )
    on = np.maximum(on, doubted)
    stopped = on @ serves == 0
    if flow is not None:
        flow = np.where(np.isnan(flow) & stopped, 0, np.maximum(flow, 0))
    shared, peers = _shared_flow(twin, logs, flow, stopped)
    heated = False if heat_w is None else ~np.isnan(heat_w)
    flow, shared = (
        None if air is None else np.where(heated | ((doubted @ serves > 0) & (air == 0)), np.nan, air)
        for air in (flow, shared)
    )
    return Airflow(
        on=on,
        signalled=signalled,
        stopped=stopped,
        flow_m3s=flow,
        shared_m3s=shared,
        peers=peers,
        doubted=doubted,
    )


def held_by_reheat(twin: Twin, logs: Logs, rows: NDArray[np.bool_]) -> Values:
    """The temperature at which each box's reheat held its zone in these rows; NaN if it seldom worked."""
    in_zone, zone_c = twin.equipment.in_zone, logs.by_zone(twin.equipment.in_zone, f.ZONE_TEMPERATURE)
    held_c = np.full(len(in_zone), np.nan, np.float32)
    for field, least in ((f.REHEAT_VALVE, 10.0), (f.REHEAT_POWER, IDLE_REHEAT_W_M2 * twin.layout.floor_m2)):
        if zone_c is not None and (signal := logs.by_zone(in_zone, field)) is not None:
            working = rows[:, None] & (signal > least) & ~np.isnan(zone_c)
            for zone in np.flatnonzero(working.sum(0) * logs.step.to_timedelta64() >= LEAST_REHEAT):
                held_c[zone] = np.median(zone_c[working[:, zone], zone])
    return held_c


def _running(twin: Twin, logs: Logs, boxes_m3s: Values | None) -> tuple[Values, NDArray[np.bool_]]:
    """[row, air handler]: 0 where its airflow, or failing that its fan or its boxes, say that it is off."""
    serves = np.asarray(twin.equipment.plant.serves)
    level = np.full((len(logs.index), len(serves)), np.nan, np.float32)
    for number, (handler, zones) in enumerate(zip(twin.equipment.handlers, serves, strict=True)):
        watts = logs.first_of(handler.name, f.FAN_POWER) - IDLE_FAN_W_M2 * (zones @ twin.layout.floor_m2)
        signs = [logs.first_of(handler.name, f.AIRFLOW, f.FAN_SPEED), watts]
        if boxes_m3s is not None and not np.isnan(total := boxes_m3s[:, zones > 0].sum(1)).all():
            signs.append(total - IDLE_FLOW * np.nanmax(total))
        for sign in reversed((*signs, logs.first_of(handler.name, f.RUN_COMMAND))):
            level[:, number] = np.where(np.isnan(sign), level[:, number], sign)
    return (~(level <= 0)).astype(np.float32), ~np.isnan(level)


def _shared_flow(
    twin: Twin, logs: Logs, flow: Values | None, stopped: NDArray[np.bool_]
) -> tuple[Values | None, Values]:
    """For boxes with no flow sensor: what is left of the nearest meter's flow, and who shares it."""
    equipment = twin.equipment
    has_box = np.asarray(equipment.plant.serves).sum(0) > 0
    own = np.zeros(stopped.shape, np.float32) if flow is None else flow
    counted = (~np.isnan(own) & ~stopped).sum(0) * (flow is not None) > 0
    own = np.where(counted, own, 0)
    shared, peers = np.full(stopped.shape, np.nan, np.float32), []
    taken: list[tuple[NDArray[np.bool_], Values]] = []
    for meter in sorted(
        (*equipment.meters, *equipment.handlers), key=lambda d: equipment.covered_by(d).sum()
    ):
        covered = equipment.covered_by(meter) & has_box
        sharing = covered & ~counted
        if sharing.any() and (total := logs.get(meter.name, f.AIRFLOW)) is not None:
            rest = total - own[:, covered].sum(1) - sum(part for zones, part in taken if covered[zones].all())
            rest = np.where(stopped[:, sharing].all(1), 0, np.maximum(rest, 0))
            shared[:, sharing] = rest[:, None]
            peers.append(sharing)
            taken.append((sharing, rest))
            counted = counted | sharing
    return (shared if taken else None), np.array(peers, np.float32).reshape(-1, len(has_box))
