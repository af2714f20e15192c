"""Everything before the first step: a case laid on its mesh, checked, and shared out."""
