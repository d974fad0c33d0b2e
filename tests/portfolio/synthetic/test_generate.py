import pytest

from bldgctl.building.directory import building_at, building_names
from bldgctl.portfolio.synthetic.designs import paper_designs, random_design
from bldgctl.portfolio.synthetic.generate import create, generate

SMALL = 3
"""The seed of a building of seven zones."""


@pytest.mark.parametrize(
    ("number", "square_feet", "floors", "devices"), [(4, 50_852, 6, 128), (5, 5_500, 2, 11), (6, 5_120, 1, 6)]
)
def test_a_preset_has_the_size_in_the_paper(number, square_feet, floors, devices, root):
    design = paper_designs()[number - 1]
    building = building_at(f"synthetic-SB{number}")
    create(building, design)
    assert (design.name, building.plan().floors, len(building.devices())) == (building.name, floors, devices)
    assert building.plan().area_m2 == pytest.approx(square_feet * 0.0929, rel=0.03)


def test_designs_span_the_promised_range():
    designs = [random_design(seed) for seed in range(300)]
    zones = [design.zones for design in designs]
    assert 5 <= min(zones) <= 6 and 280 <= max(zones) <= 300
    assert {design.floors for design in designs} == {design.handlers for design in designs} == {*range(1, 7)}
    assert len({design.config()["latitude"] for design in designs}) > 8


def test_a_seed_gives_the_same_building_anywhere(tmp_path):
    generate(2, seed=SMALL - 1, days=0, root=tmp_path / "a")
    generate(1, seed=SMALL, days=0, root=tmp_path / "b")
    first, second = (building_at("synthetic-003", tmp_path / folder) for folder in "ab")
    assert (first.config(), first.devices()) == (second.config(), second.devices())
    assert (first.plan().room == second.plan().room).all()
    assert first.devices() != building_at("synthetic-002", tmp_path / "a").devices()


def test_edits_survive_a_second_run(cli, root):
    line = "portfolio", "generate", 1, "--seed", SMALL, "--days", 0, "--json"
    (row,) = cli(*line).json["buildings"]
    assert (row["name"], row["zones"], row["new"]) == ("synthetic-003", 7, True)
    config = root / "synthetic-003" / "building.yaml"
    assert "synthetic" in config.read_text()
    config.write_text("timezone: Europe/Oslo\n")
    assert cli(*line).json["buildings"][0]["new"] is False
    assert config.read_text() == "timezone: Europe/Oslo\n"


def test_a_folder_in_the_way_is_left_alone(cli, root):
    (root / "synthetic-003").mkdir(parents=True)
    (root / "synthetic-003" / "devices.yaml").write_text("mine")
    refused = cli("portfolio", "generate", 1, "--seed", SMALL, "--days", 0)
    assert refused.code == 2 and "Cannot create" in refused.err
    assert [path.name for path in root.rglob("*")] == ["synthetic-003", "devices.yaml"]


@pytest.mark.parametrize("line", ["", "0", "1 --days -1", "1 --days nan", "2000000"])
def test_bad_requests_make_nothing(line, cli):
    assert cli("portfolio", "generate", *line.split()).code == 2
    assert building_names() == []
