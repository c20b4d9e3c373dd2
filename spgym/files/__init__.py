"""Reading what users bring, and writing what we produce."""
