"""The discretisation in space: slopes, boundaries, the face flux and the residual."""
