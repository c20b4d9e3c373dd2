"""Melamed, Ben-Tal and Golany (2016): adjustable robust production planning."""
