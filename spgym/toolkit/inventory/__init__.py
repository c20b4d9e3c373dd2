"""Inventory positions, and rules that order up to a level."""
