"""What to do today, from a planner's own stock and history."""
