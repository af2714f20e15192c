"""The dual problems of one block: minimise <s*(vᵀφ)> - v.target + η |v|²/2 in each lane."""

from typing import Any, NamedTuple

import numpy as np

from hpcipm.equations import Array, System
from hpcipm.kernels.ansatz import Basis, Closure, Nodes, evaluate
from hpcipm.kernels.counters import EVALUATIONS
from hpcipm.kernels.hessian import Hessian
from hpcipm.kernels.lanes import dot, filled, fma, where
from hpcipm.kernels.preconditioner import Preconditioner
from hpcipm.simd import Pack, Scalar, Table, inlined, traced


class Workspace(NamedTuple):
    """Tables and scratch that all blocks use in turn."""

    basis: Basis
    nodes: Nodes
    preconditioner: Preconditioner
    single: Hessian
    double: Hessian
    gradient: Table
    step: Table
    origin: Table  # what a predictor or a line search starts from
    inherited: Table  # the duals before the solve


class DualProblem(NamedTuple):
    closure: Closure
    element: int
    penalties: Table  # η for each mode
    limit: Pack  # on the squared norm of the gradient
    target: Table
    duals: Table
    realized: Table
    counts: Table
    work: Table
    upcoming: tuple[Table, ...]  # to prefetch


@traced
def squared_tolerance(system: System, mean: Array, tolerance: Scalar) -> Any:
    """Tighter near a vacuum, where the tolerance itself would be much of the state."""
    scaled = np.zeros_like(mean[0]) + tolerance
    for margin in system.margins(system.to_primitive(mean)).values():
        scaled = np.minimum(100 * margin * tolerance, scaled)
    return np.maximum(scaled, np.maximum(1e-14 * np.abs(mean).max(axis=0), 1e-15)) ** 2


@inlined
def copy(source: Table, destination: Table) -> None:
    for mode in range(len(source)):
        destination[mode] = source[mode]


@inlined
def residual(problem: DualProblem, gradient: Table) -> Pack:
    """Fill in the gradient, and give its squared norm."""
    total = filled(0.0)
    for mode in range(len(gradient)):
        mismatch = problem.realized[mode] - problem.target[mode]
        gradient[mode] = fma(problem.penalties[mode], problem.duals[mode], mismatch)
        total += dot(gradient[mode], gradient[mode])
    return total


@inlined
def reevaluate(problem: DualProblem, workspace: Workspace) -> Pack:
    """The squared residual at the duals, infinite where they are inadmissible."""
    problem.work[EVALUATIONS] += 1
    fine = evaluate(
        problem.closure,
        workspace.basis,
        problem.element,
        problem.duals,
        workspace.nodes,
        problem.realized,
        problem.upcoming,
    )
    error = residual(problem, workspace.gradient)
    return where(fine & (error < np.inf), error, np.inf)
