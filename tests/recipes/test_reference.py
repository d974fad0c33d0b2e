import pytest

from bldgctl.building import fields
from bldgctl.building.directory import Building
from bldgctl.energyplus.references import Case, case_of
from bldgctl.telemetry.table import load_telemetry
from bldgctl.telemetry.weather.load import load_weather

pytest.importorskip("pyenergyplus")


@pytest.mark.slow
def test_a_reference_office_has_only_what_its_owner_would_and_is_called_simulated(cli, root):
    fetch = ("fetch", "doe-medium", "--name", "office", "--span", "2023-06-05/2023-06-07")
    report = cli(*fetch, "--climate", "Phoenix", "--json").json
    building = Building(root / "office")
    assert (report["timezone"], report["telemetry"]["data"]) == ("America/Phoenix", "simulated")
    assert report["devices"] == {"air_handler": 3, "vav": 15, "meter": 1}
    assert case_of(building) == Case("DOE-MEDIUM", "phoenix")
    assert building.provenance([], synthetic=False)["data"] == "simulated"
    assert "measured" not in cli("status", "office").out

    hidden = {fields.OCCUPANCY, fields.INTERNAL_HEAT, fields.HVAC_HEAT, fields.MIN_AIRFLOW_SETPOINT}
    assert not hidden & set(report["telemetry"]["fields"])
    assert not any(word in (root / "office/devices.yaml").read_text() for word in ("flow", "_w:", "min_"))
    assert "schedule" not in (root / "office/building.yaml").read_text()

    table = load_telemetry(building).table.tz_convert("America/Phoenix")
    running = table.index[table["CORE_MID@zone_air_heating_temperature_setpoint"] == 21]
    assert f"{running[0]:%H:%M}" == "06:05"  # Arizona keeps standard time
    assert table.filter(like=fields.ZONE_TEMPERATURE).between_time("09:00", "17:00").max().max() < 24.5
    later = load_weather(building, table.index.shift(150, "D"))
    assert later.measured.all() and not later.notes and later.table["ghi"].max() > 500

    again = cli(*fetch, "--climate", "miami")
    assert again.code == 2 and "DOE-MEDIUM in phoenix" in again.err and "--name DOE-MEDIUM-miami" in again.err


@pytest.mark.slow
def test_a_measured_building_fetched_over_a_simulated_one_loses_its_mark(cli, root, data):
    assert cli("fetch", "DOE-SMALL", "--name", "one", "--span", "2023-06-05/2023-06-06").code == 0
    fetch = ("fetch", "LINK", "--from", data, "--name", "one")
    assert cli(*fetch).code == 2
    assert cli(*fetch, "--force", "--json").json["telemetry"]["data"] == "measured"
    assert list(root.glob("one/backups/*/energyplus.json"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("DOE-LARGE", "--climate", "paris"), "san-francisco"),
        (("DOE-LARGE", "--from", "."), "Leave --from out"),
        (("DOE-LARGE", "--span", "2025-01-06/2025-01-13"), "within it"),
        (("FRP2", "--climate", "miami"), "--climate is for DOE-LARGE"),
        (("DOE-LARG",), "Did you mean 'DOE-LARGE'"),
    ],
)
def test_options_that_do_not_fit_are_refused(cli, root, arguments, message):
    outcome = cli("fetch", *arguments)
    assert outcome.code == 2 and message in outcome.err
    assert not list(root.glob("*/*"))
