"""Affinely adjustable robust rules."""

from .policy import AffineRobust, ParetoRobust, SampledRobust

__all__ = ["AffineRobust", "ParetoRobust", "SampledRobust"]
