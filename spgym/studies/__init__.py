"""A grid of problems, policies and seeds, run piece by piece so that it can be resumed."""
