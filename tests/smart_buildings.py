"""A stand-in for the Smart Buildings archive: its layout and its faults, with synthetic numbers.

    python tests/smart_buildings.py sb1.zip [--plan floorplan.npy]

As published, the layout map is at half the plan's scale and holds only the first floor's boxes, of which
there is one more than it has rooms. The other boxes have only a code. With SB1's plan that is 54 and 69.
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
    mapped: list
    """The VAVs that are in the layout map."""
    true_places: dict
    """[x, y] inside the room of every VAV."""

    @property
    def vavs(self):
        return list(self.true_places)


def small_plan():
    """Two floors of four rooms on one canvas, enlarged twice like the published plan."""
    floor = np.pad(np.pad(np.zeros((31, 41)), 2, constant_values=1), 4, constant_values=2)
    floor[21, 6:-6] = floor[6:-6, 26] = 1
    return np.vstack([floor, floor]).repeat(2, 0).repeat(2, 1)


def vav_code(number, floor):
    kind = "CO" if number % 5 == 4 else "RH"
    return f"VAV {kind} {floor}-{floor}-{number + 1:02}" + " (MK # 1F9)" * (number == 2)


def true_patches(plan):
    """The cells of each VAV, by its code, on the plan at half its size."""
    half = plan[::2, ::2]
    rooms, count = ndimage.label(half == 0)
    floors = ndimage.label(half != 2)[0]
    patches = [np.argwhere(rooms == number + 1) for number in range(count)]
    first = [cells for cells in patches if floors[tuple(cells[0])] == 1]
    shared = first.pop(int(np.argmax([len(cells) for cells in first])))
    first += np.array_split(shared[np.argsort(shared[:, 1], kind="stable")], 2)
    upper = [patches[n] for n in np.random.default_rng(0).permutation(np.arange(len(first) - 1, count))]
    upper = upper[: min(count, 123) - len(first)]
    return {vav_code(n, 1 + (n >= len(first))): cells for n, cells in enumerate(first + upper)}


def middle(cells):
    """[x, y] on the plan itself."""
    return (2 * cells[np.argmin(((cells - cells.mean(0)) ** 2).sum(1))][::-1] + 1.0).tolist()


def vav_id(number):
    return str(2640423556868160 + number)


def readings(times, codes):
    """A first-order model of each zone under a proportional thermostat, in SI, by `id@field`."""
    rng, vavs = np.random.default_rng(0), len(codes)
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
    supplies = dict(zip(HANDLERS, (supply + 2, supply), strict=True))  # the second serves the first floor
    for n, code in enumerate(codes):
        own = {
            "zone_air_temperature_sensor": zone[:, n],
            "zone_air_heating_temperature_setpoint": low,
            "zone_air_cooling_temperature_setpoint": high,
            "supply_air_flowrate_sensor": 0.1 * damper[:, n],
            "supply_air_flowrate_setpoint": 0.1 * damper[:, n],
            "supply_air_damper_percentage_command": 100 * damper[:, n],
        }
        if "RH" in code:
            own["heating_water_valve_percentage_command"] = 0 * low
            own["discharge_air_temperature_sensor"] = supplies[HANDLERS[" 1-1-" in code]] + 0.5
            own["discharge_air_temperature_setpoint"] = supply
        table |= {f"{vav_id(n)}@{field}": values for field, values in own.items()}
    for handler in HANDLERS:
        table[f"{handler}@supply_air_temperature_sensor"] = supplies[handler]
        table[f"{handler}@supply_air_temperature_setpoint"] = supplies[handler].round(1)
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


def build(
    path,
    plan=None,
    partitions=JULY,
    *,
    building="sb1",
    widths=None,
    order="C",
    synthetic=True,
    source=readings,
):
    """`source(times, codes)` gives the readings of a partition, as `readings` does."""
    plan = small_plan() if plan is None else plan.astype(float)
    patches = true_patches(plan)
    vavs, mapped = len(patches), [code for code in patches if " 1-1-" in code]
    codes = {vav_id(n): (code, 4) for n, code in enumerate(patches)}
    codes |= {
        HANDLERS[0]: ("SB1:AHU:AC-1", 6),
        HANDLERS[1]: ("", 6),
        IDLE_HANDLER: ("SB1:AHU:AC-2", 6),
        PUMP: ("", 10),
        BOILER: ("", 15),
        STATION: ("", 23),
    }
    # The map's rooms differ somewhat from the plan's, and some of its keys name no device.
    shifts = np.random.default_rng(0).integers(-1, 2, (vavs, 2))
    layout = {code: (patches[code] + shift).tolist() for code, shift in zip(mapped, shifts, strict=False)}
    layout |= {"exterior_space": [[0, 0]], "": [[-1, 99999]], "1-09": []}
    devices = [
        {"device_id": id_, "namespace": "CDM", "code": code, "zone_id": "", "device_type": kind}
        | {"observable_fields": {}, "action_fields": {}}
        for id_, (code, kind) in codes.items()
    ]
    zones = [
        {"zone_id": f"rooms/{n}", "area": 0.0, "floor": 1, "devices": [vav_id(n)]} for n in range(len(mapped))
    ]
    canvas, truths = io.BytesIO(), []
    np.save(canvas, plan)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("tabular/floorplan.npy", canvas.getvalue())
        archive.writestr("tabular/device_layout_map.json", json.dumps(layout))
        archive.writestr("tabular/device_info_dicts.pickle", pickle.dumps(devices))
        archive.writestr("tabular/zone_info_dicts.pickle", pickle.dumps(zones))
        for name, times in partitions.items():
            truths.append(source(times, list(patches)))
            write_partition(
                archive, f"tabular/{building}/{name}", truths[-1], vavs, widths or {}, order, synthetic
            )
    names = {id_: code or id_ for id_, (code, _) in codes.items()} | {STATION: "weather"}
    truth = pd.concat(truths).rename(
        columns=lambda name: "@".join([names[name.split("@")[0]], name.split("@")[1]])
    )
    return StandIn(Path(path), truth, mapped, {code: middle(cells) for code, cells in patches.items()})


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
