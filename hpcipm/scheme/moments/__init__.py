"""IPM and stochastic Galerkin: the update of the moments, the filter, the closure, the guard."""
