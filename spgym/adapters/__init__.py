"""Gymnasium's interfaces on the simulator."""
