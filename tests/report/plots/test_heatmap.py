import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageSequence

from bldgctl.building.directory import open_building
from bldgctl.errors import InputError
from bldgctl.floorplan.label import label
from bldgctl.floorplan.onboard import onboard
from bldgctl.report.plots.heatmap import save_heat_maps

NOON = pd.Timestamp("2024-07-01 12:00", tz="UTC")


@pytest.fixture
def plan(root, tmp_path):
    """A room above another, on the page."""
    codes = np.full((50, 40), 2)
    codes[3:47, 3:37] = 1
    codes[5:24, 5:35] = codes[25:45, 5:35] = 0
    np.save(tmp_path / "HQ.npy", codes)
    onboard(tmp_path / "HQ.npy", scale=0.25, cell=0.25)
    label("HQ", auto=True)
    return open_building("HQ").plan()


def red_is_above_blue(image):
    red, _, blue = np.asarray(image.convert("RGB"), int).transpose(2, 0, 1)
    hot, cold = np.nonzero(red > blue + 80)[0], np.nonzero(blue > red + 80)[0]
    assert min(len(hot), len(cold)) > 20_000
    return np.median(hot) < np.median(cold)


def test_the_warm_room_is_red_in_each_frame_and_the_still_is_the_last(plan, tmp_path):
    upper = np.arange(plan.room.shape[1])[:, None] < plan.room.shape[1] / 2
    with save_heat_maps([tmp_path / "map.png", tmp_path / "map.GIF"]) as on_frame:
        for hour, warm in enumerate((upper, upper, ~upper)):
            cells = np.where(plan.room >= 0, np.where(warm, 26, 18), np.nan)
            on_frame(NOON + pd.Timedelta(hours=hour), cells)
    with Image.open(tmp_path / "map.GIF") as moving, Image.open(tmp_path / "map.png") as still:
        assert [red_is_above_blue(frame) for frame in ImageSequence.Iterator(moving)] == [True, True, False]
        assert not red_is_above_blue(still)


def test_another_format_is_refused_before_the_run(tmp_path):
    with pytest.raises(InputError, match=r"\.png, or \.gif"), save_heat_maps([tmp_path / "map.mp4"]):
        pytest.fail("the run began")


def test_a_failed_run_keeps_the_earlier_picture(plan, tmp_path):
    (tmp_path / "map.png").write_bytes(b"earlier")
    with pytest.raises(KeyboardInterrupt), save_heat_maps([tmp_path / "map.png"]) as on_frame:
        on_frame(NOON, np.full(plan.room.shape, 20.0))
        raise KeyboardInterrupt
    assert (tmp_path / "map.png").read_bytes() == b"earlier"
