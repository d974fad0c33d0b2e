"""Simulated temperatures on the plan, still or animated."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_rgb, to_rgba_array
from numpy.typing import NDArray
from PIL import Image

from bldgctl.building.directory import Root, open_building
from bldgctl.building.files import atomic
from bldgctl.control.simulate import OnFrame
from bldgctl.errors import InputError
from bldgctl.progress import progress
from bldgctl.report.plots.floors import COVERS, Floors
from bldgctl.report.style import INK, RED, drawing, short, sign
from bldgctl.zoning import building_zones

log = logging.getLogger(__name__)

COLOURS = "RdYlBu_r"
FRAME_MS = 250
LEAST_RANGE_K = 2.0

Frame = tuple[pd.Timestamp, NDArray[np.float32]]


@contextmanager
def save_heat_maps(
    paths: Iterable[str | os.PathLike[str]], name: str | None = None, root: Root = None
) -> Iterator[OnFrame | None]:
    """Yield the `on_frame` to give to `simulate`, and write each of `paths` when the block ends.

    A .png shows the last frame, and a .gif all of them.
    """
    files = [Path(path) for path in paths]
    for file in files:
        if file.suffix.lower() not in (".png", ".gif"):
            raise InputError(
                f"Cannot draw a heat map as {file}. End the name with .png, or .gif to animate it."
            )
    if not files:
        yield None
        return
    frames: list[Frame] = []
    yield lambda time, cells: frames.append((time, cells))
    if not frames:
        raise InputError("The run gave no frame for a heat map. Simulate an hour or more.")
    building = open_building(name, root)
    floors = Floors(building_zones(building))
    for file in files:
        with drawing(), atomic(file) as scratch:
            if file.suffix.lower() == ".png":
                next(_images(floors, building.name, frames[-1:])).save(scratch)
            else:
                _animate(_images(floors, building.name, frames), len(frames), scratch)
        log.info("Wrote %s.", file)


def _images(floors: Floors, name: str, frames: Sequence[Frame]) -> Iterator[Image.Image]:
    """All on one colour scale, which leaves out the hottest and coldest 0.5% of the air."""
    air = floors.zones.zone >= 0
    sample = slice(None, None, 1 + air.sum() // 20_000)
    low, high = np.quantile([cells[air][sample] for _, cells in frames], [0.005, 0.995])
    widen = max(LEAST_RANGE_K - (high - low), 0) / 2
    figure, images = floors.draw(frames[0][1], "°C", cmap=COLOURS, vmin=low - widen, vmax=high + widen)
    for time, cells in frames:
        for image, floor in zip(images, cells, strict=True):
            image.set_data(floor)
        title = f"Air temperature, {time:%a %Y-%m-%d %H:%M}"
        sign(figure, title, f"{short(name)} · simulated: synthetic data", warn=True)
        figure.canvas.draw()
        figure.set_layout_engine("none")  # the first frame's layout serves all
        yield Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")  # type: ignore[attr-defined]


def _animate(images: Iterator[Image.Image], total: int, path: Path) -> None:
    """One palette serves all frames, so that nothing flickers: the colour bar, the walls, and text."""
    fades = [np.linspace((1, 1, 1), to_rgb(ink), 20) for ink in (INK, RED)]
    colours = [*fades, to_rgba_array(COVERS)[:, :3], colormaps[COLOURS](np.linspace(0, 1, 208))[:, :3]]
    palette, frames = Image.new("P", (1, 1)), []
    palette.putpalette((255 * np.concatenate(colours)).round().astype(np.uint8).tobytes())
    with progress("Drawing the heat map", total) as advance:
        for image in images:
            frames.append(image.quantize(palette=palette, dither=Image.Dither.NONE))
            advance(1)
        frames[0].save(path, save_all=True, append_images=frames[1:], duration=FRAME_MS, loop=0)
