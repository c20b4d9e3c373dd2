"""Tables for the terminal."""

import io
import math
import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

PAIRS_SHOWN = 6  # with more, each policy is set against the best alone
WIDTH = 110


class Sheet(NamedTuple):
    """A table of text, for the terminal or for HTML. The first column names the rows."""

    header: list[str]
    rows: list[list[str]]


def sheet_text(sheet: Sheet) -> str:
    """Columns that would pass `WIDTH` continue in another table below."""
    lines = [sheet.header, *sheet.rows]
    widths = [max(cell_len(printable(cell)) for cell in column) + 2 for column in zip(*lines, strict=True)]
    blocks = [[0]]
    for i in range(1, len(widths)):
        if len(blocks[-1]) > 1 and sum(widths[j] for j in [*blocks[-1], i]) > WIDTH:
            blocks.append([0])
        blocks[-1].append(i)
    cut = ([[line[i] for i in block] for line in lines] for block in blocks)
    return "\n\n".join(text_table(header, rows) for header, *rows in cut)


def text_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1, wrap: bool = False
) -> str:
    """The first `left` columns are aligned left. Cells are never read as markup, and numbers never cut."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, title in enumerate(header):
        table.add_column(Text(printable(title)), justify="left" if i < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    width = max(shutil.get_terminal_size((WIDTH, 24)).columns, 60) if wrap else 1000
    output = io.StringIO()
    Console(file=output, width=width, color_system=None).print(table)
    return "\n".join(line.rstrip() for line in output.getvalue().splitlines())


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return "".join(
        letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text
    )


def show(text: str) -> None:
    """Print, whatever the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))


def money(value: float | None, like: float | None = None) -> str:
    """About five significant digits, or as many decimals as `like` would get."""
    if value is None:
        return ""
    size = abs(value if like is None else like)
    if 1e-12 < size < 0.01:  # anything smaller is a solver's zero
        return f"{value:z,.{3 - math.floor(math.log10(size))}f}"
    return f"{value:z,.{0 if size >= 10_000 else 1 if size >= 1000 else 2 if size >= 100 else 3}f}"


def percent(value: float | None) -> str:
    return "" if value is None else f"{value:.1%}" if abs(value) >= 0.1 else f"{value:z.2%}"


def result_text(summary: dict[str, Any]) -> str:
    """A result's summary as tables."""
    parts = [printable(result_title(summary)), *map(sheet_text, result_sheets(summary).values())]
    parts += [printable("\n".join(lines)) for lines in (result_notes(summary), result_warnings(summary))]
    return "\n\n".join(filter(None, parts))


def result_title(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    periods = f"{summary['horizon']} period{'s' * (summary['horizon'] != 1)}"
    if "warmup" in settings:
        periods += f" of the long run (after a warm-up of {settings['warmup']})"
    episodes = f"{summary['episodes']:,} episode{'s' * (summary['episodes'] != 1)}"
    title = f"{summary['env']}: {summary['sense']} over {periods}, {episodes}, seed {summary['seed']}"
    if settings.get("paths") == "history":
        tested, fitted = " to ".join(settings["tested_on"]), " to ".join(settings["fitted_on"])
        title += f"\nBacktest on {tested}, fitted on {fitted} (season: {settings['season']})"
    return title


def result_sheets(summary: dict[str, Any]) -> dict[str, Sheet]:
    policies, like = summary["policies"], _like(summary)
    ranking = _ranking(policies, like, summary["horizon"] if "warmup" in summary["settings"] else None)
    sheets = {"ranking": ranking, "breakdown": _breakdown(policies, like)}
    if policies[0]["measures"]:
        sheets["measures"] = _measures(policies)
    sheets["fitting"] = _fitting(policies, like)
    return sheets | ({"pairs": _pairs(summary, like)} if summary["pairs"] else {})


def ranked(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Bounds, then the policies from best to worst."""
    sign = 1 if summary["sense"] == "profit" else -1
    return sorted(summary["policies"], key=lambda each: (not each["is_bound"], -sign * each["mean"]))


def _like(summary: dict[str, Any]) -> float:
    """The smallest mean that is not a rounded zero, which sets the decimals of all money."""
    sizes = [abs(policy["mean"]) for policy in summary["policies"]]
    return min((size for size in sizes if size > 1e-9 * max(sizes)), default=1.0)


def _ranking(policies: list[dict[str, Any]], like: float, counted: int | None) -> Sheet:
    """In the long run the aim is the mean over the `counted` periods, so that comes first."""
    return _filled(
        {
            "policy": [each["name"] + " (bound)" * each["is_bound"] for each in policies],
            "per period": [money(each["per_period"], like / counted) if counted else "" for each in policies],
            "mean": [money(each["mean"], like) for each in policies],
            "± 95%": [money(each["ci95"] and each["ci95"][1] - each["mean"], like) for each in policies],
            "std": [money(each["std"], like) for each in policies],
            "CVaR 95%": [money(each["cvar95"], like) for each in policies],
            "ROI": [percent(each["roi"]) for each in policies],
            "of hindsight": [percent(each["share_of_hindsight"]) for each in policies],
            "gap": [percent(each["gap"]) for each in policies],
            "warning": ["see below" * bool(each["warnings"]) for each in policies],
        }
    )


def _fitting(policies: list[dict[str, Any]], like: float) -> Sheet:
    claims = ("predicted", "guarantee", "bound")
    return _filled(
        {
            "method": [each["name"] for each in policies],
            **{claim: [money(each[claim], like) for each in policies] for claim in claims},
            "repairs": [f"{each['repairs']:,}" for each in policies],
            "fit s": [f"{each['fit_seconds']:.1f}" for each in policies],
            "run s": [f"{each['run_seconds']:.1f}" for each in policies],
        }
    )


def _filled(columns: dict[str, list[str]]) -> Sheet:
    filled = {title: cells for title, cells in columns.items() if any(cells)}
    return Sheet(list(filled), [list(row) for row in zip(*filled.values(), strict=True)])


def _breakdown(policies: list[dict[str, Any]], like: float) -> Sheet:
    terms = [name for name in policies[0]["terms"] if any(each["terms"][name] for each in policies)]
    rows = [
        [
            each["name"],
            money(each["per_period"], like / 10),
            *(money(each["terms"][name], like) for name in terms),
        ]
        for each in policies
    ]
    return Sheet(["mean money", "per period", *terms], rows)


def _measures(policies: list[dict[str, Any]]) -> Sheet:
    columns = {"mean quantities": [each["name"] for each in policies]}
    for name in policies[0]["measures"]:
        values = [each["measures"][name] for each in policies]
        columns[name] = [money(value, max(map(abs, values))) for value in values]
    return _filled(columns)


def _pairs(summary: dict[str, Any], like: float) -> Sheet:
    pairs = summary["pairs"]
    if len(pairs) > PAIRS_SHOWN:
        sign = 1 if summary["sense"] == "profit" else -1
        best = max(summary["policies"], key=lambda each: (not each["is_bound"], sign * each["mean"]))["name"]
        pairs = [pair for pair in pairs if best in (pair["a"], pair["b"])]
    rows = [
        [
            f"{pair['a']} - {pair['b']}",
            money(pair["difference"], like),
            money(pair["ci95"] and pair["ci95"][1] - pair["difference"], like),
            ""
            if pair["p_value"] is None
            else "<0.001"
            if pair["p_value"] < 0.001
            else f"{pair['p_value']:.3f}",
        ]
        for pair in pairs
    ]
    return Sheet(["paired difference", "mean", "± 95%", "p"], rows)


def result_notes(summary: dict[str, Any]) -> list[str]:
    lines = [] if summary["best_bound"] is None else [_about_gaps(summary)]
    lines += [f"{each['name']}: {note}" for each in summary["policies"] for note in each["notes"]]
    return lines + [f"{name} was left out: {reason}" for name, reason in summary["skipped"].items()]


def result_warnings(summary: dict[str, Any]) -> list[str]:
    lines = [f"{each['name']}: {warning}" for each in summary["policies"] for warning in each["warnings"]]
    return [f"Warning: {line}" for line in [*summary["settings"].get("warnings", []), *lines]]


def _about_gaps(summary: dict[str, Any]) -> str:
    best, like = summary["best_bound"], _like(summary)
    value, source = money(best["value"], like), best["policy"]
    gaps = [each["gap"] for each in summary["policies"] if not each["is_bound"]]
    if summary["gaps_to"] and gaps and gaps[0] is None:
        return f"No gap is shown, since the {summary['gaps_to']} from {source}, {value}, is about zero."
    if summary["gaps_to"] == "optimum":
        per_period = money(best["value"] / summary["horizon"], like / summary["horizon"])
        return f"The optimum is {value} ({per_period} a period), from {source}. Gaps are to it."
    if summary["gaps_to"] is None:
        return (
            f"No gap is shown, since no useful bound is known: no policy comes near {value}, the bound from "
            f"{source}. For a tighter one, add dp or sddp where they fit."
        )
    sure = "certain" if best["confidence"] is None else f"one-sided {best['confidence']:.0%} limit"
    sure = sure if summary["settings"].get("paths") == "process" else "its mean on these same paths"
    return f"Gaps are to {value}, the bound from {source} ({sure})."
