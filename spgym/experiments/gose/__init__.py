"""Gose (2013): sequential bounding."""
