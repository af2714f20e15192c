"""The dual problems of one block, one in each lane.

Each minimises <s*(v̂ᵀφ)> - v̂·ū + η |v̂|²/2 over the dual variables v̂, for the target moments ū.
Its gradient <φ u(v̂ᵀφ)> + η v̂ - ū is the mismatch of the moments. See section 2 of Alldredge,
Frank, Kusch and McClarren.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.equations import System
from hpcipm.scheme.cells.counters import EVALUATIONS
from hpcipm.scheme.moments import tuning
from hpcipm.scheme.moments.ansatz import Ansatz, evaluate
from hpcipm.scheme.moments.dual.hessian import Hessian
from hpcipm.scheme.moments.dual.preconditioner import Preconditioner
from hpcipm.simd import Pack, Table, inlined, traced
from hpcipm.simd.lanes import dot, fma, where, zeros_like


class Workspace(NamedTuple):
    """Tables and scratch that all blocks use in turn. The vectors have a pack for each mode."""

    preconditioner: Preconditioner
    single: Hessian
    double: Hessian
    gradient: Table
    step: Table
    origin: Table  # what a predictor or a line search starts from
    inherited: Table  # the duals before the solve


class DualProblem(NamedTuple):
    ansatz: Ansatz
    block: int
    element: int
    penalties: Table  # η for each mode
    goal: Pack  # the squared norm of the gradient that is aimed for
    limit: Pack  # the one that must be reached
    target: Table
    duals: Table
    realized: Table
    counts: Table
    work: Table
    upcoming: Table  # to prefetch


@traced
def squared_tolerance(system: System, mean: Pack, tolerance: float) -> Pack:
    """Tighter near a vacuum, where the tolerance itself would be much of the state."""
    scaled = np.zeros_like(mean[0]) + tolerance
    for margin in system.margins(system.to_primitive(mean)).values():
        scaled = np.minimum(tuning.VACUUM_FACTOR * margin * tolerance, scaled)
    noise = tuning.NOISE[mean.dtype.name] * np.abs(mean).max(axis=0)
    return np.maximum(scaled, np.maximum(noise, 1e-15)) ** 2


@inlined
def copy(source: Table, destination: Table) -> None:
    for mode in range(len(source)):
        destination[mode] = source[mode]


@inlined
def mismatch(
    realized: Table, target: Table, penalties: Table, duals: Table, gradient: Table
) -> Pack:
    """Fill in the gradient g = <φ u> + η v̂ - ū, modes x states, and give its squared norm."""
    total = zeros_like(gradient[0, 0])
    for mode in range(len(gradient)):
        gradient[mode] = fma(penalties[mode], duals[mode], realized[mode] - target[mode])
        total += dot(gradient[mode], gradient[mode])
    return total


@inlined
def reevaluate(problem: DualProblem, workspace: Workspace) -> Pack:
    """The squared gradient at the duals, infinite where they are inadmissible."""
    problem.work[EVALUATIONS] += 1
    fine = evaluate(problem.ansatz, problem.block, problem.element, problem.upcoming)
    error = mismatch(
        problem.realized, problem.target, problem.penalties, problem.duals, workspace.gradient
    )
    return where(fine & (error < np.inf), error, np.inf)
