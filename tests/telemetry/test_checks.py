"""What an import shows, doubts and adopts."""

import numpy as np
import pandas as pd
import pytest
from importing_kit import OUTSIDE, TEMPERATURE, ZONE, read, read_frame, read_text, readings, times

from bldgctl.building import fields as f
from bldgctl.building.directory import building_at
from bldgctl.errors import InputError
from bldgctl.telemetry.clock_check import clock_offsets
from bldgctl.telemetry.table import load_telemetry

METER = f"meter@{f.HVAC_POWER}"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def log(tmp_path):
    raw = readings(times(40))
    raw.assign(**{"VAV-2 ZN-T": raw["VAV-1 ZN-T"], "AHU-1 SAT": 55 + np.arange(40) / 40}).to_csv(
        tmp_path / "log.csv"
    )
    return tmp_path / "log.csv"


def test_the_table_folds_like_rows_and_a_dry_run_stores_nothing(cli, root, log):
    cli("onboard", "--zones", "VAV-1,VAV-2", "--name", "A", "--timezone", ZONE)
    before = contents(root)
    lines = [" ".join(line.split()) for line in cli("import", "A", log, "--dry-run").out.splitlines()]
    celsius = (readings(times(40))["VAV-1 ZN-T"].median() - 32) / 1.8
    assert lines[1] == f"VAV-1 ZN-T +1 VAV-1 +1 {f.ZONE_TEMPERATURE} degF 2023-07-13 00:00 {celsius:.4g} degC"
    assert "A would hold 5 points" in lines[5]
    assert cli("import", "New", log, "--dry-run").code == 0
    assert contents(root) == before


def test_strict_refuses_guesses_and_takes_the_map_that_settles_them(cli, root, log):
    refusal = cli("import", "A", log, "--timezone", ZONE, "--strict")
    assert (refusal.code, "the values say degF" in refusal.err, (root / "A").exists()) == (2, True, False)
    draft = cli("import", "A", log, "--timezone", ZONE, "--json").json["map"]
    assert cli("import", "A", log, "--map", draft, "--strict", "--json").json["guesses"] == []


def test_the_map_keeps_the_flags_that_were_needed(cli, tmp_path):
    (tmp_path / "log.csv").write_text("time,VAV-1 ZN-T\n03/04/2023 10:00,70\n03/04/2023 11:00,71\n")
    first = cli("import", "A", tmp_path / "log.csv", "--dates", "dmy", "--clock", "UTC", "--json").json
    assert read(tmp_path / "log.csv", points_map=first["map"]).local("UTC")[0] == "2023-04-03 10:00"


def test_the_line_for_an_unused_column_uses_it(cli, root, tmp_path):
    pd.DataFrame({"VAV-1 ZN-T": 21.0, "VAV-1 Flow": [300, 360]}, times(2)).to_csv(tmp_path / "log.csv")
    assert "is it m3/h or L/s" in cli("import", "A", tmp_path / "log.csv").err
    (root / "A/points.yaml").write_text((root / "A/points.yaml").read_text().replace("# - {", "- {"))
    assert cli("import", "A", tmp_path / "log.csv").code == 0
    assert load_telemetry(building_at("A")).table[f"VAV-1@{f.AIRFLOW}"].iloc[1] == pytest.approx(0.1)


def test_replacing_stored_readings_is_counted(cli, log):
    cli("import", "A", log, "--timezone", ZONE)
    (readings(times(40))[["VAV-1 ZN-T"]].iloc[:7] + 3).to_csv(log)
    assert f"Replaced 7 stored readings with different values: {TEMPERATURE}" in "".join(
        cli("import", "A", log, "--json").json["warnings"]
    )


def test_another_years_readings_are_kept_and_named():
    found = read_frame(pd.concat([readings(times(30, "1h", f"{year}-07-13")) for year in (2020, 2023)]))
    assert found.table[TEMPERATURE].count() == 60
    assert "readings of 2020 are over a year from the others, of 2023" in found.said


def test_a_reset_clock_is_caught_even_if_it_has_most_rows():
    index = times(50, "1h", "2000-01-01").append(times(10, "1h"))
    assert len(read_frame(readings(index)).table) == 10


def test_a_zone_that_follows_the_weather_is_doubted():
    raw = readings(times(200))
    found = read_frame(raw.assign(**{"VAV-2 ZN-T": raw["OAT"] + 2}))
    assert [w.split(":")[0] for w in found.result["warnings"] if "like the weather" in w] == [
        f"VAV-2@{f.ZONE_TEMPERATURE}"
    ]


def test_the_sun_of_any_table_is_checked_against_solar_noon():
    index = times(96, "30min", zone="UTC")
    hours = index.hour + index.minute / 60 - 0.25 - 87.65 / 15
    sun = pd.DataFrame({"GHI (W/m2)": np.maximum(900 * np.cos((hours - 12.1) * np.pi / 12), 0)}, index)
    assert "solar noon" not in read_frame(sun).said
    assert "stamped about 5 h late, going by solar noon" in read_frame(sun.tz_localize(None)).said


def room(seed, days=10):
    """A room that is cooled at uneven hours."""
    noise = np.random.default_rng(seed)
    hour, day = np.arange(96 * days) / 4 % 24, np.arange(96 * days) // 96
    on = (hour >= noise.uniform(6, 9, days)[day]) & (hour < noise.uniform(16, 20, days)[day])
    celsius = pd.Series(np.where(on, 22.0, 27.0)).ewm(alpha=0.2).mean() + noise.normal(0, 0.05, on.size)
    return pd.DataFrame(
        {f"{TEMPERATURE} [degC]": celsius.to_numpy(), f"VAV-1@{f.AIRFLOW} [m3/s]": 0.3 * on}, times(on.size)
    )


@pytest.mark.parametrize("hours", [8, -5, 0])
@pytest.mark.slow
def test_a_sensor_on_another_clock_is_found_and_its_cure_works(hours):
    true = room(hours + 5)
    logged = true.assign(**{true.columns[0]: true.iloc[:, 0].shift(-4 * hours)})
    cures = [line for line in read_frame(logged).said.splitlines() if "shift:" in line]
    assert cures == [f'  shift: {{"{TEMPERATURE}": {hours}h}}'] * bool(hours)
    for cure in cures:
        mended = read_frame(logged, points=cure.strip()).table
        assert clock_offsets(mended) == []
        np.testing.assert_allclose(mended[TEMPERATURE].reindex(true.index[40:-40]), true.iloc[40:-40, 0])


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_a_meter_never_gains_energy(seed):
    """With lost rows, one reading too low and one too high, on a grid of another step."""
    noise = np.random.default_rng(seed)
    total = pd.Series(9000 + noise.uniform(0.5, 3, 200).cumsum(), times(200))
    rise = total.iloc[-1] - total.iloc[0]
    total.iloc[50:53] -= noise.choice([20, 8000])
    total.iloc[120] += noise.choice([15, 1e5])
    total = total.drop(total.index[noise.integers(2, 198, 8)].union(total.index[150:170] if seed % 2 else []))
    step = ["5min", "15min", "1h"][seed % 3]
    rule = f"{{match: HVAC, device: meter, field: {f.HVAC_POWER}}}"
    watts = read_frame(total.to_frame("HVAC (kWh)"), points=f"step: {step}\npoints: [{rule}]").table[METER]
    assert 0.75 * rise < watts.sum() * (pd.Timedelta(step) / pd.Timedelta("1h")) / 1000 <= rise + 1e-6
    assert watts.max() <= 12_000


@pytest.mark.parametrize("heading", ["Interval Start", "period_start", "From", "Hour Beginning", "StartTime"])
def test_a_start_stamp_moves_energy_and_not_temperature(heading):
    rows = "".join(f"2023-07-13 0{hour}:00,{kwh},{20 + hour}\n" for hour, kwh in enumerate([2, 9, 1, 3]))
    table = read_text(f"{heading},HVAC (kWh),VAV-1 ZN-T (°C)\n{rows}").table.tz_convert(ZONE)
    assert table.loc["2023-07-13 02:00"].to_dict() == {METER: 9000, TEMPERATURE: 22}


def test_a_days_energy_belongs_to_that_day():
    rows = "".join(f"2023-07-{13 + day},{kwh}\n" for day, kwh in enumerate([48, 240, 24, 72]))
    assert (
        read_text(f"Date,HVAC (kWh)\n{rows}").table.tz_convert(ZONE).loc["2023-07-15 00:00", METER] == 10_000
    )


def import_into_zones(cli, tmp_path, names):
    cli("onboard", "--zones", "VAV-1,VAV-2", "--name", "A", "--timezone", ZONE)
    levels = {name: (55 if "SAT" in name else 70) + np.arange(8) / (10 + n) for n, name in enumerate(names)}
    pd.DataFrame(levels, times(8)).to_csv(tmp_path / "log.csv")
    return cli("import", "A", tmp_path / "log.csv", "--json")


def test_the_only_air_handler_is_adopted(cli, tmp_path):
    assert import_into_zones(cli, tmp_path, ["VAV-1 ZN-T", "VAV-2 ZN-T", "AHU-7 SAT"]).json["adopted"] == [
        "AHU-7"
    ]
    assert [(device.name, device.type) for device in building_at("A").devices()][2:] == [
        ("AHU-7", "air_handler")
    ]


def test_an_adopted_air_handler_takes_its_heat_from_a_listed_heat_pump(cli, root, tmp_path):
    cli("onboard", "--zones", "VAV-1", "--name", "A", "--timezone", ZONE)
    (root / "A/devices.yaml").write_text(
        "devices:\n  - {name: HP, type: heat_pump}\n  - {name: VAV-1, type: vav, reheat: electric}\n"
    )
    readings(times(8)).assign(**{"AHU-7 SAT": 55 + np.arange(8) / 10}).to_csv(tmp_path / "log.csv")
    assert cli("import", "A", tmp_path / "log.csv", "--json").json["adopted"] == ["AHU-7"]
    assert building_at("A").devices()[-1].heating == "hot_water"


def test_air_handlers_serve_the_boxes_that_are_filed_under_them(cli, tmp_path):
    import_into_zones(cli, tmp_path, ["AHU-2/VAV-1/ZN-T", "AHU-1/VAV-2/ZN-T", "AHU-1/SAT", "AHU-2/SAT"])
    assert [device.air_handler for device in building_at("A").devices()] == ["AHU-2", "AHU-1", None, None]


def test_air_handlers_are_asked_about_when_nothing_says_what_they_serve(cli, root, tmp_path):
    refusal = import_into_zones(cli, tmp_path, ["VAV-1 ZN-T", "VAV-2 ZN-T", "AHU-1 SAT", "AHU-2 SAT"])
    assert (refusal.code, "does not say which boxes each serves" in " ".join(refusal.err.split())) == (
        2,
        True,
    )
    assert not (root / "A/telemetry.parquet").exists()


def test_a_second_air_handler_does_not_take_the_name_of_the_first(cli, tmp_path):
    import_into_zones(cli, tmp_path, ["VAV-1 ZN-T", "AHU-1 SAT"])
    pd.DataFrame({"AHU-2 SAT": [60, 61]}, times(2)).to_csv(tmp_path / "log.csv")
    assert cli("import", "A", tmp_path / "log.csv", "--json").json["columns"] == [
        f"AHU-2@{f.SUPPLY_TEMPERATURE}"
    ]


def test_a_mapped_energy_with_no_unit_is_refused():
    with pytest.raises(InputError, match=r"is it kWh or kW.*`unit` in its rule"):
        read_frame(
            pd.DataFrame({"x": [3, 1, 2]}, times(3)),
            points=f"points: [{{match: x, device: M, field: {f.HVAC_POWER}}}]",
        )


@pytest.mark.slow
def test_raw_robod_has_its_clock_doubted_and_nothing_assumed(data):
    files = [data / f"robod/{name}.csv" for name in ("room1", "room2", "room3", "weather")]
    found = read(*files, timezone="Asia/Singapore")
    assert [(len(offset.columns), offset.hours) for offset in clock_offsets(found.table, 103.77)] == [(3, 8)]
    assert {"plug_load_energy", "ahu_fan_speed", "supply_air_flow"} <= set(found.result["unused"])
    assert found.table[OUTSIDE].iloc[0] == 26.1 and len(found.result["warnings"]) <= 10
    assert clock_offsets(read(data / "robod/native.csv", timezone="Asia/Singapore").table, 103.77) == []


@pytest.mark.slow
def test_raw_varennes_and_frp2_agree_with_their_publishers_units(data):
    ours, theirs = (
        read(data / f"varennes/{name}.csv", timezone="Etc/GMT+5") for name in ("library", "native")
    )
    weather = theirs.table.filter(like="weather@")
    np.testing.assert_allclose(ours.table[weather.columns], weather, atol=1)
    assert ours.table.filter(like=f.ZONE_TEMPERATURE).shape[1] == 1
    frp2 = read(data / "frp2/hvac_on.csv", timezone="America/New_York")
    rooms = {f"Room_{floor}0{room}" for floor in (1, 2) for room in range(2, 7)}
    assert {name.partition("@")[0] for name in frp2.table} == {*rooms, "RTU", "meter", "weather"}
    assert max(len(found.result["warnings"]) for found in (ours, frp2)) <= 10
