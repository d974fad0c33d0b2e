"""Small files in the forms of real exports. Every value in them is made up."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bldgctl.building import fields as f
from bldgctl.building.directory import building_at
from bldgctl.errors import InputError
from bldgctl.telemetry.import_files import import_files
from bldgctl.telemetry.table import load_telemetry
from bldgctl.telemetry.weather.files import stored_weather

EXPORTS = Path(__file__).parents[1] / "fixtures/exports"
NEW_YORK, BERLIN, DENVER, CHICAGO = "America/New_York", "Europe/Berlin", "America/Denver", "America/Chicago"
OUTSIDE, HVAC = f"weather@{f.OUTSIDE_TEMPERATURE}", f"meter@{f.HVAC_POWER}"


def run(file, zone=NEW_YORK, *, mapped=False, **options):
    """Import into A, and give its telemetry and weather as one table, with the result."""
    points = (EXPORTS / file).with_suffix(".yaml") if mapped is True else mapped and EXPORTS / mapped
    result = import_files("A", [EXPORTS / file], timezone=zone, points_map=points or None, **options)
    building = building_at("A")
    if result["columns"]:
        return load_telemetry(building).table, result
    table = stored_weather(building).table.dropna(axis=1, how="all")
    return table.rename(columns=lambda name: f"weather@{name}"), result


def zones(table):
    temperatures = table.filter(like=f"@{f.ZONE_TEMPERATURE}")
    return {name.rpartition("@")[0]: column.dropna().iloc[0] for name, column in temperatures.items()}


@pytest.mark.parametrize(
    ("file", "zone", "mapped", "time", "expected"),
    [
        ("open_meteo.csv", BERLIN, False, "2024-07-01 00:00", {OUTSIDE: 14.1}),
        ("open_meteo.csv", BERLIN, True, "2024-07-01 00:00", {OUTSIDE: 14.1}),
        ("nsrdb.csv", DENVER, False, "2021-07-01 16:00", {OUTSIDE: 21.5, f"weather@{f.DEW_POINT}": 6.5}),
        ("nsrdb_utc.csv", DENVER, False, "2021-07-01 19:00", {f"weather@{f.GHI}": 950}),
        ("tmy3.csv", NEW_YORK, False, "1901-02-01 04:00", {OUTSIDE: -10.6, "weather@typical": True}),
        ("noaa_lcd.csv", NEW_YORK, False, "2022-08-01 01:53", {OUTSIDE: 26.11}),
        ("noaa_lcd.csv", NEW_YORK, True, "2022-08-01 01:53", {OUTSIDE: 26.11}),
        ("dwd.txt", BERLIN, False, "2024-07-01 00:00", {OUTSIDE: 14.1}),
        ("dwd.txt", BERLIN, True, "2024-07-01 01:00", {OUTSIDE: 13.6}),
        (
            "meteostat.csv",
            BERLIN,
            False,
            "2024-07-15 08:00",
            {OUTSIDE: 18.8, f"weather@{f.DEW_POINT}": 11, f"weather@{f.HUMIDITY}": 60},
        ),
        ("pvgis.csv", BERLIN, False, "1901-01-01 09:00", {OUTSIDE: 1.5, "weather@typical": True}),
        ("isd.csv", NEW_YORK, False, "2022-07-01 00:53", {OUTSIDE: 25.6}),
        ("isd.csv", NEW_YORK, True, "2022-07-01 00:53", {OUTSIDE: 25.6}),
        ("second_time_column.csv", NEW_YORK, "noaa_lcd.yaml", "2022-01-20 06:53", {OUTSIDE: 5}),
        ("location_extra_field.epw", "America/Los_Angeles", False, "2024-01-01 09:00", {OUTSIDE: 9.1}),
        ("start_stamps.csv", NEW_YORK, False, "2024-06-20 13:00", {HVAC: 30_000}),
        ("green_button.csv", NEW_YORK, True, "2024-06-20 13:00", {HVAC: 30_000}),
        ("green_button.csv", NEW_YORK, False, "2024-06-20 13:00", {f"meter@{f.BUILDING_POWER}": 30_000}),
        ("period_cell.csv", NEW_YORK, False, "2024-06-20 13:00", {HVAC: 30_000}),
        ("two_units.csv", BERLIN, True, "2024-01-20 07:00", {f"meter@{f.GAS_POWER}": 10_350}),
        ("unit_column.csv", NEW_YORK, False, "2024-06-20 10:30", {HVAC: 10_000}),
        (
            "direct_as_global.csv",
            NEW_YORK,
            False,
            "2024-02-20 16:00",
            {f"weather@{f.GHI}": 440, f"weather@{f.DNI}": 60, f"weather@{f.DHI}": 400},
        ),
        (
            "status_beats_speed.csv",
            NEW_YORK,
            False,
            "2024-06-20 10:15",
            {f"AHU@{f.FAN_SPEED}": 35, f"AHU@{f.RUN_COMMAND}": 1},
        ),
        (
            "RTU_1.csv",
            NEW_YORK,
            False,
            "2024-01-20 11:00",
            {
                "RTU_1@outside_air_flowrate_sensor": 0.4248,
                OUTSIDE: -1.111,
                f"RTU_1@{f.SUPPLY_TEMPERATURE}": 13.89,
            },
        ),
        ("word_anywhere.csv", NEW_YORK, False, "2024-01-20 13:00", {f"weather@{f.GHI}": 150}),
        ("total_dips.csv", NEW_YORK, False, "2024-06-20 07:15", {HVAC: 4000}),
        ("day_per_row.csv", NEW_YORK, True, "2024-06-20 05:00", {HVAC: 10_000}),
        ("day_per_row.csv", NEW_YORK, False, "2024-06-20 05:00", {f"meter@{f.BUILDING_POWER}": 10_000}),
    ],
)
@pytest.mark.slow
def test_each_value_is_at_its_time_and_no_zone_is_invented(root, file, zone, mapped, time, expected):
    table, _ = run(file, zone, mapped=mapped)
    assert table.loc[f"{time}Z", list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)
    assert zones(table) == {}


def test_a_code_for_the_kind_of_cloud_is_not_its_cover(root):
    assert f"weather@{f.CLOUD_COVER}" not in run("nsrdb.csv", DENVER)[0]


def test_a_word_is_not_a_field(root):
    table, result = run("word_anywhere.csv")
    assert list(table) == [f"weather@{f.GHI}"]
    assert list(result["unused"]) == ["SUN_HOUR", "CO2_REDUCTION"]


def test_a_column_of_other_dates_is_not_the_time(root):
    text = (EXPORTS / "second_time_column.csv").read_text().replace("HourlyDryBulbTemperature", "OAT (°F)")
    root.mkdir()
    (root / "log.csv").write_text(text, encoding="utf-8")
    table, _ = run(root / "log.csv")
    assert (len(table), table.loc["2022-01-20 06:53Z", OUTSIDE]) == (6, 5)


def test_energy_with_no_unit_is_asked_about_and_the_answer_can_be_pasted(root):
    table, result = run("energy_no_unit.csv")
    assert list(table) == [f"Room1@{f.ZONE_TEMPERATURE}"]
    question = next(warning for warning in result["warnings"] if "is it kWh or kW" in warning)
    (root / "map.yaml").write_text(f"points: [{question.partition('would be ')[2]}]")
    assert run("energy_no_unit.csv", mapped=root / "map.yaml")[0].iloc[0, 1] == pytest.approx(480)


def test_a_total_with_no_unit_is_seen_as_one(root):
    with pytest.raises(InputError, match="rises like a running total, and has no unit"):
        run("total_no_unit.csv")


def test_two_loggers_with_one_heading_are_two_zones(root):
    run("kitchen.csv")
    assert zones(run("archive.csv")[0]) == {"kitchen": 21, "archive": 15}


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("letter_lost.csv", {"FlatA": 21, "FlatB": 22, "FlatC": 23, "FlatF": 24}),
        ("basement.csv", {"Level -1": 15, "Level 1": 22}),
        ("slash.csv", {"1/101": 20, "2/101": 23}),
        ("brackets.csv", {"Room (1)": 20, "Lab [2]": 23}),
    ],
)
@pytest.mark.slow
def test_names_stay_whole_and_the_map_reads_back(root, file, expected):
    table, result = run(file)
    assert zones(table) == expected
    pd.testing.assert_frame_equal(run(file, mapped=result["map"], replace=True)[0], table)


@pytest.mark.parametrize(
    ("file", "expected"),
    [("basement.csv", {"Level -1": 15, "Level 1": 22}), ("basement_only.csv", {"Level -1": 15})],
)
def test_an_exact_name_wins(cli, file, expected):
    cli("onboard", "--zones", "Level -1,Level 1", "--name", "A", "--timezone", CHICAGO)
    assert zones(run(file, CHICAGO)[0]) == expected


def test_the_file_of_one_box_is_one_zone(root):
    table, _ = run("vav_box_file.csv")
    assert len({name.partition("@")[0] for name in table}) == 1
    assert {name.partition("@")[2]: value for name, value in table.iloc[0].items()} == pytest.approx(
        {
            f.ZONE_TEMPERATURE: 21.11,
            f.DISCHARGE_TEMPERATURE: 32.22,
            f.AIRFLOW: 0.2124,
            f.DAMPER: 30,
            f.REHEAT_VALVE: 80,
        },
        rel=1e-3,
    )


def test_a_dry_bulb_is_outside(root):
    first = run("dry_bulb.csv")[0].iloc[0]
    assert first.to_dict() == {
        f"zone@{f.ZONE_TEMPERATURE}": 24,
        OUTSIDE: 31,
        f"weather@{f.HUMIDITY}": 70,
        f"zone@{f.OCCUPANCY}": 3,
    }


def test_a_total_with_gaps_gains_no_energy(root):
    table, _ = run("total_with_gaps.csv")
    hours = (table.index[1] - table.index[0]) / pd.Timedelta("1h")
    assert 61 < table[HVAC].sum() * hours / 1000 <= 62.3


def test_a_long_key(root):
    table, _ = run("apogee_long_key.csv")
    assert len(table.columns) == 170
    assert table.loc["2024-01-20 05:00Z", f"RM101@{f.ZONE_TEMPERATURE}"] == pytest.approx(21.11, abs=0.01)


def test_energyplus_needs_a_year_keeps_standard_time_and_is_marked_simulated(cli):
    with pytest.raises(InputError, match="--year"):
        run("eplusout.csv")
    table, result = run("eplusout.csv", year=2023)
    assert table.loc["2023-07-21 00:00-05:00"].to_dict() == {
        OUTSIDE: 21,
        f"OFFICE_1@{f.ZONE_TEMPERATURE}": 24.2,
        HVAC: 500,
    }
    assert result["data"] == building_at("A").data_kind(synthetic=False) == "simulated"


def test_an_epw_that_lacks_a_field_is_refused(root):
    with pytest.raises(InputError, match="line 9: a field is missing"):
        run("epw_field_missing.epw")


def test_rows_from_a_reset_clock_are_left_out(root):
    table, result = run("clock_reset.csv")
    assert np.isfinite(table).all(axis=None) and len(table) == 60
    assert "left out 2 rows with a date years from the others" in "".join(result["warnings"])


def test_a_wrong_year_does_not_join_the_stored_readings(root):
    run("good_year.csv")
    with pytest.raises(InputError, match="dated 2099, and the stored ones 2024"):
        run("wrong_year.csv")


@pytest.mark.parametrize("file", ["meteostat.csv", "isd.csv", "noaa_lcd.csv", "dwd.txt", "eplusout.csv"])
@pytest.mark.slow
def test_a_format_is_known_with_its_columns_reordered_and_one_added(root, file):
    expected = run(file, year=2023)[0]
    table = pd.read_csv(EXPORTS / file, sep=";" if file == "dwd.txt" else ",", dtype=str)
    table.iloc[:, ::-1].assign(remark="seen").to_csv(root / file, index=False)
    for stored in (root / "A").glob("*.parquet"):
        stored.unlink()
    pd.testing.assert_frame_equal(run(root / file, year=2023)[0], expected, check_like=True)
