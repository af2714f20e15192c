"""Keeps the mass of a closed domain, which steps towards a steady state do not conserve."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.problem.context import Context
from hpcipm.scheme.solver import Solver
from hpcipm.simulation.convergence import domain_means

_TOLERATED = 0.1  # drift, as a share of time.steady


def must_keep_mass(context: Context) -> bool:
    """A viscous flow in a closed domain has a steady state for every mass."""
    case, kinds = context.case, {patch.condition.type for patch in context.problem.patches}
    is_closed = kinds.issubset(case.equations.closed_boundaries) and "mass" not in case.source
    return case.equations.is_viscous and is_closed


def masses(solver: Solver) -> Floats:
    """Per volume, at each node. Collective."""
    return domain_means(solver)["the mean density"][0]


def restore_masses(solver: Solver, wanted: Floats) -> None:
    """At the same velocities and temperatures. Collective."""
    system, state, factors = solver.context.system, solver.state, wanted / masses(solver)
    if abs(factors - 1).max() <= _TOLERATED * (solver.context.case.time.steady or 0.0):
        return
    places = system.slices(system.primitive_names)

    def scaled(rows: slice) -> Floats:
        w = np.array(state.at(rows))
        for name in ("density", "pressure"):
            w[places[name]] *= factors
        return w

    solver.representation.load(scaled)
