"""The viscous terms, which are added to the hyperbolic ones and leave those as they are."""
