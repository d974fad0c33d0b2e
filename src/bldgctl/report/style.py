"""The look that all pictures share. Nothing here touches pyplot or needs a display."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names
from matplotlib.ticker import MaxNLocator

INK, FAINT = "#1c2430", "#5b6675"
BLUE, ORANGE, GREEN, RED, PALE_BLUE = "#1460c4", "#e67700", "#2b8a3e", "#b3261e", "#c9dcf5"
WIDTH_IN, DPI = 10.0, 130

_FALLBACK_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Microsoft YaHei", "Arial Unicode MS")
_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a name may hold dollar signs
    "font.size": 9,
    "figure.dpi": DPI,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": FAINT,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eceff3",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    **dict.fromkeys(("text.color", "axes.labelcolor"), INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), FAINT),
}


@contextmanager
def drawing() -> Iterator[None]:
    """Make and save figures within this, so that the user's matplotlibrc plays no part."""
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in get_font_names())]
    with matplotlib.style.context(["default", _STYLE | {"font.family": fonts}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def new_figure(height_in: float, width_in: float = WIDTH_IN) -> Figure:
    figure = Figure((width_in, height_in), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def panels(rows: int, columns: int, height_in: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    figure = new_figure(height_in)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def legend(figure: Figure, handles: Sequence[Any]) -> None:
    """One legend for all panels, on their right."""
    figure.legend(handles, [handle.get_label() for handle in handles], loc="outside right center")


def sign(figure: Figure, title: str, footer: str, *, warn: bool) -> None:
    """Say on the picture itself what it shows and where its data is from, since pictures get copied."""
    figure.suptitle(title, x=0.005, ha="left", size=10.5, weight="bold")
    figure.supxlabel(footer, x=0.005, ha="left", size=8, color=RED if warn else FAINT)


def hour_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(9, steps=[1, 2, 3, 6, 10], integer=True))


def short(name: str, most: int = 28) -> str:
    """A name on one line, cut in the middle, since names tend to differ at their ends."""
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-(most // 2) :]}"
