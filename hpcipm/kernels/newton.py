"""The dual problems of one block: minimise <s*(vᵀφ)> - v.target + η |v|²/2 in each lane."""

from typing import Any, NamedTuple

import numpy as np

from hpcipm.equations import Array, System
from hpcipm.kernels.ansatz import Basis, Closure, Nodes, evaluate
from hpcipm.kernels.counters import EVALUATIONS, FACTORIZATIONS, ITERATIONS, ROUGH_SOLVES
from hpcipm.kernels.hessian import Hessian, factorize, solve, solve_roughly, varies_widely
from hpcipm.kernels.lanes import any_lane, dot, filled, fma, where
from hpcipm.simd import Pack, Scalar, Table, inlined, outlined, traced

_QUICK_ITERATIONS = 12
_CAREFUL_ITERATIONS = 100
_HALVINGS = 40
_ARMIJO = 1e-4


class Workspace(NamedTuple):
    """Tables and scratch that all blocks use in turn."""

    basis: Basis
    nodes: Nodes
    single: Hessian
    double: Hessian
    gradient: Table
    step: Table
    origin: Table  # where a line search starts
    inherited: Table  # the duals before the solve


class Problem(NamedTuple):
    closure: Closure
    element: int
    penalties: Table  # η for each mode
    limit: Pack  # on the squared norm of the gradient
    target: Table
    duals: Table
    realized: Table
    counts: Table
    work: Table


@traced
def squared_tolerance(system: System, mean: Array, tolerance: Scalar) -> Any:
    """Tighter near a vacuum, where the tolerance itself would be much of the state."""
    scaled = np.zeros_like(mean[0]) + tolerance
    for margin in system.margins(system.to_flow(mean)).values():
        scaled = np.minimum(100 * margin * tolerance, scaled)
    return np.maximum(scaled, np.maximum(1e-14 * np.abs(mean).max(axis=0), 1e-15)) ** 2


@inlined
def copy(source: Table, destination: Table) -> None:
    for mode in range(len(source)):
        destination[mode] = source[mode]


@inlined
def residual(problem: Problem, gradient: Table) -> Pack:
    """Fill in the gradient, and give its squared norm."""
    total = filled(0.0)
    for mode in range(len(gradient)):
        mismatch = problem.realized[mode] - problem.target[mode]
        gradient[mode] = fma(problem.penalties[mode], problem.duals[mode], mismatch)
        total += dot(gradient[mode], gradient[mode])
    return total


@inlined
def reevaluate(problem: Problem, space: Workspace) -> tuple[Pack, Pack]:
    """The squared residual and the top speed at the duals, both infinite if inadmissible."""
    problem.work[EVALUATIONS] += 1
    speed = evaluate(
        problem.closure, space.basis, problem.element, problem.duals, space.nodes, problem.realized
    )
    return where(speed < np.inf, residual(problem, space.gradient), np.inf), speed


@inlined
def quick_newton(problem: Problem, space: Workspace, error: Pack) -> tuple[Pack, Pack]:
    """Full steps from the last duals, whose flow and gradient are known, in single precision.

    A lane factorises its Hessian only if rough solves are too slow, and keeps the factor while
    it converges fast. It stops when it no longer gains.
    """
    system, element, flows = problem.closure.system, problem.element, space.nodes.flows
    hessian, penalties = space.single, problem.penalties
    going, speed = ~(error < problem.limit), filled(0.0)
    factored = renew = going & varies_widely(system, flows)
    for _ in range(_QUICK_ITERATIONS):
        if any_lane(renew):
            factorize(system, hessian, element, flows, penalties, renew)
            problem.work[FACTORIZATIONS] += 1
        if any_lane(going & factored):
            solve(hessian, space.gradient, space.step)
        if any_lane(going & ~factored):
            penalty = penalties[len(space.step) - 1]
            solve_roughly(
                system, hessian, element, flows, penalty, space.gradient, space.step, ~factored
            )
            problem.work[ROUGH_SOLVES] += 1
        problem.counts[ITERATIONS] += where(going, 1.0, 0.0)
        for mode in range(len(space.step)):
            problem.duals[mode] -= where(going, space.step[mode], 0.0)
        previous = error
        error, speed = reevaluate(problem, space)
        gains = (error < previous) | (~renew & (error < np.inf))  # or may with a fresh factor
        going &= (error >= problem.limit) & gains
        if not any_lane(going):
            break
        gain = error / previous
        renew = going & (error * gain * gain * gain > problem.limit)  # over three steps to go
        factored |= renew
    return error, speed


@inlined
def _objective(problem: Problem, space: Workspace) -> tuple[Pack, Pack]:
    """Its value, and the rounding error of that value."""
    weights, total = space.basis.projection[problem.element, 0], filled(0.0)
    for node in range(len(weights)):
        total = fma(weights[node], problem.closure.system.potential(space.nodes.flows[node]), total)
    size = abs(total)
    for mode in range(len(problem.duals)):
        duals, target = problem.duals[mode], problem.target[mode]
        total += dot(duals, 0.5 * problem.penalties[mode] * duals - target)
        size += dot(abs(duals), abs(target))
    return total, 1e-14 * size


@outlined
def careful_newton(problem: Problem, space: Workspace, going: Pack) -> tuple[Pack, Pack]:
    """Damped steps in double precision, in the lanes `going`, each lowering the objective."""
    error, speed = reevaluate(problem, space)
    value, rounding = _objective(problem, space)
    for _ in range(_CAREFUL_ITERATIONS):
        going &= (error >= problem.limit) & (error < np.inf)
        if not any_lane(going):
            break
        system = problem.closure.system
        factorize(
            system, space.double, problem.element, space.nodes.flows, problem.penalties, going
        )
        solve(space.double, space.gradient, space.step)
        problem.work[FACTORIZATIONS] += 2
        problem.counts[ITERATIONS] += where(going, 1.0, 0.0)
        copy(problem.duals, space.origin)
        descent, allowed = filled(0.0), value + rounding
        for mode in range(len(space.step)):
            descent += dot(space.gradient[mode], space.step[mode])

        length, searching = filled(1.0), going
        for halving in range(_HALVINGS + 1):
            if halving == _HALVINGS:  # those still searching go back, and give up
                going &= ~searching
            for mode in range(len(space.step)):
                shift = where(going, length * space.step[mode], 0.0)
                problem.duals[mode] = space.origin[mode] - shift
            error, speed = reevaluate(problem, space)
            value, rounding = _objective(problem, space)
            searching &= ~((error < np.inf) & (value <= allowed - _ARMIJO * length * descent))
            if not any_lane(searching):
                break
            length = where(searching, 0.5 * length, length)
    return error, speed
