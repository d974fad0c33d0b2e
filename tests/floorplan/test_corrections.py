import pytest

from bldgctl.building.directory import Building
from bldgctl.building.yaml_files.editing import revised_text
from bldgctl.errors import InputError
from bldgctl.floorplan.corrections import Corrections, DrawingCorrections, Stroke, read_corrections

FILE = """\
drawings:
  - drawing: 2
    scale: {points: [[0, 0], [300, 400]], length_m: 10}
    walls:
      - {points: [[1, 2], [3, 4]]}  # a guess
      # glass partition
      - {points: [[5, 6], [7, 8]], width_px: 3}
    outdoor: [[50, 60]]
"""


def read(folder, text):
    (folder / "corrections.yaml").write_text(text)
    return read_corrections(Building(folder))


def test_corrections_are_read_by_drawing(tmp_path):
    corrections = read(tmp_path, FILE)
    assert corrections.of(2).scale.m_per_px == 0.02
    assert corrections.of(2).walls[1] == Stroke(points=((5, 6), (7, 8)), width_px=3)
    assert corrections.of(2).outdoor == ((50, 60),)
    assert corrections.of(1) == DrawingCorrections(drawing=1)


def test_a_missing_or_empty_file_corrects_nothing(tmp_path):
    assert read_corrections(Building(tmp_path)) == read(tmp_path, "# nothing yet\n") == Corrections()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("walls:", "wals:", "line 4: unknown key 'wals'. Did you mean 'walls'"),
        ("[300, 400]", "[0, 0]", "line 3: .*less than a pixel apart"),
        ("length_m: 10", "length_m: -1", "line 3: length_m"),
        ("[[1, 2], [3, 4]]", "[[1, 2]]", "line 5: points"),
        ("[50, 60]", "[50, nan]", "line 8: outdoor"),
        ("drawings:", "drawings:\n  - drawing: 2", "drawing 2 has 2 entries"),
    ],
)
def test_mistakes_are_named_with_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, FILE.replace(old, new))


def test_removing_a_wall_keeps_the_comment_on_the_next(tmp_path):
    entry = read(tmp_path, FILE).of(2)
    wanted = Corrections(drawings=(entry.model_copy(update={"walls": entry.walls[1:]}),))
    expected = FILE.replace("      - {points: [[1, 2], [3, 4]]}  # a guess\n", "")
    assert revised_text(tmp_path / "corrections.yaml", wanted) == expected


def test_a_new_file_reads_back(tmp_path):
    wanted = Corrections(drawings=(DrawingCorrections(indoor=((1.5, 2),)), read(tmp_path, FILE).of(2)))
    assert read(tmp_path, revised_text(tmp_path / "absent.yaml", wanted)) == wanted
