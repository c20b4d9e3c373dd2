"""The demand that a policy is fitted to, as figures and plots."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..processes.fitting import PHASES, HistoryFit
from .terminal import Sheet

CORRELATIONS = 12  # with more items, only the strongest pairs are listed
PLOTTED = 12
RECENT = 84  # periods


def history_summary(fit: HistoryFit) -> dict[str, Any]:
    """A fitted history as JSON values."""
    table = fit.table()
    return {
        "source": "history",
        "items": fit.items,
        "mean": table["mean"].tolist(),
        "sd": table["sd"].tolist(),
        "correlation": fit.correlation().to_numpy().tolist(),
        "periods": len(fit.dates),
        "dates": [f"{fit.dates[0]:%Y-%m-%d}", f"{fit.dates[-1]:%Y-%m-%d}"],
        "season": fit.season_name,
        "factors": {name: table[name].tolist() for name in PHASES[fit.season_name] if name in table},
        "warnings": fit.warnings,
    }


def paths_summary(source: str, items: list[str], noise: Array) -> dict[str, Any]:
    """The same for paths (paths × periods × series), with each period's own mean as its season."""
    deviations = (noise - noise.mean(axis=0)).reshape(-1, len(items))
    sd, mean = deviations.std(axis=0), noise.mean(axis=(0, 1))
    scores = deviations / np.where(sd > 1e-9 * np.abs(mean), sd, np.inf)
    correlation = np.clip(scores.T @ scores / len(scores), -1, 1)
    np.fill_diagonal(correlation, 1.0)
    few = f"only {len(noise)} paths to fit on: rare highs and lows will be missed"
    return {
        "source": source,
        "items": items,
        "mean": mean.tolist(),
        "sd": sd.tolist(),
        "correlation": correlation.tolist(),
        "paths": len(noise),
        "factors": {},
        "warnings": [few] if len(noise) < 30 else [],
    }


def process_title(summary: dict[str, Any]) -> str:
    if summary["source"] == "history":
        dates = " to ".join(summary["dates"])
        return f"Demand fitted to {summary['periods']:,} periods, {dates} (season: {summary['season']})"
    source = "given paths" if summary["source"] == "paths" else "paths sampled from the problem's process"
    return f"Demand in {summary['paths']:,} {source}"


def process_sheets(summary: dict[str, Any]) -> list[Sheet]:
    """By item: the mean, the spread with the season taken out, and the season. Then the correlations."""
    items, factors = summary["items"], summary["factors"]
    rows = [
        [
            item,
            f"{summary['mean'][i]:,.2f}",
            f"{summary['sd'][i]:,.2f}",
            *(f"{each[i]:.2f}" for each in factors.values()),
        ]
        for i, item in enumerate(items)
    ]
    sheets = [Sheet(["item", "mean", "sd", *factors], rows)]
    matrix = np.round(summary["correlation"], 2) + 0.0
    if len(items) > CORRELATIONS:
        first, second = np.triu_indices(len(items), 1)
        strongest = np.argsort(-np.abs(matrix[first, second]), kind="stable")[:5]
        pairs = zip(first[strongest], second[strongest], strict=True)
        sheets.append(
            Sheet(
                ["most correlated", ""],
                [[f"{items[i]}, {items[j]}", f"{matrix[i, j]:.2f}"] for i, j in pairs],
            )
        )
    elif len(items) > 1:
        cells = [[item, *(f"{value:.2f}" for value in row)] for item, row in zip(items, matrix, strict=True)]
        sheets.append(Sheet(["correlation", *items], cells))
    return sheets


def history_figure(fit: HistoryFit, history: pd.DataFrame) -> Any:
    """For each item, the whole history and its last periods against the fitted mean and 90% band."""
    import matplotlib.dates

    from .figures import BLUE, ORANGE, drawing, label, thousands

    ticks: Any = matplotlib.dates  # it has no type annotations
    shown = sorted(np.argsort(-fit.residuals.mean(axis=0), kind="stable")[:PLOTTED].tolist())
    dates, factors = history.index, fit.factors[list(fit.phase(history.index))]
    low, high = (factors * level for level in np.quantile(fit.residuals, [0.05, 0.95], axis=0))
    mean = fit.expected(dates).to_numpy()
    long = len(dates) > 1.5 * RECENT
    with drawing(0.7 + 1.35 * len(shown)) as figure:
        grid = figure.subplots(len(shown), 1 + long, sharex="col", sharey="row", squeeze=False)
        for row, i in zip(grid, shown, strict=True):
            real, recent = history.to_numpy()[:, i], slice(-RECENT if long else 0, None)
            if long:
                # Over many periods the season would be a blur, so a moving average shows drift instead.
                row[0].plot(dates, real, ".", color="black", markersize=1.5, alpha=0.35, rasterized=True)
                window = 28 if fit.season_name == "weekday" else 12
                row[0].plot(
                    dates, pd.Series(real).rolling(window, center=True).mean(), color="black", linewidth=1
                )
                row[0].plot(dates, pd.Series(mean[:, i]).rolling(window, center=True).mean(), color=BLUE)
            band = row[-1].fill_between(
                dates[recent], low[recent, i], high[recent, i], color=BLUE, alpha=0.18, linewidth=0
            )
            handles = [
                *row[-1].plot(dates[recent], real[recent], ".", color="black", markersize=3, zorder=3),
                *row[-1].plot(dates[recent], mean[recent, i], color=BLUE, linewidth=1),
                band,
            ]
            row[0].set_title(label(fit.items[i]))
            row[0].yaxis.set_major_formatter(thousands())
            if fit.dates[-1] < dates[-1]:
                handles.append(row[0].axvline(fit.dates[-1], color=ORANGE, linestyle="--", linewidth=1))
        for axes in grid[-1]:
            axes.xaxis.set_major_locator(locator := ticks.AutoDateLocator(minticks=2, maxticks=7))
            axes.xaxis.set_major_formatter(ticks.ConciseDateFormatter(locator))
        if long:
            grid[-1, 0].set_xlabel("the whole history, with moving averages")
            grid[-1, 1].set_xlabel(f"its last {RECENT} periods")
        if len(shown) < len(fit.items):
            figure.supxlabel(f"the {len(shown)} largest of {len(fit.items)} items", size=9)
        names = ["history", "fitted mean", "fitted 90% band", "end of the fitted part"]
        figure.legend(handles, names[: len(handles)], loc="outside upper right", ncols=4)
    return figure


def paths_figure(items: list[str], noise: Array) -> Any:
    """A fan chart for each series of the paths."""
    from .figures import BLUE, drawing, fan, label, panels

    shown = sorted(np.argsort(-noise.mean(axis=(0, 1)), kind="stable")[:PLOTTED].tolist())
    columns = min(len(shown), 3)
    with drawing(0.8 + 1.9 * -(-len(shown) // columns)) as figure:
        for axes, i in zip(panels(figure, len(shown), columns), shown, strict=True):
            fan(axes, np.arange(1, noise.shape[1] + 1), noise[:, :, i], BLUE)
            axes.set_title(label(items[i]))
        figure.supxlabel("by period: the median, and bands that hold 50% and 90% of paths", size=9)
    return figure
