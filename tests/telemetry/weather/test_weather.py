import numpy as np
import pandas as pd
import pvlib
import pytest

from bldgctl.building.directory import Building
from bldgctl.errors import InputError
from bldgctl.telemetry.table import store
from bldgctl.telemetry.weather.estimates import place_of_timezone
from bldgctl.telemetry.weather.files import read_weather, store_weather
from bldgctl.telemetry.weather.load import load_weather, weather_spans

ZONE = "America/New_York"
OUTSIDE, GHI = "outside_air_temperature_sensor", "global_horizontal_irradiance"
STATION = "Time,StationName,TempC,DewPointC,SkyCoverage\n"


@pytest.fixture
def building(tmp_path):
    (tmp_path / "building.yaml").write_text(f"timezone: {ZONE}\n")
    return Building(tmp_path)


def epw_text(records):
    """Each record is year, month, day, hour, minute and temperature. All else has its missing-value code."""
    rest = "99.9,999,999999,9999,9999,9999,9999,9999,9999,999999,999999,999999,9999,999,999,99,99,9999"
    header = "LOCATION,Oak Ridge,TN,USA,Custom,1,35.96,-84.29,-5,334\nDESIGN CONDITIONS,0\nDATA PERIODS,1\n"
    return header + "".join("{},{},{},{},{},?,{},".format(*record) + rest + "\n" for record in records)


def hours(year, month, day, value=None):
    return [(year, month, day, hour, 0, hour if value is None else value) for hour in range(1, 25)]


def add(building, text, name="w.epw"):
    (building.path / name).write_text(text)
    return store_weather(building, read_weather(building.path / name, ZONE))


def steps(start, periods, freq="h"):
    return pd.date_range(start, periods=periods, freq=freq)


def outside(building, start, periods=1, freq="h"):
    return load_weather(building, steps(start, periods, freq)).table["outside_c"].tolist()


def test_an_epw_hour_is_the_one_that_ends_then_in_standard_time(building):
    add(building, epw_text(hours(2023, 7, 10)))
    assert outside(building, "2023-07-10T13:00-04:00", 3, "30min") == [12, 12.5, 13]
    assert [str(span) for span in weather_spans(building)] == [
        "2023-07-10T02:00:00-04:00/2023-07-11T01:00:00-04:00"
    ]


@pytest.mark.parametrize("minutes", [(0, 15, 30, 45), (15, 30, 45, 60), (15, 30, 45, 0), (0, 0, 0, 0)])
def test_every_spelling_of_quarter_hours(building, minutes):
    add(
        building,
        epw_text([(2023, 1, 5, h, m, h - 0.75 + k / 4) for h in (1, 2) for k, m in enumerate(minutes)]),
    )
    assert outside(building, "2023-01-05T00:15-05:00", 8, "15min") == [k / 4 for k in range(1, 9)]


def test_a_leap_day_is_kept(building):
    add(building, epw_text(hours(2024, 2, 28, 1) + hours(2024, 2, 29, 2) + hours(2024, 3, 1, 3)))
    assert outside(building, "2024-02-28T12:00-05:00", 3, "D") == [1, 2, 3]


def test_a_typical_year_serves_any_year_but_is_not_measured(building):
    days = hours(1976, 1, 1, 5) + hours(1985, 2, 28, 1) + hours(1999, 3, 1, 3) + hours(2004, 12, 31, 4)
    assert add(building, epw_text(days))["start"] is None
    assert outside(building, "2024-02-28T12:00-05:00", 3, "D") == [1, 1, 3]
    weather = load_weather(building, steps("2030-12-31T22:00-05:00", 5))
    assert weather.table["outside_c"].tolist() == [4, 4, 4, 5, 5]
    assert not weather.measured.any() and "typical year" in weather.notes[0] and weather_spans(building) == []


def test_sources_in_order_own_sensor_then_file_then_another_year_then_synthetic(building):
    add(building, epw_text(hours(2023, 7, 10, 20) + hours(2023, 7, 11, 21)))
    add(building, epw_text(hours(2022, 7, 12, 22)))
    own = pd.DataFrame({f"weather@{OUTSIDE}": 30.0}, steps("2023-07-10T10:00-05:00", 4))
    store(building, own, synthetic=False)
    weather = load_weather(building, steps("2023-07-10T12:00-05:00", 4, "D"))
    assert weather.table["outside_c"].tolist()[:3] == [30, 21, 22]
    assert weather.measured.tolist() == [True, True, False, False]
    assert "another year" in weather.notes[0] and "synthetic climate" in weather.notes[1]


def test_a_synthetic_sensor_is_used_but_is_not_measured(building):
    index = steps("2023-07-10T10:00Z", 4)
    store(building, pd.DataFrame({f"weather@{OUTSIDE}": 30.0}, index), synthetic=True)
    weather = load_weather(building, index)
    assert (weather.table["outside_c"] == 30).all() and not weather.measured.any()


def test_short_gaps_are_bridged_and_said_and_long_ones_are_not(building):
    day = [
        (*record[:5], 99.9 if record[3] in (3, 4, 5, *range(12, 20)) else record[5])
        for record in hours(2023, 1, 5)
    ]
    assert "11 of 24" in add(building, epw_text(day))["warnings"][0]
    weather = load_weather(building, steps("2023-01-05T01:00-05:00", 24))
    assert weather.table["outside_c"].iloc[3] == 4 and "interpolated" in weather.notes[0]
    assert np.flatnonzero(~weather.measured).tolist() == list(range(11, 18))
    assert len(weather_spans(building)) == 2


def test_later_files_win_and_blanks_erase_nothing(building):
    add(building, epw_text([(2023, 1, 5, h, m, 1) for h in (1, 2, 3) for m in (30, 60)]))
    add(building, epw_text([(2023, 1, 5, 1, 0, 7), (2023, 1, 5, 2, 0, 7), (2023, 1, 5, 3, 0, 99.9)]))
    assert outside(building, "2023-01-05T01:00-05:00", 5, "30min") == [7, 7, 7, 1, 1]


def test_the_synthetic_climate_has_seasons_and_does_not_depend_on_the_window(building):
    year = load_weather(building, steps("2023-01-01T00:00Z", 8760))
    by_month = year.table["outside_c"].groupby(year.table.index.month).mean()
    assert by_month[1] < 8 and by_month[7] > 20 and year.table.notna().all().all()
    assert "time zone" in year.notes[0] and (year.table["sky_c"] < year.table["outside_c"]).all()
    part = load_weather(building, year.table.index[4000:4100]).table
    np.testing.assert_allclose(part, year.table.iloc[4000:4100], atol=0.01)


@pytest.mark.parametrize(
    ("zone", "place"),
    [
        ("Australia/Sydney", (-33.9, 151.2)),
        ("US/Pacific", (34.1, -118.2)),
        ("Etc/GMT+5", (40, -75)),
        ("UTC", (40, 0)),
    ],
)
def test_a_place_from_the_time_zone(zone, place):
    assert place_of_timezone(zone) == pytest.approx(place, abs=0.1)


def test_the_sun_is_at_mid_step_and_at_the_epws_place(building):
    add(building, epw_text(hours(2023, 7, 10)))
    table = load_weather(building, index := steps("2023-07-10T06:00Z", 24)).table
    exact = pvlib.solarposition.spa_python(index - pd.Timedelta("30min"), 35.96, -84.29)
    np.testing.assert_allclose(
        table[["sun_zenith_deg", "sun_azimuth_deg"]], exact[["zenith", "azimuth"]], atol=0.1
    )


def test_a_sun_sensor_alone_is_split_into_beam_and_diffuse(building):
    index = steps("2023-07-10T04:00Z", 192, "15min")
    clear = load_weather(building, index).table
    zenith = np.radians(clear["sun_zenith_deg"])
    ghi = 1000 * np.cos(zenith).clip(0) * np.repeat([1, 0.15], 96)
    store(building, pd.DataFrame({f"weather@{GHI}": ghi}), synthetic=False)
    table = load_weather(building, index).table
    np.testing.assert_allclose(table["ghi"], ghi, atol=1e-3)
    np.testing.assert_allclose(table["dni"] * np.cos(zenith) + table["dhi"], ghi, atol=1e-3)
    assert table["dhi"].iloc[52] < 0.25 * ghi.iloc[52] and table["dhi"].iloc[148] > 0.95 * ghi.iloc[148]


def test_the_station_csv_is_utc_and_its_cloud_dims_the_sun_and_warms_the_sky(building):
    rows = [
        f'202307{day}-{hour:02}00,"A, B",20,10,{cover}\n'
        for day, cover in ((10, 0), (11, 100))
        for hour in range(24)
    ]
    add(building, STATION + "".join(rows) + "20230712-0000,A,-9999.0,-9999.0,-9999\n", "w.csv")
    clear, overcast = load_weather(building, steps("2023-07-10T17:00Z", 2, "D")).table.itertuples()
    assert overcast.ghi / clear.ghi == pytest.approx(0.25, abs=0.01)
    assert (
        clear.sky_c == pytest.approx(293.15 * 0.8149**0.25 - 273.15, abs=0.02)
        and overcast.sky_c > clear.sky_c + 9
    )
    assert weather_spans(building)[0].end == pd.Timestamp("2023-07-11T23:00Z")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_epw_saved_by_a_spreadsheet(tmp_path, encoding):
    text = epw_text(hours(2023, 1, 5, 1.5)).replace(",", ";").replace(".", ",").replace("Oak", "Öak")
    (tmp_path / "w.csv").write_text(text, encoding=encoding, newline="\r\n")
    weather = read_weather(tmp_path / "w.csv", ZONE)
    assert weather.place == (35.96, -84.29) and weather.table[OUTSIDE].tolist() == [1.5] * 24


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no LOCATION"),
        (epw_text([]), "no weather records"),
        (epw_text(hours(2023, 1, 5))[:-60], "line 27: the record is cut short"),
        (epw_text(hours(2023, 1, 5)).replace("35.96", "north"), "line 1: LOCATION"),
        (epw_text(hours(2023, 2, 30)), "line 4: 2023,2,30,1,0"),
        (epw_text(hours(2023, 1, 5, "warm")), "line 4: field 7 is 'warm'"),
        (epw_text(hours(2023, 1, 5, 99.9)), "no usable outside temperature"),
    ],
    ids=range(7),
)
def test_a_broken_epw_is_explained(building, text, message):
    with pytest.raises(InputError, match=message):
        add(building, text)


def test_other_files_are_left_to_the_general_reader(tmp_path):
    (tmp_path / "a.csv").write_text("Location,Time,TempC\nroof,2023-01-01,4\n")
    assert read_weather(tmp_path / "a.csv", ZONE) is None


def test_a_real_epw_agrees_with_pvlib_and_keeps_its_energy_at_any_step(building, data):
    path = data / "frp2/weather_2015_2016.epw"
    store_weather(building, read_weather(path, ZONE))
    theirs = pvlib.iotools.read_epw(path)[0].sort_index().loc["2015-07-01":"2015-07-31"]
    ends = theirs.index + pd.Timedelta("1h")
    ours = load_weather(building, ends).table
    np.testing.assert_allclose(ours[["outside_c", "ghi"]], theirs[["temp_air", "ghi"]], atol=1e-3)
    np.testing.assert_allclose(5.670374e-8 * (ours["sky_c"] + 273.15) ** 4, theirs["ghi_infrared"], rtol=1e-4)
    fine = load_weather(building, steps(ends[0] - pd.Timedelta("55min"), 12 * len(ends), "5min")).table
    np.testing.assert_allclose(fine["ghi"].to_numpy().reshape(-1, 12).mean(1), theirs["ghi"], atol=1e-3)


@pytest.mark.parametrize(
    ("file", "rows", "warning"),
    [
        ("exports/knoxville_tmy3.epw", 8760, "typical year"),
        ("exports/subhourly.epw", 4992, "0.9 h after solar noon"),
        ("frp2/weather_2016_08.epw", 8784, ""),
        ("sb1/weather_2023.csv", 8227, "mostly cloudy"),
    ],
)
@pytest.mark.slow
def test_the_real_files(data, file, rows, warning):
    weather = read_weather(data / file, ZONE)
    assert len(weather.table) == rows and (
        warning in weather.warnings[0] if warning else not weather.warnings
    )


def test_a_station_header_respelt_as_words_is_still_utc(building):
    added = add(building, "Time,Temp C,Sky Coverage\n20230710-1400,18,0\n", "w.csv")
    assert added["start"] == "2023-07-10T10:00:00-04:00"


def test_notes_speak_only_of_the_counted_rows(building):
    add(building, epw_text(hours(2023, 7, 10)))
    index, row = steps("2023-07-10T01:00-05:00", 96), np.arange(96)

    def invented(counted):
        return [note[:3] for note in load_weather(building, index, counted).notes if "synthetic" in note]

    assert (invented(None), invented(row < 48), invented(row < 24)) == (["75%"], ["50%"], [])


def test_slight_gaps_of_several_kinds_share_one_note(building):
    index = steps("2023-07-10T00:00Z", 1000)
    own = pd.DataFrame({f"weather@{OUTSIDE}": 20.0, f"weather@{GHI}": 0.0}, index)
    own.iloc[100:104, 0], own.iloc[500:525] = np.nan, np.nan
    store(building, own, synthetic=False)
    (building.path / "building.yaml").write_text(f"timezone: {ZONE}\nlatitude: 40\nlongitude: -74\n")
    (note,) = load_weather(building, index).notes
    assert note.startswith("3% of the period has gaps") and "synthetic" in note
    assert len(load_weather(building, index[90:530]).notes) > 1
