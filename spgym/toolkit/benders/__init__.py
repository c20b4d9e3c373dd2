"""Benders decomposition: cuts on the value of what follows a decision."""
