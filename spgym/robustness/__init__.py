"""Worst cases: of any policy over a box, against the mean, and by horizon."""

from .corners import WorstCase, worst_case
from .frontier import Frontier, guarantee_frontier
from .horizon import ProfitableHorizon, profitable_horizon

__all__ = [
    "Frontier",
    "ProfitableHorizon",
    "WorstCase",
    "guarantee_frontier",
    "profitable_horizon",
    "worst_case",
]
