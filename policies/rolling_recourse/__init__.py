"""Multistage recourse on a scenario tree that is grown again in each period."""

from .policy import RollingRecourse

__all__ = ["RollingRecourse"]
