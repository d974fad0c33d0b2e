"""Forms of export that need more than parsing: meters, logs of changes, and odd cells."""

import numpy as np
import pandas as pd
import pytest
from importing_kit import (
    CFM,
    FLOW,
    OUTSIDE,
    TEMPERATURE,
    assert_same,
    in_si,
    read,
    read_frame,
    read_text,
    readings,
    times,
)

from bldgctl.errors import InputError
from bldgctl.telemetry.readers import delimited

FAN = "AHU-1@blower_electrical_energy_rate"


def column(heading, cells, **options):
    found = read_frame(pd.DataFrame({heading: cells}, times(len(cells))), **options)
    return found.table.iloc[:, 0].tolist(), found


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("AHU-1 Fan Power", ["36.7 kW", "900 W", "1.2kW"], [36_700, 900, 1200]),
        ("AHU-1 Fan Status", ["OFF", "On", "off"], [0, 1, 0]),
        ("VAV-1 ZN-T", ["68.0 °F {ok}", "50.0 °F {fault}", "69.8 °F {ok}"], [20, np.nan, 21]),
        ("VAV-1 ZN-T [degC]", ["20,5", "Comm Fail", "21"], [20.5, np.nan, 21]),
        ("VAV-1 Flow [m3/h]", ["1,800.0", "3,600", "900"], [0.5, 1, 0.25]),
        ("VAV-1 ZN-T", [293.15, 294.15, 295.15], [20, 21, 22]),
    ],
)
def test_cells(heading, cells, expected):
    np.testing.assert_allclose(column(heading, cells)[0], expected)


def test_a_comma_that_may_be_either_mark_is_asked():
    heading, cells = "VAV-1 Flow [L/s]", ["1,200", "1,300"]
    with pytest.raises(InputError, match="--decimal comma or --decimal point"):
        column(heading, cells)
    assert column(heading, cells, decimal="point")[0] == pytest.approx([1.2, 1.3])
    assert column(heading, cells, decimal="comma")[0] == pytest.approx([0.0012, 0.0013])


def test_an_unquoted_decimal_comma_is_refused_with_its_line():
    with pytest.raises(InputError, match="line 3 has 3 cells"):
        read_text("time,OAT (°C)\n" + "".join(f"2023-07-13 0{h}:00,20{',5' * (h == 1)}\n" for h in range(4)))


def test_unquoted_decimal_commas_on_every_row_are_refused():
    rows = "".join(f"2023-07-13 0{hour}:00,21,{hour},15,{hour}\n" for hour in range(6))
    with pytest.raises(InputError, match="line 2 has 5 cells"):
        read_text("time,VAV-1 ZN-T (°C),OAT (°C)\n" + rows)


@pytest.mark.parametrize("numbered", [False, True])
def test_a_header_without_a_name_for_the_first_column(numbered):
    raw = readings(times(20))
    text = (raw.rename_axis("time").reset_index() if numbered else raw).to_csv(index_label=False)
    assert_same(read_text(text).table, in_si(raw))


def test_a_stray_byte_does_not_spoil_the_rest_of_the_file(tmp_path):
    rows = [f"2023-07-13 0{hour}:00,Büro Zone Temp,2{hour}\n" for hour in range(6)]
    (tmp_path / "log.csv").write_bytes(
        "".join(["time,point,value\n", *rows[:5]]).encode() + rows[5].encode("cp1252")
    )
    assert read(tmp_path).table.to_dict("list") == {
        "Büro@zone_air_temperature_sensor": [20, 21, 22, 23, 24, 25]
    }


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"TOA5","CR1000"\nTIMESTAMP,RECORD,T_Room_1_Avg\nTS,RN,Deg C\n,,Avg', "2023-07-13 {h}:00,{h},{v}"),
        (
            'Plot Title: A\n#,"Date Time, GMT-05:00","Temp, °C (LGR S/N: 20, SEN S/N: 20)"',
            "{h},07/13/23 {h}:00,{v}",
        ),
        ("Timestamp,Trend Flags,Status,Value (°C)", "13-Jul-23 {h}:00:00 AM CDT,{{ }},{{ok}},{v} °C"),
        ("Date,Value,Notes", "7/13/2023 {h}:00:00 AM,{v},"),
        ("time,Min,Max,Avg", "2023-07-13 {h}:00,15,30,{v}"),
        ("Point_1:,VAV101:ROOM TEMP,,15 minutes\n\n<>Date,Time,Point_1", "7/13/2023,{h}:00:00,{v}"),
        ("Date / Time,Name Path Reference,Object Value", "7/13/2023 {h}:00,S:N1/FC-1.VAV-4.ZN-T,{v} deg C"),
        ("entity_id,state,last_changed", "sensor.room_temperature,{v},2023-07-13T0{h}:00:00-05:00"),
        (
            ",result,table,_stop,_time,_value,_field",
            ",,0,2023-08-01T00:00Z,2023-07-13T0{h}:00-05,{v},zone_temp",
        ),
        ("Date,Hour Ending,ZN-T", "2023-07-13,{h},{v}"),
        ("", "2023-07-13 {h}:00,{v}"),
    ],
)
@pytest.mark.slow
def test_the_layouts_of_usual_loggers(header, row):
    rows = [row.format(h=hour, v=20.5 + hour) for hour in range(1, 5)]
    found = read_text("\n".join([header, *rows]), name="Room 1 Temp.csv")
    assert found.local() == [f"2023-07-13 0{hour}:00" for hour in range(1, 5)]
    assert found.table.filter(like="@zone_air_temperature_sensor").T.to_numpy().tolist() == [
        [21.5, 22.5, 23.5, 24.5]
    ]


@pytest.mark.parametrize(
    ("form", "message"), [("%Y-%m-%d", "no time of day"), ("%Y-%m-%d %I:%M", "no AM or PM")]
)
def test_stamps_that_lost_a_part_are_refused(form, message):
    with pytest.raises(InputError, match=message):
        read_text(readings(times(200)).to_csv(date_format=form))


def test_a_table_on_its_side_is_refused():
    with pytest.raises(InputError, match="times across the columns"):
        read_frame(readings(times(20)).T)


def test_a_second_table_is_refused():
    with pytest.raises(InputError, match="line 5: another table"):
        read_text("time,OAT\n2023-07-13 01:00,60\n2023-07-13 02:00,61\n\ntime,ZN-T\n2023-07-13 01:00,70\n")


@pytest.mark.slow
def test_a_large_file_reads_in_blocks_as_a_small_one_does(monkeypatch):
    parts = [
        readings(times(300), seed).rename(columns=lambda name, n=seed: name.replace("-1", f"-{n}"))
        for seed in range(12)
    ]
    raw = pd.concat([part.drop(columns="OAT") for part in parts], axis=1).astype(object)
    raw.iloc[250, 10], raw.iloc[120, 12], raw.iloc[290, 15] = "#VALUE!", "71.5 °F", "1,100.5"
    raw["Notes"] = "two\nlines"
    whole = read_frame(raw)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 8000)
    blocks = read_frame(raw)
    assert_same(blocks.table, whole.table)
    assert blocks.result["masked"] == {"VAV-5@zone_air_temperature_sensor": {"unreadable": 1}}
    assert blocks.table["VAV-7@supply_air_flowrate_sensor"].iloc[290] == pytest.approx(1100.5 * CFM)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_a_meter_gives_the_same_power_however_it_is_logged(seed):
    kilowatts = np.random.default_rng(seed).uniform(2, 9, 50).round(1)
    used = kilowatts / 4
    for heading, cells in [("(kW)", kilowatts), ("(kWh)", used), ("(kWh)", 5000 * seed + used.cumsum())]:
        np.testing.assert_allclose(column(f"AHU-1 Fan {heading}", cells)[0][1:], 1000 * kilowatts[1:])


def test_a_meters_reset_and_outage_are_masked():
    total = 1000.0 + np.arange(40)
    total[10] = 0
    total[30:] -= 1029.5
    watts, found = column("AHU-1 Fan Energy (kWh)", total)
    assert set(pd.Series(watts).dropna()) == {4000}
    assert found.result["masked"] == {FAN: {"outage": 1, "reset": 1}}


def test_a_rate_keeps_its_total_on_a_longer_step():
    watts = np.random.default_rng(0).uniform(1000, 2000, 24).round()
    frame = pd.DataFrame({f"{FAN} [W]": watts}, times(24, "5min", "2023-07-13 00:05"))
    table = read_frame(frame, points="step: 30min").table
    np.testing.assert_allclose(table[FAN].dropna(), watts.reshape(4, 6).mean(axis=1))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("form", ["long", "wide"])
@pytest.mark.slow
def test_a_log_of_changes_gives_the_same_as_a_regular_log(seed, form):
    random = np.random.default_rng(seed)
    moves = random.choice([-0.5, 0, 0.5], (288, 2), p=[0.12, 0.76, 0.12])
    moves[-1] = 0.5
    raw = pd.DataFrame(moves.cumsum(axis=0) + 72, times(288, "5min"), ["VAV-1 ZN-T (°F)", "VAV-2 ZN-T (°F)"])
    raw["VAV-1 Cooling Setpoint (°F)"] = np.repeat([80.0, 74, 80], 96)
    changes = raw.where(raw.diff() != 0).dropna(how="all")
    if form == "long":
        changes = changes.melt(ignore_index=False).dropna().sort_index(kind="stable")
    found = read_frame(changes)
    assert_same(found.table, read_frame(raw).table)
    assert "logged on change" in found.said


def test_blank_cells_of_a_slower_point_are_interpolated_and_said_to_be():
    raw = readings(times(41))
    raw["OAT"] = pd.Series(50 + 0.45 * np.arange(41), raw.index).iloc[::4]
    found = read_frame(raw)
    np.testing.assert_allclose(found.table[OUTSIDE], 10 + 0.25 * np.arange(41))
    assert "logged every 1 h, and interpolated" in found.said


@pytest.mark.parametrize("rows_are_there", [True, False])
def test_a_gap_stays_a_gap(rows_are_there):
    raw = readings(times(100))
    raw.iloc[40:60] = raw.iloc[70:71] = np.nan
    raw.iloc[:5, 1] = np.nan
    found = read_frame(raw if rows_are_there else raw.dropna(how="all"))
    assert_same(found.table, in_si(raw))
    assert "the longest 5 h, were left empty" in found.said


def test_the_later_of_two_rows_wins_and_a_blank_does_not():
    rows = ["01:00,20,100", "02:00,21,200", "01:00,22,"]
    found = read_text(
        "time,VAV-1 ZN-T [degC],VAV-1 Flow [L/s]\n" + "".join(f"2023-07-13 {row}\n" for row in rows)
    )
    assert found.table.to_dict("list") == {TEMPERATURE: [22, 21], FLOW: [0.1, 0.2]}
    assert "the later row was kept" in found.said
