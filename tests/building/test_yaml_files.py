"""The YAML files that people edit."""

import re
import unicodedata

import pytest

from bldgctl.building.config import Config
from bldgctl.building.devices import Devices
from bldgctl.building.directory import building_at, open_building
from bldgctl.building.times import parse_duration, parse_span, parse_time
from bldgctl.building.yaml_files.yamlfile import read_yaml, update_yaml
from bldgctl.control.settings import Settings
from bldgctl.errors import InputError

NAMES = ["101", "NO", "1-09", "007", "1e3", "1.10", "12:30", "on", "2023-07-10", "Büro 1"]
TEXT = "devices:\n" + "".join(f"  - name: {name}\n    type: vav\n" for name in NAMES)


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace(" ", "\xa0").encode(),
        TEXT.replace("vav", "VAV").encode(),
        unicodedata.normalize("NFD", TEXT).encode(),
    ],
    ids=lambda content: "",
)
def test_names_stay_text_however_the_file_is_saved(tmp_path, content):
    (tmp_path / "devices.yaml").write_bytes(content)
    devices = read_yaml(tmp_path / "devices.yaml", Devices).devices
    assert [(device.name, device.type) for device in devices] == [(name, "vav") for name in NAMES]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("timezone: UTC\nlattitude: 3", "line 2: unknown key 'lattitude'. Did you mean 'latitude'"),
        ("schedule:\n  holidays: NO\n  comfort_hour: [6, 9]", "line 3: .*Did you mean 'comfort_hours'"),
        ("latitude: 1\nlatitude: 2", "line 2: 'latitude' is given twice"),
        ("format: 1\nlatitude: 35,9", "line 2: latitude: .* not '35,9'"),
        ("schedule:\n\tholidays: US", "line 2: not valid YAML"),
        ("format: 1\n# Büro", "line 2: the text is not UTF-8"),
        ("- 1", "expected keys and values"),
        ("a: &a [*a]", "not a YAML text file"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, text, message):
    (tmp_path / "building.yaml").write_text(text, encoding="cp1252")
    with pytest.raises(InputError, match=message):
        read_yaml(tmp_path / "building.yaml", Config)


def test_an_update_keeps_comments_and_spellings(tmp_path):
    path = tmp_path / "devices.yaml"
    path.write_text(f"# surveyed\n{TEXT}", encoding="utf-16")
    update_yaml(path, {"format": 1})
    assert path.read_text(encoding="utf-8") == f"# surveyed\n{TEXT}format: 1\n"


def typed(tmp_path, text, schema=Config):
    (tmp_path / "typed.yaml").write_text(text, encoding="utf-8")
    return read_yaml(tmp_path / "typed.yaml", schema)


@pytest.mark.parametrize(
    ("schema", "text", "clean"),
    [
        (Config, "schedule: {workdays: [Mon, TUE, Wednesday]}", "schedule: {workdays: [mon, tue, wed]}"),
        (Config, "schedule: {workdays: Sun-Tue}", "schedule: {workdays: [sun, mon, tue]}"),
        (Config, "schedule:\n  workdays: Mon, Thurs", "schedule: {workdays: [mon, thu]}"),
        (Config, "schedule: {comfort_hours: [07:30, 19:00]}", "schedule: {comfort_hours: [7.5, 19]}"),
        (Config, "schedule: {comfort_hours: 7:15am - 6 PM}", "schedule: {comfort_hours: [7.25, 18]}"),
        (Config, "schedule: {comfort_band_c: 20.5 to 24}", "schedule: {comfort_band_c: [20.5, 24]}"),
        (Config, "split: {train: 2023-07-01/2023-07-22}", "split: {train: [2023-07-01/2023-07-22]}"),
        (Config, "schedule:\n  # holidays: DE\nsplit:\n  train:", ""),
        (Devices, "devices: {name: R, type: Rooftop Unit}", "devices: [{name: R, type: rooftop_unit}]"),
        (Settings, "tariff:\nactions: {optional: Outside air}", "actions: {optional: [outside_air]}"),
        (Settings, "tariff: {demand: {months: Nov-Jan}}", "tariff: {demand: {months: [11, 12, 1]}}"),
        (Settings, "tariff: {demand: {hours: 22:00-06:30}}", "tariff: {demand: {hours: [22, 6.5]}}"),
        (
            Devices,
            "devices: [&a {name: A, type: vav, room: R}, &b {name: B, type: vav, reheat: Electric, room: S},"
            " {<<: [*b, *a], name: C}]",
            "devices: [{name: A, type: vav, room: R}, {name: B, type: vav, reheat: electric, room: S},"
            " {name: C, type: vav, reheat: electric, room: S}]",
        ),
    ],
)
def test_settings_take_what_people_type(tmp_path, caplog, schema, text, clean):
    assert typed(tmp_path, text, schema).model_dump() == typed(tmp_path, clean, schema).model_dump()
    assert not caplog.text


@pytest.mark.parametrize(
    ("schema", "text", "doubt"),
    [
        (Settings, "tariff: {electricity_usd_per_kwh: 11}", "If it is in cents a kWh, write 0.11."),
        (Settings, "tariff: {gas_usd_per_kwh: 1.2}", "If it is in dollars a therm, write 0.0409."),
        (Settings, "tariff: {electricity_kg_per_kwh: 400}", "If it is in g a kWh, write 0.4."),
        (
            Settings,
            "tariff: {electricity_usd_per_kwh: {rate: 0.1, periods: {hours: [12, 18], rate: 32}}}",
            "write 0.32.",
        ),
        (Devices, "devices: [{name: A, type: vav, max_flow_m3s: 500}]", "If it is in cfm, write 0.236."),
        (Devices, "devices:\n- {name: A, type: vav, reheat_w: 3}", "line 2: reheat_w: 3 is used as written"),
        (Devices, "devices:\n- name: VAV #1\n  type: vav", 'line 2: .*Write "VAV #1"'),
        (Config, "timezone: America/Chicago\nlatitude: 41.9\nlongitude: 87.7", "did you mean -87.7"),
        (Config, "timezone: America/New_York\nlatitude: -84.3\nlongitude: 16", "may be swapped"),
    ],
)
def test_an_implausible_value_is_doubted_once(tmp_path, caplog, schema, text, doubt):
    typed(tmp_path, text, schema), typed(tmp_path, text, schema)
    assert len(caplog.messages) == 1
    assert re.search(doubt, caplog.text)


def test_fahrenheit_is_recognised_in_a_refusal(tmp_path):
    with pytest.raises(InputError, match=r"for 70 °F, write 21\.1"):
        typed(tmp_path, "schedule: {comfort_band_c: [70, 75]}")


@pytest.mark.parametrize("name", ["control.yml", "control.yaml.txt", "controls.yaml", "control (1).yaml"])
def test_a_file_with_nearly_the_right_name_is_pointed_out(tmp_path, caplog, name):
    (tmp_path / "A").mkdir()
    for file in ("building.yaml", "points-2.yaml", "calibration.json", name):
        (tmp_path / "A" / file).write_text("timezone: UTC")
    open_building("A", tmp_path)
    assert caplog.messages == [
        f"{tmp_path / 'A' / name} is not read. Rename it to control.yaml if it is meant to be."
    ]


@pytest.mark.parametrize("name", ["मुख्य भवन", "อาคารที่ 1", "Ho\u0302tel"])
def test_a_building_may_be_named_in_any_script(tmp_path, name):
    assert building_at(name, tmp_path).name == name


def test_times_as_people_type_them():
    assert parse_span("2023-7-1 9:00 to 2023-07-02", "UTC") == parse_span(
        "2023-07-01T09:00/2023-07-02", "UTC"
    )
    assert parse_duration("2 days") == parse_duration("48 hours") == parse_duration("2880min")
    with pytest.raises(InputError, match="years 1900 to 2200"):
        parse_time("9999-12-31", "UTC")
