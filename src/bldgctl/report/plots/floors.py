"""Colours and names on the plan, a panel a floor."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from bldgctl.building.layout.plan import INNER_WALL, OUTER_WALL, OUTSIDE
from bldgctl.building.layout.zones import Zones
from bldgctl.report.style import INK, WIDTH_IN, new_figure, short

COVERS = ("none", "#4a5362", INK, "#62b6f0", "#c4c9d0")
"""What lies over air, an inner wall, an outer wall, a window, and a zone that has no value."""
_LABEL_PT, _LEAST_LETTERS = 7.5, 10
_SIDE_IN, _TITLES_IN, _FLOOR_TITLE_IN, _LEAST_WIDTH_IN = 1.1, 0.55, 0.3, 6.4


class Floors:
    """A building's zones, laid out for drawing. `detail` is the room given to each, as a factor."""

    def __init__(self, zones: Zones, detail: float = 1.0) -> None:
        self.zones, plan = zones, zones.plan
        rows, columns = ndimage.find_objects((plan.kind != OUTSIDE).any(0).astype(np.uint8))[0]
        self._limits = {"xlim": (columns.start - 1, columns.stop), "ylim": (rows.stop, rows.start - 1)}
        high, wide = rows.stop - rows.start + 1, columns.stop - columns.start + 1

        most_in = detail * np.clip(math.sqrt(len(zones.names)) * 0.9, 3.2 if plan.drawing else 2.2, 8)
        most_in = max(most_in, 0.5 * plan.floors)

        def inches_per_cell(across: int) -> float:
            down = math.ceil(plan.floors / across)
            return min((WIDTH_IN - _SIDE_IN) / across / wide, most_in / down / high)

        self._across = max(range(1, plan.floors + 1), key=inches_per_cell)
        self._down, self._cell_in = math.ceil(plan.floors / self._across), inches_per_cell(self._across)
        self._size_in = (
            self._down * (high * self._cell_in + _FLOOR_TITLE_IN) + _TITLES_IN,
            max(self._across * wide * self._cell_in + _SIDE_IN, _LEAST_WIDTH_IN),
        )
        self._spots = [
            _label_spot(zones.zone[box] == zone, box)
            for zone, box in enumerate(ndimage.find_objects(zones.zone + 1))
        ]

    def cells(self, by_zone: ArrayLike) -> NDArray[np.float64]:
        """[floor, row, column] from a value for each zone, with NaN where there is no air."""
        return np.append(np.asarray(by_zone, float), np.nan)[self.zones.zone]

    def draw(self, cells: NDArray[Any], key: str | None, **colours: Any) -> tuple[Figure, list[AxesImage]]:
        """Paint `cells` with imshow's `colours`, under the walls. `key` is the label of the colour bar."""
        plan, figure = self.zones.plan, new_figure(*self._size_in)
        figure.set_layout_engine("compressed")
        palette = to_rgba_array(COVERS)
        images = []
        for floor, kind in enumerate(plan.kind):
            axes = figure.add_subplot(self._down, self._across, floor + 1)
            unknown = (self.zones.zone[floor] >= 0) & np.isnan(cells[floor])
            cover = np.select(
                [unknown, plan.window[floor], kind == OUTER_WALL, kind == INNER_WALL], [4, 3, 2, 1]
            )
            images.append(axes.imshow(cells[floor], interpolation="nearest", **colours))
            # Smoothing keeps a wall that is thinner than a pixel in sight.
            smoothing = "nearest" if self._cell_in * figure.dpi >= 2 else "auto"
            axes.imshow((palette * 255).astype(np.uint8)[cover], interpolation=smoothing)
            axes.set(title=f"Floor {floor + 1}" if plan.drawing else "Schematic: no drawing", **self._limits)
            axes.set_axis_off()
        if key is not None:
            bar = figure.colorbar(images[0], ax=figure.axes, label=key, aspect=28, pad=0.02)
            bar.outline.set_visible(False)
        return figure, images

    def label(self, panels: Sequence[Axes], texts: Mapping[int, str], always: Sequence[int] = ()) -> None:
        """Write each zone's text in it, dropping lines from the top until it fits. `always` drops none."""
        for zone, text in texts.items():
            floor, row, column, high, wide = self._spots[zone]
            lines, ems = text.split("\n"), 72 * self._cell_in / _LABEL_PT
            if zone not in always:
                letters = int((wide * ems - 0.3) / 0.62)
                lines = [short(line, max(letters, _LEAST_LETTERS)) for line in lines]
                while lines and (max(map(len, lines)) > letters or 1.2 * len(lines) > high * ems):
                    lines = lines[1:]
            if lines:
                box = {"boxstyle": "round,pad=0.15", "fc": "white", "alpha": 0.8}
                panels[floor].text(
                    column,
                    row,
                    "\n".join(lines),
                    size=_LABEL_PT,
                    ha="center",
                    va="center",
                    in_layout=False,
                    bbox=box | {"ec": INK if zone in always else "none"},
                    zorder=4 + (zone in always),
                )


def _label_spot(inside: NDArray[np.bool_], box: Sequence[slice]) -> tuple[int, float, float, int, int]:
    """A zone's floor, a row and column well inside it, and its height and width there."""
    floor, inside = box[0].start, inside[0]
    clearance = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
    clear = np.argwhere(clearance >= 0.8 * clearance.max())
    row, column = clear[np.argmin(((clear - np.argwhere(inside).mean(0)) ** 2).sum(1))]

    def extent(line: NDArray[np.bool_], at: int) -> int:
        walls = np.flatnonzero(~np.pad(line, 1)) - 1
        return int(2 * np.abs(walls - at).min())

    high, wide = extent(inside[:, column], row), extent(inside[row], column)
    return floor, box[1].start + row, box[2].start + column, high, wide
