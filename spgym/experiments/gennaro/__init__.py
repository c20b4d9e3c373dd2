"""Gennaro (2020): assemble-to-order."""
