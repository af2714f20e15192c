"""Agglomeration multigrid for a block matrix at each node. It knows nothing of the physics."""
