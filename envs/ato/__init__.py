"""Assemble-to-order (Gennaro 2020)."""

from .problem import AssembleToOrder, TwoStageAssembleToOrder

__all__ = ["AssembleToOrder", "TwoStageAssembleToOrder"]
