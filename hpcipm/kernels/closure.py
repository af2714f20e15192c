"""The IPM closure of every block, and the rescue of the cells where Newton's method fails."""

from typing import NamedTuple

from hpcipm.kernels.ansatz import Ansatz, Closure, publish, upcoming_parts
from hpcipm.kernels.counters import LINE_SEARCHES, PULLS, RESTARTS
from hpcipm.kernels.dual import DualProblem, Workspace, copy, residual, squared_tolerance
from hpcipm.kernels.lanes import any_lane, where, zeros_like
from hpcipm.kernels.line_search import careful_newton
from hpcipm.kernels.newton import quick_newton
from hpcipm.simd import Kernel, Pack, Table, inlined

#: Each pull multiplies a cell's higher moments by the next of these. The last cannot fail.
_PULLS = (0.999, 0.99, 0.95, 0.8, 0.5, 0.0)


class Ledger(NamedTuple):
    """What is kept for each block from one solve to the next."""

    moving: Table
    counts: Table
    work: Table
    misses: Table  # of the last two rough steps, by element and mode
    recalls: bool  # whether this solve uses them, and adds its own


@inlined
def _rescue(problem: DualProblem, workspace: Workspace, lost: Pack) -> Pack:
    """A line search from the last duals; then one from the mean state; then pulls to the mean.

    Gives the lanes that stay lost, which are those whose mean itself is inadmissible.
    """
    system, duals, target = problem.closure.system, problem.duals, problem.target
    problem.counts[LINE_SEARCHES] += where(lost, 1.0, 0.0)
    for mode in range(len(duals)):
        duals[mode] = where(lost, workspace.inherited[mode], duals[mode])
    attempt = 0
    while True:
        error = careful_newton(problem, workspace, lost)
        lost &= ~(error < problem.limit)
        if attempt > len(_PULLS) or not any_lane(lost):
            return lost
        if attempt < 2:
            problem.counts[RESTARTS if attempt == 0 else PULLS] += where(lost, 1.0, 0.0)
        duals[0] = where(lost, system.to_dual(system.to_primitive(target[0])), duals[0])
        kept = _PULLS[attempt - 1] if attempt else 1.0
        for mode in range(1, len(duals)):
            duals[mode] = where(lost, zeros_like(duals[mode]), duals[mode])
            target[mode] = where(lost, kept * target[mode], target[mode])
        attempt += 1


@Kernel
def close(
    closure: Closure,
    workspace: Workspace,
    targets: Table,
    ansatz: Ansatz,
    ledger: Ledger,
    penalties: Table,
    tolerance: float,
    first: int,
    last: int,
) -> None:
    """Bring the ansatz of the moving blocks to their `targets`, which a rescue may alter."""
    moving, counts, work, misses, recalls = ledger
    for block in range(first, last):
        if not moving[block]:
            continue
        for element in range(len(targets[0])):
            target, duals = targets[block, element], ansatz.coefficients[block, element]
            limit = squared_tolerance(closure.system, target[0], tolerance)
            realized, after = ansatz.realized[block, element], block + 1
            upcoming = targets[after, element], misses[after, element], counts[after]
            problem = DualProblem(
                closure,
                element,
                penalties,
                limit,
                target,
                duals,
                realized,
                counts[block],
                work[block],
                upcoming_parts(ansatz, block, element) + upcoming,
            )
            error = residual(problem, workspace.gradient)
            if not any_lane(~(error < limit)):
                continue
            copy(duals, workspace.inherited)
            lost = ~(
                quick_newton(problem, workspace, error, misses[block, element], recalls) < limit
            )
            if any_lane(lost):
                lost = _rescue(problem, workspace, lost)
            publish(closure.system, workspace.nodes, lost, ansatz, block, element)
