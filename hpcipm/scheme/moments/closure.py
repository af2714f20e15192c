"""Fits the ansatz of one block to its moments: at once for Galerkin, by a dual solve for IPM."""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.scheme.cells.counters import LINE_SEARCHES, PULLS, RESTARTS
from hpcipm.scheme.moments import tuning
from hpcipm.scheme.moments.ansatz import Ansatz, evaluate
from hpcipm.scheme.moments.dual.line_search import careful_newton
from hpcipm.scheme.moments.dual.newton import quick_newton
from hpcipm.scheme.moments.dual.problem import (
    DualProblem,
    Workspace,
    copy,
    mismatch,
    squared_tolerance,
)
from hpcipm.simd import Table, inlined
from hpcipm.simd.lanes import any_lane, dot, maximum, minimum, where, zeros_like


class DualSolver(NamedTuple):
    """A solve must bring the gradient below `tolerance`.

    It also aims to lower it by the factor `reduction`, though not below the task's floor. A wave
    weaker than the tolerance would otherwise never reach the ansatz, and so never move.
    """

    workspace: Workspace
    penalties: Table  # η for each mode
    tolerance: float
    reduction: float
    effort: int  # the most steps of a line search
    pulls: bool  # whether a failed solve goes on with restarts and pulls
    predicts: bool  # whether this solve uses the history, and adds to it


class Task(NamedTuple):
    """The task in one block and element."""

    block: int
    element: int
    target: Table  # the moments, by mode
    moved: Mask  # the lanes whose state has changed
    barred: Mask  # the lanes that will keep their nodal values whatever the ansatz is
    floor: float  # a smaller mismatch of the moments is left as it is
    counts: Table
    work: Table
    upcoming: Table  # to prefetch


@inlined
def _rescue(problem: DualProblem, solver: DualSolver, lost: Mask) -> Mask:
    """A line search from the last duals; then one from the mean state; then pulls to the mean.

    Gives the lanes that stay lost. After pulls, those are the ones whose mean is inadmissible.
    """
    closure, duals, target = problem.ansatz.closure, problem.duals, problem.target
    problem.counts[LINE_SEARCHES] += where(lost, 1.0, 0.0)
    for mode in range(len(duals)):
        duals[mode] = where(lost, solver.workspace.inherited[mode], duals[mode])
    attempt = 0
    while True:
        error = careful_newton(problem, solver.workspace, lost, solver.effort)
        lost &= ~(error < problem.limit)
        if not solver.pulls or attempt > len(tuning.PULL_FACTORS) or not any_lane(lost):
            return lost
        if attempt < 2:
            problem.counts[RESTARTS if attempt == 0 else PULLS] += where(lost, 1.0, 0.0)
        duals[0] = where(lost, closure.expanded(target[0]), duals[0])
        kept = tuning.PULL_FACTORS[attempt - 1] if attempt else 1.0
        for mode in range(1, len(duals)):
            duals[mode] = where(lost, zeros_like(duals[mode]), duals[mode])
            target[mode] = where(lost, kept * target[mode], target[mode])
        attempt += 1


@inlined
def _minimise_entropy(ansatz: Ansatz, solver: DualSolver, task: Task) -> tuple[Mask, Mask]:
    """Find the duals v̂, modes x states, that solve <φ u(v̂ᵀφ)> + η v̂ = ū, starting from the last.

    With e the norm of the mismatch at the start, a lane aims for min(max(reduction e, floor),
    tolerance). It is lost only if it misses the tolerance. Gives the lanes fitted, and those lost.
    """
    block, element, target = task.block, task.element, task.target
    system, workspace = ansatz.closure.system, solver.workspace
    duals, realized = ansatz.coefficients[block, element], ansatz.realized[block, element]
    error = mismatch(realized, target, solver.penalties, duals, workspace.gradient)
    limit = squared_tolerance(system, target[0], solver.tolerance)
    floor = squared_tolerance(system, target[0], task.floor)
    goal = minimum(maximum(solver.reduction**2 * error, floor), limit)
    # A lane that has not moved does nothing, since in another block it might be at rest.
    goal = where(task.moved & ~task.barred, goal, np.inf)
    fitted = task.moved & ((ansatz.nodal[block, element] != 0.0) | ~(error < goal))
    if not any_lane(fitted):
        return fitted, fitted
    problem = DualProblem(
        ansatz,
        block,
        element,
        solver.penalties,
        goal,
        limit,
        target,
        duals,
        realized,
        task.counts,
        task.work,
        task.upcoming,
    )
    copy(duals, workspace.inherited)
    error = quick_newton(problem, workspace, error, ansatz.history[block, element], solver.predicts)
    lost = fitted & ~task.barred & ~(error < limit)
    if any_lane(lost):
        lost = _rescue(problem, solver, lost)
    return fitted, lost


@inlined
def _take_polynomial(ansatz: Ansatz, task: Task) -> tuple[Mask, Mask]:
    """A change below the floor waits in the moments. Rounding would else keep every cell busy."""
    place, target = (task.block, task.element), task.target
    coefficients, error = ansatz.coefficients[place], zeros_like(target[0, 0])
    for mode in range(len(coefficients)):
        gap = target[mode] - coefficients[mode]
        error += dot(gap, gap)
    floor = squared_tolerance(ansatz.closure.system, target[0], task.floor)
    fitted = task.moved & ((ansatz.nodal[place] != 0.0) | ~(error < floor))
    if not any_lane(fitted):
        return fitted, fitted
    for mode in range(len(coefficients)):
        coefficients[mode] = where(fitted, target[mode], coefficients[mode])
    return fitted, fitted & ~evaluate(ansatz, task.block, task.element, task.upcoming)


@inlined
def fit_ansatz(ansatz: Ansatz, solver: DualSolver | None, task: Task) -> tuple[Mask, Mask]:
    """Gives the lanes that were fitted, and those among them that have no ansatz.

    If any lane was fitted, `ansatz.nodes.primitives` holds the ansatz of all.
    """
    if solver is None:
        return _take_polynomial(ansatz, task)
    else:
        return _minimise_entropy(ansatz, solver, task)
