"""The built-in problems. Use them by name, through `spgym.make_problem`."""
