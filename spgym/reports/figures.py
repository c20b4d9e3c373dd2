"""Figures without pyplot: they need no display, and leave the user's Matplotlib settings alone."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..arrays import Array
from .terminal import printable

WIDTH = 9.0  # inches
LONGEST = 36  # characters of a label
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#6B7280"
# Okabe and Ito's colours, which colour-blind readers can tell apart, and more for long lists.
COLOURS = (
    BLUE,
    ORANGE,
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#332288",
    "#999933",
    "#882255",
    "#444444",
)
STYLE: Any = {
    "text.parse_math": False,  # a name with two dollar signs is not a formula
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#E5E7EB",
    "legend.frameon": False,
}


class Figure(matplotlib.figure.Figure):
    """A Matplotlib figure that shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        return picture(self, "png")


@contextlib.contextmanager
def drawing(height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(STYLE):
        yield Figure(figsize=(WIDTH, height), layout="constrained")


def picture(figure: Figure, kind: str) -> bytes:
    """The figure as a file. In SVG, text stays text, so that the viewer's fonts show any script."""
    buffer = io.BytesIO()
    style: Any = STYLE | {"svg.fonttype": "none", "svg.hashsalt": "spgym"}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()


def label(text: str) -> str:
    """Users' text on one short line."""
    line = printable(text.replace("\n", " "))
    return line if len(line) <= LONGEST else f"{line[: LONGEST // 2]}…{line[1 - LONGEST // 2 :]}"


def colour(i: int) -> str:
    return COLOURS[i % len(COLOURS)]


def thousands() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{round(value, 9) + 0.0:,.10g}")


def panels(figure: Figure, count: int, columns: int) -> list[Any]:
    """`count` axes in a grid, with none left blank."""
    rows = -(-count // columns)
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def fan(axes: Any, periods: Any, values: Array, shade: str, shift: float = 0.0) -> Any:
    """Quantiles of `values` (episodes × periods). A single period gets bars, side by side by `shift`."""
    low, lower, median, upper, high = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    axes.yaxis.set_major_formatter(thousands())
    axes.grid(True, axis="y")
    if len(periods) == 1:
        axes.vlines(
            [1 + shift] * 2,
            [low[0], lower[0]],
            [high[0], upper[0]],
            color=shade,
            linewidth=[1.2, 5],
            alpha=0.6,
        )
        axes.set(xlim=(0.4, 1.6), xticks=[1])
        return axes.plot(1 + shift, median, "o", color=shade)[0]
    axes.fill_between(periods, low, high, color=shade, alpha=0.12, linewidth=0)
    axes.fill_between(periods, lower, upper, color=shade, alpha=0.22, linewidth=0)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    return axes.plot(periods, median, color=shade, linewidth=1.5)[0]
