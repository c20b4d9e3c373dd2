"""Step decision rules."""

from .policy import StepRule

__all__ = ["StepRule"]
