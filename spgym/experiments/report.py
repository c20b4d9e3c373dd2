"""Findings as text and as JSON values."""

import textwrap
from collections import Counter
from typing import Any

from ..reports.terminal import money, text_table
from .catalogue import Mode, Reproduction
from .findings import Findings, PaperTable, Row

FORMAT = 1  # of the JSON: it changes only if a key changes its meaning
WIDTH = 110  # notes wrap at about the width of the widest tables


def findings_dict(source: Reproduction, mode: Mode, findings: Findings) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "name": source.name,
        "paper": source.paper,
        "mode": mode.pick(full="full", quick="quick"),
        "seed": mode.seed,
        "tables": list(map(_table_dict, findings.tables)),
    }


def findings_text(source: Reproduction, mode: Mode, findings: Findings) -> str:
    sizes = mode.pick(full="full mode", quick="quick mode, so verdicts are rough")
    verdicts = Counter(row.agrees for table in findings.tables for row in table.rows if row.rule)
    tally = f"{source.name}: {verdicts[True]} of {verdicts[True] + verdicts[False]} judged rows agree."
    if verdicts[None]:
        tally += f" No verdict on {verdicts[None]} more, whose rule the control passes too."
    heading = textwrap.fill(f"{source.name} ({sizes}; seed {mode.seed}). {source.summary}", WIDTH)
    return "\n\n".join([heading, *map(_table_text, findings.tables), tally])


def _table_dict(table: PaperTable) -> dict[str, Any]:
    rows = list(map(_row_dict, table.rows))
    return {"title": table.title, "rows": rows, "notes": list(table.notes), "control": table.control or None}


def _row_dict(row: Row) -> dict[str, Any]:
    figures = {"label": row.label, "paper": row.paper, "ours": row.ours, "margin": row.margin}
    return figures | {"verdict": row.verdict, "rule": row.rule or None, "control": row.control}


def _table_text(table: PaperTable) -> str:
    rules = list(dict.fromkeys(row.rule for row in table.rows if row.rule))
    marks = {rule: f" [{i}]" if len(rules) > 1 else "" for i, rule in enumerate(rules, 1)}
    columns = {
        "": [row.label for row in table.rows],
        "paper": [_cell(row, row.paper) for row in table.rows],
        "ours": [_cell(row, row.ours) for row in table.rows],
        "± 95%": [_cell(row, row.margin) for row in table.rows],
        "control": [_cell(row, row.control) for row in table.rows],
        "verdict": [(row.verdict or "none") + marks[row.rule] if row.rule else "" for row in table.rows],
    }
    filled = {title: cells for title, cells in columns.items() if any(cells)}
    footer = [f"Rule{mark}: {rule}." for rule, mark in marks.items()]
    if table.control:
        footer.append(f"Control: {table.control}. Where it passes the rule too, there is no verdict.")
    footer += table.notes
    body = text_table(list(filled), zip(*filled.values(), strict=True))
    return "\n".join([table.title, body, *(textwrap.fill(line, WIDTH) for line in footer)])


def _cell(row: Row, value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    like = next((each for each in (row.paper, row.ours) if isinstance(each, float)), None)
    return format(value, row.form) if row.form else money(value, like)
