"""Optimisation models of a compiled problem, shared by the methods."""
