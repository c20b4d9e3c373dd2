"""The plot of a reproduction."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from .findings import Findings, PaperTable, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def picture(findings: Findings) -> bytes:
    """As a PNG."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), dpi=130, layout="constrained")
    if findings.plot is None:
        _draw_tables(figure, findings.tables)
    else:
        findings.plot(figure)
    output = io.BytesIO()
    figure.savefig(output, format="png")
    return output.getvalue()


def parity(figure: "Figure", panels: Mapping[str, tuple[Array, Array]], groups: Sequence[str]) -> None:
    """For many figures: ours against the paper's, a marker for each group. On the diagonal they agree."""
    figure.set_size_inches(2 + 4.5 * len(panels), 5.5)
    grid = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, (paper, ours)) in zip(grid, panels.items(), strict=True):
        axes.axline((paper[0], paper[0]), slope=1, color="0.6", linewidth=1)
        for group, marker in zip(dict.fromkeys(groups), "os^Dv", strict=False):
            members = np.array(groups) == group
            axes.plot(paper[members], ours[members], marker, alpha=0.7, label=group)
        axes.set(xlabel="paper", ylabel="ours")
        axes.set_title(title, fontsize=10)
        axes.grid(color="0.92")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)


def _draw_tables(figure: "Figure", tables: Sequence[PaperTable]) -> None:
    """A panel for each table's figures in each unit: the paper's as rings, and ours as dots."""
    from matplotlib.ticker import PercentFormatter

    panels: dict[tuple[str, str], list[Row]] = {}
    for table in tables:
        for row in table.rows:
            if isinstance(row.ours, float):
                panels.setdefault((table.title, row.form), []).append(row)
    if not panels:
        claims = [f"{row.label}: {row.verdict or row.ours}" for table in tables for row in table.rows]
        figure.text(0.03, 0.97, "\n".join(claims), va="top", linespacing=1.8, parse_math=False)
        return
    heights = [0.9 + 0.22 * len(rows) for rows in panels.values()]
    figure.set_size_inches(9, 0.5 + sum(heights))
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)
    for axes, ((title, form), rows) in zip(grid[:, 0], panels.items(), strict=True):
        _draw_rows(axes, rows)
        axes.set_title(textwrap.fill(title, 75), fontsize=10, loc="left")
        if form.endswith("%"):
            axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)


def _draw_rows(axes: "Axes", rows: Sequence[Row]) -> None:
    places = range(len(rows))
    papers = [row.paper if isinstance(row.paper, float) else float("nan") for row in rows]
    ours = [row.ours for row in rows if isinstance(row.ours, float)]
    axes.plot(papers, places, "o", color="0.25", markerfacecolor="none", markersize=9, label="paper")
    margins = [row.margin or 0.0 for row in rows]
    axes.errorbar(ours, places, xerr=margins, fmt="o", markersize=4.5, label="ours, with its 95% interval")
    axes.set_yticks(places, [row.label for row in rows], fontsize=9)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
