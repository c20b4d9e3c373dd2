"""A study's table for people: in the terminal, as a page, and as a plot of quality against time."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listed
from ..evaluation.statistics import interval
from ..files.folders import replace_files
from ..files.writing import csv_text
from ..reports import html
from ..reports.figures import BLUE, GREY, ORANGE, Figure, drawing, label, panels
from ..reports.terminal import Sheet, money, percent, printable, sheet_text
from .table import TIMES

FORMAT = 1
PLOTTED = 24  # cells
GAP_RANGE = (0.001, 1.0)  # gaps beyond are drawn at the edge
NOTE: dict[str, Any] = {"va": "center", "fontsize": 7, "color": GREY}


def write_study(title: str, table: pd.DataFrame, folder: Path) -> None:
    keys = list(table.columns[: table.columns.get_loc("status")])
    flat = table.drop(columns=TIMES).assign(warnings=table["warnings"].map(" | ".join), format=FORMAT)
    times = table[keys + TIMES].assign(format=FORMAT)
    parts = [html.tag("h1", title)]
    if (table["status"] == "ok").any():
        parts.append(html.image(quality_against_time(table), "quality against time"))
    for name, rows in cells(table).items():
        parts += [
            html.tag("h2", name),
            html.table(ranking(rows)),
            *(html.tag("p", line, "note") for line in faults(rows)),
        ]
    files = {
        "table.csv": csv_text(flat),
        "times.csv": csv_text(times),
        "report.html": html.page(title, parts),
    }
    replace_files(folder, files)


def study_text(table: pd.DataFrame) -> str:
    parts = [
        [printable(name), sheet_text(ranking(rows)), *map(printable, faults(rows))]
        for name, rows in cells(table).items()
    ]
    return "\n\n".join("\n".join(part) for part in parts)


def cells(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each problem at each point of its grid."""
    grid = [name for name in table if name.startswith("set:")]
    names = [
        ", ".join([row["problem"], *(f"{name[4:]}={row[name]}" for name in grid if not pd.isna(row[name]))])
        for row in table.to_dict("records")
    ]
    return dict(list(table.groupby(np.array(names), sort=False)))


def pooled(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each policy, the best first."""
    done = rows[rows["status"] == "ok"]
    groups = done.groupby("policy", sort=False)
    figures = groups[["per_period", "mean", "gap", "bound", "behind_best", "is_bound", *TIMES]].agg(
        lambda each: each.astype(float).mean()
    )
    for policy, each in groups:
        figures.loc[policy, "margin"] = _margin(each)
    return figures.sort_values(["is_bound", "behind_best"], kind="stable")


def _margin(seeds: pd.DataFrame) -> float:
    """Half the 95% interval of a policy's mean: from the seeds' means, or from the episodes if that is more.

    A few seeds may agree by chance, and on given paths or a history they all meet the same episodes.
    """
    within = float(((seeds["ci95_high"] - seeds["mean"]).astype(float) ** 2).mean() ** 0.5)
    mean, _, between = interval(seeds["mean"].to_numpy())
    if between is None:
        return within
    samples = len(seeds) if (seeds["paths"] == "process").all() else 1
    return float(np.fmax(between[1] - mean, within / samples**0.5))


def ranking(rows: pd.DataFrame) -> Sheet:
    figures = pooled(rows)
    like, senses = figures["mean"].abs().min(), rows["sense"].dropna()
    long_run = figures["per_period"].notna().any()
    lines = [
        [
            policy + " (bound)" * bool(each["is_bound"]),
            *([money(each["per_period"], figures["per_period"].abs().min())] if long_run else []),
            *(money(_known(each[name]), like) for name in ("mean", "margin", "behind_best")),
            percent(_known(each["gap"])),
            money(_known(each["bound"]), like),
            *(f"{each[name]:.1f}" for name in TIMES),
        ]
        for policy, each in figures.iterrows()
    ]
    means = ["per period"] if long_run else []
    means.append(f"mean {senses.iloc[0]}" if len(senses) else "mean")
    return Sheet(["policy", *means, "± 95%", "behind best", "gap", "its bound", "fit s", "run s"], lines)


def faults(rows: pd.DataFrame) -> list[str]:
    """What was refused or failed, and each policy's warnings at the first seed that has any."""
    others = rows[rows["status"] != "ok"]
    lines = list(dict.fromkeys(f"{row.policy} {row.status}: {row.message}" for row in others.itertuples()))
    policies: dict[tuple[str, str], list[str]] = {}  # a history's warnings are those of every policy
    for policy, warned in rows[rows["warnings"].map(bool)].groupby("policy", sort=False):
        seeds = f" (seed {listed(warned['seed'])})" if rows["seed"].nunique() > 1 else ""
        for warning in warned["warnings"].iloc[0]:
            policies.setdefault((seeds, warning), []).append(policy)
    return lines + [f"Warning: {listed(names)}{seeds}: {text}" for (seeds, text), names in policies.items()]


def quality_against_time(table: pd.DataFrame) -> Figure:
    """For each cell, its policies in order: the gap to the best bound or policy, and the time."""
    done = [(name, pooled(rows)) for name, rows in cells(table).items() if (rows["status"] == "ok").any()]
    shown = [(name, figures[figures["is_bound"] == 0]) for name, figures in done[:PLOTTED]]
    columns, lines = min(len(shown), 3), max(1, *(len(figures) for _, figures in shown))
    with drawing((0.9 + 0.135 * lines) * -(-len(shown) // columns)) as figure:
        for axes, (name, figures) in zip(panels(figure, len(shown), columns), shown, strict=True):
            _ladder(axes, figures, lines)
            axes.set_title(label(name))
    return figure


def _ladder(axes: Any, figures: pd.DataFrame, lines: int) -> None:
    """A line for each policy: its name, a bar as long as its gap, and its seconds to fit and run."""
    bounded = figures["gap"].notna().all()
    gaps = figures["gap"] if bounded else figures["behind_best"] / figures["mean"].abs()
    gaps, places, edge = gaps.fillna(0.0).clip(*GAP_RANGE), np.arange(len(figures)), GAP_RANGE[0] / 2
    shades = [ORANGE if policy.partition(":")[0] == "auto" else BLUE for policy in figures.index]
    axes.hlines(places, edge, gaps, colors=shades, linewidth=4)
    axes.set(
        xscale="log", xlim=(edge, 8 * GAP_RANGE[1]), ylim=(lines - 0.4, -0.6), xticks=[0.001, 0.01, 0.1, 1]
    )
    axes.set_xlabel("gap to the bound" if bounded else "behind the best", fontsize=8)
    axes.xaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    axes.minorticks_off()
    axes.grid(True, axis="x")
    axes.set_yticks(places, map(label, figures.index))
    axes.tick_params(length=0, labelsize=7.5)
    for place, seconds in zip(places, figures[TIMES].sum(axis=1), strict=True):
        text = f"{seconds:,.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
        axes.text(1, place, text, transform=axes.get_yaxis_transform(), ha="right", **NOTE)


def _known(value: float) -> float | None:
    return None if pd.isna(value) else float(value)
