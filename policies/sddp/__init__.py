"""Stochastic dual dynamic programming."""

from .policy import SDDP

__all__ = ["SDDP"]
