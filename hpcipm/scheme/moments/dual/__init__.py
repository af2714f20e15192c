"""IPM's entropy optimisation, for eight cells at once."""
