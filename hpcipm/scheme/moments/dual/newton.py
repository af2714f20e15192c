"""Newton's method made quick: a predicted first step, then full steps in single precision.

The prediction is a preconditioned step, plus the error of the last two such steps, extrapolated in
time. That takes out most of its error, that of linearising included, so one step is often enough.
"""

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.scheme.cells.counters import FACTORIZATIONS, ITERATIONS, PRECONDITIONINGS
from hpcipm.scheme.moments import tuning
from hpcipm.scheme.moments.dual.hessian import factorize, solve
from hpcipm.scheme.moments.dual.preconditioner import apply_preconditioner, prepare_preconditioner
from hpcipm.scheme.moments.dual.problem import DualProblem, Workspace, reevaluate
from hpcipm.simd import Pack, Table, inlined
from hpcipm.simd.lanes import any_lane, in_single, where, zeros_like


@inlined
def _preconditioned_step(problem: DualProblem, workspace: Workspace, lanes: Mask) -> None:
    """Leaves it in `workspace.step`, with zeros in the other lanes."""
    for mode in range(len(workspace.step)):
        workspace.step[mode] = zeros_like(workspace.step[mode])
    if any_lane(lanes):
        apply_preconditioner(
            workspace.preconditioner, problem.element, workspace.gradient, workspace.step, lanes
        )
        problem.work[PRECONDITIONINGS] += 1


@inlined
def _predict(
    problem: DualProblem,
    workspace: Workspace,
    lanes: Mask,
    even: Mask,
    history: Table,
    predicts: bool,
) -> None:
    """Move the duals in `lanes`, and keep where the step alone led in `workspace.origin`.

    With the preconditioner P, and the errors d₀ and d₁ of the last two such steps, that is
    v̂ ← v̂ - P g + 2 d₀ - d₁. `history` is modes x 2, and holds the errors.
    """
    _preconditioned_step(problem, workspace, lanes & even)
    for mode in range(len(workspace.step)):
        duals = workspace.origin[mode] = problem.duals[mode] - workspace.step[mode]
        if predicts:
            expected = 2.0 * history[mode, 0] - history[mode, 1]
            duals = where(lanes, duals + expected, duals)
        problem.duals[mode] = duals
    problem.counts[ITERATIONS] += where(lanes, 1.0, 0.0)


@inlined
def _iterate(problem: DualProblem, workspace: Workspace, error: Pack, even: Mask) -> Pack:
    """Steps until each lane has reached its goal or no longer gains.

    A lane factorises its Hessian only if preconditioned steps will not do, and keeps the factor
    while it converges fast.
    """
    ansatz, element, hessian = problem.ansatz, problem.element, workspace.single
    going, place = ~(error < problem.goal), (problem.block, element)
    factored = renew = going & ~even
    for _ in range(tuning.QUICK_ITERATIONS):
        if not any_lane(going):
            break
        if any_lane(renew):
            factorize(ansatz, hessian, place, problem.penalties, renew)
            problem.work[FACTORIZATIONS] += 1
        if any_lane(going & factored):
            solve(hessian, ansatz.weighting, place, workspace.gradient, workspace.step)
        if any_lane(going & ~factored):
            apply_preconditioner(
                workspace.preconditioner, element, workspace.gradient, workspace.step, ~factored
            )
            problem.work[PRECONDITIONINGS] += 1
        problem.counts[ITERATIONS] += where(going, 1.0, 0.0)
        for mode in range(len(workspace.step)):
            problem.duals[mode] -= where(going, workspace.step[mode], 0.0)
        previous = error
        error = reevaluate(problem, workspace)
        gains = (error < previous) | (~renew & (error < np.inf))  # or may with a fresh factor
        going &= (error >= problem.goal) & gains
        gain = error / previous
        renew = going & (error * gain * gain * gain > problem.goal)  # over three steps to go
        factored |= renew
    return error


@inlined
def _remember(
    problem: DualProblem,
    workspace: Workspace,
    lanes: Mask,
    solved: Mask,
    even: Mask,
    history: Table,
) -> None:
    """Record the prediction's error. One more step, not taken, frees it of the residual."""
    _preconditioned_step(problem, workspace, lanes & even)
    for mode in range(len(workspace.step)):
        miss = where(
            solved, problem.duals[mode] - workspace.step[mode] - workspace.origin[mode], 0.0
        )
        last = history[mode, 0]
        history[mode, 1] = where(lanes, last, history[mode, 1])
        history[mode, 0] = where(lanes, in_single(miss), last)


@inlined
def quick_newton(
    problem: DualProblem, workspace: Workspace, before: Pack, history: Table, predicts: bool
) -> Pack:
    """From the last duals, whose gradient and squared residual are known. Gives the new one."""
    system, lanes = problem.ansatz.closure.system, ~(before < problem.goal)
    penalty = problem.penalties[len(workspace.step) - 1]
    even = prepare_preconditioner(
        system, workspace.preconditioner, problem.element, problem.realized, problem.target, penalty
    )
    _predict(problem, workspace, lanes, even, history, predicts)
    error = reevaluate(problem, workspace)
    misled = lanes & (error > before)
    if any_lane(misled):
        for mode in range(len(workspace.step)):
            problem.duals[mode] = where(misled, workspace.inherited[mode], problem.duals[mode])
        error = reevaluate(problem, workspace)
    error = _iterate(problem, workspace, error, even & ~misled)
    if predicts:
        _remember(problem, workspace, lanes, error < problem.goal, even, history)
    return error
