"""Scenario trees grown from the noise of a model."""
