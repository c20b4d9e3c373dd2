"""Nested cuts (stochastic dual dynamic programming), and bounds that hold for the true problem."""
