"""The IPM closure of every block, and the rescue of the cells where Newton's method fails."""

import numpy as np

from hpcipm.kernels.ansatz import Ansatz, Closure, publish
from hpcipm.kernels.counters import LINE_SEARCHES, PULLS, RESTARTS
from hpcipm.kernels.lanes import any_lane, where, zeros_like
from hpcipm.kernels.layout import tiles_to_block
from hpcipm.kernels.newton import (
    Problem,
    Workspace,
    careful_newton,
    copy,
    quick_newton,
    residual,
    squared_tolerance,
)
from hpcipm.simd import Kernel, Pack, Table, inlined

#: Each pull multiplies a cell's higher moments by the next of these. The last cannot fail.
_PULLS = (0.999, 0.99, 0.95, 0.8, 0.5, 0.0)


@inlined
def _rescue(problem: Problem, space: Workspace, lost: Pack) -> Pack:
    """A line search from the last duals; then one from the mean state; then pulls to the mean.

    Gives the top speed, which stays infinite only where the mean itself is inadmissible.
    """
    system, duals, target = problem.closure.system, problem.duals, problem.target
    problem.counts[LINE_SEARCHES] += where(lost, 1.0, 0.0)
    for mode in range(len(duals)):
        duals[mode] = where(lost, space.inherited[mode], duals[mode])
    attempt = 0
    while True:
        error, speed = careful_newton(problem, space, lost)
        lost &= ~(error < problem.limit)
        if attempt > len(_PULLS) or not any_lane(lost):
            return where(lost, np.inf, speed)
        if attempt < 2:
            problem.counts[RESTARTS if attempt == 0 else PULLS] += where(lost, 1.0, 0.0)
        duals[0] = where(lost, system.to_dual(system.to_flow(target[0])), duals[0])
        kept = _PULLS[attempt - 1] if attempt else 1.0
        for mode in range(1, len(duals)):
            duals[mode] = where(lost, zeros_like(duals[mode]), duals[mode])
            target[mode] = where(lost, kept * target[mode], target[mode])
        attempt += 1


@Kernel
def close(
    closure: Closure,
    space: Workspace,
    targets: Table,
    ansatz: Ansatz,
    counts: Table,
    work: Table,
    moving: Table,
    penalties: Table,
    tolerance: float,
    first: int,
    last: int,
) -> None:
    """Bring the ansatz of the moving blocks to their `targets`, which a rescue may alter."""
    for block in range(first, last):
        if not moving[block]:
            continue
        for element in range(len(targets[0])):
            target, duals = targets[block, element], ansatz.coefficients[block, element]
            limit = squared_tolerance(closure.system, target[0], tolerance)
            realized = ansatz.realized[block, element]
            problem = Problem(
                closure,
                element,
                penalties,
                limit,
                target,
                duals,
                realized,
                counts[block],
                work[block],
            )
            error = residual(problem, space.gradient)
            if not any_lane(~(error < limit)):
                continue
            for pack in range(len(ansatz.flows[0, 0])):
                tiles_to_block(ansatz.flows, block, element, pack, space.nodes.flows)
            copy(duals, space.inherited)
            error, speed = quick_newton(problem, space, error)
            if any_lane(~(error < limit)):
                speed = _rescue(problem, space, ~(error < limit))
            publish(space.nodes, speed, ansatz, block, element)
