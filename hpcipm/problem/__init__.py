"""What stays fixed in a run: the case on its mesh, its units, and its given values."""
