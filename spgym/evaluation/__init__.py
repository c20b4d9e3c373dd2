"""Fit policies, run them on common paths, and compare them."""
