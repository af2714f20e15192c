"""Everything before the first step: a case fitted to its mesh, checked, and shared out."""
