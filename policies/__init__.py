"""The built-in methods. Use them by name, through `spgym.make_policy`."""
