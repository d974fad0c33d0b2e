"""A stand-in for the Smart Buildings archive: its layout and its faults, with synthetic numbers.

    python tests/smart_buildings.py sb1.zip [--plan floorplan.npy]

With --plan it has a VAV in each of that plan's rooms.
"""

import argparse
import io
import json
import pickle
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

HANDLERS = ("12945159110931775488", "14409954889734029312")
IDLE_HANDLER, PUMP = "202194278473007104", "2802781341872564"
"""As published, a third air handler takes no actions, and some devices have no field that is of use."""
BOILER, STATION = "13761436543392677888", "2291864505572917248"
JULY = {"2023_b": pd.date_range("2023-07-09 07:00", "2023-07-13 12:00", freq="5min", tz="UTC")}
FROZEN, OUTAGE = slice(24, 48), slice(48, 72)
"""Rows of each partition: the first VAV freezes, and then every device reads zero."""
ZONE_REWARD_FIELDS = (
    *("heating_setpoint_temperature", "cooling_setpoint_temperature", "zone_air_temperature"),
    *("air_flow_rate_setpoint", "air_flow_rate", "average_occupancy"),
)


@dataclass
class StandIn:
    path: Path
    truth: pd.DataFrame
    """Every reading in SI, under the name that it should get, before the faults were added."""
    placed: dict
    """[x, y] inside the room of each VAV whose entry in the layout map is sound."""
    vavs: list


def small_plan():
    """Two floors of four rooms on one canvas, enlarged twice like the published plan."""
    floor = np.pad(np.pad(np.zeros((31, 41)), 2, constant_values=1), 4, constant_values=2)
    floor[21, 6:-6] = floor[6:-6, 26] = 1
    return np.vstack([floor, floor]).repeat(2, 0).repeat(2, 1)


def vav_code(number):
    return f"VAV {'CO' if number % 5 == 4 else 'RH'} 1-1-{number + 1:02}" + " (MK # 1F9)" * (number == 2)


def vav_id(number):
    return str(2640423556868160 + number)


def readings(times, vavs):
    """A first-order model of each zone under a proportional thermostat, in SI, by `id@field`."""
    rng = np.random.default_rng(0)
    local = times.tz_convert("America/Los_Angeles")
    hour = (local.hour + local.minute / 60).to_numpy()
    busy = (local.day_of_week < 5) & (hour >= 6) & (hour < 19)
    outside = 19 + 6 * np.cos((hour - 15) * np.pi / 12)
    low, high, supply = np.where(busy, 21.0, 16.0), np.where(busy, 23.0, 27.0), 14 + np.sin(hour)
    gain, now = rng.uniform(0.02, 0.06, vavs), np.full(vavs, 21.0)
    zone, damper = np.empty((2, len(times), vavs))
    for row in range(len(times)):
        damper[row] = np.clip(now - high[row] + 1, 0.1, 1) * busy[row]
        now = (
            now + 0.003 * (outside[row] - now) + gain * busy[row] + 0.012 * damper[row] * (supply[row] - now)
        )
        zone[row] = now + rng.normal(0, 0.02, vavs)
    table = {}
    for n in range(vavs):
        own = {
            "zone_air_temperature_sensor": zone[:, n],
            "zone_air_heating_temperature_setpoint": low,
            "zone_air_cooling_temperature_setpoint": high,
            "supply_air_flowrate_sensor": 0.1 * damper[:, n],
            "supply_air_flowrate_setpoint": 0.1 * damper[:, n],
            "supply_air_damper_percentage_command": 100 * damper[:, n],
        }
        if "RH" in vav_code(n):
            own["heating_water_valve_percentage_command"] = 0 * low
            own["discharge_air_temperature_sensor"] = own["discharge_air_temperature_setpoint"] = supply
        table |= {f"{vav_id(n)}@{field}": values for field, values in own.items()}
    for handler in HANDLERS:
        table[f"{handler}@supply_air_temperature_sensor"] = supply
        table[f"{handler}@supply_air_temperature_setpoint"] = supply.round(1)
        table[f"{handler}@supply_fan_speed_percentage_command"] = 70.0 * busy
        table[f"{handler}@blower_electrical_energy_rate"] = 60 * damper.sum(1)
        table[f"{handler}@air_conditioning_electrical_energy_rate"] = 150 * damper.sum(1)
    table[f"{IDLE_HANDLER}@supply_air_temperature_sensor"] = supply + 1
    table[f"{PUMP}@speed_percentage_command"] = 50.0 * busy
    table[f"{BOILER}@supply_water_temperature_sensor"] = 60 + np.sin(hour)
    table[f"{BOILER}@supply_water_temperature_setpoint"] = np.where(busy, 65.0, 45.0)
    table[f"{BOILER}@natural_gas_heating_energy_rate"] = 500 + 10 * hour
    table[f"{BOILER}@pump_electrical_energy_rate"] = 40.0 * busy
    table[f"{STATION}@outside_air_temperature_sensor"] = outside
    table[f"{STATION}@outside_air_dewpoint_temperature_sensor"] = 10 + np.sin(hour)
    return pd.DataFrame(table, index=times)


def as_published(name, values):
    device, field = name.split("@")
    if "temperature" in field:
        in_kelvin = (
            device in (*HANDLERS, IDLE_HANDLER, BOILER, STATION)
            or name == f"{vav_id(1)}@zone_air_temperature_sensor"
        )
        return values + 273.15 if in_kelvin else values * 1.8 + 32
    return values * 2118.88 if "flowrate" in field else values


def write_partition(archive, folder, truth, vavs, widths, order, synthetic):
    raw = truth.apply(lambda column: as_published(column.name, column)).astype(np.float32)
    first = [name.startswith(vav_id(0)) for name in raw]
    raw.iloc[FROZEN, first] = raw.iloc[FROZEN.start, first].to_numpy()
    raw.iloc[OUTAGE] = 0
    raw = pd.concat([raw, raw.iloc[100:110]])  # more rows than the span allows, as in 2022_b
    power = [name for name in raw if name.endswith("energy_rate")]
    actions = [
        f"{HANDLERS[0]}@supply_air_temperature_setpoint",
        f"{BOILER}@supply_water_temperature_setpoint",
    ]
    rooms = [f"rooms/{n}@{field}" for n in range(vavs) for field in ZONE_REWARD_FIELDS]
    matrices = {
        "observation": raw.drop(columns=power),
        "action": raw[[*actions, f"{HANDLERS[1]}@supply_air_temperature_setpoint"]],
        "reward_info": raw[power].reindex(columns=rooms + power, fill_value=1),
        "reward": pd.DataFrame(np.arange(17) - np.arange(len(raw))[:, None] / 1e4),
    }
    stamps, earlier = list(raw.index), list(raw.index - pd.Timedelta("5min"))
    metadata = {f"{kind}_timestamps": earlier if "reward" in kind else stamps for kind in matrices}
    for key, kind in (
        ("observation_ids", "observation"),
        ("action_ids", "action"),
        ("reward_ids", "reward_info"),
    ):
        metadata[key] = {name: at for at, name in enumerate(matrices[kind])}
    archive.writestr(f"{folder}/metadata.pickle", pickle.dumps(metadata | {"synthetic": synthetic}))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as npz:
        for kind, table in matrices.items():
            values = np.zeros((len(table), max(table.shape[1], widths.get(kind, 0))), order=order)
            values[:, : table.shape[1]] = table
            with npz.open(f"{kind}_value_matrix.npy", "w", force_zip64=True) as member:
                np.save(member, values)
    archive.writestr(f"{folder}/data.npy.npz", packed.getvalue())


def build(path, plan=None, partitions=JULY, *, building="sb1", widths=None, order="C", synthetic=True):
    plan = small_plan() if plan is None else plan.astype(float)
    labels, rooms = ndimage.label(plan == 0)
    vavs = min(rooms, 123)
    codes = {vav_id(n): (vav_code(n), 4) for n in range(vavs)}
    codes |= {
        HANDLERS[0]: ("SB1:AHU:AC-1", 6),
        HANDLERS[1]: ("", 6),
        IDLE_HANDLER: ("SB1:AHU:AC-2", 6),
        PUMP: ("", 10),
        BOILER: ("", 15),
        STATION: ("", 23),
    }
    # Fewer than half the devices are mapped, the last of them off the building, among keys for no device.
    mapped = max(4, vavs * 54 // 123)
    layout = {vav_code(n): np.argwhere(labels == n + 1).tolist() for n in range(mapped - 1)}
    placed = {code: cells[0][::-1] for code, cells in layout.items()}
    layout[vav_code(mapped - 1)] = [[row, column] for row in range(30) for column in range(30)]
    layout |= {"exterior_space": [[0, 0]], "": [[-1, 99999]], "1-09": []}
    devices = [
        {"device_id": id_, "namespace": "CDM", "code": code, "zone_id": "", "device_type": kind}
        | {"observable_fields": {}, "action_fields": {}}
        for id_, (code, kind) in codes.items()
    ]
    zones = [
        {"zone_id": f"rooms/{n}", "area": 0.0, "floor": 1 + 2 * n // vavs, "devices": [vav_id(n)]}
        for n in range(vavs)
    ]
    canvas, truths = io.BytesIO(), []
    np.save(canvas, plan)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("tabular/floorplan.npy", canvas.getvalue())
        archive.writestr("tabular/device_layout_map.json", json.dumps(layout))
        archive.writestr("tabular/device_info_dicts.pickle", pickle.dumps(devices))
        archive.writestr("tabular/zone_info_dicts.pickle", pickle.dumps(zones))
        for name, times in partitions.items():
            truths.append(readings(times, vavs))
            write_partition(
                archive, f"tabular/{building}/{name}", truths[-1], vavs, widths or {}, order, synthetic
            )
    names = {id_: code or id_ for id_, (code, _) in codes.items()} | {STATION: "weather"}
    truth = pd.concat(truths).rename(
        columns=lambda name: "@".join([names[name.split("@")[0]], name.split("@")[1]])
    )
    return StandIn(Path(path), truth, placed, [vav_code(n) for n in range(vavs)])


def rewrite(source, target, changes):
    """A copy of an archive with some members replaced or added, or left out where the change is None."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name, content in ({name: old.read(name) for name in old.namelist()} | changes).items():
            if content is not None:
                new.writestr(name, content)
    return target


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    parser.add_argument("--plan", type=np.load)
    options = parser.parse_args()
    build(options.path, options.plan)
