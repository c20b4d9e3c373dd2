"""Order-up-to rules: base-stock levels, (s, S), capped orders, echelon levels and dual index."""

from .policy import BaseStock

__all__ = ["BaseStock"]
