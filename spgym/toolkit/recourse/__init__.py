"""Policies that plan on a scenario tree, act, and plan again."""
