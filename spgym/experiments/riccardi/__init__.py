"""Riccardi: fleet mix under CVaR."""
