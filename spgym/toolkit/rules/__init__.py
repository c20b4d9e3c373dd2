"""Decision rules: decisions as linear functions of the past."""
