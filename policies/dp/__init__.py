"""Exact dynamic programming, over a finite horizon or in the long run."""

from .policy import DynamicProgram

__all__ = ["DynamicProgram"]
