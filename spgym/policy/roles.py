"""What plans and backtests treat specially. Roles are classes, so that a plug-in's own names mean nothing."""

from typing import TYPE_CHECKING

from .base import Policy

if TYPE_CHECKING:
    import pandas as pd

    from ..files.history import Sales


class Chooser(Policy):
    """A policy whose fit chooses among methods."""

    def chosen(self) -> Policy:
        """An unfitted policy that repeats the fit of what was chosen, without choosing again."""
        raise NotImplementedError


class Follower(Policy):
    """A policy that reads the sales themselves."""

    def follow(self, sales: "Sales", dates: "pd.DatetimeIndex") -> None:
        """Start from these `sales`, for periods on these `dates`. It is called after each fit."""
        raise NotImplementedError
