"""Newton's method made sure: damped steps in double precision."""

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.scheme.cells.counters import FACTORIZATIONS, ITERATIONS
from hpcipm.scheme.moments.dual.hessian import factorize, solve
from hpcipm.scheme.moments.dual.problem import DualProblem, Workspace, copy, reevaluate
from hpcipm.scheme.moments.weighting import weighted
from hpcipm.simd import Pack, inlined, outlined
from hpcipm.simd.lanes import any_lane, dot, filled, fma, rounding, where

_HALVINGS = 40
_ARMIJO = 1e-4


@inlined
def _objective(problem: DualProblem) -> tuple[Pack, Pack]:
    """f = <s*(v̂ᵀφ)> - v̂·ū + η |v̂|²/2, and the rounding error of that value."""
    ansatz, total, place = problem.ansatz, filled(0.0), (problem.block, problem.element)
    system, weights = ansatz.closure.system, ansatz.weights[problem.element]
    for node in range(len(weights)):
        potential = system.potential(ansatz.nodes.primitives[node])
        total = fma(weights[node], weighted(ansatz.weighting, place, node, potential), total)
    size = abs(total)
    for mode in range(len(problem.duals)):
        duals, target = problem.duals[mode], problem.target[mode]
        total += dot(duals, 0.5 * problem.penalties[mode] * duals - target)
        size += dot(abs(duals), abs(target))
    return total, 45 * rounding(problem.duals[0]) * size


@outlined
def careful_newton(problem: DualProblem, workspace: Workspace, going: Mask, steps: int) -> Pack:
    """In the lanes `going`, each step lowers the objective f. Gives the squared residual.

    With the gradient g and the Hessian H, a step is v̂ ← v̂ - t H⁻¹g. The length t is halved from 1
    until the ansatz is admissible at every node and f has fallen by 10⁻⁴ t gᵀH⁻¹g (Armijo, 1966).
    """
    error = reevaluate(problem, workspace)
    value, doubt = _objective(problem)
    for _ in range(steps):
        going &= (error >= problem.limit) & (error < np.inf)
        if not any_lane(going):
            break
        ansatz, place = problem.ansatz, (problem.block, problem.element)
        factorize(ansatz, workspace.double, place, problem.penalties, going)
        solve(workspace.double, ansatz.weighting, place, workspace.gradient, workspace.step)
        problem.work[FACTORIZATIONS] += 2
        problem.counts[ITERATIONS] += where(going, 1.0, 0.0)
        copy(problem.duals, workspace.origin)
        descent, allowed = filled(0.0), value + doubt
        for mode in range(len(workspace.step)):
            descent += dot(workspace.gradient[mode], workspace.step[mode])

        length, searching = filled(1.0), going
        for halving in range(_HALVINGS + 1):
            if halving == _HALVINGS:  # those still searching go back, and give up
                going &= ~searching
            for mode in range(len(workspace.step)):
                shift = where(going, length * workspace.step[mode], 0.0)
                problem.duals[mode] = workspace.origin[mode] - shift
            error = reevaluate(problem, workspace)
            value, doubt = _objective(problem)
            searching &= ~((error < np.inf) & (value <= allowed - _ARMIJO * length * descent))
            if not any_lane(searching):
                break
            length = where(searching, 0.5 * length, length)
    return error
