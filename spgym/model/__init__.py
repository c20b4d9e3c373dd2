"""The compiled problem: what the simulator and every method work on."""

from .layout import Field, Layout
from .model import Model
from .stage import Columns, Maximum, Rows, Stage, Stocks

__all__ = ["Columns", "Field", "Layout", "Maximum", "Model", "Rows", "Stage", "Stocks"]
