"""Scenario trees: growing them, and solving their extensive forms."""
