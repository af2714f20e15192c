"""What all parts of the scheme share: one rank's rows, their stencil, states and ghosts."""
