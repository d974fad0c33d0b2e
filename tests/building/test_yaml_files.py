"""The YAML files that people edit."""

import unicodedata

import pytest

from bldgctl.building.config import Config
from bldgctl.building.devices import Devices
from bldgctl.building.yamlfile import read_yaml, update_yaml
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
