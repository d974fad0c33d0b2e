"""Known formats, against pvlib's readers and against the sun itself."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from importing_kit import read_text

from bldgctl.building import fields as f
from bldgctl.building.directory import building_at
from bldgctl.errors import InputError
from bldgctl.telemetry.import_files import import_files
from bldgctl.telemetry.weather.files import stored_weather
from bldgctl.telemetry.weather.load import load_weather

PLACE = (48.1, 11.6)
HOURS = pd.date_range("2019-06-01", periods=72, freq="h", tz="UTC")
ELECTRICITY, GAS = f"meter@{f.BUILDING_POWER}", f"meter@{f.GAS_POWER}"


def add(root, text, name="w.csv", zone="Europe/Berlin"):
    root.mkdir(exist_ok=True)
    (root / name).write_text(text, encoding="utf-8")
    return import_files("A", [root / name], timezone=zone)


def sun(times):
    zenith = pvlib.solarposition.spa_python(times, *PLACE)["apparent_zenith"]
    return pvlib.clearsky.haurwitz(zenith)["ghi"].to_numpy().round(1)


def hourly_means(ends):
    return np.mean([sun(ends - pd.Timedelta(minutes=5 + 10 * n)) for n in range(6)], 0).round(1)


def rows(form, *columns):
    return "".join(form.format(*cells) + "\n" for cells in zip(*columns, strict=True))


def files():
    """Three clear days, as each service would write them. The temperature is the hour of the day in UTC."""
    air, local, late = HOURS.hour, HOURS + pd.Timedelta("1h"), HOURS + pd.Timedelta("10min")
    epw = "2019,{0.month},{0.day},{1},0,?,{2},5,50,99000,9999,9999,9999,{3},9999,9999,0,0,0,0,0,0,99,99"
    return {
        "open_meteo": "latitude,longitude,elevation,utc_offset_seconds,timezone\n"
        "48.1,11.6,5,3600,Etc/GMT-1\n\n"
        "time,temperature_2m (°F),shortwave_radiation (W/m²)\n"
        + rows("{:%Y-%m-%dT%H:%M},{},{}", local, air * 1.8 + 32, hourly_means(HOURS))
        + "\ntime,temperature_2m_max (°F)\n2019-06-01,99\n",
        "nsrdb": "Source,Latitude,Longitude,Time Zone\nNSRDB,48.1,11.6,1\n"
        "Year,Month,Day,Hour,Minute,GHI,Temperature\n"
        + rows("{:%Y,%m,%d,%H,%M},{},{}", local, sun(HOURS), air),
        "pvgis": "Latitude (decimal degrees): 48.1\nLongitude (decimal degrees): 11.6\n"
        "Irradiance Time Offset (h): 0.1667\ntime(UTC),T2m,G(h)\n"
        + rows("{:%Y%m%d:%H%M},{},{}", HOURS, air, sun(late)),
        "pvgis_epw": "LOCATION,unknown,-,unknown,ECMWF/ERA,unknown,48.1,11.6,1,520\nDESIGN CONDITIONS,0\n"
        "COMMENTS 2,Irradiance Time Offset (h):-0.8333\n" + rows(epw, HOURS, air + 1, air, sun(late)),
    }


@pytest.mark.parametrize("service", ["open_meteo", "nsrdb", "pvgis", "pvgis_epw"])
@pytest.mark.slow
def test_the_sun_and_the_air_come_out_at_their_true_times(root, service):
    assert "solar noon" not in "".join(add(root, files()[service])["warnings"])
    steps = pd.date_range("2019-06-02", periods=23 * 6, freq="10min", tz="UTC")
    table = load_weather(building_at("A"), steps).table
    np.testing.assert_allclose(table["outside_c"], steps.hour + steps.minute / 60, atol=1e-6)
    # Five minutes off would make this 6 W/m².
    assert abs(table["ghi"] - sun(steps - pd.Timedelta("5min"))).mean() < 2


def test_dwds_files_of_air_and_of_sun_add_up(root):
    ends = HOURS + pd.Timedelta("14min")
    solar = rows("1;{:%Y%m%d%H:%M};1;{:.2f};eor", ends, hourly_means(ends) * 0.36)
    add(root, "STATIONS_ID;MESS_DATUM;QN_592;FG_LBERG;eor\n" + solar)
    add(root, "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor\n" + rows("1;{:%Y%m%d%H};3;{};eor", HOURS, HOURS.hour))
    table = load_weather(building_at("A"), HOURS[24:48]).table
    assert table["outside_c"].tolist() == list(range(24))
    np.testing.assert_allclose(table["ghi"], hourly_means(HOURS[24:48]), atol=25)


@pytest.mark.slow
def test_a_whole_tmy3_agrees_with_pvlib(root):
    path = Path(pvlib.__file__).parent / "data/723170TYA.CSV"
    import_files("A", [path], timezone="America/New_York")
    theirs = pvlib.iotools.read_tmy3(path, coerce_year=2023)[0]
    ours = load_weather(building_at("A"), theirs.index)
    np.testing.assert_allclose(ours.table[["outside_c", "ghi"]], theirs[["temp_air", "ghi"]], atol=0.01)
    assert not ours.measured.any()


def test_lcd_in_metric_units_with_a_suspect_value(root):
    head = "STATION,DATE,HourlyDryBulbTemperature,HourlyStationPressure,HourlySkyConditions\n"
    add(
        root, head + "U,2024-01-05T00:53:00,25,990,FEW:02 9 BKN:07 30\nU,2024-01-05T01:53:00,31s,990,CLR:00\n"
    )
    table = stored_weather(building_at("A")).table
    np.testing.assert_array_equal(table[[f.OUTSIDE_TEMPERATURE, f.CLOUD_COVER]], [[25, 87.5], [np.nan, 0]])


def test_two_stations_in_one_file_are_refused(root):
    with pytest.raises(InputError, match="weather of 2 places"):
        add(
            root,
            "STATION,DATE,HourlyDryBulbTemperature\n1,2024-01-05T00:53:00,25\n2,2024-01-05T00:53:00,31\n",
        )


def test_a_buildings_weather_imports_again(root):
    add(root, files()["pvgis"])
    import_files("B", [root / "A/weather.parquet"], timezone="UTC")
    pd.testing.assert_frame_equal(*(stored_weather(building_at(name)).table for name in "AB"))


def espi(*meters):
    """Each meter is the elements of its ReadingType, and its hourly values from 2024-06-20 00:00 UTC."""
    entries = []
    for number, (kind, values) in enumerate(meters):
        meter = f"UsagePoint/1/MeterReading/{number}"
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration>"
            f"<e:start>{1718841600 + 3600 * hour}"
            f"</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
            for hour, value in enumerate(values)
        )
        elements = "".join(f"<e:{tag}>{code}</e:{tag}>" for tag, code in kind.items())
        entries += [
            f'<link rel="self" href="{meter}"/><link rel="related" href="ReadingType/{number}"/>'
            "<content><e:MeterReading/></content>",
            f'<link rel="self" href="{meter}/IntervalBlock/1"/><content><e:IntervalBlock>{readings}'
            "</e:IntervalBlock></content>",
            f'<link rel="self" href="ReadingType/{number}"/><content><e:ReadingType>{elements}'
            "</e:ReadingType></content>",
        ]
    feed = "".join(f"<entry>{entry}</entry>" for entry in entries)
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f'<?xml version="1.0"?><feed {spaces}>{feed}</feed>'


def test_green_button_xml_gives_what_was_delivered():
    text = espi(
        ({"uom": 72, "flowDirection": 19}, [7, 7, 7]),
        ({"uom": 72, "flowDirection": 1, "powerOfTenMultiplier": 3}, [1, 2, 3]),
        ({"uom": 169, "powerOfTenMultiplier": -3}, [0, 1000, 0]),
    )
    table = read_text(text, name="usage.xml").table
    assert table.loc["2024-06-20 02:00Z"].to_dict() == pytest.approx(
        {ELECTRICITY: 2000, GAS: 29_307}, rel=1e-4
    )


def test_green_button_csv_keeps_its_energy_over_the_autumn_change():
    starts = pd.date_range("2023-11-05", periods=6, freq="h", tz="America/Chicago")
    text = rows("Electric usage,{0:%Y-%m-%d,%H}:00,{0:%H}:59,{1},kWh,$0.11", starts, [1, 5, 2, 6, 3, 4])
    table = read_text("TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST\n" + text).table
    assert table[ELECTRICITY].to_dict() == dict(
        zip(starts.tz_convert("UTC") + pd.Timedelta("1h"), [1e3, 5e3, 2e3, 6e3, 3e3, 4e3], strict=True)
    )


@pytest.mark.parametrize(
    "labels",
    [
        [f"{hour}:00" for hour in range(24)],
        [f"HE{hour}" for hour in range(1, 25)],
        [f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)],
        [f"{hour % 12 + 1}:00 {'AM' if hour < 11 or hour == 23 else 'PM'}" for hour in range(24)],
    ],
)
def test_a_day_to_a_row(labels):
    values = ",".join(str(hour % 5 + 1) for hour in range(24))
    found = read_text(f"Account,Date,UOM,{','.join(labels)},Total\n9,2024-06-20,kWh,{values},70\n")
    assert (found.local()[0], found.local()[-1]) == ("2024-06-20 01:00", "2024-06-21 00:00")
    assert found.table[ELECTRICITY].tolist() == [1000 * (hour % 5 + 1) for hour in range(24)]


def test_energyplus_without_its_design_days_and_over_new_year():
    days = ["01/21", "07/21", "12/31", "01/01"]
    lines = [f" {day}  {hour:02}:00:00,{20 + n},\n" for n, day in enumerate(days) for hour in range(1, 25)]
    head = "Date/Time,CORE:Zone Air Temperature [C](Hourly),Electricity:Facility [J](Monthly)\n"
    found = read_text(head + "".join(lines), year=2023)
    assert (found.local()[0], found.local()[-1]) == ("2023-12-31 01:00", "2024-01-02 00:00")
    assert found.table.to_dict("list") == {f"CORE@{f.ZONE_TEMPERATURE}": [22] * 24 + [23] * 24}


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("time,temp,dwpt,rhum,prcp\n2024-07-15 08:00,18,9,60,0\n2024-07-15 09:00,40,9,60,0\nTotal,58,,,", 8),
        ("Station,Date,Hourly Dry Bulb Temperature\n1,2024-07-15T08:00:00,64\n", 7),
        ("Latitude,Longitude,Utc Offset Seconds\n48,11,0\nTime,Temperature 2m\n2024-07-15T08:00,18\n", 8),
    ],
)
def test_a_service_is_known_with_a_total_row_or_its_headings_as_words(root, text, time):
    add(root, text)
    first = stored_weather(building_at("A")).table.iloc[0]
    assert (first.name.hour, first[f.OUTSIDE_TEMPERATURE]) == (time, pytest.approx(18, abs=0.3))
