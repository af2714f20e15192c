"""The Jacobian of the operator, and the solution of linear systems with it."""
