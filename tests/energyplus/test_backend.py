import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pvlib.iotools import read_epw

from bldgctl.building import fields
from bldgctl.building.directory import ENERGYPLUS, Building
from bldgctl.building.times import parse_span
from bldgctl.energyplus import backend, references
from bldgctl.energyplus.backend import open_backend, open_case
from bldgctl.energyplus.idf import Idf
from bldgctl.energyplus.prepare import relocate, schedule_runs, simplify
from bldgctl.energyplus.references import CLIMATES, REFERENCES, Case
from bldgctl.errors import InputError

pytest.importorskip("pyenergyplus")

MEDIUM = Case("DOE-MEDIUM")
ZONE = "America/Chicago"
HOLIDAY_AND_WORKDAY = parse_span("2023-02-20/2023-02-22", ZONE)
SUMMER_DAY = parse_span("2023-07-11/2023-07-12", ZONE)
ASKED = {
    "AHU-1@supply_air_temperature_setpoint": 16.0,
    "AHU-2@supply_fan_run_command": 0,
    "CORE_TOP@supply_air_minimum_flowrate_setpoint": 3.0,
    "PERIMETER_BOT_ZN_3@supply_air_minimum_flowrate_setpoint": 0.05,
    "PERIMETER_BOT_ZN_2@supply_air_minimum_flowrate_setpoint": 50.0,
    "PERIMETER_BOT_ZN_3@zone_air_cooling_temperature_setpoint": 28.0,
    "PERIMETER_TOP_ZN_1@zone_air_cooling_temperature_setpoint": 22.5,
    "PERIMETER_TOP_ZN_3@zone_air_heating_temperature_setpoint": 25.0,
}


def run_span(running, setpoints):
    running.reset()
    rows = {}
    while running.steps_left:
        time, readings = running.step(setpoints)
        rows[time] = readings | {"people": sum(running.people.values())}
    return pd.DataFrame.from_dict(rows, orient="index")


@pytest.fixture(scope="module")
def runs():
    with open_case(MEDIUM, [HOLIDAY_AND_WORKDAY, SUMMER_DAY]) as running:
        return run_span(running, {}), run_span(running, ASKED)


@pytest.mark.slow
def test_with_no_setpoints_it_is_the_model_as_energyplus_runs_it_alone(runs, tmp_path):
    idf = Idf(MEDIUM.model_path)
    simplify(idf, MEDIUM)
    schedule_runs(idf, [HOLIDAY_AND_WORKDAY], ZONE)
    idf.remove("OUTPUTCONTROL:FILES")
    meters = {
        "Fans:Electricity": fields.FAN_POWER,
        "Heating:Electricity": fields.REHEAT_POWER,
        "Heating:NaturalGas": fields.GAS_POWER,
    }
    for meter in meters:
        idf.add("Output:Meter", meter, "Daily")
    idf.add("OutputControl:Files", "Yes")
    (tmp_path / "in.idf").write_text(str(idf))
    script = (
        "import sys; from pyenergyplus.api import EnergyPlusAPI; api = EnergyPlusAPI(); "
        "sys.exit(api.runtime.run_energyplus(api.state_manager.new_state(), sys.argv[1:]))"
    )
    command = [sys.executable, "-c", script, "-w", MEDIUM.weather_path, "in.idf"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    daily = pd.read_csv(tmp_path / "eplusout.csv").tail(2)
    for meter, field in meters.items():
        joules = daily.filter(like=meter).to_numpy().sum()
        assert runs[0][f"HVAC@{field}"].sum() * 300 == pytest.approx(joules, rel=1e-3)
        assert joules > 0


@pytest.mark.slow
def test_readings_are_stamped_at_the_end_of_their_step_in_local_time(runs):
    weather, _ = read_epw(MEDIUM.weather_path, coerce_year=2023)
    weather.index += pd.Timedelta(hours=1)  # pvlib stamps an hour with its start
    for table, span in zip(runs, (HOLIDAY_AND_WORKDAY, SUMMER_DAY), strict=True):
        assert (table.index[0], table.index[-1]) == (span.start + pd.Timedelta(minutes=5), span.end)
        hourly = table.loc[table.index.minute == 0, f"weather@{fields.OUTSIDE_TEMPERATURE}"]
        np.testing.assert_allclose(hourly, weather["temp_air"].reindex(hourly.index), atol=0.01)
        heating = table["CORE_BOTTOM@zone_air_heating_temperature_setpoint"]
        occupied = heating.index[heating == 21]
        assert (f"{occupied[0]:%H:%M}", f"{occupied[-1]:%H:%M}", len(occupied)) == ("06:05", "22:00", 16 * 12)
    assert runs[0].loc["2023-02-20", "people"].max() == 0
    assert runs[0].loc["2023-02-21", "people"].max() > 200


@pytest.mark.slow
def test_the_reheat_meter_agrees_with_the_airflows_and_temperatures(runs):
    table, heat_w = runs[0].loc["2023-02-21 07:00":"2023-02-21 21:00"], 0
    for number, floor in enumerate(("_BOT", "_MID", "_TOP"), 1):
        zones = table.filter(like=floor)
        flow, discharge = zones.filter(like=fields.AIRFLOW), zones.filter(like=fields.DISCHARGE_TEMPERATURE)
        rise = discharge.sub(table[f"AHU-{number}@{fields.SUPPLY_TEMPERATURE}"], axis=0)
        heat_w += 1.2 * 1010 * (flow.to_numpy() * rise.to_numpy()).sum(axis=1)
    np.testing.assert_allclose(heat_w, table[f"HVAC@{fields.REHEAT_POWER}"], rtol=0.02)


@pytest.mark.slow
def test_each_setpoint_moves_its_own_device_alone(runs):
    day = runs[1].between_time("10:00", "17:00")
    assert day["AHU-1@supply_air_temperature_sensor"].median() == pytest.approx(16, abs=0.1)
    assert day["AHU-3@supply_air_temperature_sensor"].median() == pytest.approx(12.8, abs=0.1)
    assert day["CORE_TOP@supply_air_flowrate_sensor"].min() == pytest.approx(3, abs=0.01)
    assert day["PERIMETER_TOP_ZN_1@zone_air_temperature_sensor"].median() == pytest.approx(22.5, abs=0.1)
    assert day["PERIMETER_TOP_ZN_3@zone_air_temperature_sensor"].median() == pytest.approx(25, abs=0.2)
    assert (day["PERIMETER_TOP_ZN_3@zone_air_cooling_temperature_setpoint"] > 25).all()
    least = runs[1].between_time("06:05", "22:00")[f"PERIMETER_BOT_ZN_3@{fields.DAMPER}"].min()
    assert least < 25  # by design it is 30%
    np.testing.assert_allclose(day[f"PERIMETER_BOT_ZN_2@{fields.DAMPER}"], 100)
    stopped = runs[1].between_time("06:05", "22:00")["AHU-2@supply_air_flowrate_sensor"] == 0
    assert stopped.any() and not stopped.all()  # it cycles on for a zone that is too warm
    assert (day["AHU-1@supply_air_flowrate_sensor"] > 0).all()


@pytest.mark.slow
def test_the_boiler_follows_its_setpoint_and_a_run_can_be_left_midway(tmp_path):
    building = Building(tmp_path)
    Case("DOE-LARGE").save(building)
    spans = [
        parse_span(text, ZONE) for text in ("2023-01-01/2023-01-01T02:00", "2023-01-10T07:00/2023-01-11")
    ]
    with open_backend(building, spans) as running:
        with pytest.raises(RuntimeError, match="reset"):
            running.step({})
        running.reset()
        for setpoints, message in (
            ({"AHU-1@duct_static_pressure_setpoint": 200}, "has no setpoint"),
            ({"AHU-1@supply_air_temperature_setpoint": float("nan")}, "cannot be nan"),
            ({"HWS@supply_water_temperature_setpoint": 333}, "10 to 95 degC"),
        ):
            with pytest.raises(InputError, match=message):
                running.step(setpoints)
        running.step({})
        time, readings = running.reset()
        assert time == spans[1].start
        assert readings["HWS@supply_water_temperature_sensor"] == pytest.approx(82.2, abs=0.1)
        for _ in range(24):
            _, readings = running.step({"HWS@supply_water_temperature_setpoint": 60})
        assert readings["HWS@supply_water_temperature_sensor"] == pytest.approx(60, abs=0.1)
        assert running.own["HWS@supply_water_temperature_setpoint"] == 82.2
        child, folder = running._child, running._folder
    with pytest.raises(ProcessLookupError):
        os.kill(child.pid, 0)
    assert not folder.exists()


def test_a_failure_of_energyplus_is_reported_with_its_reason(monkeypatch):
    monkeypatch.setitem(backend.VARIANTS, "broken", lambda idf: idf.add("Zone", "attic", "north"))
    with (
        open_case(Case("DOE-MEDIUM", variant="broken"), [SUMMER_DAY]) as running,
        pytest.raises(RuntimeError, match=r"(?i)EnergyPlus stopped: .*attic"),
    ):
        running.reset()


@pytest.mark.parametrize(
    ("record", "message"),
    [(None, "no EnergyPlus model.*fetch DOE-MEDIUM"), ("[]", "no known model"), ("{", "damaged")],
)
def test_a_building_without_a_model_is_refused(tmp_path, record, message):
    if record:
        (tmp_path / ENERGYPLUS).write_text(record)
    with pytest.raises(InputError, match=message), open_backend(Building(tmp_path), [SUMMER_DAY]):
        pass


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(references, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"bldgctl\[energyplus\]"), open_case(MEDIUM, [SUMMER_DAY]):
        pass


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        (["2023-07-11T00:02/2023-07-12"], "five minutes"),
        (["2024-03-02/2024-03-04"], "2024-02-29"),
        (["2022-10-10/2022-10-11", "2023-10-10/2023-10-11"], "two years"),
    ],
)
def test_dates_that_cannot_be_run_are_refused(spans, message):
    with pytest.raises(InputError, match=message), open_case(MEDIUM, [parse_span(s, ZONE) for s in spans]):
        pass


@pytest.mark.parametrize("climate", CLIMATES)
def test_each_climate_has_design_days_near_its_years_extremes(climate):
    case = Case("DOE-MEDIUM", climate)
    idf = Idf(case.model_path)
    relocate(idf, case)
    outside = np.loadtxt(case.weather_path, delimiter=",", skiprows=8, usecols=6, encoding="latin1")
    winter, summer = (float(day[5]) for day in idf.every("SIZINGPERIOD:DESIGNDAY"))
    np.testing.assert_allclose([winter, summer], np.percentile(outside, [0.4, 99.6]), atol=5)
    offset_h = pd.Timestamp("2023-01-15", tz=case.timezone).utcoffset().total_seconds() / 3600
    assert float(idf.every("SITE:LOCATION")[0][4]) == offset_h


def test_every_model_is_in_the_wheel():
    assert all(Path(Case(model).model_path).exists() for model in REFERENCES)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "heating"), [("DOE-SMALL", "gas"), ("DOE-SMALL-HP", "heat_pump")])
def test_a_rooftop_unit_holds_its_setpoint_and_its_fan_can_be_kept_on(model, heating):
    asked = {"CORE_ZN@zone_air_heating_temperature_setpoint": 22, "PERIMETER_ZN_1@supply_fan_run_command": 1}
    with open_case(Case(model), [parse_span("2023-01-10/2023-01-11", ZONE)]) as running:
        table = run_span(running, asked)
    units = [device["heating"] for device in running.points.devices if device["type"] == "rooftop_unit"]
    assert units == [heating] * 5
    assert table["CORE_ZN@zone_air_temperature_sensor"].median() == pytest.approx(22, abs=0.01)
    assert table[f"CORE_ZN@{fields.HEATING_STAGE}"].max() > 10
    assert table[f"PERIMETER_ZN_1@{fields.FAN_SPEED}"].min() > 99
    assert table[f"PERIMETER_ZN_3@{fields.FAN_SPEED}"].min() == 0


@pytest.mark.slow
def test_the_hotels_fan_coils_answer_their_thermostats_and_its_outside_air_follows_the_models_reset():
    asked = {"ROOM_1_FLR_3@zone_air_cooling_temperature_setpoint": 22}
    with open_case(Case("DOE-HOTEL"), [parse_span("2023-05-16/2023-05-17", ZONE)]) as running:
        table = run_span(running, asked)
    assert table["ROOM_1_FLR_3@zone_air_temperature_sensor"].median() == pytest.approx(22, abs=0.1)
    assert table[f"ROOM_1_FLR_3-FCU@{fields.COOLING_VALVE}"].max() > 5
    reset = np.interp(table[f"weather@{fields.OUTSIDE_TEMPERATURE}"], (10, 24), (22, 10))
    np.testing.assert_allclose(table[f"AHU-1@{fields.SUPPLY_SETPOINT}"], reset, atol=0.01)
    assert np.ptp(reset) > 2
