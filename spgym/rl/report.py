"""What `spgym train` shows and writes: the spread over seeds, and the learning curve."""

import io
import json
from pathlib import Path
from typing import Any

from ..files.writing import atomic_write
from ..reports.terminal import money, printable, result_text

PICTURE, TABLE, SUMMARY = "curve.png", "curve.csv", "summary.json"


def training_text(summary: dict[str, Any], folder: Path) -> str:
    training, seeds = summary["training"], summary["training"]["seeds"]
    line = f"{training['policy']}: {money(training['median'])}"
    if len(seeds) > 1:
        low, high = map(money, training["range"])
        deviation = money(training["std"], training["median"])
        line += f", the median of {len(seeds)} seeds ({low} to {high}, standard deviation {deviation})"
    files = f"Learning curve: {folder / PICTURE}\nTo use it: --policy {seeds[0]['file']}"
    return f"{result_text(summary)}\n\n{printable(line)}\n{printable(files)}"


def write_training(summary: dict[str, Any], folder: Path) -> None:
    seeds = summary["training"]["seeds"]
    rows = [f"{each['seed']},{steps},{mean!r}\n" for each in seeds for steps, mean in each["curve"]]
    atomic_write(folder / TABLE, "seed,steps,mean\n" + "".join(rows))
    picture = io.BytesIO()
    learning_curve(summary).savefig(picture, format="png")
    atomic_write(folder / PICTURE, picture.getvalue())
    atomic_write(folder / SUMMARY, json.dumps(summary, indent=2))


def learning_curve(summary: dict[str, Any]) -> Any:
    """A Matplotlib figure: each seed's curve, the best classical policy and the tightest bound."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter, StrMethodFormatter

    training, bound = summary["training"], summary["best_bound"]
    figure = Figure(figsize=(8, 4.8), dpi=130, layout="constrained")
    axes = figure.subplots()
    for each in training["seeds"]:
        label = f"seed {each['seed']}: {money(each['mean'])}" if len(training["seeds"]) <= 6 else None
        axes.plot(*zip(*each["curve"], strict=True), ".-", linewidth=1.3, markersize=4, label=label)
    if (rival := training["best_rival"]) is not None:
        label = f"best classical ({rival['name']}): {money(rival['mean'])}"
        axes.axhline(rival["mean"], color="0.15", linestyle="--", linewidth=1.2, label=label)
    if bound is not None:
        label = f"bound ({bound['policy']}): {money(bound['value'])}"
        axes.axhline(bound["value"], color="0.45", linestyle=":", linewidth=1.6, label=label)
    axes.set_title(printable(f"{training['policy']} on {summary['env']}"), loc="left", parse_math=False)
    axes.set_xlabel("periods simulated in training")
    axes.set_ylabel(f"mean {summary['sense']} over {summary['episodes']:,} evaluation episodes")
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.9g}"))
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        for text in figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9).get_texts():
            text.set_parse_math(False)
    return figure
