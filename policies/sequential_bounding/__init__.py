"""Sequential bounding: certain bounds on an optimum, from a partition of the noise (Gose 2013)."""

from .policy import SequentialBounding

__all__ = ["SequentialBounding"]
