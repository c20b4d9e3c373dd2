"""A problem and its sales history, fitted to each other."""

import os
import warnings
from dataclasses import replace
from typing import Any

from ..errors import listed
from ..files.history import Sales, read_sales, with_new_items
from ..files.reading import Reading
from ..policy.dating import History, demand_series
from ..statement.instances import takes_items, with_items
from ..statement.problem import Problem


def with_history(
    problem: Problem, history: Any, in_stock: Any, season: str, forecast: Any, reading: Reading | None
) -> tuple[Problem, History]:
    """Read a history. A problem that lists no items takes those of the history.

    Args:
        problem: The problem.
        history: A file, a DataFrame by date, or `Sales` that are read already.
        in_stock: A file or a DataFrame shaped like the history, or None.
        season: The season to fit.
        forecast: The method of forecasting, or the user's own forecast.
        reading: How to read the files.
    """
    if takes_items(type(problem), problem.given(), reading):
        if isinstance(history, str | os.PathLike) and isinstance(in_stock, str | os.PathLike | None):
            history, in_stock = read_sales(history, None, reading, in_stock), None
        frame = history.frame if isinstance(history, Sales) else history
        problem = with_items(problem, [str(name) for name in getattr(frame, "columns", ())], reading)
    series = demand_series(problem)[1]
    if isinstance(history, Sales) and history.frame.columns.isin(series).any():
        if len(others := history.frame.columns.difference(series, sort=False)):
            note = f"left out the sales of {listed(map(repr, others))}, which the problem lacks"
            history = replace(history, notes=(*history.notes, note))
        history = with_new_items(history, series)
    real = History.read(problem, history, season, reading, forecast, in_stock)
    for doubt in real.sales.warnings:  # at once, since a long run may follow
        warnings.warn(doubt, stacklevel=1)
    return problem, real


def unused_demand(problem: Problem) -> list[str]:
    """A warning, if the problem states a demand that a history or a forecast takes the place of."""
    name = demand_series(problem)[0]
    if name not in problem.given():
        return []
    return [f"the problem's own [{name}] is not used, since the history or the forecast takes its place"]
